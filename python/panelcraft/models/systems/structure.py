"""The structural form Y Gamma = X B + U, on the columns of one factor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.numerics.transform import Factor


@dataclass(frozen=True, eq=False)
class Structure:
    """Parameters run through the equations in order, and through each one's regressors."""

    factor: Factor
    regressors: Sequence[list[int]]
    outcomes: Sequence[int]
    identities: Floats  # columns x identities; V times each is zero
    exogenous: list[int]
    endogenous: list[int]

    @property
    def columns(self) -> list[int]:
        """Each parameter's regressor."""
        return [j for own in self.regressors for j in own]

    @property
    def owners(self) -> list[int]:
        """Each parameter's equation."""
        return [g for g, own in enumerate(self.regressors) for _ in own]

    def residuals(self, params: Floats) -> Floats:
        """Columns x equations: V times each is y - X b."""
        combinations = np.zeros((len(self.factor.noise), len(self.outcomes)))
        combinations[self.outcomes, range(len(self.outcomes))] = 1
        combinations[self.columns, self.owners] -= params
        return combinations

    def gamma_and_b(self, params: Floats) -> tuple[Floats, Floats]:
        """With one column for each equation, then each identity."""
        full = np.hstack([self.residuals(params), self.identities])
        return full[self.endogenous], 0.0 - full[self.exogenous]

    def derived(self, params: Floats) -> tuple[Floats, Floats]:
        """Pi = B Gamma^-1, and each parameter's regressor as a combination of X, with Y replaced by X Pi."""
        gamma, b = self.gamma_and_b(params)
        pi = np.asarray(np.linalg.solve(gamma.T, b.T).T, dtype=float)
        expected = np.zeros((len(self.exogenous), len(self.factor.noise)))
        expected[:, self.exogenous] = np.eye(len(self.exogenous))
        expected[:, self.endogenous] = pi
        return pi, expected[:, self.columns]

    @property
    def is_complete(self) -> bool:
        """Whether the equations and identities determine every endogenous variable."""
        gamma, _ = self.gamma_and_b(self._generic())
        return gamma.shape == (_rank(gamma),) * 2

    def rank_shortfalls(self) -> list[int]:
        """For a complete system: G - 1 less the rank of the others' coefficients on what each equation excludes."""
        full = np.hstack([self.residuals(self._generic()), self.identities])
        shortfalls = []
        for own, outcome in zip(self.regressors, self.outcomes, strict=True):
            basis = self.factor.independent(sorted(self.exogenous, key=own.__contains__, reverse=True))
            rows = self._on_basis(full, basis)
            excluded = [j for j in (*self.endogenous, *basis) if j != outcome and j not in own]
            shortfalls.append(full.shape[1] - 1 - _rank(rows[excluded]))
        return shortfalls

    def _on_basis(self, full: Floats, basis: list[int]) -> Floats:
        """With the coefficients of the other exogenous columns moved to those that span them.

        An equation with a dummy for every level does not exclude the intercept, though it does not list it.
        """
        if not (spanned := [j for j in self.exogenous if j not in basis]):
            return full
        triangle = self.factor.block([*basis, *spanned])
        noise = self.factor.noise
        size = len(basis)
        inverse = _core.invert_triangle(triangle[:size, :size])
        loadings = inverse @ triangle[:size, size:]
        rounding = np.outer(np.linalg.norm(inverse, axis=1), noise[spanned] + noise[basis] @ np.abs(loadings))
        loadings[np.abs(loadings) <= rounding] = 0
        moved = full.copy()
        moved[basis] += loadings @ full[spanned]
        moved[np.abs(moved) <= _core.DATA_PRECISION * np.abs(full)] = 0  # an identity's terms can cancel
        return moved

    def _generic(self) -> Floats:
        """Ranks at random values are those at almost all values."""
        return np.random.default_rng(0).uniform(0.5, 1.5, len(self.columns))


def _rank(matrix: Floats) -> int:
    largest = np.abs(matrix).max(axis=1, initial=0, keepdims=True)
    scaled = matrix / np.where(largest > 0, largest, 1)
    return len(_core.independent_columns(scaled, _core.DATA_PRECISION * np.linalg.norm(scaled, axis=0)))
