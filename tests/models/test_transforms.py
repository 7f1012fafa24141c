import numpy as np
import pandas as pd
import pytest

import panelcraft as pc
from support import close, panel_of, same_fit, simulate

FORMULA = "y ~ x1 + x2"


def test_between_is_least_squares_on_weighted_means(frame, panel):
    totals = frame.groupby("unit").w.agg(["sum", "mean"])
    means = frame[["y", "x1", "x2", "region"]].mul(frame.w, axis=0).groupby(frame.unit).sum().div(totals["sum"], axis=0)
    means = means.assign(w=totals["mean"], region=means.region.round())
    fit = pc.Between(FORMULA, panel, weights="w").fit()
    for options in ({}, {"cov": "hc3"}, {"cluster": "region"}):
        same_fit(fit.with_cov(**options), pc.PooledOLS(FORMULA, means, weights="w").fit(**options))
    assert fit.resid.index.equals(means.index)
    with pytest.raises(pc.InputError, match="'shop' varies within"):
        fit.with_cov(cluster="shop")


def test_between_names_a_regressor_whose_means_cancel(frame):
    frame["centred"] = frame.z - frame.groupby("unit").z.transform("mean")
    with pytest.warns(pc.PanelcraftWarning, match="'centred': its mean is zero"):
        pc.Between("y ~ x1 + centred", panel_of(frame)).fit()


@pytest.mark.parametrize("lag", [1, 3])
def test_differences_go_by_the_calendar(frame, lag):
    frame = frame[frame.year != 2004]
    indexed = frame.set_index(["unit", "year"])[["y", "x1", "x2"]]
    changes = (indexed - indexed.rename(lambda year: year + lag, level="year")).dropna().reset_index()
    fit = pc.LongDifference("y ~ 1 + x1 + x2", panel_of(frame), lag=lag).fit(cluster="unit")
    same_fit(fit, pc.PooledOLS(FORMULA, changes).fit(cluster="unit"))
    assert fit.dropped.rows == {"no earlier period": len(frame) - len(changes)}
    close(fit.predict(panel_of(frame)).dropna(), fit.fitted)


def test_first_differences_equal_fixed_effects_in_two_periods():
    panel = panel_of(simulate(periods=2, keep=1))
    formula = FORMULA + " + C(year)"
    close(pc.FirstDifference(formula, panel).fit().tidy(), pc.FixedEffects(formula, panel).fit().tidy())


def test_a_regressor_without_changes_is_named(frame):
    frame["noisy"] = frame.fixed * frame.w / frame.w + 0.1 * frame.z - frame.z / 10  # constant but for rounding
    with pytest.warns(pc.PanelcraftWarning, match="'fixed', 'noisy': no change over 1 period"):
        fit = pc.FirstDifference("y ~ x1 + fixed + noisy", panel_of(frame)).fit()
    assert fit.params.index.tolist() == ["x1"]


def test_a_missing_value_removes_both_of_its_differences(grunfeld):
    frame = grunfeld.frame
    frame.loc[5, "value"] = np.nan
    assert pc.FirstDifference("inv ~ value", pc.Panel(frame, "firm", "year")).fit().nobs == 188


def test_refusals(frame, panel):
    with pytest.raises(pc.InputError, match="pass Panel"):
        pc.Between(FORMULA, frame)
    with pytest.raises(pc.InputError, match="no rows are left"):
        pc.LongDifference(FORMULA, panel, lag=8).fit()
    with pytest.raises(pc.InputError, match="one row per"):
        pc.FirstDifference(FORMULA, panel_of(pd.concat([frame, frame.head(1)]))).fit()
