"""The R-squared family."""

import math
from dataclasses import dataclass

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.data.design import Design
from panelcraft.data.rows import GroupRows
from panelcraft.inference.regression import Regression
from panelcraft.numerics.effects import Effects
from panelcraft.numerics.least_squares import spread
from panelcraft.numerics.transform import absorb


@dataclass(frozen=True)
class Goodness:
    rsquared: float
    adjusted: float
    is_centred: bool
    within: float = math.nan
    between: float = math.nan
    overall: float = math.nan
    within_is_absorbed: bool = False


def goodness_of(regression: Regression, design: Design) -> Goodness:
    data, rows, solution = regression.data, regression.rows, regression.solution
    is_centred = design.has_intercept or data.absorbed.has_dummies
    index = data.original(spread(solution.regressors, solution.params, solution.width))  # X b, without the effects
    pair = Columns.of_vectors([index, regression.index.original_outcome()])
    columns = Columns.of_vectors([pair.constant(1.0), *pair.arrays])
    triangle = columns.triangle(rows.weights)
    rss = solution.rss if data.absorbed or not data.effects else float(np.sum((triangle @ [0, -1, 1]) ** 2))
    total = float(np.sum(triangle[int(is_centred) :, 2] ** 2))
    rsquared = 1 - rss / total if total > data.noise[solution.outcome] ** 2 else math.nan
    adjusted = 1 - (1 - rsquared) * (rows.nobs - is_centred) / regression.df_resid

    if design.difference or isinstance(rows, GroupRows):  # the other measures are about the rows in levels
        return Goodness(rsquared, adjusted, is_centred)

    within = between = math.nan
    sizes = np.linalg.norm(triangle[:, 1:], axis=0) / triangle[0, 0]
    entity = data.absorbed.members[0].groups if data.absorbed else None
    if rows.keys:
        entity = rows.keys.entity
    if entity is not None:
        sums = columns.sums(entity, rows.weights, gather=False)
        of_means = Columns.of(sums / sums[:, :1]).triangle()
        between = _squared_correlation(of_means[1:, 1:] / of_means[0, 0], sizes)
    if data.absorbed:
        within = 1 - solution.rss / data.length(solution.outcome) ** 2
    elif entity is not None:
        deviations = absorb(columns.pick([1, 2]), Effects.dummies([entity], rows.weights))
        within = _squared_correlation(deviations.triangle / triangle[0, 0], sizes)
    overall = _squared_correlation(triangle[1:, 1:] / triangle[0, 0], sizes)
    return Goodness(rsquared, adjusted, is_centred, within, between, overall, bool(data.absorbed))


def _squared_correlation(root: Floats, sizes: Floats) -> float:
    """From a root of the covariance. NaN if either varies by no more than the rounding in values of these sizes."""
    spreads = np.linalg.norm(root, axis=0)
    if (spreads <= _core.DATA_PRECISION * sizes).any():
        return math.nan
    first, second = (root / spreads).T
    return float(first @ second) ** 2
