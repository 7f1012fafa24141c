"""Columns whose rows lie in partitions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from panelcraft.arrays import Codes, Floats
from panelcraft.data.columns import Columns, columns_like
from panelcraft.data.groups import Groups
from panelcraft.errors import needs_memory
from panelcraft.partitioned.calls import Call, StandIn
from panelcraft.partitioned.groups import PartitionedGroups
from panelcraft.partitioned.lazy import Axis, Lazy
from panelcraft.partitioned.merging import Largest, Triangle


@dataclass(frozen=True, kw_only=True)
class PartitionedColumns(Columns, StandIn):
    """Its arrays are lazy. Each method runs its namesake in every partition."""

    axis: Axis

    @classmethod
    def on(cls, axis: Axis, arrays: tuple[Any, ...], rounding: Floats | None = None) -> "PartitionedColumns":
        return cls(arrays, 0, None, rounding, axis=axis)  # the length is the axis's, and may take a pass to learn

    @property
    def local(self) -> Call:  # type: ignore[override]
        return Call(Columns, Call.each(map(self.axis.local, self.arrays)), self.axis.local_size)

    @property
    def core(self) -> NoReturn:
        raise needs_memory()

    @property
    def rows(self) -> int:
        return self.axis.size

    def take(self, rows: Codes) -> NoReturn:
        raise needs_memory()

    def joined(self, matrix: Floats) -> NoReturn:
        raise needs_memory()

    def constant(self, value: float) -> Any:
        return self.axis.array(Call(np.broadcast_to, value, self.axis.local_size))

    def squares(self) -> Floats:
        return self.total(Columns.squares)

    def dense(self) -> Any:
        return self.times(np.eye(len(self)))

    def times(self, matrix: Floats, scale: Floats | None = None) -> Any:
        return self.axis.array(self.local.method("times", matrix, self.axis.local(scale)), *matrix.shape[1:])

    def times_by_level(self, groups: Groups, coefficients: Floats) -> Any:
        return self.axis.array(self.local.method("times_by_level", groups, self.axis.by(groups).local(coefficients)))

    def row_squares(self, matrix: Floats) -> Any:
        return self.axis.array(self.local.method("row_squares", matrix))

    def mapped(self, function: Callable[..., Floats], width: int, *arguments: Any) -> Any:
        return self.axis.array(Call(function, self, *arguments), width)

    def total(self, function: Callable[..., Floats], *arguments: Any) -> Floats:
        return np.asarray(self.axis.parts.total(Call(function, self, *arguments)))

    def sums(self, groups: Groups, weights: Floats | None = None, *, gather: bool = True) -> Any:
        return self._by_level("sums", groups, weights, len(self), gather)

    def peak_bounds(self, matrix: Floats, groups: Groups, weights: Floats | None) -> Callable[[], Floats]:
        peaks = self.local.method("peaks", matrix, groups, self.axis.local(weights))
        if not _is_whole(groups):  # at worst, one level has the peak of every partition
            return self.axis.parts.total_later(peaks)
        largest = self.axis.parts.total_later(Call(tuple, Call(map, Largest, peaks)))
        return lambda: np.array([peak.value for peak in largest()])

    def grams(self, groups: Groups, weights: Floats | None = None, *, gather: bool = True) -> Any:
        return self._by_level("grams", groups, weights, len(self) * (len(self) + 1) // 2, gather)

    def regressions(self, groups: Groups, weights: Floats | None, whole_breads: bool) -> tuple[Floats, Floats, Floats]:
        if not _is_whole(groups):
            raise needs_memory()
        local = self.local.method("regressions", groups, self.axis.local(weights), whole_breads)
        table = self.axis.by(groups).gather(Call(np.column_stack, local))
        return table[:, : len(self) - 1].copy(), table[:, len(self) - 1 : -1].copy(), table[:, -1].copy()

    def triangle(self, weights: Floats | None = None) -> Floats:
        return stacked_triangle(self.axis, self.local.method("triangle", self.axis.local(weights)))

    def _by_level(self, method: str, groups: Groups, weights: Floats | None, width: int, gather: bool) -> Any:
        local, axis = self.local.method(method, groups, self.axis.local(weights)), self.axis.by(groups)
        return axis.array(local, width) if not gather and _is_whole(groups) else axis.gather(local)


def stacked_triangle(axis: Axis, local: Call) -> Floats:
    answer: Triangle = axis.parts.total(Call(Triangle, local))
    return answer.matrix


def _is_whole(groups: Groups) -> bool:
    return isinstance(groups, PartitionedGroups) and groups.is_whole


@columns_like.register
def _columns_like(model: Lazy, arrays: tuple[Floats, ...], rounding: Floats | None) -> Columns:
    if not all(map(_is_whole, model.axis.levels)):  # a sum would count a level once for each partition that has it
        return Columns(tuple(map(np.asarray, arrays)), len(model), None, rounding)
    return PartitionedColumns.on(model.axis, arrays, rounding)
