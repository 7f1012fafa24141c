"""Results of single equations with instruments."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from panelcraft.data.formula.tree import Node
from panelcraft.data.sample import Sample
from panelcraft.errors import InputError, check_choice, check_level
from panelcraft.inference.covariances.base import IID, CovarianceMethod
from panelcraft.inference.covariances.robust import HC
from panelcraft.inference.distributions import Reference
from panelcraft.inference.hypothesis import Hypothesis
from panelcraft.inference.regression import Regression
from panelcraft.inference.wald import wald_statistic
from panelcraft.models.instruments import weak_tests
from panelcraft.models.instruments.inverted import WeakInstrumentTest
from panelcraft.models.instruments.kappa import Kappa
from panelcraft.models.instruments.moments import explained_share, gmm_step
from panelcraft.models.instruments.reduced_form import ReducedForm
from panelcraft.models.instruments.support import require_support
from panelcraft.models.instruments.weak_tests import Located, Values
from panelcraft.models.linear.fit import as_least_squares, rebuilding, regression_fit
from panelcraft.models.linear.result import LinearResult
from panelcraft.numerics.instrumental import Equation
from panelcraft.numerics.least_squares import Solution, least_squares
from panelcraft.numerics.transform import within_transform
from panelcraft.parts import Deferred, Unavailable, answer_or_reason, available
from panelcraft.report.document import Fact, Grid
from panelcraft.report.plots.canvas import Plots
from panelcraft.report.selection import Patterns
from panelcraft.resampling.refit import Refitted
from panelcraft.resampling.resamplers import BySummaries
from panelcraft.resampling.summaries import SummaryModel
from panelcraft.resampling.wild import WildEfficient
from panelcraft.results.fit import Fit
from panelcraft.results.result import Blocks
from panelcraft.results.sample_facts import Dropped
from panelcraft.results.tabulated import by_label
from panelcraft.results.term_patterns import plotted_terms
from panelcraft.results.tests import TestResult, optional_fact

_NOTABLE_SHARE = 0.05  # of the observations, used up by absorbed effects
_OVERIDENTIFICATION = ("sargan", "basmann", "hansen")
_VALID = "the instruments are uncorrelated with the error"


@dataclass(frozen=True, eq=False)
class KeptDiagnostics:
    """What needed the rows, or why it was unavailable."""

    tests: Mapping[str, TestResult | Unavailable]
    forms: Mapping[str, ReducedForm | Unavailable]
    report: tuple[Blocks, list[str]]


@dataclass(frozen=True)
class KClassRule:
    kappa: float
    rule: Kappa


@dataclass(frozen=True)
class GMMSteps:
    steps: int
    weight: tuple[float, str, CovarianceMethod] | None  # J and the weight of the last step; None if 2SLS stands


class InstrumentalResult(LinearResult):
    """Diagnostics are computed when asked for, with this result's covariance."""

    def without_data(self) -> Self:
        tests = {name: answer_or_reason(partial(self.overidentification, name)) for name in _OVERIDENTIFICATION}
        tests["endogeneity"] = answer_or_reason(self.durbin_wu_hausman)
        forms = {
            "own": answer_or_reason(lambda: self._form),
            "classical": answer_or_reason(lambda: self._classical_form),
        }
        return type(self)(self._fit.with_parts(KeptDiagnostics(tests, forms, self._diagnostics)).without_data())

    def first_stages(self) -> dict[str, LinearResult]:
        """Each endogenous regressor's regression on all instruments."""
        regression = self._regression
        design = self._fit.equation
        instruments = self._equation.all_instruments
        size = len(instruments)
        fits = {}
        for column in self._equation.endogenous:
            columns, name = [*instruments, column], design.names[column]
            data = regression.data.combined(np.eye(len(design.recipes))[:, columns])
            terms = (*design.formula.regressors, *design.formula.instruments)
            text = f"{name} on all instruments of {design.formula.text}"
            formula = replace(
                design.formula, text=text, outcome=Node.column(name), regressors=terms, endogenous=(), instruments=()
            )
            recipes = tuple(design.recipes[j] for j in columns)
            own = replace(
                design,
                formula=formula,
                recipes=recipes,
                exogenous=range(size),
                instruments=range(0),
                endogenous=range(0),
            )
            stage = Regression(data, regression.rows, least_squares(data, range(size), size))
            dropped = Dropped(self._fit.sample.dropped.rows)
            fit = regression_fit(f"First stage for {name}", own, stage, self._fit.cov, dropped)
            fits[name] = LinearResult(as_least_squares(fit))
        return fits

    def overidentification(self, method: str | None = None) -> TestResult:
        """Test that the instruments agree with each other.

        `method` is "sargan" or "basmann", which assume classical errors, or "hansen", which uses this fit's covariance.
        The default follows the covariance.
        """
        if method is None:
            method = "sargan" if self._fit.cov == IID() else "hansen"
        check_choice("method", method, _OVERIDENTIFICATION)
        if kept := self._fit.find(KeptDiagnostics):
            return available(kept.tests[method])
        equation, regression = self._equation, self._regression
        if not (count := len(equation.instruments) - len(equation.endogenous)):
            raise InputError("the equation is exactly identified, so no restriction is left to test")
        if equation.is_exact:
            raise InputError("the model fits exactly, so there are no residuals to test")
        if method == "hansen":
            stat, label, cov = self._hansen()
            notes = [f"Weight: {label}.", *self._effects_note(cov, "J is too large")]
            return TestResult._of("Hansen's J test", _VALID, stat, Reference("chi2", count), notes)
        share, nobs = explained_share(equation, self._consistent_solution()), self.nobs - regression.effects_rank
        stat = nobs * share if method == "sargan" else (nobs - len(equation.all_instruments)) * share / (1 - share)
        return TestResult._of(
            f"{method.capitalize()}'s test",
            _VALID,
            stat,
            Reference("chi2", count),
            ["It assumes classical (iid) errors."],
        )

    def durbin_wu_hausman(self) -> TestResult:
        """Test that the endogenous regressors are in fact exogenous, by adding their first-stage fits to least
        squares."""
        if kept := self._fit.find(KeptDiagnostics):
            return available(kept.tests["endogeneity"])
        equation, regression = self._equation, self._regression
        size, axes = len(equation.regressors), np.eye(len(equation.factor.noise))
        data = regression.data.combined(
            np.column_stack([axes[:, equation.regressors], equation.first_stage[:, :-1], axes[equation.outcome]])
        )
        last = len(data.noise) - 1
        wider = Regression(data, regression.rows, least_squares(data, range(last), last))
        if (count := len(wider.solution.params)) == size:
            raise InputError("the instruments fit the endogenous regressors exactly, so there is nothing to test")
        covariance = self._fit.cov.compute(wider)
        stat, reference = wald_statistic(
            wider.solution.params, covariance, Hypothesis.zeros("", range(size, count), count)
        )
        null = "the endogenous regressors are exogenous, so least squares is consistent"
        return TestResult._of("Durbin-Wu-Hausman test", null, stat, reference, [f"Errors: {covariance.label}."])

    def first_stage_tests(self) -> pd.DataFrame:
        """For each endogenous regressor: the excluded instruments' partial R-squared, their F test, and Sanderson and
        Windmeijer's F test conditional on the other endogenous regressors. The tests use the fit's covariance.
        """
        return weak_tests.first_stage_table(self._form, self._endogenous_names)

    def cragg_donald(self) -> TestResult:
        """The smallest first-stage F over all combinations of the endogenous regressors. It assumes classical
        errors."""
        return weak_tests.cragg_donald(self._classical_form)

    def kleibergen_paap(self) -> TestResult:
        """The rk Wald F: the counterpart of `cragg_donald` under the fit's covariance."""
        return weak_tests.kleibergen_paap(self._form)

    def effective_f(self) -> TestResult:
        """Montiel Olea and Pflueger's test that one endogenous regressor's instruments are weak."""
        return weak_tests.effective_f(self._form)

    def anderson_rubin(self, value: Values = 0.0, *, level: float = 0.95) -> WeakInstrumentTest:
        """Test the endogenous coefficients, however weak the instruments; in F form, with the fit's covariance.

        `value` is one number for all, one number each, or a dict by name. Coefficients that a dict leaves out are free.
        """
        check_level(level)
        values = weak_tests.hypothesised(value, self._endogenous_names)
        return weak_tests.anderson_rubin(self._form, self._located(values), values, level)

    def conditional_lr(self, value: Values = 0.0, *, level: float = 0.95) -> WeakInstrumentTest:
        """Moreira's test for one endogenous regressor, with the fit's covariance. It has more power than
        `anderson_rubin` when there are several instruments.
        """
        check_level(level)
        weak_tests.require_one(self._form, "the conditional likelihood-ratio test", "use anderson_rubin()")
        values = weak_tests.hypothesised(value, self._endogenous_names)
        return weak_tests.conditional_lr(self._form, self._located(values), values, level)

    @property
    def _equation(self) -> Equation:
        return self._fit.part(Equation)

    @property
    def _regression(self) -> Regression:
        return self._fit.part(Regression)

    @cached_property
    def _form(self) -> ReducedForm:
        if kept := self._fit.find(KeptDiagnostics):
            return available(kept.forms["own"])
        return ReducedForm.of(self._regression, self._equation, self._fit.cov)

    @cached_property
    def _classical_form(self) -> ReducedForm:
        if kept := self._fit.find(KeptDiagnostics):
            return available(kept.forms["classical"])
        return self._form if self._fit.cov == IID() else ReducedForm.of(self._regression, self._equation, IID())

    @property
    def _endogenous_names(self) -> list[str]:
        return [self._fit.equation.names[j] for j in self._equation.endogenous]

    def _located(self, positions: Iterable[int]) -> Located:
        names, params, errors = self._endogenous_names, self.params, self.std_errors
        return {names[j]: (j, float(params[names[j]]), float(errors[names[j]])) for j in positions}

    def _plots(self) -> Plots:
        return super()._plots() | {"anderson_rubin": self._plot_anderson_rubin}

    def _plot_anderson_rubin(self, ax: Any, terms: Patterns | None = None, level: float = 0.95) -> Any:
        shown = plotted_terms(terms, self._endogenous_names)
        return self.anderson_rubin(dict.fromkeys(shown, 0.0), level=level).plot(ax=ax)

    def _consistent_solution(self) -> Solution:
        """Whose residuals the classical tests of overidentification take."""
        return self._equation.solve()

    def _hansen(self) -> tuple[float, str, CovarianceMethod]:
        """At the two-step GMM estimate."""
        cov = HC(0) if self._fit.cov == IID() else self._fit.cov
        require_support(self._regression, self._equation, cov)
        two_stage = self._equation.solve()
        step = gmm_step(
            self._equation, two_stage, Regression(self._regression.data, self._fit.data.rows, two_stage), cov
        )
        return step.hansen, step.label, cov

    def _effects_note(self, cov: CovarianceMethod, consequence: str) -> list[str]:
        share = 1 - (self.df_resid + len(self._fit.coefficients.names)) / self.nobs
        if not isinstance(cov, HC) or share < _NOTABLE_SHARE:
            return []
        return [
            f"The effects use up {share:.0%} of the observations, which is not allowed for, so {consequence}; "
            "cluster instead."
        ]

    @cached_property
    def _diagnostics(self) -> tuple[list[Sequence[Fact] | Grid], list[str]]:
        if kept := self._fit.find(KeptDiagnostics):
            return kept.report
        blocks, notes = weak_tests.strength_report(
            lambda: self._form, lambda: self._classical_form, self._endogenous_names
        )
        facts = [optional_fact("endogeneity", "Durbin-Wu-Hausman", self.durbin_wu_hausman)]
        if len(self._equation.instruments) > len(self._equation.endogenous):
            facts.append(
                optional_fact(
                    "overidentification",
                    self._overidentification_name,
                    partial(available, self._default_overidentification),
                )
            )
        return [*blocks, facts], notes

    @property
    def _overidentification_name(self) -> str:
        return "Sargan" if self._fit.cov == IID() else "Hansen's J"

    def _statistics(self) -> dict[str, Any]:
        statistics = super()._statistics()
        if not isinstance(stages := answer_or_reason(self.first_stage_tests), Unavailable):
            statistics["first_stage_f"] = by_label("First-stage F", stages["f"])
        if not isinstance(test := self._default_overidentification, Unavailable):
            statistics["overidentification_p_value"] = {f"{self._overidentification_name}, p-value": test.pvalue}
        return statistics

    @cached_property
    def _default_overidentification(self) -> TestResult | Unavailable:
        return answer_or_reason(self.overidentification)

    def _header(self) -> list[Fact]:
        excluded = [self._fit.equation.names[j] for j in self._equation.instruments]
        roles = (
            ("endogenous", "Endogenous", self._endogenous_names),
            ("instruments", "Excluded instruments", excluded),
        )
        return [
            *super()._header(),
            *(Fact(key, label, names, ", ".join(names) or "none") for key, label, names in roles),
        ]

    def _details(self) -> list[Sequence[Fact] | Grid]:
        return [*super()._details(), *self._diagnostics[0]]

    def _notes(self) -> list[str]:
        return [*self._diagnostics[1], *super()._notes()]


class KClassResult(InstrumentalResult):
    @property
    def kappa(self) -> float:
        return self._fit.part(KClassRule).kappa

    def with_kappa(self, kappa: float | str, *, alpha: float = 1.0) -> Self:
        """Another k-class estimate from the same triangular factor: a number, "2sls", "liml", "fuller" or "nagar".

        With classical errors it reads no rows.
        """
        rule = Kappa(kappa, alpha)
        fit = self._fit
        value, solved = rule.solve(self._equation, self._regression.data, fit.data.rows)
        other = regression_fit(rule.title, fit.equation, solved, fit.cov, fit.sample.dropped, fit.notes)
        return type(self)(as_k_class(other, self._equation, rule, value))

    def _consistent_solution(self) -> Solution:
        return (
            self._regression.solution
            if isinstance(self._fit.part(KClassRule).rule.rule, str)
            else super()._consistent_solution()
        )

    def _header(self) -> list[Fact]:
        return [*super()._header(), Fact("kappa", "Kappa", self.kappa, f"{self.kappa:.10g}")]


class GMMResult(InstrumentalResult):
    """`with_cov` keeps the estimates and their weight matrix; `steps` counts 2SLS as the first."""

    @property
    def steps(self) -> int:
        return self._fit.part(GMMSteps).steps

    def _hansen(self) -> tuple[float, str, CovarianceMethod]:
        weight = self._fit.part(GMMSteps).weight
        return weight if weight is not None and weight[2] == self._fit.cov else super()._hansen()

    def _header(self) -> list[Fact]:
        last = self._fit.part(GMMSteps).weight
        weight = last[1] if last else "that of 2SLS, since no other changes the estimates"
        return [*super()._header(), Fact("weight", "Weight matrix", weight), Fact("steps", "Steps", self.steps)]

    def _notes(self) -> list[str]:
        too_small = self._effects_note(HC(0), "the errors are too small") if self._fit.cov == HC(0) else []
        return [*super()._notes(), *too_small]


def as_k_class(fit: Fit, equation: Equation, rule: Kappa, kappa: float) -> Fit:
    """With its parts, and with the shortcuts of an estimator that depends only on cross-products."""
    fit = fit.with_parts(equation, KClassRule(kappa, rule))
    if not equation.endogenous:  # they were dropped, which leaves least squares
        return as_least_squares(fit, partial(_refit_k_class, rule))
    regression = fit.part(Regression)
    in_each_draw = {"liml": "liml", "fuller": "liml", "nagar": "nagar"}.get(str(rule.rule), "given")
    model = SummaryModel(regression, equation, in_each_draw, kappa, rule.alpha if rule.rule == "fuller" else 0.0)
    return fit.with_resampling(
        BySummaries(model, rebuilding(fit, partial(_refit_k_class, rule))),
        WildEfficient(regression, fit.coefficients.values, Deferred.known(model), is_own_model=True),
    )


def _refit_k_class(rule: Kappa, sample: Sample) -> Refitted:
    design, data = sample.design, within_transform(sample)
    equation = Equation.of(data, design.exogenous, design.instruments, design.endogenous, design.outcome)
    _, regression = rule.solve(equation.identified(design.names), data, sample.rows)
    return Refitted.of(design, regression)
