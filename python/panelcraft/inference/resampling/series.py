"""A time-series test's replications under a null model, and the p-values that they give."""

import math
from dataclasses import dataclass, replace

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats, Integers
from panelcraft.data.series import SeriesData
from panelcraft.errors import InputError, check_choice, counted, warn
from panelcraft.inference.resampling.run import MAX_VALUES, Run, check_reps

_FEWEST_DATES = 10
# Units that share a simulated law share its error, which adds units / draws to the variance of their standardised sum.
DRAWS_PER_UNIT = 50


def gaussian_null(
    lengths: Integers, firsts: Integers, variables: int = 1, *, cumulates: bool = True, case: int = 1
) -> _core.NullModel:
    """Random walks. In Johansen's cases 3 and 5, the first has the trend that those presume."""
    shape = _core.SeriesPanel(
        np.zeros((int(lengths.sum()), variables)), [0, *np.cumsum(lengths).tolist()], firsts.tolist()
    )
    return _core.GaussianNull(shape, cumulates, 5.0 * (case == 3), 0.05 * (case == 5))


def require_common_dates(series: SeriesData, lost: Integers | int, lost_at_end: int = 0) -> None:
    if (count := series.common_dates(lost, lost_at_end)) < _FEWEST_DATES:
        raise InputError(
            f"the bootstrap draws whole cross-sections, but the units share only {counted(count, 'date')} after their "
            "lags, "
            f"and it needs {_FEWEST_DATES}; drop the shortest units, or use p_source='simulated'"
        )


@dataclass(frozen=True)
class Source:
    """Where a p-value comes from. Without a seed it uses 0, so that a plain call repeats itself."""

    kind: str
    run: Run

    @classmethod
    def of(
        cls,
        p_source: str | None,
        bootstrap: int | None,
        reps: int | None,
        seed: int | None,
        progress: bool | None,
        default: str,
        choices: tuple[str, ...],
    ) -> "Source":
        kind = p_source if p_source is not None else "bootstrap" if bootstrap is not None else default
        if kind in ("table", "asymptotic"):  # two names for one thing
            kind = next((name for name in choices if name in ("table", "asymptotic", "mackinnon1994")), kind)
        check_choice("p_source", kind, choices)
        if bootstrap is not None and (kind != "bootstrap" or reps is not None):
            raise InputError(
                "bootstrap= is the number of draws for p_source='bootstrap'; leave out p_source= and reps="
            )
        given = reps if bootstrap is None else check_reps("bootstrap", bootstrap)
        count = given if given is not None else 999 if kind == "bootstrap" else 1999
        return cls(kind, Run.of("streams", 1, count, 0 if seed is None else seed, progress))

    @property
    def is_drawn(self) -> bool:
        return self.kind in ("simulated", "bootstrap")

    def require_level(self, alpha: float) -> None:
        if self.is_drawn and 1 / (self.run.reps + 1) > alpha:
            raise InputError(
                f"{self.run.reps:,} draws cannot give a p-value as small as alpha={alpha}; use at least "
                f"{math.ceil(1 / alpha) - 1:,}"
            )

    def with_reps(self, reps: int) -> "Source":
        return replace(self, run=replace(self.run, reps=reps))

    def draws(self, test: _core.SeriesTest, null: _core.NullModel, width: int, by_unit: bool = False) -> Floats:
        """One row per replication, NaN where it failed: the test's first values, or its first cells by unit."""
        if self.run.reps * width > MAX_VALUES:
            raise InputError(
                f"{self.run.reps:,} draws of {width:,} statistics are too many to hold; "
                f"{'bootstrap' if self.kind == 'bootstrap' else 'reps'}= can be at most {MAX_VALUES // width:,} here"
            )
        return self.run(_core.SeriesDraws(test, null, width, by_unit))

    def wording(self, scheme: str) -> str:
        return f"{scheme}, {self.run.reps:,} draws, seed {self.run.seed}"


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
    notes = [f"{count:,} of {len(draws):,} draws failed and are left out, which can bias the rest: {cause}."] * bool(
        count
    )
    for note in notes:
        warn(note)
    return count, notes
