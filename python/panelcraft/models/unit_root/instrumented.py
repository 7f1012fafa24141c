"""Chang's nonlinear instrumental-variable test, and its forms for dependent units."""

import math
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from panelcraft import _core
from panelcraft.errors import InputError, check_choice, check_flag
from panelcraft.models.series.draws import PValueSource, failures
from panelcraft.models.series.options import Drawing
from panelcraft.models.unit_root.factors import PANIC, factor_result, with_factors
from panelcraft.models.unit_root.lags import Lags
from panelcraft.models.unit_root.result import UnitRootResult
from panelcraft.models.unit_root.setup import Setup, UnitRootTest, Verdict, normal_cdf

_CORRECTION_DRAWS = 1000
_RECONSTRUCTED = "{} is this library's reconstruction of Yang (2010), whose text we lack."
_CHANG = UnitRootTest("chang", "chang", always_draws=True)
_GNIV = {
    "pc": replace(PANIC, name="gniv", statistic="chang_after_factors", always_draws=True),
    "whiten": UnitRootTest("gniv", "chang_after_whitening", needs_balance=True, always_draws=True),
}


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
    setup = Setup.of(_CHANG, variable, data, trend, lags, max_lags, options)
    verdict, label, more = _verdict(setup, setup.source("table"), correction)
    notes = [_RECONSTRUCTED.format("The correction")] if more else []
    return setup.result("Chang's nonlinear IV unit-root test", verdict, [label], notes=notes, units=more)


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
    setup = Setup.of(_GNIV[method], variable, data, trend, lags, max_lags, options)
    source = setup.source("table")
    notes = [_RECONSTRUCTED.format("This test")]
    if method == "pc":
        setup = with_factors(setup, factors, max_factors)
        verdict, label, more = _verdict(setup, source, correction)
        name = "GNIV unit-root test (principal components)"
        is_plain = not setup.outcome.values["n_factors"]
        fields = setup.fields(name, verdict, [label], assumes_independence=is_plain, notes=notes, units=more)
        return factor_result(setup, source, fields)
    if factors != "ic2" or max_factors is not None or setup.plan.demeans:
        raise InputError(
            "method='whiten' uses no factors, and demeaning would make the units collinear; leave those options out"
        )
    if (rows := len(setup.series.periods) - max(setup.plan.lags) - 1) <= len(setup.series):
        raise InputError(
            f"method='whiten' needs more periods after the lags ({rows}) than units ({len(setup.series)}); use "
            "method='pc'"
        )
    setup.series.require_distinct_units("gniv")
    verdict, label, more = _verdict(setup, source, correction)
    notes.append("Whitening mixes the units, so unit_results no longer describes single ones.")
    name = "GNIV unit-root test (whitened)"
    return setup.result(name, verdict, [label], assumes_independence=False, notes=notes, units=more)


def _verdict(setup: Setup, source: PValueSource, correction: bool) -> tuple[Verdict, str, dict[str, Any]]:
    check_flag("correction", correction)
    if source.is_drawn or not correction:
        return setup.judge(source, lambda values: values["s_n"], normal_cdf, "normal, lower tail"), "S_N", {}
    details = setup.outcome.details
    lags = setup.lags.tolist()
    tested = replace(setup.series, values=details["tested"]) if details else setup.tested
    plain = replace(setup.plan, statistic="chang", rule="given", lags=tuple(lags), demeans=False)
    null = _core.SieveNull(tested.core, orders=lags, is_stationary=False, trend=0, shocks="normal")
    source = source.with_reps(setup.options.get("reps") or _CORRECTION_DRAWS)
    draws = source.draws(plain.core, null, ["stat"], by_unit=True).squeeze(1)
    failed, notes = failures(draws)
    corrected = (setup.unit_stats - np.nanmean(draws, axis=0)) / np.nanstd(draws, axis=0, ddof=1)
    stats = np.array([corrected.sum() / math.sqrt(len(tested))])
    wording = source.wording("normal, lower tail, with simulated moments")
    return Verdict(source, stats, normal_cdf(stats), wording, failed, tuple(notes)), "S_N*", {"corrected": corrected}
