"""The hat matrix of absorbed effects with many levels that cross clusters, with no array of rows x levels.

On rows scaled by the root of their weight it is Q Q' + M D P D'M. Q is the largest effect inside the clusters, made
orthonormal, and M = I - Q Q'. D holds the other effects, and P is a generalised inverse of D'M D.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Codes, Floats
from panelcraft.data.groups import Groups
from panelcraft.errors import InputError
from panelcraft.numerics.nesting import MAX_ENTRIES, Nesting

_BLOCK = 128  # columns; each NumPy call on a block is short, so that Ctrl-C is heard
_NULL_PIVOT = 1e-11  # of a column's squared length


@dataclass(frozen=True, eq=False)
class SparseColumns:
    """Columns of length one. Each part gives every row one entry, which may be zero."""

    parts: list[tuple[Codes, Floats]]
    size: int

    @classmethod
    def of(cls, components: list[tuple[Groups, Floats]]) -> "SparseColumns":
        """Without the columns that are zero."""
        parts = []
        size = 0
        for groups, values in components:
            lengths = np.sqrt(groups.totals(values**2))
            if (used := lengths > 0).any():
                numbers = np.where(used, size + np.cumsum(used) - 1, 0).astype(np.int32)
                parts.append((numbers[groups.codes], values / groups.by_row(np.where(used, lengths, 1.0))))
                size += int(used.sum())
        return cls(parts, size)

    def sums(self, codes: Codes, levels: int, values: Floats) -> Any:
        """The sparse matrix of sums of the columns times `values`, by these codes."""
        from scipy import sparse

        total = sparse.csr_array((levels, self.size))
        for columns, entries in self.parts:
            total = total + sparse.csr_array((entries * values, (codes, columns)), shape=total.shape)
        return total

    def cross(self, other: "SparseColumns") -> Any:
        """self' other."""
        from scipy import sparse

        empty = sparse.csr_array((self.size, other.size))
        return sum((other.sums(codes, self.size, values) for codes, values in self.parts), empty)

    @property
    def core(self) -> list[tuple[_core.Grouping, Floats]]:
        return [(_core.Grouping(codes, self.size), values) for codes, values in self.parts]


@dataclass(frozen=True, eq=False)
class SparseEffects:
    inside: SparseColumns  # Q
    others: SparseColumns  # D
    inverse: Floats  # P
    roots: Floats  # of the weights

    @classmethod
    def of(cls, nesting: Nesting) -> "SparseEffects":
        weights = nesting.inside.weights
        roots = np.ones(nesting.clusters.rows) if weights is None else np.sqrt(weights)

        def scaled(values: Floats | None) -> Floats:
            return roots if values is None else roots * values

        within = [[(e.groups, scaled(values)) for values in e.basis] for e in nesting.inside.members]
        within.sort(key=lambda components: SparseColumns.of(components).size)
        inside = SparseColumns.of(within.pop() if within else [])
        crossing = [
            (effect.groups, scaled(values) * crosses[effect.groups.codes])
            for effect, crosses in nesting.crossing
            for values in effect.basis
        ]
        others = SparseColumns.of([*crossing, *(component for effect in within for component in effect)])
        if others.size**2 > MAX_ENTRIES:
            raise InputError(
                f"{others.size:,} levels of the effects, beside the largest effect inside the clusters of "
                f"{nesting.clusters.name!r}, are too many for this correction; use cov='cluster', or "
                "bootstrap(scheme='jackknife')"
            )
        return cls(inside, others, _generalised_inverse(others.cross(others), inside.cross(others)), roots)

    def sums(self, clusters: Groups, values: Floats) -> Any:
        """D_g'W values_g for each cluster, as a sparse matrix."""
        return self.others.sums(clusters.codes, len(clusters), values * self.roots)

    @property
    def core(self) -> _core.CrossingEffects:
        return _core.CrossingEffects(inside=self.inside.core, others=self.others.core, inverse=self.inverse)


def _generalised_inverse(gram: Any, removed: Any) -> Floats:
    """Of S = gram - removed' removed, by bordering: each block of columns is made orthogonal under S to the earlier
    ones, then orthonormal as N, and adds N N'."""
    from scipy import sparse

    size = gram.shape[0]
    gram, removed = gram.tocsc(), removed.tocsc()
    if removed.shape[0] > size and np.sum(np.bincount(removed.indices) ** 2.0) < 10 * removed.nnz:
        gram, removed = gram - removed.T @ removed, sparse.csc_array((0, size))  # S is sparse itself
    inverse = np.zeros((size, size))
    for first in range(0, size, _BLOCK):
        last = min(size, first + _BLOCK)
        border = (gram[:first, first:last] - removed[:, :first].T @ removed[:, first:last]).tocsr()
        linked = np.flatnonzero(np.diff(border.indptr))
        block = np.eye(last, last - first, -first)
        for part in np.array_split(linked, len(linked) // _BLOCK + 1):
            block[:first] -= inverse[part, :first].T @ border[part].toarray()
        # Taken from S itself, the pivots are right to the square of the error in `block`.
        images = removed[:, :last] @ block
        pivots, vectors = np.linalg.eigh(block.T @ (gram[:last, :last] @ block) - images.T @ images)
        kept = pivots > _NULL_PIVOT
        block = block @ (vectors[:, kept] / np.sqrt(pivots[kept]))
        start = int(np.argmax(block.any(axis=1)))
        for row in range(start, last, 4 * _BLOCK):
            rows = slice(row, min(last, row + 4 * _BLOCK))
            inverse[rows, start:last] += block[rows] @ block[start:].T
    return inverse
