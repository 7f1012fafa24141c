"""Rows that repeat an (entity, time) pair of another partition."""

import math
from dataclasses import dataclass
from typing import Any, Self

import dask
import numpy as np
import pandas as pd

from panelcraft.arrays import Codes, Integers
from panelcraft.data.groups import Groups
from panelcraft.data.sample import Inputs
from panelcraft.partitioned.calls import Call
from panelcraft.partitioned.census import ids_of
from panelcraft.partitioned.groups import PARTITIONS
from panelcraft.partitioned.parts import Parts
from panelcraft.partitioned.pieces import Piece
from panelcraft.partitioned.placement import Parcels, Placement, shuffled
from panelcraft.partitioned.survey import SharedKeys, Survey

_MOST_MARKS = 1 << 26  # one bit for each pair that partitions could share; beyond that, the pairs are shuffled

Shared = dict[str, "pd.Index[Any]"]  # of the entity and then the time, the levels that may lie in several partitions


def shared_levels(survey: Survey, placement: Placement, keys: SharedKeys | None) -> Shared:
    """Known before the census, so that it can count the repeats. Empty if no pair can lie in two partitions."""
    if keys is None or keys.periods is None or keys.written is None:
        return {}
    entities = survey.ids[keys.unread.entity.name]
    time = keys.periods.require_time("a panel")
    if placement.moves is None:
        spread = survey.ids[time.name].on(keys.written)[:, PARTITIONS]
        is_dated = time.codes >= 0  # one period may be written in several ways
        periods = time.labels[np.bincount(time.codes[is_dated], spread[is_dated], len(time)) > 1]
        shared = {keys.unread.entity.name: entities.labels[entities.values[:, PARTITIONS] > 1], time.name: periods}
    elif placement.moves.column == keys.unread.entity.name:
        return {}
    else:  # moving rows by another column can split any level
        shared = {keys.unread.entity.name: entities.labels, time.name: time.labels}
    return shared if all(map(len, shared.values())) else {}


def total_and_repeats(parts: Parts, call: Call, inputs: Call, selection: Call, shared: Shared) -> tuple[Any, int]:
    """From one pass: the call's total, and the repeats beyond those that each partition finds by itself."""
    if not shared:
        return parts.total(call), 0
    size = math.prod(map(len, shared.values()))
    cells = Call(_shared_cells, inputs, selection, shared)
    if size <= _MOST_MARKS:
        found = parts.total(Call.each([call, Call(len, cells), Call(_Marks.of, cells, size)]))
        return (None, 0) if found is None else (found[0], int(found[1] - found[2].count))
    both = parts.tasks(Call.each([call, Call(_parcels, cells, -(-size // len(parts.numbers)))])).values()
    moved = shuffled([dask.delayed(_parcels_in)(own) for own in both])
    totals = [dask.delayed(_total_in)(own) for own in both]
    total, repeats = parts.merge([*totals, *(dask.delayed(_repeats_in)(piece) for piece in moved)])
    return total, repeats


@dataclass(frozen=True, eq=False)
class _Marks:
    bits: Any

    @classmethod
    def of(cls, cells: Integers, size: int) -> Self:
        seen = np.zeros(size, dtype=bool)
        seen[cells] = True
        return cls(np.packbits(seen))

    @classmethod
    def merged(cls, answers: list[Self]) -> Self:
        return cls(np.bitwise_or.reduce([answer.bits for answer in answers]))

    @property
    def count(self) -> int:
        return int(np.count_nonzero(np.unpackbits(self.bits)))


def _shared_cells(inputs: Inputs, selection: Codes | None, shared: Shared) -> Integers:
    """A number for each of this partition's pairs that another could have, in order and once each."""

    def located(groups: Groups) -> Codes:
        found = groups.locate_in(shared[groups.name])
        return found if selection is None else found[selection]

    entity, time = (ids_of(inputs)[name] for name in shared)
    units, periods = located(entity), located(time)
    cells = np.sort((units.astype(np.int64) * len(shared[time.name]) + periods)[(units >= 0) & (periods >= 0)])
    distinct: Integers = cells[np.diff(cells, prepend=-1) > 0]
    return distinct


def _parcels(cells: Integers, width: int) -> Parcels:
    if not len(cells):
        return {}
    return Piece(pd.DataFrame({"cell": cells}), {}, np.zeros(1, dtype=np.int64)).split(cells // width)


def _parcels_in(answer: tuple[Any, Parcels] | None) -> Parcels:
    return {} if answer is None else answer[1]


def _total_in(answer: tuple[Any, Parcels] | None) -> tuple[Any, int]:
    return None if answer is None else answer[0], 0


def _repeats_in(piece: Piece | None) -> tuple[None, int]:
    return None, 0 if piece is None else int(piece.frame["cell"].duplicated().sum())
