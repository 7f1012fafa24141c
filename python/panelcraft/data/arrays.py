"""A caller's plain arrays, checked."""

import numpy as np
from numpy.typing import ArrayLike

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.errors import InputError, counted


def real_array(name: str, values: ArrayLike, dimensions: tuple[int, ...], rows: int | None = None) -> Floats:
    """Finite doubles, copied only if they are of another type."""
    try:
        given = (
            np.ma.filled(values.astype(float), np.nan) if isinstance(values, np.ma.MaskedArray) else np.asarray(values)
        )
        if given.dtype.kind not in "fiubO":
            raise TypeError(f"it holds {given.dtype} values")
        array = given.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    if array.ndim not in dimensions:
        raise InputError(
            f"{name} must have {' or '.join(map(str, dimensions))} dimensions, not the shape {array.shape}"
        )
    if rows is not None and len(array) != rows:
        raise InputError(f"{name} has {counted(len(array), 'row')} where {rows:,} are needed")
    if not _core.sums_of_squares(Columns((array.ravel("K"),), array.size).core)[0] < 1e100:
        row = int(np.argwhere(~(np.abs(np.atleast_1d(array)) < 1e50 / np.sqrt(array.size)))[0, 0])
        raise InputError(
            f"{name} is missing, infinite or near 1e50 or beyond in row {row}, counting from 0; drop or correct such "
            "rows"
        )
    return array


def weight_array(weights: ArrayLike, rows: int) -> Floats:
    array = real_array("weights", weights, (1,), rows)
    if array.min() < 0 or not array.any():
        raise InputError("weights must be zero or more, and not all zero")
    return array
