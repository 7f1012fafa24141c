"""Bai and Ng's PANIC, and what it shares with the other test that removes common factors."""

import math
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from panelcraft import _core
from panelcraft.data.series_rounding import MARGIN
from panelcraft.errors import InputError, check_count, counted, warn
from panelcraft.inference.resampling.series import Source, drawn_pvalues, failures
from panelcraft.models.series.explosive import has_explosive_factor
from panelcraft.models.series.options import Drawing
from panelcraft.models.unit_root.combined import (
    COMBINATIONS,
    SOURCES,
    UnitPvalues,
    asymptotic_cautions,
    combined_verdict,
)
from panelcraft.models.unit_root.lags import Lags
from panelcraft.models.unit_root.laws import Recipe, simulate
from panelcraft.models.unit_root.setup import Setup
from panelcraft.results.unit_root import FactorUnitRootResult

OWN_ROOTS, OWN_STATIONARY = (
    "every unit's own part, net of the common factors, has a unit root",
    "some units' own parts are stationary",
)
_LEVEL, _FACTOR_DRAWS, _MOST_FACTORS = 0.05, 1999, 4
EXPLOSIVE_FACTOR = (
    "A common factor looks explosive. Taking it out can leave explosive series looking stationary, so a rejection is "
    "no sign of stationarity."
)


def panic(
    variable: str,
    data: Any,
    *,
    trend: str = "c",
    lags: Lags = None,
    max_lags: int | None = None,
    factors: int | str = "ic2",
    max_factors: int | None = None,
    dfcor: bool = True,
    **options: Unpack[Drawing],
) -> FactorUnitRootResult:
    """Bai and Ng (2004): principal components of the differences, then tests of the factors and of what they leave.

    The statistic is Pe, Fisher's standardised combination for the latter. `p_source` is as in `fisher`.

    Parameters
    ----------
    factors, max_factors
        Their number, or "ic2" to choose up to `max_factors` (4) by Bai and Ng's (2002) criterion.
    """
    setup = with_factors(
        Setup.of("panic", "panic", variable, data, trend, lags, max_lags, options, is_balanced=True, dfcor=dfcor),
        factors,
        max_factors,
    )
    source = setup.source("simulated", SOURCES)
    if source.kind == "mackinnon1994" and trend == "ct":
        raise InputError("with trend='ct' these t-ratios do not follow a Dickey-Fuller law; use p_source='simulated'")
    pvalues = UnitPvalues.of(setup, source, "n", True, factors=0, max_factors=0)
    verdict = combined_verdict(setup, source, pvalues, "Pm")
    pooled = [COMBINATIONS.index("Pm")]
    verdict = replace(verdict, stats=verdict.stats[pooled], pvalues=verdict.pvalues[pooled])
    fields = setup.fields(
        "Bai-Ng PANIC unit-root test",
        verdict,
        ["Pe"],
        OWN_STATIONARY,
        null=OWN_ROOTS,
        assumes_independence=not setup.values[1],
        cautions=asymptotic_cautions(setup, source),
        units={"p_value": pvalues.of_data(setup)},
    )
    return factor_result(setup, source, fields)


def with_factors(setup: Setup, factors: int | str, max_factors: int | None) -> Setup:
    room = min(len(setup.series) - setup.recipe.demeans, len(setup.series.periods) - 1 - setup.recipe.trend) - 2
    if factors == "ic2":
        count, most = (
            -1,
            max(min(_MOST_FACTORS, room // 2), 0)
            if max_factors is None
            else check_count("max_factors", max_factors, 0),
        )
    elif isinstance(factors, str) or max_factors is not None:
        raise InputError("factors must be a number, or 'ic2' with max_factors=")
    else:
        count = most = check_count("factors", factors, 0)
    if most > max(room, 0):
        option = "max_factors" if count < 0 else "factors"
        raise InputError(
            f"{counted(most, 'factor')} would leave too little of {counted(len(setup.series), 'unit')} and "
            f"{len(setup.series.periods)} periods; use at most {max(room, 0)} as {option}="
        )
    setup = replace(setup, recipe=replace(setup.recipe, factors=count, max_factors=most))
    _require_own_shocks(setup)
    return setup


def _require_own_shocks(setup: Setup) -> None:
    """The core gives what the factors leave of each unit, over the deviation of its changes."""
    series = setup.tested
    changes = np.diff(series.values.reshape(len(series), -1))
    scales = changes.std(axis=1) if setup.trend == "ct" else np.sqrt(np.mean(changes**2, axis=1))
    left = np.diff(setup.outcome[2][0].reshape(len(series), -1)).std(axis=1) * scales
    series.refuse(
        left <= MARGIN / 2 * series.rounding[:, 0],
        f"{setup.purpose} finds no residual variance but rounding, beside the common factors, in",
        "drop them, or use fewer factors",
    )


def factor_result(setup: Setup, source: Source, fields: dict[str, Any]) -> FactorUnitRootResult:
    factors, recipe = setup.outcome[2][1], setup.recipe
    periods, count = factors.shape
    run = source.with_reps(_FACTOR_DRAWS).run
    if count == 1:
        test = Recipe("adf", recipe.trend, recipe.rule, (max(recipe.lags),), recipe.dfcor)
    else:
        test = Recipe(
            "trends",
            recipe.trend,
            "given",
            (),
            bandwidth=4 * math.ceil((min(len(setup.series), periods) / 100) ** 0.25),
        )
    stats = test.core(_core.SeriesPanel(factors, [0, periods], [0]))[0] if count else np.empty(0)
    cautions = []
    if not np.isfinite(stats).all():
        cautions.append("The factors could not all be tested, and those that were not are counted as unit roots.")
    if has_explosive_factor(factors):
        cautions.append(EXPLOSIVE_FACTOR)
    for caution in cautions:
        warn(caution)
    pvalues = [math.nan] * count
    for h in np.flatnonzero(np.isfinite(stats)).tolist():
        draws = simulate(test, (periods,), (0,), h + 1, h + 1, False, run)[:, -1]
        cautions += failures(draws)[1]
        pvalues[h] = float(drawn_pvalues(stats[h], draws, False))
    trends = next((h for h in range(count, 0, -1) if not pvalues[h - 1] < _LEVEL), 0)
    notes = ["The factors appear to have a unit root, so the series may have one whatever their own parts do."] * bool(
        trends
    )
    if 0 < count == recipe.max_factors and recipe.factors < 0:
        notes.append("The criterion chose as many factors as it may, as it tends to with few units; try factors=.")
    fields["notes"] = (*cautions, *fields["notes"], *notes)
    return FactorUnitRootResult(
        **fields,
        n_factors=count,
        n_common_trends=trends,
        _factors=pd.DataFrame(factors, setup.series.periods.copy(), pd.RangeIndex(1, count + 1, name="factor")),
        _factor_tests=pd.DataFrame(
            {"statistic": stats, "p_value": pvalues}, pd.RangeIndex(1, count + 1, name="unit_roots")
        ).iloc[::-1],
    )
