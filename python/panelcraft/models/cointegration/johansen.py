"""Johansen's rank tests: unit by unit and combined, and on all units as one system."""

import math
from typing import Any, Unpack

import numpy as np
import pandas as pd

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.specification import Names
from panelcraft.errors import InputError, check_choice, check_probability, warn
from panelcraft.models.cointegration.result import JohansenResult, SystemRankResult, first_accepted
from panelcraft.models.cointegration.vecm import KINDS, SOURCES, Vecm, gamma_tail, log_gamma_tail, simulated_moments
from panelcraft.models.series.data import SeriesData
from panelcraft.models.series.dependence import dependence_check, dependence_notes
from panelcraft.models.series.draws import DRAWS_PER_UNIT, PValueSource, drawn_pvalues, failures, warned
from panelcraft.models.series.explosive import series_cautions
from panelcraft.models.series.options import Drawing, check_options, source_of
from panelcraft.models.series.tables import table

_STATISTICS = ("lrbar", "fisher_trace", "fisher_maxeig", "choi_pm", "choi_z")
_COUNTERPARTS = {
    "trend": "case= sets the deterministic terms, from 1 to 5",
    "lags": "var_order= counts the lags in levels, which is one more than in differences",
}


def system_series(purpose: str, variables: Names, data: Any, options: Drawing, can_demean: bool = False) -> SeriesData:
    check_options(purpose, options, _COUNTERPARTS)
    series = SeriesData.of_variables(variables, data, options.get("context"), purpose)
    if len(series.names) < 2:
        raise InputError(f"{purpose} takes a list of at least 2 variables; for one, use a unit-root test")
    if options.get("demean") and not can_demean:
        raise InputError(
            f"{purpose} allows for correlated units, and demeaning would make them collinear; leave it out"
        )
    return series


def trend_notes(vecm: Vecm) -> list[str]:
    if vecm.case not in (3, 5):
        return []
    return [
        f"Case {vecm.case} presumes that every unit has a {'linear' if vecm.case == 3 else 'quadratic'} trend, and "
        "rejects far too often without one; cases 2 and 4 do not."
    ]


def johansen(
    variables: Names,
    data: Any,
    *,
    case: int = 2,
    var_order: int = 2,
    moments: str | None = None,
    alpha: float = 0.05,
    **options: Unpack[Drawing],
) -> JohansenResult:
    """Each unit's trace and maximum-eigenvalue tests, combined as LR-bar (Larsson, Lyhagen and Lothgren, 2001) and by
    p-value.

    Parameters
    ----------
    moments
        Of the units' statistics: "doornik" (the default), "lll_table" (the published ones, for LR-bar in cases 1, 3 and
        4), or "simulated" at each unit's length, which p_source="simulated" also asks for.
    alpha
        The level at which the rank is chosen.
    """
    from scipy import special

    check_probability("alpha", alpha)
    vecm = Vecm.of(case, var_order)
    series = system_series("johansen", variables, data, options, can_demean=True)
    if vecm.case > 1:
        series = series.near_zero()
    if demeans := bool(options.get("demean")):
        series.require_demeanable(vecm.case > 2)
        series = series.demeaned
    source = source_of(options, "simulated" if moments == "simulated" else "asymptotic", SOURCES)
    source.require_level(alpha)
    if moments is None:
        moments = "simulated" if source.kind == "simulated" else "doornik"
    check_choice("moments", moments, ("doornik", "lll_table", "simulated"))
    is_at_odds = (source.kind == "simulated") != (moments == "simulated")
    if not source.is_bootstrap and (is_at_odds or options.get("reps") is not None):
        raise InputError(
            "p_source='simulated' means moments='simulated', with a fixed number of draws; give only one of them, "
            "and no reps="
        )
    found = vecm.unit_statistics(series, "johansen")
    units = np.stack([found.trace.T, found.maxeig.T], axis=1)  # ranks x KINDS x units
    size, _, count = units.shape
    stats, pvalues = np.empty((2, size, len(_STATISTICS)))
    unit_pvalues = np.empty_like(units)
    failed = 0
    notes: list[str] = []
    for rank in range(size):
        law, of_lrbar = _unit_moments(vecm, series, size - rank, moments, source)
        unit_pvalues[rank] = gamma_tail(units[rank], *law)
        stats[rank] = _combine(units[None, rank], law, of_lrbar)[0]
        lrbar, *fisher, pm, z = stats[rank]
        pvalues[rank] = [special.ndtr(-lrbar), *special.chdtrc(2 * count, fisher), special.ndtr(-pm), special.ndtr(z)]
        if source.is_bootstrap:
            draws, lost = _rank_draws(vecm, series, source, rank, notes)
            pvalues[rank] = drawn_pvalues(stats[rank], _combine(draws, law, of_lrbar), np.array([1.0, 1, 1, 1, 0]))
            failed += lost

    on_series = series_cautions(series)
    check = dependence_check(series, 1, vecm.order - 1, demeans)
    cautions = [] if source.is_bootstrap else dependence_notes(check, "Ask for bootstrap=999.")
    # The statistics' mean is off by about k p / T of itself, and the test multiplies that by root N.
    if source.kind == "asymptotic" and math.sqrt(count) * size * vecm.order / np.median(series.lengths) > 0.06:
        cautions.append(
            "The asymptotic p-values should not be believed with so few periods for these units and lags; ask for "
            "bootstrap=999, or p_source='simulated'."
        )
    warned(cautions)
    if not source.is_bootstrap:
        notes += trend_notes(vecm)
    if moments == "lll_table" and not table("lll_trace_moments", case=str(case), d=size):
        notes.append("The published table lacks this case or dimension, so LR-bar uses Doornik's moments there.")
    ranks = pd.RangeIndex(size, name="rank")
    by_unit = {"trace": found.trace, "maxeig": found.maxeig, "eigenvalues": found.eigenvalues}
    by_unit |= {f"{kind}_pvalues": unit_pvalues[:, j].T for j, kind in enumerate(KINDS)}
    chosen = {f"rank_by_{kind}": first_accepted(by_unit[f"{kind}_pvalues"], alpha) for kind in KINDS}
    return JohansenResult(
        name="Panel Johansen rank test (LR-bar at rank 0)",
        stat=float(stats[0, 0]),
        pvalue=float(pvalues[0, 0]),
        df=None,
        null="no unit is cointegrated; in the table, no unit's rank exceeds the one shown",
        alternative="some units have a higher rank",
        p_source=source.wording() if source.is_bootstrap else f"normal, with {moments} moments",
        notes=(*on_series, *cautions, *dict.fromkeys(notes)),
        dependence=check,
        failed=failed,
        _facts=tuple(vecm.facts(series, demeans)),
        _units=series.units,
        _unit_columns={**chosen, "periods": series.lengths},
        _stats=pd.DataFrame(stats, ranks, _STATISTICS),
        _pvalues=pd.DataFrame(pvalues, ranks, _STATISTICS),
        _alpha=alpha,
        _by_unit={key: pd.DataFrame(values, series.units.copy(), ranks) for key, values in by_unit.items()},
    )


def _unit_moments(
    vecm: Vecm, series: SeriesData, dimension: int, moments: str, source: PValueSource
) -> tuple[Floats, Floats]:
    """[mean, variance] x [trace, maximum eigenvalue] x units, and the [mean, variance] for LR-bar."""
    if moments == "simulated":
        lengths, which, counts = np.unique(series.lengths, return_inverse=True, return_counts=True)
        by_length = [
            simulated_moments(vecm, length, dimension, source.run.seed, DRAWS_PER_UNIT * count)
            for length, count in zip(lengths.tolist(), counts.tolist(), strict=True)
        ]
        law = np.stack(by_length, axis=2)[:, :, which]
    else:
        law = np.array([vecm.moments(kind, dimension) for kind in KINDS]).T[:, :, None]
    published = table("lll_trace_moments", case=str(vecm.case), d=dimension) if moments == "lll_table" else {}
    return law, np.append(published["mean"], published["variance"]) if published else law[:, 0].mean(axis=1)


def _combine(units: Floats, law: Floats, of_lrbar: Floats) -> Floats:
    """From rows of [trace, maximum eigenvalue] x units to rows of the five statistics."""
    from scipy import special

    count = units.shape[2]
    logs = log_gamma_tail(units, *law)
    fisher = -2 * logs.sum(axis=2)
    lrbar = math.sqrt(count / of_lrbar[1]) * (units[:, 0].mean(axis=1) - of_lrbar[0])
    pm = (fisher[:, 0] - 2 * count) / (2 * math.sqrt(count))
    return np.column_stack([lrbar, fisher, pm, special.ndtri_exp(logs[:, 0]).sum(axis=1) / math.sqrt(count)])


def _rank_draws(
    vecm: Vecm, series: SeriesData, source: PValueSource, rank: int, notes: list[str]
) -> tuple[Floats, int]:
    """Draws x KINDS x units under the model fitted at this rank, and how many failed. It adds to `notes`."""
    null, on_model = vecm.null(series, source, rank)
    draws = source.draws(_core.johansen_test(vecm.core, rank), null, KINDS, by_unit=True)
    failed, on_failures = failures(draws)
    notes += on_model + on_failures
    return draws, failed


def unrestricted_pvecm(
    variables: Names, data: Any, *, case: int = 2, var_order: int = 2, alpha: float = 0.05, **options: Unpack[Drawing]
) -> SystemRankResult:
    """Johansen's tests on all units side by side, so that units may cointegrate with and act on one another.

    The rank is the total over the units; an excess over the sum of their own ranks points to relations across them.
    This is our reconstruction of Yang's (2010) test, whose text we lack, and the bootstrap, which is the default, is
    our own.
    """
    check_probability("alpha", alpha)
    vecm = Vecm.of(case, var_order)
    series = system_series("unrestricted_pvecm", variables, data, options)
    if vecm.case > 1:
        series = series.near_zero()
    source = source_of(options, "bootstrap", SOURCES)
    found = vecm.system_statistics(series, "unrestricted_pvecm")
    system = series.side_by_side()
    source.require_level(alpha)
    on_series = series_cautions(series)
    stats = np.vstack([found.trace, found.maxeig]).T
    size = len(system.names)
    pvalues = np.empty_like(stats)
    failed = 0
    notes: list[str] = []
    for rank in range(size):
        if source.is_drawn:
            draws, lost = _rank_draws(vecm, system, source, rank, notes)
            pvalues[rank] = drawn_pvalues(stats[rank], draws.squeeze(2), rejects_above=True)
            failed += lost
        else:
            pvalues[rank] = gamma_tail(stats[rank], *np.array([vecm.moments(kind, size - rank) for kind in KINDS]).T)
    if not source.is_drawn:
        notes = [
            "The asymptotic p-values should not be believed: in a system this wide they reject most true nulls. "
            "Leave out p_source=.",
            *trend_notes(vecm),
        ]
        warn(notes[0])
    traces = vecm.unit_statistics(series, "").trace.T
    tails = [gamma_tail(trace, *vecm.moments("trace", len(series.names) - r)) for r, trace in enumerate(traces)]
    own_ranks = first_accepted(np.column_stack(tails), alpha)
    notes += [
        f"The units' own asymptotic ranks sum to {own_ranks.sum()}. Above rank 0 the bootstrap is conservative until "
        "there are about 200 periods.",
        "This test is this library's reconstruction of Yang (2010), whose text we lack.",
    ]
    ranks = pd.RangeIndex(size, name="rank")
    return SystemRankResult(
        name="Unrestricted panel VECM rank test (trace at rank 0)",
        stat=float(stats[0, 0]),
        pvalue=float(pvalues[0, 0]),
        df=None,
        null="no cointegration, within units or across them; in the table, a total rank of at most the one shown",
        alternative="the total rank is higher",
        p_source=drawn_wording(source),
        notes=(*on_series, *dict.fromkeys(notes)),
        dependence=dependence_check(series, 1, vecm.order - 1),
        failed=failed,
        _facts=tuple(vecm.facts(series)),
        _units=series.units,
        _unit_columns={"rank_by_trace": own_ranks},
        _stats=pd.DataFrame(stats, ranks, KINDS),
        _pvalues=pd.DataFrame(pvalues, ranks, KINDS),
        _alpha=alpha,
        _eigenvalues=found.eigenvalues.ravel(),
    )


def drawn_wording(source: PValueSource) -> str:
    if not source.is_drawn:
        return "gamma approximation to the limit"
    return source.wording("the fitted null with normal errors")
