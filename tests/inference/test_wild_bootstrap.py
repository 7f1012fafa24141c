import numpy as np
import pytest

import panelcraft as pc
from support import close, dense_fit, dummies, endogenous_frame


@pytest.fixture
def frame():
    frame = endogenous_frame()
    return frame.assign(group=frame.unit // 3)


def statistic(fit, hypothesis):
    """F, which for one restriction is t squared."""
    return fit.wald(hypothesis).stat


def drawn(test, replication):
    return test.draws[replication] ** (2 if test._inversions else 1)


@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize("variant", ["classic", "scores", "variance", "both"])
@pytest.mark.parametrize("effects", ["unit", "unit + year", "unit + shop^year"])
@pytest.mark.parametrize("joint", [False, True])
def test_draws_equal_refits(frame, effects, joint, variant, restricted):
    def fitted(data, terms="x1 + x2 + z"):
        cov = "cr3" if variant in ("variance", "both") else "cluster"
        return pc.FixedEffects(f"y ~ {terms} | {effects}", data, weights="w", drop_singletons=False).fit(
            cov, cluster="group"
        )

    fit, hypothesis = fitted(frame), "x1 = 0.8, x2 = 0.1" if joint else "x1 = 0.8"
    test = fit.wild_bootstrap(hypothesis, 50, seed=0, weights="webb", variant=variant, restricted=restricted)
    close(test.stat ** (1 if joint else 2), statistic(fit, hypothesis))

    free = ["z"] if joint and restricted else ["x2", "z"] if restricted else ["x1", "x2", "z"]
    left = frame.y - (0.8 * frame.x1 + 0.1 * frame.x2 * joint) * restricted
    blocks = [dummies(frame, *name.split("^")) for name in effects.split(" + ")]
    plain = residuals = dense_fit(left, frame[free], blocks, frame.w).resid
    if variant in ("scores", "both"):
        root = np.sqrt(frame.w.to_numpy())
        x = np.hstack([frame[free], *blocks]) * root[:, None]
        members = dummies(frame, "group")
        within = (np.eye(len(x)) - x @ np.linalg.pinv(x, 1e-9)) * (members @ members.T)
        residuals = np.linalg.pinv(within, 1e-9, hermitian=True) @ (plain * root) / root
    true = fit.params if not restricted else {"x1": 0.8, "x2": 0.1}
    null = ", ".join(f"{name} = {float(true[name])!r}" for name in ["x1", "x2"][: 1 + joint])
    for replication in (0, 49):
        outcome = frame.y - plain + residuals * frame.group.map(test.resample(replication))
        close(drawn(test, replication), statistic(fitted(frame.assign(y=outcome)), null))


@pytest.mark.parametrize("estimator", [pc.TwoSLS, pc.LIML, pc.Fuller])
@pytest.mark.parametrize("effects", ["unit", "unit + year"])
@pytest.mark.parametrize("joint", [False, True])
def test_efficient_draws_equal_refits(frame, estimator, effects, joint):
    def fitted(data):
        return estimator(f"y ~ x1 | {effects} | d1 ~ z1 + z2 + z3", data, weights="w").fit(cluster="group")

    hypothesis = "d1 = 0.9, x1 = 1.2" if joint else "d1 = 0.9"
    test = fitted(frame).wild_bootstrap(hypothesis, 50, seed=0, weights="mammen")
    close(test.stat ** (1 if joint else 2), statistic(fitted(frame), hypothesis))
    blocks = [dummies(frame, name) for name in effects.split(" + ")]
    structural = dense_fit(
        frame.y - 0.9 * frame.d1 - 1.2 * frame.x1, frame[[] if joint else ["x1"]], blocks, frame.w
    ).resid
    stage = dense_fit(frame.d1, np.column_stack([structural, frame[["x1", "z1", "z2", "z3"]]]), blocks, frame.w)
    for replication in (0, 49):
        change = frame.group.map(test.resample(replication)) - 1
        moved = change * (stage.resid + stage.params[0] * structural)
        slow = fitted(frame.assign(d1=frame.d1 + moved, y=frame.y + 0.9 * moved + change * structural))
        close(drawn(test, replication), statistic(slow, hypothesis))


@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize("formula", ["y ~ x1 + d1 | unit + year", "y ~ x1 | unit | d1 ~ z1 + z2"])
def test_the_interval_inverts_the_test(frame, formula, restricted):
    fit = (pc.TwoSLS if "z1" in formula else pc.FixedEffects)(formula, frame).fit(cluster="unit")

    def test(value):
        return fit.wild_bootstrap(f"d1 - 2*x1 = {value!r}", 499, seed=5, restricted=restricted, level=0.9)

    low, high = test(0.0).interval
    step = 1e-3 * (high - low)
    assert [test(value).pvalue > 0.1 for value in (low - step, low + step, high - step, high + step)] == [
        False,
        True,
        True,
        False,
    ]
    assert "90% set for -2*x1 + d1" in test(0.0).summary()


def test_few_sign_patterns_are_enumerated(frame):
    fit = pc.FixedEffects("y ~ x1 | unit", frame).fit(cluster="group")
    tests = [fit.wild_bootstrap("x1 = 1.2", seed=seed) for seed in (1, 2)]
    assert (tests[0].is_enumerated, tests[0].reps, tests[0].pvalue) == (True, 1024, tests[1].pvalue)
    assert not fit.wild_bootstrap("x1 = 1.2", 999).is_enumerated


def test_mean_group_draws_are_those_of_a_mean(frame):
    fit = pc.VaryingCoefficients("y ~ x1", pc.Panel(frame, "unit")).fit()
    expected = pc.PooledOLS("x1 ~ 1", fit.unit_params).fit().wild_bootstrap("Intercept = 1", 99, seed=0)
    close(fit.wild_bootstrap("x1 = 1", 99, seed=0).draws, expected.draws)


@pytest.mark.parametrize(
    ("hypothesis", "options", "message"),
    [
        ("x11 = 0", {}, "did you mean 'x1'"),
        ("x1 = 0", {"reps": 0}, "reps must be"),
        ("x1 = 0", {"cluster": "one"}, "has 1 group"),
        ("x1 = 0, x2 = 0", {"cluster": "two"}, "cannot be tested with 2 clusters"),
    ],
)
def test_refusals(frame, hypothesis, options, message):
    with pytest.raises(pc.InputError, match=message):
        pc.PooledOLS("y ~ x1 + x2", frame.assign(one=1, two=frame.unit % 2)).fit().wild_bootstrap(hypothesis, **options)


@pytest.mark.parametrize(("clusters", "reps", "share"), [(3, 99, "25%"), (5, 99, "6%"), (20, 9, "10%")])
def test_too_few_distinct_draws_warn(frame, clusters, reps, share):
    fit = pc.PooledOLS("y ~ x1", frame.assign(group=np.arange(len(frame)) % clusters)).fit(cluster="group")
    with pytest.warns(pc.PanelcraftWarning, match=f"p-value of 0 about {share}"):
        fit.wild_bootstrap("x1 = 0", reps, seed=0)
    fit.wild_bootstrap("x1 = 0", 999, seed=0, weights="webb")
