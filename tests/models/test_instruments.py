import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, stats

import panelcraft as pc
from panelcraft.models.instruments import gmm
from support import annihilate, close, dense_fit, dummies, endogenous_frame, panel_of, same_fit, span

pytestmark = pytest.mark.filterwarnings("ignore:The multi-way")
Z = ["z1", "z2", "z3", "z4"]
ONE, TWO = "d1 ~ z1 + z2 + z3 + z4", "d1 + d2 ~ z1 + z2 + z3 + z4"
COVARIANCES = [{"cov": "iid"}, {"cov": "hc0"}, {"cov": "hc3"}, {"cluster": "unit"}, {"cov": "newey_west"}]


@pytest.fixture
def frame():
    return endogenous_frame()


def partialled(frame, names):
    return annihilate(np.column_stack([np.ones(len(frame)), frame.x1]), frame[names].to_numpy())


@pytest.mark.parametrize("kappa", [0, 0.5, 1, 1.01])
def test_k_class_equals_its_formula(frame, kappa):
    root = np.sqrt(frame[["w"]].to_numpy())
    x, z, y = (
        annihilate(dummies(frame, "unit") * root, frame[names].to_numpy() * root)
        for names in (["x1", "d1", "d2"], ["x1", *Z], ["y"])
    )
    bread = np.linalg.inv((x - kappa * annihilate(z, x)).T @ x)
    params = bread @ (x - kappa * annihilate(z, x)).T @ y
    resid = y - x @ params
    fit = pc.KClass(f"y ~ x1 | unit | {TWO}", frame, kappa=kappa, weights="w").fit()
    close(fit.params, params[:, 0])
    close(fit.cov, np.sum(resid**2) / (len(frame) - 33) * bread)
    scores = (x - min(kappa, 1) * annihilate(z, x)) * resid @ bread
    close(fit.with_cov("hc0").cov, scores.T @ scores)
    close(fit.predict(frame), fit.fitted)


@pytest.mark.parametrize("options", COVARIANCES, ids=str)
def test_kappa_zero_is_ols_and_one_is_2sls(panel, options):
    fit = pc.LIML(f"y ~ x1 | unit | {TWO}", panel).fit(**options)
    same_fit(fit.with_kappa(0), pc.FixedEffects("y ~ x1 + d1 + d2 | unit", panel).fit(**options))
    same_fit(fit.with_kappa(1), pc.TwoSLS(f"y ~ x1 | unit | {TWO}", panel).fit(**options))
    same_fit(fit.with_kappa("fuller", alpha=4), pc.Fuller(f"y ~ x1 | unit | {TWO}", panel, alpha=4).fit(**options))


def test_kappa_rules(frame):
    w = partialled(frame, ["d1", "d2", "y"])
    left = annihilate(partialled(frame, Z), w)
    fit = pc.LIML(f"y ~ x1 | {TWO}", frame).fit()
    close(fit.kappa, linalg.eigvalsh(w.T @ w, left.T @ left)[0], rtol=1e-12)
    close(fit.with_kappa("fuller").kappa, fit.kappa - 1 / (len(frame) - 6), rtol=1e-12)
    close(pc.KClass(f"y ~ x1 | {TWO}", frame, kappa="nagar").fit().kappa, 1 + 1 / len(frame), rtol=1e-12)


def test_another_kappa_reads_no_rows(frame):
    fit = pc.TwoSLS(f"y ~ x1 | {ONE}", frame).fit()
    fit._fit.data.estimate.data.values[:] = np.nan
    same_fit(fit.with_kappa("liml"), pc.LIML(f"y ~ x1 | {ONE}", frame).fit())


def test_exact_identification_makes_the_estimators_one(frame):
    formula = "y ~ x1 | d1 + d2 ~ z1 + z3"
    two_stage = pc.TwoSLS(formula, frame).fit()
    same_fit(pc.LIML(formula, frame).fit(), two_stage)
    close(pc.GMM(formula, frame).fit().params, two_stage.params)
    close(
        pc.System({"y": "y ~ x1 + d1 + d2"}, frame, instruments="x1 + z1 + z3", method="ils").fit().params,
        two_stage.params,
    )
    with pytest.raises(pc.InputError, match="exactly identified"):
        two_stage.overidentification()


def test_liml_is_invariant_to_normalisation(frame):
    direct = pc.LIML(f"y ~ x1 | {ONE}", frame).fit().params
    reverse = pc.LIML(f"d1 ~ x1 | y ~ {' + '.join(Z)}", frame).fit().params
    close([1, -reverse.x1] / reverse.y, direct[["d1", "x1"]])


def diagnostics(fit, terms):
    tests = [
        fit.cragg_donald(),
        fit.kleibergen_paap(),
        fit.durbin_wu_hausman(),
        fit.anderson_rubin(0.8),
        fit.overidentification("hansen"),
        fit.overidentification("basmann"),
    ]
    tests += [fit.effective_f(), fit.conditional_lr(0.8)] if len(terms) == 2 else []
    sets = [
        end
        for test in tests
        if len(terms) == 2 and hasattr(test, "confidence_set")
        for pair in test.confidence_set.intervals
        for end in pair
    ]
    table = fit.first_stage_tests().drop(columns="covariance")
    return [
        *fit.params[terms],
        *fit.std_errors[terms],
        *table.stack(),
        *sets,
        *(x for test in tests for x in (test.stat, test.pvalue)),
    ]


@pytest.mark.parametrize("part", [ONE, TWO])
@pytest.mark.parametrize(
    "options",
    [
        *COVARIANCES[:3],
        {"cluster": "crew"},
        {"cluster": ["crew", "team"]},
        {"cov": "newey_west"},
        {"cov": "driscoll_kraay"},
    ],
    ids=str,
)
@pytest.mark.parametrize("estimator", [pc.TwoSLS, pc.LIML, pc.Fuller, pc.GMM])
def test_absorbing_equals_dummies(estimator, options, part):
    if estimator is pc.GMM and options.get("cov") == "hc3":
        options = {"cov": "hc1"}  # leverages differ, since GMM's instruments for explicit dummies are not the dummies
    frame = endogenous_frame(units=20, periods=25)
    panel = panel_of(frame.assign(crew=np.arange(len(frame)) % 60, team=np.arange(len(frame)) % 53))
    terms = ["x1", *part.split(" ~ ")[0].split(" + ")]
    absorbed, explicit = (
        estimator(formula, panel, weights="w").fit(**options, clip=False)
        for formula in (f"y ~ x1 | region + shop | {part}", f"y ~ x1 + C(region) + C(shop) | {part}")
    )
    close(diagnostics(absorbed, terms), diagnostics(explicit, terms), rtol=1e-7)
    close(absorbed.resid, explicit.resid, atol=1e-9)
    close(absorbed.predict(frame), explicit.fitted, atol=1e-9)
    close(absorbed.rss, explicit.rss)


@cache
def frequency_weighted(estimator):
    """The fit with frequency weights, and the rows repeated as often."""
    frame = endogenous_frame()
    weighted = estimator(f"y ~ x1 | unit | {ONE}", frame, frequency="count").fit("hc1")
    return weighted, frame.loc[frame.index.repeat(frame["count"])]


@pytest.mark.parametrize("estimator", [pc.LIML, pc.GMM])
def test_frequency_weights_give_the_diagnostics_of_repeated_rows(estimator):
    weighted, repeated = frequency_weighted(estimator)
    formula, terms = f"y ~ x1 | unit | {ONE}", ["x1", "d1"]
    close(diagnostics(weighted, terms), diagnostics(estimator(formula, repeated).fit("hc1"), terms), rtol=1e-8)


@pytest.mark.parametrize("estimator", [pc.LIML, pc.GMM])
def test_scale_changes_no_t_statistic_and_rescales_the_sets(estimator):
    weighted, repeated = frequency_weighted(estimator)
    formula = f"y ~ x1 | unit | {ONE}"
    scaled = estimator(formula, repeated.assign(d1=repeated.d1 * 1e8, z1=repeated.z1 * 1e-8)).fit("hc1")
    close(scaled.tstats, weighted.tstats)
    for test in ("anderson_rubin", "conditional_lr"):
        close(
            np.array(getattr(scaled, test)().confidence_set.intervals) * 1e8,
            getattr(weighted, test)().confidence_set.intervals,
            rtol=1e-8,
        )


@pytest.fixture(scope="module", params=COVARIANCES, ids=str)
def auxiliary(request):
    """The rows, a 2SLS fit, and the F test of terms added to a regression with the same covariance."""
    frame, options = endogenous_frame(), request.param

    def f_of(outcome, added, more="", **columns):
        data = panel_of(frame.assign(**columns))
        fit = pc.FixedEffects(f"{outcome} ~ x1 + {more}{' + '.join(added)} | unit", data).fit(**options)
        return fit.wald(added)

    return frame, pc.TwoSLS(f"y ~ x1 | unit | {TWO}", panel_of(frame)).fit(**options), f_of


def test_first_stage_tests_equal_the_first_stage_regressions(auxiliary):
    frame, fit, f_of = auxiliary
    table, stages = fit.first_stage_tests(), fit.first_stages()
    close(table.loc["d2", ["f", "f_p_value"]], [f_of("d2", Z).stat, f_of("d2", Z).pvalue])
    close(stages["d2"].wald(Z).stat, table.f["d2"])
    close(stages["d2"].predict(frame), stages["d2"].fitted)
    close(table.partial_rsquared["d2"], 1 - stages["d2"].rss / pc.FixedEffects("d2 ~ x1 | unit", frame).fit().rss)


def test_the_conditional_f_equals_its_auxiliary_regression(auxiliary):
    frame, fit, f_of = auxiliary
    left = pc.TwoSLS(f"d1 ~ x1 | unit | d2 ~ {' + '.join(Z)}", frame).fit().resid
    close(fit.first_stage_tests().conditional_f["d1"], f_of("left", Z, left=left).stat * 4 / 3)


def test_anderson_rubin_equals_its_auxiliary_regression(auxiliary):
    _, fit, f_of = auxiliary
    close(fit.anderson_rubin([1, 0.2]).pvalue, f_of("I(y - d1 - 0.2*d2)", Z).pvalue)


def test_durbin_wu_hausman_equals_its_auxiliary_regression(auxiliary):
    _, fit, f_of = auxiliary
    stages = fit.first_stages()
    v1, v2 = stages["d1"].resid, stages["d2"].resid
    close(fit.durbin_wu_hausman().pvalue, f_of("y", ["v1", "v2"], "d1 + d2 + ", v1=v1, v2=v2).pvalue)


def test_rank_statistics_equal_their_definitions(frame):
    z, y = span(partialled(frame, Z)), partialled(frame, ["d1", "d2"])
    pi, v, rows = z.T @ y, annihilate(z, y), len(frame)
    fit = pc.TwoSLS(f"y ~ x1 | {TWO}", frame).fit()
    close(
        [fit.cragg_donald().stat, fit.kleibergen_paap().stat],
        [linalg.eigvalsh(pi.T @ pi, v.T @ v / (rows - 6))[0] / 4] * 2,
    )
    scale = np.linalg.inv(linalg.sqrtm(v.T @ v))
    left, _, right = np.linalg.svd(pi @ scale)
    scores = z @ left[:, 1:] * (v @ scale @ right[-1])[:, None]
    smallest = left[:, 1:].T @ pi @ scale @ right[-1]
    close(fit.with_cov("hc0").kleibergen_paap().stat, smallest @ np.linalg.solve(scores.T @ scores, smallest) / 4)


def test_the_effective_f_equals_its_definition(frame):
    z, y = span(partialled(frame, Z)), partialled(frame, ["d1"])
    pi, v = z.T @ y, annihilate(z, y)
    close(
        pc.TwoSLS(f"y ~ x1 | {ONE}", frame).fit("hc0").effective_f().stat,
        pi[:, 0] @ pi[:, 0] / np.sum((z * v[:, :1]) ** 2),
    )


def test_the_effective_f_of_one_instrument_is_the_robust_f_with_a_noncentral_critical_value(frame):
    single = pc.TwoSLS("y ~ x1 | d1 ~ z1", frame).fit("hc1")
    close(single.effective_f().stat, single.first_stage_tests().f["d1"])
    assert f"{stats.ncx2.ppf(0.95, 1, 10):.2f}" in single.effective_f().p_source


def test_sargan_takes_the_effects_off_n(frame):
    fit = pc.TwoSLS(f"y ~ x1 | unit | {ONE}", frame).fit()
    left = dense_fit(fit.resid, frame[["x1", *Z]], [dummies(frame, "unit")]).rss
    close(fit.overidentification().stat, (len(frame) - 30) * (1 - left / fit.rss))


def test_clustered_gmm_equals_its_formula(frame):
    x, z = (np.column_stack([np.ones(len(frame)), frame[names]]) for names in (["x1", "d1"], ["x1", *Z]))
    sums = dummies(frame, "unit").T @ (z * pc.TwoSLS(f"y ~ x1 | {ONE}", frame).fit().resid.to_numpy()[:, None])
    weight = np.linalg.inv(sums.T @ sums)
    params = np.linalg.solve(x.T @ z @ weight @ z.T @ x, x.T @ z @ weight @ z.T @ frame.y)
    fit = pc.GMM(f"y ~ x1 | {ONE}", frame).fit(cluster="unit")
    close(fit.params, params)
    close(fit.overidentification().stat, fit.resid @ z @ weight @ z.T @ fit.resid)


def test_iterated_gmm_that_does_not_settle_raises(frame, monkeypatch):
    monkeypatch.setattr(gmm, "MAX_STEPS", 2)
    with pytest.raises(pc.ConvergenceError, match="after 2 steps"):
        pc.GMM(f"y ~ x1 | {ONE}", frame, steps="iterated").fit()


@pytest.mark.parametrize("strength", [0.05, 0.6, 30])
def test_the_conditional_p_value_equals_a_double_integral(strength):
    frame = endogenous_frame(strength=strength)
    w = partialled(frame, ["d1", "y"])
    left, df = annihilate(partialled(frame, Z), w), len(frame) - 6
    roots, a = linalg.eigvalsh(w.T @ w, left.T @ left), np.array([-1.003, 1])
    ratio = np.sum((w @ a) ** 2) / np.sum((left @ a) ** 2)
    stat, strength = df * (ratio - roots[0]), df * (roots.sum() - ratio - 1)
    test = pc.TwoSLS(f"y ~ x1 | {ONE}", frame).fit().conditional_lr(1.003)
    close(test.stat, stat, rtol=1e-7)
    close(
        1 - test.pvalue,
        stats.chi2(3).expect(
            lambda b: stats.chi2.cdf(stat - b * stat / (stat + strength), 1), ub=min(stat + strength, 200)
        ),
        rtol=1e-6,
    )


@pytest.mark.parametrize("cov", ["iid", "hc1"])
@pytest.mark.parametrize("name", ["anderson_rubin", "conditional_lr"])
def test_sets_hold_exactly_the_accepted_values(name, cov):
    shapes = set()
    for seed, (strength, invalid) in enumerate([(0.6, 0), (0.6, 1.5), *[(0.12, 0)] * 6, (0, 0), (0, 1.5), (0.02, 2)]):
        test = getattr(pc.TwoSLS(f"y ~ x1 | {ONE}", endogenous_frame(seed, strength, invalid)).fit(cov), name)
        found = test(level=0.9).confidence_set
        ends = [end for interval in found.intervals for end in interval if np.isfinite(end)]
        close([test(end).pvalue for end in ends], [0.1] * len(ends), rtol=1e-7)
        assert all(
            (value in found) == (test(value).pvalue >= 0.1) for value in 3 * np.tan(np.linspace(-1.57, 1.57, 25))
        )
        shapes.add(
            str(found).rpartition(" (")[2] if not found.is_bounded else "empty" if str(found) == "empty" else "bounded"
        )
    assert shapes >= {"bounded", "unbounded)", "unbounded and disjoint)", *["empty"] * (name == "anderson_rubin")}


@pytest.mark.parametrize("cov", ["iid", "hc1"])
def test_one_of_several_coefficients_minimises_over_the_rest(frame, cov):
    fit = pc.TwoSLS(f"y ~ x1 | {TWO}", frame).fit(cov)
    test = fit.anderson_rubin({"d2": 0.3})
    lowest = optimize.minimize_scalar(lambda b: fit.anderson_rubin([b, 0.3]).stat, (0.5, 1.5)).fun
    assert test.df[0] == (3 if cov == "iid" else 4)
    close(test.stat * test.df[0], 4 * lowest, rtol=1e-7)
    ((low, high),) = test.confidence_set.intervals
    close([fit.anderson_rubin({"d2": end}).pvalue for end in (low, high)], [0.05, 0.05], rtol=1e-6)


@pytest.mark.parametrize("cov", ["iid", "hc1"])
def test_the_conditional_test_refuses_several_endogenous_regressors(frame, cov):
    fit = pc.TwoSLS(f"y ~ x1 | {TWO}", frame).fit(cov)
    with pytest.raises(pc.InputError, match="for one endogenous"):
        fit.conditional_lr()


@cache
def weak_fit():
    return pc.TwoSLS(f"y ~ x1 | {ONE}", endogenous_frame(strength=0.05)).fit(cluster="unit")


def test_the_summary_warns_of_weak_instruments_only():
    assert "weak" not in pc.TwoSLS(f"y ~ x1 | {ONE}", endogenous_frame(strength=2)).fit().summary()
    weak = weak_fit()
    assert "anderson_rubin()" in weak.summary()


def test_a_pickled_fit_keeps_its_diagnostics_without_its_data():
    weak = weak_fit()
    loaded = pickle.loads(pickle.dumps(weak.without_data()))
    assert (loaded.summary(), loaded.conditional_lr().summary()) == (weak.summary(), weak.conditional_lr().summary())


def test_the_summary_says_when_clusters_are_too_few_for_a_diagnostic(frame):
    assert (
        "unavailable" in pc.TwoSLS(f"y ~ x1 | {ONE}", frame.assign(pair=frame.unit % 2)).fit(cluster="pair").summary()
    )


def test_what_is_not_identified_says_why(frame):
    with pytest.raises(
        pc.IdentificationError, match=r"equation for 'y'.*order condition.*not counting 'fixed'.*add 1 more"
    ):
        pc.TwoSLS("y ~ x1 | unit | d1 + d2 ~ z1 + fixed", frame).fit()
    frame["idle"] = dense_fit(frame.z1, np.column_stack([np.ones(len(frame)), frame.x1, frame.d1])).resid
    with pytest.raises(pc.IdentificationError, match=r"rank condition.*'d1'"):
        pc.LIML("y ~ x1 | d1 ~ idle", frame).fit()
    with pytest.raises(pc.IdentificationError, match="not positive definite"):
        pc.KClass(f"y ~ x1 | {ONE}", frame, kappa=5).fit()


def test_a_regressor_cannot_be_its_own_instrument(frame):
    with pytest.raises(pc.InputError, match="fit 'd1' exactly"):
        pc.TwoSLS("y ~ x1 | d1 ~ d1 + z1", frame).fit()


def test_a_formula_without_instruments_is_refused(frame):
    with pytest.raises(pc.InputError, match="needs instruments"):
        pc.TwoSLS("y ~ x1", frame)


def test_an_absorbed_instrument_is_named_and_not_counted(frame):
    with pytest.warns(pc.PanelcraftWarning, match="'fixed': absorbed"):
        assert pc.TwoSLS("y ~ x1 | unit | d1 ~ z1 + z2 + fixed", frame).fit().overidentification().df == 1


@pytest.mark.parametrize("iv", ["g2sls", "ec2sls"])
def test_random_effects_with_instruments_when_unbalanced(frame, iv):
    frame["y"] += 3 * np.sin(frame.unit)
    fit = pc.RandomEffects(f"y ~ x1 | {ONE}", panel_of(frame), iv=iv).fit()
    means = span(dummies(frame, "unit")) @ span(dummies(frame, "unit")).T
    gls = np.eye(len(frame)) - frame.unit.map(fit.theta).to_numpy()[:, None] * means
    x, z = (np.column_stack([np.ones(len(frame)), frame[names]]) for names in (["x1", "d1"], ["x1", *Z]))
    projected = gls @ x - annihilate(gls @ z if iv == "g2sls" else np.hstack([z - means @ z, means @ z]), gls @ x)
    close(fit.params, np.linalg.lstsq(projected, gls @ frame.y, rcond=None)[0])
    within = pc.TwoSLS(f"y ~ x1 | unit | {ONE}", frame).fit()
    close(fit.variance_components["idiosyncratic"], within.rss / within.df_resid)
    close(fit.predict(frame), fit.fitted)


@pytest.mark.parametrize(("instrument", "options"), [("judge", {"cov": "hc1"}), ("unit", {"cluster": "unit"})])
def test_robust_diagnostics_refuse_an_instrument_that_one_row_or_cluster_holds(frame, instrument, options):
    frame["judge"] = frame.shop.where(np.arange(len(frame)) > 0, 9)
    formula = f"y ~ x1 | d1 ~ C({instrument})"
    fit = pc.TwoSLS(formula, frame).fit(**options)
    for test in (
        fit.effective_f,
        fit.anderson_rubin,
        fit.overidentification,
        lambda: pc.GMM(formula, frame).fit(**options),
    ):
        with pytest.raises(pc.InputError, match="rests on one"):
            test()
    assert "the Cragg-Donald F is below 10" in fit.summary()


@pytest.mark.parametrize("strength", [0.05, 0.3, 0.6, 1.2])
def test_the_effective_f_keeps_the_digits_of_a_small_pvalue(strength):
    z, u, v = np.random.default_rng(0).standard_normal((3, 400))
    frame = pd.DataFrame({"z": z, "d": strength * z + v, "y": u + v})
    test = pc.TwoSLS("y ~ 1 | d ~ z", frame).fit("hc1").effective_f()
    assert test.pvalue == pytest.approx(stats.ncx2.sf(test.stat, 1, 10), rel=1e-10, abs=0)
