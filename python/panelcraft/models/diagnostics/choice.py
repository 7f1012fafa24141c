"""Pooled, random, fixed or varying: the tests in order, and what they lead to."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

from panelcraft.data.formula.evaluate import Context
from panelcraft.errors import PanelcraftError, check_probability, silenced, warn
from panelcraft.models.base import Estimator
from panelcraft.models.diagnostics.dependence import fit_dependence
from panelcraft.models.diagnostics.effects import effects_f, effects_lm
from panelcraft.models.diagnostics.hausman import hausman
from panelcraft.models.diagnostics.heteroskedasticity import heteroskedasticity
from panelcraft.models.diagnostics.inputs import plain_specification
from panelcraft.models.diagnostics.poolability import poolability
from panelcraft.models.diagnostics.result import Finding, ModelChoice
from panelcraft.models.diagnostics.serial import serial_correlation
from panelcraft.models.linear.ols import FixedEffects, PooledOLS
from panelcraft.models.linear.result import LinearResult
from panelcraft.models.random.gls import RandomEffects
from panelcraft.models.varying.estimator import VaryingCoefficients
from panelcraft.report.document import pvalue_text
from panelcraft.results.result import Result
from panelcraft.results.tests import TestResult

_T = TypeVar("_T")
_TOLERABLE_LOSS = 0.1  # the share of entities that a recommended fit may leave out
_ESTIMATORS: dict[str, Callable[..., Estimator[Result]]] = {
    "pooled": PooledOLS,
    "random_effects": RandomEffects,
    "fixed_effects": FixedEffects,
    "varying_coefficients": VaryingCoefficients,
}


def choose_model(formula: str, data: Any, *, alpha: float = 0.05, context: Context | None = None) -> ModelChoice:
    """Test the errors, then common slopes, then entity effects, then their correlation with the regressors.

    Each test is at the significance level `alpha`. If the errors call for clustering, the robust forms decide. The
    recommended fit's errors do not allow for its having been chosen by tests.
    """
    check_probability("alpha", alpha)
    plain_specification("choose_model", formula, data, context)
    with silenced():  # only the recommended fit's own advice matters
        walk = _Walk(formula, data, alpha, context)
        model = walk.choose()
    for message in walk.advice:
        warn(message)
    clustered = walk.clustered and model != "varying_coefficients"  # mean-group errors are robust already
    fit = _ESTIMATORS[model](formula, data, context=context).fit("cluster" if clustered else None)
    return ModelChoice(
        model=model, fit=fit, clustered=clustered, _steps=tuple(walk.steps), _tests=tuple(walk.tests.items())
    )


class _Walk:
    def __init__(self, formula: str, data: Any, alpha: float, context: Context | None) -> None:
        self._arguments, self._context, self._alpha = (formula, data), context, alpha
        self.steps: list[Finding] = []
        self.tests: dict[str, TestResult] = {}
        self.advice: list[str] = []
        self._obstacles: dict[str, str] = {}
        self.clustered = False

    def choose(self) -> str:
        within = self._call(FixedEffects).fit()
        self._check_errors(within)
        if self._slopes_vary():
            return "varying_coefficients"
        if not self._has_effects():
            return "pooled"
        return "fixed_effects" if self._effects_are_correlated(within) else "random_effects"

    def _check_errors(self, within: LinearResult) -> None:
        serial = self._run("serial_correlation", lambda: serial_correlation(within))
        unequal = self._run("heteroskedasticity", lambda: heteroskedasticity(within))
        self.clustered = serial is not False or unequal is not False
        found = [
            self._said("serial_correlation", "The errors are serially correlated", "No serial correlation is found"),
            self._said("heteroskedasticity", "Their variance differs by entity", "One variance fits all entities"),
        ]
        if self.clustered:
            found.append("So errors are clustered by entity, and the robust forms of the tests decide.")
            self.advice.append(" ".join(found))
        self.steps.append(Finding("errors", " ".join(found)))
        dependent = self._run("cross_dependence", lambda: fit_dependence(within, "cd", is_asked_for=False))
        finding = self._said("cross_dependence", "Entities' errors move together", "No common shocks are found")
        if dependent:
            finding += " No step below allows for that: consider period effects, or cov='driscoll_kraay'."
            self.advice.append(finding)
        self.steps.append(Finding("dependence", finding))

    def _slopes_vary(self) -> bool:
        vary = self._run("poolability", lambda: self._call(poolability, restrict="slopes"))
        finding = self._said("poolability", "Chow's test rejects common slopes", "Chow's test accepts common slopes")
        if vary is None or (vary and self.clustered):
            finding += " Such errors can cause that. " if vary else " "
            vary = self._run("poolability_robust", lambda: self._call(poolability, robust=True))
            finding += self._said(
                "poolability_robust", "The robust test rejects common slopes", "The robust test accepts common slopes"
            )
        if vary and (obstacle := self._obstacle_to_own_slopes()):
            finding += (
                f" But the entities cannot have their own ({obstacle}), and clustered errors allow for the spread."
            )
            vary, self.clustered = False, True
            self.advice.append(finding)
        self.steps.append(
            Finding("slopes", finding + (" So each entity gets its own." if vary else " So slopes are kept common."))
        )
        return bool(vary)

    def _obstacle_to_own_slopes(self) -> str | None:
        try:
            fit = self._call(VaryingCoefficients).fit()
        except PanelcraftError:
            return "they have too few periods or too little variation"
        lost, kept = len(fit.dropped.entities), len(fit.unit_params)
        return f"{lost:,} of {lost + kept:,} would be left out" if lost > _TOLERABLE_LOSS * (lost + kept) else None

    def _has_effects(self) -> bool:
        by_f = self._run("effects_f", lambda: self._call(effects_f))
        by_lm = self._run("effects_lm", lambda: self._call(effects_lm, method="honda"))
        found = [
            self._said("effects_f", "The F test finds entity effects", "The F test finds no entity effects"),
            self._said("effects_lm", "Honda's LM test finds them", "Honda's LM test finds none"),
        ]
        present = by_f is not False or bool(by_lm)
        if present and self.clustered:
            found.append("Such errors can mimic effects, but allowing for effects that are not there biases nothing.")
        self.steps.append(
            Finding("effects", " ".join([*found, "So effects stay in." if present else "So the rows can be pooled."]))
        )
        return present

    def _effects_are_correlated(self, within: LinearResult) -> bool:
        if within.params.empty:
            finding = (
                "No regressor varies within entities, so fixed effects estimate nothing. Random effects assume that "
                "the effects are uncorrelated with the regressors, which cannot be tested here."
            )
            self.advice.append(finding)
            self.steps.append(Finding("correlation", finding))
            return False
        method = "robust" if self.clustered else "common_variance"
        correlated = self._run("hausman", lambda: hausman(within, self._call(RandomEffects).fit(), method=method))
        test = f"The {'cluster-robust ' if self.clustered else ''}Hausman test"
        finding = self._said(
            "hausman",
            f"{test} finds the effects correlated with the regressors",
            f"{test} finds no correlation of effects and regressors",
        )
        verdict = (
            " So random effects serve, and are more precise."
            if correlated is False
            else " So fixed effects are the safe choice."
        )
        self.steps.append(Finding("correlation", finding + verdict))
        return correlated is not False

    def _call(self, function: Callable[..., _T], **options: Any) -> _T:
        return function(*self._arguments, context=self._context, **options)

    def _run(self, key: str, test: Callable[[], TestResult]) -> bool | None:
        """Whether it rejects; None if these data cannot support it."""
        try:
            self.tests[key] = test()
        except PanelcraftError as reason:
            self._obstacles[key] = str(reason)
            return None
        if math.isnan(self.tests[key].pvalue):
            self._obstacles[key] = "its statistic has no p-value"
            return None
        return self.tests[key].pvalue < self._alpha

    def _said(self, key: str, rejected: str, accepted: str) -> str:
        if key in self._obstacles:
            return f"The {key.replace('_', ' ')} test is unavailable ({self._obstacles[key]})."
        pvalue = self.tests[key].pvalue
        return f"{rejected if pvalue < self._alpha else accepted} (p-value {pvalue_text(pvalue)})."
