"""Johansen's rank tests: unit by unit and combined, and on all units as one system."""

import math
from typing import Any, Unpack

import numpy as np
import pandas as pd

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.series import SeriesData
from panelcraft.data.specification import Names
from panelcraft.errors import InputError, check_choice, check_probability, warn
from panelcraft.inference.resampling.series import DRAWS_PER_UNIT, Source, drawn_pvalues, failures
from panelcraft.inference.tables import table
from panelcraft.models.cointegration.vecm import SOURCES, Vecm, gamma_tail, log_gamma_tail, simulated_moments
from panelcraft.models.series.dependence import dependence_check, dependence_notes
from panelcraft.models.series.explosive import series_cautions
from panelcraft.models.series.options import Drawing, check_options, source_of
from panelcraft.results.cointegration import JohansenResult, SystemRankResult, first_accepted

_STATISTICS = ("lrbar", "fisher_trace", "fisher_maxeig", "choi_pm", "choi_z")
_KINDS = ("trace", "maxeig")


def system_series(purpose: str, variables: Names, data: Any, options: Drawing) -> SeriesData:
    check_options(purpose, options)
    series = SeriesData.of_variables(variables, data, options.get("context"), purpose)
    if len(series.names) < 2:
        raise InputError(f"{purpose} takes a list of at least 2 variables; for one, use a unit-root test")
    if options.get("demean") and purpose != "johansen":
        raise InputError(
            f"{purpose} allows for correlated units, and demeaning would make them collinear; leave it out"
        )
    return series


def trend_notes(vecm: Vecm) -> list[str]:
    return [
        f"Case {vecm.case} presumes that every unit has a {'linear' if vecm.case == 3 else 'quadratic'} trend, and "
        "rejects far too often without one; cases 2 and 4 do not."
    ] * (vecm.case in (3, 5))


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
    vecm, series = Vecm.of(case, var_order), system_series("johansen", variables, data, options)
    if vecm.case > 1:
        series = series.near_zero()
    if demeans := bool(options.get("demean")):
        series.require_demeanable(vecm.case > 2)
        series = series.demeaned()
    source = source_of(options, "simulated" if moments == "simulated" else "asymptotic", SOURCES)
    source.require_level(alpha)
    moments = moments if moments is not None else "simulated" if source.kind == "simulated" else "doornik"
    check_choice("moments", moments, ("doornik", "lll_table", "simulated"))
    if source.kind != "bootstrap" and (
        (source.kind == "simulated") != (moments == "simulated") or options.get("reps") is not None
    ):
        raise InputError(
            "p_source='simulated' means moments='simulated', with a fixed number of draws; give only one of them, "
            "and no reps="
        )
    units, count, size = vecm.unit_statistics(series, "johansen"), len(series), len(series.names)
    stats, pvalues, unit_pvalues = np.empty((size, 5)), np.empty((size, 5)), np.empty((count, 2, size))
    failed, notes = 0, list[str]()
    for rank in range(size):
        law, of_lrbar = _unit_moments(vecm, series, size - rank, moments, source)
        unit_pvalues[:, :, rank] = gamma_tail(units[:, :2, rank], *law.transpose(0, 2, 1))
        stats[rank] = own = _combine(units[None, :, :2, rank].transpose(0, 2, 1), law, of_lrbar)[0]
        pvalues[rank] = [
            special.ndtr(-own[0]),
            *special.chdtrc(2 * count, own[1:3]),
            special.ndtr(-own[3]),
            special.ndtr(own[4]),
        ]
        if source.kind == "bootstrap":
            draws, lost, more = _rank_draws(vecm, series, source, rank)
            pvalues[rank] = drawn_pvalues(own, _combine(draws, law, of_lrbar), np.array([1.0, 1, 1, 1, 0]))
            failed, notes = failed + lost, notes + more

    on_series = series_cautions(series)
    check = dependence_check(series, 1, vecm.order - 1, demeans)
    cautions = [] if source.kind == "bootstrap" else dependence_notes(check, "Ask for bootstrap=999.")
    # The statistics' mean is off by about k p / T of itself, and the test multiplies that by root N.
    if source.kind == "asymptotic" and math.sqrt(count) * size * vecm.order / np.median(series.lengths) > 0.06:
        cautions.append(
            "The asymptotic p-values should not be believed with so few periods for these units and lags; ask for "
            "bootstrap=999, or p_source='simulated'."
        )
    for caution in cautions:
        warn(caution)
    notes += trend_notes(vecm) * (source.kind != "bootstrap")
    notes += ["The published table lacks this case or dimension, so LR-bar uses Doornik's moments there."] * (
        moments == "lll_table" and not len(table("lll_trace_moments", case=str(case), d=size))
    )
    ranks = pd.RangeIndex(size, name="rank")
    by_unit = dict(
        zip(
            (*_KINDS, "eigenvalues", "trace_pvalues", "maxeig_pvalues"),
            np.concatenate([units, unit_pvalues], axis=1).transpose(1, 0, 2),
            strict=True,
        )
    )
    chosen = {f"rank_by_{kind}": first_accepted(by_unit[f"{kind}_pvalues"], alpha) for kind in _KINDS}
    return JohansenResult(
        name="Panel Johansen rank test (LR-bar at rank 0)",
        stat=float(stats[0, 0]),
        pvalue=float(pvalues[0, 0]),
        df=None,
        null="no unit is cointegrated; in the table, no unit's rank exceeds the one shown",
        alternative="some units have a higher rank",
        p_source=source.wording("bootstrap over cross-sections")
        if source.kind == "bootstrap"
        else f"normal, with {moments} moments",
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
    vecm: Vecm, series: SeriesData, dimension: int, moments: str, source: Source
) -> tuple[Floats, Floats]:
    """[mean, variance] x [trace, maximum eigenvalue] x units, and the [mean, variance] for LR-bar."""
    if moments == "simulated":
        lengths, which, counts = np.unique(series.lengths, return_inverse=True, return_counts=True)
        law = np.stack(
            [
                simulated_moments(vecm, length, dimension, source.run.seed, DRAWS_PER_UNIT * count)
                for length, count in zip(lengths.tolist(), counts.tolist(), strict=True)
            ],
            axis=2,
        )[:, :, which]
    else:
        law = np.array([vecm.moments(kind, dimension) for kind in _KINDS]).T[:, :, None]
    published = table("lll_trace_moments", case=str(vecm.case), d=dimension) if moments == "lll_table" else {}
    return law, np.append(published["mean"], published["variance"]) if published else law[:, 0].mean(axis=1)


def _combine(units: Floats, law: Floats, of_lrbar: Floats) -> Floats:
    """From rows of [trace, maximum eigenvalue] x units to rows of the five statistics."""
    from scipy import special

    count, logs = units.shape[2], log_gamma_tail(units, *law)
    fisher = -2 * logs.sum(axis=2)
    lrbar = math.sqrt(count / of_lrbar[1]) * (units[:, 0].mean(axis=1) - of_lrbar[0])
    return np.column_stack(
        [
            lrbar,
            fisher,
            (fisher[:, 0] - 2 * count) / (2 * math.sqrt(count)),
            special.ndtri_exp(logs[:, 0]).sum(axis=1) / math.sqrt(count),
        ]
    )


def _rank_draws(vecm: Vecm, series: SeriesData, source: Source, rank: int) -> tuple[Floats, int, list[str]]:
    """Rows of [trace, maximum eigenvalue] x units under the model fitted at this rank, the failures, and notes."""
    null, notes = vecm.null(series, source, rank)
    draws = source.draws(_core.johansen_test(vecm.core, rank), null, 2 * len(series), by_unit=True)
    failed, on_failures = failures(draws)
    return draws.reshape(len(draws), 2, -1), failed, notes + on_failures


def unrestricted_pvecm(
    variables: Names, data: Any, *, case: int = 2, var_order: int = 2, alpha: float = 0.05, **options: Unpack[Drawing]
) -> SystemRankResult:
    """Johansen's tests on all units side by side, so that units may cointegrate with and act on one another.

    The rank is the total over the units; an excess over the sum of their own ranks points to relations across them.
    This is our reconstruction of Yang's (2010) test, whose text we lack, and the bootstrap, which is the default, is
    our own.
    """
    check_probability("alpha", alpha)
    vecm, series = Vecm.of(case, var_order), system_series("unrestricted_pvecm", variables, data, options)
    if vecm.case > 1:
        series = series.near_zero()
    source, found, system = (
        source_of(options, "bootstrap", SOURCES),
        vecm.system_statistics(series, "unrestricted_pvecm"),
        series.side_by_side(),
    )
    source.require_level(alpha)
    on_series = series_cautions(series)
    stats, size = found[:2].T, len(system.names)
    pvalues, failed, notes = np.empty_like(stats), 0, list[str]()
    for rank in range(size):
        if source.is_drawn:
            draws, lost, more = _rank_draws(vecm, system, source, rank)
            pvalues[rank], failed, notes = drawn_pvalues(stats[rank], draws[:, :, 0], True), failed + lost, notes + more
        else:
            pvalues[rank] = gamma_tail(stats[rank], *np.array([vecm.moments(kind, size - rank) for kind in _KINDS]).T)
    if not source.is_drawn:
        notes = [
            "The asymptotic p-values should not be believed: in a system this wide they reject most true nulls. "
            "Leave out p_source=.",
            *trend_notes(vecm),
        ]
        warn(notes[0])
    own_ranks = first_accepted(
        np.column_stack(
            [
                gamma_tail(trace, *vecm.moments("trace", len(series.names) - r))
                for r, trace in enumerate(vecm.unit_statistics(series, "")[:, 0].T)
            ]
        ),
        alpha,
    )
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
        _stats=pd.DataFrame(stats, ranks, _KINDS),
        _pvalues=pd.DataFrame(pvalues, ranks, _KINDS),
        _alpha=alpha,
        _eigenvalues=found[2],
    )


def drawn_wording(source: Source) -> str:
    if not source.is_drawn:
        return "gamma approximation to the limit"
    return source.wording(
        "bootstrap over cross-sections" if source.kind == "bootstrap" else "the fitted null with normal errors"
    )
