"""The normal equations of the effects, summed over partitions.

An effect whose levels each lie in one partition is eliminated there. What is left, S b = r, is the sum of the
partitions' own Schur complements, and the core solves it as it does in memory.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse

from panelcraft import _core
from panelcraft.arrays import Codes, Floats
from panelcraft.data.groups import Groups
from panelcraft.numerics.effects import Effect
from panelcraft.partitioned.calls import Call, Given
from panelcraft.partitioned.lazy import Axis, positions
from panelcraft.partitioned.parts import Parts

_FEW_COLUMNS = 2000  # up to which S is formed in the first pass, and no other is needed
_MAX_ENTRIES = 20_000_000  # of S


@dataclass(frozen=True, eq=False)
class Links:
    """What S needs of a partition's rows. The first effect has its own codes, and the others shared ones."""

    effects: Sequence[tuple[Codes, int, Floats | None]]  # codes, levels and values
    weights: Floats | None

    def part(self) -> _core.Part:
        effects = [(_core.Grouping(codes, levels), values) for codes, levels, values in self.effects]
        return _core.Part(effects, self.weights)

    def form(self, work_per_row: float, max_entries: int) -> "Lower":
        return Lower.of(self.part(), work_per_row * len(self.effects[0][0]), max_entries)

    def __sizeof__(self) -> int:
        return len(self.effects[0][0]) * (4 * len(self.effects) + 8 * (self.weights is not None))


@dataclass(frozen=True, eq=False)
class Lower:
    """The lower triangle of S; None if it is too costly or too large."""

    matrix: Any
    max_entries: int

    @classmethod
    def of(cls, part: _core.Part, work: float, max_entries: int) -> Self:
        if (formed := part.form(work, max_entries)) is None:
            return cls(None, max_entries)
        starts, rows, values = formed
        return cls(scipy.sparse.csc_array((values, rows, starts), shape=(len(starts) - 1,) * 2), max_entries)

    @classmethod
    def merged(cls, answers: list[Self]) -> Self:
        limit = answers[0].max_entries
        if any(answer.matrix is None for answer in answers):
            return cls(None, limit)
        # Adding them would drop the zeros on the diagonal, which the solver wants.
        parts = [answer.matrix.tocoo() for answer in answers]
        values, rows, columns = (
            np.concatenate([getattr(part, key) for part in parts]) for key in ("data", "row", "col")
        )
        matrix = scipy.sparse.csc_array((values, (rows, columns)), shape=parts[0].shape)
        return cls(matrix if matrix.nnz <= limit else None, limit)


class ReducedSystem:
    def __init__(self, axis: Axis, eliminated: Effect | None, others: Sequence[Effect], weights: Floats | None) -> None:
        self._axis = axis
        self.size = sum(effect.size for effect in others)
        self._bytes = axis.rows * (4 * (1 + len(others)) + 8 * (weights is not None))
        if eliminated is None:
            first = Call(_no_effect, axis.local_rows)
        else:
            first = Call(_own_codes, eliminated.groups, axis.local(*eliminated.basis))
        shared = (
            Call(_shared_codes, effect.groups, positions(effect.groups), effect.size, axis.local(*effect.basis))
            for effect in others
        )
        self._links = Call(Links, Call.each([first, *shared]), axis.local(weights))
        self.part = self._links.method("part")
        self.formed: Lower | None = None

    @property
    def early_form(self) -> Call | None:
        """For the first pass, whose answer belongs in `formed`."""
        return Call(Lower.of, self.part, np.inf, _MAX_ENTRIES) if self.size <= _FEW_COLUMNS else None

    def multiply(self, table: Floats) -> Any:
        if self.formed is not None:
            lower = self.formed.matrix
            return lower @ table + lower.T @ table - lower.diagonal()[:, None] * table
        return self._stored.total(Call(Links.part, Given.PIECE).method("multiply", table))

    def form(self, work: float, max_entries: int) -> "_core._Lower | None":
        limit = min(max_entries, _MAX_ENTRIES)
        lower = (self.formed or self._stored.total(Call(Links.form, Given.PIECE, work / self._axis.rows, limit))).matrix
        return None if lower is None else (lower.indptr.astype(np.int32), lower.indices.astype(np.int32), lower.data)

    @cached_property
    def _stored(self) -> Parts:
        return self._axis.parts.store(self._links, self._bytes)


def _no_effect(rows: int) -> tuple[Codes, int, Floats]:
    """A column of zeros, whose elimination changes nothing."""
    return np.zeros(rows, np.int32), 1, np.zeros(rows)


def _own_codes(groups: Groups, values: Floats | None) -> tuple[Codes, int, Floats | None]:
    return groups.codes, len(groups), values


def _shared_codes(groups: Groups, shared: Any, levels: int, values: Floats | None) -> tuple[Codes, int, Floats | None]:
    return shared.astype(np.int32)[groups.codes], levels, values
