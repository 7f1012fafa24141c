"""A tall matrix as a list of borrowed columns, which the core reads in place."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Codes, Floats
from panelcraft.data.groups import Groups


@dataclass(frozen=True)
class Columns:
    arrays: tuple[Floats, ...]
    length: int  # of each array
    selection: Codes | None = None  # the rows in use; None for all
    rounding: Floats | None = None  # each column's typical error per row, where that exceeds double precision's

    @classmethod
    def of(cls, matrix: Floats, rounding: Floats | None = None) -> "Columns":
        return columns_like(matrix, tuple(matrix.T), rounding)

    @classmethod
    def of_vectors(cls, vectors: Sequence[Floats]) -> "Columns":
        return columns_like(vectors[0], tuple(vectors), None)

    @property
    def core(self) -> _core.Columns:
        return _core.Columns(self.arrays, self.length, self.selection)

    def __len__(self) -> int:
        return len(self.arrays)

    @property
    def rows(self) -> int:
        return self.length if self.selection is None else len(self.selection)

    def constant(self, value: float) -> Floats:
        """An array to stand beside `arrays`."""
        return np.broadcast_to(value, self.length)

    def pick(self, positions: Iterable[int]) -> "Columns":
        chosen = list(positions)
        rounding = None if self.rounding is None else self.rounding[chosen]
        return replace(self, arrays=tuple(self.arrays[position] for position in chosen), rounding=rounding)

    def take(self, rows: Codes) -> "Columns":
        """These of the rows in use."""
        return replace(self, selection=rows if self.selection is None else self.selection[rows])

    def added_noise(self, weights: Floats | None) -> Floats | float:
        """The length of that rounding in each weighted column."""
        if self.rounding is None:
            return 0.0
        return self.rounding * math.sqrt(self.rows if weights is None else weights.sum())

    def squares(self) -> Floats:
        return _core.sums_of_squares(self.core)

    def typical_sizes(self) -> Floats:
        """Each column's root mean square."""
        return np.sqrt(self.squares() / self.rows)

    def joined(self, matrix: Floats) -> "Columns":
        """With more columns, which hold the rows in use alone."""
        if self.selection is not None:
            kept, matrix = matrix, np.zeros((self.length, matrix.shape[1]), order="F")
            matrix[self.selection] = kept
        rounding = None if self.rounding is None else np.pad(self.rounding, (0, matrix.shape[1]))
        return replace(self, arrays=(*self.arrays, *matrix.T), rounding=rounding)

    def dense(self) -> Floats:
        matrix = np.empty((self.rows, len(self)), order="F")
        for column, array in zip(matrix.T, self.arrays, strict=True):
            column[:] = array if self.selection is None else array[self.selection]
        return matrix

    def times(self, matrix: Floats, scale: Floats | None = None) -> Floats:
        """diag(scale) X matrix, for a matrix or a vector."""
        if matrix.ndim == 1:
            return _core.multiply(self.core, matrix[:, None], scale)[:, 0]
        return _core.multiply(self.core, matrix, scale)

    def times_by_level(self, groups: Groups, coefficients: Floats) -> Floats:
        """Each row times the coefficients of its level, given as levels x columns."""
        return _core.multiply_by_level(self.core, groups.core, coefficients)

    def row_squares(self, matrix: Floats) -> Floats:
        """The squared length of each row of X matrix."""
        return _core.squared_row_norms(self.core, matrix)

    def mapped(self, function: Callable[..., Floats], width: int, *arguments: Any) -> Floats:
        """function(self, *arguments), which makes `width` numbers of each row alone."""
        return function(self, *arguments)

    def total(self, function: Callable[..., Floats], *arguments: Any) -> Floats:
        """function(self, *arguments), which is a sum over the rows."""
        return function(self, *arguments)

    def sums(self, groups: Groups, weights: Floats | None = None, *, gather: bool = True) -> Floats:
        """Weighted sums by level, as levels x columns. Unless `gather` is set, partitions may keep their own."""
        return _core.group_sums(self.core, groups.core, weights)[:, : len(self)]

    def peaks(self, matrix: Floats, groups: Groups, weights: Floats | None) -> Floats:
        """For each column of X matrix, the largest weighted sum of squares that one level has."""
        return np.array([Columns.of_vectors([self.times(own) ** 2]).sums(groups, weights).max() for own in matrix.T])

    def peak_bounds(self, matrix: Floats, groups: Groups, weights: Floats | None) -> Callable[[], Floats]:
        """Upper bounds on `peaks`, to be asked for later. Partitions find them during their next pass."""
        return lambda: self.peaks(matrix, groups, weights)

    def grams(self, groups: Groups, weights: Floats | None = None, *, gather: bool = True) -> Floats:
        """Likewise the cross-products by level, each as the rows of its lower triangle."""
        return _core.cluster_grams(self.core, groups.core, weights)

    def regressions(self, groups: Groups, weights: Floats | None, whole_breads: bool) -> tuple[Floats, Floats, Floats]:
        """Of the last column on the others in each level: coefficients, (X'W X)^-1 or its diagonal, and RSS."""
        return _core.unit_regressions(self.core, groups.core, weights, whole_breads)

    def triangle(self, weights: Floats | None = None) -> Floats:
        """R with R'R = X'W X."""
        return _core.triangular_factor(self.core, weights)

    def gram(self, loadings: Floats | None = None, weights: Floats | None = None) -> Floats:
        """(X L)'W (X L), through X's triangle so that its condition number is not squared."""
        root = self.triangle(weights) if loadings is None else self.triangle(weights) @ loadings
        return root.T @ root


@singledispatch
def columns_like(model: Any, arrays: tuple[Floats, ...], rounding: Floats | None) -> Columns:
    """Arrays on the same rows as `model`."""
    return Columns(arrays, len(model), None, rounding)
