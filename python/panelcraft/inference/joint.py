"""Several equations on the same rows, as one estimate."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns, each_column
from panelcraft.data.groups import Groups
from panelcraft.data.rows import Rows
from panelcraft.inference.estimate import Covariance, Estimate
from panelcraft.inference.regression import Regression
from panelcraft.numerics.effects import Effects


@dataclass(frozen=True, eq=False)
class Joint(Estimate):
    """b - beta = frame' (sum over rows and equations g of w e_g loadings[g]'v)."""

    widest: Regression  # the equation with the most coefficients, which sets the small-sample factors
    combinations: Floats  # columns x equations: V times each is that equation's residual
    loadings: Floats  # equations x columns x coordinates
    own: Covariance
    shares_leverage: bool = False  # whether every equation has the regressors of `widest`

    @property
    def rows(self) -> Rows:  # type: ignore[override]
        return self.widest.rows

    @property
    def parameters(self) -> int:
        return self.widest.parameters

    @property
    def absorbed(self) -> Effects:
        return self.widest.absorbed

    @property
    def effects_rank(self) -> int:
        return self.widest.effects_rank

    @property
    def residuals(self) -> Floats:
        return self.widest.data.columns.constant(1.0)  # each equation's own is already in the influence

    def influence(self) -> tuple[Columns, Floats]:
        size = self.loadings.shape[2]
        scores = self.widest.data.columns.mapped(_row_scores, size, self.combinations, self.loadings)
        return Columns.of(scores), np.eye(size)

    def cluster_scores(self, clusters: Groups, adjust: Callable[[Floats], Floats] | None = None) -> Floats:
        columns = self.widest.data.columns
        residuals = columns.times(self.combinations)
        pairs = zip(each_column(residuals if adjust is None else adjust(residuals)), self.loadings, strict=True)
        scores = (
            Columns.of(columns.sums(clusters, self.rows.weighted(e), gather=False)).times(own) for e, own in pairs
        )
        return reduce(np.add, scores)

    def classical(self) -> Covariance:
        return self.own

    def orthonormal_regressors(self) -> tuple[Columns, Floats]:
        return self.widest.orthonormal_regressors() if self.shares_leverage else super().orthonormal_regressors()


def _row_scores(columns: Columns, combinations: Floats, loadings: Floats) -> Floats:
    scores = np.zeros((columns.rows, loadings.shape[2]), order="F")
    for combination, own in zip(combinations.T, loadings, strict=True):
        used = np.flatnonzero(own.any(axis=0))
        scores[:, used] += columns.times(own[:, used], columns.times(combination))
    return scores


def block_loadings(bases: list[Floats]) -> Floats:
    """For equations that are estimated one at a time: each loads only on its own coordinates."""
    ends = np.cumsum([basis.shape[1] for basis in bases])
    loadings = np.zeros((len(bases), len(bases[0]), ends[-1]))
    for own, basis, end in zip(loadings, bases, ends, strict=True):
        own[:, end - basis.shape[1] : end] = basis
    return loadings
