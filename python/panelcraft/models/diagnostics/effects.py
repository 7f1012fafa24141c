"""Are there effects at all?"""

import math
from typing import Any

import numpy as np

from panelcraft.data.formula.evaluate import Context
from panelcraft.data.sample import build_sample
from panelcraft.data.specification import PANEL_EFFECTS
from panelcraft.errors import InputError, check_choice
from panelcraft.inference.distributions import Reference
from panelcraft.models.diagnostics.inputs import f_test, plain_specification, regress_with
from panelcraft.results.tests import TestResult

_KINDS = {"entity": "entity", "time": "time", "twoway": "entity or time"}


def effects_f(
    formula: str,
    data: Any,
    *,
    effects: str = "entity",
    weights: str | None = None,
    frequency: str | None = None,
    context: Context | None = None,
) -> TestResult:
    """The F test of pooled OLS against "entity", "time" or "twoway" fixed effects. It assumes classical errors."""
    check_choice("effects", effects, PANEL_EFFECTS)
    sample = build_sample(
        plain_specification("effects_f", formula, data, context, weights=weights, frequency=frequency)
    )
    within = regress_with(sample, *sample.rows.panel_groups(effects, f"effects={effects!r}").values())
    null = f"there are no {_KINDS[effects]} effects"
    sample.warn_of_repeats()
    return f_test(
        "F test for effects", null, regress_with(sample), within.solution.rss, within.df_resid, sample.cautions
    )


def effects_lm(
    formula: str, data: Any, *, effects: str = "entity", method: str = "breusch_pagan", context: Context | None = None
) -> TestResult:
    """The Lagrange multiplier test for random effects, from pooled residuals.

    "breusch_pagan" is two-sided. "honda" is its one-sided root, which has more power, since a variance is never
    negative.
    """
    check_choice("effects", effects, PANEL_EFFECTS)
    check_choice("method", method, ("breusch_pagan", "honda"))
    sample = build_sample(plain_specification("effects_lm", formula, data, context))
    pooled, nobs = regress_with(sample), sample.rows.nobs
    if pooled.solution.rss == 0:
        raise InputError("effects_lm needs residuals, but the pooled model fits exactly")
    if effects == "twoway" and sample.rows.keys:
        sample.rows.keys.require_unique("the two-way test")
    roots = []
    for groups in sample.rows.panel_groups(effects, f"effects={effects!r}").values():
        pairs = float(np.sum(groups.totals(None) ** 2)) - nobs
        if pairs == 0 or len(groups) < 2:
            raise InputError(f"effects_lm needs at least 2 levels of {groups.name!r}, and some with more than one row")
        roots.append(
            nobs / math.sqrt(2 * pairs) * (np.sum(groups.totals(pooled.residuals) ** 2) / pooled.solution.rss - 1)
        )
    null = f"there are no {_KINDS[effects]} effects"
    sample.warn_of_repeats()
    if method == "honda":
        return TestResult._of(
            "Honda's test for effects",
            null,
            sum(roots) / math.sqrt(len(roots)),
            Reference("upper normal"),
            sample.cautions,
        )
    return TestResult._of(
        "Breusch-Pagan test for effects",
        null,
        sum(root**2 for root in roots),
        Reference("chi2", len(roots)),
        sample.cautions,
    )
