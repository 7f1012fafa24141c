"""An id whose rows lie in partitions. Its labels and counts are held here, and each partition has codes of its own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from panelcraft.arrays import Codes, Floats, Integers
from panelcraft.data.groups import Groups
from panelcraft.data.protocols import AnyGroups
from panelcraft.errors import InputError, needs_memory
from panelcraft.partitioned.absorber import PartitionedAbsorber
from panelcraft.partitioned.calls import Call, StandIn
from panelcraft.partitioned.lazy import Axis, positions
from panelcraft.partitioned.links import LinkedLevels
from panelcraft.partitioned.merging import Orders, Tally

ROWS, PARTITIONS, WEIGHT = range(3)  # the columns of a level tally
_MAX_SHARED_CELLS = 5_000_000


def level_tally(groups: Groups, weights: Floats | None = None) -> Tally:
    codes = groups.codes + 1
    size = len(groups) + 1  # the first place takes the missing
    counts = np.bincount(codes, minlength=size)[1:]
    totals = counts if weights is None else np.bincount(codes, weights, size)[1:]
    return Tally(groups.labels, np.column_stack([counts, np.ones(len(groups)), totals]))


def is_whole(tally: Tally) -> bool:
    """Whether no level has rows in two partitions."""
    return bool(tally.values[:, PARTITIONS].max(initial=0) <= 1)


@dataclass(eq=False, repr=False)
class PartitionedGroups(AnyGroups, StandIn):
    name: str
    axis: Axis
    local: Call
    orders: Orders
    weights: Any  # the sample's
    tally: Tally | None = None  # under those weights; without it, the levels are counted when they are needed
    is_known_whole: bool = False

    @cached_property
    def labels(self) -> "pd.Index[Any]":  # type: ignore[override]
        return self._tally.labels

    @property
    def rows(self) -> int:
        return self.axis.rows

    @property
    def is_in_memory(self) -> bool:
        return False

    @property
    def rows_at_once(self) -> int:
        return self.axis.most_rows

    @property
    def is_whole(self) -> bool:
        return self.is_known_whole or is_whole(self._tally)

    @cached_property
    def counts(self) -> Integers:
        return self._tally.values[:, ROWS].astype(np.int64)

    @property
    def codes(self) -> NoReturn:
        raise needs_memory(f"reading {self.name!r} row by row")

    def absorber(self, effects: Any, in_memory: Any) -> Any:
        return PartitionedAbsorber(effects, self.axis)

    def totals(self, weights: Floats | None) -> Floats:
        if weights is None or weights is self.weights:
            return self._tally.values[:, ROWS if weights is None else WEIGHT].copy()
        return self.axis.by(self).gather(self.local.method("totals", self.axis.local(weights)))

    def is_nested_in(self, outer: "PartitionedGroups") -> bool:
        if self is outer or len(self) < len(outer):
            return self is outer
        if self.is_whole:
            return not self.axis.parts.total(Call(np.logical_not, self.local.method("is_nested_in", outer)))
        return bool((self.parents(outer) >= 0).all())

    def parents(self, outer: "PartitionedGroups") -> Codes:
        bounds = self.axis.by(self).gather(Call(_parent_bounds, self, outer, positions(outer)), is_sum=False)
        return np.where(bounds[:, 0] == -bounds[:, 1], bounds[:, 0], -1).astype(np.int32)

    def by_row(self, values: Floats) -> Any:
        return self.axis.array(self.local.method("by_row", self.axis.by(self).local(values)), *values.shape[1:])

    def crossed(self, others: Sequence["PartitionedGroups"]) -> "PartitionedGroups":
        parts = [self, *others]
        name = "^".join(part.name for part in parts)
        whole = any(part.is_whole for part in parts)
        if not whole and min(self.rows, math.prod(map(len, parts))) > _MAX_SHARED_CELLS:
            raise InputError(
                f"the cells of {name!r} are too many to sum across partitions; give these clusters to fit(), which "
                "then brings the rows of the finest together, or use fewer clusterings"
            )
        local = Call(Groups.combined, Call.each(parts))
        return PartitionedGroups(name, self.axis, local, self.orders, self.weights, None, whole)

    def connected_components(self, other: "PartitionedGroups") -> tuple[Codes, Codes]:
        found: LinkedLevels = self.axis.parts.total(LinkedLevels.call(self, other, with_a=True))
        components = found.components[np.argsort(found.levels)]
        return components[len(other) :], components[: len(other)]

    @cached_property
    def _tally(self) -> Tally:
        tally: Tally = self.tally or self.axis.parts.total(Call(level_tally, self, self.weights))
        return tally.in_order(self.orders)


def _parent_bounds(inner: Groups, outer: Groups, outer_positions: Integers) -> Floats:
    """Each level's parent and its negative, so that the largest of both tell whether all partitions agree."""
    parents = np.append(outer_positions, -1.0)[inner.parents(outer)]
    return np.column_stack([parents, -parents])
