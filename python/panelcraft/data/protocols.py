"""What an estimator may do with rows, whether they lie in memory or in partitions.

`Groups`, `Columns` and NumPy's arrays implement these in memory, and `partitioned` has the other implementations.
Code that uses any further member first calls `sample.in_memory(purpose)`.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from panelcraft.arrays import Codes, Floats
from panelcraft.stepwise import product

Given = TypeVar("Given")
Made = TypeVar("Made")


class RowVector(Protocol):
    """One number, or one row of numbers, for each row. NumPy's elementwise functions and operators work on it, as do
    `values[:, j]`, `values @ matrix`, `np.where` and `np.column_stack`."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    def __len__(self) -> int: ...
    def __getitem__(self, key: Any, /) -> Any: ...
    def sum(self) -> Any: ...
    def max(self) -> Any: ...
    def min(self) -> Any: ...


class OnRows(Protocol):
    @property
    def rows(self) -> int: ...

    def absorber(self, effects: Given, in_memory: Callable[[Given, int], Made]) -> Made:
        """For effects on these rows. `in_memory` makes the one for rows in memory, which belongs to a higher layer."""
        return in_memory(effects, self.rows)


class AnyGroups(OnRows, Protocol):
    name: str
    labels: "pd.Index[Any]"

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def is_in_memory(self) -> bool: ...
    @property
    def rows_at_once(self) -> int:
        """The most that one process holds."""

    @property
    def counts(self) -> Any: ...
    def totals(self, weights: Floats | None) -> Floats: ...
    def is_nested_in(self, outer: Self) -> bool: ...
    def parents(self, outer: Self) -> Codes:
        """For each level, the level of `outer` that holds all its rows, or -1."""

    def by_row(self, values: Floats) -> Floats:
        """Each row's entry in a table by level."""

    def crossed(self, others: Sequence[Self]) -> Self:
        """One level for each combination that occurs."""

    def connected_components(self, other: Self) -> tuple[Codes, Codes]:
        """The component of each level of this id and of the other, in the graph whose edges are the rows."""


class AnyColumns(OnRows, Protocol):
    arrays: tuple[Floats, ...]
    rounding: Floats | None  # each column's typical error per row, where that exceeds double precision's

    def __len__(self) -> int:
        return len(self.arrays)

    def with_arrays(self, arrays: tuple[Floats, ...], rounding: Floats | None) -> Self:
        """Other columns on the same rows."""

    def constant(self, value: float) -> Floats:
        """An array to stand beside `arrays`."""

    def dense(self) -> Floats: ...
    def times(self, matrix: Floats, scale: Floats | None = None) -> Floats:
        """diag(scale) X matrix, for a matrix or a vector."""

    def times_by_level(self, groups: Any, coefficients: Floats) -> Floats:
        """Each row times the coefficients of its level, given as levels x columns."""

    def row_squares(self, matrix: Floats) -> Floats:
        """The squared length of each row of X matrix."""

    def mapped(self, function: Callable[..., Floats], width: int, *arguments: Any) -> Floats:
        """function(columns in memory, *arguments), which makes `width` numbers of each row alone."""

    def total(self, function: Callable[..., Floats], *arguments: Any) -> Floats:
        """function(columns in memory, *arguments), which is a sum over the rows."""

    def squares(self) -> Floats: ...
    def sums(self, groups: Any, weights: Floats | None = None, *, gather: bool = True) -> Floats:
        """Weighted sums by level, as levels x columns. Unless `gather` is set, partitions may keep their own."""

    def peak_bounds(self, matrix: Floats, groups: Any, weights: Floats | None) -> Callable[[], Floats]:
        """Upper bounds on `Columns.peaks`, to be asked for later. Partitions find them during their next pass."""

    def grams(self, groups: Any, weights: Floats | None = None, *, gather: bool = True) -> Floats:
        """Likewise the cross-products by level, each as the rows of its lower triangle."""

    def regressions(self, groups: Any, weights: Floats | None, whole_breads: bool) -> tuple[Floats, Floats, Floats]:
        """Of the last column on the others in each level: coefficients, (X'W X)^-1 or its diagonal, and RSS."""

    def triangle(self, weights: Floats | None = None) -> Floats:
        """R with R'R = X'W X."""

    def pick(self, positions: Iterable[int]) -> Self:
        chosen = list(positions)
        rounding = None if self.rounding is None else self.rounding[chosen]
        return self.with_arrays(tuple(self.arrays[position] for position in chosen), rounding)

    def added_noise(self, weights: Floats | None) -> Floats | float:
        """The length of the rounding in each weighted column."""
        if self.rounding is None:
            return 0.0
        return self.rounding * math.sqrt(self.rows if weights is None else weights.sum())

    def typical_sizes(self) -> Floats:
        """Each column's root mean square."""
        return np.sqrt(self.squares() / self.rows)

    def gram(self, loadings: Floats | None = None, weights: Floats | None = None) -> Floats:
        """(X L)'W (X L), through X's triangle so that its condition number is not squared."""
        root = self.triangle(weights) if loadings is None else product(self.triangle(weights), loadings)
        return product(root.T, root)
