"""What the excluded instruments explain of [Y2, y], and its covariance. Every weak-instrument statistic comes from
these."""

from dataclasses import dataclass

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.errors import InputError, counted
from panelcraft.inference.covariances.base import IID, CovarianceMethod
from panelcraft.inference.estimate import Covariance
from panelcraft.inference.joint import Joint, block_loadings
from panelcraft.inference.regression import Regression
from panelcraft.models.instruments.support import require_support
from panelcraft.numerics.instrumental import Equation
from panelcraft.numerics.least_squares import least_squares, spread
from panelcraft.numerics.patience import patiently

_ZERO_EIGENVALUE = 1e-12


@dataclass(frozen=True, eq=False)
class ReducedForm:
    """In an orthonormal basis of the q excluded instruments, net of X1. W is [Y2, y].

    A direction is a combination a of W; a = [-b, 1] gives y - Y2 b.
    """

    explained: Floats  # q x W
    unexplained: Floats  # a triangle of M_Z W
    whitening: Floats  # the covariance was computed for W whitening, whose columns are orthonormal net of X1
    covariance: Covariance
    df: int  # n - L

    @classmethod
    def of(cls, regression: Regression, equation: Equation, cov: CovarianceMethod) -> "ReducedForm":
        if equation.is_exact or not equation.endogenous:
            problem = (
                "the model fits exactly" if equation.endogenous else "no endogenous regressor is left in the model"
            )
            raise InputError(f"the instruments cannot be assessed, because {problem}")
        require_support(regression, equation, cov)
        data, first, size = regression.data, len(equation.exogenous), len(equation.all_instruments)
        widest = Regression(data, regression.rows, least_squares(data, equation.all_instruments, equation.outcome))
        explained, unexplained = equation.triangle[first:size, size:], equation.triangle[size:, size:]
        whitening = _core.invert_triangle(_core.retriangulate(equation.triangle[first:, size:]))
        count, root = len(whitening), unexplained @ whitening
        core = np.asarray(np.kron(root.T @ root / widest.df_resid, np.eye(len(explained))), dtype=float)
        own = Covariance(core, np.eye(len(core)), widest.df_resid, "classical (iid)")
        residuals = (
            spread([*equation.endogenous, equation.outcome], np.eye(count), len(data.noise)) - equation.first_stage
        ) @ whitening
        joint = Joint(widest, residuals, block_loadings([equation.instrument_basis[:, first:]] * count), own, True)
        return cls(explained, unexplained, whitening, cov.compute(joint), widest.df_resid)

    @property
    def instruments(self) -> int:
        return len(self.explained)

    @property
    def endogenous(self) -> int:
        return len(self.whitening) - 1

    @property
    def is_classical(self) -> bool:
        return self.covariance.method == IID()

    def cross(self, a: Floats, b: Floats) -> Floats:
        """The covariance of explained @ a with explained @ b."""
        left, right = np.linalg.solve(self.whitening, np.column_stack([a, b])).T
        blocks = self.covariance.core.reshape(len(a), self.instruments, len(a), self.instruments)
        return np.asarray(np.einsum("iqr,i->qr", blocks.transpose(0, 1, 3, 2) @ right, left))

    def solve(self, variance: Floats, right: Floats) -> Floats:
        values, vectors = patiently(np.linalg.eigh, variance)
        if not values[0] > _ZERO_EIGENVALUE * values[-1] or len(values) > self.covariance.max_rank:
            raise InputError(
                f"{counted(len(values), 'instrument')} cannot be tested with errors {self.covariance.label}, whose "
                "covariance is singular on them; use fewer instruments, or another covariance"
            )
        return np.asarray((vectors / values) @ (vectors.T @ right))

    def wald(self, direction: Floats) -> float:
        """In chi-squared form: that the instruments explain nothing in this direction."""
        moments = self.explained @ direction
        return float(moments @ self.solve(self.cross(direction, direction), moments))

    def canonical(self, span: Floats) -> Floats:
        """Combinations of these directions, orthonormal net of X1, from the least explained to the most."""
        stacked = np.vstack([self.explained, self.unexplained]) @ span
        triangle = _core.retriangulate(np.hstack([np.eye(len(stacked), self.instruments), stacked]))
        return (
            span
            @ _core.canonical_correlations(
                triangle, exogenous=0, instruments=self.instruments, count=span.shape[1]
            ).directions
        )
