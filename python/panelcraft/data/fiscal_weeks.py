"""Fiscal years of 52 or 53 weeks, whose periods end on one weekday, just before or just after the end of a month."""

from typing import Any

import numpy as np

from panelcraft.arrays import Integers, Mask
from panelcraft.data.groups import Groups

MONTHS_IN = {"M": 1, "Q": 3, "Y": 12}
KINDS = 21  # of day: three zones of a period, by seven weekdays
WEEK = np.timedelta64(7, "D")
_EARLY, _INNER, _LATE = range(3)  # in a period's first week, between, and in its last week


def periods_of(days: Any, step: str) -> Integers:
    periods: Integers = days.astype("datetime64[M]").astype(np.int64) // MONTHS_IN[step]
    return periods


def day_kinds(days: Any, step: str) -> Integers | None:
    """Each day's zone of its period and its weekday, as one number; None unless days lie on both sides of an end."""
    own = periods_of(days, step)
    zones = np.full(len(days), _INNER)
    zones[periods_of(days - WEEK, step) < own] = _EARLY
    zones[periods_of(days + WEEK, step) > own] = _LATE
    if not ((zones == _EARLY).any() and (zones == _LATE).any()):
        return None
    kinds: Integers = 7 * zones + days.astype(np.int64) % 7
    return kinds


def kinds_seen(entity: Groups, time: Groups, kinds: Integers) -> Mask:
    """Entities x kinds of day."""
    seen = np.zeros((len(entity) + 1, KINDS + 1), dtype=bool)  # the last row and column take the missing
    seen[entity.codes, np.append(kinds, -1)[time.codes]] = True
    return seen[:-1, :-1]


def count_weeks(seen: Mask) -> bool:
    """Whether most entities with dates on both sides of a period's end keep to one weekday near it."""
    by_zone = seen.reshape(-1, 3, 7)
    zones = by_zone.sum(axis=2) > 0
    weekdays = by_zone.any(axis=1).sum(axis=1)
    straddles = zones[:, _EARLY] & zones[:, _LATE]
    return bool(2 * np.sum(straddles & ~zones[:, _INNER] & (weekdays == 1)) > straddles.sum())
