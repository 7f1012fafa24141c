"""Columns of the data that repeat another variable's present or past, which no formula shows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelcraft.arrays import Codes, Floats
from panelcraft.data.formula.evaluate import Evaluator
from panelcraft.data.formula.lags import shifted, source_dates
from panelcraft.data.formula.tree import Node
from panelcraft.data.groups import Groups
from panelcraft.data.keys import Keys
from panelcraft.data.panel import require_keys
from panelcraft.data.specification import Specification

_DEEPEST_LAG = 4
_FEWEST = 10  # rows, and values of a curved function; fewer could agree by chance
_SCREENED_ROWS = 200
_ROUNDING = 1e-2  # of a column's spread, as when it was saved with few digits


@dataclass(frozen=True)
class StoredLag:
    original: Node  # such as lag(y, 1)
    factor: float | None  # the column is this times the original, plus a constant; None if it is a curved function


def stored_lags(specification: Specification, terms: Iterable[Node], variables: Sequence[Node]) -> dict[str, StoredLag]:
    """Of the columns that these terms read, those that are a monotone function of a variable at some lag."""
    keys = require_keys(specification.keys, "lags")
    evaluator = Evaluator(specification.table, keys, specification.context)
    names = dict.fromkeys(name for term in terms for name in source_dates(term))
    columns = {name: evaluator.value(Node.column(name)) for name in names}
    count = specification.table.rows
    screened = _screened_rows(keys)
    found: dict[str, StoredLag] = {}
    for variable in variables:
        if isinstance(present := evaluator.value(variable), Groups):
            continue
        values, sources = np.append(present, np.nan), source_dates(variable)
        for name, column in columns.items():
            if name in found or name in sources or isinstance(column, Groups):
                continue
            for lag, rows in enumerate(screened):
                # A few rows rule out nearly every pair, so most columns are never read whole.
                if not _is_monotone(*_observed(values[rows], column[screened[0]])):
                    continue
                earlier = keys.lagged_rows(lag, "lags") if lag else np.arange(count)
                if match := _match(shifted("lag", variable, lag), *_observed(values[earlier], column)):
                    found[name] = match
                    break
    return found


def _screened_rows(keys: Keys) -> list[Codes]:
    """Some rows, and for each lag the rows that many periods before them: -1 where there is none, or a gap between."""
    if (known := keys.identified_rows) is not None:
        return [np.append(known, -1)[rows] for rows in _screened_rows(keys.take(known))]
    places = np.random.default_rng(0).integers(len(keys.order), size=_SCREENED_ROWS)
    calendar = keys.require_calendar("lags").positions
    entities, times = keys.entity.codes, keys.require_time("lags").codes
    present = keys.order[places]
    screened = []
    for lag in range(_DEEPEST_LAG + 1):
        rows = keys.order[np.maximum(places - lag, 0)]
        is_lag = (entities[rows] == entities[present]) & (calendar[times[present]] - calendar[times[rows]] == lag)
        screened.append(np.where(is_lag, rows, -1))
    return screened


def written_out(node: Node, stored: Mapping[str, StoredLag]) -> Node:
    """With each stored column replaced by what it repeats."""
    if node.kind == "name" and node.value in stored:
        return stored[node.value].original
    return replace(node, children=tuple(written_out(child, stored) for child in node.children))


def _observed(original: Floats, column: Floats) -> tuple[Floats, Floats]:
    is_known = np.isfinite(original) & np.isfinite(column)
    return original[is_known], column[is_known]


def _is_monotone(original: Floats, column: Floats) -> bool:
    """But for rounding. The spread is a median, so that one outlier which the two share does not hide the rest."""
    if not len(column) or not np.ptp(column):
        return True
    distances = np.abs(column - np.median(column))
    allowance = _ROUNDING * np.median(distances[distances > 0])
    for signed in (column, -column):
        path = signed[np.lexsort((-signed, original))]  # so that the column falls wherever it breaks a tie
        if np.max(np.maximum.accumulate(path) - path) <= allowance:
            return True
    return False


def _match(node: Node, original: Floats, column: Floats) -> StoredLag | None:
    if len(column) < _FEWEST or not np.ptp(column) or not np.ptp(original) or not _is_monotone(original, column):
        return None
    x, y = original - original.mean(), column - column.mean()
    factor = float(x @ y / (x @ x))
    if np.linalg.norm(y - factor * x) <= _ROUNDING * np.linalg.norm(y):
        return StoredLag(node, 1.0 if abs(factor - 1) <= _ROUNDING else factor)
    return StoredLag(node, None) if len(np.unique(column)) >= _FEWEST else None
