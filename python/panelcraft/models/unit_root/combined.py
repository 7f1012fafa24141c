"""Tests that combine the units' own p-values."""

import math
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from panelcraft.arrays import Floats, Integers
from panelcraft.errors import InputError, check_choice, check_flag, counted
from panelcraft.models.series.draws import BOOTSTRAPS, DRAWS_PER_UNIT, PValueSource
from panelcraft.models.series.options import Drawing
from panelcraft.models.series.tables import table
from panelcraft.models.unit_root.lags import Lags
from panelcraft.models.unit_root.result import UnitRootResult
from panelcraft.models.unit_root.setup import Setup, UnitRootTest, Values, Verdict

SOURCES = ("simulated", "mackinnon1994", *BOOTSTRAPS)
COMBINATIONS = ("P", "Pm", "Z", "L")


@dataclass(frozen=True, eq=False)
class UnitPvalues:
    """From rows of the units' t-ratios to their p-values, as normal quantiles so that both tails keep their digits."""

    laws: list[tuple[Integers, Values]] | None  # None for MacKinnon's surfaces
    trend: str
    clamps: bool = True

    @classmethod
    def of(cls, setup: Setup, source: PValueSource, trend: str, clamps: bool, fewest: int = 0) -> "UnitPvalues":
        check_flag("clamp", clamps)
        if setup.options.get("reps") is not None and not source.is_bootstrap:
            raise InputError("the number of draws behind each unit's p-value is fixed; leave out reps=")
        return cls(
            None if source.kind == "mackinnon1994" else setup.unit_laws(source.run, fewest=fewest), trend, clamps
        )

    def __call__(self, t: Floats) -> Floats:
        from scipy import special

        if self.laws is not None:
            pvalues = np.empty_like(t)
            for units, law in self.laws:
                pvalues[:, units] = (np.searchsorted(law["stat"], t[:, units], "right") + 0.5) / (len(law["stat"]) + 1)
            return np.asarray(special.ndtri(pvalues))
        row = self._surface
        t = t.clip(row["tau_min"], row["tau_max"]) if self.clamps else t
        small = np.polyval([row["s2"], row["s1"], row["s0"]], t)
        large = np.polyval([row["l3"], row["l2"], row["l1"], row["l0"]], t)
        return np.where(t <= row["tau_star"], small, large)

    @property
    def _surface(self) -> dict[str, Any]:
        return {name: values[0] for name, values in table("mackinnon1994_tau", det=self.trend).items()}

    def cautions(self, setup: Setup) -> list[str]:
        if self.laws is not None:
            return []
        cautions = []
        outside = int(
            np.sum((setup.unit_stats < self._surface["tau_min"]) | (setup.unit_stats > self._surface["tau_max"]))
        )
        if outside and not self.clamps:
            cautions.append(
                f"The t-ratio is beyond the range of MacKinnon's polynomials in {counted(outside, 'unit')}. They turn "
                "back there, which can reverse the verdict; leave out clamp=False."
            )
        if setup.has_rule or setup.series.lengths.min() < 5 * len(setup.series):
            cautions.append(
                "Asymptotic unit p-values reject too often with this many units for the periods, or with a lag rule; "
                "use p_source='simulated'."
            )
        return cautions

    def wording(self, source: PValueSource) -> str:
        if self.laws is None:
            return "unit p-values from MacKinnon (1994)"
        sizes = [len(law["stat"]) for _, law in self.laws]
        draws = f"{min(sizes):,} to {max(sizes):,}" if min(sizes) < max(sizes) else f"{sizes[0]:,}"
        return f"unit p-values simulated with {draws} draws, seed {source.run.seed}"

    def of_data(self, setup: Setup) -> Floats:
        from scipy import special

        return np.asarray(special.ndtr(self(setup.unit_stats[None, :])[0]))


def combine_quantiles(z: Floats) -> Floats:
    """Rows of [P, Pm, Z, L*]."""
    from scipy import special

    count = z.shape[1]
    logs = special.log_ndtr(z)
    fisher = -2 * logs.sum(axis=1)
    logits = (logs - special.log_ndtr(-z)).sum(axis=1)
    logit = math.sqrt(3 * (5 * count + 4) / (math.pi**2 * count * (5 * count + 2))) * logits
    standardised = (fisher - 2 * count) / (2 * math.sqrt(count))
    return np.column_stack([fisher, standardised, z.sum(axis=1) / math.sqrt(count), logit])


def combined_verdict(setup: Setup, source: PValueSource, pvalues: UnitPvalues, reported: str) -> Verdict:
    from scipy import special

    count = len(setup.series)

    def tails(stats: Floats) -> Floats:
        p, pm, z, logit = stats
        return np.array(
            [special.chdtrc(2 * count, p), special.ndtr(-pm), special.ndtr(z), special.stdtr(5 * count + 4, logit)]
        )

    law = {
        "P": f"chi2({2 * count})",
        "Pm": "normal, upper tail",
        "Z": "normal, lower tail",
        "L": f"t({5 * count + 4}), lower tail",
    }[reported]
    return setup.judge(
        _panel_source(source),
        lambda units: combine_quantiles(pvalues(units["stat"])),
        tails,
        f"{law}; {pvalues.wording(source)}",
        by_unit=True,
        rejects_above=np.array([1.0, 1, 0, 0]),
    )


def fisher(
    variable: str,
    data: Any,
    *,
    trend: str = "c",
    lags: Lags = None,
    max_lags: int | None = None,
    dfcor: bool = True,
    combine: str = "Z",
    clamp: bool = True,
    **options: Unpack[Drawing],
) -> UnitRootResult:
    """Combinations of the units' ADF p-values (Maddala and Wu, 1999; Choi, 2001). `stats` has all four.

    The units' p-values are simulated by default. p_source="mackinnon1994" takes asymptotic ones, whose errors add up.

    Parameters
    ----------
    combine
        The one to report: Fisher's "P", its standardised form "Pm", the inverse normal "Z", or the logit "L".
    clamp
        Whether t-ratios are held within the range where MacKinnon's polynomials are valid. plm does not.
    """
    combine = "L" if combine == "L*" else combine
    check_choice("combine", combine, COMBINATIONS)
    setup = Setup.of(UnitRootTest("fisher"), variable, data, trend, lags, max_lags, options, dfcor=dfcor)
    source = setup.source("simulated", SOURCES)
    pvalues = UnitPvalues.of(setup, source, trend, clamp)
    verdict = combined_verdict(setup, source, pvalues, combine)
    result = setup.result(
        f"Fisher-type ADF unit-root test ({combine})",
        verdict,
        COMBINATIONS,
        reported=COMBINATIONS.index(combine),
        cautions=pvalues.cautions(setup),
        units={"p_value": pvalues.of_data(setup)},
    )
    df = {"P": 2 * len(setup.series), "L": 5 * len(setup.series) + 4}.get(combine)
    return result if source.is_bootstrap else replace(result, df=df)


def simes(
    variable: str,
    data: Any,
    *,
    trend: str = "c",
    lags: Lags = None,
    max_lags: int | None = None,
    dfcor: bool = True,
    clamp: bool = True,
    **options: Unpack[Drawing],
) -> UnitRootResult:
    """Simes's (1986) test on the units' ADF p-values. It allows correlated units, and is best at finding a few
    stationary ones.

    `unit_results` says which they are, by Hommel's adjusted p-values. The options are those of `fisher`.
    """
    from scipy import special

    setup = Setup.of(UnitRootTest("simes"), variable, data, trend, lags, max_lags, options, dfcor=dfcor)
    source = setup.source("simulated", SOURCES)
    count = len(setup.series)
    # One unit alone rejects at 1% only if its p-value, which is at least 0.5 / draws, can fall to 0.01 / N.
    pvalues = UnitPvalues.of(setup, source, trend, clamp, fewest=DRAWS_PER_UNIT * count)

    def statistic(units: Values) -> Floats:
        ranked = np.sort(special.ndtr(pvalues(units["stat"])))
        return np.asarray(np.min(ranked * count / np.arange(1, count + 1), axis=1))

    wording = f"Simes's inequality; {pvalues.wording(source)}"
    verdict = setup.judge(_panel_source(source), statistic, np.asarray, wording, by_unit=True)
    own = pvalues.of_data(setup)
    units = {"p_value": own, "adjusted_p_value": _hommel(own)}
    return setup.result(
        "Simes unit-root test",
        verdict,
        ["Simes"],
        assumes_independence=False,
        cautions=pvalues.cautions(setup),
        units=units,
    )


def _hommel(pvalues: Floats) -> Floats:
    """The largest Simes p-value of any set that holds a unit; of one size, that is with the largest others."""
    order = np.argsort(pvalues)
    ranked = pvalues[order]
    sizes = np.arange(1, len(ranked) + 1)
    # With s_m for the m largest, it is the largest min(m p, s_m). The first rises in m and the second falls.
    of_largest = np.maximum.accumulate(_simes_of_largest(ranked)[::-1])[::-1]
    crossing = np.searchsorted(-of_largest / sizes, -ranked, side="right")
    adjusted = np.maximum(crossing * ranked, np.append(of_largest, 0)[crossing])
    return np.asarray(adjusted[np.argsort(order)])


def _simes_of_largest(ranked: Floats) -> Floats:
    """For m = 1..N. The p-value that decides moves down as m grows, so halving the sizes also divides the search."""
    count = len(ranked)
    found = np.empty(count)
    pending = [(0, count, 0, count)]  # a range of how many are left out, and one of the deciding position
    while pending:
        first, last, low, high = pending.pop()
        if first == last:
            continue
        skipped = (first + last) // 2
        start = max(low, skipped)
        slopes = ranked[start:high] / np.arange(start - skipped + 1, high - skipped + 1)
        best = int(slopes.argmin())
        found[count - skipped - 1] = (count - skipped) * slopes[best]
        pending += [(first, skipped, low, start + best + 1), (skipped + 1, last, start + best, high)]
    return found


def _panel_source(source: PValueSource) -> PValueSource:
    """Here it is the units' p-values that are simulated, not their combination."""
    return source if source.is_bootstrap else replace(source, kind="table")
