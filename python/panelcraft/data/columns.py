"""A tall matrix as a list of borrowed columns, which the core reads in place."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Codes, Floats
from panelcraft.data.groups import Groups
from panelcraft.data.protocols import AnyColumns, RowVector


@dataclass(frozen=True)
class Columns(AnyColumns):
    arrays: tuple[Floats, ...]
    length: int  # of each array
    selection: Codes | None = None  # the rows in use; None for all
    rounding: Floats | None = None

    @classmethod
    def of(cls, matrix: Floats, rounding: Floats | None = None) -> "Columns":
        return _columns_like(matrix, each_column(matrix), rounding)

    @classmethod
    def of_vectors(cls, vectors: Sequence[Floats]) -> "Columns":
        return _columns_like(vectors[0], tuple(vectors), None)

    @property
    def core(self) -> _core.ColumnViews:
        return _core.ColumnViews(self.arrays, self.length, self.selection)

    @property
    def rows(self) -> int:
        return self.length if self.selection is None else len(self.selection)

    def constant(self, value: float) -> Floats:
        return np.broadcast_to(value, self.length)

    def with_arrays(self, arrays: tuple[Floats, ...], rounding: Floats | None) -> "Columns":
        return Columns(arrays, self.length, self.selection, rounding)

    def take(self, rows: Codes) -> "Columns":
        """These of the rows in use."""
        return replace(self, selection=rows if self.selection is None else self.selection[rows])

    def squares(self) -> Floats:
        return _core.sums_of_squares(self.core)

    def joined(self, matrix: Floats) -> "Columns":
        """With more columns, which hold the rows in use alone."""
        if self.selection is not None:
            kept = matrix
            matrix = np.zeros((self.length, matrix.shape[1]), order="F")
            matrix[self.selection] = kept
        rounding = None if self.rounding is None else np.pad(self.rounding, (0, matrix.shape[1]))
        return replace(self, arrays=(*self.arrays, *matrix.T), rounding=rounding)

    def dense(self) -> Floats:
        matrix = np.empty((self.rows, len(self)), order="F")
        for column, array in zip(matrix.T, self.arrays, strict=True):
            column[:] = array if self.selection is None else array[self.selection]
        return matrix

    def times(self, matrix: Floats, scale: Floats | None = None) -> Floats:
        if matrix.ndim == 1:
            return _core.multiply(self.core, matrix[:, None], scale)[:, 0]
        return _core.multiply(self.core, matrix, scale)

    def times_by_level(self, groups: Groups, coefficients: Floats) -> Floats:
        return _core.multiply_by_level(self.core, groups.core, coefficients)

    def row_squares(self, matrix: Floats) -> Floats:
        return _core.squared_row_norms(self.core, matrix)

    def mapped(self, function: Callable[..., Floats], width: int, *arguments: Any) -> Floats:
        return function(self, *arguments)

    def total(self, function: Callable[..., Floats], *arguments: Any) -> Floats:
        return function(self, *arguments)

    def sums(self, groups: Groups, weights: Floats | None = None, *, gather: bool = True) -> Floats:
        return _core.group_sums(self.core, groups.core, weights)[:, : len(self)]

    def peaks(self, matrix: Floats, groups: Groups, weights: Floats | None) -> Floats:
        """For each column of X matrix, the largest weighted sum of squares that one level has."""
        return np.array([Columns.of_vectors([self.times(own) ** 2]).sums(groups, weights).max() for own in matrix.T])

    def peak_bounds(self, matrix: Floats, groups: Groups, weights: Floats | None) -> Callable[[], Floats]:
        return lambda: self.peaks(matrix, groups, weights)

    def grams(self, groups: Groups, weights: Floats | None = None, *, gather: bool = True) -> Floats:
        return _core.cluster_grams(self.core, groups.core, weights)

    def regressions(self, groups: Groups, weights: Floats | None, whole_breads: bool) -> tuple[Floats, Floats, Floats]:
        return _core.unit_regressions(self.core, groups.core, weights=weights, whole_breads=whole_breads)

    def triangle(self, weights: Floats | None = None) -> Floats:
        return _core.triangular_factor(self.core, weights)


def each_column(matrix: RowVector) -> tuple[Floats, ...]:
    if isinstance(matrix, np.ndarray):
        return tuple(matrix.T)
    return tuple(matrix[:, j] for j in range(matrix.shape[1]))


def _columns_like(model: Any, arrays: tuple[Floats, ...], rounding: Floats | None) -> Columns:
    """Arrays on the same rows as `model`. Any row vector but NumPy's makes its own kind of columns."""
    if isinstance(model, np.ndarray):
        return Columns(arrays, len(model), None, rounding)
    return cast(Columns, model.columns(arrays, rounding))
