"""What the error-correction systems share: their shape, their limiting moments, and their fitted null models."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats, Integers
from panelcraft.errors import InputError, check_count, counted, warn
from panelcraft.models.series.data import SeriesData
from panelcraft.models.series.draws import (
    BOOTSTRAPS,
    PValueSource,
    failures,
    gaussian_null,
    require_common_dates,
)
from panelcraft.models.series.tables import table
from panelcraft.models.series.terms import series_facts
from panelcraft.report.document import Fact
from panelcraft.resampling.run import Run

SOURCES = ("asymptotic", "simulated", *BOOTSTRAPS)
KINDS = ("trace", "maxeig")
_CASES = {
    1: "none",
    2: "a constant in the relations",
    3: "a free constant",
    4: "a free constant, and a trend in the relations",
    5: "a free constant and trend",
}
_MOMENT_DRAWS = 20_000
_BATCH = 20
_TINY = 1e-300
_FRACTION_TERMS = 20


@dataclass(frozen=True)
class Vecm:
    case: int
    order: int

    @classmethod
    def of(cls, case: int, var_order: int) -> "Vecm":
        if check_count("case", case, 1) > 5:
            raise InputError(f"case must be one of Johansen's, 1 to 5, not {case}")
        return cls(int(case), check_count("var_order", var_order, 1))

    @property
    def core(self) -> _core.VecmShape:
        return _core.VecmShape(self.case, self.order)

    @property
    def restricted(self) -> list[str]:
        return {2: ["Intercept"], 4: ["trend"]}.get(self.case, [])

    def periods_needed(self, variables: int) -> int:
        """With fewer, some combination of the residuals can be made zero, and the likelihood is unbounded."""
        return self.order + variables * (self.order + 1) + self.case // 2

    def unit_statistics(self, series: SeriesData, purpose: str) -> _core.RankStatistics:
        series.require_periods(
            self.periods_needed(len(series.names)), purpose, "use a smaller var_order or fewer variables, or drop them"
        )
        found = _core.rank_statistics(series.core, self.core)
        problem = "the variables or their changes are collinear in"
        series.refuse(~np.isfinite(found.trace.sum(axis=1)), problem, "drop those units, or a variable")
        return found

    def system_statistics(self, series: SeriesData, purpose: str) -> _core.RankStatistics:
        """Those of all units side by side, once it is clear that such a system can be fitted."""
        series.require_balance(purpose, "johansen, which takes each unit's own span")
        self.unit_statistics(series, purpose)
        periods = len(series.periods)
        size = len(series.names)
        if periods < self.periods_needed(len(series) * size):
            most = (periods - self.periods_needed(0)) // (size * (self.order + 1))
            raise InputError(
                f"{purpose} needs {self.periods_needed(len(series) * size):,} periods for "
                f"{counted(len(series), 'unit')}, or its likelihood is unbounded; "
                f"with {periods:,} the largest feasible N is {most}, and useful power needs far fewer: take a subset, "
                "or use johansen"
            )
        system = _core.rank_statistics(series.side_by_side().core, self.core)
        if not np.isfinite(system.trace).all():
            raise InputError(
                f"{purpose} finds the units' series collinear with one another, as when all share one variable; drop "
                "it, or use johansen"
            )
        series.require_distinct_units(purpose)
        return system

    def moments(self, statistic: str, dimension: int) -> tuple[float, float]:
        """The limiting mean and variance with this many unit roots, from Doornik's (1998) response surfaces."""
        terms = {"d2": dimension**2, "d": dimension, "sqrt_d": dimension**0.5, "const": 1}
        terms |= {"is_d1": dimension == 1, "is_d2": dimension == 2}
        where = {"case": str(self.case), "test": statistic}
        rows = (table("johansen_gamma_doornik", **where, moment=moment) for moment in ("mean", "variance"))
        mean, variance = (sum(row[name][0] * value for name, value in terms.items()) for row in rows)
        return float(mean), float(variance)

    def null(
        self, series: SeriesData, source: PValueSource, coefficients: Sequence[Floats] | int
    ) -> tuple[_core.NullModel, list[str]]:
        """The model with these coefficients, or each unit's own at this rank, and any warning about it."""
        if source.is_bootstrap:
            require_common_dates(series, self.order)
        if isinstance(coefficients, int):
            coefficients = _core.johansen_coefficients(series.core, self.core, rank=coefficients)
        notes = []
        if (root := self._largest_root(np.array(coefficients))) > 1 + 1e-6:
            notes.append(
                f"A model that was fitted under the null is explosive (a root of {root:.4g}), so its draws may "
                "mislead; try another case or var_order."
            )
            warn(notes[0])
        return _core.VecmNull(series.core, self.core, coefficients, shocks=source.shocks), notes

    def facts(self, series: SeriesData, is_demeaned: bool = False) -> list[Fact]:
        return [
            *series_facts(series, f"{_CASES[self.case]} (case {self.case})", is_demeaned),
            Fact("var_order", "Lags in levels", self.order),
        ]

    def _largest_root(self, coefficients: Floats) -> float:
        count, _, k = coefficients.shape
        first = (self.case - 1) // 2
        # In levels, A_j = G_j - G_(j-1), with G_0 = -(I + Pi) and G_p = 0.
        short_run = coefficients[:, first : first + k * (self.order - 1)]
        steps = np.concatenate([-np.eye(k) - coefficients[:, -k:], short_run, np.zeros((count, k, k))], axis=1)
        companion = np.tile(np.eye(k * self.order, k=k), (count, 1, 1))
        companion[:, :, :k] = steps[:, k:] - steps[:, :-k]
        return float(np.abs(np.linalg.eigvals(companion)).max())


def gamma_tail(stats: Floats | float, mean: Floats | float, variance: Floats | float) -> Floats:
    from scipy import special

    return np.asarray(special.gammaincc(mean**2 / variance, np.maximum(stats, 0) * mean / variance))


def log_gamma_tail(stats: Floats, mean: Floats, variance: Floats) -> Floats:
    """With its digits where the tail underflows or rounds to one. It is below zero even for a statistic of zero."""
    from scipy import special

    shapes, points = np.broadcast_arrays(mean**2 / variance, np.maximum(stats, 0) * mean / variance)
    tails = special.gammaincc(shapes, points)
    logs = np.log(tails.clip(_TINY))
    near, far = tails > 0.99, tails < _TINY
    logs[near] = np.log1p(-special.gammainc(shapes[near], points[near]).clip(_TINY))
    # Legendre's continued fraction: Gamma(a, x) = x^a e^-x / (x + 1 - a - 1 (1 - a) / (x + 3 - a - 2 (2 - a) / ...)).
    a, x = shapes[far], points[far]
    fraction = x
    for k in range(_FRACTION_TERMS, 0, -1):
        fraction = x + 2 * k - 1 - a - k * (k - a) / fraction
    logs[far] = a * np.log(x) - x - special.gammaln(a) - np.log(fraction)
    return np.asarray(logs)


def simulated_traces(vecm: Vecm, lengths: Integers, dimension: int, run: Run, by_unit: bool) -> Floats:
    """Draws x KINDS at rank 0 on random walks: by unit, or summed over the units."""
    null = gaussian_null(lengths, np.zeros_like(lengths), dimension, case=vecm.case)
    draws = PValueSource("simulated", run).draws(_core.johansen_test(vecm.core, rank=0), null, KINDS, by_unit)
    failures(draws)
    return draws


def simulated_moments(vecm: Vecm, length: int, dimension: int, seed: int, fewest: int = 0) -> Floats:
    """[mean, variance] x [trace, maximum eigenvalue]. Each length has its own stream, or their errors would add up."""
    return _moments(vecm, length, dimension, seed, max(_MOMENT_DRAWS, fewest) // _BATCH)


@lru_cache(maxsize=256)
def _moments(vecm: Vecm, length: int, dimension: int, seed: int, batches: int) -> Floats:
    run = Run("streams", 1, batches, (seed + (length << 40)) % 2**64)
    draws = simulated_traces(vecm, np.full(_BATCH, length), dimension, run, by_unit=True)
    return np.array([np.nanmean(draws, axis=(0, 2)), np.nanvar(draws, axis=(0, 2))])
