"""Do the entities share one error variance?"""

import numpy as np
import pandas as pd

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.groups import Groups
from panelcraft.data.keys import Keys
from panelcraft.errors import InputError, check_choice, counted
from panelcraft.inference.distributions import Reference
from panelcraft.models.diagnostics.inputs import common_regression, has_entity_dummies, panel_residuals, require_levels
from panelcraft.models.linear.result import LinearResult
from panelcraft.results.result import estimate_cautions
from panelcraft.results.tests import TestResult

_PURPOSE = "heteroskedasticity"
_NULL = "all entities have the same error variance"


def heteroskedasticity(fit: LinearResult, *, method: str = "wald") -> TestResult:
    """The groupwise Wald test that every entity has the same idiosyncratic variance.

    Parameters
    ----------
    method
        "wald" takes the sampling variance of the entities' variances from all of them together, and holds its size in
        short panels. "modified_wald" is Greene's form, which takes it from each entity alone and rejects far too often
        unless there are many more periods than entities.
    """
    check_choice("method", method, ("wald", "modified_wald"))
    parts, residuals, keys = panel_residuals(_PURPOSE, fit)
    regression = common_regression(_PURPOSE, parts)
    rows = regression.rows
    require_levels(_PURPOSE, parts)
    has_entity_dummies(_PURPOSE, regression.absorbed, keys.entity)
    if method == "modified_wald":
        test = _modified_wald(rows.weighted(regression.residuals**2), keys.entity)
        return test._with_cautions(estimate_cautions(fit))
    squares, entity = _squared_innovations(residuals, keys, rows.weights)
    df = (len(entity) - 1, len(squares) - len(entity))
    if min(df) < 1:
        raise InputError(f"{_PURPOSE} needs 2 entities with several periods, and some with 3 or more")
    variances = entity.totals(squares) / entity.counts
    between = np.sum(entity.counts * (variances - squares.mean()) ** 2) / df[0]
    within = np.sum((squares - variances[entity.codes]) ** 2) / df[1]
    if not within > 0:
        raise InputError(f"{_PURPOSE} needs residuals that vary within entities")
    test = TestResult._of("Groupwise Wald test", _NULL, between / within, Reference("F", df))
    return test._with_cautions(estimate_cautions(fit))


def _squared_innovations(residuals: Floats, keys: Keys, weights: Floats | None) -> tuple[Floats, Groups]:
    """Each residual less the mean of its entity's earlier ones, scaled: unlike demeaned residuals, these are
    uncorrelated."""
    entity, order = keys.entity, keys.order
    w = np.ones(len(order)) if weights is None else weights
    e = (residuals - (entity.totals(w * residuals) / entity.totals(w))[entity.codes])[order]
    by_entity = pd.DataFrame({"weight": w[order], "sum": w[order] * e}).groupby(entity.codes[order]).cumsum().to_numpy()
    later = np.flatnonzero(np.diff(entity.codes[order]) == 0) + 1
    weight, total = by_entity[later - 1].T
    return (e[later] - total / weight) ** 2 / (1 / w[order][later] + 1 / weight), entity.take(order[later])


def _modified_wald(squares: Floats, entity: Groups) -> TestResult:
    sizes = entity.totals(None)
    variances = entity.totals(squares) / sizes
    sampling = entity.totals((squares - variances[entity.codes]) ** 2) / np.maximum(sizes * (sizes - 1), 1)
    usable = sampling > (_core.DATA_PRECISION * np.maximum(variances, squares.mean())) ** 2
    if (count := int(usable.sum())) < 2:
        raise InputError(f"{_PURPOSE} needs 2 entities with 3 or more periods")
    notes = ["This form rejects a true null far too often unless there are many more periods than entities."]
    if count < len(entity):
        notes.append(
            f"It leaves out {counted(len(entity) - count, 'entity', 'entities')} whose squared residuals do not vary."
        )
    stat = np.sum((variances[usable] - squares.mean()) ** 2 / sampling[usable])
    return TestResult._of("Modified Wald test", _NULL, stat, Reference("chi2", count), notes)
