import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import panelcraft as pc
from support import close, endogenous_frame, panel_of

pytestmark = pytest.mark.filterwarnings("ignore:The (entity variance|estimated covariance|likelihood is|effects use)")
IV = "d1 + d2 ~ z1 + z2 + z3 + z4"
MODELS = {
    "pooled": lambda panel: pc.PooledOLS("y ~ x1 + x2", panel, weights="w"),
    "within": lambda panel: pc.FixedEffects("y ~ x1 + x2 | unit[z]", panel, frequency="count", drop_singletons=False),
    "two_way": lambda panel: pc.FixedEffects("y ~ x1 + x2 | unit + year + shop", panel, weights="w"),
    "differences": lambda panel: pc.FirstDifference("y ~ x1 + x2", panel),
    "between": lambda panel: pc.Between("y ~ x1 + x2", panel, weights="w"),
    "2sls": lambda panel: pc.TwoSLS(f"y ~ x1 | unit + year | {IV}", panel, weights="w"),
    "liml": lambda panel: pc.LIML(f"y ~ x1 | {IV}", panel),
    "fuller": lambda panel: pc.Fuller(f"y ~ x1 | unit + year | {IV}", panel),
    "nagar": lambda panel: pc.KClass(f"y ~ x1 | unit | {IV}", panel, kappa="nagar", drop_singletons=False),
    "k_class": lambda panel: pc.KClass(f"y ~ x1 | unit | {IV}", panel, kappa=0.5),
    "gmm": lambda panel: pc.GMM(f"y ~ x1 | unit | {IV}", panel),
    "random": lambda panel: pc.RandomEffects("y ~ x1 + fixed", panel, weights="w"),
    "ec2sls": lambda panel: pc.RandomEffects(f"y ~ x1 | {IV}", panel, iv="ec2sls"),
    "mundlak": lambda panel: pc.CorrelatedRandomEffects("y ~ x1 + fixed", panel),
    "hausman_taylor": lambda panel: pc.HausmanTaylor("y ~ x1 + x2 + fixed", panel, correlated="x1 + fixed"),
    "mean_group": lambda panel: pc.VaryingCoefficients("y ~ x1", panel),
    "swamy": lambda panel: pc.VaryingCoefficients("y ~ x1", panel, method="swamy"),
    "system": lambda panel: pc.System({"a": "y ~ x1 + d1", "b": "d1 ~ z1 + z2"}, panel, effects="entity"),
}


@pytest.fixture
def frame():
    return endogenous_frame(periods=10)


def redrawn(frame, column, labels):
    """A unit drawn twice becomes two units."""
    parts = [frame[frame[column] == label].assign(**{column: copy}) for copy, label in enumerate(labels)]
    return pd.concat(parts, ignore_index=True)


def plain_errors(fit, cluster):
    clustered = fit.with_cov(cluster=cluster)
    return clustered.std_errors / np.sqrt(clustered._fit.coefficients.covariance.factor)


def check_against_refits(name, frame, column, **options):
    fit = MODELS[name](panel_of(frame)).fit()
    result = fit.bootstrap(20, seed=1, **options)
    for replication in (0, 1, result.reps - 1):
        slow = MODELS[name](panel_of(redrawn(frame, column, result.resample(replication)))).fit()
        close(result.draws.loc[replication], slow.params)
        if result.scheme != "jackknife":
            close(result.t_draws.loc[replication], (slow.params - fit.params) / plain_errors(slow, column), atol=1e-9)
    return fit, result


@pytest.mark.parametrize("name", MODELS)
def test_unit_draws_equal_refits(frame, name):
    fit, result = check_against_refits(name, frame, "unit")
    close(result.conf_int(0.8, "t").lower, fit.params - result.t_draws.quantile(0.9) * plain_errors(fit, "unit"))


@pytest.mark.parametrize("name", ["two_way", "fuller", "random", "mean_group"])
def test_the_jackknife_equals_refits(frame, name):
    _, result = check_against_refits(name, frame, "unit", scheme="jackknife")
    close(result.std_errors, np.sqrt(29 * result.draws.var(ddof=0)))


def test_two_way_slopes_are_studentised_by_their_own_errors(frame):
    def fitted(data):
        return pc.VaryingCoefficients("y ~ x1", panel_of(data), by="twoway").fit()

    result = fitted(frame).bootstrap(5, seed=1)
    slow = fitted(redrawn(frame, "unit", result.resample(2)))
    close(result.t_draws.loc[2], (slow.params - result.params) / slow.std_errors)


@pytest.mark.parametrize("scheme", ["periods", "moving_blocks", "stationary_blocks"])
@pytest.mark.parametrize("name", ["two_way", "2sls", "random"])
def test_period_draws_equal_refits(frame, name, scheme):
    check_against_refits(name, frame, "year", scheme=scheme)


def test_clusters_that_split_some_levels_equal_refits(frame):
    frame["place"] = (frame.unit // 3).where((frame.unit > 4) | (frame.year < 2005), 9)
    result = pc.FixedEffects("y ~ x1 | unit", frame).fit(cluster="place").bootstrap(5, seed=2)
    for replication in range(5):
        slow = pc.FixedEffects("y ~ x1 | unit", redrawn(frame, "place", result.resample(replication))).fit()
        close(result.draws.loc[replication], slow.params)


def test_too_many_crossing_levels_fall_back_to_refits(frame, monkeypatch):
    fits = [MODELS[name](panel_of(frame)).fit() for name in ("two_way", "fuller")]
    fast = [fit.bootstrap(5, seed=0).t_draws for fit in fits]
    monkeypatch.setattr("panelcraft.numerics.nesting.MAX_ENTRIES", 10)
    for fit, expected in zip(fits, fast, strict=True):
        close(fit.bootstrap(5, seed=0).t_draws, expected, atol=1e-9)


def test_wild_draws_equal_refits(frame):
    fit = MODELS["two_way"](panel_of(frame)).fit()
    result = fit.bootstrap(5, seed=1, scheme="mammen")
    slow = MODELS["two_way"](
        panel_of(frame.assign(y=fit.fitted + fit.resid * frame.unit.map(result.resample(3))))
    ).fit()
    close(result.draws.loc[3], slow.params)
    close(result.t_draws.loc[3], (slow.params - fit.params) / plain_errors(slow, "unit"))


@pytest.mark.parametrize("name", MODELS)
def test_wild_errors_approach_the_clustered_ones(name):
    fit = MODELS[name](panel_of(endogenous_frame(units=60, periods=10, strength=2))).fit()
    close(fit.bootstrap(4000, seed=0, scheme="webb").std_errors, plain_errors(fit, "unit"), rtol=0.1)
    test = fit.wild_bootstrap(f"{fit.params.index[-1]} = 0.5", 199, seed=0)
    close(
        test.stat,
        (fit.params.iloc[-1] - 0.5) / fit.with_cov(cluster="unit").std_errors.iloc[-1],
        rtol=0.2 if name == "gmm" else 1e-9,
    )


def test_bca_and_percentile_intervals_equal_scipys_on_the_same_draws():
    values = np.random.default_rng(0).exponential(size=40)
    result = pc.PooledOLS("y ~ 1", pd.DataFrame({"y": values})).fit().bootstrap(999, seed=0)
    same = stats.bootstrap((values,), np.mean, n_resamples=2, method="percentile")
    same.bootstrap_distribution = result.draws.Intercept.to_numpy()
    for method in ("bca", "percentile"):
        expected = stats.bootstrap((values,), np.mean, n_resamples=0, bootstrap_result=same, method=method)
        close(pickle.loads(pickle.dumps(result)).conf_int(method=method).iloc[0], expected.confidence_interval)


@pytest.mark.parametrize("estimator", [pc.PooledOLS, pc.RandomEffects])
def test_failed_draws_are_counted(frame, estimator):
    fit = estimator("y ~ x1 + rare", panel_of(frame.assign(rare=frame.x2 * (frame.unit == 3)))).fit()
    with (
        pytest.warns(pc.PanelcraftWarning, match="'rare' rests on one cluster"),
        pytest.warns(pc.PanelcraftWarning, match=r"\d+ of 40 draws failed.*did not identify|does not identify"),
    ):
        result = fit.bootstrap(40, seed=0)
    missing = [3 not in result.resample(r).tolist() for r in range(40)]
    assert result.draws.rare.isna().tolist() == missing
    assert result.failed == sum(missing) > 0
    assert "draws failed" in result.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reps": 0}, "reps must be"),
        ({"seed": -1}, "seed must be"),
        ({"cluster": "one"}, "has 1 group"),
        ({"cluster": ["unit", "year"]}, "one clustering"),
        ({"scheme": "pairs"}, "choose from"),
        ({"scheme": "moving_blocks", "block_length": 10}, "shorter block_length"),
        ({"block_length": 2}, "is for 'moving_blocks'"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(pc.InputError, match=message):
        pc.FixedEffects("y ~ x1", panel_of(frame.assign(one=1))).fit().bootstrap(**options)


@pytest.mark.parametrize("method", ["percentile", "t", "bca"])
def test_an_interval_beyond_the_draws_warns(frame, method):
    result = pc.PooledOLS("y ~ x1", panel_of(frame)).fit().bootstrap(39, seed=0)
    result.conf_int(0.5 if method == "bca" else 0.95, method), result.conf_int(0.99, "normal")
    with pytest.warns(pc.PanelcraftWarning, match="39 draws cannot reach.*at least 199"):
        result.conf_int(0.99, method)
    assert "cannot reach" in result.summary(0.99)
    assert "cannot reach" not in result.summary()
