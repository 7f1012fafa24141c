"""Bai and Ng's PANIC, and what it shares with the other test that removes common factors."""

import math
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.errors import InputError, check_count, counted
from panelcraft.models.series.draws import PValueSource, drawn_pvalues, failures, warned
from panelcraft.models.series.explosive import has_explosive_factor
from panelcraft.models.series.options import Drawing
from panelcraft.models.series.rounding import MARGIN
from panelcraft.models.unit_root.combined import COMBINATIONS, SOURCES, UnitPvalues, combined_verdict
from panelcraft.models.unit_root.lags import Lags
from panelcraft.models.unit_root.laws import Plan, simulate
from panelcraft.models.unit_root.result import FactorUnitRootResult
from panelcraft.models.unit_root.setup import Setup, UnitRootTest

PANIC = UnitRootTest(
    "panic",
    "panic",
    null="every unit's own part, net of the common factors, has a unit root",
    alternative="some units' own parts are stationary",
    needs_balance=True,
    removes_factors=True,
    if_dependent="No factor was removed; give factors=, or use cips or bootstrap=.",
)
_LEVEL = 0.05
_FACTOR_DRAWS = 1999
_MOST_FACTORS = 4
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
    setup = Setup.of(PANIC, variable, data, trend, lags, max_lags, options, dfcor=dfcor)
    setup = with_factors(setup, factors, max_factors)
    source = setup.source("simulated", SOURCES)
    if source.kind == "mackinnon1994" and trend == "ct":
        raise InputError("with trend='ct' these t-ratios do not follow a Dickey-Fuller law; use p_source='simulated'")
    pvalues = UnitPvalues.of(setup.with_plan(factors=0, max_factors=0), source, "n", clamps=True)
    verdict = combined_verdict(setup, source, pvalues, "Pm")
    pooled = [COMBINATIONS.index("Pm")]
    verdict = replace(verdict, stats=verdict.stats[pooled], pvalues=verdict.pvalues[pooled])
    fields = setup.fields(
        "Bai-Ng PANIC unit-root test",
        verdict,
        ["Pe"],
        assumes_independence=not setup.outcome.values["n_factors"],
        cautions=pvalues.cautions(setup),
        units={"p_value": pvalues.of_data(setup)},
    )
    return factor_result(setup, source, fields)


def with_factors(setup: Setup, factors: int | str, max_factors: int | None) -> Setup:
    room = min(len(setup.series) - setup.plan.demeans, len(setup.series.periods) - 1 - setup.plan.trend) - 2
    if factors == "ic2":
        count = -1
        usual = max(min(_MOST_FACTORS, room // 2), 0)
        most = usual if max_factors is None else check_count("max_factors", max_factors, 0)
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
    setup = setup.with_plan(factors=count, max_factors=most)
    _require_own_shocks(setup)
    return setup


def _require_own_shocks(setup: Setup) -> None:
    """The core gives what the factors leave of each unit, over the deviation of its changes."""
    series = setup.tested
    changes = np.diff(series.values.reshape(len(series), -1))
    scales = changes.std(axis=1) if setup.trend == "ct" else np.sqrt(np.mean(changes**2, axis=1))
    left = np.diff(setup.outcome.details["tested"].reshape(len(series), -1)).std(axis=1) * scales
    series.refuse(
        left <= MARGIN / 2 * series.rounding[:, 0],
        f"{setup.test.name} finds no residual variance but rounding, beside the common factors, in",
        "drop them, or use fewer factors",
    )


def factor_result(setup: Setup, source: PValueSource, fields: dict[str, Any]) -> FactorUnitRootResult:
    factors = setup.outcome.details["factors"]
    periods, count = factors.shape
    plan, name, stats = _factor_statistics(setup, factors)
    cautions = []
    if not np.isfinite(stats).all():
        cautions.append("The factors could not all be tested, and those that were not are counted as unit roots.")
    if has_explosive_factor(factors):
        cautions.append(EXPLOSIVE_FACTOR)
    warned(cautions)
    run = source.with_reps(_FACTOR_DRAWS).run
    pvalues = [math.nan] * count
    for h in np.flatnonzero(np.isfinite(stats)).tolist():
        draws = simulate(plan, ((periods, 0),), h + 1, (name,), by_unit=False, run=run).ravel()
        cautions += failures(draws)[1]
        pvalues[h] = float(drawn_pvalues(stats[h], draws, rejects_above=False))
    trends = next((h for h in range(count, 0, -1) if not pvalues[h - 1] < _LEVEL), 0)
    notes = []
    if trends:
        notes.append("The factors appear to have a unit root, so the series may have one whatever their own parts do.")
    if 0 < count == setup.plan.max_factors and setup.plan.factors < 0:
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


def _factor_statistics(setup: Setup, factors: Floats) -> tuple[Plan, str, Floats]:
    """The test of the factors, the name of its value, and that value for 1, 2, ... unit roots among them."""
    periods, count = factors.shape
    plan = replace(setup.plan, statistic="adf", demeans=False, lags=(max(setup.plan.lags),), factors=-1, max_factors=0)
    if not count:
        return plan, "t_bar", np.empty(0)
    panel = _core.SeriesPanel(factors, [0, periods], [0])
    if count == 1:
        return plan, "t_bar", plan.core(panel).units["stat"]
    bandwidth = 4 * math.ceil((min(len(setup.series), periods) / 100) ** 0.25)
    plan = replace(plan, statistic="stochastic_trends", rule="given", lags=(), dfcor=True, bandwidth=bandwidth)
    return plan, "mq", plan.core(panel).details["by_count"].ravel()
