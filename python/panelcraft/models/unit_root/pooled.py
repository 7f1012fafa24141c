"""Tests that estimate one root for all units."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from panelcraft.arrays import Floats
from panelcraft.errors import InputError, check_choice, check_flag
from panelcraft.models.series.options import Drawing
from panelcraft.models.series.tables import table
from panelcraft.models.series.terms import core_bandwidth
from panelcraft.models.unit_root.lags import Lags
from panelcraft.models.unit_root.result import UnitRootResult
from panelcraft.models.unit_root.setup import ALL_STATIONARY, Setup, UnitRootTest, Values, normal_cdf
from panelcraft.report.document import Fact

_WIDEST = 10  # bandwidth per period; the default itself passes the length of a very short series
_NORMAL = "normal, lower tail"
# By trend: b, V, a and w.
_MOMENTS = {"n": (0, 2, 0, 1), "c": (3, 51 / 5, 3 / 2, 4 / 5), "ct": (7.5, 2895 / 112, 15 / 4, 277 / 448)}
_UNEQUAL_VARIANCES = 1.25  # N times the sum of their squared shares, which is 1 if they are equal
# By simulation, p lags move the null mean by about this times sqrt(N) p / T; by 1 times it in Breitung's test.
_LLC_SHIFTS = {"n": 1.0, "c": 2.0, "ct": 6.0}
_TOLERABLE_SHIFT = 0.6  # a 5% test then rejects 1% or 15%
_LEVIN_LIN = UnitRootTest("levin_lin", "levin_lin", alternative=ALL_STATIONARY, needs_balance=True, has_lags=False)
_HARRIS_TZAVALIS = replace(_LEVIN_LIN, name="harris_tzavalis")
_LLC = UnitRootTest("llc", "llc", alternative=ALL_STATIONARY, needs_balance=True)
_BREITUNG = UnitRootTest("breitung", "breitung", alternative=ALL_STATIONARY, needs_balance=True, shares_lags=True)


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
    setup = Setup.of(_LEVIN_LIN, variable, data, trend, lags, max_lags, options)
    b, v, a, w = _MOMENTS[trend]
    count = len(setup.series)
    rows = len(setup.series.periods) - 1

    def statistics(values: Values) -> Floats:
        z_t = (values["t"] + math.sqrt(a * count)) / math.sqrt(w)
        return np.column_stack([z_t, math.sqrt(count / v) * (rows * values["slope"] + b)])

    cautions = []
    if count > rows and not setup.source("table").is_drawn:
        cautions.append(
            "These moments are for large T, and with more units than periods they reject too often; use "
            "harris_tzavalis, or p_source='simulated'."
        )
    return _first_order("Levin-Lin unit-root test", setup, lags, statistics, ["Z_t", "Z_rho"], cautions)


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
    setup = Setup.of(_HARRIS_TZAVALIS, variable, data, trend, lags, max_lags, options)
    n = len(setup.series.periods) - 1
    bias, variance = {
        "n": (0, 2 / (n * (n - 1))),
        "c": (-3 / (n + 1), 3 * (17 * n**2 - 20 * n + 17) / (5 * (n - 1) * (n + 1) ** 3)),
        "ct": (-7.5 / (n + 2), 15 * (193 * n**2 - 728 * n + 1147) / (112 * (n + 2) ** 3 * (n - 2))),
    }[trend]
    scale = math.sqrt(len(setup.series) / variance)
    name = "Harris-Tzavalis unit-root test"
    return _first_order(name, setup, lags, lambda values: scale * (values["slope"] - bias), ["Z"], [])


def _first_order(
    name: str, setup: Setup, lags: Lags, statistics: Callable[[Values], Floats], labels: list[str], cautions: list[str]
) -> UnitRootResult:
    source = setup.source("table")
    notes = []
    if not source.is_bootstrap:
        if lags is not None and any(setup.sieve.lags):
            raise InputError(
                f"{setup.test.name} has no lags, except in the bootstrap's sieve; use llc or breitung for serially "
                "correlated errors"
            )
        variances = setup.outcome.units["variance"]
        expected = 1 + 2 / (len(setup.series.periods) - 1 - setup.plan.trend)
        if len(variances) * np.sum((variances / variances.sum()) ** 2) > _UNEQUAL_VARIANCES * expected:
            cautions.append(
                "The units' error variances differ, and this test assumes one; use llc or breitung, or bootstrap=."
            )
        notes.append("It assumes errors without serial correlation.")
    verdict = setup.judge(source, statistics, normal_cdf, _NORMAL)
    facts = [Fact("rho", "Pooled root", 1 + setup.outcome.values["slope"])]
    return setup.result(name, verdict, labels, cautions=cautions, notes=notes, facts=facts)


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
    own = {"dfcor": dfcor, "bandwidth": core_bandwidth(bandwidth), "convention": convention}
    setup = Setup.of(_LLC, variable, data, trend, lags, max_lags, options, **own)
    source = setup.source("simulated" if setup.has_rule and convention == "table" else "table")
    periods = len(setup.series.periods)
    if setup.plan.bandwidth > _WIDEST * periods:
        raise InputError(f"bandwidth={bandwidth:,} is far beyond the {periods:,} periods; use a smaller one")

    def statistic(values: Values) -> Floats:
        mu = _adjustment(trend, "mu", convention, periods, values["usable_periods"])
        sigma = _adjustment(trend, "sigma", convention, periods, values["usable_periods"])
        return np.asarray((values["t"] - values["mean_factor"] * mu) / sigma)

    cautions = [] if source.is_drawn else _table_cautions(setup, _LLC_SHIFTS[trend])
    if convention != "table" and trend != "n" and source.kind == "table":
        cautions = [
            f"convention={convention!r} does not fit the published moments, and rejects a true null far too often; it "
            "is for replication."
        ]
    verdict = setup.judge(source, statistic, normal_cdf, _NORMAL)
    facts = [Fact("bandwidth", "Bandwidth", int(setup.outcome.values["bandwidth"]))]
    return setup.result("Levin-Lin-Chu unit-root test", verdict, ["t*"], cautions=cautions, facts=facts)


def _adjustment(trend: str, column: str, convention: str, periods: int, usable: Floats) -> Floats:
    rows = table("llc_adjustments", det=trend)
    grid = rows["T"]
    values = rows[column]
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
    setup = Setup.of(_BREITUNG, variable, data, trend, lags, max_lags, options, is_robust=robust)
    source = setup.source("simulated" if setup.has_rule else "table")
    verdict = setup.judge(source, lambda values: values["lambda"], normal_cdf, _NORMAL)
    cautions = _table_cautions(setup, 1.0) if setup.lags.any() and not source.is_drawn else []
    name = "Breitung-Das robust unit-root test" if robust else "Breitung unit-root test"
    return setup.result(name, verdict, ["lambda"], assumes_independence=not robust, cautions=cautions)


def _table_cautions(setup: Setup, lag_shift: float) -> list[str]:
    count = len(setup.series)
    periods = len(setup.series.periods)
    shift = lag_shift * math.sqrt(count) * setup.lags.mean() / periods
    causes = {
        "a lag rule": setup.has_rule,
        "under 25 periods": periods < 25,
        "more units than periods": count > periods,
        "this many lags for the units and periods": shift > _TOLERABLE_SHIFT,
    }
    found = [cause for cause, holds in causes.items() if holds]
    return [f"The normal p-value is unreliable with {cause}; use p_source='simulated'." for cause in found[:1]]
