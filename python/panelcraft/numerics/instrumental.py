"""k-class estimates from a triangular factor."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.errors import IdentificationError, counted, listing
from panelcraft.numerics.least_squares import Solution, least_squares, solve_triangle, spread
from panelcraft.numerics.transform import Factor


@dataclass(frozen=True, eq=False)
class Equation:
    """y on [X1, Y2] with instruments [X1, Z2], as independent columns of one factor."""

    factor: Factor
    exogenous: list[int]
    instruments: list[int]
    endogenous: list[int]
    outcome: int

    @classmethod
    def identified(
        cls,
        factor: Factor,
        exogenous: Sequence[int],
        instruments: Sequence[int],
        endogenous: Sequence[int],
        outcome: int,
        names: Sequence[str],
        subject: str | None = None,
    ) -> "Equation":
        """Without redundant columns, once the order and rank conditions are seen to hold."""
        all_instruments = factor.independent([*exogenous, *instruments])
        own = [j for j in all_instruments if j in exogenous]
        equation = cls(
            factor, own, all_instruments[len(own) :], factor.independent([*own, *endogenous])[len(own) :], outcome
        )
        subject = subject or f"the equation for {names[outcome]!r}"
        if (lacking := len(equation.endogenous) - len(equation.instruments)) > 0:
            idle = [names[j] for j in instruments if j not in equation.instruments]
            need, have = counted(len(equation.endogenous), "endogenous regressor"), len(equation.instruments)
            raise IdentificationError(
                f"{subject} fails the order condition: it has {need} "
                f"({listing(names[j] for j in equation.endogenous)}) and {counted(have, 'excluded instrument')}"
                + (f", not counting {listing(idle)}, which the effects or other terms span" if idle else "")
                + f"; add {counted(lacking, 'more instrument')}"
            )
        if unmoved := [j for j in equation.endogenous if j not in equation.projected.independent(equation.regressors)]:
            raise IdentificationError(
                f"{subject} fails the rank condition: the instruments do not move {listing(names[j] for j in unmoved)} "
                "apart from the other regressors; add an instrument that does"
            )
        return equation

    @property
    def regressors(self) -> list[int]:
        return [*self.exogenous, *self.endogenous]

    @property
    def all_instruments(self) -> list[int]:
        return [*self.exogenous, *self.instruments]

    @cached_property
    def triangle(self) -> Floats:
        """Of [X1, Z2, Y2, y]."""
        return self.factor.block([*self.all_instruments, *self.endogenous, self.outcome])

    @cached_property
    def projected(self) -> Factor:
        """The factor of the columns' projections on the instruments."""
        columns, size = [*self.all_instruments, *self.endogenous, self.outcome], len(self.all_instruments)
        return Factor(spread(columns, self.triangle[:size].T, len(self.factor.noise)).T, self.factor.noise)

    def canonical(self, with_outcome: bool) -> tuple[Floats, Floats, Floats]:
        """For Y2, or [Y2, y], net of X1: squared canonical correlations with Z2, their complements, and directions."""
        count = len(self.endogenous) + with_outcome
        return _core.canonical_correlations(self.triangle, len(self.exogenous), len(self.instruments), count)

    def solve(self, kappa: float = 1.0) -> Solution:
        if not self.endogenous:
            return least_squares(self.factor, self.exogenous, self.outcome)
        params, directions, roots, lengths = _core.k_class(
            self.triangle, len(self.exogenous), len(self.instruments), kappa
        )
        if not roots.min() > 0:
            raise IdentificationError(
                f"with kappa = {kappa:.6g}, X'(I - kappa M_Z) X is not positive definite, so the estimate has no "
                "covariance; the instruments are too weak for so large a kappa"
            )
        width, size = len(self.factor.noise), len(self.all_instruments)
        # (I - kappa M_Z) X as combinations of the columns: the instruments that give this estimate.
        loadings = spread(self.regressors, np.eye(len(params)), width)
        first_stage = solve_triangle(self.triangle[:size, :size], self.triangle[:size, size:-1])
        loadings[:, len(self.exogenous) :] *= 1 - kappa
        loadings[self.all_instruments, len(self.exogenous) :] = kappa * first_stage
        basis, frame = loadings @ directions / lengths, (directions * lengths / roots).T
        return Solution(
            self.regressors, self.outcome, params, basis, frame, np.diag(roots / lengths**2), self.rss(params)
        )

    def rss(self, params: Floats) -> float:
        if self.outcome not in self.factor.independent([*self.regressors, self.outcome]):
            return 0.0
        triangle = self.factor.triangle
        return float(np.sum((triangle[:, self.outcome] - triangle[:, self.regressors] @ params) ** 2))
