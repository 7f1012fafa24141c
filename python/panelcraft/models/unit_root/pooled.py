"""Tests that estimate one root for all units."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from panelcraft.arrays import Floats, Integers
from panelcraft.errors import InputError, check_choice, check_flag
from panelcraft.inference.tables import table
from panelcraft.models.series.options import Drawing
from panelcraft.models.series.terms import core_bandwidth
from panelcraft.models.unit_root.lags import Lags
from panelcraft.models.unit_root.setup import ALL_STATIONARY, Setup, normal_cdf
from panelcraft.report.document import Fact
from panelcraft.results.unit_root import UnitRootResult

_WIDEST = 10  # bandwidth per period; the default itself passes the length of a very short series
_NORMAL = "normal, lower tail"
_LEVIN_LIN = {
    "n": (0, 2, 0, 1),
    "c": (3, 51 / 5, 3 / 2, 4 / 5),
    "ct": (7.5, 2895 / 112, 15 / 4, 277 / 448),
}  # b, V, a, w
_UNEQUAL_VARIANCES = 1.25  # N times the sum of their squared shares, which is 1 if they are equal
# By simulation, p lags move the null mean by about this times sqrt(N) p / T; by 1 times it in the other cases.
_LAG_SHIFTS = {("llc", "c"): 2.0, ("llc", "ct"): 6.0}
_TOLERABLE_SHIFT = 0.6  # a 5% test then rejects 1% or 15%


def levin_lin(
    variable: str,
    data: Any,
    *,
    trend: str = "c",
    lags: Lags = None,
    max_lags: int | None = None,
    **options: Unpack[Drawing],
) -> UnitRootResult:
    """Levin and Lin (1992), for errors that are iid with one variance. It reports Z_t, and `stats` also has Z_rho.

    Its regression has no lags: `lags` is the order of the bootstrap's sieve.
    """
    setup, sieve = _without_lags("levin_lin", variable, data, trend, lags, max_lags, options)
    (b, v, a, w), count, rows = _LEVIN_LIN[trend], len(setup.series), len(setup.series.periods) - 1

    def statistic(values: Floats) -> Floats:
        return np.column_stack(
            [(values[:, 1] + math.sqrt(a * count)) / math.sqrt(w), math.sqrt(count / v) * (rows * values[:, 0] + b)]
        )

    short = [
        "These moments are for large T, and with more units than periods they reject too often; use harris_tzavalis, "
        "or p_source='simulated'."
    ]
    return _first_order("Levin-Lin unit-root test", setup, sieve, statistic, ["Z_t", "Z_rho"], short * (count > rows))


def harris_tzavalis(
    variable: str,
    data: Any,
    *,
    trend: str = "c",
    lags: Lags = None,
    max_lags: int | None = None,
    **options: Unpack[Drawing],
) -> UnitRootResult:
    """Harris and Tzavalis (1999): `levin_lin`'s root, with moments that are exact for short series."""
    setup, sieve = _without_lags("harris_tzavalis", variable, data, trend, lags, max_lags, options)
    n = len(setup.series.periods) - 1
    bias, variance = {
        "n": (0, 2 / (n * (n - 1))),
        "c": (-3 / (n + 1), 3 * (17 * n**2 - 20 * n + 17) / (5 * (n - 1) * (n + 1) ** 3)),
        "ct": (-7.5 / (n + 2), 15 * (193 * n**2 - 728 * n + 1147) / (112 * (n + 2) ** 3 * (n - 2))),
    }[trend]
    scale = math.sqrt(len(setup.series) / variance)
    return _first_order(
        "Harris-Tzavalis unit-root test", setup, sieve, lambda values: scale * (values[:, :1] - bias), ["Z"], []
    )


def _without_lags(
    purpose: str, variable: str, data: Any, trend: str, lags: Lags, max_lags: int | None, options: Drawing
) -> tuple[Setup, Setup]:
    sieve = Setup.of(purpose, "adf", variable, data, trend, lags, max_lags, options, is_balanced=True)
    if sieve.source("table").kind != "bootstrap" and lags is not None and any(sieve.recipe.lags):
        raise InputError(
            f"{purpose} has no lags, except in the bootstrap's sieve; use llc or breitung for serially correlated "
            "errors"
        )
    return replace(
        sieve, recipe=replace(sieve.recipe, test="levin_lin", rule="given", lags=(0,) * len(sieve.series))
    ), sieve


def _first_order(
    name: str, setup: Setup, sieve: Setup, statistic: Callable[[Floats], Floats], labels: list[str], of_table: list[str]
) -> UnitRootResult:
    source, variances = setup.source("table"), setup.outcome[1][:, 2]
    orders: Integers | None = sieve.lags if source.kind == "bootstrap" else None
    cautions = of_table * (source.kind == "table")
    expected = 1 + 2 / (len(setup.series.periods) - 1 - setup.recipe.trend)
    if orders is None and len(variances) * np.sum((variances / variances.sum()) ** 2) > _UNEQUAL_VARIANCES * expected:
        cautions.append(
            "The units' error variances differ, and this test assumes one; use llc or breitung, or bootstrap=."
        )
    verdict = setup.judge(source, statistic, normal_cdf, _NORMAL, orders=orders)
    notes = ["It assumes errors without serial correlation."] * (orders is None)
    return setup.result(
        name,
        verdict,
        labels,
        ALL_STATIONARY,
        cautions=cautions,
        notes=notes,
        facts=[Fact("rho", "Pooled root", float(1 + setup.values[0]))],
    )


def llc(
    variable: str,
    data: Any,
    *,
    trend: str = "c",
    lags: Lags = None,
    max_lags: int | None = None,
    bandwidth: int | None = None,
    convention: str = "table",
    dfcor: bool = False,
    **options: Unpack[Drawing],
) -> UnitRootResult:
    """Levin, Lin and Chu (2002). With a lag rule, the p-value is simulated by default.

    Parameters
    ----------
    bandwidth
        Of the Bartlett kernel; by default about 3.21 T^(1/3).
    convention
        "table" treats the differences as the published moments assume. "plm" and "gretl" replicate those programs,
        which take one more deterministic term out of them and so reject too often.
    """
    check_choice("convention", convention, ("table", "plm", "gretl"))
    setup = Setup.of(
        "llc",
        "llc",
        variable,
        data,
        trend,
        lags,
        max_lags,
        options,
        is_balanced=True,
        dfcor=dfcor,
        bandwidth=core_bandwidth(bandwidth),
        convention=convention,
    )
    source = setup.source("simulated" if setup.has_rule and convention == "table" else "table")
    periods = len(setup.series.periods)
    if setup.recipe.bandwidth > _WIDEST * periods:
        raise InputError(f"bandwidth={bandwidth:,} is far beyond the {periods:,} periods; use a smaller one")

    def statistic(values: Floats) -> Floats:
        mu, sigma = (_adjustment(trend, column, convention, periods, values[:, 2]) for column in ("mu", "sigma"))
        return np.asarray((values[:, 0] - values[:, 1] * mu) / sigma)[:, None]

    cautions = _table_cautions(setup, source.kind)
    if convention != "table" and trend != "n" and source.kind == "table":
        cautions = [
            f"convention={convention!r} does not fit the published moments, and rejects a true null far too often; it "
            "is for replication."
        ]
    verdict = setup.judge(source, statistic, normal_cdf, _NORMAL)
    return setup.result(
        "Levin-Lin-Chu unit-root test",
        verdict,
        ["t*"],
        ALL_STATIONARY,
        cautions=cautions,
        facts=[Fact("bandwidth", "Bandwidth", int(setup.values[3]))],
    )


def _adjustment(trend: str, column: str, convention: str, periods: int, usable: Floats) -> Floats:
    rows = table("llc_adjustments", det=trend)
    grid, values = rows["T"], rows[column]
    if convention == "gretl":
        return np.asarray(values[np.searchsorted(grid, usable)])
    if convention == "plm":
        return np.full(len(usable), np.interp(periods, grid.clip(max=500), values))
    beyond = np.interp(1 / usable, 1 / grid[:-3:-1], values[:-3:-1])
    return np.asarray(np.where(usable > grid[-2], beyond, np.interp(usable, grid[:-1], values[:-1])))


def breitung(
    variable: str,
    data: Any,
    *,
    trend: str = "c",
    lags: Lags = None,
    max_lags: int | None = None,
    robust: bool = False,
    **options: Unpack[Drawing],
) -> UnitRootResult:
    """Breitung (2000), with one lag order for all units. With a lag rule, the p-value is simulated by default.

    Parameters
    ----------
    robust
        Breitung and Das's (2005) form, which allows correlation between the units' shocks.
    """
    check_flag("robust", robust)
    setup = Setup.of(
        "breitung",
        "breitung",
        variable,
        data,
        trend,
        lags,
        max_lags,
        options,
        is_balanced=True,
        is_common=True,
        is_robust=robust,
    )
    source = setup.source("simulated" if setup.has_rule else "table")
    verdict = setup.judge(source, np.asarray, normal_cdf, _NORMAL)
    cautions = _table_cautions(setup, source.kind) if setup.lags.any() else []
    name = "Breitung-Das robust unit-root test" if robust else "Breitung unit-root test"
    return setup.result(name, verdict, ["lambda"], ALL_STATIONARY, assumes_independence=not robust, cautions=cautions)


def _table_cautions(setup: Setup, kind: str) -> list[str]:
    count, periods = len(setup.series), len(setup.series.periods)
    shift = _LAG_SHIFTS.get((setup.purpose, setup.trend), 1.0) * math.sqrt(count) * setup.lags.mean() / periods
    causes = {
        "a lag rule": setup.has_rule,
        "under 25 periods": periods < 25,
        "more units than periods": count > periods,
        "this many lags for the units and periods": shift > _TOLERABLE_SHIFT,
    }
    found = [cause for cause, holds in causes.items() if holds and kind == "table"]
    return [f"The normal p-value is unreliable with {cause}; use p_source='simulated'." for cause in found[:1]]
