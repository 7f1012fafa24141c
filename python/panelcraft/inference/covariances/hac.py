"""Covariances that allow for correlation over time, with Bartlett weights."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats, Integers
from panelcraft.data.columns import Columns
from panelcraft.data.groups import Groups
from panelcraft.data.keys import Keys
from panelcraft.data.panel import require_keys
from panelcraft.data.rows import Rows
from panelcraft.errors import InputError, counted, warn
from panelcraft.inference.covariances.base import CovarianceMethod
from panelcraft.inference.estimate import Covariance, Estimate


@dataclass(frozen=True)
class HAC(CovarianceMethod):
    lags: int | None = None  # by default floor(T^(1/4))

    title: ClassVar[str]

    checks_its_sums = True

    @property
    def _purpose(self) -> str:
        return f"cov={self.kind!r}"

    @abstractmethod
    def _series(self, estimate: Estimate, keys: Keys) -> tuple[Floats, float]:
        """The scores whose lagged products are summed, and the most rank that the sum can have."""

    @abstractmethod
    def _dates(self, keys: Keys) -> tuple[Groups, Integers]:
        """The series to which each of those scores belongs, and its position in time."""

    def sandwich(self, estimate: Estimate, frame: Floats, names: Sequence[str]) -> Covariance:
        rows, purpose = estimate.rows, self._purpose
        keys = require_keys(rows.keys, purpose)
        calendar = keys.require_calendar(purpose)
        if (periods := len(keys.require_time(purpose))) < 2:
            raise InputError(f"{purpose} needs at least 2 periods, but the sample has 1; use cov='hc1'")
        lags = math.isqrt(math.isqrt(periods)) if self.lags is None else self.lags
        if lags > (span := int(np.ptp(calendar.positions))):
            raise InputError(f"lags={lags} is more than the {counted(span, 'step')} that the sample spans; use fewer")
        notes = _check_spacing(keys, lags, purpose)
        series, max_rank = self._series(estimate, keys)
        units, positions = self._dates(keys)
        factor = periods / (periods - 1) * (rows.nobs - 1) / estimate.df_resid
        return Covariance(
            factor * _core.bartlett_sum(Columns.of(series).core, units.core, positions=positions, lags=lags),
            frame,
            periods - 1,
            f"{self.title} (Bartlett weights, {counted(lags, 'lag')})",
            f"T/(T-1) (n-1)/(n-K) = {factor:.5g}, T = {periods:,}, K = {estimate.parameters:,}",
            factor,
            max_rank,
            lags=lags,
            notes=notes,
        )

    def _weighted_neighbours(self, keys: Keys, scores: Floats, lags: int) -> Floats:
        units, positions = self._dates(keys)
        padded = np.append(scores, 0.0)
        total = np.zeros(len(scores))
        for lag in range(-lags, lags + 1):
            total += (1 - abs(lag) / (lags + 1)) * padded[_core.lagged_rows(units.core, positions, lag)]
        return total


class DriscollKraay(HAC):
    """On each period's sum of scores, so that entities may be correlated too."""

    kind = "driscoll_kraay"
    title = "Driscoll-Kraay"

    def _series(self, estimate: Estimate, keys: Keys) -> tuple[Floats, float]:
        columns, loadings = estimate.influence()
        time = keys.require_time(self._purpose)
        estimate.check_sums_by(time)
        return columns.sums(time, estimate.rows.weighted(estimate.residuals)) @ loadings, len(time) - 1.0

    def _dates(self, keys: Keys) -> tuple[Groups, Integers]:
        positions = keys.require_calendar(self._purpose).positions
        return Groups.single(len(positions)), positions

    def summed_by(self, rows: Rows) -> list[Groups]:
        return [rows.keys.require_time(self.kind)] if rows.keys else []

    def smoothed(self, rows: Rows, values: Floats, covariance: Covariance) -> Floats:
        keys = require_keys(rows.keys, self.kind)
        time = keys.require_time(self.kind)
        return self._weighted_neighbours(keys, time.totals(rows.weighted(values)), covariance.lags)[time.codes]


class NeweyWest(HAC):
    """Within each entity."""

    kind = "newey_west"
    title = "Newey-West"

    def _series(self, estimate: Estimate, keys: Keys) -> tuple[Floats, float]:
        columns, loadings = estimate.influence()
        if estimate.rows.frequency is not None:
            raise InputError(
                f"{self._purpose} needs one observation per entity and period, which frequency= denies; use cluster="
            )
        return columns.times(loadings, estimate.rows.weighted(estimate.residuals)), math.inf

    def _dates(self, keys: Keys) -> tuple[Groups, Integers]:
        return keys.entity, keys.positions(self._purpose)

    def smoothed(self, rows: Rows, values: Floats, covariance: Covariance) -> Floats:
        return self._weighted_neighbours(require_keys(rows.keys, self.kind), rows.weighted(values), covariance.lags)


def _check_spacing(keys: Keys, lags: int, purpose: str) -> tuple[str, ...]:
    """One date off the grid shrinks the inferred step, and the lags would then reach nothing."""
    follows = np.diff(keys.entity.codes[keys.order]) == 0
    distances = np.diff(keys.positions(purpose)[keys.order])[follows]
    if not lags or not len(distances) or (usual := int(np.quantile(distances, 0.5, method="lower"))) == 1:
        return ()
    problem = f"entity's rows are usually {usual:,} steps of {keys.require_calendar(purpose).step} apart"
    if usual > lags:
        raise InputError(f"an {problem}, so lags={lags} would reach almost none; give the Panel the right step=")
    note = f"An {problem}, and lags count steps; if that step is too short, give the Panel step=."
    warn(note)
    return (note,)
