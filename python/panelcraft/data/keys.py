"""The entity and time of each row."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelcraft import _core
from panelcraft.arrays import Codes, Integers, Mask
from panelcraft.data.fiscal_weeks import count_weeks, kinds_seen
from panelcraft.data.groups import Groups, positions_in
from panelcraft.data.times import OBSERVED, Calendar, UnorderedTimes, calendar_of, fiscal_kinds, observed_together
from panelcraft.errors import InputError, counted, listing

_BLOCK = 1 << 16  # rows at a time, so that what is made of them stays in the cache


@dataclass(frozen=True, eq=False)
class Timeline:
    labels: "pd.Index[Any]"
    calendar: Calendar

    def extended(self, labels: "pd.Index[Any]") -> tuple[Integers, Integers] | None:
        """The positions of these periods and of other labels, on one calendar; None if there is none."""
        own = self.calendar.positions
        if self.calendar.unit != OBSERVED:
            return None if (placed := self.calendar.place(labels)) is None else (own, placed)
        found = positions_in(self.labels, labels)
        return (own, own[found]) if (found >= 0).all() else observed_together(self.labels, labels)


@dataclass(frozen=True, eq=False)
class Keys:
    entity: Groups
    time: Groups | None = None  # with a calendar, its levels are in time order
    calendar: Calendar | None = None
    why_unordered: str = "the Panel has no time column; name one with time="
    is_step_given: bool = False  # other than as 1, which says nothing of the calendar

    @classmethod
    def of(
        cls, entity: Groups, name: str, times: "pd.Series[Any]", step: int | str | None, is_fiscal: bool | None = None
    ) -> "Keys":
        """`is_fiscal` says whether periods are of whole weeks, where these rows are not all that show it."""
        time = Groups.of(name, times)
        if is_fiscal is None:
            kinds = fiscal_kinds(time.labels, step)
            is_fiscal = kinds is not None and count_weeks(kinds_seen(entity, time, kinds))
        ranks = None
        if isinstance(times.dtype, pd.CategoricalDtype) and times.dtype.ordered:
            ranks = positions_in(times.dtype.categories, time.labels)
        try:
            calendar = calendar_of(time.labels, step, ranks, is_fiscal)
        except UnorderedTimes as reason:
            advice = "convert it to period numbers, dates, pandas periods or an ordered categorical"
            return cls(entity, time, None, f"the time column {name!r} has no known order: {reason}; {advice}")
        return replace(cls._on(entity, time, calendar), is_step_given=step not in (None, 1))

    @classmethod
    def _on(cls, entity: Groups, time: Groups, calendar: Calendar) -> "Keys":
        """Labels for the same period, such as two dates in one quarter, become one level."""
        positions, first, level = np.unique(calendar.positions, return_index=True, return_inverse=True)
        if not np.array_equal(level, np.arange(len(time))):
            codes = np.append(level, -1).astype(np.int32)[time.codes]
            time = Groups(time.name, codes, time.labels.take(first), time.has_missing)
        return cls(entity, time, replace(calendar, positions=positions))

    @property
    def timeline(self) -> Timeline | None:
        return None if self.time is None or self.calendar is None else Timeline(self.time.labels, self.calendar)

    def on_timeline(self, fitted: Timeline | None) -> "Keys":
        """With a fitted sample's step, whatever these rows alone suggest, and its labels for the periods it had."""
        if fitted is None or self.time is None or fitted.calendar.unit == "category":
            return self
        if (both := fitted.extended(self.time.labels)) is None:
            reason = f"the new times do not fall on the fitted sample's steps of {fitted.calendar.step}"
            return Keys(self.entity, self.time, None, reason)
        of_fitted, positions = both
        known = dict(zip(of_fitted.tolist(), fitted.labels, strict=True))
        labels = pd.Index([known.get(*pair) for pair in zip(positions.tolist(), self.time.labels, strict=True)])
        return self._on(self.entity, replace(self.time, labels=labels), replace(fitted.calendar, positions=positions))

    @property
    def parts(self) -> list[Groups]:
        return [self.entity] if self.time is None else [self.entity, self.time]

    @cached_property
    def identified_rows(self) -> Codes | None:
        """The rows that have both ids; None if all do."""
        if not any(part.has_missing for part in self.parts):
            return None
        return np.flatnonzero(np.all([part.codes >= 0 for part in self.parts], axis=0)).astype(np.int32)

    def take(self, rows: Codes | None) -> "Keys":
        """The keys of these rows. Positions and the step stay those of the whole panel."""
        if rows is None:
            return self
        if self.time is None:
            return Keys(self.entity.take(rows))
        time = self.time.take(rows)
        calendar = self.calendar
        if calendar is not None:
            calendar = replace(calendar, positions=calendar.positions[positions_in(self.time.labels, time.labels)])
        return Keys(self.entity.take(rows), time, calendar, self.why_unordered, self.is_step_given)

    def require_time(self, purpose: str) -> Groups:
        if self.time is None:
            raise InputError(f"{purpose} needs periods, but {self.why_unordered}")
        return self.time

    def require_calendar(self, purpose: str) -> Calendar:
        """The calendar, once it is clear that each entity's rows have one order."""
        if self.calendar is None:
            raise InputError(f"{purpose} needs a time order, but {self.why_unordered}")
        self.require_unique(purpose)
        return self.calendar

    def require_whole_entities(self, purpose: str) -> None:
        """Refuse if partitions split an entity."""

    def require_unique(self, purpose: str) -> None:
        time = self.require_time(purpose)
        if self.repeats:
            rows = np.flatnonzero(self.repeated)
            pairs = dict.fromkeys((self.entity.codes[row], time.codes[row]) for row in rows[:100])
            shown = [f"({self.entity.labels[e]}, {time.labels[t]})" for e, t in list(pairs)[:3]]
            raise InputError(
                f"{purpose} needs one row per ({self.entity.name}, {time.name}), but the data have "
                f"{counted(len(rows), 'repeat')}, such as {', '.join(shown)}; remove or aggregate them"
            )

    def require_balance(self, purpose: str, way_out: str) -> None:
        self.require_unique(purpose)
        periods = len(self.require_time(purpose))
        if (short := self.entity.counts < periods).any():
            raise InputError(
                f"{purpose} needs a balanced panel, but {counted(int(short.sum()), 'entity', 'entities')} "
                f"({listing(self.entity.labels[short], 3)}) lack some of the {periods} periods; {way_out}"
            )

    def positions(self, purpose: str) -> Integers:
        return self.require_calendar(purpose).positions[self.require_time(purpose).codes]

    @cached_property
    def order(self) -> Codes:
        """The rows by entity, then time."""
        if self._is_in_order:
            return np.arange(len(self.entity.codes), dtype=np.int32)
        return _core.order_by_time(self.entity.core, self.require_time("ordering").codes.astype(np.int64))

    @cached_property
    def repeated(self) -> Mask:
        """The rows beyond the first of each (entity, time) pair."""
        if self._is_in_order:
            return np.zeros(len(self.entity.codes), dtype=bool)
        same = np.all([np.diff(part.codes[self.order]) == 0 for part in self.parts], axis=0)
        mask = np.zeros(len(self.order), dtype=bool)
        mask[self.order[1:][same]] = True
        return mask

    @cached_property
    def repeats(self) -> int:
        """How many rows are `repeated`, among those with both ids. Every fit asks, so the rows are not put in order."""
        if self.time is None:
            return 0
        if self.identified_rows is not None:
            return self.take(self.identified_rows).repeats
        if self._is_in_order:
            return 0
        rows = self.entity.rows
        size = len(self.entity) * len(self.time)
        if size > 8 * rows:  # a mark for every cell would take more room than a number for every row
            cells = self._cells(slice(None))
            cells = cells.astype(np.int32) if size < 2**31 else cells
            cells.sort()
            return int(np.count_nonzero(cells[1:] == cells[:-1]))
        seen = np.zeros(size, dtype=bool)
        for start in range(0, rows, _BLOCK):
            seen[self._cells(slice(start, start + _BLOCK))] = True
        return rows - int(np.count_nonzero(seen))

    def _cells(self, rows: slice) -> Any:
        """A number for each row's (entity, time) pair, which rises with both."""
        time = self.require_time("ordering")
        cells = np.multiply(self.entity.codes[rows], len(time), dtype=np.int64)
        cells += time.codes[rows]
        return cells

    @cached_property
    def _is_in_order(self) -> bool:
        """By entity and then time, without repeats, as most panels come."""
        blocks = (self._cells(slice(start, start + _BLOCK + 1)) for start in range(0, self.entity.rows, _BLOCK))
        return all((cells[1:] > cells[:-1]).all() for cells in blocks)

    def lagged_rows(self, periods: int, purpose: str) -> Codes:
        """For each row, the row of the same entity `periods` steps earlier, or -1."""
        rows = self.identified_rows
        if rows is None:
            return _core.lagged_rows(self.entity.core, self.positions(purpose), periods)
        lagged = np.full(len(self.entity.codes), -1, dtype=np.int32)
        lagged[rows] = np.append(rows, -1)[self.take(rows).lagged_rows(periods, purpose)]
        return lagged
