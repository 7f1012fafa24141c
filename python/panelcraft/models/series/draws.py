"""A time-series test's replications under a null model, and the p-values that they give."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats, Integers
from panelcraft.errors import InputError, counted, warn
from panelcraft.models.series.data import SeriesData
from panelcraft.resampling.run import MAX_VALUES, Run

_FEWEST_DATES = 10
# Units that share a simulated law share its error, which adds units / draws to the variance of their standardised sum.
DRAWS_PER_UNIT = 50
# For each p_source that draws from the data's own residuals: how the core's null models draw them, and its wording.
BOOTSTRAPS = {"bootstrap": ("by_date", "bootstrap over cross-sections")}


def gaussian_null(
    lengths: Integers, firsts: Integers, variables: int = 1, *, cumulates: bool = True, case: int = 1
) -> _core.NullModel:
    """Random walks. In Johansen's cases 3 and 5, the first has the trend that those presume."""
    shape = _core.SeriesPanel(np.zeros((lengths.sum(), variables)), [0, *np.cumsum(lengths).tolist()], firsts.tolist())
    drift = 5.0 if case == 3 else 0.0
    curvature = 0.05 if case == 5 else 0.0
    return _core.GaussianNull(shape, cumulates=cumulates, drift=drift, curvature=curvature)


def require_common_dates(series: SeriesData, lost: Integers | int, lost_at_end: int = 0) -> None:
    if (count := series.common_dates(lost, lost_at_end)) < _FEWEST_DATES:
        raise InputError(
            f"the bootstrap draws whole cross-sections, but the units share only {counted(count, 'date')} after their "
            f"lags, and it needs {_FEWEST_DATES}; drop the shortest units, or use p_source='simulated'"
        )


@dataclass(frozen=True)
class PValueSource:
    """Where a p-value comes from: a table, a simulation or a bootstrap."""

    kind: str
    run: Run

    @property
    def is_bootstrap(self) -> bool:
        return self.kind in BOOTSTRAPS

    @property
    def is_drawn(self) -> bool:
        return self.kind == "simulated" or self.is_bootstrap

    @property
    def shocks(self) -> str:
        return BOOTSTRAPS[self.kind][0] if self.is_bootstrap else "normal"

    def require_level(self, alpha: float) -> None:
        if self.is_drawn and 1 / (self.run.reps + 1) > alpha:
            raise InputError(
                f"{self.run.reps:,} draws cannot give a p-value as small as alpha={alpha}; use at least "
                f"{math.ceil(1 / alpha) - 1:,}"
            )

    def with_reps(self, reps: int) -> "PValueSource":
        return replace(self, run=replace(self.run, reps=reps))

    def draws(self, test: _core.SeriesTest, null: _core.NullModel, names: Sequence[str], by_unit: bool) -> Floats:
        """Replications x `names` of the test's values, or x `names` of its columns x units. A failed one is all NaN."""
        statistic = _core.SeriesDraws(test=test, null=null, names=names, by_unit=by_unit)
        if self.run.reps * (width := statistic.width()) > MAX_VALUES:
            raise InputError(
                f"{self.run.reps:,} draws of {width:,} statistics are too many to hold; "
                f"{'bootstrap' if self.is_bootstrap else 'reps'}= can be at most {MAX_VALUES // width:,} here"
            )
        draws = self.run(statistic)
        return draws.reshape(len(draws), len(names), -1) if by_unit else draws

    def wording(self, simulation: str = "simulated null", model: str = "") -> str:
        """`simulation` describes draws that are not a bootstrap's, and `model` stands before a bootstrap's name."""
        scheme = f"{model} {BOOTSTRAPS[self.kind][1]}".lstrip() if self.is_bootstrap else simulation
        return f"{scheme}, {self.run.reps:,} draws, seed {self.run.seed}"


def by_name(names: Sequence[str], draws: Floats) -> dict[str, Floats]:
    """The draws that did not fail."""
    kept = draws[~np.isnan(draws.reshape(len(draws), -1)[:, 0])]
    return dict(zip(names, kept.swapaxes(0, 1), strict=True))


def drawn_pvalues(observed: Floats | float, draws: Floats, rejects_above: Floats | bool) -> Floats:
    """(1 + the draws at least as extreme) / (1 + the draws that did not fail), for each column."""
    sign = np.where(rejects_above, 1.0, -1.0)
    return np.asarray((1 + np.sum(sign * draws >= sign * observed, axis=0)) / (1 + np.sum(~np.isnan(draws), axis=0)))


def failures(draws: Floats, cause: str = "a regression was degenerate") -> tuple[int, list[str]]:
    """The number of draws that failed, and a note on them."""
    count = int(np.isnan(draws.reshape(len(draws), -1)).any(axis=1).sum())
    if 2 * count > len(draws):
        raise InputError(
            f"{count:,} of {len(draws):,} draws failed, because {cause}; use fewer lags, units or variables"
        )
    if not count:
        return 0, []
    return count, warned(
        [f"{count:,} of {len(draws):,} draws failed and are left out, which can bias the rest: {cause}."]
    )


def warned(cautions: Sequence[str]) -> list[str]:
    """Issues each as a warning, and returns them for a result's notes."""
    for caution in cautions:
        warn(caution)
    return list(cautions)
