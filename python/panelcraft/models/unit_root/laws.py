"""A statistic of the core, and its law under the null by simulation."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.inference.resampling.run import Run
from panelcraft.inference.resampling.series import Source, failures, gaussian_null

_BATCH = 50  # units in one draw


@dataclass(frozen=True)
class Recipe:
    """A statistic of the core."""

    test: str
    trend: int
    rule: str
    lags: tuple[int, ...]  # by unit: the order, or the rule's largest
    dfcor: bool = True
    demeans: bool = False
    is_robust: bool = False
    bandwidth: int = -1
    convention: str = "table"
    factors: int = -1
    max_factors: int = 0

    @property
    def core(self) -> _core.SeriesTest:
        return _core.unit_root_test(*vars(self).values())


@lru_cache(maxsize=64)
def simulate(
    recipe: Recipe,
    lengths: tuple[int, ...],
    firsts: tuple[int, ...],
    variables: int,
    width: int,
    by_unit: bool,
    run: Run,
) -> Floats:
    """Under Gaussian random walks, or white noise for Hadri's test. The array is shared: do not change it."""
    null = gaussian_null(np.array(lengths), np.array(firsts), variables, cumulates=recipe.test != "hadri")
    return Source("simulated", run).draws(recipe.core, null, width, by_unit)


@lru_cache(maxsize=128)
def unit_law(recipe: Recipe, length: int, columns: int, run: Run) -> Floats:
    """Draws x `columns` of one unit's table, in order of the first. `recipe` has that unit's lags."""
    batch = replace(recipe, lags=recipe.lags * _BATCH, demeans=False)
    draws = simulate.__wrapped__(
        batch, (length,) * _BATCH, (0,) * _BATCH, 1, columns * _BATCH, True, replace(run, reps=-(-run.reps // _BATCH))
    )
    failures(draws)
    rows = draws[~np.isnan(draws[:, 0])].reshape(-1, columns, _BATCH).transpose(0, 2, 1).reshape(-1, columns)
    return np.asarray(rows[np.argsort(rows[:, 0])])
