"""The second pass: which rows each partition has for a specification, and the levels that occur in them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.arrays import Codes, Floats
from panelcraft.data.formula.encoding import present_levels
from panelcraft.data.formula.lags import shifts_in
from panelcraft.data.formula.tree import Formula, Node
from panelcraft.data.groups import Groups
from panelcraft.data.mask import RowMask
from panelcraft.data.sample import Inputs
from panelcraft.data.spacing import Spacing, filled_rows
from panelcraft.data.specification import Names, Specification, Weighting
from panelcraft.data.table import Table
from panelcraft.errors import InputError
from panelcraft.partitioned.groups import level_tally
from panelcraft.partitioned.merging import Largest, Tally
from panelcraft.partitioned.pieces import Piece, Schema
from panelcraft.partitioned.survey import SharedKeys

CHANGED = (
    "the data changed between two passes; a fit and its result read them more than once, so keep the files as they "
    "are, and seed or persist whatever is random in a Dask frame"
)


@dataclass(frozen=True, eq=False)
class PieceReader:
    """A specification without its table."""

    formula: Formula
    weighting: Weighting | None
    cluster: Names | None
    difference: int | None
    keys: SharedKeys | None

    def prepared(self, piece: Piece, number: int, checksums: dict[int, int] | None) -> tuple[Inputs, int]:
        """The piece's inputs and their checksum, which must be that of the census, if there has been one."""
        if piece.prepared is None:
            table = Table(piece.frame)
            keys = None if self.keys is None else self.keys.of(table)
            specification = Specification(self.formula, table, keys, {}, self.weighting)
            inputs = Inputs(specification, self.cluster, self.difference, RowMask(table.rows, may_empty=True))
            piece.prepared = inputs, _checksum([*inputs.values.values(), *ids_of(inputs).values()])
        inputs, checksum = piece.prepared
        if checksums is not None and checksum != checksums.get(number):
            raise InputError(CHANGED)
        return inputs, checksum

    def spacing(self, inputs: Inputs) -> Spacing | None:
        """Of a partition's rows, if the specification looks across periods, and so has its entities whole."""
        keys = inputs.specification.keys
        periods = None if self.keys is None else self.keys.periods
        shifts = {self.difference or 0, *shifts_in(self.formula.nodes)} - {0}
        if not shifts or keys is None or periods is None or periods.calendar is None:
            return None
        return Spacing.of(keys.take(filled_rows(inputs.specification)), shifts, periods.calendar.positions)


def ids_of(inputs: Inputs) -> dict[str, Groups]:
    keys = inputs.specification.keys
    return {**{part.name: part for part in (keys.parts if keys else ())}, **inputs.ids}


def taken(values: Floats | None, selection: Codes | None) -> Floats | None:
    return values if values is None or selection is None else values[selection]


def row_count(inputs: Inputs, selection: Codes | None) -> int:
    return inputs.specification.table.rows if selection is None else len(selection)


def _checksum(columns: Sequence[Floats | Groups]) -> int:
    """The order of the rows does not enter, since Dask does not keep it after a shuffle or a merge."""
    sums = []
    for column in columns:
        if isinstance(column, Groups):
            counts = np.bincount(column.codes + 1, minlength=len(column) + 1)[1:].astype(np.uint64)
            sums.append((pd.util.hash_pandas_object(column.labels, categorize=False).to_numpy() * counts).sum())
        else:
            sums.append(column.view(np.uint64).sum())
    return hash(tuple(map(int, sums)))


@dataclass(frozen=True, eq=False)
class Census:
    schema: Schema
    checksums: dict[int, int]  # by partition
    dropped: dict[str, int]
    rows: dict[int, int]  # by partition, for those that have any
    ids: dict[str, Tally]
    levels: dict[Node, Tally]  # of the categorical factors
    precision: dict[str, Largest]
    weights: tuple[float, Largest, Largest] | None  # their sum, the largest, and the largest of their negatives
    repeats: int  # of (entity, time) pairs; a partition counts only its own

    @classmethod
    def of(cls, piece: Piece, number: int, prepared: tuple[Inputs, int], selection: Codes | None) -> "Census":
        inputs, checksum = prepared
        nothing = dict[Any, Any]()
        formula = inputs.specification.formula
        table = inputs.specification.table
        read = piece.schema, {number: checksum}, inputs.mask.dropped
        if not (rows := row_count(inputs, selection)):
            return cls(*read, nothing, nothing, nothing, nothing, None, 0)
        weights = taken(inputs.weights, selection)
        keys = inputs.specification.keys
        levels = present_levels(formula.factors, inputs.evaluator, inputs.level_rows(selection))
        return cls(
            *read,
            {number: rows},
            {label: level_tally(groups.take(selection), weights) for label, groups in ids_of(inputs).items()},
            {factor: Tally(labels, np.zeros(len(labels))) for factor, labels in levels.items()},
            {node.value: Largest(table.precision(node.value)) for node in formula.nodes if node.kind == "name"},
            None if weights is None else (float(weights.sum()), Largest(weights.max()), Largest(-weights.min())),
            keys.take(selection).repeats if keys is not None and keys.repeats else 0,
        )
