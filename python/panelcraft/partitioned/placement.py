"""Which partition each row is worked on in, and its way there and back."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import pandas as pd

from panelcraft.arrays import Integers
from panelcraft.data.partitions import PartitionedTable
from panelcraft.data.table import Table
from panelcraft.partitioned.keeping import ScratchFolder, current_client
from panelcraft.partitioned.pieces import Piece

Parcels = dict[int, Piece]  # by destination


@dataclass(frozen=True, eq=False)
class Moves:
    """Where the rows of some levels of a column go. All others stay."""

    column: str
    labels: "pd.Index[Any]"
    destinations: Integers
    is_shuffle: bool  # otherwise they all go to one further partition

    def parcels(self, piece: Piece | None, number: int) -> Parcels:
        if piece is None:
            return {}
        levels = Table(piece.frame).groups(self.column).locate_in(self.labels)
        return piece.split(np.where(levels < 0, number, self.destinations[levels]))


@dataclass(frozen=True, eq=False)
class Placement:
    table: PartitionedTable
    moves: Moves | None = None

    @property
    def count(self) -> int:
        return self.table.count + (self.moves is not None and not self.moves.is_shuffle)

    @property
    def is_shuffled(self) -> bool:
        return self.moves is not None and self.moves.is_shuffle

    def label(self, number: int) -> str:
        if self.moves is None or (number < self.table.count and not self.is_shuffled):
            return self.table.label(number)
        return f"rows that were brought together by {self.moves.column!r}"

    def pieces(self, names: Sequence[str]) -> list[Any]:
        """For each partition, the task that gives its `Piece` with these columns."""
        pieces = [
            dask.delayed(Piece.read)(frame, tuple(names), number, self.table.label(number))
            for number, frame in enumerate(self.table.delayed(names))
        ]
        if self.moves is None:
            return pieces
        split = as_task(self.moves.parcels)
        parcels = [dask.delayed(_apply)(split, piece, number) for number, piece in enumerate(pieces)]
        if self.is_shuffled:
            return shuffled(parcels)
        leaving = [_parcel(own, len(pieces)) for own in parcels]
        return [*map(_parcel, parcels, range(len(pieces))), dask.delayed(Piece.joined)(*leaving)]

    def series(self, pieces: dict[int, Any], name: str) -> Any:
        """A Dask series in the partitions and order of the table, from tasks that give pieces with that column."""
        import dask.dataframe as dd

        count = self.table.count
        own = [pieces.get(number) for number in range(self.count)]
        if self.is_shuffled:
            own = shuffled([dask.delayed(_by_home)(piece) for piece in own])
        elif self.moves is not None:
            back = dask.delayed(_by_home)(own.pop())
            own = [dask.delayed(Piece.joined)(own[number], _parcel(back, number)) for number in range(count)]
        empty = pd.Series([], self.table.empty.index, dtype=float, name=name)
        tasks = [dask.delayed(_column)(piece, empty) for piece in own]
        return dd.from_delayed(tasks, meta=empty, divisions=self.table.divisions, verify_meta=False)


def as_task(value: Any) -> Any:
    """One entry of the graph, however many tasks take it."""
    return dask.delayed(value, traverse=False, pure=False)


def shuffled(parcels: list[Any]) -> list[Any]:
    """Dask moves the parcels as sealed bytes, since it would make the columns of all partitions alike."""
    import dask.dataframe as dd

    count = len(parcels)
    folder = None if current_client() else ScratchFolder()
    sealed = dd.from_delayed([dask.delayed(_sealed)(own) for own in parcels], meta=_sealed({}), verify_meta=False)
    # Left to itself, Dask keeps the files of a local shuffle until Python exits.
    with dask.config.set({} if folder is None else {"temporary-directory": folder.path}):
        moved = sealed.set_index("to", divisions=[*range(count), count - 1]).to_delayed()
    return [dask.delayed(_opened)(frame, folder) for frame in moved]


def _sealed(parcels: Parcels) -> pd.DataFrame:
    import pyarrow as pa

    contents = pa.array([pickle.dumps(piece, pickle.HIGHEST_PROTOCOL) for piece in parcels.values()], pa.large_binary())
    return pd.DataFrame(
        {"to": np.array(list(parcels), dtype=np.int64), "parcel": pd.arrays.ArrowExtensionArray(contents)}
    )


def _opened(frame: pd.DataFrame, _: ScratchFolder | None) -> Piece | None:
    return Piece.joined(*map(pickle.loads, frame["parcel"]))


def _parcel(parcels: Any, number: int) -> Any:
    return dask.delayed(dict.get)(parcels, number)


def _apply(function: Any, *arguments: Any) -> Any:
    return function(*arguments)


def _by_home(piece: Piece | None) -> Parcels:
    return {} if piece is None else piece.split(piece.homes)


def _column(piece: Piece | None, empty: "pd.Series[float]") -> "pd.Series[float]":
    return empty if piece is None else piece.frame.iloc[:, 0]
