"""V = X - D table, either stored or formed from the caller's frame whenever it is read."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.data.groups import Groups
from panelcraft.data.table import Table
from panelcraft.errors import InputError
from panelcraft.numerics.effects import Effects


@dataclass(frozen=True, eq=False)
class BorrowedDeviations:
    """Copy-on-write keeps the caller's edits from X while `lender` lives. The fingerprint finds any that bypass it."""

    lender: Table
    columns: Columns
    effects: Effects
    table: Floats
    fingerprint: int

    @classmethod
    def factored(
        cls, lender: Table, columns: Columns, effects: Effects, table: Floats
    ) -> tuple["BorrowedDeviations", Floats]:
        triangle, fingerprint = effects.deviations(columns, table).triangle(effects.weights)
        return cls(lender, columns, effects, table, fingerprint), triangle

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self.values,)  # a pickle should not carry the frame

    @cached_property
    def values(self) -> Floats:
        return self._checked(*self._core.values())

    def times(self, combination: Floats) -> Floats:
        return self._checked(*self._core.times(combination))

    def original(self, combination: Floats) -> Floats:
        """X times a vector."""
        return self._checked(*Effects().deviations(self.columns, self.table[:0]).times(combination))

    def triangle(self, weights: Floats | None) -> Floats:
        return self._checked(*self._core.triangle(weights))

    def score_sums(self, combination: Floats, groups: Groups, weights: Floats | None) -> Floats:
        """By level, the sums of w e v, for e = V combination."""
        return self._checked(*self._core.score_sums(combination, groups.core, weights))[:, : len(self.columns)]

    @property
    def _core(self) -> _core.Deviations:
        return self.effects.deviations(self.columns, self.table)

    def _checked(self, answer: Floats, fingerprint: int) -> Floats:
        if fingerprint != self.fingerprint:
            raise InputError(
                "the frame's values have changed since this fit, through a NumPy array that shares its memory; "
                "fit again, on frame.copy() if that array is to be reused"
            )
        return answer
