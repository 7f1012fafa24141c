"""Steps that fit the calendar, and the cautions on steps that do not and on repeated pairs."""

import numpy as np
import pandas as pd
import pytest

import panelcraft as pc
from calendars import CALENDARS, MISLEADING, fiscal_weeks, panel_frame, record, serial, stacked
from support import close


def lagged(frame, step=None, formula="y ~ lag(x)"):
    return pc.PooledOLS(formula, pc.Panel(frame, "unit", "t", step=step)).fit()


def by_previous_row(frame):
    """Least squares of y on the x of each unit's previous row."""
    rows = frame.assign(before=frame.groupby("unit").x.shift()).dropna()
    return np.polyfit(rows.before, rows.y, 1)[::-1], len(rows)


@pytest.mark.parametrize("name", CALENDARS)
def test_the_right_step_lags_by_one_row(name):
    frame, step, words = CALENDARS[name]
    fit = lagged(frame.sample(frac=1, random_state=0), step)
    params, rows = by_previous_row(frame)
    close(fit.params, params)
    assert fit.nobs == rows
    assert record(fit)["step"] == words
    assert not record(fit)["notes"]


@pytest.mark.parametrize("name", CALENDARS)
def test_a_saved_fit_predicts_by_its_step(name, tmp_path):
    frame, step, _ = CALENDARS[name]
    fit = lagged(frame, step)
    fit.save(tmp_path / "fit")
    new = frame[frame.unit == 1]
    close(pc.load(tmp_path / "fit").predict(pc.Panel(new, "unit", "t"))[1:], fit.fitted[new.index[1:]])


@pytest.mark.parametrize("name", MISLEADING)
def test_a_step_that_loses_some_rows_is_a_caution(name):
    frame, words = MISLEADING[name]
    with pytest.warns(pc.PanelcraftWarning, match=words) as caught:
        fit = lagged(frame)
    assert record(fit)["notes"] == [str(warning.message) for warning in caught]
    assert "step=" in record(fit)["notes"][0]


@pytest.mark.parametrize(
    ("name", "step"),
    [("fiscal years", "Y"), ("weeks and calendar years", "Y"), ("serial months", "M"), ("holiday weeks", "W")],
)
@pytest.mark.parametrize("estimator", [pc.FirstDifference, pc.PooledOLS])
def test_a_step_that_loses_every_row_is_refused_with_the_right_one(name, step, estimator):
    formula = "y ~ lead(x)" if estimator is pc.PooledOLS else "y ~ x"
    with pytest.raises(pc.InputError, match=f"no rows are left.*step='{step}'"):
        estimator(formula, pc.Panel(CALENDARS[name][0], "unit", "t")).fit()


def test_the_caution_counts_the_rows_that_are_lost():
    frame = CALENDARS["Sunday to Thursday"][0]
    with pytest.warns(pc.PanelcraftWarning, match=r"same 11 places.*before 66 of the 354 rows"):
        assert pc.FirstDifference("y ~ x", pc.Panel(frame, "unit", "t")).fit().nobs == 354 - 66


def test_packed_dates_name_their_steps():
    frame = CALENDARS["yyyymm"][0]
    with pytest.raises(pc.InputError, match=r"packed as YYYYMM.*step='M'"):
        lagged(frame)
    with pytest.warns(pc.PanelcraftWarning, match="step='observed'"):
        lagged(frame, 1)


@pytest.mark.parametrize(
    ("times", "step"),
    [([200101, 200102], "W"), ([20011, 20012], "M"), ([20010230, 20010301], "D"), ([15000, 15031], "M"), ([1, 2], "Y")],
)
def test_numbers_that_are_not_such_dates_refuse_a_step_for_dates(times, step):
    with pytest.raises(pc.InputError, match=r"is for dates.*step='observed'"):
        pc.Panel(panel_frame(times), "unit", "t", step=step)


def test_a_lag_that_fits_the_data_needs_no_caution():
    frame = CALENDARS["fiscal years"][0]
    close(lagged(frame, formula="y ~ lag(x, 12)").params, by_previous_row(frame)[0])


def test_a_fit_without_lags_needs_no_caution():
    assert not record(lagged(MISLEADING["opening balances"][0], formula="y ~ x"))["notes"]


@pytest.mark.parametrize("kept", [0.9, 0.7, 0.5])
def test_scattered_gaps_need_no_caution(kept):
    frame = panel_frame(range(20), units=30)
    for seed in range(10):
        assert not record(lagged(frame.sample(frac=kept, random_state=seed)))["notes"]


def test_weekdays_that_were_asked_for_pass_over_holidays():
    frame = panel_frame(pd.bdate_range("2021-01-04", periods=120).delete([10, 30, 64, 105]))
    assert lagged(frame, "B").nobs == 6 * (116 - 5)


def test_first_days_of_the_year_stay_in_their_year():
    starts, ends = (pd.date_range("2001", periods=8, freq=day) for day in ("YS", "YE"))
    panel = pc.Panel(stacked(starts, ends), "unit", "t", step="Y")
    assert (panel.step, panel.balanced) == ("1 year", True)


def test_interviews_around_the_new_year_stay_in_their_year():
    frame = panel_frame(range(2001, 2005), units=3000)
    days = np.random.default_rng(0).integers(365, size=len(frame))
    frame["t"] = pd.to_datetime(frame.t.astype(str)) + pd.to_timedelta(days, unit="D")
    panel = pc.Panel(frame, "unit", "t", step="Y")
    assert (panel.step, panel.balanced) == ("1 year", True)


def test_fiscal_years_of_weeks_share_their_effects_with_calendar_years():
    ends = pd.date_range("2008", periods=12, freq="YE")
    assert pc.Panel(stacked(serial(fiscal_weeks(5)), serial(ends)), "unit", "t", step="Y").balanced


def test_observed_periods_leave_a_gap_where_others_have_a_row():
    frame = CALENDARS["trading days"][0].drop(index=7)
    panel = pc.Panel(frame, "unit", "t", step="observed")
    assert panel.gaps.missing.tolist() == [1]


def test_observed_periods_run_on_into_new_dates():
    frame = CALENDARS["trading days"][0]
    fit = lagged(frame[frame.t < "2021-04-01"], "observed")
    expected = fit.params.iloc[0] + fit.params.iloc[1] * frame.groupby("unit").x.shift()
    close(fit.predict(pc.Panel(frame, "unit", "t")), expected)


@pytest.mark.parametrize(
    "statistic",
    [
        lambda panel: pc.unit_root.ips("y", panel, lags=1).stat,
        lambda panel: pc.FixedEffects("y ~ x", panel).fit("driscoll_kraay").std_errors,
        lambda panel: pc.FixedEffects("y ~ x", panel).fit("newey_west").std_errors,
    ],
)
def test_observed_periods_equal_numbered_ones(statistic):
    frame = CALENDARS["trading days"][0]
    numbered = frame.assign(t=frame.groupby("unit").cumcount())
    close(statistic(pc.Panel(frame, "unit", "t", step="observed")), statistic(pc.Panel(numbered, "unit", "t")))


@pytest.mark.filterwarnings("ignore:The panel's ids")
@pytest.mark.parametrize("periods", [3, 100_000], ids=["dense", "sparse"])
@pytest.mark.parametrize("is_sorted", [True, False])
def test_repeats_are_counted_in_the_sample(periods, is_sorted):
    rng, rows = np.random.default_rng(0), 150_000
    frame = pd.DataFrame({"unit": rng.integers(1000, size=rows), "t": rng.integers(periods, size=rows)})
    frame = frame.assign(x=rng.normal(size=rows), y=rng.normal(size=rows)).mask(rng.random((rows, 4)) < 0.01)
    frame = frame.sort_values(["unit", "t"]) if is_sorted else frame
    count = frame.dropna().duplicated(["unit", "t"]).sum()
    assert f"has {count:,} repeats of a (unit, t) pair" in record(lagged(frame, formula="y ~ x"))["notes"][0]


@pytest.mark.filterwarnings("ignore:The panel's ids")
@pytest.mark.parametrize("row", [1, 65_535, 65_536, 69_999])
def test_one_repeat_is_found_anywhere_in_sorted_rows(row):
    frame = panel_frame(range(70_000), units=1)
    frame.loc[row, "t"] -= 1
    assert "has 1 repeat of" in record(lagged(frame, formula="y ~ x"))["notes"][0]


def test_a_repeat_that_left_the_sample_needs_no_caution():
    frame = panel_frame(range(5))
    assert not record(lagged(pd.concat([frame, frame.head(3).assign(y=np.nan)]), formula="y ~ x"))["notes"]
