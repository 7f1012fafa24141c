"""What the single-equation methods share: their options, and the checks on each unit's regression."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.series import SeriesData
from panelcraft.errors import InputError, check_count, check_flag
from panelcraft.models.series.terms import TRENDS, core_bandwidth, series_facts, trend_terms
from panelcraft.report.document import Fact

Order = int | tuple[int, int]  # a number, or the ends of a range to choose from by AIC


@dataclass(frozen=True)
class Equation:
    method: str
    trend: str
    lags: tuple[int, int]
    leads: tuple[int, int]
    bandwidth: int
    follows_stata: bool
    demeans: bool

    @classmethod
    def of(
        cls,
        method: str,
        trend: str,
        lags: Order,
        leads: Order,
        bandwidth: int | None,
        follows_stata: bool,
        demean: bool,
    ) -> "Equation":
        trend_terms(trend)
        check_flag("demean", demean)
        return cls(
            method,
            trend,
            _range("lags", lags),
            _range("leads", leads),
            core_bandwidth(bandwidth),
            follows_stata,
            bool(demean),
        )

    @property
    def terms(self) -> int:
        return trend_terms(self.trend)

    @property
    def core(self) -> _core.SeriesTest:
        return _core.equation_test(
            self.method, self.terms, (*self.lags, *self.leads), self.bandwidth, self.follows_stata, self.demeans
        )

    def prepared(self, series: SeriesData) -> SeriesData:
        """Stata's form of Kao's test has autoregressions without a constant, which see the level."""
        sees_level = self.trend == "n" or (self.method == "kao" and self.follows_stata)
        return series if sees_level else series.near_zero()

    def run(self, series: SeriesData, purpose: str) -> tuple[Floats, Floats]:
        """The core's values and its table by unit."""
        m, p, q = len(series.names) - 1, self.lags[1], self.leads[1]
        lost, columns = {
            "westerlund": (p + q + 1, self.terms + p + m * (p + q + 2) + 1),
            "dols": (p + q + 1, self.terms + m * (p + q + 2)),
            "pedroni": (1, max(self.terms + m + 1, 2 * p + 1)),
        }.get(self.method, (1, max(self.terms + m + 1, p + 2)))
        series.require_periods(lost + columns + 1, purpose, "use fewer lags, leads or regressors, or drop them")
        series.require_periods(self.bandwidth + 2, "this bandwidth", "use a smaller one")
        if self.demeans:
            series.require_demeanable(self.trend == "ct")
        values, units, _ = self.core(series.core)
        series.refuse(
            ~np.isfinite(units[:, 0]),
            "the regressors are collinear, or fit the outcome exactly, in",
            "drop those units, or a regressor",
        )
        if not np.isfinite(values).all():
            raise InputError(
                f"{purpose} cannot be computed, because the regressors' changes are collinear; drop a regressor"
            )
        return values, units

    def facts(self, series: SeriesData) -> list[Fact]:
        widths = np.unique([_core.bandwidth_or_default(self.bandwidth, int(n)) for n in np.unique(series.lengths)])
        ranges = {"lags": self.lags} if self.method != "fmols" else {}
        ranges |= {"leads": self.leads} if self.method in ("westerlund", "dols") else {}
        return [
            *series_facts(series, TRENDS[self.trend], self.demeans),
            *(
                Fact(name, name.capitalize(), [low, high], f"{low}" if low == high else f"{low} to {high}, by AIC")
                for name, (low, high) in ranges.items()
            ),
            Fact(
                "bandwidth",
                "Bandwidth",
                widths.tolist(),
                f"{widths[0]}" if len(widths) == 1 else f"{widths[0]} to {widths[-1]}",
            ),
        ]


def _range(option: str, order: Any) -> tuple[int, int]:
    ends = order if isinstance(order, tuple | list) else (order, order)
    if len(ends) != 2 or isinstance(order, str) or check_count(option, ends[0], 0) > check_count(option, ends[1], 0):
        raise InputError(f"{option} must be a number, or a pair such as (0, 4) to choose from by AIC, not {order!r}")
    return int(ends[0]), int(ends[1])
