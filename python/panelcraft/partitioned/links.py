"""The graph that the rows make between the levels of two ids."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Codes, Integers
from panelcraft.data.groups import Groups
from panelcraft.data.protocols import AnyGroups
from panelcraft.partitioned.calls import Call
from panelcraft.partitioned.lazy import positions


@dataclass(frozen=True, eq=False)
class LinkedLevels:
    """The connected component of some levels, which are numbered through `b` and then `a`."""

    levels: Integers
    components: Codes

    @classmethod
    def call(cls, a: AnyGroups, b: AnyGroups, with_a: bool) -> Call:
        """The levels of `a` may be left out if each lies in one partition, where they have done their linking."""
        return Call(cls._of, a, b, Call(np.add, positions(a), len(b)) if with_a else None, positions(b))

    @classmethod
    def _of(cls, a: Groups, b: Groups, a_levels: Integers | None, b_levels: Integers) -> Self:
        of_a, of_b = a.connected_components(b)
        return cls(b_levels, of_b) if a_levels is None else cls(np.append(b_levels, a_levels), np.append(of_b, of_a))

    @classmethod
    def merged(cls, answers: list[Self]) -> Self:
        starts = np.cumsum([0, *(answer.count for answer in answers)])
        own = np.concatenate([answer.components + start for answer, start in zip(answers, starts, strict=False)])
        codes, levels = _core.factorize(np.concatenate([answer.levels for answer in answers]))
        joined = _core.level_components(
            _core.Grouping(codes, len(levels)), _core.Grouping(own.astype(np.int32), int(starts[-1]))
        )
        return cls(levels, joined[: len(levels)])

    @property
    def count(self) -> int:
        return int(self.components.max()) + 1
