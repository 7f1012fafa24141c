"""A statistic of the core, and its law under the null by simulation."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.models.series.draws import PValueSource, by_name, failures, gaussian_null
from panelcraft.resampling.run import Run

_BATCH = 50  # units in one draw
Span = tuple[int, int]  # a unit's length and its first period


@dataclass(frozen=True)
class Plan:
    """A statistic of the core with its options, as a key to the laws that have been simulated."""

    statistic: str  # "adf" for the core's adf_test, and so on
    is_stationary: bool  # under the null
    demeans: bool
    # The rest are the core's UnitRootOptions.
    trend: int
    rule: str
    lags: tuple[int, ...]  # by unit: the order, or the rule's largest
    dfcor: bool = True
    is_robust: bool = False
    bandwidth: int = -1
    convention: str = "table"
    factors: int = -1
    max_factors: int = 0

    @property
    def core(self) -> _core.SeriesTest:
        own = {key: value for key, value in vars(self).items() if key not in ("statistic", "is_stationary", "demeans")}
        test: _core.SeriesTest = getattr(_core, f"{self.statistic}_test")(
            _core.UnitRootOptions(**own), demeans=self.demeans
        )
        return test


@lru_cache(maxsize=64)
def simulate(
    plan: Plan, spans: tuple[Span, ...], variables: int, names: tuple[str, ...], by_unit: bool, run: Run
) -> Floats:
    """Under Gaussian random walks, or white noise for a stationary null. The array is shared: do not change it."""
    lengths, firsts = np.array(spans).T
    null = gaussian_null(lengths, firsts, variables, cumulates=not plan.is_stationary)
    return PValueSource("simulated", run).draws(plan.core, null, names, by_unit)


@lru_cache(maxsize=128)
def unit_law(plan: Plan, length: int, names: tuple[str, ...], run: Run) -> dict[str, Floats]:
    """Draws of one unit's columns, in order of its statistic. `plan` has that unit's lags."""
    batch = replace(plan, lags=plan.lags * _BATCH, demeans=False)
    batches = replace(run, reps=-(-run.reps // _BATCH))
    draws = simulate.__wrapped__(batch, ((length, 0),) * _BATCH, 1, names, by_unit=True, run=batches)
    failures(draws)
    columns = by_name(names, draws)
    order = np.argsort(columns["stat"], axis=None)
    return {name: column.ravel()[order] for name, column in columns.items()}
