"""Steps, and the cautions on steps and repeats, are those of the same rows in memory."""

import numpy as np
import pandas as pd
import pytest

import panelcraft as pc
from calendars import CALENDARS, MISLEADING, panel_frame, record
from partitioned_support import cut, fit_both, from_pieces
from support import close


def in_thirds(frame):
    return from_pieces([frame.iloc[rows] for rows in np.array_split(np.arange(len(frame)), 3)])


@pytest.mark.parametrize("name", ["trading days", "weeks and calendar years", "yyyymm"])
def test_a_step_gives_the_same_fit(name):
    frame, step, words = CALENDARS[name]
    frame = frame.drop(index=[3, 20])
    ours, theirs = (
        pc.FixedEffects("y ~ lag(x)", pc.Panel(data, "unit", "t", step=step)).fit()
        for data in (in_thirds(frame.sort_values("t")), frame)
    )
    close(ours.params, theirs.params)
    assert (ours.nobs, record(ours)["step"]) == (theirs.nobs, words)


@pytest.mark.parametrize("name", ["opening balances", "holidays", "weekends without values", "two frequencies"])
def test_a_doubtful_step_gives_the_same_caution(name):
    frame = MISLEADING[name][0].rename(columns={"t": "year"})
    ours, theirs = fit_both(lambda panel: pc.PooledOLS("y ~ lag(x)", panel), frame, in_thirds(frame))
    assert record(ours)["notes"] == record(theirs)["notes"]
    assert "step=" in record(ours)["notes"][0]


def test_losing_every_row_names_the_step():
    with pytest.raises(pc.InputError, match=r"no rows are left.*step='Y'"):
        pc.FirstDifference("y ~ x", pc.Panel(in_thirds(CALENDARS["fiscal years"][0]), "unit", "t")).fit()


def test_a_partition_without_values_is_passed_over():
    frame = panel_frame(range(8)).rename(columns={"t": "year"})
    frame.loc[frame.unit < 2, ["x", "y"]] = np.nan
    ours, _ = fit_both(lambda panel: pc.PooledOLS("y ~ lag(x, 2)", panel), frame, in_thirds(frame))
    assert ours.nobs == 4 * 6


def test_new_observed_dates_count_in_every_partition():
    frame = CALENDARS["trading days"][0]
    fit = pc.PooledOLS("y ~ lag(x)", pc.Panel(frame[frame.t < "2021-04-01"], "unit", "t", step="observed")).fit()
    new = frame[(frame.unit > 1) | (frame.t != "2021-05-04")]
    parts = from_pieces([new[new.unit <= 1], new[new.unit > 1]])
    predicted = fit.predict(pc.Panel(parts, "unit", "t")).compute()
    close(predicted, fit.predict(pc.Panel(new, "unit", "t")))
    assert predicted.isna().sum() == 6 + 2


@pytest.mark.parametrize(
    ("how", "marks"), [("by_entity", 0), ("by_period", 0), ("sorted", 1000), ("shuffled", 1000), ("shuffled", 0)]
)
def test_repeats_are_counted_across_partitions(how, marks, monkeypatch):
    monkeypatch.setattr("panelcraft.partitioned.repeats._MOST_MARKS", marks)
    frame = panel_frame(range(2000, 2012), units=20).rename(columns={"t": "year"})
    extra = frame.sample(37, replace=True, random_state=0)
    frame = pd.concat([frame, extra, frame.head(5).assign(x=np.nan)], ignore_index=True)
    ours, _ = fit_both(lambda panel: pc.PooledOLS("y ~ x", panel), *cut(frame, how))
    assert "has 37 repeats of a (unit, year) pair" in record(ours)["notes"][0]


@pytest.mark.parametrize("how", ["by_entity", "by_period", "sorted", "shuffled"])
def test_one_treated_cluster_is_seen_across_partitions(how):
    frame = panel_frame(range(2000, 2012), units=30).rename(columns={"t": "year"})
    frame["d"] = 1.0 * ((frame.unit == 7) & (frame.year > 2005))
    model = pc.FixedEffects("y ~ x + d | unit + year", pc.Panel(cut(frame, how)[1], "unit", "year"))
    with pytest.warns(pc.PanelcraftWarning, match=r"estimate of 'd' rests on one cluster of unit \(7\)"):
        model.fit(cluster="unit")


@pytest.mark.parametrize("marks", [0, 1000])
def test_repeats_are_found_when_rows_move_by_another_column(marks, monkeypatch):
    monkeypatch.setattr("panelcraft.partitioned.repeats._MOST_MARKS", marks)
    monkeypatch.setattr("panelcraft.partitioned.survey._MANY_LEVELS", 5)
    frame = panel_frame(range(2000, 2012), units=20).rename(columns={"t": "year"})
    frame = pd.concat([frame, frame.sample(37, random_state=0)], ignore_index=True)
    frame["firm"] = np.where(frame.index % 50 == 0, 100 + frame.index, frame.index % 31)  # some are singletons
    ours, theirs = fit_both(lambda panel: pc.FixedEffects("y ~ x | firm", panel), *cut(frame, "by_entity"))
    assert "repeats of a (unit, year) pair" in record(ours)["notes"][0]
    assert record(ours)["notes"] == record(theirs)["notes"]
