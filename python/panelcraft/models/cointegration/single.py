"""Tests for cointegration in one equation per unit: Kao's, Pedroni's and Westerlund's."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.series import SeriesData
from panelcraft.errors import InputError, check_choice, listing, warn
from panelcraft.inference.resampling.series import Source, drawn_pvalues, failures, gaussian_null, require_common_dates
from panelcraft.inference.tables import table
from panelcraft.models.cointegration.equation import Equation, Order
from panelcraft.models.cointegration.vecm import SOURCES, Vecm
from panelcraft.models.series.dependence import dependence_check, dependence_notes, is_dependent
from panelcraft.models.series.explosive import series_cautions
from panelcraft.models.series.options import Drawing, check_options, source_of
from panelcraft.report.document import Fact
from panelcraft.results.cointegration import CointegrationResult

_SHORT = 50


@dataclass(frozen=True)
class _Family:
    title: str
    names: tuple[str, ...]  # in the core's order
    reliable: tuple[str, ...]
    unit_columns: tuple[str, ...]
    alternative: str
    advice: str


_FAMILIES = {
    "kao": _Family(
        "Kao cointegration test",
        ("df_rho", "df_t", "df_rho_star", "df_t_star", "adf", "adf_plain"),
        ("adf_plain",),
        ("residual_variance",),
        "all units are cointegrated, with one slope vector",
        "Rely on adf_plain: the published adf corrects for serial correlation twice, and the others too little.",
    ),
    "pedroni": _Family(
        "Pedroni cointegration test",
        ("panel_v", "panel_rho", "panel_t", "panel_adf", "group_rho", "group_t", "group_adf"),
        ("panel_adf", "group_adf"),
        ("adf", "lags", "rho", "t"),
        "the units are cointegrated, each with its own slopes",
        "Rely on panel_adf and group_adf: serial correlation distorts the others. panel_v rejects when large, and "
        "the rest when small.",
    ),
    "westerlund": _Family(
        "Westerlund error-correction test",
        ("Gt", "Ga", "Pt", "Pa"),
        ("Gt",),
        ("t", "lags", "leads", "adjustment"),
        "some units correct their errors (Gt, Ga), or all do at one speed (Pt, Pa)",
        "Rely on Gt. All four need weakly exogenous regressors, and Pt and Pa need errors of equal scale.",
    ),
}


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
    return _test(
        formula,
        data,
        Equation.of("kao", "c", lags, 0, bandwidth, convention == "stata", options.get("demean", False)),
        var_order,
        options,
    )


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
    return _test(
        formula,
        data,
        Equation.of("pedroni", trend, lags, 0, bandwidth, adf == "stata", options.get("demean", False)),
        var_order,
        options,
    )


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
    return _test(
        formula,
        data,
        Equation.of("westerlund", trend, lags, leads, bandwidth, convention == "xtwest", options.get("demean", False)),
        None,
        options,
    )


def _test(formula: str, data: Any, equation: Equation, var_order: int | None, options: Drawing) -> CointegrationResult:
    purpose, family = equation.method, _FAMILIES[equation.method]
    check_options(purpose, options)
    series = SeriesData.of_formula(formula, data, options.get("context"), purpose)
    series = equation.prepared(series)
    if purpose != "pedroni":
        series.require_balance(purpose, "pedroni, which takes each unit's own span")
    moments = _moments(equation, len(series), len(series.names) - 1, family.names)
    source = source_of(options, "simulated" if moments is None else "asymptotic", SOURCES)
    if var_order is not None and source.kind != "bootstrap":
        raise InputError("var_order is for the bootstrap's model; leave it out, or give bootstrap=")
    values, units = equation.run(series, purpose)
    raw, rejects_above = values[: len(family.names)], np.array(family.names) == "panel_v"
    failed, notes, wording = 0, list[str](), "normal"
    if source.is_drawn:
        null, notes = _null(series, equation, source, units, var_order)
        draws = source.draws(equation.core, null, len(raw))
        failed, on_failures = failures(draws)
        pvalues, notes = drawn_pvalues(raw, draws, rejects_above), [*notes, *on_failures]
        wording = source.wording("simulated null" if source.kind == "simulated" else "bootstrap over cross-sections")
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

    tested = series.demeaned() if equation.demeans else series
    on_series = series_cautions(tested)
    check = dependence_check(tested, 1, max(equation.lags[1], 1), equation.demeans)
    cautions = [] if source.kind == "bootstrap" else dependence_notes(check, "Ask for bootstrap=999.")
    cautions += _cautions(series, equation, source, units, is_dependent(check))
    for caution in cautions:
        warn(caution)
    columns: Mapping[str, Any] = {"statistic": stats, "p_value": pvalues} | ({} if purpose == "kao" else {"raw": raw})
    frame = pd.DataFrame(columns, pd.Index(family.names, name="test")).loc[
        list(dict.fromkeys([*family.reliable, *family.names]))
    ]
    chosen = [Fact("chosen_lags", "Lags chosen", int(values[-1]))] if purpose == "kao" and np.ptp(equation.lags) else []
    return CointegrationResult(
        name=f"{family.title} ({family.reliable[0]})",
        stat=float(frame["statistic"].iloc[0]),
        pvalue=float(frame["p_value"].iloc[0]),
        df=None,
        null="no unit is cointegrated",
        alternative=family.alternative,
        p_source=wording,
        notes=(*on_series, *cautions, *notes, *[family.advice] * (source.kind != "bootstrap")),
        dependence=check,
        failed=failed,
        _facts=(*equation.facts(series), *chosen),
        _units=series.units,
        _unit_columns={
            name: own.astype(int) if name in ("lags", "leads") else own
            for name, own in zip(family.unit_columns, units.T, strict=True)
        },
        _table=frame,
    )


def _moments(equation: Equation, units: int, regressors: int, names: Sequence[str]) -> tuple[Floats, Floats] | None:
    """The raw statistics' means and deviations; None beyond the published table."""
    if equation.method == "kao":
        return np.zeros(len(names)), np.ones(len(names))
    rows = [
        table(f"{equation.method}_moments", trend=equation.trend, m=regressors, statistic=name.replace("adf", "t"))
        for name in names
    ]
    if not rows[0]:
        return None
    means, variances = (np.concatenate([row[key] for row in rows]) for key in ("mean", "variance"))
    scales = np.where(
        np.isin(names, ["Gt", "Ga", "Pa"]), 1 / math.sqrt(units), 1.0
    )  # these are means, and the rest grow with root N
    return means * math.sqrt(units) * scales, np.sqrt(variances) * scales


def _null(
    series: SeriesData, equation: Equation, source: Source, units: Floats, var_order: int | None
) -> tuple[_core.NullModel, list[str]]:
    if source.kind == "simulated":
        return gaussian_null(series.lengths, series.firsts, len(series.names)), []
    if equation.method == "westerlund":
        lags, leads = units[:, 1:3].astype(int).T.tolist()
        require_common_dates(series, max(lags) + 1, max(leads))
        return _core.WesterlundNull(series.core, equation.terms, lags, leads), []
    vecm = Vecm.of(3 if equation.trend == "ct" else 1, max(equation.lags[1] + 1, 2) if var_order is None else var_order)
    vecm.unit_statistics(series, "the bootstrap's model")
    return vecm.null(series, source, 0)


def _cautions(series: SeriesData, equation: Equation, source: Source, units: Floats, are_correlated: bool) -> list[str]:
    cautions, periods = [], float(np.median(series.lengths))
    if source.kind == "asymptotic" and (periods < _SHORT or len(series) > periods):
        cause = f"under {_SHORT} periods" if periods < _SHORT else "more units than periods"
        way_out = "bootstrap=999" if are_correlated else "p_source='simulated'"
        cautions.append(f"The asymptotic p-values should not be believed with {cause}; ask for {way_out}.")
    if equation.method == "pedroni" and equation.follows_stata and source.kind != "bootstrap":
        cautions.append(
            "With adf='stata', serial correlation makes the ADF statistics reject always or never; it is for "
            "replication."
        )
    if equation.method == "kao" and source.kind != "bootstrap" and np.std(np.log(units[:, 0])) > 1.2:
        cautions.append(
            "The units' residual variances differ widely, and this test assumes one; use pedroni, or bootstrap=999."
        )
    if equation.trend != "ct" and not equation.demeans and (drifting := series.drifting()):
        way_out = "use pedroni with trend='ct'" if equation.method == "kao" else "use trend='ct'"
        cautions.append(f"The p-values assume no drift, but {listing(drifting)} drifts in most units; {way_out}.")
    return cautions
