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

_LOSSY_SHARE = 1e-4  # of the outcome's squares that is left in the residuals


@dataclass(frozen=True, eq=False)
class Equation:
    """y on [X1, Y2] with instruments [X1, Z2], as independent columns of one factor."""

    factor: Factor
    exogenous: list[int]
    instruments: list[int]
    endogenous: list[int]
    outcome: int
    idle: tuple[int, ...] = ()  # instruments that the others span

    @classmethod
    def of(
        cls,
        factor: Factor,
        exogenous: Sequence[int],
        instruments: Sequence[int],
        endogenous: Sequence[int],
        outcome: int,
    ) -> "Equation":
        """Without redundant columns."""
        all_instruments = factor.independent([*exogenous, *instruments])
        own = [j for j in all_instruments if j in exogenous]
        regressors = factor.independent([*own, *endogenous])
        idle = tuple(j for j in instruments if j not in all_instruments)
        return cls(factor, own, all_instruments[len(own) :], regressors[len(own) :], outcome, idle)

    def identified(self, names: Sequence[str], subject: str | None = None) -> "Equation":
        """Itself, once the order and rank conditions are seen to hold."""
        subject = subject or f"the equation for {names[self.outcome]!r}"
        if (lacking := len(self.endogenous) - len(self.instruments)) > 0:
            need = counted(len(self.endogenous), "endogenous regressor")
            idle = f", not counting {listing(names[j] for j in self.idle)}, which the effects or other terms span"
            raise IdentificationError(
                f"{subject} fails the order condition: it has {need} "
                f"({listing(names[j] for j in self.endogenous)}) and "
                f"{counted(len(self.instruments), 'excluded instrument')}{idle if self.idle else ''}; "
                f"add {counted(lacking, 'more instrument')}"
            )
        if unmoved := self.unmoved:
            raise IdentificationError(
                f"{subject} fails the rank condition: the instruments do not move {listing(names[j] for j in unmoved)} "
                "apart from the other regressors; add an instrument that does"
            )
        return self

    @property
    def regressors(self) -> list[int]:
        return [*self.exogenous, *self.endogenous]

    @property
    def all_instruments(self) -> list[int]:
        return [*self.exogenous, *self.instruments]

    @property
    def unmoved(self) -> list[int]:
        """The endogenous regressors whose projections the other regressors' span."""
        moved = self.projected.independent(self.regressors)
        return [j for j in self.endogenous if j not in moved]

    @cached_property
    def triangle(self) -> Floats:
        """Of [X1, Z2, Y2, y]."""
        return self.factor.block([*self.all_instruments, *self.endogenous, self.outcome])

    @cached_property
    def projected(self) -> Factor:
        """The factor of the columns' projections on the instruments."""
        columns = [*self.all_instruments, *self.endogenous, self.outcome]
        size = len(self.all_instruments)
        return Factor(spread(columns, self.triangle[:size].T, len(self.factor.noise)).T, self.factor.noise)

    @cached_property
    def instrument_basis(self) -> Floats:
        """Combinations of the columns that make [X1, Z2] orthonormal; the last ones are Z2 net of X1."""
        size = len(self.all_instruments)
        return spread(self.all_instruments, _core.invert_triangle(self.triangle[:size, :size]), len(self.factor.noise))

    @cached_property
    def first_stage(self) -> Floats:
        """The fitted values of [Y2, y] on the instruments, as combinations of the columns."""
        size = len(self.all_instruments)
        return spread(
            self.all_instruments,
            solve_triangle(self.triangle[:size, :size], self.triangle[:size, size:]),
            len(self.factor.noise),
        )

    @cached_property
    def spare_instruments(self) -> Floats:
        """Orthonormal combinations of the instruments that are orthogonal to every regressor: L - k of them."""
        first = len(self.exogenous)
        size = len(self.all_instruments)
        rotation = np.linalg.qr(self.triangle[first:size, size:-1], mode="complete")[0]
        return np.asarray(self.instrument_basis[:, first:] @ rotation[:, len(self.endogenous) :])

    def liml_kappa(self) -> float:
        if len(self.instruments) == len(self.endogenous) or self.is_exact:
            return 1.0
        found = self.canonical(with_outcome=True)
        return 1 + float(found.explained[0] / found.unexplained[0])

    @cached_property
    def is_exact(self) -> bool:
        return self.outcome not in self.factor.independent([*self.regressors, self.outcome])

    def canonical(self, with_outcome: bool) -> _core.CanonicalCorrelations:
        """For Y2, or [Y2, y], net of X1: squared canonical correlations with Z2, their complements, and directions."""
        count = len(self.endogenous) + with_outcome
        return _core.canonical_correlations(
            self.triangle, exogenous=len(self.exogenous), instruments=len(self.instruments), count=count
        )

    def solve(self, kappa: float = 1.0, is_consistent: bool = True) -> Solution:
        """A sandwich takes the projected regressors if kappa tends to one, and otherwise (I - kappa M_Z) X."""
        if not self.endogenous:
            return least_squares(self.factor, self.exogenous, self.outcome)
        params, directions, roots = _core.k_class(
            self.triangle, exogenous=len(self.exogenous), instruments=len(self.instruments), kappa=kappa
        )
        if not roots.min() > 0:
            raise IdentificationError(
                f"with kappa = {kappa:.6g}, X'(I - kappa M_Z) X is not positive definite, so the estimate has no "
                "covariance; the instruments are too weak for so large a kappa"
            )
        first = len(self.exogenous)
        rss = self.rss(params)
        if 0 < rss < _LOSSY_SHARE * np.sum(self.triangle[first:, -1] ** 2):
            # The error grows with the outcome, whose level is in it if the intercept is instrumented.
            # So solve again, for the residuals.
            triangle = self.triangle.copy()
            triangle[:, -1] -= np.delete(triangle[:, :-1], slice(first, len(self.all_instruments)), axis=1) @ params
            params = (
                params + _core.k_class(triangle, exogenous=first, instruments=len(self.instruments), kappa=kappa).params
            )
            rss = self.rss(params)
        loadings = spread(self.regressors, np.eye(len(params)), len(self.factor.noise))
        own = loadings[:, len(self.exogenous) :]
        share = 1.0 if is_consistent else min(kappa, 1.0)
        own[:] = (1 - share) * own + share * self.first_stage[:, :-1]
        lengths = np.linalg.norm(self.factor.triangle @ (loadings @ directions), axis=0)
        basis = loadings @ directions / lengths
        frame = (directions * lengths / roots).T
        return Solution(self.regressors, self.outcome, params, basis, frame, np.diag(roots / lengths**2), rss)

    def rss(self, params: Floats) -> float:
        if self.is_exact:
            return 0.0
        triangle = self.factor.triangle
        return float(np.sum((triangle[:, self.outcome] - triangle[:, self.regressors] @ params) ** 2))
