"""The result of the control-function estimator."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.data.groups import Groups
from panelcraft.data.panel import require_keys
from panelcraft.data.specification import Names
from panelcraft.errors import InputError, check_choice, counted, listing, warn
from panelcraft.inference.estimate import Covariance
from panelcraft.inference.options import CovarianceOptions
from panelcraft.inference.resampling.run import Run
from panelcraft.numerics.control import ControlModel
from panelcraft.numerics.rounding import without_rounding
from panelcraft.report.document import Fact, Grid
from panelcraft.report.plots import rows as row_plots
from panelcraft.report.plots.canvas import Plots
from panelcraft.report.selection import Patterns
from panelcraft.results.base import WITHOUT_DATA
from panelcraft.results.imposed import ImposedResult
from panelcraft.results.resampling import Drawn
from panelcraft.results.tabulated import plotted_terms

_MOST_DELETIONS, _DELETED_GROUPS = 100, 50  # with a pooled first stage, each deletion is a whole fit
_FEW_UNITS, _LISTED_UNITS = 8, 12
_FAILURE = "a unit was too short in it, or it did not identify the slopes"


@dataclass(frozen=True)
class ErrorOptions:
    kind: str
    cluster: Names | None
    reps: int | None
    seed: int | None
    block_length: int | None
    progress: bool | None

    @classmethod
    def of(
        cls,
        cov: str | None,
        cluster: Names | None,
        reps: int | None,
        seed: int | None,
        block_length: int | None,
        progress: bool | None,
    ) -> "ErrorOptions":
        kind = "jackknife" if cov in (None, "cluster") else str(cov)
        check_choice("cov", kind, ("jackknife", "bootstrap", "block_bootstrap"))
        if kind == "jackknife" and (reps is not None or seed is not None):
            raise InputError(
                "the jackknife draws nothing; reps= and seed= are for cov='bootstrap' and 'block_bootstrap'"
            )
        if kind != "block_bootstrap" and block_length is not None:
            raise InputError("block_length is for cov='block_bootstrap'")
        return cls(kind, cluster, reps, seed, block_length, progress)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ControlFunctionResult(ImposedResult):
    """`fitted` and `predict` give Z b plus the entity effect, so `resid` includes the control functions."""

    _model: ControlModel | None
    _comparison: pd.DataFrame
    _selected: pd.DataFrame
    _first_stage: pd.DataFrame

    _KEPT_WITHOUT_DATA: ClassVar[tuple[str, ...]] = (*ImposedResult._KEPT_WITHOUT_DATA, "_smoothing_facts")

    @property
    def comparison(self) -> pd.DataFrame:
        """The `reported` estimates, beside the `uncorrected` ones and those of plain `fixed_effects`."""
        return self._comparison.copy()

    @property
    def selected(self) -> pd.DataFrame:
        """By unit and endogenous regressor: whether each instrument of the pool is relevant."""
        return self._selected.copy()

    @property
    def first_stage(self) -> pd.DataFrame:
        """By unit and endogenous regressor: the number of `instruments`, their `f` and `f_differences`, whether an
        out-of-fold index stands in for them (`uses_index`), and the lasso's `penalty`.
        """
        return self._first_stage.copy()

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
            self._control.panel.in_sample_order(self._control.solved.ratios), self._rows.index, name="density_ratio"
        )

    @property
    def trimmed(self) -> "pd.Series[bool]":
        """By row: whether the difference that ends there was left out for having no neighbour."""
        return pd.Series(
            self._control.panel.in_sample_order(self._control.solved.trimmed) != 0, self._rows.index, name="trimmed"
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
        return self._with_errors(ErrorOptions.of(cov, cluster, reps, seed, block_length, progress))

    def without_data(self) -> Self:
        light = super().without_data()
        object.__setattr__(light, "_model", None)
        return light

    @property
    def _control(self) -> ControlModel:
        if self._model is None:
            raise InputError(WITHOUT_DATA)
        return self._model

    def _plots(self) -> Plots:
        own: Plots = {"control_functions": self._plot_functions, "instruments": self._plot_instruments}
        return super()._plots() | own if self._model is None else own | super()._plots()

    def _plot_functions(self, ax: Any, terms: Patterns | None = None) -> Any:
        controls, units = self.controls, self._rows.entity("plotting")
        shown = plotted_terms(terms, list(controls.columns))
        return row_plots.curves_by_unit(ax, controls[shown], self.control_functions, units.codes, units.labels)

    def _plot_instruments(self, ax: Any, terms: Patterns | None = None) -> Any:
        selected, regressors = self._selected, self._selected.index.get_level_values(1)
        tables = {
            f"Selected for {name}": selected[regressors == name].droplevel(1)
            for name in plotted_terms(terms, list(regressors.unique()))
        }
        return row_plots.selections(ax, tables, "instrument")

    def _by_row(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(
            self._control.panel.in_sample_order(values), self._rows.index, self._selected.index.unique(1)
        )

    def _with_errors(self, options: ErrorOptions) -> Self:
        plain = replace(self, _covariance=replace(self._covariance, options=None))
        covariance = (
            plain._jackknife_covariance(options)
            if options.kind == "jackknife"
            else plain._bootstrap_covariance(options)
        )
        return replace(self, _covariance=replace(covariance, options=CovarianceOptions("cluster", options.cluster)))

    def _jackknife_covariance(self, options: ErrorOptions) -> Covariance:
        groups, notes = self._groups(options.cluster)
        label = f"jackknife over {counted(len(groups), 'level')} of {groups.name}"
        if self._control.options.is_pooled and len(groups) > _MOST_DELETIONS:
            label += f", in {_DELETED_GROUPS} groups"
            groups = Groups(groups.name, groups.codes % _DELETED_GROUPS, pd.RangeIndex(_DELETED_GROUPS))
        count = len(groups)
        draws = self._resampled_draws(groups, Run("jackknife", count, count, progress=options.progress))[0]
        if (failed := np.isnan(draws).any(axis=1)).any():
            raise InputError(
                f"the slopes are not identified without {groups.name} "
                f"{listing(groups.labels[np.flatnonzero(failed)])}, so there is "
                "no jackknife; use cov='block_bootstrap'"
            )
        centred = without_rounding(draws - draws.mean(axis=0), self._params)
        covariance = Covariance.of(
            (count - 1) / count * centred.T @ centred, count - 1, label, f"(G-1)/G, G = {count:,}", count - 1
        )
        return replace(covariance, notes=notes)

    def _bootstrap_covariance(self, options: ErrorOptions) -> Covariance:
        by_unit = options.kind == "bootstrap"
        groups, notes = self._groups(options.cluster) if by_unit else (None, ())
        drawn = self.bootstrap(
            999 if options.reps is None else options.reps,
            seed=options.seed,
            scheme="units" if by_unit else "moving_blocks",
            cluster=options.cluster,
            block_length=options.block_length,
            progress=options.progress,
        )
        what = f"blocks of {counted(drawn._run.block_length, 'period')}" if groups is None else groups.name
        label = f"bootstrap over {what} ({drawn.reps - drawn.failed:,} of {drawn.reps:,} draws, seed {drawn.seed})"
        notes += tuple(note for note in drawn._notes if note not in self._notes)  # of failed draws
        df = math.inf if groups is None else len(groups) - 1
        return replace(Covariance.of(drawn.cov.to_numpy(), df, label, max_rank=min(df, drawn.reps - 1)), notes=notes)

    def _groups(self, cluster: Names | None) -> tuple[Groups, tuple[str, ...]]:
        """What is left out or drawn, with any advice on it."""
        units = self._rows.entity("resampling")
        way_out = "use cov='block_bootstrap', which resamples periods"
        if len(units) < 2:
            raise InputError(f"errors from resampling units need at least 2 of them; {way_out}")
        groups = self._clusters(self._rows, cluster)
        informs = (self._first_stage["instruments"].to_numpy().reshape(len(units), -1) > 0)[units.codes]
        count = min(len(np.unique(groups.codes[own])) for own in informs.T)
        if count < 2:
            raise InputError(
                f"errors from resampling {groups.name} need at least 2 levels that have instruments; {way_out}"
            )
        if count >= _FEW_UNITS:
            return groups, ()
        note = f"Only {count} levels of {groups.name} have instruments, so these errors are rough; {way_out}."
        warn(note)
        return groups, (note,)

    def _resampled_draws(self, units: Groups, run: Run) -> Drawn:
        by_period = run.kind.endswith("blocks")
        if not by_period and not require_keys(self._rows.keys, "resampling").entity.is_nested_in(units):
            raise InputError(
                f"this estimator resamples whole units or blocks of periods, and {units.name!r} varies within units"
            )
        return run(self._control.draws(units, by_period)), None, _FAILURE

    def _require_residuals(self) -> None:
        """Its draws are not made from residuals."""

    def _wild_draws(self, *_: Any) -> NoReturn:
        raise InputError(
            "the wild bootstrap is for linear and IV fits; use bootstrap() over units or blocks of periods"
        )

    def _wild_test(self, *_: Any) -> NoReturn:
        self._wild_draws()

    @cached_property
    def _smoothing_facts(self) -> list[Fact]:
        solved = self._control.solved
        if not len(ratios := solved.ratios[~np.isnan(solved.ratios)]):
            return []
        low, middle, high = np.quantile(ratios, [0, 0.5, 1]).tolist()
        wording = (
            "all 1, with one endogenous regressor"
            if low == high == 1
            else f"{low:.3g} to {high:.3g}, median {middle:.3g}"
        )
        trimmed = int(solved.trimmed.sum())
        return [
            Fact("density_ratios", "Density-ratio weights", {"min": low, "median": middle, "max": high}, wording),
            Fact(
                "trimmed",
                "Trimmed",
                trimmed,
                f"{trimmed:,} of {counted(len(ratios), 'difference')}, for having no neighbour",
            ),
        ]

    def _details(self) -> list[Sequence[Fact] | Grid]:
        stages = self._first_stage.groupby(level=1, sort=False)
        strength = pd.DataFrame(
            {
                "mean_instruments": stages["instruments"].mean(),
                "mean_f": stages["f"].mean(),
                "mean_f_differences": stages["f_differences"].mean(),
                "min_f": stages["f"].min(),
                "units_on_index": stages["uses_index"].sum(),
            }
        )
        counts = self._selected.groupby(level=0, sort=False).any().sum().sort_values(ascending=False, kind="stable")
        used = {str(name): int(count) for name, count in counts.items() if count}
        wording = ", ".join(f"{name} ({count:,})" for name, count in list(used.items())[:_LISTED_UNITS])
        more = f" and {len(used) - _LISTED_UNITS:,} more" if len(used) > _LISTED_UNITS else ""
        return [
            Grid("comparison", self._comparison, "Other estimates", ("reported", "uncorrected", "fixed effects")),
            Grid(
                "strength",
                strength,
                "First stages, across units",
                ("instruments", "mean F", "on differences", "least F", "units on an index"),
            ),
            [
                Fact("instrument_use", "Units per instrument", used, wording + more),
                *self._smoothing_facts,
                *self._slopes_fact,
            ],
        ]
