"""The CR2 and CR3 corrections, and the degrees of freedom that go with CR2."""

from dataclasses import dataclass

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.errors import InputError
from panelcraft.numerics.nesting import MAX_ENTRIES, Nesting

_MAX_JOINT_WIDTH = 4000  # restrictions times columns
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
        return self._run(values, power, np.zeros((self.regressors.shape[1], 0)), False)[0]

    def adjusted_with_df(self, values: Floats, power: float, contrasts: Floats) -> tuple[Floats, Floats, Floats]:
        """Also each contrast's Bell-McCaffrey degrees of freedom, and whether one cluster alone determines part of
        it."""
        adjusted, linked, own, alone = self._run(values, power, contrasts, False)
        # The variance is a quadratic form whose G x G matrix has `own` on its diagonal and -linked linked' elsewhere.
        df = np.zeros(contrasts.shape[1])
        for j, block in enumerate(linked.transpose(1, 0, 2)):
            products = block @ block.T if len(block) < block.shape[1] else block.T @ block
            squares = np.sum(products**2) - np.sum(np.sum(block**2, axis=1) ** 2) + np.sum(own[:, j] ** 2)
            df[j] = own[:, j].sum() ** 2 / squares if squares > 0 else np.nan
        return adjusted, df, alone > _ALONE * np.sum(contrasts**2, axis=0)

    def hotelling_df(self, contrasts: Floats) -> float:
        """The Wishart degrees of freedom that match the total variance of CR2, as in Pustejovsky and Tipton's test."""
        count, width = contrasts.shape[1], self.regressors.shape[1] + self.nesting.size
        if count * width > _MAX_JOINT_WIDTH:
            raise InputError(f"{count:,} restrictions are too many for the degrees of freedom of cov='cr2'; test fewer")
        _, linked, own, _ = self._run(np.zeros((len(self.regressors), 0)), 0.5, np.linalg.qr(contrasts)[0], True)
        own = own.reshape(len(own), count, count)
        whitening = np.linalg.inv(np.linalg.cholesky(own.sum(axis=0)))
        linked, own = whitening @ linked, whitening @ own @ whitening.T

        def paired(blocks: Floats) -> float:
            return float(np.sum(blocks**2) + np.sum(np.trace(blocks, axis1=1, axis2=2) ** 2))

        flat = linked.reshape(len(linked), -1)
        products = (flat.T @ flat).reshape(count, linked.shape[2], count, linked.shape[2])
        across = np.sum(products**2) + np.sum(products * products.transpose(0, 3, 2, 1))
        return float(count * (count + 1) / (across - paired(linked @ linked.transpose(0, 2, 1)) + paired(own)))

    def _run(
        self, values: Floats, power: float, contrasts: Floats, whole: bool
    ) -> tuple[Floats, Floats, Floats, Floats]:
        nesting, crossing = self.nesting, self.nesting.basis
        basis = Columns.of(self.regressors).joined(crossing)
        if len(nesting.clusters) * len(basis) * contrasts.shape[1] > 4 * MAX_ENTRIES:
            raise InputError("there are too many clusters and coefficients for this correction; use cov='cluster'")
        contrasts = np.pad(contrasts, ((0, crossing.shape[1]), (0, 0)))
        adjusted, linked, own, alone = _core.cluster_leverage(
            basis.core, nesting.clusters.core, nesting.inside.weights, power, Columns.of(values).core, contrasts, whole
        )
        return adjusted, linked.reshape(len(linked), contrasts.shape[1], len(basis)), own, alone
