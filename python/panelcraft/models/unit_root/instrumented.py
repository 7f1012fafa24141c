"""Chang's nonlinear instrumental-variable test, and its forms for dependent units."""

import math
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from panelcraft import _core
from panelcraft.errors import InputError, check_choice, check_flag
from panelcraft.inference.resampling.series import Source, failures
from panelcraft.models.series.options import Drawing
from panelcraft.models.unit_root.factors import OWN_ROOTS, OWN_STATIONARY, factor_result, with_factors
from panelcraft.models.unit_root.lags import Lags
from panelcraft.models.unit_root.setup import SOME_STATIONARY, Setup, Verdict, normal_cdf
from panelcraft.results.unit_root import UnitRootResult

_CORRECTION_DRAWS = 1000
_RECONSTRUCTED = "{} is this library's reconstruction of Yang (2010), whose text we lack."


def chang(
    variable: str,
    data: Any,
    *,
    trend: str = "c",
    lags: Lags = None,
    max_lags: int | None = None,
    correction: bool = True,
    **options: Unpack[Drawing],
) -> UnitRootResult:
    """Chang (2002): S_N, the standardised sum of t-ratios whose instrument fades away from zero. It needs independent
    units.

    Parameters
    ----------
    correction
        Whether each t-ratio is standardised by its mean and deviation, simulated from the unit's own autoregression.
        This is our reconstruction of Yang's (2010) correction, whose text we lack. A simulated or bootstrap p-value is
        for the uncorrected statistic, and needs none.
    """
    setup = Setup.of("chang", "chang", variable, data, trend, lags, max_lags, options)
    verdict, label, more = _verdict(setup, setup.source("table"), correction)
    return setup.result(
        "Chang's nonlinear IV unit-root test",
        verdict,
        [label],
        SOME_STATIONARY,
        notes=[_RECONSTRUCTED.format("The correction")] * (label == "S_N*"),
        units=more,
    )


def gniv(
    variable: str,
    data: Any,
    *,
    trend: str = "c",
    lags: Lags = None,
    max_lags: int | None = None,
    method: str = "pc",
    factors: int | str = "ic2",
    max_factors: int | None = None,
    correction: bool = True,
    **options: Unpack[Drawing],
) -> UnitRootResult:
    """`chang` for dependent units. It is our reconstruction of Yang's (2010) GNIV test, whose text we lack.

    Parameters
    ----------
    method
        "pc" first removes common factors as `panic` does, so the null concerns what they leave. "whiten" allows any
        correlation between the shocks; it needs more periods than units, and is conservative.
    """
    check_choice("method", method, ("pc", "whiten"))
    setup = Setup.of("gniv", method, variable, data, trend, lags, max_lags, options, is_balanced=True)
    source, notes = setup.source("table"), [_RECONSTRUCTED.format("This test")]
    if method == "pc":
        setup = with_factors(setup, factors, max_factors)
        verdict, label, more = _verdict(setup, source, correction)
        fields = setup.fields(
            "GNIV unit-root test (principal components)",
            verdict,
            [label],
            OWN_STATIONARY,
            null=OWN_ROOTS,
            assumes_independence=not setup.values[1],
            notes=notes,
            units=more,
        )
        return factor_result(setup, source, fields)
    if factors != "ic2" or max_factors is not None or setup.recipe.demeans:
        raise InputError(
            "method='whiten' uses no factors, and demeaning would make the units collinear; leave those options out"
        )
    if (rows := len(setup.series.periods) - max(setup.recipe.lags) - 1) <= len(setup.series):
        raise InputError(
            f"method='whiten' needs more periods after the lags ({rows}) than units ({len(setup.series)}); use "
            "method='pc'"
        )
    setup.series.require_distinct_units("gniv")
    verdict, label, more = _verdict(setup, source, correction)
    notes.append("Whitening mixes the units, so unit_results no longer describes single ones.")
    return setup.result(
        "GNIV unit-root test (whitened)",
        verdict,
        [label],
        SOME_STATIONARY,
        assumes_independence=False,
        notes=notes,
        units=more,
    )


def _verdict(setup: Setup, source: Source, correction: bool) -> tuple[Verdict, str, dict[str, Any]]:
    check_flag("correction", correction)
    if source.is_drawn or not correction:
        return setup.judge(source, lambda values: values[:, :1], normal_cdf, "normal, lower tail"), "S_N", {}
    details, lags = setup.outcome[2], setup.lags.tolist()
    tested = replace(setup.series, values=details[0]) if details else setup.tested
    plain = replace(setup.recipe, test="chang", rule="given", lags=tuple(lags), demeans=False)
    source = source.with_reps(setup.options.get("reps") or _CORRECTION_DRAWS)
    draws = source.draws(plain.core, _core.SieveNull(tested.core, lags, False, 0, True), len(tested), by_unit=True)
    failed, notes = failures(draws)
    corrected = (setup.unit_stats - np.nanmean(draws, axis=0)) / np.nanstd(draws, axis=0, ddof=1)
    stats = np.array([corrected.sum() / math.sqrt(len(tested))])
    return (
        Verdict(
            source,
            stats,
            normal_cdf(stats),
            source.wording("normal, lower tail, with simulated moments"),
            failed,
            tuple(notes),
        ),
        "S_N*",
        {"corrected": corrected},
    )
