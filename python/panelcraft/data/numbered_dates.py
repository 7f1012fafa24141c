"""Dates that are stored as whole numbers: packed, such as 200103, or as a spreadsheet's count of days."""

import numpy as np
import pandas as pd

from panelcraft.arrays import Integers

_LAYOUTS = {  # what the year is multiplied by, and the most that is added
    "YYYYQ": (10, 4),
    "YYYYMM": (100, 12),
    "YYYYWW": (100, 53),
    "YYYYDDD": (1000, 366),
    "YYYYMMDD": (10_000, 1231),
}
# Stata, SAS and R count days from 1960 or 1970, and so stay below the spreadsheet's 1970 until the year 2030.
_SERIAL_1970 = 25_569
_SERIAL_2100 = 73_051


def jumping_layout(numbers: Integers) -> str | None:
    """The layout of packed dates that are not evenly spaced as numbers."""
    for layout in _layouts(numbers):
        year, rest = np.divmod(numbers, _LAYOUTS[layout][0])
        if np.ptp(rest) and (np.ptp(year) or layout == "YYYYMMDD"):
            return layout
    return None


def are_serial_days(numbers: Integers) -> bool:
    return bool(numbers.min() > 0 and _SERIAL_1970 <= numbers.max() < _SERIAL_2100)


def numbered_dates(numbers: Integers, step: str) -> pd.DatetimeIndex | None:
    """None unless the numbers are plainly dates, which name a period as short as `step`."""
    layout = next(iter(_layouts(numbers)), None)
    if layout is None:
        return pd.DatetimeIndex((numbers - _SERIAL_1970).astype("datetime64[D]")) if are_serial_days(numbers) else None
    year, rest = np.divmod(numbers, _LAYOUTS[layout][0])
    if layout == "YYYYQ" and step in ("Q", "Y"):
        return _dates(year, 3 * rest - 2, 1)
    if layout == "YYYYMM" and step in ("M", "Q", "Y"):
        return _dates(year, rest, 1)
    if layout == "YYYYDDD":
        dates = _dates(year, 1, rest)
        return dates if (dates.year == year).all() else None
    if layout == "YYYYMMDD":
        dates = _dates(year, rest // 100, rest % 100)
        return dates if (dates.month == rest // 100).all() else None
    return None


def _layouts(numbers: Integers) -> list[str]:
    fitting = []
    for layout, (base, last) in _LAYOUTS.items():
        year, rest = np.divmod(numbers, base)
        if ((year >= 1800) & (year <= 2200) & (rest >= 1) & (rest <= last)).all():
            fitting.append(layout)
    return fitting


def _dates(year: Integers, month: Integers | int, day: Integers | int) -> pd.DatetimeIndex:
    """A day beyond the end of its month runs on into the next."""
    firsts = ((year - 1970) * 12 + month - 1).astype("datetime64[M]").astype("datetime64[D]")
    return pd.DatetimeIndex((firsts.astype(np.int64) + day - 1).astype("datetime64[D]"))
