"""Tests for cointegration in one equation per unit: Kao's, Pedroni's and Westerlund's."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
import pandas as pd

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.errors import InputError, check_choice, listing
from panelcraft.models.cointegration.equation import EquationMethod, Order, UnitEquation
from panelcraft.models.cointegration.result import CointegrationResult
from panelcraft.models.cointegration.vecm import SOURCES, Vecm
from panelcraft.models.series.data import SeriesData
from panelcraft.models.series.dependence import dependence_check, dependence_notes, is_dependent
from panelcraft.models.series.draws import (
    PValueSource,
    drawn_pvalues,
    failures,
    gaussian_null,
    require_common_dates,
    warned,
)
from panelcraft.models.series.explosive import series_cautions
from panelcraft.models.series.options import Drawing, check_options, source_of
from panelcraft.models.series.tables import table
from panelcraft.report.document import Fact

_SHORT = 50
_Columns = Mapping[str, Floats]  # the core's, by unit
_Null = tuple[_core.NullModel, list[str]]  # with any warning about it


def _vecm_null(
    series: SeriesData, equation: UnitEquation, source: PValueSource, _: _Columns, order: int | None
) -> _Null:
    vecm = Vecm.of(3 if equation.trend == "ct" else 1, max(max(equation.lags) + 1, 2) if order is None else order)
    vecm.unit_statistics(series, "the bootstrap's model")
    return vecm.null(series, source, 0)


def _own_null(
    series: SeriesData, equation: UnitEquation, source: PValueSource, units: _Columns, _: int | None
) -> _Null:
    lags, leads = (units[name].astype(int).tolist() for name in ("lags", "leads"))
    require_common_dates(series, max(lags) + 1, max(leads))
    return _core.WesterlundNull(series.core, trend=equation.terms, lags=lags, leads=leads, shocks=source.shocks), []


@dataclass(frozen=True, kw_only=True)
class _CointegrationTest(EquationMethod):
    title: str
    statistics: tuple[str, ...]  # as they are printed; the first is reported
    alternative: str
    advice: str
    rejects_above: tuple[str, ...] = ()
    moments: str | None = None  # the published table, unless the core standardises the statistics
    are_means: tuple[str, ...] = ()  # over the units; the other raw statistics grow with root N
    needs_balance: bool = True
    bootstrap_null: Callable[[SeriesData, UnitEquation, PValueSource, _Columns, int | None], _Null] = _vecm_null
    assumes_one_variance: bool = False
    if_stata: str | None = None  # a caution
    if_drifting: str = "use trend='ct'"
    counterparts: Mapping[str, str] = field(default_factory=dict)  # see check_options


_KAO = _CointegrationTest(
    name="kao",
    periods_used=lambda d, m, p, q: 1 + max(d + m + 1, p + 2),
    stata_sees_level=True,
    title="Kao cointegration test",
    statistics=("adf_plain", "df_rho", "df_t", "df_rho_star", "df_t_star", "adf"),
    alternative="all units are cointegrated, with one slope vector",
    advice="Rely on adf_plain: the published adf corrects for serial correlation twice, and the others too little.",
    assumes_one_variance=True,
    if_drifting="use pedroni with trend='ct'",
    counterparts={"trend": "it always has a constant for each unit, and pedroni takes a trend"},
)
_PEDRONI = _CointegrationTest(
    name="pedroni",
    periods_used=lambda d, m, p, q: 1 + max(d + m + 1, 2 * p + 1),
    title="Pedroni cointegration test",
    statistics=("panel_adf", "group_adf", "panel_v", "panel_rho", "panel_t", "group_rho", "group_t"),
    alternative="the units are cointegrated, each with its own slopes",
    advice="Rely on panel_adf and group_adf: serial correlation distorts the others. panel_v rejects when large, and "
    "the rest when small.",
    rejects_above=("panel_v",),
    moments="pedroni_moments",
    needs_balance=False,
    if_stata="With adf='stata', serial correlation makes the ADF statistics reject always or never; it is for "
    "replication.",
    counterparts={"convention": "adf='stata' replicates Stata"},
)
_WESTERLUND = _CointegrationTest(
    name="westerlund",
    periods_used=lambda d, m, p, q: p + q + 1 + d + p + m * (p + q + 2) + 1,
    has_leads=True,
    title="Westerlund error-correction test",
    statistics=("Gt", "Ga", "Pt", "Pa"),
    alternative="some units correct their errors (Gt, Ga), or all do at one speed (Pt, Pa)",
    advice="Rely on Gt. All four need weakly exogenous regressors, and Pt and Pa need errors of equal scale.",
    moments="westerlund_moments",
    are_means=("Gt", "Ga", "Pa"),
    bootstrap_null=_own_null,
)


def kao(
    formula: str,
    data: Any,
    *,
    lags: Order = 1,
    bandwidth: int | None = None,
    convention: str = "kao",
    var_order: int | None = None,
    **options: Unpack[Drawing],
) -> CointegrationResult:
    """Kao (1999), on the residuals of one fixed-effects regression. It assumes equal variances and no drift.

    Beside his five statistics stands `adf_plain`, which leaves out the second correction for serial correlation.

    Parameters
    ----------
    convention
        "stata" takes the variances from pooled autoregressions and drops the first period, as xtcointtest does.
    """
    check_choice("convention", convention, ("kao", "stata"))
    equation = UnitEquation.of(_KAO, "c", lags, 0, bandwidth, options.get("demean", False), convention == "stata")
    return _test(_KAO, formula, data, equation, var_order, options)


def pedroni(
    formula: str,
    data: Any,
    *,
    trend: str = "c",
    lags: Order = 1,
    bandwidth: int | None = None,
    adf: str = "partialled",
    var_order: int | None = None,
    **options: Unpack[Drawing],
) -> CointegrationResult:
    """Pedroni's (1999, 2004) seven statistics, on the residuals of each unit's own regression. Spans may differ.

    Parameters
    ----------
    adf
        "stata" replicates xtcointtest, whose two ADF statistics leave serial correlation uncorrected.
    """
    check_choice("adf", adf, ("partialled", "stata"))
    equation = UnitEquation.of(_PEDRONI, trend, lags, 0, bandwidth, options.get("demean", False), adf == "stata")
    return _test(_PEDRONI, formula, data, equation, var_order, options)


def westerlund(
    formula: str,
    data: Any,
    *,
    trend: str = "c",
    lags: Order = 1,
    leads: Order = 0,
    bandwidth: int | None = None,
    convention: str = "westerlund",
    **options: Unpack[Drawing],
) -> CointegrationResult:
    """Westerlund's (2007) four tests of whether the outcome corrects its distance from the regressors.

    Parameters
    ----------
    convention
        "xtwest" replicates Stata's command: its choice of orders depends on the outcome's units, and with a trend, a
        drift in the regressors stops Ga and Pa from ever rejecting.
    """
    check_choice("convention", convention, ("westerlund", "xtwest"))
    equation = UnitEquation.of(
        _WESTERLUND, trend, lags, leads, bandwidth, options.get("demean", False), convention == "xtwest"
    )
    return _test(_WESTERLUND, formula, data, equation, None, options)


def _test(
    test: _CointegrationTest, formula: str, data: Any, equation: UnitEquation, var_order: int | None, options: Drawing
) -> CointegrationResult:
    check_options(test.name, options, test.counterparts)
    series = equation.prepared(SeriesData.of_formula(formula, data, options.get("context"), test.name))
    if test.needs_balance:
        series.require_balance(test.name, "pedroni, which takes each unit's own span")
    moments = _moments(test, equation.trend, len(series), len(series.names) - 1)
    source = source_of(options, "simulated" if moments is None else "asymptotic", SOURCES)
    if var_order is not None and not source.is_bootstrap:
        raise InputError("var_order is for the bootstrap's model; leave it out, or give bootstrap=")
    found = equation.run(series, test.name)
    raw = np.array([found.values[name] for name in test.statistics])
    rejects_above = np.array([name in test.rejects_above for name in test.statistics])
    failed = 0
    notes: list[str] = []
    if source.is_drawn:
        if source.is_bootstrap:
            null, notes = test.bootstrap_null(series, equation, source, found.units, var_order)
        else:
            null = gaussian_null(series.lengths, series.firsts, len(series.names))
        draws = source.draws(equation.core, null, test.statistics, by_unit=False)
        failed, on_failures = failures(draws)
        notes += on_failures
        pvalues = drawn_pvalues(raw, draws, rejects_above)
        moments = moments or (np.nanmean(draws, axis=0), np.nanstd(draws, axis=0))
    if moments is None:
        raise InputError(
            f"the published moments do not reach {len(series.names) - 1} regressors; use p_source='simulated' or "
            "'bootstrap'"
        )
    stats = (raw - moments[0]) / moments[1]
    if not source.is_drawn:
        from scipy import special

        pvalues = special.ndtr(np.where(rejects_above, -stats, stats))

    tested = series.demeaned if equation.demeans else series
    on_series = series_cautions(tested)
    check = dependence_check(tested, 1, max(equation.lags[1], 1), equation.demeans)
    cautions = [] if source.is_bootstrap else dependence_notes(check, "Ask for bootstrap=999.")
    cautions = warned(cautions + _cautions(test, series, equation, source, found.units, is_dependent(check)))
    if not source.is_bootstrap:
        notes.append(test.advice)
    columns = {"statistic": stats, "p_value": pvalues} | ({"raw": raw} if test.moments else {})
    frame = pd.DataFrame(columns, pd.Index(test.statistics, name="test"))
    facts = equation.facts(series)
    if "lags" in found.values and np.ptp(equation.lags):
        facts.append(Fact("chosen_lags", "Lags chosen", int(found.values["lags"])))
    return CointegrationResult(
        name=f"{test.title} ({test.statistics[0]})",
        stat=float(frame["statistic"].iloc[0]),
        pvalue=float(frame["p_value"].iloc[0]),
        df=None,
        null="no unit is cointegrated",
        alternative=test.alternative,
        p_source=source.wording() if source.is_drawn else "normal",
        notes=(*on_series, *cautions, *notes),
        dependence=check,
        failed=failed,
        _facts=tuple(facts),
        _units=series.units,
        _unit_columns={
            name: own.astype(int) if name in ("lags", "leads") else own for name, own in found.units.items()
        },
        _table=frame,
    )


def _moments(test: _CointegrationTest, trend: str, units: int, regressors: int) -> tuple[Floats, Floats] | None:
    """The raw statistics' means and deviations; None beyond the published table."""
    if test.moments is None:
        return np.zeros(len(test.statistics)), np.ones(len(test.statistics))
    rows = [
        table(test.moments, trend=trend, m=regressors, statistic=own.replace("adf", "t")) for own in test.statistics
    ]
    if not rows[0]:
        return None
    means, variances = (np.concatenate([row[key] for row in rows]) for key in ("mean", "variance"))
    scales = np.array([1 / math.sqrt(units) if name in test.are_means else 1.0 for name in test.statistics])
    return means * math.sqrt(units) * scales, np.sqrt(variances) * scales


def _cautions(
    test: _CointegrationTest,
    series: SeriesData,
    equation: UnitEquation,
    source: PValueSource,
    units: _Columns,
    are_correlated: bool,
) -> list[str]:
    cautions = []
    periods = float(np.median(series.lengths))
    if not source.is_drawn and (periods < _SHORT or len(series) > periods):
        cause = f"under {_SHORT} periods" if periods < _SHORT else "more units than periods"
        way_out = "bootstrap=999" if are_correlated else "p_source='simulated'"
        cautions.append(f"The asymptotic p-values should not be believed with {cause}; ask for {way_out}.")
    if test.if_stata and equation.follows_stata and not source.is_bootstrap:
        cautions.append(test.if_stata)
    if test.assumes_one_variance and not source.is_bootstrap and np.std(np.log(units["residual_variance"])) > 1.2:
        cautions.append(
            "The units' residual variances differ widely, and this test assumes one; use pedroni, or bootstrap=999."
        )
    if equation.trend != "ct" and not equation.demeans and (drifting := series.drifting()):
        cautions.append(
            f"The p-values assume no drift, but {listing(drifting)} drifts in most units; {test.if_drifting}."
        )
    return cautions
