"""A tall matrix as a list of borrowed columns, which the core reads in place."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Codes, Floats
from panelcraft.data.groups import Groups


@dataclass(frozen=True)
class Columns:
    arrays: tuple[Floats, ...]
    length: int  # of each array
    selection: Codes | None = None  # the rows in use; None for all

    @classmethod
    def of(cls, matrix: Floats) -> "Columns":
        return cls(tuple(matrix.T), len(matrix))

    @property
    def core(self) -> _core.Columns:
        return _core.Columns(self.arrays, self.length, self.selection)

    def __len__(self) -> int:
        return len(self.arrays)

    def pick(self, positions: Iterable[int]) -> "Columns":
        return replace(self, arrays=tuple(self.arrays[position] for position in positions))

    def times(self, matrix: Floats, scale: Floats | None = None) -> Floats:
        """diag(scale) X matrix, for a matrix or a vector."""
        if matrix.ndim == 1:
            return _core.multiply(self.core, matrix[:, None], scale)[:, 0]
        return _core.multiply(self.core, matrix, scale)

    def sums(self, groups: Groups, weights: Floats | None = None) -> Floats:
        """Weighted sums by level, as levels x columns."""
        return _core.group_sums(self.core, groups.core, weights)[:, : len(self)]

    def means(self, groups: Groups, weights: Floats | None = None) -> Floats:
        return np.asarray(self.sums(groups, weights) / groups.totals(weights)[:, None])

    def triangle(self, weights: Floats | None = None) -> Floats:
        """R with R'R = X'W X."""
        return _core.triangular_factor(self.core, weights)
