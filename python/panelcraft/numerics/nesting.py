"""Absorbed effects, split by whether a level lies inside one cluster.

Whatever is done to whole clusters leaves the effects inside them absorbed. The levels that cross clusters have to be
carried along as columns.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats, Mask
from panelcraft.data.columns import Columns
from panelcraft.data.groups import Groups
from panelcraft.errors import InputError
from panelcraft.numerics.effects import Effect, Effects
from panelcraft.numerics.transform import absorb

MAX_ENTRIES = 100_000_000  # of any one array that resampling builds
WORKING_ENTRIES = 4_000_000  # of an array by cluster that could be built in parts instead


@dataclass(frozen=True, eq=False)
class Nesting:
    clusters: Groups
    inside: Effects
    crossing: tuple[tuple[Effect, Mask], ...]  # with the levels that cross

    @classmethod
    def of(cls, effects: Effects, clusters: Groups) -> "Nesting":
        inside, crossing = [], []
        for effect in effects.members:
            if effect.groups.is_nested_in(clusters):
                inside.append(effect)
                continue
            crosses = effect.groups.parents(clusters) < 0
            crossing.append((effect, crosses))
            if not crosses.all():
                stays = effect.groups.by_row(np.where(crosses, 0.0, 1.0))
                inside.append(
                    replace(effect, basis=tuple(stays if values is None else stays * values for values in effect.basis))
                )
        return cls(clusters, replace(effects, members=tuple(inside)), tuple(crossing))

    @property
    def size(self) -> int:
        """The crossing columns."""
        return sum(int(crosses.sum()) * len(effect.basis) for effect, crosses in self.crossing)

    @property
    def fits_in_memory(self) -> bool:
        return self.size * self.clusters.rows_at_once <= MAX_ENTRIES

    @cached_property
    def basis(self) -> Floats:
        """Rows x an orthonormal basis of the crossing columns, net of the effects inside."""
        rows = self.clusters.rows
        if not self.size:
            return np.zeros((rows, 0))
        if not self.fits_in_memory:
            raise InputError(
                f"{self.size:,} levels of the effects cross the clusters of {self.clusters.name!r}, too many to carry "
                f"for {rows:,} rows; use cov='cluster', or bootstrap(scheme='jackknife')"
            )
        dense: list[Floats] = []
        for effect, crosses in self.crossing:
            level = effect.groups.by_row(np.arange(len(crosses), dtype=float))
            for values in effect.basis:
                dense += [(level == own) * (1.0 if values is None else values) for own in np.flatnonzero(crosses)]
        data = absorb(Columns.of_vectors(dense), self.inside)
        del dense
        kept = data.independent(range(self.size))
        return data.columns.pick(kept).times(_core.invert_triangle(data.block(kept)))


def unpacked(grams: Floats) -> Floats:
    """The core's cross-products by cluster as whole matrices."""
    width = math.isqrt(2 * grams.shape[1])
    rows, columns = np.tril_indices(width)
    full = np.empty((len(grams), width, width))
    full[:, rows, columns] = full[:, columns, rows] = grams
    return full
