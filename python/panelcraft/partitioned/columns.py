"""Columns whose rows lie in partitions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.data.protocols import AnyColumns
from panelcraft.errors import needs_memory
from panelcraft.partitioned.absorber import PartitionedAbsorber
from panelcraft.partitioned.calls import Call, StandIn
from panelcraft.partitioned.groups import PartitionedGroups
from panelcraft.partitioned.lazy import Axis
from panelcraft.partitioned.merging import Largest


@dataclass(frozen=True)
class PartitionedColumns(AnyColumns, StandIn):
    """Its arrays are lazy. Each method runs its namesake in every partition."""

    axis: Axis
    arrays: tuple[Any, ...]
    rounding: Floats | None = None

    @property
    def local(self) -> Call:  # type: ignore[override]
        return Call(Columns, Call.each(map(self.axis.local, self.arrays)), self.axis.local_size)

    @property
    def rows(self) -> int:
        return self.axis.size

    def absorber(self, effects: Any, in_memory: Any) -> Any:
        return PartitionedAbsorber(effects, self.axis)

    def with_arrays(self, arrays: tuple[Floats, ...], rounding: Floats | None) -> "PartitionedColumns":
        return PartitionedColumns(self.axis, arrays, rounding)

    def constant(self, value: float) -> Any:
        return self.axis.array(Call(np.broadcast_to, value, self.axis.local_size))

    def squares(self) -> Floats:
        return self.total(Columns.squares)

    def dense(self) -> Any:
        return self.times(np.eye(len(self)))

    def times(self, matrix: Floats, scale: Floats | None = None) -> Any:
        return self.axis.array(self.local.method("times", matrix, self.axis.local(scale)), *matrix.shape[1:])

    def times_by_level(self, groups: PartitionedGroups, coefficients: Floats) -> Any:
        return self.axis.array(self.local.method("times_by_level", groups, self.axis.by(groups).local(coefficients)))

    def row_squares(self, matrix: Floats) -> Any:
        return self.axis.array(self.local.method("row_squares", matrix))

    def mapped(self, function: Callable[..., Floats], width: int, *arguments: Any) -> Any:
        return self.axis.array(Call(function, self, *arguments), width)

    def total(self, function: Callable[..., Floats], *arguments: Any) -> Floats:
        return np.asarray(self.axis.parts.total(Call(function, self, *arguments)))

    def sums(self, groups: PartitionedGroups, weights: Floats | None = None, *, gather: bool = True) -> Any:
        return self._by_level("sums", groups, weights, len(self), gather)

    def peak_bounds(self, matrix: Floats, groups: PartitionedGroups, weights: Floats | None) -> Callable[[], Floats]:
        peaks = self.local.method("peaks", matrix, groups, self.axis.local(weights))
        if not groups.is_whole:  # at worst, one level has the peak of every partition
            return self.axis.parts.total_later(peaks)
        largest = self.axis.parts.total_later(Call(tuple, Call(map, Largest, peaks)))
        return lambda: np.array([peak.value for peak in largest()])

    def grams(self, groups: PartitionedGroups, weights: Floats | None = None, *, gather: bool = True) -> Any:
        return self._by_level("grams", groups, weights, len(self) * (len(self) + 1) // 2, gather)

    def regressions(
        self, groups: PartitionedGroups, weights: Floats | None, whole_breads: bool
    ) -> tuple[Floats, Floats, Floats]:
        if not groups.is_whole:
            raise needs_memory(f"a regression for each {groups.name!r}")
        local = self.local.method("regressions", groups, self.axis.local(weights), whole_breads)
        table = self.axis.by(groups).gather(Call(np.column_stack, local))
        return table[:, : len(self) - 1].copy(), table[:, len(self) - 1 : -1].copy(), table[:, -1].copy()

    def triangle(self, weights: Floats | None = None) -> Floats:
        return self.axis.triangle(self.local.method("triangle", self.axis.local(weights)))

    def _by_level(
        self, method: str, groups: PartitionedGroups, weights: Floats | None, width: int, gather: bool
    ) -> Any:
        local = self.local.method(method, groups, self.axis.local(weights))
        axis = self.axis.by(groups)
        return axis.array(local, width) if not gather and groups.is_whole else axis.gather(local)
