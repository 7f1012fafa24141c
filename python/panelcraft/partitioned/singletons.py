"""Rows that are alone in a level of an effect, counting across partitions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelcraft import _core
from panelcraft.arrays import Codes, Floats
from panelcraft.data.groups import Groups
from panelcraft.data.sample import Inputs
from panelcraft.partitioned.calls import Call, Given
from panelcraft.partitioned.census import taken
from panelcraft.partitioned.groups import ROWS, WEIGHT, is_whole, level_tally
from panelcraft.partitioned.merging import Tally
from panelcraft.partitioned.parts import Parts

Gone = dict[int, "pd.Index[Any]"]  # for each effect that partitions share, the levels that were found to be alone


def without_singletons(parts: Parts, inputs: Call, tallies: Sequence[Tally], has_frequency: bool) -> Call | None:
    """The rows that stay, or None if all do. Dropping one row can leave another alone, so this goes in rounds."""

    def alone(tally: Tally) -> "pd.Index[Any]":
        return tally.labels.take(np.flatnonzero(tally.values[:, WEIGHT if has_frequency else ROWS] == 1))

    if not any(len(alone(tally)) for tally in tallies):
        return None
    gone = {j: alone(tally) for j, tally in enumerate(tallies) if not is_whole(tally)}
    if gone:
        size = tallies[0].values[:, ROWS].sum() * (4 * len(tallies) + 8 * has_frequency)
        stored = parts.store(Call(_Memberships.of, inputs), size)
        while True:
            found = {
                j: alone(tally) for j, tally in stored.total(Call(_Memberships.tallies, Given.PIECE, gone)).items()
            }
            if not any(map(len, found.values())):
                break
            gone = {j: labels.append(found[j]) if len(labels) else found[j] for j, labels in gone.items()}
    return Call(_staying, inputs, gone)


@dataclass(frozen=True, eq=False)
class _Memberships:
    effects: list[Groups]
    frequency: Floats | None

    @classmethod
    def of(cls, inputs: Inputs) -> "_Memberships":
        selection = inputs.mask.selection
        return cls([groups.take(selection) for groups in inputs.with_dummies], taken(inputs.frequency, selection))

    def staying(self, gone: Gone) -> Codes:
        """A partition settles the other effects by itself, since it has all the rows of their levels."""
        stays = np.ones(self.effects[0].rows, dtype=bool)
        for j, labels in gone.items():
            stays &= self.effects[j].locate_in(labels) < 0
        rows = np.flatnonzero(stays).astype(np.int32)
        own = [
            _core.Grouping(groups.codes[rows], len(groups)) for j, groups in enumerate(self.effects) if j not in gone
        ]
        return np.delete(rows, _core.singleton_rows(own, taken(self.frequency, rows))) if own and len(rows) else rows

    def tallies(self, gone: Gone) -> dict[int, Tally]:
        rows = self.staying(gone)
        return {j: level_tally(self.effects[j].take(rows), taken(self.frequency, rows)) for j in gone}

    def __sizeof__(self) -> int:
        return sum(groups.codes.nbytes + groups.labels.nbytes for groups in self.effects)


def _staying(inputs: Inputs, gone: Gone) -> Codes:
    rows = _Memberships.of(inputs).staying(gone)
    complete = inputs.mask.selection
    return rows if complete is None else complete[rows]
