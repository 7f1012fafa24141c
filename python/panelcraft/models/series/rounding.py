"""How much rounding a series carries, and whether it holds anything else."""

import numpy as np
from numpy.typing import NDArray

from panelcraft import _core
from panelcraft.arrays import Floats, Integers, Mask
from panelcraft.data.formula.evaluate import PANEL_OPERATORS, Evaluator, shift_of
from panelcraft.data.formula.tree import Node
from panelcraft.data.specification import Specification
from panelcraft.errors import silenced

MARGIN = 8.0  # a path that stays within so many roundings of a rule follows that rule
DOUBLE = 2.0**-45  # the relative error of a double, with room for the arithmetic that made it
_SINGLE = 2.0**-24
_PROBED = 200  # values of a column that are read as text
_FEW_VALUES = 5
_MANY_PERIODS = 12
_LAGS = 2
_EARLY_PERIODS = 16


class RowErrors:
    """Bounds on the rounding of expressions, by row of the table and to first order."""

    def __init__(self, specification: Specification) -> None:
        self._table = specification.table
        self._context = specification.context
        self._evaluator = Evaluator(specification.table, specification.keys, specification.context)

    def of_product(self, factors: list[Node]) -> Floats:
        with np.errstate(all="ignore"), silenced():
            sizes = [self._size(node) for node in factors]
            errors = np.zeros(self._table.rows)
            for j, node in enumerate(factors):
                errors += self._error(node) * np.prod(sizes[:j] + sizes[j + 1 :], axis=0)
        errors[~np.isfinite(errors)] = 0
        return errors

    def _size(self, node: Node) -> Floats:
        return np.abs(self._evaluator.numbers(node))

    def _error(self, node: Node) -> Floats:
        if node.kind == "name":
            values = self._evaluator.numbers(node)
            precision = self._table.precision(node.value) or _SINGLE * _were_short_floats(values)
            return max(precision, DOUBLE) * np.abs(values)
        is_builtin = node.kind == "operator" or (node.kind == "call" and node.value not in self._context)
        if is_builtin and node.value in PANEL_OPERATORS:  # a neighbouring period's error is about this one's
            return self._error(shift_of(node)[0]) * (2 if node.value == "diff" else 1)
        if is_builtin:
            inputs = [child.children[0] if child.kind == "keyword" else child for child in node.children]
            slopes = self._slopes(node, inputs)
            errors = DOUBLE * self._size(node)
            for child, slope in zip(inputs, slopes, strict=False):
                errors += np.nan_to_num(slope * self._error(child), nan=0, posinf=0)
            return errors
        if node.kind == "call":  # the caller's own function, of which only the arguments' precision is known
            columns = [part.value for part in node.walk() if part.kind == "name"]
            return max([DOUBLE, *map(self._table.precision, columns)]) * self._size(node)
        return np.zeros(self._table.rows)

    def _slopes(self, node: Node, inputs: list[Node]) -> list[Floats | float]:
        """The size of the derivative in each input. A comparison has none."""
        first, last = inputs[0], inputs[-1]
        match node.value:
            case "+" | "-" | "negate" | "abs" | "I" | "%":
                return [1.0, 1.0]
            case "*":
                return [self._size(last), self._size(first)]
            case "/":
                return [1 / self._size(last), self._size(node) / self._size(last)]
            case "**":
                power = self._size(node)
                base = self._size(first)
                return [power * self._size(last) / base, power * np.abs(np.log(base))]
            case "log" | "log2" | "log10":
                base_log = {"log": 1.0, "log2": np.log(2), "log10": np.log(10)}[node.value]
                return [1 / (base_log * self._size(first))]
            case "log1p":
                return [1 / np.abs(1 + self._evaluator.numbers(first))]
            case "exp":
                return [self._size(node)]
            case "sqrt":
                return [0.5 / self._size(node)]
        return []


def _were_short_floats(values: Floats) -> bool:
    """Whether a column of doubles holds 32-bit floats, as they are or as they print."""
    probe = values[:: max(len(values) // _PROBED, 1)]
    probe = probe[np.isfinite(probe)]
    if np.all((probe == np.floor(probe)) & (np.abs(probe) <= 1 / _SINGLE)):
        return False
    short = probe.astype(np.float32)
    if np.all(short == probe):
        return bool(_use_last_bits(short).any() and np.all((values.astype(np.float32) == values) | np.isnan(values)))
    # Nearly any number of 7 digits is how some 32-bit float prints, so only longer ones are evidence.
    prints_alike = all(float(str(own)) == value for own, value in zip(short, probe, strict=True))
    return prints_alike and any(float(f"{value:.7g}") != value for value in probe)


def _use_last_bits(short: NDArray[np.float32]) -> Mask:
    """Halves and quarters also fit in 32 bits, but exactly, and with bits to spare."""
    return np.asarray(short.view(np.uint32) & 0b111 != 0)


def unit_rounding(values: Floats, errors: Floats, starts: Integers) -> Floats:
    """Each unit's largest error. A unit can come from 32-bit floats even if the rest of its column does not."""
    heads = starts[:-1]
    highs, lows = np.maximum.reduceat(values, heads), np.minimum.reduceat(values, heads)
    sizes = np.maximum(highs, -lows)
    with np.errstate(over="ignore"):
        short = values.astype(np.float32)
    is_short = np.logical_and.reduceat(short == values, heads) & np.logical_or.reduceat(_use_last_bits(short), heads)
    is_whole = np.logical_and.reduceat(values == np.floor(values), heads)
    is_short &= ~is_whole | (sizes > 1 / _SINGLE)
    # Rescaling hides the type, but not a flicker among a few values that are one 32-bit rounding apart.
    is_narrow = (highs - lows <= MARGIN * _SINGLE * sizes) & (highs - lows >= _SINGLE * sizes / MARGIN)
    for unit in np.flatnonzero(is_narrow & ~is_whole & (np.diff(starts) >= _MANY_PERIODS)):
        is_short[unit] |= len(np.unique(values[starts[unit] : starts[unit + 1]])) <= _FEW_VALUES
    return np.asarray(np.maximum(np.maximum.reduceat(errors, heads), sizes * np.where(is_short, _SINGLE, DOUBLE)))


def distances_from_lines(values: Floats, starts: Integers) -> tuple[Floats, Floats]:
    """Each unit's largest distance from its mean, and from its least-squares line."""
    heads = starts[:-1]
    lengths = np.diff(starts)
    centred = values - np.repeat(values[heads], lengths)  # first, so that the mean has no rounding of a large level
    centred -= np.repeat(np.add.reduceat(centred, heads) / lengths, lengths)
    time = np.arange(len(values)) - np.repeat(heads + (lengths - 1) / 2, lengths)
    slopes = np.add.reduceat(centred * time, heads) / (lengths * (lengths**2 - 1.0) / 12)
    left = centred - time * np.repeat(slopes, lengths)
    return np.maximum.reduceat(np.abs(centred), heads), np.maximum.reduceat(np.abs(left), heads)


def all_have_early_shocks(values: Floats, starts: Integers, limits: Floats) -> bool:
    """Whether each unit's first periods already show it to be beyond its limit from any line or recurrence.

    A rule that held to within the limit would leave n periods a sum of squares of at most n limit^2.
    """
    if np.diff(starts).min() < 2 * _EARLY_PERIODS:
        return False
    early = values[starts[:-1, None] + np.arange(_EARLY_PERIODS)]
    count = len(early)
    own_starts = _EARLY_PERIODS * np.arange(count + 1)
    panel = _core.SeriesPanel((early - early[:, :1]).reshape(-1, 1), own_starts.tolist(), [0] * count)
    residuals = _core.adf_residuals(panel, 2, [_LAGS] * count).reshape(count, -1)
    return bool((np.nansum(residuals**2, axis=1) > _EARLY_PERIODS * limits**2).all())


def follow_recurrences(values: Floats, starts: Integers, rounding: Floats) -> Mask:
    """The units whose last three values and a line give each next one, as in a polynomial, steady growth or a cycle."""
    lengths = np.diff(starts)
    is_long = lengths >= _MANY_PERIODS + 2 * _LAGS
    found = np.zeros(len(lengths), dtype=bool)
    if not is_long.any():
        return found
    own_starts = np.append(0, np.cumsum(lengths[is_long]))
    count = len(own_starts) - 1
    kept = (values - np.repeat(values[starts[:-1]], lengths))[np.repeat(is_long, lengths)]
    panel = _core.SeriesPanel(kept[:, None], own_starts.tolist(), [0] * count)
    largest = np.fmax.reduceat(np.abs(_core.adf_residuals(panel, 2, [_LAGS] * count).ravel()), own_starts[:-1])
    # The core gives NaN both for an exact fit and for collinear lags, so each of its finds is confirmed.
    for unit in np.flatnonzero(is_long)[~(largest > MARGIN * rounding[is_long])]:
        path = values[starts[unit] : starts[unit + 1]]
        # Such a rule also holds backwards, unlike the fit to a series that moves only in its first periods.
        found[unit] = max(_largest_shock(path), _largest_shock(path[::-1])) <= MARGIN * rounding[unit]
    return found


def _largest_shock(path: Floats) -> float:
    windows = np.lib.stride_tricks.sliding_window_view(path - path[0], _LAGS + 2)
    changes = np.diff(windows, axis=1)
    rows = len(windows)
    design = np.column_stack([np.ones(rows), np.linspace(-1, 1, rows), windows[:, -2], changes[:, :-1]])
    sizes = np.abs(design).max(axis=0)
    design /= np.where(sizes > 0, sizes, 1)
    return float(np.abs(changes[:, -1] - design @ np.linalg.lstsq(design, changes[:, -1], rcond=None)[0]).max())
