"""Rows that repeat an (entity, time) pair of another partition."""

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
from panelcraft.partitioned.layout import Parcels, shuffled
from panelcraft.partitioned.merging import Tally
from panelcraft.partitioned.parts import Parts
from panelcraft.partitioned.pieces import Piece

_MOST_MARKS = 1 << 26  # one bit for each pair that partitions could share; beyond that, the pairs are shuffled

Shared = dict[str, "pd.Index[Any]"]  # of the entity and then the time, the levels with rows in several partitions


def repeats_between(parts: Parts, inputs: Call, selection: Call, ids: dict[str, Tally]) -> int:
    """Beyond those that each partition finds by itself. It takes a pass only if both ids cross partitions."""
    shared = {name: tally.labels[tally.values[:, PARTITIONS] > 1] for name, tally in ids.items()}
    entities, periods = map(len, shared.values())
    if not (size := entities * periods):
        return 0
    cells = Call(_shared_cells, inputs, selection, shared)
    if size <= _MOST_MARKS:
        count, marks = parts.total(Call.each([Call(len, cells), Call(_Marks.of, cells, size)]))
        return int(count - marks.count)
    parcels = parts.tasks(Call(_parcels, cells, -(-size // len(parts.numbers))))
    return int(parts.merge([dask.delayed(_repeats_in)(piece) for piece in shuffled(list(parcels.values()))]))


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


def _repeats_in(piece: Piece | None) -> int:
    return 0 if piece is None else int(piece.frame["cell"].duplicated().sum())
