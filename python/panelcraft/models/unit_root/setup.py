"""One unit-root test on one variable: its checked options, its statistic, and its draws."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats, Integers
from panelcraft.errors import InputError, check_flag
from panelcraft.models.series.data import SeriesData
from panelcraft.models.series.dependence import dependence_check, dependence_notes
from panelcraft.models.series.draws import (
    BOOTSTRAPS,
    DRAWS_PER_UNIT,
    PValueSource,
    by_name,
    drawn_pvalues,
    failures,
    require_common_dates,
    warned,
)
from panelcraft.models.series.explosive import series_cautions
from panelcraft.models.series.options import Drawing, check_options, source_of
from panelcraft.models.series.terms import TRENDS, series_facts, trend_terms
from panelcraft.models.unit_root.lags import Lags, lag_rule
from panelcraft.models.unit_root.laws import Plan, simulate, unit_law
from panelcraft.models.unit_root.result import UnitRootResult
from panelcraft.report.document import Fact
from panelcraft.resampling.run import Run

ALL_STATIONARY = "the units are stationary, with one root"
_ANY_SPAN = "ips, fisher, simes, chang or hadri(heteroskedastic=True), which take each unit's own span"
_UNIT_DRAWS = 100_000
_FEWER_UNIT_DRAWS = 20_000
_FEW_SHAPES = 4
Values = Mapping[str, Floats]  # by the core's name, with a row for each draw or one for the data


@dataclass(frozen=True)
class UnitRootTest:
    """All that the shared code knows of a test."""

    name: str
    statistic: str = "adf"  # see Plan
    null: str = "every unit has a unit root"
    alternative: str = "some units are stationary"
    is_stationary: bool = False  # under the null
    trends: tuple[str, ...] = tuple(TRENDS)
    needs_balance: bool = False
    has_lags: bool = True  # without them, lags= is the order of the bootstrap's sieve
    shares_lags: bool = False
    # An ADF regression has T - p - 1 rows and 1 + p columns, beside its deterministic terms.
    fewest_periods: int = 3
    periods_per_lag: int = 2
    always_draws: bool = False  # so that it takes reps= with any p_source
    removes_factors: bool = False
    if_dependent: str = "cips, breitung(robust=True), simes, gniv, panic and any test with bootstrap= remain valid."


@dataclass(frozen=True, eq=False)
class Setup:
    test: UnitRootTest
    series: SeriesData
    plan: Plan
    sieve: Plan  # whose lags are the orders of the bootstrap's autoregressions
    options: Drawing
    trend: str

    @classmethod
    def of(
        cls,
        test: UnitRootTest,
        variable: str,
        data: Any,
        trend: str,
        lags: Lags,
        max_lags: int | None,
        options: Drawing,
        **own: Any,
    ) -> "Setup":
        """`own` are further fields of the Plan."""
        check_options(test.name, options, {})
        if not isinstance(variable, str):
            raise InputError(f"{test.name} takes one variable's name first and the Panel second; battery takes several")
        check_flag("dfcor", own.get("dfcor", True))
        terms = trend_terms(trend, test.trends)
        series = SeriesData.of_variables(variable, data, options.get("context"), test.name)
        if len(series.names) > 1:
            raise InputError(f"{test.name} takes one variable, not a formula")
        if terms:
            series = series.near_zero()
        if test.needs_balance:
            series.require_balance(test.name, _ANY_SPAN)
        if demeans := bool(options.get("demean")):
            series.require_demeanable(trend == "ct")
        fewest = test.fewest_periods + terms
        series.require_periods(fewest, test.name, "drop them")
        feasible = np.maximum(series.lengths - fewest - 4, 0) // test.periods_per_lag
        rule, orders = lag_rule(series, lags, max_lags, test.shares_lags, feasible)
        way_out = f"use a smaller {'lags' if rule == 'given' else 'max_lags'}=, or drop them"
        series.require_periods(fewest + test.periods_per_lag * orders, test.name, way_out)
        plan = sieve = Plan(test.statistic, test.is_stationary, demeans, terms, rule, tuple(orders.tolist()), **own)
        if not test.has_lags:
            sieve = replace(plan, statistic="adf")
            plan = replace(plan, rule="given", lags=(0,) * len(series))
        return cls(test, series, plan, sieve, options, trend)

    def with_plan(self, **changes: Any) -> "Setup":
        return replace(self, plan=replace(self.plan, **changes))

    @property
    def has_rule(self) -> bool:
        return self.plan.rule != "given"

    def source(self, default: str, choices: tuple[str, ...] = ("table", "simulated", *BOOTSTRAPS)) -> PValueSource:
        source = source_of(self.options, default, choices)
        if self.options.get("reps") is not None and not source.is_drawn and not self.test.always_draws:
            raise InputError("reps= is for p_source='simulated' or 'bootstrap'; give one of those, or leave it out")
        return source

    @cached_property
    def outcome(self) -> _core.SeriesOutcome:
        found = self.plan.core(self.series.core)
        problem = f"{self.test.name} finds no residual variance, or collinear lags, in"
        way_out = "a series that rarely changes does this: drop them, or use fewer lags"
        if self.test.removes_factors:
            way_out = f"the common factors may leave nothing of them; otherwise {way_out}"
        self.series.refuse(~np.isfinite(found.units["stat"]), problem, way_out)
        if not all(map(math.isfinite, found.values.values())):
            raise InputError(
                f"{self.test.name} cannot be computed, because some units' series are combinations of others; "
                "drop those"
            )
        return found

    @property
    def unit_stats(self) -> Floats:
        return self.outcome.units["stat"]

    @property
    def lags(self) -> Integers:
        return self.outcome.units["lags"].astype(np.int64)

    @cached_property
    def tested(self) -> SeriesData:
        return self.series.demeaned if self.plan.demeans else self.series

    def draws(self, source: PValueSource, names: tuple[str, ...], by_unit: bool) -> Floats:
        series = self.series
        if not source.is_bootstrap:
            spans = tuple(zip(series.lengths.tolist(), series.firsts.tolist(), strict=True))
            return simulate(self.plan, spans, 1, names, by_unit, source.run)
        sieve = self if self.test.has_lags else replace(self, plan=self.sieve)
        is_stationary = self.test.is_stationary
        # A rule counts lags of the changes, which is one fewer than those of the levels.
        orders = np.maximum(sieve.lags + sieve.has_rule, 1) if is_stationary else sieve.lags
        require_common_dates(series, orders + (not is_stationary))
        null = _core.SieveNull(
            series.core,
            orders=orders.tolist(),
            is_stationary=is_stationary,
            trend=self.plan.trend,
            shocks=source.shocks,
        )
        return source.draws(self.plan.core, null, names, by_unit)

    def unit_laws(
        self, run: Run, names: tuple[str, ...] = ("stat",), among: Sequence[int] | None = None, fewest: int = 0
    ) -> list[tuple[Integers, Values]]:
        """For each length and lag setting: the units that have it, and at least `fewest` draws of these columns."""
        groups: dict[tuple[int, int], list[int]] = {}
        for unit in range(len(self.series)) if among is None else among:
            groups.setdefault((int(self.series.lengths[unit]), self.plan.lags[unit]), []).append(unit)
        fewest = max(fewest, _UNIT_DRAWS if len(groups) <= _FEW_SHAPES else _FEWER_UNIT_DRAWS)
        laws: list[tuple[Integers, Values]] = []
        for (length, lags), units in groups.items():
            # A stream of its own for each, or their errors would add up over the units.
            seed = (run.seed + (length << 40) + (lags << 32)) % 2**64
            own = replace(run, seed=seed, reps=max(fewest, DRAWS_PER_UNIT * len(units)))
            laws.append((np.array(units), unit_law(replace(self.plan, lags=(lags,)), length, names, own)))
        return laws

    def judge(
        self,
        source: PValueSource,
        statistics: Callable[[Values], Floats],
        table: Callable[[Floats], Floats],
        wording: str,
        *,
        by_unit: bool = False,
        rejects_above: Floats | bool = False,
    ) -> "Verdict":
        """`statistics` maps each row of the values, or of the units' "stat", to one or more; `table`, to p-values."""
        observed = {"stat": self.unit_stats} if by_unit else self.outcome.values
        stats = statistics({name: np.array([value]) for name, value in observed.items()}).ravel()
        if not source.is_drawn:
            return Verdict(source, stats, table(stats), wording)
        draws = self.draws(source, tuple(observed), by_unit)
        failed, notes = failures(draws)
        drawn = statistics(by_name(tuple(observed), draws)).reshape(-1, len(stats))
        pvalues = drawn_pvalues(stats, drawn, rejects_above)
        return Verdict(source, stats, pvalues, source.wording(model="sieve"), failed, tuple(notes))

    def fields(
        self,
        name: str,
        verdict: "Verdict",
        labels: Sequence[str],
        *,
        reported: int = 0,
        assumes_independence: bool = True,
        cautions: Sequence[str] = (),
        notes: Sequence[str] = (),
        facts: Sequence[Fact] = (),
        units: Mapping[str, Any] | None = None,
    ) -> dict[str, Any]:
        """Those of a UnitRootResult. `cautions` are also warnings."""
        check = dependence_check(
            self.tested, self.plan.trend, 1 if self.test.is_stationary else self.lags, self.plan.demeans
        )
        if assumes_independence and not verdict.source.is_bootstrap:
            cautions = [*dependence_notes(check, self.test.if_dependent), *cautions]
        cautions = [*series_cautions(self.tested), *warned(cautions)]
        columns = {"stat": self.unit_stats, **(units or {}), "lags": self.lags, "periods": self.series.lengths}
        return {
            "name": name,
            "stat": float(verdict.stats[reported]),
            "pvalue": float(verdict.pvalues[reported]),
            "df": None,
            "null": self.test.null,
            "alternative": self.test.alternative,
            "p_source": verdict.wording,
            "notes": (*cautions, *verdict.notes, *notes),
            "dependence": check,
            "failed": verdict.failed,
            "_facts": (*series_facts(self.series, TRENDS[self.trend], self.plan.demeans), *self._lag_facts(), *facts),
            "_units": self.series.units,
            "_unit_columns": columns,
            "_family": dict(
                zip(labels, zip(verdict.stats.tolist(), verdict.pvalues.tolist(), strict=True), strict=True)
            ),
        }

    def result(self, *arguments: Any, **options: Any) -> UnitRootResult:
        return UnitRootResult(**self.fields(*arguments, **options))

    def _lag_facts(self) -> list[Fact]:
        if not self.test.has_lags:
            return []
        lags = self.lags
        wording = f"{lags[0]}" if np.ptp(lags) == 0 else f"{lags.min()} to {lags.max()}, {lags.mean():.2f} on average"
        if self.has_rule:
            wording += f" (by {self.plan.rule}, up to {max(self.plan.lags)})"
        return [Fact("lags", "Lags", float(lags.mean()), wording)]


@dataclass(frozen=True, eq=False)
class Verdict:
    source: PValueSource
    stats: Floats
    pvalues: Floats
    wording: str
    failed: int = 0
    notes: tuple[str, ...] = ()


def normal_cdf(stats: Floats) -> Floats:
    from scipy import special

    return np.asarray(special.ndtr(stats))
