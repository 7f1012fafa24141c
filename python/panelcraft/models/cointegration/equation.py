"""What the single-equation methods share: their options, and the checks on each unit's regression."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from panelcraft import _core
from panelcraft.errors import InputError, check_count, check_flag
from panelcraft.models.series.data import SeriesData
from panelcraft.models.series.terms import TRENDS, core_bandwidth, series_facts, trend_terms
from panelcraft.report.document import Fact

Order = int | tuple[int, int]  # a number, or the ends of a range to choose from by AIC


@dataclass(frozen=True)
class EquationMethod:
    """All that the shared code knows of a method."""

    name: str  # "kao" for the core's kao_test, and so on
    # Those lost and the columns, from the numbers of deterministic terms d, regressors m, lags p and leads q.
    periods_used: Callable[[int, int, int, int], int]
    has_lags: bool = True
    has_leads: bool = False
    stata_sees_level: bool = False  # through autoregressions without a constant


@dataclass(frozen=True)
class UnitEquation:
    method: EquationMethod
    trend: str
    lags: tuple[int, int]
    leads: tuple[int, int]
    bandwidth: int
    follows_stata: bool
    demeans: bool

    @classmethod
    def of(
        cls,
        method: EquationMethod,
        trend: str,
        lags: Order,
        leads: Order,
        bandwidth: int | None,
        demean: bool,
        follows_stata: bool = False,
    ) -> "UnitEquation":
        trend_terms(trend)
        check_flag("demean", demean)
        ranges = _range("lags", lags), _range("leads", leads)
        return cls(method, trend, *ranges, core_bandwidth(bandwidth), follows_stata, bool(demean))

    @property
    def terms(self) -> int:
        return trend_terms(self.trend)

    @property
    def core(self) -> _core.SeriesTest:
        options = _core.EquationOptions(
            trend=self.terms,
            lags=self.lags,
            leads=self.leads,
            bandwidth=self.bandwidth,
            follows_stata=self.follows_stata,
        )
        test: _core.SeriesTest = getattr(_core, f"{self.method.name}_test")(options, demeans=self.demeans)
        return test

    def prepared(self, series: SeriesData) -> SeriesData:
        sees_level = self.trend == "n" or (self.follows_stata and self.method.stata_sees_level)
        return series if sees_level else series.near_zero()

    def run(self, series: SeriesData, purpose: str) -> _core.SeriesOutcome:
        used = self.method.periods_used(self.terms, len(series.names) - 1, max(self.lags), max(self.leads))
        series.require_periods(used + 1, purpose, "use fewer lags, leads or regressors, or drop them")
        series.require_periods(self.bandwidth + 2, "this bandwidth", "use a smaller one")
        if self.demeans:
            series.require_demeanable(self.trend == "ct")
        found = self.core(series.core)
        series.refuse(
            ~np.isfinite(np.sum(list(found.units.values()), axis=0)),
            "the regressors are collinear, or fit the outcome exactly, in",
            "drop those units, or a regressor",
        )
        if not np.isfinite(list(found.values.values())).all():
            raise InputError(
                f"{purpose} cannot be computed, because the regressors' changes are collinear; drop a regressor"
            )
        return found

    def facts(self, series: SeriesData) -> list[Fact]:
        widths = np.unique([_core.bandwidth_or_default(self.bandwidth, int(n)) for n in np.unique(series.lengths)])
        facts = series_facts(series, TRENDS[self.trend], self.demeans)
        if self.method.has_lags:
            facts.append(_order_fact("lags", *self.lags))
        if self.method.has_leads:
            facts.append(_order_fact("leads", *self.leads))
        wording = f"{widths[0]}" if len(widths) == 1 else f"{widths[0]} to {widths[-1]}"
        return [*facts, Fact("bandwidth", "Bandwidth", widths.tolist(), wording)]


def _order_fact(name: str, low: int, high: int) -> Fact:
    return Fact(name, name.capitalize(), [low, high], f"{low}" if low == high else f"{low} to {high}, by AIC")


def _range(option: str, order: Any) -> tuple[int, int]:
    ends = order if isinstance(order, tuple | list) else (order, order)
    if len(ends) != 2 or isinstance(order, str) or check_count(option, ends[0], 0) > check_count(option, ends[1], 0):
        raise InputError(f"{option} must be a number, or a pair such as (0, 4) to choose from by AIC, not {order!r}")
    return int(ends[0]), int(ends[1])
