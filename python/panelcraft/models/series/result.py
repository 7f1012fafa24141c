"""What every test on a panel of time series returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from panelcraft.models.series.dependence import dependence_facts
from panelcraft.report.document import Fact, Grid
from panelcraft.report.plots import canvas, estimates
from panelcraft.report.plots.canvas import Plots
from panelcraft.results.tests import TestResult

_UNIT_STATISTICS = {
    "stat": "each unit's own statistic",
    "adf": "ADF t-ratio of each unit's residuals",
    "t": "t-ratio of each unit's adjustment",
    "trace": "each unit's own trace statistic",
    "residual_variance": "each unit's residual variance",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SeriesTestResult(TestResult):
    """A test on a panel of time series.

    Attributes
    ----------
    dependence
        The check for correlation between the units' shocks; None where it cannot be run.
    failed
        The draws that failed, and are left out of the p-value.
    """

    alternative: str
    dependence: TestResult | None
    failed: int = 0
    _facts: tuple[Fact, ...]
    _units: "pd.Index[Any]"
    _unit_columns: Mapping[str, Any]

    plot = canvas.plot

    @property
    def unit_results(self) -> pd.DataFrame:
        """One row per unit."""
        return pd.DataFrame(dict(self._unit_columns), self._units.copy(), copy=True)

    def _plots(self) -> Plots:
        return {"units": self._plot_units}

    def _plot_units(self, ax: Any) -> Any:
        key = next(iter(self._unit_columns))
        values = self.unit_results[key].to_frame(self.name)
        return estimates.by_unit(ax, values, _UNIT_STATISTICS.get(key, key.replace("_", " ")))

    def _details(self) -> list[Sequence[Fact] | Grid]:
        return [
            [Fact("alternative", "Alternative", self.alternative), *self._facts, *dependence_facts(self.dependence)]
        ]
