"""Rows that are missing, absent or repeated, and periods that are skipped."""

import numpy as np
import pandas as pd
import pytest

import panelcraft as pc
from properties.catalogue import cases
from properties.readings import UNIT_FREE, assert_same, printed, readings


def assert_same_tests(actual, expected):
    assert_same(readings(actual, UNIT_FREE), readings(expected, UNIT_FREE), 1e-9)


@cases(lacking="table")
def test_missing_values_equal_absent_rows(case):
    frame, year = case.frame(), 2000 if "series" in case.traits else 2003
    holes = frame.index[frame.year == year][[0, 1, -1]]
    holed = frame.astype({"unit": "Int64", "year": float})
    holed.loc[holes[-1], "unit"], holed.loc[holes[1], "year"] = pd.NA, np.nan
    # A lag may read the other columns of a row that lacks one.
    holed.loc[holes[0], ["y", "x1", "x2"] if "lags" in case.traits else "y"] = np.nan
    if "balanced" in case.traits and frame.unit.nunique() > 3:
        for data in (holed, frame.drop(holes)):
            with pytest.raises(pc.InputError, match="balanced"):
                case(data)
        return
    result = case(holed)
    assert_same_tests(result, case(frame.drop(holes)))
    if "fit" in case.traits and "lags" not in case.traits:
        assert result.dropped.rows["missing"] == holes.nunique()


@cases(having="series")
def test_a_missing_value_inside_a_series_is_refused(case):
    frame = case.frame()
    with pytest.raises(pc.InputError, match=r"missing value inside 1 unit \(unit 0\)"):
        case(frame.assign(y=frame.y.mask(frame.index == 9)))


@cases(having="arrays")
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_arrays_refuse_missing_values(case, value):
    frame = case.frame()
    frame.loc[7, "x1"] = value
    with pytest.raises(pc.InputError, match="row 7"):
        case(frame)


@cases(having="ordered")
def test_a_period_that_no_entity_has_is_a_gap(case):
    frame = case.frame()
    later = frame.year > 2004
    broken = frame.assign(year=frame.year + 50 * later)
    if "series" in case.traits:
        with pytest.raises(pc.InputError, match="gap"):
            case(broken)
        return
    result = case(broken)
    if "halves" not in case.traits:
        # Nothing reaches across the gap, so it does not matter how wide it is.
        assert_same_tests(result, case(frame.assign(year=frame.year + 90 * later)))
        with pytest.raises(AssertionError):
            assert_same_tests(result, case(frame))
    else:
        assert_same_tests(result, case(frame))


@cases(having="unique")
def test_a_repeated_key_is_refused_and_shown(case):
    frame = case.frame()
    with pytest.raises(pc.InputError, match=r"\(0, 2003\)"):
        case(pd.concat([frame, frame[3:4].assign(y=0.5)], ignore_index=True))


@cases(having="ordered")
def test_times_without_an_order_are_refused(case):
    frame = case.frame()
    with pytest.raises(pc.InputError, match="no known order"):
        case(frame.assign(year=[chr(0x4E00 + 7 * (year - 2000)) + "x" for year in frame.year]))


@cases(having="series", lacking="balanced table")
def test_each_unit_keeps_its_own_span(case):
    frame = case.frame()
    result = case(frame[(frame.year >= 2000 + 2 * frame.unit) & (frame.year < 2040 - frame.unit)])
    if case.public == "unit_root.battery":
        result = result.results["y", "levels", "fisher"]
    if "fit" in case.traits:
        spent = 5 * 3 if case.public == "DOLS" else 0  # on each unit's first change, one lag and one lead
        assert result.nobs == 40 + 37 + 34 + 31 + 28 - spent
    else:
        assert printed(result)["periods"] == {"min": 28, "max": 40}
