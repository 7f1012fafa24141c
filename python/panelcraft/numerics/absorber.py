"""Weighted least squares on absorbed effects, set up once for many solves."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.errors import ConvergenceError, InputError, counted

if TYPE_CHECKING:
    from panelcraft.numerics.effects import Effects

MAX_ITERATIONS = 10_000
TOLERANCE = _core.ABSORB_TOLERANCE


class Absorbed(NamedTuple):
    table: Floats  # the coefficients on D, padded with columns of zeros to the core's width
    squares: Floats  # of each column of X, weighted
    noise: Floats  # the length of the error in each column of X - D table
    iterations: int = 0


class EffectsRank(NamedTuple):
    rank: int
    is_exact: bool  # otherwise an upper bound


class Absorber(Protocol):
    """From `Effects.absorber`. A solve's last bits can depend on those before it, so a result never keeps one."""

    def solve(self, columns: Columns, *, start: Floats | None = None, tolerance: float = TOLERANCE) -> Absorbed:
        """Of each column on D. An earlier table as `start`, or a wider relative `tolerance`, may save work."""

    def reweighted(self, weights: Floats | None) -> "Absorber": ...

    def rank(self) -> EffectsRank: ...

    def leverage(self) -> Floats: ...

    def times(self, coefficients: Floats) -> Floats:
        """D times one column of a table."""

    def subtract(self, columns: Columns, table: Floats) -> tuple[Floats, Floats]:
        """X - D table, and its triangle."""


@dataclass(frozen=True, eq=False)
class MemoryAbsorber(Absorber):
    effects: "Effects"
    rows: int

    def __reduce__(self) -> tuple[Any, ...]:
        return MemoryAbsorber, (self.effects, self.rows)

    @cached_property
    def _solver(self) -> _core.Absorber:
        members = [(effect.groups.core, effect.basis) for effect in self.effects.members]
        return _core.Absorber(members, self.rows, self.effects.weights)

    def solve(self, columns: Columns, *, start: Floats | None = None, tolerance: float = TOLERANCE) -> Absorbed:
        fit = self._solver.solve(columns.core, start, tolerance, MAX_ITERATIONS)
        require_converged(fit, self.effects)
        return Absorbed(fit["table"], fit["squares"], fit["noise"], fit["iterations"])

    def reweighted(self, weights: Floats | None) -> "MemoryAbsorber":
        other = MemoryAbsorber(self.effects.reweighted(weights), self.rows)
        slopes = [values for _, values in other.effects.components if values is not None]
        vars(other)["_solver"] = self._solver.reweighted(weights, slopes)
        return other

    def rank(self) -> EffectsRank:
        return EffectsRank(**self._solver.rank())

    def leverage(self) -> Floats:
        try:
            return self._solver.leverage()
        except _core.TooLarge as error:
            raise InputError(f"{error}; use cov='hc1' or cluster= instead") from None

    def times(self, coefficients: Floats) -> Floats:
        total = np.zeros(self.rows)
        start = 0
        for groups, values in self.effects.components:
            by_row = groups.by_row(coefficients[start : start + len(groups)])
            total += by_row if values is None else by_row * values
            start += len(groups)
        return total

    def subtract(self, columns: Columns, table: Floats) -> tuple[Floats, Floats]:
        return self.effects.deviations(columns, table).values_and_triangle(self.effects.weights)


def require_converged(fit: Mapping[str, Any], effects: "Effects") -> None:
    if not fit["converged"]:
        raise ConvergenceError(
            f"absorbing {' + '.join(effect.term.label for effect in effects.members)} stopped after "
            f"{counted(fit['iterations'], 'iteration')} at a relative residual of {fit['relative_residual']:.1e}; "
            "the effects are too weakly linked, or the weights too unequal: absorb fewer or coarser effects"
        )
