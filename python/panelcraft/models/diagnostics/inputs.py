"""The samples and fits that the tests start from."""

from typing import Any

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.formula.evaluate import Context
from panelcraft.data.groups import Groups
from panelcraft.data.keys import Keys
from panelcraft.data.panel import require_keys
from panelcraft.data.sample import Sample
from panelcraft.data.specification import Specification
from panelcraft.errors import InputError
from panelcraft.inference.distributions import Reference
from panelcraft.inference.regression import Regression
from panelcraft.models.linear.fit import RegressionFacts
from panelcraft.numerics.effects import Effects
from panelcraft.numerics.least_squares import least_squares
from panelcraft.numerics.transform import absorb
from panelcraft.parts import available
from panelcraft.results.fit import Fit
from panelcraft.results.result import Result, parts_of
from panelcraft.results.tests import TestResult


def plain_specification(
    test: str, formula: str, data: Any, context: Context | None, **weighting: str | None
) -> Specification:
    specification = Specification.of(formula, data, context, test, **weighting)
    require_keys(specification.keys, test)
    if specification.formula.effects or specification.formula.endogenous:
        raise InputError(f"{test} takes the outcome and regressors alone; remove the part of the formula after '|'")
    return specification


def regress_with(sample: Sample, *groupings: Groups) -> Regression:
    """Least squares on every row of the sample, with these dummies."""
    data = absorb(sample.columns, Effects.dummies(groupings, sample.rows.weights))
    return Regression(data, sample.rows, least_squares(data, sample.design.regressors, sample.design.outcome))


def f_test(
    name: str, null: str, restricted: Regression, rss: float, df: int, notes: tuple[str, ...] = ()
) -> TestResult:
    """Of a regression against a wider one with this RSS and these degrees of freedom."""
    if (restrictions := restricted.df_resid - df) <= 0:
        raise InputError(f"{name}: the null hypothesis restricts nothing, since both models span the same columns")
    if df <= 0:
        raise InputError(f"{name}: the wider model fits every row exactly; it needs more periods or fewer regressors")
    if rss == 0:
        raise InputError(
            f"{name}: the wider model fits every row exactly; check for an identity in the columns, or an outcome that "
            "never changes"
        )
    stat = max(restricted.solution.rss - rss, 0) / restrictions / (rss / df)
    return TestResult._of(name, null, stat, Reference("F", (restrictions, df)), notes)


def panel_residuals(test: str, result: object) -> tuple[Fit, Floats, Keys]:
    """A result's parts, its residuals, and their keys, with one row per entity and period."""
    if not isinstance(result, Result):
        raise InputError(
            f"{test} takes a result, as in {test}(FixedEffects(formula, panel).fit()), not {type(result).__name__}"
        )
    fit = parts_of(result)
    if fit.design is None:
        raise InputError(f"{test} takes a fit of one equation; fit that equation alone, as with TwoSLS")
    rows = fit.data.rows
    rows.require_memory(test)
    keys = require_keys(rows.keys, test)
    keys.require_unique(test)
    if rows.frequency is not None:
        raise InputError(f"{test} needs one observation per entity and period, which frequency= denies; fit without it")
    response = available(fit.data.response)
    residuals = response.residuals()
    if np.abs(residuals).max() <= _core.DATA_PRECISION * np.abs(response.outcome()).max():
        raise InputError(f"{test} needs residuals, but the model fits exactly")
    return fit, residuals, keys


def common_regression(test: str, fit: Fit) -> Regression:
    if fit.find(RegressionFacts) is None:
        raise InputError(f"{test} needs a least-squares or IV fit with common slopes; use it on a FixedEffects fit")
    return fit.part(Regression)


def require_levels(test: str, fit: Fit) -> None:
    if fit.equation.difference:
        raise InputError(
            f"{test} needs serially uncorrelated errors, which differences do not have; use it on a FixedEffects fit"
        )


def has_entity_dummies(test: str, effects: Effects, entity: Groups) -> bool:
    """Whether these effects remove each entity's mean. Finer ones distort residuals in ways that no test here allows
    for."""
    found = False
    for effect in effects.members:
        if effect.groups.is_nested_in(entity):
            if effect.term.slopes or len(effect.groups) > len(entity):
                raise InputError(
                    f"{test} does not allow for the effect {effect.term.label!r}, which is finer than the "
                    "entities; fit without it"
                )
            found = True
    return found
