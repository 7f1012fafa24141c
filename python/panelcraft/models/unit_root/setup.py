"""One unit-root test on one variable: its checked options, its statistic, and its draws."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats, Integers
from panelcraft.data.series import SeriesData
from panelcraft.errors import InputError, check_flag, warn
from panelcraft.inference.resampling.series import DRAWS_PER_UNIT, Source, drawn_pvalues, failures, require_common_dates
from panelcraft.models.series.dependence import dependence_check, dependence_notes
from panelcraft.models.series.explosive import series_cautions
from panelcraft.models.series.options import Drawing, check_options, source_of
from panelcraft.models.series.terms import TRENDS, series_facts, trend_terms
from panelcraft.models.unit_root.lags import Lags, lag_rule
from panelcraft.models.unit_root.laws import Recipe, simulate, unit_law
from panelcraft.report.document import Fact
from panelcraft.results.unit_root import UnitRootResult

UNIT_ROOTS = "every unit has a unit root"
ALL_STATIONARY, SOME_STATIONARY = "the units are stationary, with one root", "some units are stationary"
ANY_SPAN = "ips, fisher, simes, chang or hadri(heteroskedastic=True), which take each unit's own span"
_ROBUST = "cips, breitung(robust=True), simes, gniv, panic and any test with bootstrap= remain valid."
_UNIT_DRAWS, _FEWER_UNIT_DRAWS, _FEW_SHAPES = 100_000, 20_000, 4


@dataclass(frozen=True, eq=False)
class Setup:
    purpose: str
    series: SeriesData
    recipe: Recipe
    options: Drawing
    trend: str

    @classmethod
    def of(
        cls,
        purpose: str,
        test: str,
        variable: str,
        data: Any,
        trend: str,
        lags: Lags,
        max_lags: int | None,
        options: Drawing,
        *,
        trends: tuple[str, ...] = tuple(TRENDS),
        is_balanced: bool = False,
        is_common: bool = False,
        **recipe: Any,
    ) -> "Setup":
        check_options(purpose, options)
        demean = options.get("demean", False)
        if not isinstance(variable, str):
            raise InputError(f"{purpose} takes one variable's name first and the Panel second; battery takes several")
        check_flag("dfcor", recipe.get("dfcor", True))
        terms, series = (
            trend_terms(trend, trends),
            SeriesData.of_variables(variable, data, options.get("context"), purpose),
        )
        if len(series.names) > 1:
            raise InputError(f"{purpose} takes one variable, not a formula")
        if terms:
            series = series.near_zero()
        if is_balanced:
            series.require_balance(purpose, ANY_SPAN)
        if demean:
            series.require_demeanable(trend == "ct")
        # An ADF regression has T - p - 1 rows and 1 + p + q columns. Pesaran's has p + 2 more.
        per_lag, fixed = (3, terms + 5) if test == "cips" else (2, terms + 3)
        series.require_periods(fixed, purpose, "drop them")
        rule, orders = lag_rule(series, lags, max_lags, is_common, np.maximum(series.lengths - fixed - 4, 0) // per_lag)
        series.require_periods(
            fixed + per_lag * orders,
            purpose,
            f"use a smaller {'lags' if rule == 'given' else 'max_lags'}=, or drop them",
        )
        return cls(
            purpose,
            series,
            Recipe(test, terms, rule, tuple(orders.tolist()), demeans=bool(demean), **recipe),
            options,
            trend,
        )

    @property
    def has_rule(self) -> bool:
        return self.recipe.rule != "given"

    def source(self, default: str, choices: tuple[str, ...] = ("table", "simulated", "bootstrap")) -> Source:
        source = source_of(self.options, default, choices)
        if self.options.get("reps") is not None and not source.is_drawn and self.purpose not in ("chang", "gniv"):
            raise InputError("reps= is for p_source='simulated' or 'bootstrap'; give one of those, or leave it out")
        return source

    @cached_property
    def outcome(self) -> tuple[Floats, Floats, list[Floats]]:
        values, units, details = self.recipe.core(self.series.core)
        problem = f"{self.purpose} finds no residual variance, or collinear lags, in"
        way_out = "a series that rarely changes does this: drop them, or use fewer lags"
        if self.recipe.test in ("cips", "panic", "pc"):
            way_out = f"the common factors may leave nothing of them; otherwise {way_out}"
        self.series.refuse(~np.isfinite(units[:, 0]), problem, way_out)
        if not np.isfinite(values).all():
            raise InputError(
                f"{self.purpose} cannot be computed, because some units' series are combinations of others; drop those"
            )
        return values, units, details

    @property
    def values(self) -> Floats:
        return self.outcome[0]

    @property
    def unit_stats(self) -> Floats:
        return self.outcome[1][:, 0]

    @property
    def lags(self) -> Integers:
        return self.outcome[1][:, 1].astype(np.int64)

    @cached_property
    def tested(self) -> SeriesData:
        return self.series.demeaned() if self.recipe.demeans else self.series

    def draws(self, source: Source, by_unit: bool = False, orders: Integers | None = None) -> Floats:
        """The values, or each unit's statistic. `orders` are the sieve's, by default the lags."""
        series, width = self.series, len(self.series) if by_unit else len(self.values)
        if source.kind == "simulated":
            return simulate(
                self.recipe,
                tuple(series.lengths.tolist()),
                tuple(series.firsts.tolist()),
                1,
                width,
                by_unit,
                source.run,
            )
        orders, is_stationary = self.lags if orders is None else orders, self.recipe.test == "hadri"
        require_common_dates(series, orders + (not is_stationary))
        return source.draws(
            self.recipe.core,
            _core.SieveNull(series.core, orders.tolist(), is_stationary, self.recipe.trend, False),
            width,
            by_unit,
        )

    def unit_laws(
        self, source: Source, columns: int = 1, among: Sequence[int] | None = None, fewest: int = 0, **changes: Any
    ) -> list[tuple[Integers, Floats]]:
        """For each length and lag setting: the units that have it, and their statistic's simulated law, from at least
        `fewest` draws.
        """
        groups: dict[tuple[int, int], list[int]] = {}
        for unit in range(len(self.series)) if among is None else among:
            groups.setdefault((int(self.series.lengths[unit]), self.recipe.lags[unit]), []).append(unit)
        run, fewest = source.run, max(fewest, _UNIT_DRAWS if len(groups) <= _FEW_SHAPES else _FEWER_UNIT_DRAWS)
        laws = []
        for (length, lags), units in groups.items():
            # A stream of its own for each, or their errors would add up over the units.
            seed = (run.seed + (length << 40) + (lags << 32)) % 2**64
            own = replace(run, seed=seed, reps=max(fewest, DRAWS_PER_UNIT * len(units)))
            laws.append(
                (np.array(units), unit_law(replace(self.recipe, lags=(lags,), **changes), length, columns, own))
            )
        return laws

    def judge(
        self,
        source: Source,
        statistic: Callable[[Floats], Floats],
        table: Callable[[Floats], Floats],
        wording: str,
        *,
        by_unit: bool = False,
        rejects_above: Floats | bool = False,
        orders: Integers | None = None,
    ) -> "Verdict":
        """`statistic` maps rows of values, or of the units' statistics, to rows of statistics. `table` gives their
        p-values.
        """
        stats = statistic((self.unit_stats if by_unit else self.values)[None, :])[0]
        if not source.is_drawn:
            return Verdict(source, stats, table(stats), wording)
        draws = self.draws(source, by_unit, orders)
        failed, notes = failures(draws)
        pvalues = drawn_pvalues(stats, statistic(draws[~np.isnan(draws[:, 0])]), rejects_above)
        scheme = "simulated null" if source.kind == "simulated" else "sieve bootstrap over cross-sections"
        return Verdict(source, stats, pvalues, source.wording(scheme), failed, tuple(notes))

    def fields(
        self,
        name: str,
        verdict: "Verdict",
        labels: Sequence[str],
        alternative: str,
        *,
        reported: int = 0,
        null: str = UNIT_ROOTS,
        assumes_independence: bool = True,
        cautions: Sequence[str] = (),
        notes: Sequence[str] = (),
        facts: Sequence[Fact] = (),
        units: Mapping[str, Any] | None = None,
    ) -> dict[str, Any]:
        """Those of a UnitRootResult. `cautions` are also warnings."""
        series, recipe = self.series, self.recipe
        check = dependence_check(self.tested, recipe.trend, 1 if recipe.test == "hadri" else self.lags, recipe.demeans)
        if assumes_independence and verdict.source.kind != "bootstrap":
            cautions = [
                *dependence_notes(
                    check,
                    "No factor was removed; give factors=, or use cips or bootstrap=."
                    if recipe.test in ("panic", "pc")
                    else _ROBUST,
                ),
                *cautions,
            ]
        on_series = series_cautions(self.tested)
        for caution in cautions:
            warn(caution)
        columns = {"stat": self.unit_stats, **(units or {}), "lags": self.lags, "periods": series.lengths}
        return {
            "name": name,
            "stat": float(verdict.stats[reported]),
            "pvalue": float(verdict.pvalues[reported]),
            "df": None,
            "null": null,
            "alternative": alternative,
            "p_source": verdict.wording,
            "notes": (*on_series, *cautions, *verdict.notes, *notes),
            "dependence": check,
            "failed": verdict.failed,
            "_facts": (*series_facts(series, TRENDS[self.trend], recipe.demeans), *self._lag_facts(), *facts),
            "_units": series.units,
            "_unit_columns": columns,
            "_family": dict(
                zip(labels, zip(verdict.stats.tolist(), verdict.pvalues.tolist(), strict=True), strict=True)
            ),
        }

    def result(self, *arguments: Any, **options: Any) -> UnitRootResult:
        return UnitRootResult(**self.fields(*arguments, **options))

    def _lag_facts(self) -> list[Fact]:
        if self.recipe.test in ("hadri", "levin_lin"):
            return []
        lags = self.lags
        wording = f"{lags[0]}" if np.ptp(lags) == 0 else f"{lags.min()} to {lags.max()}, {lags.mean():.2f} on average"
        return [
            Fact(
                "lags",
                "Lags",
                float(lags.mean()),
                wording + f" (by {self.recipe.rule}, up to {max(self.recipe.lags)})" * self.has_rule,
            )
        ]


@dataclass(frozen=True, eq=False)
class Verdict:
    source: Source
    stats: Floats
    pvalues: Floats
    wording: str
    failed: int = 0
    notes: tuple[str, ...] = ()


def normal_cdf(stats: Floats) -> Floats:
    from scipy import special

    return np.asarray(special.ndtr(stats))
