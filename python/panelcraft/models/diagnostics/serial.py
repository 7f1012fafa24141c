"""Are an entity's errors correlated over time?"""

from dataclasses import replace

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Codes, Floats
from panelcraft.data.columns import Columns
from panelcraft.data.design import Design
from panelcraft.data.groups import Groups
from panelcraft.data.keys import Keys
from panelcraft.data.limits import MAX_CELLS
from panelcraft.data.spacing import step_doubt
from panelcraft.errors import InputError, check_choice, check_count, counted, warn
from panelcraft.inference.distributions import Reference
from panelcraft.inference.regression import Regression
from panelcraft.models.diagnostics.inputs import common_regression, has_entity_dummies, panel_residuals
from panelcraft.models.linear.result import LinearResult
from panelcraft.models.random.result import TermRoles
from panelcraft.numerics.least_squares import least_squares
from panelcraft.numerics.transform import Factor
from panelcraft.results.result import estimate_cautions
from panelcraft.results.tests import TestResult

_PURPOSE = "serial_correlation"
_ALWAYS_ALLOWED = 100  # lags


def serial_correlation(fit: LinearResult, *, method: str = "wooldridge", order: int = 1) -> TestResult:
    """Test the idiosyncratic errors for serial correlation. Lags go by the calendar.

    Parameters
    ----------
    method
        "wooldridge" tests that the differenced errors have a correlation of -1/2, and allows heteroskedasticity.
        "breusch_godfrey" tests lags 1 to `order`; with entity effects it allows for the correlation that demeaning
        adds.
    """
    check_choice("method", method, ("wooldridge", "breusch_godfrey"))
    order = check_count("order", order, 1)
    parts, residuals, keys = panel_residuals(_PURPOSE, fit)
    regression = common_regression(_PURPOSE, parts)
    design = parts.equation
    if regression.rows.weights is not None:
        raise InputError(f"{_PURPOSE} does not allow for weights; fit without them")
    is_within = has_entity_dummies(_PURPOSE, regression.absorbed, keys.entity)
    # Entity dummies that are written out show in the residuals' sums.
    is_within |= bool(np.abs(keys.entity.totals(residuals)).max() < 1e-7 * np.abs(residuals).max())
    cautions = estimate_cautions(fit)
    if (doubt := step_doubt(keys)) is not None and doubt not in cautions:
        warn(doubt)
        cautions.append(doubt)
    if method == "wooldridge":
        if order != 1:
            raise InputError("Wooldridge's test is of order 1; use method='breusch_godfrey' for more lags")
        return _wooldridge(regression, design, keys)._with_cautions(cautions)
    if order > np.ptp(keys.require_calendar(_PURPOSE).positions):
        raise InputError(f"order={order} is more than the periods that the sample spans; use fewer lags")
    if order > _ALWAYS_ALLOWED and order * max(len(residuals), order) > MAX_CELLS:
        raise InputError(f"order={order:,} is too high for a test on {len(residuals):,} rows; use fewer lags")
    lagged = [keys.lagged_rows(periods, _PURPOSE) for periods in range(1, order + 1)]
    if is_within or design.endogenous or parts.find(TermRoles) is not None:
        stat, note = _demeaned_score(residuals, keys.entity, lagged), "Corrected for the entity means."
    else:
        stat, note = (
            _auxiliary_regression(regression, lagged),
            "Residuals before a gap or an entity's first period count as zero.",
        )
    subject = "differenced errors" if design.difference else "errors"
    null = f"the {subject} are not serially correlated up to lag {order}"
    return TestResult._of("Breusch-Godfrey test", null, stat, Reference("chi2", order), [note])._with_cautions(cautions)


def _wooldridge(regression: Regression, design: Design, keys: Keys) -> TestResult:
    earlier = keys.lagged_rows(1, _PURPOSE)
    changes = _differenced_residuals(regression, design, earlier)
    before = np.append(changes, np.nan)[earlier]
    rows = np.flatnonzero(~np.isnan(changes + before)).astype(np.int32)
    entity, now, before = keys.entity.take(rows), changes[rows], before[rows]
    if (count := len(entity)) < 2 or not before.any():
        raise InputError(
            f"Wooldridge's test needs 2 entities with 3 consecutive periods and residuals that change, but has {count}"
        )
    slope = np.sum(now * before) / np.sum(before**2)
    variance = (
        count / (count - 1) * np.sum(entity.totals(before * (now - slope * before)) ** 2) / np.sum(before**2) ** 2
    )
    if not variance > _core.DATA_PRECISION**2:  # of a correlation
        raise InputError("Wooldridge's test needs more periods or entities: its own regression fits exactly")
    note = f"The differenced residuals have a first-order coefficient of {slope:.4f}; the null implies -0.5."
    null = "the idiosyncratic errors are not serially correlated"
    return TestResult._of(
        "Wooldridge's test", null, (slope + 0.5) ** 2 / variance, Reference("F", (1, count - 1)), [note]
    )


def _differenced_residuals(regression: Regression, design: Design, earlier: Codes) -> Floats:
    """Those of least squares in first differences, as Drukker's form of the test has them; NaN after a gap."""
    periods = design.difference
    if periods == 1:
        return regression.residuals
    if periods:
        raise InputError("Wooldridge's test needs first differences; use it on a FirstDifference or FixedEffects fit")
    data, solution = regression.data, regression.solution
    rows = np.flatnonzero(earlier >= 0)
    changes = np.full(len(earlier), np.nan)
    if design.endogenous:  # least squares would be inconsistent
        residuals = regression.model_residuals()
        changes[rows] = residuals[rows] - residuals[earlier[rows]]
        return changes
    used = [*solution.regressors, solution.outcome]
    levels = (data.values[:, j] if data.absorbed else data.original(np.eye(solution.width)[j]) for j in used)
    columns = Columns(tuple(values[rows] - values[earlier[rows]] for values in levels), len(rows))
    differenced = least_squares(Factor.of(columns, None, data.noise[used]), range(len(used) - 1), len(used) - 1)
    changes[rows] = columns.times(differenced.residual) if differenced.rss else 0.0
    return changes


def _auxiliary_regression(regression: Regression, lagged: list[Codes]) -> float:
    """n R^2 from the residuals on the regressors and their own lags."""
    residuals = regression.residuals
    lags = [np.append(residuals, 0.0)[rows] for rows in lagged]
    regressors = regression.data.columns.pick(regression.solution.regressors)
    columns = replace(regressors, arrays=(*regressors.arrays, *lags, residuals))
    auxiliary = least_squares(Factor.of(columns, None), range(len(columns) - 1), len(columns) - 1)
    if len(auxiliary.params) < len(columns) - 1 or auxiliary.rss == 0:
        raise InputError(f"too few consecutive periods to test {counted(len(lags), 'lag')}; use a lower order")
    return len(residuals) * (1 - auxiliary.rss / regression.solution.rss)


def _demeaned_score(residuals: Floats, entity: Groups, lagged: list[Codes]) -> float:
    """For lag j, the score is e'A e with A = (L + L')/2 + c I, where c makes its mean zero on demeaned white noise.

    Two scores have the covariance 2 s^4 tr(M A M B) = 2 s^4 (tr(A B) - 2 (A 1)'(B 1) / T + (1'A 1)(1'B 1) / T^2).
    """
    sizes = entity.totals(None)
    e = residuals - (entity.totals(residuals) / sizes)[entity.codes]
    pairs = np.array([entity.totals((rows >= 0).astype(float)) for rows in lagged])  # lags x entities
    c = pairs / np.maximum(sizes * (sizes - 1), 1)
    scores = np.array([np.sum(e * np.append(e, 0.0)[rows]) for rows in lagged]) + c @ entity.totals(e**2)
    neighbours = np.array([(rows >= 0) + np.bincount(rows[rows >= 0], minlength=len(e)) for rows in lagged])
    row_sums = (neighbours / 2 + c[:, entity.codes]) / np.sqrt(sizes)[entity.codes]
    totals = pairs / sizes + c
    traces = np.diag(pairs.sum(axis=1) / 2) + (c * sizes) @ c.T - 2 * row_sums @ row_sums.T + totals @ totals.T
    if not np.linalg.eigvalsh(traces)[0] > 1e-9 * len(e) or not e.any():
        raise InputError(
            f"too few periods to test {counted(len(lagged), 'lag')} once entity means are out; use a lower order"
        )
    variance = np.sum(e**2) / (len(e) - len(entity))
    return float(scores @ np.linalg.solve(2 * variance**2 * traces, scores))
