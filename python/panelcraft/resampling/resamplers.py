"""How a fit is repeated on drawn units. Refitting is always right; the others are shortcuts for those that opt in."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Codes, Floats
from panelcraft.data.groups import Groups
from panelcraft.data.rows import Rows
from panelcraft.data.sample import Sample
from panelcraft.errors import InputError
from panelcraft.parts import Deferred, Unavailable
from panelcraft.resampling.refit import Refits, Refitted
from panelcraft.resampling.run import Run
from panelcraft.resampling.summaries import Summaries, SummaryModel

BY_UNITS_ALONE = Unavailable(
    "this fit is resampled by whole units alone; use bootstrap() with the entity as its cluster"
)


@dataclass(frozen=True, eq=False)
class Drawn:
    draws: Floats  # replications x coefficients; NaN where one failed
    variances: Deferred[Floats] | None = None  # that studentise: the sample's own, then each draw's
    why_failed: str = "it did not identify every coefficient"


class Resampler(Protocol):
    @property
    def rows(self) -> Rows:
        """Those that the units are made of."""

    def draws(self, names: tuple[str, ...], units: Groups, run: Run) -> Drawn: ...


@dataclass(frozen=True, eq=False)
class Refit:
    """Runs the estimator again on each resample."""

    rows: Rows
    sample: Callable[[], Sample]
    refit: Callable[[Sample], Refitted]

    @classmethod
    def of(cls, sample: Sample, refit: Callable[[Sample], Refitted]) -> "Refit":
        return cls(sample.rows, Deferred.known(sample).get, refit)

    def draws(self, names: tuple[str, ...], units: Groups, run: Run) -> Drawn:
        refits = Refits(self.sample(), units, names, self.refit)
        original = refits(np.arange(len(units), dtype=np.int32))
        if original is None:
            raise InputError(f"this fit cannot be resampled by {units.name!r}: {refits.first_failure}")
        draws = np.vstack([original, run(refits.statistic)])
        count = len(names)
        return Drawn(draws[1:, :count], Deferred.known(draws[:, count:]), refits.first_failure or "")


@dataclass(frozen=True, eq=False)
class BySummaries:
    """For an estimator that depends on the rows only through their cross-products."""

    model: SummaryModel
    otherwise: Refit  # where the summaries would be too large, or not exact

    @property
    def rows(self) -> Rows:
        return self.otherwise.rows

    def draws(self, names: tuple[str, ...], units: Groups, run: Run) -> Drawn:
        nesting = self.model.nesting(units)
        if not self.model.beats_refitting(nesting):
            return self.otherwise.draws(names, units, run)
        summaries = Summaries.of(self.model, nesting)
        return Drawn(run(summaries.pairs("none")), Deferred(_summary_variances, summaries, run))


@dataclass(frozen=True, eq=False)
class ByUnits:
    """For an estimator that is a function of what it keeps of each entity."""

    rows: Rows
    estimates: Callable[[Codes], Floats | None] | None  # on the entities drawn; None if they are not independent

    def draws(self, names: tuple[str, ...], units: Groups, run: Run) -> Drawn:
        if self.estimates is None or units.name != self.rows.entity("resampling").name:
            raise InputError(BY_UNITS_ALONE.reason)
        return Drawn(run(_core.Callback(self.estimates, len(names))))


def after_original(statistic: _core.Statistic, run: Run) -> Floats:
    return np.vstack([Run.unchanged(run.size)(statistic), run(statistic)])


def _summary_variances(summaries: Summaries, run: Run) -> Floats:
    """The same draws again. Their variances cost more than they do, so they wait until they are needed."""
    return after_original(summaries.pairs("variances"), run)[:, len(summaries.solution.params) :]
