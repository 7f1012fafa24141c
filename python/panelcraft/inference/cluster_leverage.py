"""The CR2 and CR3 corrections, and the degrees of freedom that go with CR2.

For a contrast, let p be its combination of the regressors times (I - H_gg)^(-1/2). CR2 is a quadratic form
whose matrix, by pairs of clusters, has p_g'(I - H_gg) p_g on its diagonal and -p_g'H p_h elsewhere.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats, Mask
from panelcraft.data.columns import Columns
from panelcraft.errors import InputError
from panelcraft.inference.hat_links import DenseLinks, HatLinks, SparseLinks
from panelcraft.numerics.nesting import WORKING_ENTRIES, Nesting
from panelcraft.numerics.sparse_effects import SparseEffects

_MAX_JOINT_WIDTH = 4000  # restrictions times dense columns
_FEW_CROSSING = 40  # levels; so many are cheaper as dense columns
_ALONE = 1e-12  # the share of a contrast that one cluster must determine by itself to count


@dataclass(frozen=True, eq=False)
class ClusterLeverage:
    """H is the hat matrix of these orthonormal regressors and the effects. Effects inside a cluster drop out of
    (I - H_gg)^-p on anything that is orthogonal to them, so only the crossing ones are carried.
    """

    regressors: Floats  # rows x k
    nesting: Nesting

    def adjusted(self, values: Floats, power: float) -> Floats:
        """(I - H_gg)^-power times each column, within each cluster."""
        return self._run(Columns.of(values), power).values

    def adjusted_with_df(self, values: Floats, power: float, contrasts: Floats) -> tuple[Floats, Floats | None, Mask]:
        """Also, for CR2, each contrast's Bell-McCaffrey degrees of freedom, and whether one cluster alone determines
        part of it."""
        count, combined = values.shape[1], Columns.of(self.regressors).times(contrasts)
        adjusted, lengths = self._run(Columns.of(values).joined(combined), power)
        alone = lengths[count:] > _ALONE * np.sum(contrasts**2, axis=0)
        if power != 0.5:
            return adjusted[:, :count], None, alone
        kept = self.adjusted(combined, 0) if alone.any() else combined
        df = np.full(contrasts.shape[1], np.nan)
        for j, (own, p) in enumerate(zip(kept.T, adjusted.T[count:], strict=True)):
            links = self._links(p)
            diagonal = self._by_cluster(own, own)
            squares = links.pairs(links) / 2 - np.sum((self._by_cluster(p, p) - diagonal) ** 2) + np.sum(diagonal**2)
            if squares > 0:
                df[j] = diagonal.sum() ** 2 / squares
        return adjusted[:, :count], df, alone

    def hotelling_df(self, contrasts: Floats) -> float:
        """The Wishart degrees of freedom that match the total variance of CR2, as in Pustejovsky and Tipton's test."""
        count, width = contrasts.shape[1], len(self._basis)
        if count * width > _MAX_JOINT_WIDTH:
            raise InputError(f"{count:,} restrictions are too many for the degrees of freedom of cov='cr2'; test fewer")
        kept = Columns.of(self.adjusted(Columns.of(self.regressors).times(np.linalg.qr(contrasts)[0]), 0))
        whitened = kept.times(np.linalg.inv(np.linalg.cholesky(kept.gram(weights=self._weights))).T)
        adjusted = self.adjusted(whitened, 0.5)
        held = max(1, 2 * WORKING_ENTRIES // (len(self.nesting.clusters) * width))

        @lru_cache(maxsize=held + 1)
        def links(j: int) -> HatLinks:
            return self._links(adjusted[:, j])

        # The pairs come in an order that uses each set of links many times while it is held.
        pairs = sorted(((s, t) for s in range(count) for t in range(s, count)), key=lambda at: (at[0] // held, at[1]))
        # The diagonal, where g = h, takes p_g'(I - H_gg) q_g in place of the -p_g'H_gg q_g that `pairs` counts.
        total = 0.0
        own_trace, hat_trace = np.zeros((2, len(self.nesting.clusters)))
        for s, t in pairs:
            own = self._by_cluster(whitened[:, s], whitened[:, t])
            hat = self._by_cluster(adjusted[:, s], adjusted[:, t]) - own
            total += (1 if s == t else 2) * (links(s).pairs(links(t)) + float(np.sum(own**2 - hat**2)))
            if s == t:
                own_trace += own
                hat_trace += hat
        return float(count * (count + 1) / (total + np.sum(own_trace**2 - hat_trace**2)))

    @cached_property
    def _sparse(self) -> SparseEffects | None:
        if self.nesting.size <= max(_FEW_CROSSING, self.regressors.shape[1]):
            return None
        return SparseEffects.of(self.nesting)

    @cached_property
    def _basis(self) -> Columns:
        regressors = Columns.of(self.regressors)
        return regressors if self._sparse else regressors.joined(self.nesting.basis)

    @property
    def _weights(self) -> Floats | None:
        return self.nesting.inside.weights

    def _weighted(self, values: Floats) -> Floats:
        return values if self._weights is None else values * self._weights

    def _by_cluster(self, left: Floats, right: Floats) -> Floats:
        return self.nesting.clusters.totals(self._weighted(left * right))

    def _links(self, values: Floats) -> HatLinks:
        dense = DenseLinks(self._basis.sums(self.nesting.clusters, self._weighted(values)))
        if self._sparse is None:
            return dense
        return SparseLinks(dense, self._sparse.sums(self.nesting.clusters, values), self._sparse.inverse)

    def _run(self, values: Columns, power: float) -> _core.ClusterAdjustment:
        sparse = None if self._sparse is None else self._sparse.core
        return _core.cluster_leverage(
            self._basis.core,
            self.nesting.clusters.core,
            weights=self._weights,
            power=power,
            values=values.core,
            sparse=sparse,
        )
