"""The rows of one partition, and the types of its columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from panelcraft.arrays import Codes, Integers
from panelcraft.data.table import Table
from panelcraft.errors import InputError, listing
from panelcraft.partitioned.merging import Orders, merged

_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "boolean")  # as pandas infers them
_ROW_BITS = 32  # of an origin; the partition is in those above


@dataclass(frozen=True, eq=False)
class ColumnType:
    column: str
    holds: str
    seen_in: str
    categories: pd.CategoricalDtype | None  # if every partition has the same

    @classmethod
    def of(cls, column: str, values: "pd.Series[Any]", seen_in: str) -> Self | None:
        """None for a column with no values, whose type says nothing."""
        if pd.isna(values.iloc[0]) is True and values.isna().all():
            return None
        if not isinstance(values.dtype, pd.CategoricalDtype):
            return cls(column, _contents(values), seen_in, None)
        holds = _contents(values.dtype.categories)
        return cls(column, holds if holds == "text" else f"categories of {holds}", seen_in, values.dtype)

    @classmethod
    def merged(cls, answers: list[Self]) -> Self:
        first = answers[0]
        for other in answers[1:]:
            if other.holds != first.holds:
                raise InputError(
                    f"{first.column!r} holds {first.holds} in {first.seen_in}, but {other.holds} in {other.seen_in}; "
                    "give it one type throughout"
                )
            ours, theirs = first.categories, other.categories
            if ours is None or theirs is None or ours != theirs or not ours.categories.equals(theirs.categories):
                first = replace(first, categories=None)
        return first


Schema = dict[str, ColumnType | None]


def category_orders(schema: Schema) -> Orders:
    types = [column for column in schema.values() if column is not None]
    return {column.column: column.categories.categories for column in types if column.categories is not None}


def _contents(values: Any) -> str:
    inferred = pd.api.types.infer_dtype(values, skipna=True)
    if inferred in _NUMBERS:
        return "numbers"
    if inferred == "string":
        return "text"
    zone = getattr(values.dtype, "tz", None)
    return f"{values.dtype if inferred == 'period' else inferred} values" + (f" in {zone}" if zone else "")


class Piece:
    """It has at least one row: an empty partition is None."""

    def __init__(self, frame: pd.DataFrame, schema: Schema, origins: Integers) -> None:
        self.frame = frame
        self.schema = schema
        self.origins = origins  # each row's place in the caller's data; only the first row's, until rows move
        self.prepared: Any = None  # what a fit has made of it

    @classmethod
    def read(cls, frame: pd.DataFrame, names: Sequence[str], number: int, label: str) -> "Piece | None":
        if not len(frame):
            return None
        try:
            table = Table(frame)
            if lacking := [name for name in names if name not in table]:
                raise InputError(f"the column {listing(lacking)} is lacking; give every partition the same columns")
            schema = {name: ColumnType.of(name, table.series(name), label) for name in names}
        except InputError as error:
            raise InputError(f"in {label}: {error}") from None
        return cls(frame, schema, np.array([number << _ROW_BITS]))

    @classmethod
    def joined(cls, *pieces: "Piece | None") -> "Piece | None":
        """In the order of the caller's data, whichever came first."""
        present = sorted((piece for piece in pieces if piece is not None), key=lambda piece: int(piece.origins[0]))
        if len(present) < 2:
            return present[0] if present else None
        schema = merged(*(piece.schema for piece in present))
        origins = np.concatenate([piece._row_origins for piece in present])
        whole = cls(_stacked([piece.frame for piece in present]), schema, origins)
        return whole.take(np.argsort(origins, kind="stable")) if (np.diff(origins) < 0).any() else whole

    def take(self, rows: Integers | Codes) -> "Piece":
        return Piece(self.frame.take(rows), self.schema, self._origins_of(rows))

    def with_values(self, selection: Codes | None, values: Any, name: str) -> "Piece":
        """These rows, with one column in place of theirs."""
        rows = slice(None) if selection is None else selection
        return Piece(pd.DataFrame({name: np.asarray(values)}, self.frame.index[rows]), {}, self._row_origins[rows])

    def split(self, destinations: Integers) -> dict[int, "Piece"]:
        if (destinations == destinations[0]).all():
            return {int(destinations[0]): self}
        narrow = destinations.astype(np.min_scalar_type(destinations.max()))  # NumPy sorts 16 bits in linear time
        order = np.argsort(narrow, kind="stable")
        runs = np.split(order, np.flatnonzero(np.diff(narrow[order])) + 1)
        return {int(destinations[rows[0]]): self._ascending(rows) for rows in runs}

    def _ascending(self, rows: Integers) -> "Piece":
        """As `take`, but an unbroken run of most of the rows is not copied."""
        first, last = int(rows[0]), int(rows[-1])
        if last - first >= len(rows) or 2 * len(rows) < len(self.frame):
            return self.take(rows)
        return Piece(self.frame.iloc[first : last + 1], self.schema, self._origins_of(rows))

    @property
    def homes(self) -> Integers:
        """The partition that each row was read in."""
        return self._row_origins >> _ROW_BITS

    @property
    def _row_origins(self) -> Integers:
        return self.origins if len(self.origins) > 1 else self.origins + np.arange(len(self.frame))

    def _origins_of(self, rows: Integers | Codes) -> Integers:
        return self.origins[rows] if len(self.origins) > 1 else self.origins + rows

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "prepared": None}  # it holds views of the frame, which would be copied

    def __sizeof__(self) -> int:
        """By this a Dask worker knows when to spill."""
        return int(self.frame.memory_usage().sum()) + self.origins.nbytes


def _stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Categories stay categories, even if the frames list different ones."""
    columns = {}
    for name in frames[0].columns:
        parts = [frame[name].reset_index(drop=True) for frame in frames]
        if any(part.dtype != parts[0].dtype for part in parts):
            is_categorical = any(isinstance(part.dtype, pd.CategoricalDtype) for part in parts)
            common = pd.concat([part.astype(object) for part in parts], ignore_index=True).infer_objects()
            columns[name] = common.astype("category") if is_categorical else common
        else:
            columns[name] = pd.concat(parts, ignore_index=True)
    index = frames[0].index.append([frame.index for frame in frames[1:]])
    return pd.DataFrame(columns, pd.RangeIndex(len(index)), copy=False).set_axis(index)
