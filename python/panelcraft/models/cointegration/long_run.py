"""Long-run slopes of cointegrated series: fully modified and dynamic least squares."""

from dataclasses import replace
from typing import Any

import numpy as np

from panelcraft.data.columns import Columns
from panelcraft.data.formula.evaluate import Context
from panelcraft.data.formula.tree import EffectTerm, Node
from panelcraft.data.panel import require_keys
from panelcraft.data.sample import Sample, SampleEffect
from panelcraft.errors import check_choice, warn
from panelcraft.inference.regression import LinearIndex
from panelcraft.models.base import Model
from panelcraft.models.cointegration.equation import EquationMethod, Order, UnitEquation
from panelcraft.models.cointegration.long_run_result import NO_TREND, LongRunResult, LongRunUnits, UnitSlopes
from panelcraft.models.series.data import SeriesData, series_sample
from panelcraft.models.series.dependence import dependence_check, dependence_notes
from panelcraft.models.series.explosive import series_cautions
from panelcraft.numerics.transform import within_transform
from panelcraft.parts import Deferred
from panelcraft.report.document import Fact
from panelcraft.resampling.resamplers import BY_UNITS_ALONE, ByUnits
from panelcraft.results.coefficients import Coefficients
from panelcraft.results.fit import Fit, Response, RowData
from panelcraft.results.prediction import Predictor
from panelcraft.results.sample_facts import Dropped, SampleFacts

_TITLES = {"fmols": "Fully modified OLS", "dols": "Dynamic OLS"}
_FMOLS = EquationMethod("fmols", lambda d, m, p, q: d + m + 2, has_lags=False)
_DOLS = EquationMethod("dols", lambda d, m, p, q: p + q + 1 + d + m * (p + q + 2), has_leads=True)


class _LongRunModel(Model):
    _needs_panel = True

    def __init__(self, formula: str, data: Any, equation: UnitEquation, method: str, context: Context | None) -> None:
        super().__init__(formula, data, context)
        check_choice("method", method, ("group_mean", "mean_group", "pooled"))
        self._equation = equation
        self._is_pooled = method == "pooled"

    def fit(self, cov: str | None = None, *, cluster: None = None) -> LongRunResult:
        """Estimate the model.

        Parameters
        ----------
        cov
            "long_run" (the default) uses each unit's long-run variance, and presumes one slope. "dispersion" uses the
            spread of the units' estimates, so it allows their slopes to differ, and holds its size better.
        """
        equation = self._equation
        purpose = type(self).__name__
        sample = series_sample(self._specification, purpose, True)
        series = equation.prepared(SeriesData.of_sample(sample, self._specification, purpose))
        slopes = UnitSlopes.of(series.units, equation.run(series, purpose), self._is_pooled)
        tested = series.demeaned if equation.demeans else series
        on_series = series_cautions(tested)
        check = dependence_check(tested, 1, 1, equation.demeans)
        notes = dependence_notes(
            check, "" if equation.demeans else "demean=True removes a shock that hits all units alike."
        )
        for note in notes:
            warn(note)
        params = slopes.combined()
        effects, has_numeric_time = self._deterministic_terms(sample)
        spent = int(slopes.orders.sum()) + len(series)  # rows, on the first difference, the lags and the leads
        coefficients = len(series) * equation.terms + len(params) * (1 if self._is_pooled else len(series))
        if equation.method.has_leads:
            coefficients += len(params) * spent
        used = Fact("rows_used", "Rows in the regressions", sample.rows.nobs - spent)
        rows = sample.rows
        index = LinearIndex.of(within_transform(replace(sample, effects=effects)), rows, params)
        described = SampleFacts.of(rows, used.value - coefficients, Dropped(dict(sample.dropped_rows)), index.data)
        if equation.method.has_leads:  # FMOLS's first stage has every row
            described = replace(described, nobs=used.value)
        shown = ("step", "deterministic", "lags", "leads", "bandwidth")
        can_predict = has_numeric_time or equation.trend != "ct"
        fit = Fit(
            title=f"{_TITLES[equation.method.name]}, {'pooled' if self._is_pooled else 'group mean'}",
            coefficients=Coefficients(series.names[1:], params, slopes.covariance(cov, cluster)),
            sample=described,
            design=sample.design,
            predictor=Deferred(Predictor.of, sample.design, index) if can_predict else NO_TREND,
            rows=RowData(rows, Response.of_index(index), resampler=ByUnits(rows, slopes.combined), wild=BY_UNITS_ALONE),
            parts=(LongRunUnits(slopes, check),),
            facts=(used, *(fact for fact in equation.facts(series) if fact.key in shown)),
            notes=(*on_series, *notes),
        )
        return LongRunResult(fit)

    def _deterministic_terms(self, sample: Sample) -> tuple[tuple[SampleEffect, ...], bool]:
        """As effects, for residuals and predictions, and whether the time column itself can serve as the trend."""
        keys = require_keys(sample.rows.keys, "a trend")
        time = keys.require_time("a trend")
        is_numeric = time.labels.dtype.kind in "iu" and len(np.unique(np.diff(time.labels))) == 1
        unit, period = (Node.column(keys.entity.name),), (Node.column(time.name),)
        effects = []
        if self._equation.trend == "ct":
            trend = time.labels.to_numpy(float)[time.codes] if is_numeric else keys.positions("a trend").astype(float)
            effects.append(SampleEffect(EffectTerm(unit, period), keys.entity, Columns((trend,), len(sample.rows))))
        elif self._equation.trend == "c":
            effects.append(SampleEffect(EffectTerm(unit), keys.entity, Columns((), len(sample.rows))))
        if self._equation.demeans:
            effects.append(SampleEffect(EffectTerm(period), time, Columns((), len(sample.rows))))
        return tuple(effects), is_numeric


class FMOLS(_LongRunModel):
    """Phillips and Hansen's fully modified least squares in each unit, combined. Spans may differ.

    Parameters
    ----------
    method
        "group_mean" averages the units' slopes, and "pooled" presumes that they are equal. "mean_group", the other
        estimators' name for the first, is taken too.
    trend, bandwidth, demean
        As in `panelcraft.cointegration`.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        method: str = "group_mean",
        trend: str = "c",
        bandwidth: int | None = None,
        demean: bool = False,
        context: Context | None = None,
    ) -> None:
        super().__init__(formula, data, UnitEquation.of(_FMOLS, trend, 0, 0, bandwidth, demean), method, context)


class DOLS(_LongRunModel):
    """Least squares in each unit with `lags` and `leads` of the regressors' changes, combined. It is less biased than
    `FMOLS`.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        method: str = "group_mean",
        trend: str = "c",
        lags: Order = 1,
        leads: Order = 1,
        bandwidth: int | None = None,
        demean: bool = False,
        context: Context | None = None,
    ) -> None:
        super().__init__(formula, data, UnitEquation.of(_DOLS, trend, lags, leads, bandwidth, demean), method, context)
