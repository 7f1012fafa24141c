"""The result of the control-function estimator."""

from typing import Any, Self

import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.data.specification import Names
from panelcraft.models.control.engine import ControlModel
from panelcraft.models.control.errors import ErrorOptions, with_errors
from panelcraft.models.control.parts import FirstStages
from panelcraft.parts import Unavailable
from panelcraft.report.document import Fact, Grid
from panelcraft.report.plots import rows as row_plots
from panelcraft.report.plots.canvas import Plots
from panelcraft.report.selection import Patterns
from panelcraft.results.result import Blocks, Result
from panelcraft.results.tabulated import by_label
from panelcraft.results.term_patterns import plotted_terms

_LISTED_UNITS = 12


class ControlFunctionResult(Result):
    """`fitted` and `predict` give Z b plus the entity effect, so `resid` includes the control functions."""

    @property
    def comparison(self) -> pd.DataFrame:
        """The `reported` estimates, beside the `uncorrected` ones and those of plain `fixed_effects`."""
        return self._own.comparison.copy()

    @property
    def selected(self) -> pd.DataFrame:
        """By unit and endogenous regressor: whether each instrument of the pool is relevant."""
        return self._own.selected.copy()

    @property
    def first_stage(self) -> pd.DataFrame:
        """By unit and endogenous regressor: the number of `instruments`, their `f` and `f_differences`, whether an
        out-of-fold index stands in for them (`uses_index`), and the lasso's `penalty`.
        """
        return self._own.first_stage.copy()

    @property
    def controls(self) -> pd.DataFrame:
        """By row: the first-stage residuals."""
        return self._by_row(self._control.solved.controls)

    @property
    def control_functions(self) -> pd.DataFrame:
        """By row: each of its unit's fitted functions at that row's control. They have mean zero within a unit."""
        return self._by_row(self._control.control_functions())

    @property
    def density_ratios(self) -> "pd.Series[float]":
        """By row: the weight of the difference that ends there; NaN if none does, and throughout for "series"."""
        return pd.Series(
            self._control.panel.in_sample_order(self._control.solved.ratios),
            self._fit.data.rows.index,
            name="density_ratio",
        )

    @property
    def trimmed(self) -> "pd.Series[bool]":
        """By row: whether the difference that ends there was left out for having no neighbour."""
        return pd.Series(
            self._control.panel.in_sample_order(self._control.solved.trimmed) != 0,
            self._fit.data.rows.index,
            name="trimmed",
        )

    def with_cov(  # type: ignore[override]
        self,
        cov: str | None = None,
        *,
        cluster: Names | None = None,
        reps: int | None = None,
        seed: int | None = None,
        block_length: int | None = None,
        progress: bool | None = None,
    ) -> Self:
        """The same estimates with another covariance. The arguments are those of `fit`."""
        return type(self)(with_errors(self._fit, ErrorOptions.of(cov, cluster, reps, seed, block_length, progress)))

    @property
    def _own(self) -> FirstStages:
        return self._fit.part(FirstStages)

    @property
    def _control(self) -> ControlModel:
        return self._fit.part(ControlModel)

    def _plots(self) -> Plots:
        own: Plots = {"control_functions": self._plot_functions, "instruments": self._plot_instruments}
        return super()._plots() | own if isinstance(self._fit.rows, Unavailable) else own | super()._plots()

    def _plot_functions(self, ax: Any, terms: Patterns | None = None) -> Any:
        controls, units = self.controls, self._fit.data.rows.entity("plotting")
        shown = plotted_terms(terms, list(controls.columns))
        return row_plots.curves_by_unit(ax, controls[shown], self.control_functions, units.codes, units.labels)

    def _plot_instruments(self, ax: Any, terms: Patterns | None = None) -> Any:
        selected, regressors = self._own.selected, self._own.selected.index.get_level_values(1)
        tables = {
            f"Selected for {name}": selected[regressors == name].droplevel(1)
            for name in plotted_terms(terms, list(regressors.unique()))
        }
        return row_plots.selections(ax, tables, "instrument")

    def _by_row(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(
            self._control.panel.in_sample_order(values), self._fit.data.rows.index, self._own.selected.index.unique(1)
        )

    def _statistics(self) -> dict[str, Any]:
        return super()._statistics() | {"first_stage_f": by_label("Mean first-stage F", self._strength()["mean_f"])}

    def _strength(self) -> pd.DataFrame:
        stages = self._own.first_stage.groupby(level=1, sort=False)
        return pd.DataFrame(
            {
                "mean_instruments": stages["instruments"].mean(),
                "mean_f": stages["f"].mean(),
                "mean_f_differences": stages["f_differences"].mean(),
                "min_f": stages["f"].min(),
                "units_on_index": stages["uses_index"].sum(),
            }
        )

    def _details(self) -> Blocks:
        counts = self._own.selected.groupby(level=0, sort=False).any().sum().sort_values(ascending=False, kind="stable")
        used = {str(name): int(count) for name, count in counts.items() if count}
        wording = ", ".join(f"{name} ({count:,})" for name, count in list(used.items())[:_LISTED_UNITS])
        more = f" and {len(used) - _LISTED_UNITS:,} more" if len(used) > _LISTED_UNITS else ""
        return [
            Grid("comparison", self._own.comparison, "Other estimates", ("reported", "uncorrected", "fixed effects")),
            Grid(
                "strength",
                self._strength(),
                "First stages, across units",
                ("instruments", "mean F", "on differences", "least F", "units on an index"),
            ),
            [
                Fact("instrument_use", "Units per instrument", used, wording + more),
                *self._own.smoothing_facts.get(),
                *self._fit.slopes_test,
            ],
        ]
