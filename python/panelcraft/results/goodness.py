"""The R-squared family."""

import math
from dataclasses import dataclass

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.rows import GroupRows
from panelcraft.data.sample import Design
from panelcraft.inference.regression import Regression
from panelcraft.numerics.least_squares import spread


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
    y = regression.original_outcome()
    index = data.original(spread(solution.regressors, solution.params, solution.width))  # X b, without the effects
    rss = solution.rss if data.absorbed or not data.effects else _squares(y - index, rows.weights)
    total = _squares(y - np.average(y, weights=rows.weights) if is_centred else y, rows.weights)
    rsquared = 1 - rss / total if total > data.noise[solution.outcome] ** 2 else math.nan
    adjusted = 1 - (1 - rsquared) * (rows.nobs - is_centred) / regression.df_resid

    if design.difference or isinstance(rows, GroupRows):  # the other measures are about the rows in levels
        return Goodness(rsquared, adjusted, is_centred)

    within = between = math.nan
    entity = rows.keys.entity if rows.keys else data.absorbed.members[0].groups if data.absorbed else None
    if entity is not None:
        totals = entity.totals(rows.weights)
        y_means, index_means = (entity.totals(rows.weighted(values)) / totals for values in (y, index))
        between = _squared_correlation(y_means, index_means, None, (y, index))
        within = _squared_correlation(
            y - y_means[entity.codes], index - index_means[entity.codes], rows.weights, (y, index)
        )
    if data.absorbed:
        within = 1 - solution.rss / data.length(solution.outcome) ** 2
    overall = _squared_correlation(y, index, rows.weights, (y, index))
    return Goodness(rsquared, adjusted, is_centred, within, between, overall, bool(data.absorbed))


def _squares(values: Floats, weights: Floats | None) -> float:
    return float(np.sum(values**2 if weights is None else weights * values**2))


def _squared_correlation(a: Floats, b: Floats, weights: Floats | None, sources: tuple[Floats, Floats]) -> float:
    """NaN if either varies by no more than the rounding in the values that it came from."""
    a, b = (values - np.average(values, weights=weights) for values in (a, b))
    if any(
        np.abs(x).max() <= _core.DATA_PRECISION * np.abs(source).max()
        for x, source in zip((a, b), sources, strict=True)
    ):
        return math.nan
    return float(
        np.average(a * b, weights=weights) ** 2 / np.average(a**2, weights=weights) / np.average(b**2, weights=weights)
    )
