import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import panelcraft as pc
from support import close, dense_fit, dummies, simulate


def test_rsquared_equals_its_definitions(frame, panel):
    fit = pc.FixedEffects("y ~ x1 + x2", panel).fit()
    dense = dense_fit(frame.y, frame[["x1", "x2"]], [dummies(frame, "unit")])
    pair = frame[["unit", "y"]].assign(index=frame[["x1", "x2"]] @ dense.params)
    means = pair.groupby("unit").transform("mean")
    close(fit.rsquared, 1 - dense.rss / frame.y.var() / (len(frame) - 1))
    close(fit.rsquared_adj, 1 - dense.rss / dense.df / frame.y.var())
    close(fit.rsquared_within, (pair.y - means.y).corr(pair["index"] - means["index"]) ** 2)
    close(fit.rsquared_between, pair.groupby("unit").mean().corr().iloc[0, 1] ** 2)
    close(fit.rsquared_overall, pair.y.corr(pair["index"]) ** 2)


def test_recovered_effects_are_the_dummy_coefficients(frame):
    fit = pc.FixedEffects("y ~ x1 | unit + year", frame).fit()
    explicit = pc.PooledOLS("y ~ x1 + C(unit) + C(year) - 1", frame).fit().params
    close(fit.effects["unit"], explicit.filter(like="unit"))
    close(fit.effects["year"], [0, *explicit.filter(like="year")])


def test_recovered_slopes_rebuild_the_fitted_values(frame):
    fit = pc.FixedEffects("y ~ x1 | unit[z] + region^year", frame, drop_singletons=False).fit()
    with pytest.warns(pc.PanelcraftWarning, match="5 connected sets"):  # one for each region
        effects = fit.effects
    cells = effects["region^year"].loc[pd.MultiIndex.from_frame(frame[["region", "year"]])].to_numpy()
    own = frame.unit.map(effects["unit"]) + frame.unit.map(effects["unit[z]"]) * frame.z
    close(fit.params["x1"] * frame.x1 + own + cells, fit.fitted, atol=1e-9)


def test_slopes_on_a_variable_that_is_constant_within_levels_are_nan(frame):
    assert pc.FixedEffects("y ~ x1 | unit[fixed]", frame).fit().effects["unit[fixed]"].isna().all()


def test_prediction_reuses_the_encoding_and_refuses_unseen_levels(frame):
    frame["kind"] = np.array(list("abcdef"))[frame.shop]
    fit = pc.FixedEffects("y ~ x1*kind | unit", frame).fit()
    new = frame[frame.kind == "c"].head(4).drop(columns="y")
    close(fit.predict(new), fit.fitted[new.index])
    new = new.assign(
        kind=["c", "unknown", "c", "c"], unit=[*new.unit[:2], 999, new.unit.iloc[3]], x1=[*new.x1[:3], None]
    )
    with pytest.warns(pc.PanelcraftWarning, match="not in the fitted sample") as caught:
        predicted = fit.predict(new)
    assert len(caught) == 2
    assert predicted.isna().tolist() == [False, True, True, True]


def test_prediction_across_disconnected_levels_is_nan(frame):
    frame["shop"] += 10 * (frame.unit >= 15)
    fit = pc.FixedEffects("y ~ x1 | unit + shop", frame).fit()
    with pytest.warns(pc.PanelcraftWarning, match="does not determine 1 prediction"):
        predicted = fit.predict(pd.DataFrame({"x1": 0.0, "unit": [0, 0, 20], "shop": [1, 11, 11]}))
    assert predicted.isna().tolist() == [False, True, False]


@pytest.fixture
def fit_without_fixed(frame):
    with pytest.warns(pc.PanelcraftWarning, match="'fixed': absorbed"):
        return pc.FixedEffects("y ~ x1 + fixed | unit", frame).fit()


def test_prediction_that_needs_a_dropped_regressor_is_nan(frame, fit_without_fixed):
    fit = fit_without_fixed
    close(fit.predict(frame), fit.fitted)
    with pytest.warns(pc.PanelcraftWarning, match="does not determine"):
        assert fit.predict(frame.assign(fixed=frame.fixed + 1)).isna().all()


def test_a_hypothesis_on_a_dropped_regressor_is_refused(fit_without_fixed):
    with pytest.raises(pc.InputError, match="was dropped"):
        fit_without_fixed.wald("fixed = 0")


def test_later_edits_do_not_reach_the_result():
    def fitted(frame):
        return pc.FixedEffects("y ~ x1 | unit[z] + year", frame, weights="w").fit(cluster="region")

    frame = simulate()
    fit, expected = fitted(frame), fitted(simulate())
    frame.iloc[:, :] = 1
    for series in (fit.params, fit.resid, fit.effects["unit"]):
        series.iloc[0] = 99
    fit.dropped.rows["made up"] = 1
    assert fit.with_cov("hc3").summary() == expected.with_cov("hc3").summary()
    assert fit.with_cov(cluster="region").summary() == expected.summary()
    assert fit.resid.equals(expected.resid)
    assert fit.effects["unit"].equals(expected.effects["unit"])
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.nobs = 3


@pytest.mark.parametrize("light", [False, True])
def test_a_pickle_works_in_a_new_process(frame, panel, light):
    fit = pc.FixedEffects("y ~ x1 + C(shop) | unit + year", panel).fit(cluster="unit")
    code = (
        "import pickle, sys; fit, new = pickle.load(sys.stdin.buffer);"
        "pickle.dump((fit.summary(), fit.predict(new)), sys.stdout.buffer)"
    )
    stored = pickle.dumps((fit.without_data() if light else fit, frame))
    summary, predicted = pickle.loads(subprocess.check_output([sys.executable, "-c", code], input=stored))
    assert summary == fit.summary()
    close(predicted, fit.fitted)


def test_without_data_does_not_grow_with_the_rows():
    fits = [pc.FixedEffects("y ~ x1 | unit", simulate(periods=periods)).fit().without_data() for periods in (8, 800)]
    assert len(pickle.dumps(fits[1])) < len(pickle.dumps(fits[0])) + 100
    with pytest.raises(pc.InputError, match="without_data"):
        fits[0].with_cov("hc1")


@pytest.mark.parametrize(
    "options", [{}, {"cov": "hc3"}, {"cluster": ["unit", "year"]}, {"cov": "driscoll_kraay"}, {"cov": "newey_west"}]
)
def test_no_regressors_is_a_valid_fit(frame, panel, options):
    fit = pc.FixedEffects("y ~ 1", panel).fit(**options)
    assert fit.params.empty
    close(fit.predict(frame), frame.groupby("unit").y.transform("mean"))
    assert "R-squared" in fit.summary()


def test_an_exact_fit_has_no_t_statistics(frame):
    with pytest.warns(pc.PanelcraftWarning, match="fits the outcome exactly"):
        fit = pc.FixedEffects("I(2*x1 + fixed) ~ x1 + x2 | unit", frame).fit(cluster="unit")
    close(fit.params, [2, 0])
    assert fit.pvalues.isna().all()
    assert "unavailable" in fit.summary()


def test_a_small_change_in_a_large_dropped_regressor_is_noticed(frame):
    frame["code"] = 20_000_000 + frame.unit
    with pytest.warns(pc.PanelcraftWarning):
        assert (
            pc.FixedEffects("y ~ x1 + code | unit", frame).fit().predict(frame.assign(code=frame.code + 1)).isna().all()
        )
