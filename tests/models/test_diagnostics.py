import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import panelcraft as pc
from support import annihilate, close, dense_fit, dummies, panel_of, simulate

FORMULA = "y ~ x1 + x2"


def generated(seed, units=150, periods=8, effect=1.0, correlated=0.0, slopes=0.0, rho=0.0):
    rng = np.random.default_rng(seed)
    effects = rng.standard_normal((units, 1))
    x1, x2, error = rng.standard_normal((3, units, periods))
    for t in range(1, periods):
        error[:, t] += rho * error[:, t - 1]
    x1 += correlated * effects
    y = (1 + slopes * rng.standard_normal((units, 1))) * x1 + x2 + effect * effects + error
    unit, year = np.divmod(np.arange(units * periods), periods)
    return panel_of(pd.DataFrame({"unit": unit, "year": year, "x1": x1.ravel(), "x2": x2.ravel(), "y": y.ravel()}))


def test_poolability_uses_ranks_for_short_units():
    frame = simulate(keep=0.5)
    x = np.column_stack([np.ones(len(frame)), frame.x1, frame.x2])
    wide = dense_fit(frame.y, x[:, :0], [dummies(frame, "unit") * column[:, None] for column in x.T])
    pooled = dense_fit(frame.y, x)
    with pytest.warns(pc.PanelcraftWarning, match="too few rows"):
        test = pc.poolability(FORMULA, panel_of(frame))
    assert test.df == (pooled.df - wide.df, wide.df)
    close(test.stat, (pooled.rss - wide.rss) / test.df[0] / (wide.rss / wide.df))


def test_robust_poolability_equals_its_definition(frame, panel):
    frame = frame.sort_values("year")
    length = (3 * frame.groupby("unit").y.transform("size") // 8).clip(lower=2)
    bread = dense_fit(frame.y, frame[["x1", "x2"]], [dummies(frame, "unit")]).bread
    scores = []
    for half in (frame[frame.groupby("unit").cumcount(ascending=order) < length] for order in (True, False)):
        dense = dense_fit(half.y, half[["x1", "x2"]], [dummies(half, "unit")])
        scores.append(dummies(half, "unit").T @ dense.scores @ np.linalg.inv(dense.bread))
    products = np.sum(scores[0] @ bread * scores[1], axis=1)
    close(pc.poolability(FORMULA, panel, robust=True).stat, products.sum() / np.linalg.norm(products))


def test_hausman_forms_equal_mundlak_tests():
    panel = generated(0, correlated=0.2)
    fixed, random = pc.FixedEffects(FORMULA, panel).fit(), pc.RandomEffects(FORMULA, panel).fit()
    mundlak = pc.CorrelatedRandomEffects(FORMULA, panel).fit()
    close(pc.hausman(random, fixed, method="common_variance").stat, 2 * mundlak.mundlak_test().stat)
    robust = pc.hausman(fixed.with_cov("cluster"), random)
    close(robust.stat, mundlak.with_cov("cluster").mundlak_test().stat)
    assert robust.df == (2, 149)
    close(robust.estimates["consistent"], fixed.params)


def test_a_negative_hausman_statistic_keeps_its_sign():
    panel = generated(2, units=20, periods=60, correlated=0.5)
    fixed, random = pc.FixedEffects("y ~ x1", panel).fit(), pc.RandomEffects("y ~ x1", panel).fit()
    with pytest.warns(pc.PanelcraftWarning, match="not positive definite.*method='robust'"):
        test = pc.hausman(fixed, random)
    close(test.stat, (fixed.params.x1 - random.params.x1) ** 2 / (fixed.cov.x1.x1 - random.cov.x1.x1))
    assert test.stat < 0
    assert np.isnan(test.pvalue)


def test_hausman_taylor_against_fixed_effects_has_the_overidentifying_degrees_of_freedom():
    panel = pc.datasets.panel("wages")
    varying = "lwage ~ bluecol + south + smsa + ind + exp + exp2 + wks + married + union"
    taylor = pc.HausmanTaylor(
        varying + " + fem + black + ed", panel, correlated="exp + exp2 + wks + married + union + ed"
    ).fit()
    fixed = pc.FixedEffects(varying, panel).fit()
    test = pc.hausman(fixed, taylor)
    assert test.df == 3
    # It equals Sargan's statistic for the transformed regression, scaled by the within variance.
    frame = panel.frame.assign(e=taylor.resid, one=1)
    means = frame.groupby("id").transform("mean")
    transformed = frame.e - taylor.theta.iloc[0] * means.e
    names = fixed.params.index
    instruments = np.hstack(
        [frame[names] - means[names], means[["one", "bluecol", "south", "smsa", "ind", "fem", "black"]]]
    )
    explained = transformed @ transformed - dense_fit(transformed, instruments).rss
    close(test.stat, explained / (fixed.rss / fixed.df_resid), rtol=1e-7)
    assert pc.hausman(fixed, taylor, method="robust").df == (3, 594)


def test_hausman_refuses_unlike_fits(frame, panel):
    fixed = pc.FixedEffects(FORMULA, panel).fit()
    with pytest.raises(pc.InputError, match="one outcome, sample"):
        pc.hausman(fixed, pc.RandomEffects(FORMULA, panel_of(frame.iloc[1:])).fit())
    with pytest.raises(pc.InputError, match="differ in their regressors"):
        pc.hausman(fixed, pc.RandomEffects("y ~ x1", panel).fit())
    with pytest.raises(pc.InputError, match="differ in their regressors"):
        pc.hausman(fixed, pc.RandomEffects(FORMULA + " + z", panel).fit())
    with pytest.raises(pc.InputError, match="needs classical errors"):
        pc.hausman(fixed.with_cov("hc1"), pc.RandomEffects(FORMULA, panel).fit(), method="classical")


def test_measurement_error_orders_the_slopes():
    rng = np.random.default_rng(0)
    frame = generated(0, units=1000).frame
    true = frame.groupby("unit").x1.cumsum()
    frame = frame.assign(y=true + frame.y - frame.x1, x1=true + rng.standard_normal(len(frame)))
    test = pc.compare_differences(FORMULA, panel_of(frame))
    first, within, long = test.estimates.loc["x1"]
    assert 0 < first < within < long < 1
    assert test.pvalue < 1e-10
    close(
        test.std_errors["long_difference"], pc.LongDifference(FORMULA, panel_of(frame), lag=7).fit("cluster").std_errors
    )
    assert "'x1'" in test.summary()


def test_compare_differences_equals_hotellings_test(frame, panel):
    within = dense_fit(frame.y, frame[["x1"]], [dummies(frame, "unit")])
    indexed = frame.assign(u=frame.y - frame.x1 * within.params[0]).set_index(["unit", "year"])[["x1", "u"]]
    changes = [(indexed - indexed.rename(lambda year, lag=lag: year + lag, level="year")).dropna() for lag in (1, 5)]
    scores = (
        pd.concat([(d.x1 * d.u).groupby("unit").sum() / (d.x1**2).sum() for d in changes], axis=1)
        .sort_index()
        .fillna(0)
    )
    contrasts = scores.to_numpy() - dummies(frame, "unit").T @ within.scores
    squared = 30 * contrasts.mean(axis=0) @ np.linalg.solve(np.cov(contrasts.T), contrasts.mean(axis=0))
    close(pc.compare_differences("y ~ x1", panel, lag=5).stat, squared * 28 / (2 * 29))


def test_three_periods_leave_one_contrast_per_slope():
    assert pc.compare_differences(FORMULA, generated(0, periods=3)).df == (2, 148)


@pytest.mark.parametrize("estimator", [pc.FixedEffects, pc.RandomEffects, pc.PooledOLS, pc.FirstDifference])
def test_wooldridge_equals_its_two_regressions(estimator, frame, panel):
    frame["change"] = pc.FirstDifference(FORMULA, panel).fit().resid
    expected = pc.PooledOLS("change ~ lag(change) - 1", panel_of(frame)).fit("cluster").wald("lag(change) = -0.5")
    test = pc.serial_correlation(estimator(FORMULA, panel).fit())
    close([test.stat, test.pvalue], [expected.stat, expected.pvalue])


def lag_matrix(frame, periods):
    unit, year = frame.unit.to_numpy(), frame.year.to_numpy()
    return 1.0 * ((unit[:, None] == unit) & (year[:, None] - year == periods))


def test_breusch_godfrey_on_a_pooled_fit(frame, panel):
    fit = pc.PooledOLS(FORMULA, panel).fit()
    e = fit.resid.to_numpy()
    x = np.column_stack([np.ones(len(e)), frame.x1, frame.x2, lag_matrix(frame, 1) @ e, lag_matrix(frame, 2) @ e])
    close(
        pc.serial_correlation(fit, method="breusch_godfrey", order=2).stat, len(e) * (1 - dense_fit(e, x).rss / (e @ e))
    )


def test_breusch_godfrey_allows_for_demeaning(frame, panel):
    fit = pc.FixedEffects(FORMULA, panel).fit()
    e, d = fit.resid.to_numpy(), dummies(frame, "unit")
    m, forms = annihilate(d, np.eye(len(e))), []
    for periods in (1, 2):
        a = m @ (lag_matrix(frame, periods) + lag_matrix(frame, periods).T) @ m
        forms.append(a - (d @ (d.T @ np.diag(a) / (d.sum(axis=0) - 1)))[:, None] * m)  # no trace in any entity
    scores = np.array([e @ a @ e for a in forms]) / (e @ e / (len(e) - 30))
    variance = [[2 * np.trace(a @ b) for a in forms] for b in forms]
    close(
        pc.serial_correlation(fit, method="breusch_godfrey", order=2).stat, scores @ np.linalg.solve(variance, scores)
    )


@pytest.mark.parametrize(("periods", "keep"), [(3, 0.8), (8, 0.5), (40, 1)])
def test_dependence_equals_the_pairwise_sums(periods, keep):
    frame = simulate(units=40, periods=periods, keep=keep)
    fit = pc.PooledOLS(FORMULA, panel_of(frame)).fit()
    wide = frame.assign(e=fit.resid).pivot(index="year", columns="unit", values="e")
    shared = [wide[list(pair)].dropna().to_numpy() for pair in itertools.combinations(wide, 2)]
    sizes, r = np.array([(len(pair), np.corrcoef(pair.T)[0, 1]) for pair in shared if len(pair) > 1]).T
    close(pc.cross_dependence(fit).stat, np.sqrt(sizes) @ r / np.sqrt(len(r)))
    lm = pc.cross_dependence(fit, method="lm")
    close([lm.stat, lm.df], [sizes @ r**2, len(r)])


def test_groupwise_tests_equal_their_definitions(frame, panel):
    fit = pc.FixedEffects(FORMULA, panel).fit()
    parts = [part.e.to_numpy() for _, part in frame.assign(e=fit.resid).sort_values("year").groupby("unit")]
    expected = stats.f_oneway(*((linalg.helmert(len(e)) @ e) ** 2 for e in parts))
    test = pc.heteroskedasticity(fit)
    close([test.stat, test.pvalue], [expected.statistic, expected.pvalue])
    greene = sum((np.mean(e**2) - fit.rss / fit.nobs) ** 2 / stats.sem(e**2) ** 2 for e in parts)
    close(pc.heteroskedasticity(fit, method="modified_wald").stat, greene)


@pytest.mark.parametrize("test", [pc.serial_correlation, pc.cross_dependence, pc.heteroskedasticity])
def test_tests_of_a_fit_refuse_what_they_cannot_use(frame, panel, test):
    with pytest.warns(pc.PanelcraftWarning, match="204 repeats"):
        doubled = pc.PooledOLS(FORMULA, panel_of(pd.concat([frame, frame]))).fit()
    for fit, message in (
        (FORMULA, "takes a result"),
        (pc.PooledOLS(FORMULA, frame).fit(), "pass Panel"),
        (pc.Between(FORMULA, panel).fit(), "one observation per unit"),
        (doubled, "one row per"),
        (pc.PooledOLS(FORMULA, panel_of(frame[frame.year == 2000])).fit(), "periods"),
    ):
        with pytest.raises(pc.InputError, match=message):
            test(fit)


@pytest.mark.parametrize(
    ("truth", "options"),
    [
        ("pooled", {"effect": 0}),
        ("random_effects", {}),
        ("fixed_effects", {"correlated": 0.5}),
        ("varying_coefficients", {"slopes": 0.5}),
    ],
)
@pytest.mark.filterwarnings("ignore::panelcraft.PanelcraftWarning")
def test_choose_model_usually_finds_the_structure(truth, options):
    assert sum(pc.choose_model(FORMULA, generated(seed, **options)).model == truth for seed in range(10)) >= 7


def test_choose_model_relies_on_robust_forms_when_errors_call_for_it():
    with pytest.warns(pc.PanelcraftWarning, match="serially correlated.*clustered"):
        choice = pc.choose_model(FORMULA, generated(1, rho=0.7, correlated=0.5))
    assert (choice.model, choice.clustered, choice.fit.df_inference.iloc[0]) == ("fixed_effects", True, 149)
    assert choice.tests["hausman"].name.endswith("regression form")


def test_choose_model_goes_on_past_a_test_that_is_unavailable():
    with pytest.warns(pc.PanelcraftWarning, match="unavailable"):
        choice = pc.choose_model(FORMULA, generated(0, periods=2, correlated=1))
    assert choice.model == "fixed_effects"
    assert "poolability test is unavailable" in choice.findings["slopes"]


@pytest.mark.filterwarnings("ignore:dropped")
@pytest.mark.parametrize("terms", ["age + year", "year + age", "C(year) + age"])
def test_hausman_compares_what_fixed_effects_identify(terms):
    frame = generated(0).frame
    frame["age"] = frame.unit % 40 + frame.year
    panel, formula = panel_of(frame.assign(y=frame.y + 0.1 * frame.age + 0.5 * frame.year)), f"y ~ x1 + {terms}"
    test = pc.hausman(
        pc.FixedEffects(formula, panel).fit(), pc.RandomEffects(formula, panel).fit(), method="common_variance"
    )
    close([test.stat, test.df], [pc.CorrelatedRandomEffects(formula, panel).fit().mundlak_test().stat, 1], rtol=1e-7)


def test_hausman_checks_the_data_and_the_effects():
    panel = generated(0)
    random, doubled = pc.RandomEffects(FORMULA + " + C(year)", panel).fit(), panel.frame.assign(x1=2 * panel.frame.x1)
    assert pc.hausman(pc.FixedEffects(FORMULA, panel, effects="twoway").fit("cluster"), random).df == (2, 149)
    with pytest.raises(pc.InputError, match="same data"):
        pc.hausman(pc.FixedEffects(FORMULA, panel_of(doubled), effects="twoway").fit(), random)
    with pytest.raises(pc.InputError, match="does not absorb"):
        pc.hausman(pc.FixedEffects(FORMULA, panel, effects="time").fit(), random)


def test_written_entity_dummies_count_as_effects(panel):
    tests = [
        pc.serial_correlation(fit, method="breusch_godfrey")
        for fit in (pc.PooledOLS(FORMULA + " + C(unit)", panel).fit(), pc.FixedEffects(FORMULA, panel).fit())
    ]
    close(tests[0].stat, tests[1].stat)
    with pytest.raises(pc.InputError, match="differences do not have"):
        pc.heteroskedasticity(pc.FirstDifference(FORMULA, panel).fit())


def test_choose_model_clusters_when_varying_slopes_cannot_be_fitted():
    with pytest.warns(pc.PanelcraftWarning) as caught:
        choice = pc.choose_model(FORMULA + " + C(year)", generated(0, slopes=1))
    assert choice.clustered
    assert any("cannot have their own" in str(item.message) for item in caught)


def test_choose_model_does_not_recommend_a_fit_without_coefficients(frame):
    frame = frame.assign(fixed=frame.groupby("unit").z.transform("mean"), y=frame.y + 10 * (frame.unit % 3))
    with pytest.warns(pc.PanelcraftWarning) as caught:
        choice = pc.choose_model("y ~ fixed", panel_of(frame))
    assert choice.model == "random_effects" and "fixed" in choice.fit.params
    assert any("cannot be tested here" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("method", ["cd", "corrected_lm"])
def test_dependence_after_common_effects_says_that_it_is_biased(method):
    fit = pc.CommonCorrelatedEffects("ls ~ ld", pc.datasets.panel("parity")).fit()
    assert any(note.startswith("Taking out the period means") for note in pc.cross_dependence(fit, method=method).notes)
