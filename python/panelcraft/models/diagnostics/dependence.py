"""Are different entities' errors correlated?"""

import numpy as np

from panelcraft.errors import check_choice
from panelcraft.inference.regression import Regression
from panelcraft.models.dependence import CD_REMARK, DEPENDENCE_TESTS, pairwise_test, quick_cd
from panelcraft.models.diagnostics.inputs import panel_residuals, require_levels
from panelcraft.models.linear.fit import RegressionFacts
from panelcraft.results.result import Result, estimate_cautions
from panelcraft.results.tests import TestResult

_CORRELATED_BY_MEANS = "Taking out the period means correlates the residuals, which makes this test reject too often."


def cross_dependence(fit: Result, *, method: str = "cd") -> TestResult:
    """Test the residuals of every pair of entities for correlation, on the periods that the pair shares.

    Parameters
    ----------
    method
        "cd" sums the correlations, and holds its size with many entities. "lm" and "scaled_lm" sum their squares, so
        they also see correlations that cancel, but need many more periods than entities. "corrected_lm" removes that
        bias.
    """
    check_choice("method", method, DEPENDENCE_TESTS)
    return fit_dependence(fit, method, is_asked_for=True)._with_cautions(estimate_cautions(fit))


def fit_dependence(result: Result, method: str, *, is_asked_for: bool) -> TestResult:
    fit, residuals, keys = panel_residuals("cross_dependence", result)
    rows = fit.data.rows
    time = keys.require_time("cross_dependence")
    if method != "cd":
        require_levels(f"method={method!r}", fit)
    notes = []
    if fit.equation.difference:
        notes.append("Differencing correlates neighbouring errors, which makes this test reject too often.")
    removed = fit.part(Regression).data.effects.members if fit.find(RegressionFacts) else ()
    has_period_dummies = any(
        len(labels) == len(time) and time.name in node.label for node, labels in fit.equation.levels.items()
    )
    if has_period_dummies or any(effect.groups.is_nested_in(time) for effect in removed):
        notes.append(
            "Period effects make residuals sum to zero in each period, which biases the CD statistic below zero."
        )
    if method != "cd":
        notes.clear()
    if CD_REMARK in fit.notes:
        notes.append(CD_REMARK if method == "cd" else _CORRELATED_BY_MEANS)
    scaled = residuals if rows.weights is None else residuals * np.sqrt(rows.weights)
    if not is_asked_for:
        return quick_cd(scaled, keys.entity, time, notes)
    return pairwise_test(scaled, keys.entity, time, method, notes)
