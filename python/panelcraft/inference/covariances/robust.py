"""Covariances that are robust to heteroskedasticity."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from panelcraft.arrays import Floats
from panelcraft.data.rows import Rows
from panelcraft.errors import InputError, counted
from panelcraft.inference.covariances.base import CovarianceMethod
from panelcraft.inference.estimate import Covariance, Estimate

_FULL_LEVERAGE = 1 - 1e-9


@dataclass(frozen=True)
class HC(CovarianceMethod):
    """MacKinnon and White's HC0 to HC3."""

    number: int = 1

    needs_memory = False
    checks_its_sums = True

    @property
    def kind(self) -> str:
        return f"hc{self.number}"

    def sandwich(self, estimate: Estimate, frame: Floats, names: Sequence[str]) -> Covariance:
        rows = estimate.rows
        squares = rows.weighted_singly(rows.weighted(estimate.residuals**2))
        factor = 1.0
        adjustment = "none"
        if self.number == 1:
            factor = rows.nobs / estimate.df_resid
            adjustment = f"n/(n-K) = {factor:.5g}, K = {estimate.parameters:,}"
        elif self.number > 1:
            squares = squares / _leverage_complements(estimate, self.kind) ** (self.number - 1)
            divisor = "(1-h)" if self.number == 2 else "(1-h)^2"
            adjustment = f"e^2/{divisor}, with the leverage h of regressors and effects"
        label = f"robust to heteroskedasticity (HC{self.number})"
        matrix = factor * estimate.influence_gram(squares)
        return Covariance(matrix, frame, estimate.df_resid, label, adjustment, factor)

    def for_moments(self) -> Self:
        return replace(self, number=0)

    def smoothed(self, rows: Rows, values: Floats, covariance: Covariance) -> Floats:
        return rows.weighted_singly(values)


def _leverage_complements(estimate: Estimate, kind: str) -> Floats:
    """1 - h; infinite for a row that the effects alone fit exactly, since it moves no coefficient."""
    rows = estimate.rows
    columns, loadings = estimate.orthonormal_regressors()
    of_effects = estimate.absorbed.leverage() if estimate.absorbed else columns.constant(0.0)
    leverage = of_effects + rows.weighted(columns.row_squares(loadings))
    if rows.frequency is not None:
        of_effects, leverage = of_effects / rows.frequency, leverage / rows.frequency
    idle = of_effects > _FULL_LEVERAGE
    if count := int(((leverage > _FULL_LEVERAGE) & ~idle).sum()):
        raise InputError(
            f"cov={kind!r} divides by 1 - leverage, which is zero in {counted(count, 'row')} that a regressor "
            "fits exactly; use cov='hc1', or drop those rows"
        )
    return np.where(idle, np.inf, 1 - leverage)
