"""Coefficients from a triangular factor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.numerics.patience import patiently
from panelcraft.numerics.transform import Factor
from panelcraft.stepwise import product


@dataclass(frozen=True, eq=False)
class Solution:
    """A linear estimate, in terms of the columns of the factorised V, so that it serves any estimator.

    b - beta = frame' (sum over rows of w e basis'v). Covariances are built between `basis` and `frame`, where they
    are well conditioned however collinear the regressors are.
    """

    regressors: list[int]
    outcome: int
    params: Floats
    basis: Floats  # V basis is orthonormal, and spans what the residuals are orthogonal to
    frame: Floats
    core: Floats  # the classical covariance is s^2 frame' core frame; the identity for least squares
    rss: float  # weighted; exactly zero for a fit that is exact to rounding

    @property
    def bread(self) -> Floats:
        return product(product(self.frame.T, self.core), self.frame)

    @property
    def width(self) -> int:
        return len(self.basis)

    @property
    def residual(self) -> Floats:
        """The c with V c = y - X b."""
        return spread([*self.regressors, self.outcome], np.append(-self.params, 1.0), self.width)


def spread(columns: Sequence[int], rows: Floats, width: int) -> Floats:
    """`rows` at the positions `columns` of a longer array of zeros."""
    full = np.zeros((width, *rows.shape[1:]))
    full[list(columns)] = rows
    return full


def least_squares(factor: Factor, regressors: Sequence[int], outcome: int) -> Solution:
    """Least squares on those of `regressors` that earlier ones do not span."""
    independent = factor.independent([*regressors, outcome])
    kept = [column for column in independent if column != outcome]
    triangle = factor.block([*kept, outcome])
    inverse = _core.invert_triangle(triangle[:-1, :-1])
    rss = float(triangle[-1, -1] ** 2) if outcome in independent else 0.0
    params = solve_triangle(triangle[:-1, :-1], triangle[:-1, -1])
    return Solution(kept, outcome, params, spread(kept, inverse, len(factor.noise)), inverse.T, np.eye(len(kept)), rss)


def solve_triangle(triangle: Floats, right: Floats) -> Floats:
    # On an upper triangle, LU finds nothing to pivot or eliminate, so this is back substitution.
    return np.asarray(patiently(np.linalg.solve, triangle, right), dtype=float)


def null_combinations(factor: Factor, kept: Sequence[int], dropped: Sequence[int]) -> Floats:
    """For each dropped column, the c with V c = 0 that writes it in terms of the kept ones."""
    size = len(kept)
    triangle = factor.block([*kept, *dropped])
    loadings = solve_triangle(triangle[:size, :size], triangle[:size, size:])
    return spread([*kept, *dropped], np.vstack([-loadings, np.eye(len(dropped))]), len(factor.noise))
