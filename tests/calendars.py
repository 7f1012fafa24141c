"""Panels on awkward calendars."""

import json

import numpy as np
import pandas as pd


def record(result):
    return json.loads(result.summary().to_json())


def stacked(*calendars):
    """One unit on each."""
    frame = pd.concat([pd.DataFrame({"unit": j, "t": times}) for j, times in enumerate(calendars)], ignore_index=True)
    x, noise = np.random.default_rng(0).normal(size=(2, len(frame)))
    return frame.assign(x=x, y=0.4 * np.roll(x, 1) + noise)


def panel_frame(times, units=6):
    return stacked(*[times] * units)


def fiscal_weeks(weekday):
    """Twelve years that end on the weekday nearest to 31 December."""
    year = pd.offsets.FY5253(weekday=weekday, startingMonth=12, variation="nearest")
    return pd.date_range("2008-06-01", periods=12, freq=year)


def serial(dates):
    return (dates - pd.Timestamp("1899-12-30")).days


def packed(dates, form):
    return dates.strftime(form).astype(int)


MONTHS = pd.date_range("2001", periods=60, freq="ME")
WEEKDAYS = pd.bdate_range("2020-12-07", periods=60)
TRADING = pd.bdate_range("2021-03-01", periods=64).delete([9, 24, 25, 33, 51])
GULF = pd.bdate_range("2021-01-03", periods=60, freq="C", weekmask="Sun Mon Tue Wed Thu")
FRIDAYS = pd.date_range("2021-01-08", periods=30, freq="7D")
THURSDAYS = FRIDAYS - pd.Timedelta(1, "D")
YEAR_ENDS = pd.date_range("2008", periods=12, freq="YE")
QUARTERS_OF_WEEKS = pd.date_range("2008-06-01", periods=40, freq=pd.offsets.FY5253Quarter(weekday=5, startingMonth=12))
OBSERVED = "1 observed period"

CALENDARS = {  # the rows, the step that makes each unit's series unbroken, and that step in words
    "trading days": (panel_frame(TRADING), "observed", OBSERVED),
    "Sunday to Thursday": (panel_frame(GULF), "observed", OBSERVED),
    "trading days as text": (panel_frame(TRADING.strftime("%d/%m/%Y")), "observed", OBSERVED),
    "yyyyww": (panel_frame(packed(WEEKDAYS[::5], "%G%V")), "observed", OBSERVED),
    "holiday weeks": (panel_frame(FRIDAYS.where(np.arange(30) != 12, THURSDAYS)), "W", "1 week"),
    "fiscal years": (stacked(*(MONTHS[month::12] for month in (11, 5, 8, 0))), "Y", "1 year"),
    "years of weeks": (panel_frame(fiscal_weeks(5)), None, "12 fiscal months"),
    "quarters of weeks": (panel_frame(QUARTERS_OF_WEEKS), None, "3 fiscal months"),
    "quarters of weeks, stated": (panel_frame(QUARTERS_OF_WEEKS), "Q", "1 fiscal quarter"),
    "weeks and calendar years": (stacked(fiscal_weeks(5), fiscal_weeks(6), YEAR_ENDS), "Y", "1 fiscal year"),
    "yyyymm": (panel_frame(packed(MONTHS, "%Y%m")), "M", "1 month"),
    "yyyymm by quarter": (panel_frame(packed(MONTHS[2::3], "%Y%m")), "Q", "1 quarter"),
    "yyyyq": (panel_frame(MONTHS.year[::3] * 10 + MONTHS.quarter[::3]), "Q", "1 quarter"),
    "yyyymmdd": (panel_frame(packed(WEEKDAYS, "%Y%m%d")), "B", "1 weekday"),
    "yyyyddd": (panel_frame(packed(WEEKDAYS, "%Y%j")), "B", "1 weekday"),
    "serial months": (panel_frame(serial(MONTHS)), "M", "1 month"),
    "serial closing times": (panel_frame(serial(WEEKDAYS) + 0.7), "B", "1 weekday"),
}

_OPENING = [f"{year}-{day}" for year in range(2011, 2017) for day in ("01-01", "03-31", "06-30", "09-30", "12-31")]
_EVERY_DAY = panel_frame(pd.date_range("2021-01-04", periods=60))
MISLEADING = {  # the rows, and what the caution says under the inferred step
    "opening balances": (panel_frame(_OPENING), "step is 1 day.*usually 91 steps apart.*step='Q'"),
    "holidays": (panel_frame(TRADING), "step is 1 weekday.*same 4 places.*step='observed'"),
    "another weekend": (panel_frame(GULF), "step is 1 day.*step='observed'"),
    "another weekend, with gaps": (panel_frame(GULF, 30).sample(frac=0.6, random_state=0), "same 1. places"),
    "two weekends": (stacked(*[GULF, pd.bdate_range("2021-01-04", periods=60)] * 6), "different calendars"),
    "some trade every day": (stacked(*[WEEKDAYS, pd.date_range("2020-12-07", periods=84)] * 6), "same 11 places"),
    "weekends without values": (
        _EVERY_DAY.assign(**_EVERY_DAY[["x", "y"]][_EVERY_DAY.t.dt.day_of_week < 5]),
        "rows but no values",
    ),
    "packed solar months": (panel_frame(packed(MONTHS, "%Y%m") - 62_100), "same 4 places.*step='observed'"),
    "serial weekdays": (panel_frame(serial(WEEKDAYS)), "same 11 places"),
    "two frequencies": (stacked(*[range(40)] * 6, *[range(0, 40, 4)] * 2), "2 entities come at a lower frequency"),
}
