import datetime

import numpy as np
import pandas as pd
import pytest

import panelcraft as pc
from support import close

STEPS = [0, 1, 2, 4, 5]  # no entity has step 3


@pytest.mark.parametrize(
    ("times", "step"),
    [
        ([1990 + 5 * k for k in STEPS], "5"),
        ([2000 + k / 4 for k in STEPS], "1 quarter"),
        ([str(8 + k) for k in STEPS], "1"),
        (["2000Q3", "2000Q4", "2001Q1", "2001Q3", "2001Q4"], "1 quarter"),
        (["2000m9", "2000m10", "2000m11", "2001m1", "2001m2"], "1 month"),
        (["Sep 2000", "Oct 2000", "Nov 2000", "Jan 2001", "Feb 2001"], "1 month"),
        (["2000-01-31", "2000-02-29", "2000-03-31", "2000-05-31", "2000-06-30"], "1 month"),
        ([datetime.date(2000 + k, 7, 1) for k in STEPS], "12 months"),
        (pd.date_range("2020-01-06", periods=6, freq="7D")[STEPS], "7 days"),
        (pd.bdate_range("2020-01-09", periods=6)[STEPS], "1 weekday"),
        (pd.period_range("2000Q1", periods=6, freq="Q")[STEPS], "1 quarter"),
        (pd.Categorical(list("zyxvu"), list("zyxwvu"), ordered=True), "1 category"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_lags_follow_the_calendar(times, step):
    one = pd.DataFrame({"t": times, "x": np.array(STEPS) ** 2.0, "all": 0})
    panel = pc.Panel(pd.concat([one.assign(i="a"), one.assign(i="b")], ignore_index=True).iloc[::-1], "i", "t")
    assert panel.step == step
    assert panel.gaps.missing.tolist() == [1, 1]
    result = pc.within("lag(x) + diff(x, 1)", panel, effects="all").sort_index().head(5)
    close(result["lag(x)"] + 17 / 3, [np.nan, 0, 1, np.nan, 16])
    close(result["diff(x, 1)"] + 13 / 3, [np.nan, 1, 3, np.nan, 9])


@pytest.mark.parametrize(
    "times", [["spring", "summer", "autumn"], ["01/02/2000", "02/02/2000", "03/02/2000"], [200011, 200012, 200101]]
)
def test_times_of_unknown_order_serve_as_effects_but_not_for_lags(times):
    frame = pd.DataFrame(
        {"i": np.repeat([1, 2, 3], 3), "t": times * 3, "y": np.arange(9.0) ** 2, "x": np.sin(np.arange(9))}
    )
    panel = pc.Panel(frame, "i", "t")
    assert pc.FixedEffects("y ~ x", panel, effects="twoway").fit().df_resid == 3
    with pytest.raises(pc.InputError, match="no known order"):
        pc.PooledOLS("y ~ lag(x)", panel).fit()


def test_repeats_are_reported_and_refused_where_order_matters(grunfeld):
    frame = grunfeld.frame
    panel = pc.Panel(pd.concat([frame, frame.iloc[[21, 21]]]), "firm", "year")
    assert grunfeld.balanced
    assert not panel.balanced
    assert panel.duplicates.rows.to_dict() == {(2, 1936): 3}
    assert "1 duplicated pair" in repr(panel)
    with pytest.warns(pc.PanelcraftWarning, match="2 repeats"):
        assert pc.FixedEffects("inv ~ value", panel).fit().nobs == 202
    for formula, cov in (("inv ~ lead(value)", None), ("inv ~ value", "driscoll_kraay"), ("inv ~ value", "newey_west")):
        with pytest.raises(pc.InputError, match=r"such as \(2, 1936\)"):
            pc.FixedEffects(formula, panel).fit(cov)


def test_a_multiindex_with_unused_levels(grunfeld):
    frame = grunfeld.frame.set_index(["firm", "year"]).loc[[1, 2, 3]]
    fit = pc.FixedEffects("inv ~ value", frame).fit("cluster")
    assert (pc.Panel(frame).n_entities, fit.df_resid, fit.df_inference.iloc[0]) == (3, 56, 2)
    assert fit.resid.index.equals(frame.index)


def test_a_given_step_overrides_the_inferred_one():
    frame = pd.DataFrame({"i": 1, "t": [0, 2, 4]})
    assert pc.Panel(frame, "i", "t").gaps.empty
    assert len(pc.Panel(frame, "i", "t", step=1).gaps) == 2
    with pytest.raises(pc.InputError, match="does not fit"):
        pc.Panel(frame, "i", "t", step=3)


def test_an_ordered_categorical_keeps_its_own_order(grunfeld):
    frame = grunfeld.frame
    countdown = pd.Categorical("t" + (1955 - frame.year).astype(str), [f"t{k}" for k in range(20, 0, -1)], ordered=True)
    fit = pc.FixedEffects("inv ~ lag(value)", pc.Panel(frame.assign(year=countdown), "firm", "year")).fit()
    close(fit.params, pc.FixedEffects("inv ~ lag(value)", grunfeld).fit().params)
    assert pc.Panel(frame.assign(year="t" + (frame.year - 1955).astype(str)), "firm", "year").step is None


def test_a_date_off_the_grid_does_not_silence_the_lags(grunfeld):
    frame = grunfeld.frame
    frame["year"] = pd.to_datetime(frame.year.astype(str) + np.where(frame.firm == 1, "-11-30", "-12-31"))
    with pytest.raises(pc.InputError, match="usually 12 steps of 1 month apart"):
        pc.FixedEffects("inv ~ value", pc.Panel(frame, "firm", "year")).fit("newey_west")
    yearly = pc.Panel(frame, "firm", "year", step="Y")
    fit = pc.FixedEffects("inv ~ value", yearly, effects=["entity", "time"]).fit("newey_west")
    close(fit.cov, pc.FixedEffects("inv ~ value", grunfeld, effects="twoway").fit("newey_west").cov)
    close(fit.predict(pc.Panel(frame[frame.firm == 2], "firm", "year")), fit.fitted[frame.firm == 2])


def test_prediction_lags_by_the_fitted_step(grunfeld):
    fit = pc.FixedEffects("inv ~ lag(value)", grunfeld).fit()
    assert fit.predict(pc.Panel(grunfeld.frame.query("year % 5 == 0"), "firm", "year")).isna().all()
    close(fit.predict(grunfeld).dropna(), fit.fitted)
