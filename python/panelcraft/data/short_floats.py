"""Collinearity within a unit that the rounding of 32-bit columns would hide."""

import numpy as np

from panelcraft.arrays import Floats, Mask
from panelcraft.data.columns import Columns
from panelcraft.data.groups import Groups

_MARGIN = 4.0  # for the rounding of the other columns in the combination


def spanned_to_rounding(columns: Columns, groups: Groups, weights: Floats | None, diagonals: Floats) -> Mask:
    """Units x columns: the last column, if any, that the others span to within its own rounding.

    `diagonals` are those of each unit's (X'W X)^-1, so each is one over a column's squared length net of the others.
    """
    marks = np.zeros(diagonals.shape, dtype=bool)
    if columns.rounding is None or not len(columns):
        return marks
    sizes = columns.typical_sizes()
    j = np.arange(len(columns))
    squares = columns.grams(groups, weights)[:, j * (j + 3) // 2]
    spanned = diagonals * squares * (_MARGIN * columns.rounding / np.where(sizes > 0, sizes, 1)) ** 2 > 1
    marks[np.arange(len(marks)), j[-1] - spanned[:, ::-1].argmax(axis=1)] = spanned.any(axis=1)
    return marks
