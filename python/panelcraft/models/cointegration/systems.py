"""Panel error-correction models whose relations lie within units, fitted by maximum likelihood."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.arrays import real_array
from panelcraft.data.specification import Names
from panelcraft.errors import ConvergenceError, InputError, check_choice, check_count, check_probability, counted, warn
from panelcraft.models.cointegration.johansen import drawn_wording, system_series, trend_notes
from panelcraft.models.cointegration.result import PanelVecmResult, RestrictedVecmResult
from panelcraft.models.cointegration.vecm import SOURCES, Vecm, gamma_tail, simulated_traces
from panelcraft.models.series.data import SeriesData
from panelcraft.models.series.dependence import dependence_check
from panelcraft.models.series.draws import PValueSource, drawn_pvalues, failures, warned
from panelcraft.models.series.explosive import series_cautions
from panelcraft.models.series.options import Drawing, source_of
from panelcraft.report.document import pvalue_text
from panelcraft.resampling.run import Run

MAX_ROUNDS = 5000
_MOST_STARTS = 10_000
_MOST_SIMULATED = 10**8  # values in one draw
# Each likelihood ratio's wider and narrower model, by the core's names.
_RATIOS = {
    "rank": ("loglik_full", "loglik"),
    "common": ("loglik", "loglik_common"),
    "both": ("loglik_full", "loglik_common"),
}
R = TypeVar("R", bound=PanelVecmResult)


@dataclass(frozen=True, eq=False)
class _System:
    purpose: str
    vecm: Vecm
    series: SeriesData
    source: PValueSource
    cautions: list[str]

    @classmethod
    def of(
        cls,
        purpose: str,
        variables: Names,
        data: Any,
        vecm: Vecm,
        options: Drawing,
        default: str,
        choices: tuple[str, ...],
    ) -> "_System":
        series = system_series(purpose, variables, data, options)
        vecm.system_statistics(series, purpose)
        return cls(purpose, vecm, series, source_of(options, default, choices), series_cautions(series))

    def at_rank(self, rank: int | None, alpha: float, fit: Callable[[int], R]) -> R:
        """Without a rank, at the first that is not rejected."""
        check_probability("alpha", alpha)
        size = len(self.series.names)
        if rank is not None:
            if check_count("rank", rank, 0) >= size:
                raise InputError(f"rank counts each unit's relations, so with {size} variables it must be below {size}")
            return fit(int(rank))
        self.source.require_level(alpha)
        steps = []
        for own in range(size):
            result = fit(own)
            lost = f" ({counted(result.failed, 'draw')} failed)" if result.failed else ""
            steps.append(f"{pvalue_text(result.pvalue)} at rank {own}{lost}")
            if result.pvalue > alpha:
                note = f"The rank was chosen in sequence, with p-values of {', '.join(steps)}."
                return replace(result, notes=(*result.notes, note))
        raise InputError(
            f"every rank is rejected (p-values of {', '.join(steps)}), so the series look stationary; to fit one all "
            "the same, give rank="
        )

    def solve(self, test: _core.SeriesTest, series: SeriesData, rank: int) -> _core.SeriesOutcome:
        found = test(series.core)
        if unsettled := [name for name, value in found.values.items() if not math.isfinite(value)]:
            raise ConvergenceError(
                f"{self.purpose} did not converge at rank {rank} within {MAX_ROUNDS:,} rounds, as happens when that "
                "rank is too high for some unit or the system is large for its sample; use a lower rank or fewer "
                f"units{', or common=None' if unsettled == ['loglik_common'] else ''}"
            )
        return found

    def drawn_tests(
        self, test: _core.SeriesTest, series: SeriesData, coefficients: Floats, stats: Mapping[str, float]
    ) -> tuple[dict[str, tuple[float, float]], int, list[str]]:
        """These ratios with their p-values under the model with `coefficients`, the failed draws, and notes."""
        null, notes = self.vecm.null(series, self.source, np.split(coefficients, len(series)))
        names = sorted({model for name in stats for model in _RATIOS[name]})
        draws = self.source.draws(test, null, names, by_unit=False)
        failed, on_failures = failures(draws, f"the iteration did not converge in {MAX_ROUNDS:,} rounds")
        ratios = _ratios(dict(zip(names, draws.T, strict=True)))
        tests = {name: (stat, float(drawn_pvalues(stat, ratios[name], True))) for name, stat in stats.items()}
        return tests, failed, notes + on_failures

    def by_variable(self, stacked: Floats, has_restricted: bool) -> pd.DataFrame:
        """The core lists a restricted term first."""
        restricted = self.vecm.restricted if has_restricted else []
        index = pd.MultiIndex.from_product(
            [self.series.units, [*self.series.names, *restricted]], names=[self.series.units.name, "variable"]
        )
        by_unit = stacked.reshape(len(self.series), len(index) // len(self.series), stacked.shape[1])
        values = np.roll(by_unit, -len(restricted), axis=1).reshape(stacked.shape)
        return pd.DataFrame(values, index, pd.RangeIndex(1, stacked.shape[1] + 1, name="relation"))

    def fields(
        self,
        title: str,
        rank: int,
        tests: dict[str, tuple[float, float]],
        logliks: Mapping[str, float],
        failed: int,
        notes: Sequence[str],
    ) -> dict[str, Any]:
        return {
            "name": f"{title} (rank {rank})",
            "stat": tests["rank"][0],
            "pvalue": tests["rank"][1],
            "df": None,
            "null": f"every unit has {counted(rank, 'cointegrating relation')}",
            "alternative": "every unit has full rank",
            "p_source": drawn_wording(self.source),
            "notes": (*self.cautions, *dict.fromkeys(notes)),
            "dependence": dependence_check(self.series, 1, self.vecm.order - 1),
            "failed": failed,
            "rank": rank,
            "loglik": logliks["loglik"],
            "loglik_full": logliks["loglik_full"],
            "_facts": tuple(self.vecm.facts(self.series)),
            "_units": self.series.units,
            "_unit_columns": {"trace": self.vecm.unit_statistics(self.series, self.purpose).trace[:, rank]},
            "_table": pd.DataFrame(list(tests.values()), pd.Index(list(tests), name="test"), ["statistic", "p_value"]),
        }


def _ratios(logliks: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: 2 * (logliks[wide] - logliks[narrow])
        for name, (wide, narrow) in _RATIOS.items()
        if {wide, narrow} <= set(logliks)
    }


def groen_kleibergen(
    variables: Names,
    data: Any,
    *,
    case: int = 2,
    var_order: int = 2,
    rank: int | None = None,
    common: str | None = "beta",
    starts: int = 0,
    alpha: float = 0.05,
    **options: Unpack[Drawing],
) -> RestrictedVecmResult:
    """Groen and Kleibergen (2003): each unit has its own error-correction model, and the errors of all may correlate.

    `stats` has likelihood ratios for the `rank` against full rank, for `common` vectors given that rank, and for
    `both`.

    Parameters
    ----------
    rank
        Each unit's number of relations. By default it is the first that is not rejected at `alpha`.
    common
        "beta" tests that the units share their vectors, apart from a constant or trend in them; "all" ties that too.
    starts
        Further starting points. They find a higher maximum in 1 or 2 samples out of 100.
    """
    if common is not None:
        check_choice("common", common, ("beta", "all"))
    if check_count("starts", starts, 0) > _MOST_STARTS:
        raise InputError(f"starts={starts:,} is more than the limit of {_MOST_STARTS:,}; 20 are enough for most uses")
    system = _System.of("groen_kleibergen", variables, data, Vecm.of(case, var_order), options, "asymptotic", SOURCES)
    result = system.at_rank(
        rank, alpha, lambda own: _restricted(system, own, common if own and len(system.series) > 1 else None, starts)
    )
    count = len(system.series)
    size = len(system.series.names)
    if system.source.is_drawn or len(system.series.periods) > 25 * count * size:
        return result
    caution = "The asymptotic p-values should not be believed in so wide and short a system; ask for bootstrap=999."
    return replace(result, notes=(*warned([caution]), *result.notes))


def _restricted(system: _System, rank: int, common: str | None, starts: int) -> RestrictedVecmResult:
    vecm = system.vecm
    series = system.series
    test = partial(_core.groen_kleibergen_test, vecm.core, rank, extra_starts=starts, max_rounds=MAX_ROUNDS)
    found = system.solve(test(common=common or "none", keeps_details=True), series, rank)
    stats = _ratios(found.values)
    if system.source.is_drawn:
        free = test(common="none", keeps_details=False)
        tests, failed, notes = system.drawn_tests(
            free, series, found.details["coefficients"], {"rank": stats.pop("rank")}
        )
        if common:
            shared = test(common=common, keeps_details=False)
            others, lost, more = system.drawn_tests(shared, series, found.details["common_coefficients"], stats)
            tests |= others
            failed += lost
            notes += more
    else:
        roots = len(series.names) - rank
        mean, variance = len(series) * np.array(vecm.moments("trace", roots))
        tied = (len(series) - 1) * rank * (roots + (len(vecm.restricted) if common == "all" else 0))
        laws = {"rank": (mean, variance), "common": (tied, 2 * tied), "both": (mean + tied, variance + 2 * tied)}
        tests = {
            name: (stat, float(gamma_tail(stat, *np.array(laws[name], float)[:, None])[0]))
            for name, stat in stats.items()
        }
        failed = 0
        notes = trend_notes(vecm)
    estimates = {
        key: system.by_variable(values, has_restricted="beta" in key)
        for key, values in found.details.items()
        if "beta" in key or "alpha" in key
    }
    if any(frame.isna().any(axis=None) for frame in estimates.values()):
        notes.append(
            "Some estimates or errors are missing, since a relation cannot be solved for the first variables; list "
            "the variables in another order, or use a lower rank."
        )
        warn(notes[-1])
    return RestrictedVecmResult(
        **system.fields("Groen-Kleibergen panel VECM", rank, tests, found.values, failed, notes),
        loglik_common=found.values.get("loglik_common", math.nan),
        _estimates=estimates,
        _path=found.details["path"].ravel(),
    )


def groen_kleibergen_critical_values(
    units: int,
    dimension: int,
    *,
    case: int = 2,
    levels: ArrayLike = (0.9, 0.95, 0.99),
    periods: int = 500,
    reps: int = 20_000,
    seed: int = 0,
    progress: bool | None = None,
) -> "pd.Series[float]":
    """Quantiles of the rank test's limit: the sum of `units` trace statistics, each on `dimension` = k - rank random
    walks.
    """
    vecm = Vecm.of(case, 1)
    quantiles = np.atleast_1d(real_array("levels", levels, (0, 1)))
    for level in quantiles.tolist():
        check_probability("levels", level)
    check_count("units", units, 1)
    check_count("dimension", dimension, 1)
    if (fewest := vecm.periods_needed(int(dimension)) + 1) > check_count("periods", periods, 1):
        raise InputError(f"periods must be at least {fewest:,} with dimension={dimension:,}, not {periods:,}")
    if int(units) * int(periods) * int(dimension) > _MOST_SIMULATED:
        raise InputError(
            f"units={units:,}, periods={periods:,} and dimension={dimension:,} make more than {_MOST_SIMULATED:,} "
            "values in each draw; use smaller ones"
        )
    run = Run.of("streams", 1, reps, seed, progress)
    sums, _ = simulated_traces(vecm, np.full(units, periods), dimension, run, by_unit=False).T
    return pd.Series(np.nanquantile(sums, quantiles), pd.Index(quantiles, name="level"), name="critical_value")


def larsson_lyhagen(
    variables: Names,
    data: Any,
    *,
    case: int = 2,
    var_order: int = 2,
    rank: int | None = None,
    alpha: float = 0.05,
    **options: Unpack[Drawing],
) -> PanelVecmResult:
    """Larsson and Lyhagen (2007): relations lie within units, but each may move any unit, and the short run is free.

    The likelihood ratio is against the unrestricted system. Its bootstrap is our own design. `rank` is as in
    `groen_kleibergen`.
    """
    system = _System.of("larsson_lyhagen", variables, data, Vecm.of(case, var_order), options, "bootstrap", SOURCES[1:])
    return system.at_rank(rank, alpha, lambda own: _block_diagonal(system, own))


def _block_diagonal(system: _System, rank: int) -> PanelVecmResult:
    series = system.series
    stacked = series.side_by_side()
    count = len(series)
    size = len(series.names)
    restricted = len(system.vecm.restricted)
    test = _core.larsson_lyhagen_test(units=count, shape=system.vecm.core, rank=rank, max_rounds=MAX_ROUNDS)
    found = system.solve(test, stacked, rank)
    beta = found.details["beta"]
    coefficients = found.details["coefficients"]
    tests, failed, notes = system.drawn_tests(test, stacked, coefficients, _ratios(found.values))

    rows = restricted + np.arange(count * size).reshape(count, size)
    own = np.array([beta[[*range(restricted), *rows[i]], i * rank : (i + 1) * rank] for i in range(count)])
    normalised = own @ np.linalg.pinv(own[:, restricted : restricted + rank])
    # With the identity atop each unit's beta, alpha is the coefficients on those levels.
    loadings = coefficients[len(coefficients) - len(beta) + rows[:, :rank].ravel()].T
    alpha = system.by_variable(loadings, has_restricted=False).set_axis(
        [f"{r + 1} of {unit}" for unit in series.units for r in range(rank)], axis=1
    )
    estimates = {"beta": system.by_variable(np.concatenate(normalised), has_restricted=True), "alpha": alpha}
    notes.append("The bootstrap is this library's own design.")
    fields = system.fields("Larsson-Lyhagen panel VECM", rank, tests, found.values, failed, notes)
    fields["alternative"] = "the system of all units is unrestricted"
    return PanelVecmResult(**fields, _estimates=estimates, _path=found.details["path"].ravel())
