"""Full-information maximum likelihood, by Newton's method from 3SLS."""

import math
from dataclasses import replace

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.errors import ConvergenceError, counted
from panelcraft.models.systems.methods import Problem, SystemFit
from panelcraft.models.systems.structure import Structure
from panelcraft.numerics.least_squares import spread
from panelcraft.numerics.patience import patiently
from panelcraft.stepwise import product

_TOLERANCE = 1e-7  # of a Newton step, in 3SLS standard errors; the step that follows squares it
_SMALLEST_CURVATURE = 1e-10
_HALVINGS = 60


def fiml(problem: Problem, start: SystemFit, nobs: int, max_iterations: int) -> tuple[SystemFit, float]:
    """The fit and its log-likelihood."""
    structure, params, frame = problem.structure, start.params, start.frame
    iterations, is_converged, size = 0, False, math.inf
    while not is_converged and iterations < max_iterations:
        iterations += 1
        gradient, hessian = _derivatives(structure, params)
        gradient = nobs * frame @ gradient
        curvatures, vectors = patiently(np.linalg.eigh, -nobs * product(product(frame, hessian), frame.T))
        step = vectors @ (vectors.T @ gradient / np.abs(curvatures).clip(min=_SMALLEST_CURVATURE))  # uphill, always
        size, is_converged = (
            float(np.abs(gradient).max()),
            curvatures[0] > _SMALLEST_CURVATURE and np.abs(step).max() < _TOLERANCE,
        )
        before = _objective(structure, params)
        floor = before - 1e-12 * (1 + abs(before))  # near the top, rounding hides the gain
        trials = (params + frame.T @ step / 2**halvings for halvings in range(_HALVINGS))
        params = next((trial for trial in trials if _objective(structure, trial) >= floor), params)
    if not is_converged:
        raise ConvergenceError(
            f"FIML stopped after {counted(iterations, 'iteration')} with a gradient of {size:.1e} per standard error; "
            "raise max_iterations, or use method='3sls' if the system is weakly identified"
        )
    instruments = spread(structure.exogenous, structure.derived(params)[1], len(structure.factor.noise))
    loglik = nobs * (_objective(structure, params) - len(problem.names) / 2 * (1 + math.log(2 * math.pi / nobs)))
    return replace(problem.gls(instruments, params), params=params, iterations=iterations), loglik


def _objective(structure: Structure, params: Floats) -> float:
    """log |det Gamma| - log det(U'U) / 2."""
    root = _core.retriangulate(structure.factor.triangle @ structure.residuals(params))
    return float(np.linalg.slogdet(structure.gamma_and_b(params)[0])[1] - np.linalg.slogdet(root)[1])


def _derivatives(structure: Structure, params: Floats) -> tuple[Floats, Floats]:
    triangle, owners = structure.factor.triangle, structure.owners
    x, residuals = triangle[:, structure.columns], triangle @ structure.residuals(params)
    whitening = _core.invert_triangle(_core.retriangulate(residuals))
    basis = residuals @ whitening
    # For parameters a and b: (X_a'U (U'U)^-1)[equation of b], and Gamma^-1[equation of b, regressor of a].
    fitted = (x.T @ basis @ whitening.T)[:, owners]
    inverse = np.asarray(np.linalg.inv(structure.gamma_and_b(params)[0]), dtype=float)
    jacobian = spread(structure.endogenous, inverse.T, len(triangle))[np.ix_(structure.columns, owners)]
    left = x - basis @ (basis.T @ x)
    curvature = (left.T @ left) * (whitening @ whitening.T)[np.ix_(owners, owners)]
    return np.diag(fitted - jacobian), fitted * fitted.T - jacobian * jacobian.T - curvature
