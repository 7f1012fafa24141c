"""Variance components by Gaussian maximum likelihood."""

import math
from dataclasses import dataclass

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.errors import ConvergenceError
from panelcraft.models.random.components import Components, Solver, within_fit
from panelcraft.numerics.decomposition import Decomposition
from panelcraft.numerics.transform import Factor

_MAX_SWEEPS = 200
_TOLERANCE = 1e-11
_GRID = np.concatenate([[0.0], np.logspace(-3, 22, 76)])  # of T s_u^2 / s_e^2


@dataclass(frozen=True, eq=False)
class _Strata:
    """Omega / s_e^2 has the eigenvalue 1 + sizes g, `counts` times, on each stratum; g are the variance ratios."""

    triangles: Floats  # strata x rows x columns: the data's part in each
    sizes: Floats  # strata x effects
    counts: Floats

    @classmethod
    def of(cls, split: Decomposition) -> "_Strata":
        if len(split.means) == 2:
            entity, time = split.means.values()
            units, periods, grand = len(entity.groups), len(time.groups), entity.grand
            parts = [Columns.of(means.values - grand).triangle(means.totals) for means in (entity, time)]
            parts.append(_core.retriangulate(math.sqrt(units * periods) * grand[None]))
            sizes = np.array([[periods, 0], [0, units], [periods, units]], dtype=float)
            return cls(np.array(parts), sizes, np.array([units - 1.0, periods - 1, 1]))
        (means,) = split.means.values()
        rows = means.values * np.sqrt(means.totals)[:, None]
        totals, stratum, counts = np.unique(means.totals, return_inverse=True, return_counts=True)
        if len(totals) * rows.shape[1] > len(rows):  # too many sizes to gain from pooling them
            return cls(rows[:, None], means.totals[:, None], np.ones(len(rows)))
        blocks = np.split(rows[np.argsort(stratum, kind="stable")], np.cumsum(counts)[:-1])
        return cls(np.array([Columns.of(block).triangle() for block in blocks]), totals[:, None], counts.astype(float))


class _Profile:
    """The log-likelihood with the coefficients and s_e^2 concentrated out."""

    def __init__(self, split: Decomposition, solve: Solver) -> None:
        self._split, self._solve, self.strata = split, solve, _Strata.of(split)

    def at(self, ratios: Floats) -> tuple[float, Floats, float]:
        """Its value, its gradient, and s_e^2."""
        strata, within, nobs = self.strata, self._split.within, self._split.nobs
        roots = 1 + strata.sizes @ ratios
        rows = Columns.of(strata.triangles.reshape(-1, len(within.noise)))
        between = rows.triangle(np.repeat(1 / roots, strata.triangles.shape[1]))
        # The noise shrinks with the between parts, or a large ratio would make the intercept look like rounding.
        fit = self._solve(
            Factor(_core.retriangulate(np.vstack([within.triangle, between])), within.noise / math.sqrt(roots.max()))
        )
        squares = np.sum(rows.times(fit.residual).reshape(len(roots), -1) ** 2, axis=1)
        variance = fit.rss / nobs
        value = -nobs / 2 * (math.log(2 * math.pi * variance) + 1) - float(strata.counts @ np.log(roots)) / 2
        return value, (squares / (variance * roots**2) - strata.counts / roots) @ strata.sizes / 2, variance

    def best_along(self, ratios: Floats, axis: int) -> float:
        """The highest of all local maxima in one ratio: this likelihood can have more than one."""
        from scipy.optimize import brentq

        def moved(ratio: float) -> tuple[float, Floats, float]:
            return self.at(np.where(np.arange(len(ratios)) == axis, ratio, ratios))

        def slope(ratio: float) -> float:
            return float(moved(ratio)[1][axis])

        grid = _GRID / self.strata.sizes[:, axis].max()
        rising = np.array([slope(ratio) > 0 for ratio in grid])
        peaks = [] if rising[0] else [0.0]
        for j in np.flatnonzero(rising[:-1] & ~rising[1:]):
            peaks.append(brentq(slope, grid[j], grid[j + 1], xtol=1e-14 * grid[j + 1], rtol=1e-14))
        best = max(peaks, key=lambda ratio: moved(ratio)[0], default=None)
        if best is None or (rising[-1] and moved(grid[-1])[0] > moved(best)[0]):
            raise ConvergenceError(
                "the likelihood rises without bound in the variance of the effects; use FixedEffects"
            )
        return best


def maximum_likelihood(split: Decomposition, solve: Solver) -> tuple[Components, float]:
    """The components, and the log-likelihood apart from the weights' own term."""
    within_fit(split, solve)
    profile = _Profile(split, solve)
    ratios, unit = np.zeros(len(split.means)), 1 / profile.strata.sizes.max(axis=0)
    for _ in range(_MAX_SWEEPS):
        before = ratios.copy()
        for axis in range(len(ratios)):
            ratios[axis] = profile.best_along(ratios, axis)
        change = float(np.max(np.abs(ratios - before) / (ratios + unit)))
        if len(ratios) == 1 or change < _TOLERANCE:
            break
    else:
        raise ConvergenceError(
            f"maximum likelihood stopped after {_MAX_SWEEPS} iterations with the variance ratios still moving by "
            f"{change:.1e}; use method='swar'"
        )
    value, _, variance = profile.at(ratios)
    effects = {key: float(ratio * variance) for key, ratio in zip(split.means, ratios, strict=True)}
    notes = tuple(
        f"The likelihood is highest with the {key} variance component at zero." for key in effects if not effects[key]
    )
    return Components.clipped(variance, effects, notes), value
