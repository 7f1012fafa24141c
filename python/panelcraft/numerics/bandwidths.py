"""Bandwidths by rule of thumb and by cross-validation."""

import math
from collections.abc import Callable

import numpy as np

from panelcraft.arrays import Floats
from panelcraft.errors import InputError, warn
from panelcraft.numerics.smoothing import Smoother

RULES = ("scott", "silverman", "cv")
_WIDEST = math.log(50)  # cross-validation looks this far to each side of Scott's rule


def rule_of_thumb(smoother: Smoother, rule: str) -> Floats:
    points = smoother.points
    dimensions = smoother.points.shape[1]
    shares = (
        smoother.weights / smoother.weights.sum() if len(smoother.weights) else np.full(len(points), 1 / len(points))
    )
    if len(flat := np.flatnonzero(np.ptp(points[shares > 0], axis=0) < 1e-50)):
        raise InputError(
            f"the points do not vary by 1e-50 in dimension {flat[0]}, so no rule gives a bandwidth; drop it, or give "
            "numbers"
        )
    size = 1 / np.sum(shares**2)
    spreads = np.sqrt(shares @ (points - shares @ points) ** 2 * size / max(size - 1, 1e-16))
    size *= (dimensions + 2) / 4 if rule == "silverman" else 1
    return np.asarray(smoother.kernel.canonical_factor * spreads * size ** (-1 / (dimensions + 4)))


def cross_validated(smoother: Smoother, values: Floats | None, is_linear: bool) -> Floats:
    """By leave-one-out likelihood for a density, and by leave-one-out squared error for a regression."""
    start = rule_of_thumb(smoother, "scott")
    weights = smoother.weights if len(smoother.weights) else np.ones(len(smoother.points))
    used = weights > 0

    def loss(logs: Floats) -> float:
        bandwidths = start * np.exp(logs)
        with np.errstate(divide="ignore"):
            if values is None:
                losses = -np.log(smoother.density(bandwidths, None, True) * start.prod())
            else:
                fitted = smoother.regression(values, is_linear, bandwidths, None, True)
                # A point without neighbours is predicted by the mean, or one outlier would set the bandwidth.
                errors = values - np.where(np.isnan(fitted), np.average(values, axis=0, weights=weights), fitted)
                losses = np.mean((errors / np.where(values.std(axis=0) > 0, values.std(axis=0), 1)) ** 2, axis=1)
        mean = float(np.average(losses[used], weights=weights[used]))
        return mean if math.isfinite(mean) else math.inf

    logs = _minimise(loss, len(start))
    if logs.min() < 0.05 - _WIDEST:
        warn(
            "cross-validation chose the smallest bandwidth that it tries, as tied points make it do; give a rule or "
            "a number"
        )
    return np.asarray(start * np.exp(logs))


def _minimise(loss: Callable[[Floats], float], dimensions: int) -> Floats:
    """A grid on one common factor, since the loss may have several minima, then a simplex search on each."""
    from scipy import optimize

    grid = np.linspace(-_WIDEST, _WIDEST, 17)
    losses = [loss(np.full(dimensions, value)) for value in grid]
    if math.isinf(min(losses)):
        raise InputError(
            "cross-validation found no bandwidth at which every point has neighbours; drop outliers, or give a number"
        )
    best = grid[np.argmin(losses)]
    simplex = best + np.vstack([np.zeros(dimensions), np.eye(dimensions) * (-0.3 if best > 0 else 0.3)])
    found = optimize.minimize(
        loss,
        simplex[0],
        method="Nelder-Mead",
        bounds=[(-_WIDEST, _WIDEST)] * dimensions,
        options={"initial_simplex": simplex, "xatol": 5e-3, "fatol": math.inf},
    )
    if not found.success:
        warn("cross-validation did not settle, and kept its best bandwidths; give a rule or a number to avoid it")
    return np.asarray(found.x)
