"""Tests that average a statistic over the units."""

import math
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.data.series import SeriesData
from panelcraft.errors import InputError, check_choice, check_flag
from panelcraft.inference.resampling.series import Source
from panelcraft.inference.tables import table
from panelcraft.models.series.options import Drawing
from panelcraft.models.series.terms import core_bandwidth
from panelcraft.models.unit_root.lags import Lags
from panelcraft.models.unit_root.setup import SOME_STATIONARY, Setup, normal_cdf
from panelcraft.report.document import Fact
from panelcraft.results.unit_root import UnitRootResult

_LEVELS = (0.01, 0.05, 0.10)
_TOLERABLE_SHIFT = 0.1  # in the mean of a standard normal statistic; a 5% test then rejects up to 6.1%
_MOST_TABLE_UNITS = 2000  # the IPS table's means are off by up to 0.006, which W multiplies by root N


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
    setup = Setup.of("ips", "adf", variable, data, trend, lags, max_lags, options, trends=("c", "ct"), dfcor=dfcor)
    if moments is None:
        moments = "simulated" if setup.has_rule and (lags is None or max_lags is None) else "table"
    check_choice("moments", moments, ("table", "simulated"))
    source, count = setup.source("table"), len(setup.series)
    means, variances = _table_moments(setup) if moments == "table" else np.full((2, count), np.nan)
    is_beyond = _table_shift(setup, means, variances) > _TOLERABLE_SHIFT or count > _MOST_TABLE_UNITS
    fixed = (
        setup
        if moments == "simulated"
        else replace(setup, recipe=replace(setup.recipe, rule="given", lags=tuple(setup.lags.tolist())))
    )
    for units, law in (
        fixed.unit_laws(source, among=np.flatnonzero(np.isnan(means)).tolist()) if np.isnan(means).any() else ()
    ):
        means[units], variances[units] = law.mean(), law.var()
    if not source.is_drawn:  # with d degrees of freedom, the t-ratio has moments of order below d
        spare = setup.series.lengths - 2 * setup.lags - setup.recipe.trend - 2
        setup.series.refuse(
            spare < 3, "the t-ratio has no variance with so few periods for the lags in", "use fewer lags, or fisher"
        )
    scale = math.sqrt(count / variances.mean())
    verdict = setup.judge(
        source,
        lambda values: scale * (values - means.mean()),
        normal_cdf,
        f"normal, lower tail, with {moments} moments",
    )
    cause = "a lag rule" if setup.has_rule else "dfcor=False" * (not dfcor)
    cautions = [
        f"The table's moments do not allow for {cause}, so the test rejects too often in short series; use "
        "moments='simulated'."
    ] * bool(cause)
    cautions += [
        "The table's moments stop at 100 periods and are too rough for these units, periods and lags, so the p-value "
        "is biased; use moments='simulated'."
    ] * is_beyond
    return setup.result(
        "Im-Pesaran-Shin unit-root test",
        verdict,
        ["W"],
        SOME_STATIONARY,
        cautions=cautions * (moments == "table" and not source.is_drawn),
        facts=[Fact("t_bar", "Mean t-ratio", float(setup.values[0]))],
    )


def _table_shift(setup: Setup, means: Floats, variances: Floats) -> float:
    """Roughly W's bias from holding the table's last row. Past it, the lags' effect on the mean fades as 1 / rows."""
    if not (listed := ~np.isnan(means)).any():
        return 0.0
    plain, rows = table("ips_moments", det=setup.trend, lags=0), setup.series.lengths - setup.lags - 1
    errors = (means - plain["mean"][-1]) * (1 - plain["T"][-1] / rows).clip(0)
    return float(errors[listed].sum()) / math.sqrt(len(means) * variances[listed].mean())


def _table_moments(setup: Setup) -> Floats:
    """[means, variances] by unit; NaN where the table has no cell."""
    moments, rows = np.full((2, len(setup.series)), np.nan), setup.series.lengths - setup.lags - 1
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
    sieve = Setup.of(
        "hadri",
        "adf",
        variable,
        data,
        trend,
        lags,
        max_lags,
        options,
        trends=("c", "ct"),
        is_balanced=not heteroskedastic,
        dfcor=dfcor,
    )
    series, source = sieve.series, sieve.source("table")
    if source.kind != "bootstrap" and (lags is not None or max_lags is not None):
        raise InputError("hadri has no lags, except in the bootstrap's sieve; its kernel is set by bandwidth=")
    setup = replace(
        sieve,
        recipe=replace(
            sieve.recipe, test="hadri", rule="given", lags=(0,) * len(series), bandwidth=core_bandwidth(bandwidth or 0)
        ),
    )
    series.require_periods(setup.recipe.bandwidth + 2, "this bandwidth", "use a smaller one")
    is_exact = heteroskedastic and not bandwidth and not dfcor
    moments = moments if moments is not None else "exact" if is_exact else "simulated"
    check_choice("moments", moments, ("exact", "asymptotic", "simulated"))
    if moments == "exact" and not is_exact:
        raise InputError(
            "moments='exact' is for heteroskedastic=True, bandwidth=0 and dfcor=False; use moments='simulated'"
        )
    mean, variance = _hadri_moments(setup, source, moments, heteroskedastic)
    column = 0 if heteroskedastic else 1
    verdict = setup.judge(
        source,
        lambda values: math.sqrt(len(series) / variance) * (values[:, [column]] - mean),
        lambda stats: normal_cdf(-stats),
        f"normal, upper tail, with {moments} moments",
        rejects_above=True,
        orders=np.maximum(sieve.lags + sieve.has_rule, 1) if source.kind == "bootstrap" else None,
    )
    cautions = ["The asymptotic moments are far off unless T is much larger than N; leave out moments=."] * (
        moments == "asymptotic" and not source.is_drawn
    )
    notes = ["The null is stationarity, so a small p-value points to unit roots."]
    notes += ["Serial correlation makes it reject too often, even with a bandwidth; bootstrap= allows for it."] * (
        source.kind != "bootstrap"
    )
    facts = [Fact("bandwidth", "Bandwidth", setup.recipe.bandwidth)]
    return setup.result(
        "Hadri stationarity test",
        verdict,
        ["Z"],
        "some units have a unit root",
        null="every unit is stationary",
        cautions=cautions,
        notes=notes,
        facts=facts,
    )


def _hadri_moments(setup: Setup, source: Source, moments: str, heteroskedastic: bool) -> tuple[float, float]:
    t, has_trend = setup.series.lengths.astype(float), setup.trend == "ct"
    if moments == "asymptotic":
        return (1 / 15, 11 / 6300) if has_trend else (1 / 6, 1 / 45)
    means = (t + 2) / (15 * t) if has_trend else (t + 1) / (6 * t)
    variances = ((t + 2) * (13 * t**2 + 23) / (2100 * t**3) if has_trend else (t**2 + 1) / (20 * t**2)) - means**2
    for units, law in setup.unit_laws(source, 4) if moments == "simulated" else ():
        ratio, _, top, bottom = law.T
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
    setup = Setup.of("cips", "cips", variable, data, trend, lags, max_lags, options, is_balanced=True, is_common=True)
    setup.series.require_units(3, "cips")
    if setup.recipe.demeans:
        raise InputError(
            "cips regresses on each period's mean, which demean=True would make zero; it needs no demeaning"
        )
    _require_own_shocks(setup.series)
    source = setup.source("simulated", ("simulated", "bootstrap", "table", "table_plm"))
    verdict = setup.judge(
        source,
        lambda values: values[:, [int(truncated)]],
        lambda stats: _cips_pvalue(setup, stats, truncated, source.kind == "table_plm"),
        "Pesaran's table",
    )
    notes = (
        []
        if source.is_drawn or _LEVELS[0] < verdict.pvalues[0] < _LEVELS[-1]
        else ["The p-value is a bound, since the table runs from 0.01 to 0.10."]
    )
    cautions = ["The table is for regressions without lags; p_source='simulated' allows for them."] * bool(
        not source.is_drawn and setup.lags.any()
    )
    # The critical values have settled by the longest T, but not by the largest N.
    cells, rows = table("cips_critical_values"), len(setup.series.periods) - int(setup.lags[0]) - 1
    fewest, most, shortest = cells["N"].min(), cells["N"].max(), cells["T"].min()
    if not source.is_drawn and (rows < shortest or not fewest <= len(setup.series) <= most):
        cautions.append(
            f"The table covers {fewest} to {most} units and at least {shortest} periods after the lags, and its "
            "nearest entry can be far off; use p_source='simulated'."
        )
    return setup.result(
        "Pesaran's CIPS unit-root test",
        verdict,
        ["CIPS"],
        SOME_STATIONARY,
        assumes_independence=False,
        cautions=cautions,
        notes=notes,
    )


def _require_own_shocks(series: SeriesData) -> None:
    means = series.values.reshape(len(series), -1).mean(axis=0)
    with_means = replace(
        series,
        values=np.column_stack([series.values, np.tile(means, len(series))]),
        names=(*series.names, "mean"),
        rounding=np.column_stack([series.rounding, np.full(len(series), series.rounding.mean())]),
    )
    series.refuse(
        with_means.are_collinear(),
        "cips finds no residual variance but rounding, beside the units' mean, in",
        "drop them",
    )


def _cips_pvalue(setup: Setup, stats: Floats, truncated: bool, follows_plm: bool) -> Floats:
    cells = pd.DataFrame(dict(table("cips_critical_values", det=setup.trend)))
    cells = (
        cells[cells["truncated"] <= truncated]
        .sort_values("truncated", kind="stable")
        .drop_duplicates(["N", "T"], keep="last")
        .sort_values(["N", "T"])
    )
    sizes, lengths = np.unique(cells["N"]), np.unique(cells["T"])

    def weights(grid: Floats, at: int) -> Floats:
        position = float(np.interp(at, grid, np.arange(len(grid))))
        if follows_plm and position % 1:
            low, high = grid[int(position) : int(position) + 2]
            position = int(position) + (at - low - 1) / (high - low - 1)
        return np.asarray((1 - np.abs(np.arange(len(grid)) - position)).clip(0))

    shares = np.kron(
        weights(sizes, len(setup.series)), weights(lengths, len(setup.series.periods) - int(setup.lags[0]) - 1)
    )
    critical = shares @ cells[["cv01", "cv05", "cv10"]].to_numpy()
    if not follows_plm or not critical[0] < stats[0] < critical[-1]:
        return np.interp(stats, critical, _LEVELS)
    grid = np.linspace(critical[0], critical[-1], 200)
    above = int(np.searchsorted(grid, stats[0]))
    return np.array([np.interp(grid[above - 1 : above + 1], critical, _LEVELS).mean()])
