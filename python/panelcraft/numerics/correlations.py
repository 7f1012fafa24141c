"""Correlations between the units of a panel, at a cost that is linear in its rows."""

import math

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Codes, Floats, Integers

# Work that is spent on pairs unasked: this much for each row, or the total, whichever allows more.
_PATTERNS_PER_ROW = 8
_PATTERNS_IN_ALL = 1e7
_PRODUCTS_PER_ROW = 128
_PRODUCTS_IN_ALL = 2e8


def balanced_cd(values: Floats) -> float | None:
    """Pesaran's CD statistic for units x periods, in one pass. None unless there are several units, and all vary."""
    count = len(values)
    centred = values - values.mean(axis=1, keepdims=True)
    squares = np.einsum("it,it->i", centred, centred)
    if count < 2 or not (squares > _core.DATA_PRECISION**2 * np.einsum("it,it->i", values, values)).all():
        return None
    total = np.einsum("i,it->t", squares**-0.5, centred)
    return float(math.sqrt(values.shape[1] / (2 * count * (count - 1))) * (total @ total - count))


def pooled_cd(values: Floats, units: Codes | Integers, periods: Codes | Integers) -> float | None:
    """CD from each period's sum of the values, standardised on each unit's own rows. None if no two units meet.

    It is the sum over pairs and their common periods of z_it z_jt, over the root of the number of such products. On a
    balanced panel that is Pesaran's statistic. Units that do not vary are left out.
    """
    counts = np.bincount(units).clip(1)
    centred = values - (np.bincount(units, values) / counts)[units]
    squares = np.bincount(units, centred**2)
    varies = squares > _core.DATA_PRECISION**2 * np.bincount(units, values**2)
    scales = np.sqrt(np.divide(counts, squares, out=np.zeros(len(counts)), where=varies))
    present = np.bincount(periods, varies[units])
    products = float(present @ (present - 1)) / 2
    if not products:
        return None
    totals = np.bincount(periods, centred * scales[units])
    return float(totals @ totals - present.sum()) / 2 / math.sqrt(products)


def pairs_are_cheap(units: Codes | Integers, periods: Codes | Integers) -> bool:
    """Whether `_core.pairwise_correlations` would be quick, or take only a few passes over the rows."""
    rows = len(units)
    marks = np.random.default_rng(0).random(int(periods.max()) + 1)
    # Whole numbers, so that a unit's sum tells its set of periods whatever the order of the rows.
    patterns = len(np.unique(np.bincount(units, np.floor(marks * 2**30)[periods])))
    counts = np.bincount(units)
    products = min(len(counts), patterns * int(counts.max()))
    has_few_patterns = patterns <= max(_PATTERNS_PER_ROW, _PATTERNS_IN_ALL / rows)
    return has_few_patterns and products <= max(_PRODUCTS_PER_ROW, _PRODUCTS_IN_ALL / rows)
