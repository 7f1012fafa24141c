"""Do all entities share their coefficients?"""

import math
from typing import Any

import numpy as np

from panelcraft.data.formula.evaluate import Context
from panelcraft.data.panel import require_keys
from panelcraft.data.sample import Sample, build_sample
from panelcraft.errors import InputError, check_choice, check_flag, counted, listing, warn
from panelcraft.inference.distributions import Reference
from panelcraft.models.diagnostics.inputs import f_test, plain_specification, regress_with
from panelcraft.numerics.units import UnitFits
from panelcraft.results.tests import TestResult

_SAME_SLOPES = "all entities have the same slopes"


def poolability(
    formula: str,
    data: Any,
    *,
    restrict: str | None = None,
    robust: bool = False,
    weights: str | None = None,
    frequency: str | None = None,
    context: Context | None = None,
) -> TestResult:
    """Chow's test against a separate regression for each entity.

    Parameters
    ----------
    restrict
        "all" (the default) tests every coefficient. "slopes" lets the intercepts differ.
    robust
        Chow's test assumes classical errors. This gives a test of the slopes that allows heteroskedasticity and serial
        correlation that dies out: whether an entity's departure from the common slopes in the first half of its periods
        recurs in the second.
    """
    check_flag("robust", robust)
    if restrict is None:
        restrict = "slopes" if robust else "all"
    check_choice("restrict", restrict, ("slopes",) if robust else ("all", "slopes"))
    sample = build_sample(
        plain_specification("poolability", formula, data, context, weights=weights, frequency=frequency)
    )
    design, entity = sample.design, sample.rows.entity("poolability")
    if restrict == "slopes" and not design.formula.intercept:
        raise InputError("restrict='slopes' gives each entity an intercept; remove '- 1' from the formula")
    if robust:
        test = _split_sample(sample)
        sample.warn_of_repeats()
        return test._with_cautions(sample.cautions)

    # An entity's own regression would take the rounding of a redundant 32-bit column for a regressor.
    regressors = design.regressors if sample.columns.rounding is None else regress_with(sample).solution.regressors
    fits = UnitFits.of(sample, entity, regressors, design.outcome)
    ranks, notes = fits.ranks, []
    if (limited := (ranks < ranks.max()) | (fits.nobs <= ranks)).any():
        notes.append(
            f"{counted(int(limited.sum()), 'entity', 'entities')} ({listing(entity.labels[limited])}) have too few "
            "rows or "
            "too little variation for a full regression; each counts for the coefficients that it does determine."
        )
    restricted = regress_with(sample) if restrict == "all" else regress_with(sample, entity)
    null = "all entities have the same intercept and slopes" if restrict == "all" else _SAME_SLOPES
    test = f_test(
        "Chow test of poolability",
        null,
        restricted,
        float(fits.rss.sum()),
        sample.rows.nobs - int(ranks.sum()),
        (*sample.cautions, *notes),
    )
    sample.warn_of_repeats()
    for note in notes:
        warn(note)
    return test


def _split_sample(sample: Sample) -> TestResult:
    """Each half has its own within fit, so under the null an entity's two scores are uncorrelated.

    The middle quarter of its periods is left out, since serial correlation would link the halves across it.
    """
    purpose = "the robust poolability test"
    keys = require_keys(sample.rows.keys, purpose)
    keys.require_calendar(purpose)
    entity, counts = keys.entity, keys.entity.counts
    place = np.empty(len(entity.codes), dtype=np.int64)  # within its entity, in time order
    place[keys.order] = np.arange(len(place)) - np.repeat(np.cumsum(counts) - counts, counts)
    if (long_enough := int(np.count_nonzero(counts >= 4))) < 4:
        raise InputError(f"{purpose} needs at least 4 entities with 4 or more periods, but there are {long_enough}")
    basis = regress_with(sample, entity).solution.basis  # one set of units for both halves' scores
    scores = []
    lengths = np.where(counts >= 4, np.maximum(2, 3 * counts // 8), 0)[entity.codes]
    for from_end in (place, counts[entity.codes] - 1 - place):
        rows = np.flatnonzero(from_end < lengths)
        half = sample.take(rows.astype(np.int32), "other half")
        members = half.rows.entity(purpose)
        fit = regress_with(half, members)
        scores.append(fit.data.columns.sums(members, half.rows.weighted(fit.residuals)) @ basis)
    products = np.sum(scores[0] * scores[1], axis=1)
    if not products.any():
        raise InputError(f"{purpose} needs a regressor that varies, and residuals, in both halves of the periods")
    notes = [f"It leaves out {counted(len(entity) - long_enough, 'entity', 'entities')} with fewer than 4 periods."]
    stat = products.sum() / math.sqrt(np.sum(products**2))
    return TestResult._of(
        "Split-sample test of poolability",
        _SAME_SLOPES,
        stat,
        Reference("upper normal"),
        notes[: len(entity) - long_enough],
    )
