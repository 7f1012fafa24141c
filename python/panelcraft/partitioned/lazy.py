"""Arrays whose rows stay in the partitions."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.data.groups import Groups
from panelcraft.data.protocols import AnyGroups, RowVector
from panelcraft.errors import needs_memory
from panelcraft.partitioned.calls import Call, StandIn
from panelcraft.partitioned.merging import Largest, Tally, Triangle, located
from panelcraft.partitioned.parts import Parts


@dataclass(frozen=True)
class Axis:
    """What the first axis of an array runs over: a sample's rows, or the levels of some of its ids in turn."""

    parts: Parts
    local_rows: Call
    rows: int
    most_rows: int  # in one partition
    levels: tuple[Any, ...] = ()  # partitioned groups

    def by(self, *levels: AnyGroups) -> "Axis":
        return replace(self, levels=levels)

    @property
    def size(self) -> int:
        return sum(map(len, self.levels)) if self.levels else self.rows

    @property
    def local_size(self) -> Call:
        return Call(sum, Call.each(Call(len, groups) for groups in self.levels)) if self.levels else self.local_rows

    def array(self, local: Call, *shape: int) -> Any:
        """`shape` is that of one row."""
        return Lazy(self, local, np.ones((2, *shape)))

    def local(self, values: Any) -> Call | None:
        """One partition's share of an array on this axis."""
        if values is None:
            return None
        if isinstance(values, Lazy) and values.axis == self:
            return values.local
        if not self.levels:
            raise needs_memory("an array of all rows")
        blocks = np.split(np.asarray(values), np.cumsum([len(groups) for groups in self.levels]))
        shares = (
            Call(np.take, block, positions(groups), 0) for groups, block in zip(self.levels, blocks, strict=False)
        )
        return Call(np.concatenate, Call.each(shares))

    def gather(self, local: Call, is_sum: bool = True) -> Floats:
        """A table by level, from each partition's own."""
        tallies = self.parts.total(Call(_tallies, Call.each(self.levels), local, is_sum))
        return np.concatenate([tally.on(groups.labels) for tally, groups in zip(tallies, self.levels, strict=True)])

    def triangle(self, local: Call) -> Floats:
        """Of all rows, from each partition's own."""
        answer: Triangle = self.parts.total(Call(Triangle, local))
        return answer.matrix


def positions(groups: AnyGroups) -> Call:
    """Of a partition's own levels among all."""
    return Call(located, groups.labels, Call(getattr, groups, "labels"))


def _tallies(levels: Sequence[Groups], table: Floats, is_sum: bool) -> tuple[Tally, ...]:
    blocks = np.split(table, np.cumsum([len(groups) for groups in levels]))
    return tuple(Tally(groups.labels, block, is_sum) for groups, block in zip(levels, blocks, strict=False))


class Lazy(NDArrayOperatorsMixin, StandIn, RowVector):
    """What works row by row gives another lazy array. Anything else gathers one by level, and refuses one by row."""

    def __init__(self, axis: Axis, local: Call, model: Any) -> None:
        self.axis = axis
        self.local = local
        self.known: dict[str, float] = {}  # of "sum", "max" and "min"
        self._model = model  # two rows of the same shape and type

    def __len__(self) -> int:
        return self.axis.size

    @property
    def ndim(self) -> int:
        return int(self._model.ndim)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self), *self._model.shape[1:])

    def columns(self, arrays: tuple[Any, ...], rounding: Floats | None) -> Any:
        """Of arrays on the same axis as this one."""
        from panelcraft.partitioned.columns import PartitionedColumns

        if all(groups.is_whole for groups in self.axis.levels):
            return PartitionedColumns(self.axis, arrays, rounding)
        # A sum would count a level once for each partition that has it.
        return Columns(tuple(map(np.asarray, arrays)), len(self), None, rounding)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple) and isinstance(key[0], slice) and key[0] == slice(None):
            return self._by_row(operator.getitem, self, key)
        return _gathered(self, "picking rows")[key]

    def sum(self) -> float:
        return self._reduced("sum", Call(np.sum, self), float)

    def max(self) -> float:
        return self._reduced("max", Call(Largest, Call(np.max, self)), lambda largest: largest.value)

    def min(self) -> float:
        return self._reduced("min", Call(Largest, Call(np.max, -self)), lambda largest: -largest.value)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.asarray(_gathered(self, "an array of all rows"), dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc is np.matmul:
            is_by_row = inputs[0] is self and self.ndim == 2 and not isinstance(inputs[1], Lazy)
        else:
            is_by_row = self._align(inputs)
        if is_by_row and method == "__call__" and not options:
            return self._by_row(ufunc, *inputs)
        return _in_memory(getattr(ufunc, method), ufunc.__name__, inputs, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if not options:
            if function is np.sum and len(arguments) == 1:
                return self.sum()
            if function is np.where and len(arguments) == 3 and self._align(arguments):
                return self._by_row(np.where, *arguments)
            if function is np.column_stack and all(map(self._shares_axis, arguments[0])):
                return self._by_row(_side_by_side, *arguments[0])
        return _in_memory(function, function.__name__, arguments, options)

    def _shares_axis(self, value: Any) -> bool:
        return isinstance(value, Lazy) and value.axis == self.axis

    def _align(self, inputs: Sequence[Any]) -> bool:
        """Whether broadcasting pairs rows with rows, and leaves every other input the same for all of them."""
        return all(
            self._shares_axis(value) and value.ndim == self.ndim
            if isinstance(value, Lazy)
            else np.ndim(value) < self.ndim
            for value in inputs
        )

    def _by_row(self, function: Callable[..., Any], *inputs: Any) -> "Lazy":
        with np.errstate(all="ignore"):
            model = function(*(value._model if isinstance(value, Lazy) else value for value in inputs))
        return Lazy(self.axis, Call(function, *inputs), model)

    def _reduced(self, name: str, call: Call, finish: Callable[[Any], float]) -> float:
        if self.axis.levels:  # a level may be in several partitions
            return float(getattr(np.asarray(self), name)())
        if name not in self.known:
            self.known[name] = finish(self.axis.parts.total(call))
        return self.known[name]


def _in_memory(function: Callable[..., Any], name: str, arguments: Any, options: dict[str, Any]) -> Any:
    purpose = f"numpy.{name}"
    return function(*_gathered(arguments, purpose), **{key: _gathered(own, purpose) for key, own in options.items()})


def _gathered(value: Any, purpose: str) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(_gathered(item, purpose) for item in value)
    if not isinstance(value, Lazy):
        return value
    if not value.axis.levels:
        raise needs_memory(purpose)
    return np.asarray(value.axis.gather(value.local, is_sum=False), value._model.dtype)


def _side_by_side(*columns: Floats) -> Floats:
    return np.column_stack(columns)
