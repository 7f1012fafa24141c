"""Which rows stay in a sample, and why the others left."""

from collections.abc import Sequence

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Codes, Floats, Mask
from panelcraft.data.columns import Columns
from panelcraft.data.groups import Groups
from panelcraft.data.specification import Weighting
from panelcraft.errors import InputError, counted, listing

# Covariances multiply four values and two weights, which must neither overflow nor underflow.
_SMALLEST_SQUARES = 1e-100
_LARGEST_SQUARES = 1e100


def check_magnitude(name: str, squares: float) -> None:
    if squares != 0 and not _SMALLEST_SQUARES <= squares <= _LARGEST_SQUARES:
        size = "small (below 1e-50)" if squares < 1 else "large (near or above 1e50)"
        raise InputError(f"the values of {name!r} are too {size} to compute with; rescale them")


def no_rows_left(reason: str, doubt: str | None) -> InputError:
    return InputError(f"no rows are left: {reason}" + ("" if doubt is None else f". {doubt}"))


class RowMask:
    def __init__(self, rows: int, may_empty: bool = False, doubt: str | None = None) -> None:
        """`doubt` is added to the refusal when no rows are left."""
        if rows == 0:
            raise InputError("the data have no rows")
        self._rows = rows
        self._may_empty = may_empty
        self._doubt = doubt
        self.selection: Codes | None = None
        self.dropped: dict[str, int] = {}

    def drop_missing(self, inputs: Sequence[tuple[str, Floats | Groups]]) -> None:
        """Drop the rows that lack any input, and refuse infinities in the rest."""
        numeric = {name: values for name, values in inputs if isinstance(values, np.ndarray)}
        squares = dict(
            zip(numeric, _core.sums_of_squares(Columns(tuple(numeric.values()), self._rows).core), strict=True)
        )
        suspects = [name for name, value in squares.items() if not _SMALLEST_SQUARES <= value <= _LARGEST_SQUARES]
        masks = [(name, np.isnan(numeric[name])) for name in suspects]
        masks += [
            (name, values.codes < 0)
            for name, values in inputs
            if not isinstance(values, np.ndarray) and values.has_missing
        ]
        if incomplete := {name: mask for name, mask in masks if mask.any()}:
            worst = sorted(incomplete, key=lambda name: -incomplete[name].sum())
            self._drop(np.any([mask for _, mask in masks], axis=0), "missing", f"missing values in {listing(worst)}")
        for name in suspects:
            values = self._kept(numeric[name])
            if (infinite := np.isinf(values)).any():
                raise InputError(
                    f"{name!r} is infinite or undefined in {self._where(infinite)}; correct those values "
                    "(a log needs positive ones), or set them to missing to drop the rows"
                )
            largest = min(float(np.abs(values).max(initial=0)), 1e60)
            check_magnitude(name, max(largest, 1e-60) ** 2 if largest else 0.0)

    def check_weights(self, values: Floats, weighting: Weighting) -> Floats:
        """Drop the rows of weight zero, and return the weights for every row of the frame."""
        kept = self._kept(values)
        label = f"{weighting.kind} {weighting.column!r}"
        if weighting.kind == "uncertainty":
            if (invalid := kept < 1e-25).any():
                raise InputError(
                    f"{label} is zero, negative or below 1e-25 in {self._where(invalid)}; it must be positive"
                )
            with np.errstate(all="ignore"):
                return 1 / values**2
        if (invalid := kept < 0).any():
            raise InputError(f"{label} is negative in {self._where(invalid)}; weights must be zero or more")
        if weighting.kind == "frequency" and (invalid := kept != np.floor(kept)).any():
            raise InputError(f"{label} is not a whole number in {self._where(invalid)}; use weights= for other weights")
        if weighting.kind == "frequency" and kept.sum() > 2**53:
            raise InputError(f"{label} sums to more than 2^53 observations; use weights= for other weights")
        self._drop(kept == 0, "zero weight", "zero weights")
        return values

    def drop_unpaired(self, earlier: Codes, periods: int) -> None:
        """Keep the rows whose `earlier` row is in the sample too."""
        present = np.zeros(self._rows + 1, dtype=bool)  # the last entry answers for -1
        present[slice(-1) if self.selection is None else self.selection] = True
        partners = earlier if self.selection is None else earlier[self.selection]
        unpaired = f"rows without one {counted(periods, 'step')} before them"
        self._drop(~present[partners], "no earlier period", f"{unpaired} (lag={periods})" if periods > 1 else unpaired)

    def drop_singletons(self, effects: Sequence[Groups], frequency: Floats | None) -> None:
        groupings = [
            groups.core if self.selection is None else _core.Grouping(groups.codes[self.selection], len(groups))
            for groups in effects
        ]
        alone = _core.singleton_rows(groupings, None if frequency is None else self._kept(frequency))
        if len(alone):
            mask = np.zeros(self._rows if self.selection is None else len(self.selection), dtype=bool)
            mask[alone] = True
            self._drop(mask, "singleton", "singletons, which are alone in a level of an effect (use coarser effects)")

    def _kept(self, values: Floats) -> Floats:
        return values if self.selection is None else values[self.selection]

    def _where(self, mask: Mask) -> str:
        positions = np.flatnonzero(mask) if self.selection is None else self.selection[mask]
        return f"{counted(len(positions), 'row')} (the first is row {positions[0]}, counting from 0)"

    def _drop(self, mask: Mask, reason: str, explanation: str) -> None:
        """`mask` covers the rows that are still in."""
        if not (count := int(np.count_nonzero(mask))):
            return
        if count == len(mask) and not self._may_empty:
            earlier = "".join(f", after {number:,} for '{why}'" for why, number in self.dropped.items())
            raise no_rows_left(f"{count:,} were dropped as {explanation}{earlier}", self._doubt)
        self.dropped[reason] = count
        self.selection = np.flatnonzero(~mask).astype(np.int32) if self.selection is None else self.selection[~mask]
