"""A solved regression with its rows: all that a covariance or a diagnostic reads."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.data.rows import Rows
from panelcraft.errors import InputError, counted
from panelcraft.numerics.least_squares import Solution
from panelcraft.numerics.transform import Transformed


@dataclass(frozen=True, eq=False)
class Regression:
    data: Transformed
    rows: Rows
    solution: Solution

    def __post_init__(self) -> None:
        if self.df_resid <= 0:
            effects = f" and {counted(self.data.rank, 'absorbed effect')}" if self.data.rank else ""
            raise InputError(
                f"{counted(self.rows.nobs, 'observation')} leave no degrees of freedom after "
                f"{counted(len(self.solution.params), 'coefficient')}{effects}; use more rows or a smaller model"
            )

    @property
    def parameters(self) -> int:
        """K: the coefficients, and the rank of the absorbed effects."""
        return len(self.solution.params) + self.data.rank

    @property
    def df_resid(self) -> int:
        return self.rows.nobs - self.parameters

    @property
    def variance(self) -> float:
        return self.solution.rss / self.df_resid

    @cached_property
    def residuals(self) -> Floats:
        """Not weighted."""
        if self.solution.rss == 0:
            return np.zeros(len(self.rows))
        return self.data.columns.times(self.solution.residual)

    def influence(self) -> tuple[Columns, Floats]:
        """The columns V and loadings L that the estimate depends on: b - beta = sum of w e v'L."""
        used = np.flatnonzero(self.solution.influence.any(axis=1))
        return self.data.columns.pick(used), self.solution.influence[used]
