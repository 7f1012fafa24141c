"""The check that a test which assumes independent units makes of that assumption."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats, Integers
from panelcraft.inference.distributions import Reference
from panelcraft.models.series.data import SeriesData
from panelcraft.numerics.correlations import balanced_cd, pairs_are_cheap, pooled_cd
from panelcraft.report.document import Fact, pvalue_text
from panelcraft.results.tests import TestResult

_LEVEL = 0.05
_BLOCK = 32  # units whose pairs are taken, where all pairs would be slow
_NULL = "the shocks of different units are uncorrelated"


def dependence_check(
    series: SeriesData, trend: int, lags: Integers | int, is_demeaned: bool = False
) -> TestResult | None:
    """On each variable's ADF residuals. With several, it is the clearest, with a Bonferroni p-value."""
    if len(series) < 2 + is_demeaned:
        return None
    orders = np.minimum(lags, (series.lengths - trend - 3) // 2)
    if orders.min() < 0:
        return None
    residuals = _core.adf_residuals((series.near_zero() if trend else series).core, trend, orders.tolist())
    tests = [test for column in residuals.T if (test := _test(series, column, int(orders.max()) + 1, is_demeaned))]
    if len(tests) < 2:
        return tests[0] if tests else None
    best = min(tests, key=lambda test: test.pvalue)
    return replace(
        best,
        pvalue=min(1.0, len(tests) * best.pvalue),
        p_source=f"{best.p_source}, Bonferroni over {len(tests)} variables",
    )


def is_dependent(check: TestResult | None) -> bool:
    return check is not None and check.pvalue < _LEVEL


def dependence_notes(check: TestResult | None, way_out: str) -> list[str]:
    if check is None or not is_dependent(check):
        return []
    return [
        f"The units are not independent ({check.name}: {check.stat:.3g}, p-value {pvalue_text(check.pvalue)}), which "
        f"this result assumes, so it rejects too often. {way_out}".rstrip()
    ]


def dependence_facts(check: TestResult | None) -> list[Fact]:
    return [] if check is None else [check._fact("dependence", f"Dependence ({check.name})")]


def _test(series: SeriesData, residuals: Floats, lost: int, is_demeaned: bool) -> TestResult | None:
    count = len(series)
    if series.is_balanced and not is_demeaned and (test := _cd(balanced_cd(residuals.reshape(count, -1)[:, lost:]))):
        return test
    kept = ~np.isnan(residuals)
    values = residuals[kept]
    periods = series.period_codes[kept]
    units = np.repeat(np.arange(count, dtype=np.int32), series.lengths)[kept]
    if not len(values):
        return None
    if pairs_are_cheap(units, periods):
        blocks = [_core.pairwise_correlations(values, _core.Grouping(units, count), periods)]
    elif is_demeaned:
        blocks = list(_sums_in_blocks(series, residuals))
    else:
        return _cd(pooled_cd(values, units, periods))
    pairs, correlations, squares, excess = np.sum(blocks, axis=0)
    if not pairs:
        return None
    if not is_demeaned:
        return _cd(correlations / math.sqrt(pairs))
    # Demeaning makes the correlations sum to a constant, which blinds CD, and adds 1 / (N - 1)^2 to each square.
    present = kept.sum() / len(np.unique(periods))
    expected = pairs * (1 + kept.sum() / count / max(present - 1, 1) ** 2) + excess
    stat = (squares - expected) / math.sqrt(2 * pairs)
    return TestResult._of("scaled LM test", _NULL, stat, Reference("upper normal"))


def _cd(stat: float | None) -> TestResult | None:
    return None if stat is None else TestResult._of("CD test", _NULL, stat, Reference("normal"))


def _sums_in_blocks(series: SeriesData, residuals: Floats) -> Iterator[_core.PairSums]:
    """Over the pairs within blocks of units that have similar spans, which is linear in the rows."""
    starts = series.starts
    periods = series.period_codes
    order = np.lexsort((series.lengths, series.firsts))
    for block in np.array_split(order, max(len(series) // _BLOCK, 1)):
        rows = np.concatenate([np.arange(starts[unit], starts[unit + 1]) for unit in block])
        units = np.repeat(np.arange(len(block), dtype=np.int32), series.lengths[block])
        kept = ~np.isnan(residuals[rows])
        grouping = _core.Grouping(units[kept], len(block))
        yield _core.pairwise_correlations(residuals[rows[kept]], grouping, periods[rows[kept]])
