"""Tests of correlation between entities, on any values by entity and period."""

import math

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.groups import Groups
from panelcraft.errors import InputError, counted
from panelcraft.inference.distributions import Reference
from panelcraft.numerics.correlations import balanced_cd, pairs_are_cheap, pooled_cd
from panelcraft.results.tests import TestResult

DEPENDENCE_TESTS = {
    "cd": "Pesaran's CD test",
    "lm": "Breusch-Pagan LM test of dependence",
    "scaled_lm": "Scaled LM test of dependence",
    "corrected_lm": "Bias-corrected scaled LM test of dependence",
}
CD_REMARK = (
    "Taking out the period means biases the CD statistic below zero, so only a large positive value is evidence."
)
_NULL = "the errors of different entities are uncorrelated"
_NO_PAIRS = "no two entities share 2 periods in which their residuals vary, so none can be correlated"
_TOLERABLE_BIAS = 0.25  # in standard deviations of the statistic


def quick_cd(values: Floats, entity: Groups, time: Groups, notes: list[str]) -> TestResult:
    """For a test that comes with something else, and so must not cost the square of the entities."""
    if len(values) == len(entity) * len(time) or pairs_are_cheap(entity.codes, time.codes):
        return pairwise_test(values, entity, time, "cd", notes)
    if (stat := pooled_cd(values, entity.codes, time.codes)) is None:
        raise InputError(_NO_PAIRS)
    note = "Residuals are standardised on each entity's own periods; cross_dependence() does so for each pair."
    return TestResult._of(DEPENDENCE_TESTS["cd"], _NULL, stat, Reference("normal"), [*notes, note])


def pairwise_test(values: Floats, entity: Groups, time: Groups, method: str, notes: list[str]) -> TestResult:
    if method == "cd" and len(values) == len(entity) * len(time):
        grid = np.full((len(entity), len(time)), np.nan)
        grid[entity.codes, time.codes] = values
        if (balanced := balanced_cd(grid)) is not None:
            return TestResult._of(DEPENDENCE_TESTS[method], _NULL, balanced, Reference("normal"), notes)
    pairs, correlations, squares, excess = _core.pairwise_correlations(values, entity.core, time.codes.astype(np.int64))
    if pairs == 0:
        raise InputError(_NO_PAIRS)
    if skipped := len(entity) * (len(entity) - 1) // 2 - round(pairs):
        notes = [*notes, f"It skips {counted(skipped, 'pair')} without 2 common periods in which both vary."]
    deviation = math.sqrt(2 * pairs)
    excess *= math.sqrt(len(entity) / (len(entity) - 1))  # to give Baltagi, Feng and Kao's N / (2 (T - 1)) deviations
    if method in ("lm", "scaled_lm") and excess > _TOLERABLE_BIAS * deviation:
        notes = [
            *notes,
            f"With this many entities per period the statistic is too large by {excess / deviation:.2g} standard "
            "deviations under the null; use method='corrected_lm' or 'cd'.",
        ]
    stat, reference = {
        "cd": (correlations / math.sqrt(pairs), Reference("normal")),
        "lm": (squares, Reference("chi2", round(pairs))),
        "scaled_lm": ((squares - pairs) / deviation, Reference("normal")),
        "corrected_lm": ((squares - pairs - excess) / deviation, Reference("normal")),
    }[method]
    return TestResult._of(DEPENDENCE_TESTS[method], _NULL, stat, reference, notes)
