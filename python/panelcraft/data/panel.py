"""A frame whose rows are identified by entity and time."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.data.description import describe_columns
from panelcraft.data.groups import Groups
from panelcraft.data.keys import Keys
from panelcraft.data.partitions import partitioned_table
from panelcraft.data.table import Table
from panelcraft.errors import InputError, check_choice, counted, printable
from panelcraft.report.plots.rows import coverage


class Panel:
    """A pandas, Polars or Arrow frame with its entity and time columns named. The frame is not copied or sorted.

    Parameters
    ----------
    frame
        The data, one row per entity and period. A Dask frame or the path of a folder of Parquet files stays where it
        is, and is first read by a fit.
    entity, time
        Names of columns or index levels. Both may be left out for a frame with an (entity, time) MultiIndex.
        Without `time`, whatever needs periods is refused.
    step
        The length of one period. By default it is the largest that reaches every time in the data. Give a whole
        number, or for dates one of "D", "B" (weekdays), "W", "M", "Q" and "Y". Dates may be packed, as in 200103, or
        be a spreadsheet's day numbers. With "observed", each time that occurs is one period, as trading days need:
        under `Panel(prices, "ticker", "date", step="observed")` a lag reaches across weekends and holidays.
    """

    def __init__(
        self, frame: Any, entity: str | None = None, time: str | None = None, *, step: int | str | None = None
    ) -> None:
        if isinstance(frame, Panel):
            frame = frame.frame if frame._table.is_in_memory else frame._table
        if not all(isinstance(name, str | None) for name in (entity, time)):
            raise InputError("entity and time are the names of columns, as in Panel(frame, 'firm', 'year')")
        if entity is None:
            if time is not None or not has_panel_index(frame):
                raise InputError(
                    "name the entity column with entity=, or give a frame with an (entity, time) MultiIndex"
                )
            names = [
                default if name is None else str(name)
                for name, default in zip(frame.index.names, ("entity", "time"), strict=True)
            ]
            frame = frame.copy(deep=False)
            entity, time = names
            frame.index = frame.index.set_names(names)
        if entity == time:
            raise InputError(f"entity and time are both {entity!r}; name two different columns")
        self._table: Table
        self._keys: Keys
        if (partitions := partitioned_table(frame)) is not None:
            self._table = partitions
            self._keys = partitions.unread_keys(entity, time, step)
            return
        self._table = Table(frame)
        entities = self._table.groups(entity)
        self._keys = Keys(entities) if time is None else Keys.of(entities, time, self._table.series(time), step)

    @property
    def frame(self) -> Any:
        """The data, in the library and row order that they came in."""
        return self._table.native

    @property
    def entity(self) -> str:
        return self._keys.entity.name

    @property
    def time(self) -> str | None:
        return None if self._keys.time is None else self._keys.time.name

    @property
    def step(self) -> str | None:
        """The length of one period, in words; None if the times have no known order."""
        return None if (calendar := self._read_keys.calendar) is None else calendar.step

    @property
    def nobs(self) -> int:
        """The rows that have an entity and a time."""
        return len(self._complete.entity.codes)

    @property
    def n_entities(self) -> int:
        return len(self._complete.entity)

    @property
    def n_periods(self) -> int:
        """The distinct periods that occur."""
        return len(self._time)

    @property
    def balanced(self) -> bool:
        """Whether every entity has exactly one row in every period that occurs."""
        return self.nobs == self.n_entities * self.n_periods and not self._complete.repeats

    @property
    def duplicates(self) -> pd.DataFrame:
        """The (entity, time) pairs that occur more than once, with their number of `rows`."""
        keys = self._complete
        extra = Groups.combined(keys.parts).take(np.flatnonzero(keys.repeated).astype(np.int32))
        return pd.DataFrame({"rows": extra.counts + 1}, index=extra.labels)

    @property
    def gaps(self) -> pd.DataFrame:
        """Each break in an entity's series: the periods it comes `after` and `before`, and how many are `missing`."""
        keys = self._complete
        time = self._time
        if keys.calendar is None:
            raise InputError(f"gaps need a time order, but {keys.why_unordered}")
        entities = keys.entity.codes[keys.order]
        times = time.codes[keys.order]
        missing = np.diff(keys.calendar.positions[times]) - 1
        at = np.flatnonzero((np.diff(entities) == 0) & (missing > 0))
        return pd.DataFrame(
            {"after": time.labels.take(times[at]), "before": time.labels.take(times[at + 1]), "missing": missing[at]}
        ).set_axis(keys.entity.labels.take(entities[at]))

    def describe(self) -> pd.DataFrame:
        """Each column's count, mean and range, and its standard deviation overall, between and within entities."""
        return describe_columns(self._table, self._read_keys)

    def plot(self, kind: str | None = None, *, ax: Any = None) -> Any:
        """Draw the "coverage": the periods in which each entity has a row. Returns the matplotlib Axes."""
        check_choice("kind", "coverage" if kind is None else kind, ("coverage",))
        keys = self._complete
        time = keys.require_time("a picture of the coverage")
        if not self.nobs:
            raise InputError("no row has both an entity and a time, so there is nothing to plot")
        once = ~keys.repeated
        positions = np.arange(len(time)) if keys.calendar is None else keys.calendar.positions
        units, times = (part.labels.to_flat_index().rename(part.name) for part in keys.parts)
        return coverage(ax, keys.entity.codes[once], time.codes[once], units, times, positions)

    def __len__(self) -> int:
        return len(self._read_keys.entity.codes)

    def __repr__(self) -> str:
        if not self._table.is_in_memory:
            names = ", ".join(part.name for part in self._keys.parts)
            return printable(f"Panel: {counted(self._table.count, 'partition')} ({names})")
        parts = [counted(len(self), "row"), f"{counted(self.n_entities, 'entity', 'entities')} ({self.entity})"]
        if self.time is not None:
            step = "unordered" if self.step is None else f"step {self.step}"
            parts += [f"{counted(self.n_periods, 'period')} ({self.time}, {step})"]
            parts += ["balanced" if self.balanced else "unbalanced"]
            parts += [] if self.step is None else [counted(len(self.gaps), "gap")]
            parts += [counted(len(self.duplicates), "duplicated pair")]
        if self.nobs < len(self):
            parts += [f"{counted(len(self) - self.nobs, 'row')} without an id"]
        return printable("Panel: " + ", ".join(parts))

    @property
    def _read_keys(self) -> Keys:
        self._table.require_memory("describing a panel")
        return self._keys

    @cached_property
    def _complete(self) -> Keys:
        return self._read_keys.take(self._keys.identified_rows)

    @property
    def _time(self) -> Groups:
        return self._complete.require_time("describing the panel's shape")


def has_panel_index(frame: Any) -> bool:
    return isinstance(frame, pd.DataFrame) and frame.index.nlevels == 2


def table_and_keys(data: Any) -> tuple[Table, Keys | None]:
    if has_panel_index(data):
        data = Panel(data)
    if isinstance(data, Panel):
        return data._table, data._keys
    return partitioned_table(data) or Table(data), None


def require_keys(keys: Keys | None, purpose: str) -> Keys:
    if keys is None:
        raise InputError(
            f"{purpose} needs to know the entity and time of each row; pass Panel(frame, entity=..., time=...) "
            "(--entity and --time on the command line)"
        )
    return keys
