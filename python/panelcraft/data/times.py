"""Time labels as positions on a calendar, so that lags go by date and not by row."""

import datetime
import decimal
import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.arrays import Integers
from panelcraft.data.fiscal_weeks import KINDS, MONTHS_IN, WEEK, count_weeks, day_kinds, periods_of
from panelcraft.data.numbered_dates import are_serial_days, jumping_layout, numbered_dates
from panelcraft.data.spelling import folded
from panelcraft.data.time_labels import UnorderedTimes as UnorderedTimes
from panelcraft.data.time_labels import counted_on, dates_of, period_ticks, reading_advice
from panelcraft.errors import InputError, check_choice, check_count, counted, listing

OBSERVED = "observed period"  # the unit of step="observed"
_STEPS = ("D", "B", "W", "M", "Q", "Y", "observed")
# In a fiscal period, which only the data can call for, the first week of a month counts with the month before.
_UNIT_STEPS = {
    "day": "D", "weekday": "B", "week": "W", "month": "M", "quarter": "Q", "year": "Y",
    "fiscal month": "fiscal M", "fiscal quarter": "fiscal Q", "fiscal year": "fiscal Y",
}  # fmt: skip
_PACKED_STEPS = {"YYYYQ": "Q", "YYYYMM": "MQY", "YYYYDDD": "DB", "YYYYMMDD": "DBWMQY"}
_UNIT_NAMES = {"D": "day", "W": "week", "M": "month", "Q": "quarter", "Y": "year", "A": "year"}


@dataclass(frozen=True)
class Calendar:
    """`positions[level]` counts steps from the earliest time."""

    positions: Integers
    unit: str
    size: int  # units in a step
    origin: int  # the earliest time, in units

    @property
    def step(self) -> str:
        if not self.unit:
            return str(self.size)
        return counted(self.size, self.unit, "categories" if self.unit == "category" else None)

    def place(self, labels: "pd.Index[Any]") -> Integers | None:
        """Other labels on this calendar; None if they are of another kind or fall between its steps."""
        try:
            labels = _typed(labels)
            step = _UNIT_STEPS.get(self.unit)
            dates = _as_dates(labels, step[-1]) if step else None
            ticks, unit = _ticks(labels, 1) if dates is None else _date_ticks(dates, step)
        except (UnorderedTimes, InputError):
            return None
        positions, remainders = np.divmod(ticks - self.origin, self.size)
        return positions if unit == self.unit and not remainders.any() else None


def calendar_of(
    labels: "pd.Index[Any]", step: int | str | None, ranks: Integers | None = None, is_fiscal: bool = False
) -> Calendar:
    """The step defaults to the largest that reaches every label. `ranks` orders labels that are not times."""
    if isinstance(step, str):
        check_choice("step", step, _STEPS)
    elif step is not None:
        check_count("step", step, 1)
    if len(labels) == 0:
        raise UnorderedTimes("it has no values")
    if step == "observed":
        order = _order(_typed(labels)) if ranks is None else ranks
        return Calendar(np.unique(order, return_inverse=True)[1].astype(np.int64), OBSERVED, 1, 0)
    try:
        ticks, unit = _ticks(labels, f"fiscal {step}" if is_fiscal else step)
        if ranks is not None and (np.diff(ticks[np.argsort(ranks)]) < 0).any():
            raise UnorderedTimes  # the categories' own order comes first
    except UnorderedTimes:
        if ranks is None:
            raise
        ticks = ranks
        unit = "category"
        step = step or 1
    if int(ticks.max()) - int(ticks.min()) >= 2**62:
        raise UnorderedTimes("its values are too far apart to count steps between them")
    origin = int(ticks.min())
    ticks = ticks - origin
    size = 1 if isinstance(step, str) else step or int(np.gcd.reduce(ticks)) or 1
    if (ticks % size).any():
        raise InputError(f"step={step} does not fit the times {listing(labels[ticks % size != 0], 3)}; leave it out")
    return Calendar(ticks // size, unit, size, origin)


def observed_together(known: "pd.Index[Any]", new: "pd.Index[Any]") -> tuple[Integers, Integers] | None:
    """The positions of both among the times that either has; None if they do not have one order."""
    try:
        positions = calendar_of(_typed(known).append(_typed(new)), "observed").positions
    except UnorderedTimes:
        return None
    of_known, of_new = np.split(positions, [len(known)])
    return (of_known, of_new) if (np.diff(of_known) > 0).all() else None


def fiscal_kinds(labels: "pd.Index[Any]", step: int | str | None) -> Integers | None:
    """The `day_kinds` of labels that could end periods of whole weeks, under a step of months, quarters or years."""
    if not isinstance(step, str) or step not in MONTHS_IN or len(labels) == 0:
        return None
    try:
        dates = _as_dates(_typed(labels), "D")
    except UnorderedTimes:
        return None
    return None if dates is None else day_kinds(_days(dates), step)


def days_per_step(labels: "pd.Index[Any]", calendar: Calendar) -> float | None:
    """On average; None unless the labels could take a step for dates."""
    try:
        dates = _as_dates(_typed(labels), "Y")
    except UnorderedTimes:
        return None
    if dates is None or not np.ptp(calendar.positions):
        return None
    seconds = dates.tz_localize(None).to_numpy().astype("datetime64[s]").astype(np.int64)
    return float(np.ptp(seconds) / 86_400 / np.ptp(calendar.positions))


def _order(labels: "pd.Index[Any]") -> Any:
    """Numbers that sort as the times do."""
    return labels.to_numpy() if labels.dtype.kind in "iuf" else _ticks(labels, 1)[0]


def _as_dates(labels: "pd.Index[Any]", step: str) -> pd.DatetimeIndex | None:
    if isinstance(labels, pd.DatetimeIndex):
        return labels
    if labels.dtype.kind not in "iuf" or np.abs(values := labels.to_numpy(dtype=float)).max() > 1e9:
        return None
    whole = np.floor(values).astype(np.int64)  # in a spreadsheet, the fraction is the time of day
    return numbered_dates(whole, step) if (whole == values).all() or are_serial_days(whole) else None


def _days(dates: pd.DatetimeIndex) -> Any:
    return dates.tz_localize(None).to_numpy().astype("datetime64[D]")


def _ticks(labels: "pd.Index[Any]", step: int | str | None) -> tuple[Integers, str]:
    """Each label as a whole number of some unit, and that unit's name."""
    labels = _typed(labels)
    if isinstance(labels, pd.DatetimeIndex):
        return _date_ticks(labels, step)
    if isinstance(step, str):
        step_name = step.removeprefix("fiscal ")
        if (dates := _as_dates(labels, step_name)) is None:
            raise InputError(
                f"step={step_name!r} is for dates, which the times {listing(labels, 3)} do not give; use a whole "
                "number or step='observed', or convert them to dates"
            )
        return _date_ticks(dates, step)
    if isinstance(labels, pd.PeriodIndex):
        unit = _UNIT_NAMES.get(labels.freqstr.split("-")[0], "period")
        return np.array([period.ordinal for period in labels], dtype=np.int64), unit
    if labels.dtype.kind in "iuf":
        return _number_ticks(labels, step)
    ticks, unit = period_ticks(labels.tolist(), step is not None)
    return (ticks, unit) if unit else _number_ticks(pd.Index(ticks), step)


def _typed(labels: "pd.Index[Any]") -> "pd.Index[Any]":
    """Objects and text as dates or numbers where they plainly are; other text as it is."""
    if isinstance(labels, pd.PeriodIndex | pd.DatetimeIndex) or labels.dtype.kind in "iuf":
        return labels
    values = labels.tolist()
    if all(isinstance(value, numbers.Real | decimal.Decimal) for value in values):
        if not all(abs(value) < 2**62 for value in values):
            raise UnorderedTimes("its values are too large to count steps between them")
        is_whole = all(value == int(value) for value in values)
        typed: pd.Index[Any] = pd.Index(np.array(values, dtype=np.int64 if is_whole else float))
        return typed
    is_text = all(isinstance(value, str) for value in values)
    try:
        if all(isinstance(value, datetime.date) for value in values):
            return pd.DatetimeIndex(values)
    except ValueError:
        raise UnorderedTimes("not all of its dates are valid and in one time zone") from None
    if not is_text:
        raise UnorderedTimes(f"its values ({listing(values, 3)}) are not all numbers, dates or text")
    if all(re.fullmatch(r"-?[0-9]{1,18}(\.0*)?", folded(value)) for value in values):
        return pd.Index(counted_on([folded(value).split(".")[0] for value in values]))
    dates = dates_of(values)
    return labels if dates is None else dates


def _number_ticks(labels: "pd.Index[Any]", step: int | None) -> tuple[Integers, str]:
    if labels.dtype.kind == "f":
        values = labels.to_numpy(dtype=float)
        for parts in (1, 4, 12):
            scaled = values * parts  # 2001.083 is a month written with three decimals
            if np.abs(scaled).max() < 2**53 and np.abs(scaled - scaled.round()).max() <= (0.005 if parts == 12 else 0):
                ticks = scaled.round().astype(np.int64)
                if len(np.unique(ticks)) == len(np.unique(values)):
                    break
        else:
            raise UnorderedTimes(
                f"its fractional values ({listing(labels, 3)}) are not quarters or months of a year"
                + reading_advice(labels.tolist())
                + "; step='observed' counts the values that occur"
            )
        if parts > 1:
            return ticks, "quarter" if parts == 4 else "month"
    else:
        ticks = labels.to_numpy(dtype=np.int64)
    if step is None and (layout := jumping_layout(ticks)):
        ways = "".join(f"step={code!r}, " for code in _PACKED_STEPS.get(layout, ""))
        raise UnorderedTimes(
            f"its values ({listing(labels, 3)}) look like dates packed as {layout}, which jump at each new year"
            f"{reading_advice(ticks.tolist())}; say what a period is with {ways}step='observed' for the times that "
            "occur, or step=1 if they are plain numbers"
        )
    return ticks, ""


def _date_ticks(dates: pd.DatetimeIndex, step: int | str | None) -> tuple[Integers, str]:
    local = dates.tz_localize(None)
    days = _days(dates)
    if not isinstance(step, str):
        if len((local - local.normalize()).unique()) > 1 and len(np.unique(days)) < len(days):
            instants = dates.tz_convert(None) if dates.tz else dates
            for code, unit in (("h", "hour"), ("m", "minute"), ("s", "second"), ("ns", "nanosecond")):
                rounded = instants.to_numpy().astype(f"datetime64[{code}]")
                if (rounded == instants.to_numpy()).all():
                    return rounded.astype(np.int64), unit
        step = _date_unit(np.sort(days))
    if step == "B":
        if not np.is_busday(days).all():
            raise InputError(
                "step='B' counts Monday to Friday, but some dates fall on a weekend; use step='D', or step='observed' "
                "for another working week"
            )
        return np.busday_count(np.datetime64("1970-01-05"), days).astype(np.int64), "weekday"
    if step in ("D", "W"):  # day 0 is a Thursday
        return (days.astype(np.int64) + 3) // (7 if step == "W" else 1), _UNIT_NAMES[step]
    if step.startswith("fiscal"):
        return periods_of(days - WEEK, step[-1]), f"fiscal {_UNIT_NAMES[step[-1]]}"
    return periods_of(days, step), _UNIT_NAMES[step]


def _date_unit(days: Any) -> str:
    """Months for dates that follow the month, weekdays for daily dates that skip weekends, otherwise days."""
    months = days.astype("datetime64[M]")
    gaps = np.diff(days).astype(np.int64)
    same_day = len(np.unique(days - months)) == 1
    if same_day or ((days + np.timedelta64(1, "D")).astype("datetime64[M]") != months).all():
        return "M"
    spacing = int(np.gcd.reduce(gaps))
    if spacing != gaps.min() and gaps.min() >= 25:
        kinds = day_kinds(days, "M")
        if kinds is not None and count_weeks(np.isin(np.arange(KINDS), kinds)):
            return "fiscal M"
        if len(np.unique(months)) == len(days):
            return "M"  # such as each month's last trading day
    weekends_skipped = np.is_busday(days).all() and np.busday_count(days[0], days[-1]) < gaps.sum()
    return "B" if spacing == 1 and weekends_skipped else "D"
