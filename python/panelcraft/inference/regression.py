"""A solved regression with its rows: all that a covariance or a diagnostic reads."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.data.groups import Groups
from panelcraft.data.rows import Rows
from panelcraft.errors import InputError, counted
from panelcraft.inference.estimate import Covariance, Estimate
from panelcraft.numerics.effects import Effects
from panelcraft.numerics.least_squares import Solution, spread
from panelcraft.numerics.transform import Transformed


@dataclass(frozen=True, eq=False)
class LinearIndex:
    """X b for slopes from any source, with the effects that suit them: for residuals and predictions."""

    data: Transformed
    rows: Rows
    regressors: list[int]
    outcome: int
    params: Floats
    offset: Floats | None = None  # as in Regression

    @classmethod
    def of(cls, data: Transformed, rows: Rows, params: Floats) -> "LinearIndex":
        """The slopes are those of the columns before the outcome."""
        return cls(data, rows, list(range(len(params))), len(params), params)

    @property
    def combination(self) -> Floats:
        """The c with V c = y - X b."""
        return spread([*self.regressors, self.outcome], np.append(-self.params, 1.0), len(self.data.noise))

    @property
    def rss(self) -> float:
        return float(np.sum((self.data.triangle @ self.combination) ** 2))

    @property
    def effect_values(self) -> Floats:
        """The absorbed effects' coefficients, as one column of a table."""
        return self.data.table @ self.combination - (0 if self.offset is None else self.offset)

    def residuals(self) -> Floats:
        return self.data.times(self.combination)

    def original_outcome(self) -> Floats:
        return self.data.original(spread([self.outcome], np.ones(1), len(self.data.noise)))


@dataclass(frozen=True, eq=False)
class Regression(Estimate):
    data: Transformed
    rows: Rows
    solution: Solution
    offset: Floats | None = None  # a table t: the residuals also hold D t, where an estimator does not zero D'W e

    def __post_init__(self) -> None:
        if self.df_resid <= 0:
            effects = f" and {counted(self.data.rank, 'absorbed effect')}" if self.data.rank else ""
            effects += "" if self.data.rank_is_exact else " (an upper bound)"
            raise InputError(
                f"{counted(self.rows.nobs, 'observation')} leave no degrees of freedom after "
                f"{counted(len(self.solution.params), 'coefficient')}{effects}; use more rows or a smaller model"
            )

    @property
    def parameters(self) -> int:
        return len(self.solution.params) + self.data.rank

    @property
    def absorbed(self) -> Effects:
        return self.data.absorbed

    @property
    def effects_rank(self) -> int:
        return self.data.rank

    @property
    def variance(self) -> float:
        return self.solution.rss / self.df_resid

    @cached_property
    def residuals(self) -> Floats:
        if self.solution.rss == 0:
            return self.data.times(np.zeros(self.solution.width))
        residuals = self.data.times(self.solution.residual)
        return residuals if self.offset is None else residuals + self.absorbed.times(self.offset)

    @property
    def index(self) -> LinearIndex:
        solution = self.solution
        return LinearIndex(self.data, self.rows, solution.regressors, solution.outcome, solution.params, self.offset)

    def influence(self) -> tuple[Columns, Floats]:
        used = np.flatnonzero(self.solution.basis.any(axis=1))
        return self.data.columns.pick(used), self.solution.basis[used]

    def influence_gram(self, weights: Floats) -> Floats:
        if not self.data.borrowed:
            return super().influence_gram(weights)
        root = self.data.borrowed.triangle(weights) @ self.solution.basis
        return root.T @ root

    def cluster_gram(self, clusters: Groups) -> Floats:
        if not self.data.borrowed or self.offset is not None or self.solution.rss == 0:
            return super().cluster_gram(clusters)
        sums = self.data.borrowed.score_sums(self.solution.residual, clusters, self.rows.weights)
        return Columns.of(sums).gram(self.solution.basis)

    def classical(self) -> Covariance:
        core, frame = self.solution.core, self.solution.frame
        if self.rows.is_weighted_by("uncertainty"):
            return Covariance(core, frame, math.inf, "from the known uncertainties", "none; not rescaled by s^2")
        return Covariance(
            self.variance * core, frame, self.df_resid, "classical (iid)", f"s^2 = RSS/(n-K), K = {self.parameters:,}"
        )

    def orthonormal_regressors(self) -> tuple[Columns, Floats]:
        return self.influence()

    @property
    def has_leverage(self) -> bool:
        return True

    def model_residuals(self) -> Floats:
        """y - X b, less the effects only if they were absorbed whole."""
        is_partial = self.data.effects and not self.absorbed
        return self.data.original(self.solution.residual) if is_partial else self.residuals
