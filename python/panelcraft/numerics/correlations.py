"""Correlations between the units of a balanced panel."""

import math

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats


def balanced_cd(values: Floats) -> float | None:
    """Pesaran's CD statistic for units x periods, in one pass. None unless there are several units, and all vary."""
    count, centred = len(values), values - values.mean(axis=1, keepdims=True)
    squares = np.einsum("it,it->i", centred, centred)
    if count < 2 or not (squares > _core.DATA_PRECISION**2 * np.einsum("it,it->i", values, values)).all():
        return None
    total = np.einsum("i,it->t", squares**-0.5, centred)
    return float(math.sqrt(values.shape[1] / (2 * count * (count - 1))) * (total @ total - count))
