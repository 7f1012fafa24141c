"""The parts of a fit. An estimator builds them, a result presents them, and a diagnostic asks for those it needs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, TypeVar

from panelcraft.arrays import Floats
from panelcraft.data.design import Design
from panelcraft.data.formula.encoding import INTERCEPT
from panelcraft.data.groups import Groups
from panelcraft.data.rows import Rows
from panelcraft.errors import InputError
from panelcraft.inference.covariances.base import IID, CovarianceMethod
from panelcraft.inference.covariances.clustered import hotelling_test
from panelcraft.inference.distributions import Reference
from panelcraft.inference.estimate import Covariance, Estimate
from panelcraft.inference.hypothesis import Hypothesis
from panelcraft.inference.regression import LinearIndex
from panelcraft.inference.wald import wald_statistic
from panelcraft.parts import WITHOUT_DATA, Deferred, Unavailable, available
from panelcraft.report.document import Fact
from panelcraft.resampling.refit import Refitted
from panelcraft.resampling.resamplers import Resampler
from panelcraft.resampling.wild import WildScores
from panelcraft.results.coefficients import Coefficients
from panelcraft.results.sample_facts import SampleFacts
from panelcraft.results.tests import TestResult, optional_fact

Part = TypeVar("Part")

OWN_COVARIANCE = Unavailable("this estimator has only its own covariances, which its fit() chooses")
NO_WILD_DRAWS = Unavailable("wild draws would not repeat this estimator; use bootstrap() over units")


class Predicts(Protocol):
    def predict(self, data: Any) -> Any: ...


@dataclass(frozen=True, eq=False)
class Response:
    """By row, on the outcome's scale. The fitted values are the outcome less the residuals."""

    outcome: Callable[[], Floats]
    residuals: Callable[[], Floats]

    @classmethod
    def of(cls, outcome: Floats, residuals: Floats) -> "Response":
        return cls(Deferred.known(outcome).get, Deferred.known(residuals).get)

    @classmethod
    def of_index(cls, index: LinearIndex) -> "Response":
        return cls(index.original_outcome, index.residuals)


@dataclass(frozen=True, eq=False)
class RowData:
    """All of a fit that grows with the data."""

    rows: Rows
    response: Response | Unavailable
    estimate: Estimate | Unavailable = OWN_COVARIANCE  # scores and bread, for every sandwich
    resampler: Resampler | None = None  # Estimator.fit puts a refit in place of None
    wild: WildScores | Unavailable = NO_WILD_DRAWS
    parts: tuple[object, ...] = ()  # the family's own
    first_effect: Groups | None = None  # what is resampled where there are no entities; Estimator.fit sets it


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    title: str
    coefficients: Coefficients
    sample: SampleFacts
    design: Design | None  # None for several equations, whose coefficients' names then start with their equation
    predictor: Deferred[Predicts] | Unavailable
    rows: RowData | Unavailable
    parts: tuple[object, ...] = ()  # the family's own, at most one of each class
    facts: tuple[Fact, ...] = ()  # the estimator's own lines in the header
    notes: tuple[str, ...] = ()
    # What outlives the rows that it came from.
    saved_rows: Mapping[str, Any] | None = None  # `resid` and `fitted`
    kept_advice: list[str] | None = None
    kept_slopes_test: list[Fact] | None = None

    def find(self, kind: type[Part]) -> Part | None:
        """The part of that class, if there is one."""
        return next((part for part in self.parts if isinstance(part, kind)), None)

    def part(self, kind: type[Part]) -> Part:
        """One that this family always has, though `without_data` may have taken it."""
        if (found := self.find(kind)) is not None:
            return found
        return next(part for part in self.data.parts if isinstance(part, kind))

    @property
    def data(self) -> RowData:
        return available(self.rows)

    @property
    def equation(self) -> Design:
        if self.design is None:
            raise InputError("this needs a fit of one equation")
        return self.design

    @property
    def outcome_name(self) -> str:
        return "" if self.design is None else self.design.formula.outcome.label

    @property
    def column_labels(self) -> Mapping[str, str]:
        return {} if self.design is None else self.design.column_labels

    @property
    def cov(self) -> CovarianceMethod:
        return self.coefficients.covariance.method or IID()

    def with_parts(self, *parts: object) -> "Fit":
        """Each takes the place of any of its class."""
        kinds = tuple(map(type, parts))
        return replace(self, parts=(*(part for part in self.parts if not isinstance(part, kinds)), *parts))

    def with_notes(self, *notes: str) -> "Fit":
        return replace(self, notes=(*self.notes, *notes)) if notes else self

    def with_resampling(self, resampler: Resampler, wild: WildScores | Unavailable = NO_WILD_DRAWS) -> "Fit":
        return replace(self, rows=replace(self.data, resampler=resampler, wild=wild))

    def with_covariance(self, covariance: Covariance) -> "Fit":
        return replace(self, coefficients=replace(self.coefficients, covariance=covariance), kept_slopes_test=None)

    def without_data(self) -> "Fit":
        for holder in (self, self.sample, *self.parts):
            for value in list(vars(holder).values()):
                if isinstance(value, Deferred):
                    value.get()
        rows = self.rows if isinstance(self.rows, Unavailable) else WITHOUT_DATA
        return replace(self, rows=rows, saved_rows=None, kept_advice=self.advice, kept_slopes_test=self.slopes_test)

    def as_refitted(self) -> Refitted:
        estimate, coefficients = self.data.estimate, self.coefficients
        errors = coefficients.covariance if isinstance(estimate, Unavailable) else estimate
        return Refitted(coefficients.names, coefficients.values, errors)

    def hypothesis(self, text: str | Sequence[str]) -> Hypothesis:
        return Hypothesis.parse(text, self.coefficients.names, self.sample.dropped.columns, self.design is None)

    def wald(self, hypothesis: Hypothesis, name: str = "Wald test") -> TestResult:
        self.coefficients.require_errors()
        covariance = self.coefficients.covariance
        stat, reference = wald_statistic(self.coefficients.values, covariance, hypothesis)
        if covariance.term_df is not None:
            used = hypothesis.matrix.nonzero()[1]
            if isinstance(self.rows, Unavailable) and used.size == 1:
                reference = Reference("F", (1, float(covariance.term_df[used[0]])))
            else:
                stat, reference = hotelling_test(stat, available(self.data.estimate), covariance, hypothesis)
        return TestResult._of(name, hypothesis.text, stat, reference, [f"Errors: {covariance.label}."])

    @cached_property
    def advice(self) -> list[str]:
        """On the errors."""
        if self.kept_advice is not None:
            return self.kept_advice
        if isinstance(self.rows, Unavailable) or isinstance(self.rows.estimate, Unavailable):
            return []
        return self.cov.advice(self.rows.estimate, not isinstance(self.rows.wild, Unavailable))

    @cached_property
    def slopes_test(self) -> list[Fact]:
        """The summary's line on all slopes, if there are any to test."""
        if self.kept_slopes_test is not None:
            return self.kept_slopes_test
        names = self.coefficients.names
        slopes = [j for j, name in enumerate(names) if name != INTERCEPT]
        if not slopes or self.coefficients.why_untestable:
            return []
        hypothesis = Hypothesis.zeros("all slopes are zero", slopes, len(names))
        return [optional_fact("slopes_test", "All slopes zero", lambda: self.wald(hypothesis))]
