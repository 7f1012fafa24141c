"""Estimators of a system. They work on the triangle alone, so nothing here has n rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.errors import ConvergenceError, IdentificationError, counted, listing
from panelcraft.inference.joint import block_loadings
from panelcraft.models.systems.structure import Structure
from panelcraft.numerics.instrumental import Equation
from panelcraft.numerics.least_squares import Solution, solve_triangle
from panelcraft.stepwise import product

_TOLERANCE = 1e-9  # of a step, in standard errors


@dataclass(frozen=True, eq=False)
class SystemFit:
    params: Floats
    sigma: Floats
    core: Floats  # the covariance is frame' core frame
    frame: Floats
    loadings: Floats  # as in Joint
    iterations: int = 0


@dataclass(frozen=True, eq=False)
class Problem:
    structure: Structure
    names: Sequence[str]  # of the equations
    divisors: Floats  # Sigma_gh = e_g'e_h / sqrt(divisor_g divisor_h)

    def sigma_root(self, params: Floats) -> Floats:
        """A triangle T with T'T = Sigma."""
        return _core.retriangulate(
            self.structure.factor.triangle @ self.structure.residuals(params) / np.sqrt(self.divisors)
        )

    def one_by_one(self, solutions: Sequence[Solution]) -> SystemFit:
        """Single-equation estimates, with their covariances across equations too."""
        params = np.concatenate([solution.params for solution in solutions])
        owners, root = self.structure.owners, self.sigma_root(params)
        root[:, [solution.rss == 0 for solution in solutions]] = 0
        bases = self.structure.factor.triangle @ np.hstack(
            [solution.basis * np.sqrt(np.diag(solution.core)) for solution in solutions]
        )
        # In units of each equation's own error, so that the core is well scaled.
        scale = np.linalg.norm(root, axis=0)
        scale[scale == 0] = 1
        frame = np.zeros((len(params),) * 2)
        for g, solution in enumerate(solutions):
            own = np.flatnonzero(np.equal(owners, g))
            frame[np.ix_(own, own)] = scale[g] * solution.frame
        correlations = (root / scale).T @ (root / scale)
        loadings = block_loadings([solution.basis / size for solution, size in zip(solutions, scale, strict=True)])
        return SystemFit(
            params, root.T @ root, correlations[np.ix_(owners, owners)] * product(bases.T, bases), frame, loadings
        )

    def gls(self, instruments: Floats, weighting: Floats) -> SystemFit:
        """One step, weighted by Sigma at the parameters `weighting`.

        `instruments` has, for each parameter, its regressor or that regressor's projection, as a combination of
        columns.
        """
        structure, root = self.structure, self.sigma_root(weighting)
        noise = structure.factor.noise @ np.abs(structure.residuals(weighting)) / np.sqrt(self.divisors)
        if dependent := sorted(set(range(len(root))) - set(_core.independent_columns(root, noise))):
            raise IdentificationError(
                f"the residuals of {listing(self.names[g] for g in dependent)} are zero or a combination of the other "
                "equations', so their covariance cannot be inverted; drop that equation, or give it in identities="
            )
        whitening, triangle = _core.invert_triangle(root), structure.factor.triangle
        weights = whitening[structure.owners].T  # whitened equations x parameters
        regressors = (weights[:, None, :] * (triangle @ instruments)).reshape(-1, len(structure.owners))
        outcomes = (triangle[:, structure.outcomes] @ whitening).T.reshape(-1, 1)
        stacked = _core.retriangulate(np.hstack([regressors, outcomes]))
        inverse = _core.invert_triangle(stacked[:-1, :-1])
        weighted = (whitening @ weights)[:, None, :] * instruments
        loadings = product(weighted.reshape(-1, len(inverse)), inverse).reshape(weighted.shape)
        params = solve_triangle(stacked[:-1, :-1], stacked[:-1, -1])
        return SystemFit(params, root.T @ root, np.eye(len(params)), inverse.T, loadings)

    def iterated_gls(self, instruments: Floats, start: Floats, max_iterations: int) -> SystemFit:
        params = start
        for iteration in range(1, max_iterations + 1):
            fit = self.gls(instruments, params)
            change = float(np.max(np.abs(fit.params - params) / np.linalg.norm(fit.frame, axis=0)))
            if change < _TOLERANCE:
                return replace(fit, iterations=iteration)
            params = fit.params
        raise ConvergenceError(
            f"iterated GLS stopped after {counted(max_iterations, 'iteration')} with the estimates still moving by "
            f"{change:.1e} standard errors; raise max_iterations, or leave out iterate=True"
        )


def indirect_least_squares(equation: Equation) -> Floats:
    """Solves Pi_y = Pi_Y b2 + [b1; 0] for an exactly identified equation."""
    pi, first = equation.first_stage[equation.all_instruments], len(equation.exogenous)
    endogenous = np.linalg.solve(pi[first:, :-1], pi[first:, -1])
    return np.concatenate([pi[:first, -1] - pi[:first, :-1] @ endogenous, endogenous])
