"""The moment conditions beyond those that 2SLS sets to zero: efficient GMM, and the tests of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.errors import InputError, counted
from panelcraft.inference.covariances.base import CovarianceMethod
from panelcraft.inference.estimate import Covariance
from panelcraft.inference.regression import Regression
from panelcraft.numerics.instrumental import Equation
from panelcraft.numerics.least_squares import Solution
from panelcraft.numerics.patience import patiently

_ZERO_EIGENVALUE = 1e-12


@dataclass(frozen=True, eq=False)
class Weighted:
    """One GMM step."""

    hansen: float
    solution: Solution
    previous: Regression
    pull: Floats  # the columns' combination Z S^-1 g
    cov: CovarianceMethod
    covariance: Covariance

    @property
    def label(self) -> str:
        return self.covariance.label

    @cached_property
    def regression(self) -> Regression:
        previous, data = self.previous, self.previous.data
        if not data.absorbed:
            return Regression(data, previous.rows, self.solution)
        # Written out, the dummies would be instruments too, and their moments would be D'W e = S_Dg S^-1 g, not zero.
        scores = self.cov.smoothed(previous.rows, previous.residuals * data.columns.times(self.pull), self.covariance)
        offset = data.absorbed.absorber().solve(Columns.of((previous.residuals * scores)[:, None])).table[:, 0]
        rss = self.solution.rss + float(np.sum(previous.rows.weighted(np.square(data.absorbed.times(offset)))))
        return Regression(data, previous.rows, replace(self.solution, rss=rss), offset)


def gmm_step(equation: Equation, two_stage: Solution, previous: Regression, cov: CovarianceMethod) -> Weighted:
    """GMM with the weight that `previous`'s residuals give, not centred and with no small-sample factor.

    The spare moments g do not depend on b. The estimate is 2SLS less its regression on g, and J is g'S^-1 g. So only
    g's own covariance S is inverted, however many dummies there are among the regressors.
    """
    data, size, spare = previous.data, len(two_stage.params), equation.spare_instruments
    basis = np.hstack([two_stage.basis, spare])
    identity = np.eye(basis.shape[1])
    moments = replace(previous, solution=replace(previous.solution, basis=basis, frame=identity, core=identity))
    covariance = cov.for_moments().compute(moments)
    matrix = covariance.core / covariance.factor
    values = patiently(np.linalg.eigvalsh, matrix[size:, size:])
    if not values[0] > _ZERO_EIGENVALUE * values[-1] or len(values) >= covariance.max_rank:
        raise InputError(
            f"the covariance of the {counted(len(values), 'overidentifying moment')} cannot be inverted with errors "
            f"{covariance.label}; use fewer instruments, or another covariance"
        )
    # Residuals in place of the outcome, whose level would magnify the rounding of `spare`.
    g = (data.triangle @ spare).T @ (data.triangle @ two_stage.residual)
    multipliers = patiently(np.linalg.solve, matrix[size:, size:], g)
    loadings = np.vstack([np.eye(size), -patiently(np.linalg.solve, matrix[size:, size:], matrix[size:, :size])])
    params = two_stage.params + two_stage.frame.T @ loadings[size:].T @ g
    triangle = _core.retriangulate(loadings)
    solution = replace(
        two_stage,
        params=params,
        basis=basis @ loadings @ _core.invert_triangle(triangle),
        frame=triangle @ two_stage.frame,
        rss=equation.rss(params),
    )
    return Weighted(float(g @ multipliers), solution, previous, spare @ multipliers, cov, covariance)


def explained_share(equation: Equation, solution: Solution) -> float:
    """e'P_Z e / e'e."""
    return float(
        np.sum((equation.projected.triangle @ solution.residual) ** 2)
        / np.sum((equation.factor.triangle @ solution.residual) ** 2)
    )
