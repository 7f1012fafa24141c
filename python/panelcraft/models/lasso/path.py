"""The lasso along a sequence of penalties."""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.arrays import real_array, weight_array
from panelcraft.data.columns import Columns
from panelcraft.data.formula.encoding import INTERCEPT
from panelcraft.data.limits import MAX_CELLS
from panelcraft.errors import InputError, check_count, check_flag, check_probability
from panelcraft.models.lasso.result import LassoPath
from panelcraft.models.lasso.rule import Rule

_MOST_PENALTIES = 1_000_000


def lasso_path(
    x: ArrayLike,
    y: ArrayLike,
    *,
    n_penalties: int = 100,
    ratio: float | None = None,
    penalties: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    penalty_weights: ArrayLike | None = None,
    intercept: bool = True,
    standardize: bool = True,
    tol: float = 1e-10,
) -> LassoPath:
    """`Lasso(...).path()` for a matrix and a vector, without a formula. A penalty weight of zero frees its column."""
    check_flag("intercept", intercept)
    check_flag("standardize", standardize)
    check_probability("tol", tol)
    matrix = real_array("x", x, (2,))
    rows, size = matrix.shape
    if not matrix.size:
        raise InputError(f"x is empty: its shape is {matrix.shape}")
    factors = np.ones(size) if penalty_weights is None else real_array("penalty_weights", penalty_weights, (1,), size)
    if factors.min() < 0 or not factors.any():
        raise InputError("penalty_weights must be zero or more, and not all zero")
    columns = Columns(tuple(matrix.T), rows)
    names = list(getattr(x, "column_names", getattr(x, "columns", range(size))))
    if intercept:
        columns = Columns((np.ones(rows), *matrix.T), rows)
        factors = np.concatenate([[0.0], factors])
        names.insert(0, INTERCEPT)
    free, penalised = np.flatnonzero(factors == 0), np.flatnonzero(factors)
    outcome = Columns((real_array("y", y, (1,), rows),), rows)
    weighting = Columns(() if weights is None else (weight_array(weights, rows),), rows)
    data = _core.LassoData(
        free=columns.pick(free).core,
        x=columns.pick(penalised).core,
        y=outcome.core,
        weights=weighting.core,
        standardises=standardize,
        penalty_weights=factors[penalised],
        starts_with_constant=intercept,
        weights_are_counts=False,
        absorbed=0,
    )
    return path_of(
        data, names, [*free, *penalised], rows < size, Rule("penalty", tolerance=tol), n_penalties, ratio, penalties
    )


def path_of(
    data: _core.LassoData,
    names: Sequence[Hashable],
    order: Sequence[int],
    is_wide: bool,
    rule: Rule,
    n_penalties: int,
    ratio: float | None,
    penalties: ArrayLike | None,
) -> LassoPath:
    """`order` gives the position in `names` of each of the core's columns."""
    grid: Floats
    if penalties is None:
        if ratio is None:
            ratio = 1e-2 if is_wide else 1e-4
        check_probability("ratio", ratio)
        _check_length("n_penalties", check_count("n_penalties", n_penalties, 1), len(names))
        grid = np.geomspace(1, ratio, n_penalties)
    else:
        grid = real_array("penalties", penalties, (1,))
        if ratio is not None or not len(grid) or grid.min() < 0:
            raise InputError("penalties must be one or more numbers that are not negative, and go without ratio=")
        _check_length("penalties", len(grid), len(names))
    descending = np.argsort(-grid, kind="stable")
    used, found, gaps = _core.lasso_path(
        data, penalties=grid[descending], is_relative=penalties is None, rule=rule.core
    )
    back = np.argsort(descending)
    params = np.zeros((len(grid), len(names)))
    params[:, order] = found[back]
    return LassoPath(_names=tuple(names), _penalties=used[back], _params=params, _gaps=gaps[back])


def _check_length(option: str, count: int, terms: int) -> None:
    if count > (limit := min(_MOST_PENALTIES, MAX_CELLS // terms)):
        raise InputError(f"{option} asks for {count:,} solutions, over the limit of {limit:,}; 100 are usually enough")
