"""The first pass, over the id columns alone. It settles the calendar, and whether rows have to move."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.arrays import Integers
from panelcraft.data.fiscal_weeks import count_weeks, kinds_seen
from panelcraft.data.groups import Groups
from panelcraft.data.keys import Keys
from panelcraft.data.partitions import PartitionedTable, UnreadKeys
from panelcraft.data.table import Table
from panelcraft.data.times import fiscal_kinds
from panelcraft.errors import InputError
from panelcraft.partitioned.calls import Call, Given
from panelcraft.partitioned.groups import PARTITIONS, ROWS, is_whole, level_tally
from panelcraft.partitioned.merging import Largest, Tally, located
from panelcraft.partitioned.parts import Parts, PieceSource
from panelcraft.partitioned.pieces import Piece, Schema, category_orders
from panelcraft.partitioned.placement import Moves, Placement

_MANY_LEVELS = 100_000  # beyond which a shuffle is cheaper than sending sums by level from every partition


@dataclass(frozen=True, eq=False)
class SharedKeys:
    """Gives every partition the same periods, whichever of them it has."""

    unread: UnreadKeys
    written: "pd.Index[Any] | None" = None  # every time label in the data
    periods: Keys | None = None  # with one row for each of those

    def of(self, table: Table) -> Keys:
        entity = table.groups(self.unread.entity.name)
        unread_time = self.unread.time
        if unread_time is None:
            return Keys(entity)
        if self.written is None or self.periods is None:
            return Keys.of(entity, unread_time.name, table.series(unread_time.name), self.unread.step)
        own = table.groups(unread_time.name)
        keys = self.periods.take(located(self.written, own.labels).astype(np.int32))
        time = keys.require_time("a panel")
        codes = np.append(time.codes, -1).astype(np.int32)[own.codes]
        return replace(keys, entity=entity, time=replace(time, codes=codes, has_missing=own.has_missing))


@dataclass(frozen=True, eq=False)
class Survey:
    rows: int
    most_rows: Largest  # in one partition
    size: int  # in bytes, of the columns that it read
    schema: Schema
    ids: dict[str, Tally]

    @classmethod
    def of(cls, table: PartitionedTable, ids: Sequence[str], otherwise: str) -> "Survey":
        """`otherwise` is a column to count the rows of, if there are no ids."""
        parts = Parts.of(PieceSource(Placement(table), ids or [otherwise]))
        survey: Survey | None = parts.total(Call(cls._of_piece, Given.PIECE, tuple(ids)))
        if survey is None:
            raise InputError("the data have no rows")
        return survey

    @classmethod
    def _of_piece(cls, piece: Piece, ids: Sequence[str]) -> "Survey":
        table = Table(piece.frame)
        tallies = {name: level_tally(table.groups(name)) for name in ids}
        return cls(table.rows, Largest(table.rows), piece.__sizeof__(), piece.schema, tallies)

    def keys(self, unread: UnreadKeys, table: PartitionedTable) -> SharedKeys:
        """Dates that could end fiscal periods of whole weeks take a further pass, to see who has which."""
        if unread.time is None or (column := self.schema[unread.time.name]) is None:
            return SharedKeys(unread)
        written = self.ids[column.column].in_order(category_orders(self.schema)).labels
        times = pd.Series(written) if column.categories is None else pd.Series(written).astype(column.categories)
        is_fiscal = False
        if (kinds := fiscal_kinds(written, unread.step)) is not None:
            names = (unread.entity.name, column.column)
            seen = Parts.of(PieceSource(Placement(table), names)).total(
                Call(_kinds_seen, Given.PIECE, names, written, kinds)
            )
            is_fiscal = count_weeks(seen.values > 0)
        periods = Keys.of(Groups.single(len(times)), column.column, times, unread.step, is_fiscal)
        return SharedKeys(unread, written, periods)

    def placement(
        self, table: PartitionedTable, required: str | None, effects: Sequence[str], clusters: Sequence[str]
    ) -> Placement:
        """Each level of `required` must lie in one partition. Failing that, it helps if those of the finest id do."""
        if required is not None:
            return Placement(table, self._moves(required, table.count, may_shuffle=True))
        if not effects and not clusters:
            return Placement(table)
        sizes = {name: len(self.ids[name].labels) for name in (*effects, *clusters)}
        # Clustering in several ways also sums by cell, and there can be as many cells as rows.
        if len(clusters) > 1 and min(self.rows, math.prod(sizes[name] for name in clusters)) > _MANY_LEVELS:
            if any(is_whole(self.ids[name]) for name in clusters):
                return Placement(table)
            return Placement(table, self._moves(max(clusters, key=sizes.__getitem__), table.count, may_shuffle=True))
        finest = max(sizes, key=sizes.__getitem__)
        if sizes[finest] <= _MANY_LEVELS and len(effects) < 2:
            return Placement(table)
        return Placement(table, self._moves(finest, table.count, may_shuffle=sizes[finest] > _MANY_LEVELS))

    def _moves(self, column: str, partitions: int, may_shuffle: bool) -> Moves | None:
        tally = self.ids[column]
        counts = tally.values[:, ROWS]
        is_split = tally.values[:, PARTITIONS] > 1
        if not is_split.any():
            return None
        if counts[is_split].sum() <= min(self.most_rows.value, self.rows / 2):  # as when sorted rows are cut anywhere
            return Moves(column, tally.labels[is_split], np.full(is_split.sum(), partitions), is_shuffle=False)
        if not may_shuffle:
            return None
        shares = (np.cumsum(counts) - counts) / counts.sum()
        return Moves(column, tally.labels, (shares * partitions).astype(np.int64), is_shuffle=True)


def _kinds_seen(piece: Piece, names: tuple[str, str], written: "pd.Index[Any]", kinds: Integers) -> Tally:
    entity, time = map(Table(piece.frame).groups, names)
    return Tally(entity.labels, kinds_seen(entity, time, kinds[located(written, time.labels)]).astype(float))
