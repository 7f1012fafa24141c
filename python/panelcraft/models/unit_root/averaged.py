"""Tests that average a statistic over the units."""

import math
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.errors import InputError, check_choice, check_flag
from panelcraft.models.series.data import SeriesData
from panelcraft.models.series.draws import BOOTSTRAPS, PValueSource
from panelcraft.models.series.options import Drawing
from panelcraft.models.series.tables import table
from panelcraft.models.series.terms import core_bandwidth
from panelcraft.models.unit_root.lags import Lags
from panelcraft.models.unit_root.result import UnitRootResult
from panelcraft.models.unit_root.setup import Setup, UnitRootTest, normal_cdf
from panelcraft.report.document import Fact

_LEVELS = (0.01, 0.05, 0.10)
_TOLERABLE_SHIFT = 0.1  # in the mean of a standard normal statistic; a 5% test then rejects up to 6.1%
_MOST_TABLE_UNITS = 2000  # the IPS table's means are off by up to 0.006, which W multiplies by root N
_IPS = UnitRootTest("ips", trends=("c", "ct"))
_HADRI = UnitRootTest(
    "hadri",
    "hadri",
    "every unit is stationary",
    "some units have a unit root",
    is_stationary=True,
    trends=("c", "ct"),
    has_lags=False,
)
# Pesaran's regression has p + 2 more columns than the ADF one.
_CIPS = UnitRootTest(
    "cips", "cips", needs_balance=True, shares_lags=True, fewest_periods=5, periods_per_lag=3, removes_factors=True
)


def ips(
    variable: str,
    data: Any,
    *,
    trend: str = "c",
    lags: Lags = None,
    max_lags: int | None = None,
    dfcor: bool = True,
    moments: str | None = None,
    **options: Unpack[Drawing],
) -> UnitRootResult:
    """Im, Pesaran and Shin (2003): the standardised mean of the units' ADF t-ratios.

    Parameters
    ----------
    moments
        Of the t-ratio: "table", with any missing cell simulated, or "simulated", lag rule and all. The table does not
        allow for a rule, so it is the default only with given lags or, as other programs have it, when both the rule
        and `max_lags` are spelt out. It warns if the series are too long, or too many, for it.
    """
    setup = Setup.of(_IPS, variable, data, trend, lags, max_lags, options, dfcor=dfcor)
    if moments is None:
        moments = "simulated" if setup.has_rule and (lags is None or max_lags is None) else "table"
    check_choice("moments", moments, ("table", "simulated"))
    source = setup.source("table")
    count = len(setup.series)
    means, variances = _table_moments(setup) if moments == "table" else np.full((2, count), np.nan)
    cautions = _ips_cautions(setup, means, variances) if moments == "table" and not source.is_drawn else []
    fixed = setup if moments == "simulated" else setup.with_plan(rule="given", lags=tuple(setup.lags.tolist()))
    for units, law in fixed.unit_laws(source.run, among=np.flatnonzero(np.isnan(means)).tolist()):
        means[units] = law["stat"].mean()
        variances[units] = law["stat"].var()
    if not source.is_drawn:  # with d degrees of freedom, the t-ratio has moments of order below d
        spare = setup.series.lengths - 2 * setup.lags - setup.plan.trend - 2
        setup.series.refuse(
            spare < 3, "the t-ratio has no variance with so few periods for the lags in", "use fewer lags, or fisher"
        )
    scale = math.sqrt(count / variances.mean())
    wording = f"normal, lower tail, with {moments} moments"
    verdict = setup.judge(source, lambda values: scale * (values["t_bar"] - means.mean()), normal_cdf, wording)
    facts = [Fact("t_bar", "Mean t-ratio", setup.outcome.values["t_bar"])]
    return setup.result("Im-Pesaran-Shin unit-root test", verdict, ["W"], cautions=cautions, facts=facts)


def _ips_cautions(setup: Setup, means: Floats, variances: Floats) -> list[str]:
    cautions = []
    if setup.has_rule or not setup.plan.dfcor:
        cautions.append(
            f"The table's moments do not allow for {'a lag rule' if setup.has_rule else 'dfcor=False'}, so the test "
            "rejects too often in short series; use moments='simulated'."
        )
    if _table_shift(setup, means, variances) > _TOLERABLE_SHIFT or len(means) > _MOST_TABLE_UNITS:
        cautions.append(
            "The table's moments stop at 100 periods and are too rough for these units, periods and lags, so the "
            "p-value is biased; use moments='simulated'."
        )
    return cautions


def _table_shift(setup: Setup, means: Floats, variances: Floats) -> float:
    """Roughly W's bias from holding the table's last row. Past it, the lags' effect on the mean fades as 1 / rows."""
    if not (listed := ~np.isnan(means)).any():
        return 0.0
    plain = table("ips_moments", det=setup.trend, lags=0)
    rows = setup.series.lengths - setup.lags - 1
    errors = (means - plain["mean"][-1]) * (1 - plain["T"][-1] / rows).clip(0)
    return float(errors[listed].sum()) / math.sqrt(len(means) * variances[listed].mean())


def _table_moments(setup: Setup) -> Floats:
    """[means, variances] by unit; NaN where the table has no cell."""
    moments = np.full((2, len(setup.series)), np.nan)
    rows = setup.series.lengths - setup.lags - 1
    for lags in np.unique(setup.lags).tolist():
        if len(cells := table("ips_moments", det=setup.trend, lags=lags)):
            own = setup.lags == lags
            moments[:, own] = [
                np.interp(rows[own], cells["T"], cells[column], left=np.nan) for column in ("mean", "var")
            ]
    return moments


def hadri(
    variable: str,
    data: Any,
    *,
    trend: str = "c",
    heteroskedastic: bool = True,
    bandwidth: int = 0,
    dfcor: bool = False,
    moments: str | None = None,
    lags: Lags = None,
    max_lags: int | None = None,
    **options: Unpack[Drawing],
) -> UnitRootResult:
    """Hadri (2000). Its null is the reverse of the others': every unit is stationary. With serial correlation it needs
    `bootstrap`.

    Parameters
    ----------
    heteroskedastic
        Whether each unit is scaled by its own variance. Without it, the panel must be balanced.
    bandwidth
        Of the Bartlett kernel for that variance.
    moments
        "exact" (Hadri and Larsson, 2005), "asymptotic" or "simulated". The default is "exact" where it applies, with
        the other options at their defaults, and otherwise "simulated".
    lags
        The order of the bootstrap's sieve, at least 1. A rule gives one more than it would for an ADF regression.
    """
    check_flag("heteroskedastic", heteroskedastic)
    test = replace(_HADRI, needs_balance=not heteroskedastic)
    setup = Setup.of(test, variable, data, trend, lags, max_lags, options, dfcor=dfcor)
    source = setup.source("table")
    if not source.is_bootstrap and (lags is not None or max_lags is not None):
        raise InputError("hadri has no lags, except in the bootstrap's sieve; its kernel is set by bandwidth=")
    setup = setup.with_plan(bandwidth=core_bandwidth(bandwidth or 0))
    setup.series.require_periods(setup.plan.bandwidth + 2, "this bandwidth", "use a smaller one")
    is_exact = heteroskedastic and not bandwidth and not dfcor
    if moments is None:
        moments = "exact" if is_exact else "simulated"
    check_choice("moments", moments, ("exact", "asymptotic", "simulated"))
    if moments == "exact" and not is_exact:
        raise InputError(
            "moments='exact' is for heteroskedastic=True, bandwidth=0 and dfcor=False; use moments='simulated'"
        )
    mean, variance = _hadri_moments(setup, source, moments, heteroskedastic)
    lm = "mean_lm" if heteroskedastic else "pooled_lm"
    verdict = setup.judge(
        source,
        lambda values: math.sqrt(len(setup.series) / variance) * (values[lm] - mean),
        lambda stats: normal_cdf(-stats),
        f"normal, upper tail, with {moments} moments",
        rejects_above=True,
    )
    cautions = []
    if moments == "asymptotic" and not source.is_drawn:
        cautions.append("The asymptotic moments are far off unless T is much larger than N; leave out moments=.")
    notes = ["The null is stationarity, so a small p-value points to unit roots."]
    if not source.is_bootstrap:
        notes.append("Serial correlation makes it reject too often, even with a bandwidth; bootstrap= allows for it.")
    facts = [Fact("bandwidth", "Bandwidth", setup.plan.bandwidth)]
    return setup.result("Hadri stationarity test", verdict, ["Z"], cautions=cautions, notes=notes, facts=facts)


def _hadri_moments(setup: Setup, source: PValueSource, moments: str, heteroskedastic: bool) -> tuple[float, float]:
    t = setup.series.lengths.astype(float)
    has_trend = setup.trend == "ct"
    if moments == "asymptotic":
        return (1 / 15, 11 / 6300) if has_trend else (1 / 6, 1 / 45)
    means = (t + 2) / (15 * t) if has_trend else (t + 1) / (6 * t)
    variances = ((t + 2) * (13 * t**2 + 23) / (2100 * t**3) if has_trend else (t**2 + 1) / (20 * t**2)) - means**2
    for units, law in setup.unit_laws(source.run, ("stat", "numerator", "variance")) if moments == "simulated" else ():
        ratio, top, bottom = law.values()
        means[units] = mean = ratio.mean() if heteroskedastic else top.mean() / bottom.mean()
        variances[units] = ratio.var() if heteroskedastic else np.var(top - mean * bottom) / bottom.mean() ** 2
    return float(means.mean()), float(variances.mean())


def cips(
    variable: str,
    data: Any,
    *,
    trend: str = "c",
    lags: Lags = None,
    max_lags: int | None = None,
    truncated: bool = False,
    **options: Unpack[Drawing],
) -> UnitRootResult:
    """Pesaran (2007): ADF regressions with the cross-section mean, which allow one common factor. They share one lag
    order.

    The p-value is simulated by default. p_source="table" interpolates the published critical values, which are for no
    lags and give only p-values from 0.01 to 0.10; "table_plm" does so as plm does.

    Parameters
    ----------
    truncated
        Whether extreme t-ratios are clipped before they are averaged.
    """
    check_flag("truncated", truncated)
    setup = Setup.of(_CIPS, variable, data, trend, lags, max_lags, options)
    setup.series.require_units(3, "cips")
    if setup.plan.demeans:
        raise InputError(
            "cips regresses on each period's mean, which demean=True would make zero; it needs no demeaning"
        )
    _require_own_shocks(setup.series)
    source = setup.source("simulated", ("simulated", *BOOTSTRAPS, "table", "table_plm"))
    verdict = setup.judge(
        source,
        lambda values: values["truncated_t_bar" if truncated else "t_bar"],
        lambda stats: _cips_pvalue(setup, stats, truncated, source.kind == "table_plm"),
        "Pesaran's table",
    )
    notes = []
    if not source.is_drawn and not _LEVELS[0] < verdict.pvalues[0] < _LEVELS[-1]:
        notes.append("The p-value is a bound, since the table runs from 0.01 to 0.10.")
    cautions = [] if source.is_drawn else _cips_cautions(setup)
    name = "Pesaran's CIPS unit-root test"
    return setup.result(name, verdict, ["CIPS"], assumes_independence=False, cautions=cautions, notes=notes)


def _cips_cautions(setup: Setup) -> list[str]:
    cautions = []
    if setup.lags.any():
        cautions.append("The table is for regressions without lags; p_source='simulated' allows for them.")
    # The critical values have settled by the longest T, but not by the largest N.
    cells = table("cips_critical_values")
    fewest, most = cells["N"].min(), cells["N"].max()
    shortest = cells["T"].min()
    if len(setup.series.periods) - setup.lags[0] - 1 < shortest or not fewest <= len(setup.series) <= most:
        cautions.append(
            f"The table covers {fewest} to {most} units and at least {shortest} periods after the lags, and its "
            "nearest entry can be far off; use p_source='simulated'."
        )
    return cautions


def _require_own_shocks(series: SeriesData) -> None:
    means = series.values.reshape(len(series), -1).mean(axis=0)
    with_means = replace(
        series,
        values=np.column_stack([series.values, np.tile(means, len(series))]),
        names=(*series.names, "mean"),
        rounding=np.column_stack([series.rounding, np.full(len(series), series.rounding.mean())]),
    )
    problem = "cips finds no residual variance but rounding, beside the units' mean, in"
    series.refuse(with_means.are_collinear(), problem, "drop them")


def _cips_pvalue(setup: Setup, stats: Floats, truncated: bool, follows_plm: bool) -> Floats:
    cells = pd.DataFrame(dict(table("cips_critical_values", det=setup.trend)))
    cells = cells[cells["truncated"] <= truncated].sort_values("truncated", kind="stable")
    cells = cells.drop_duplicates(["N", "T"], keep="last").sort_values(["N", "T"])

    def weights(grid: Floats, at: int) -> Floats:
        position = float(np.interp(at, grid, np.arange(len(grid))))
        if follows_plm and position % 1:
            low, high = grid[int(position) : int(position) + 2]
            position = int(position) + (at - low - 1) / (high - low - 1)
        return np.asarray((1 - np.abs(np.arange(len(grid)) - position)).clip(0))

    rows = len(setup.series.periods) - int(setup.lags[0]) - 1
    shares = np.kron(weights(np.unique(cells["N"]), len(setup.series)), weights(np.unique(cells["T"]), rows))
    critical = shares @ cells[["cv01", "cv05", "cv10"]].to_numpy()
    if not follows_plm or not critical[0] < stats[0] < critical[-1]:
        return np.interp(stats, critical, _LEVELS)
    grid = np.linspace(critical[0], critical[-1], 200)
    above = int(np.searchsorted(grid, stats[0]))
    return np.array([np.interp(grid[above - 1 : above + 1], critical, _LEVELS).mean()])
