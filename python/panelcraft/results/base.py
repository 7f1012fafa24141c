"""Coefficients with a covariance: what every estimator returns."""

import math
from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.data.formula.encoding import INTERCEPT
from panelcraft.errors import InputError, by_reason, check_level, counted, listing
from panelcraft.inference.distributions import Reference, critical_value, two_sided_pvalues
from panelcraft.inference.estimate import Covariance
from panelcraft.inference.hypothesis import Hypothesis
from panelcraft.inference.options import CLUSTERED, CovarianceOptions
from panelcraft.inference.wald import wald_statistic
from panelcraft.report.document import Document, Fact, Grid
from panelcraft.report.plots import estimates
from panelcraft.report.plots.canvas import Plots, Plottable, percent
from panelcraft.report.selection import Patterns
from panelcraft.report.summary import Summary
from panelcraft.results.tabulated import Tabulated, plotted_terms, values_in
from panelcraft.results.tests import TestResult

Answer = TypeVar("Answer")
WITHOUT_DATA = "this needs the rows of the fit, which save() and without_data() leave out; fit the model again"


@dataclass(frozen=True)
class Dropped:
    """What a fit left out.

    Attributes
    ----------
    rows
        The number of rows for each reason, such as "missing" or "singleton".
    columns
        The reason for each dropped term.
    entities
        The reason for each entity that could not have a regression of its own.
    """

    rows: dict[str, int] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    entities: dict[Hashable, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Tabulated, Plottable):
    """An immutable fit. Each Series and frame that it returns is the caller's own copy."""

    nobs: int
    df_resid: int
    _title: str
    _names: tuple[str, ...]
    _params: Floats
    _covariance: Covariance
    _dropped: Dropped
    _facts: tuple[Fact, ...] = ()  # the estimator's own lines in the header
    _notes: tuple[str, ...] = ()

    @property
    def params(self) -> "pd.Series[float]":
        return self._by_term(self._params, "estimate")

    @property
    def std_errors(self) -> "pd.Series[float]":
        return self._by_term(self._errors, "std_error")

    @property
    def tstats(self) -> "pd.Series[float]":
        return self._by_term(self._statistics, "statistic")

    @property
    def pvalues(self) -> "pd.Series[float]":
        return self._by_term(two_sided_pvalues(self._statistics, self._df), "p_value")

    @property
    def cov(self) -> pd.DataFrame:
        return pd.DataFrame(self._covariance.matrix, self._terms, self._terms, copy=True)

    @property
    def df_inference(self) -> "pd.Series[float]":
        """The degrees of freedom of each t test: infinite where it uses the normal distribution."""
        return self._by_term(np.broadcast_to(self._df, len(self._names)).astype(float), "df")

    @property
    def dropped(self) -> Dropped:
        return Dropped(**{name: dict(reasons) for name, reasons in vars(self._dropped).items()})

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        check_level(level)
        margin = critical_value(level, self._df) * self._usable_errors
        return pd.DataFrame({"lower": self._params - margin, "upper": self._params + margin}, self._terms)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """One row per term: estimate, std_error, statistic, p_value, conf_low and conf_high."""
        interval = self.conf_int(level).set_axis(["conf_low", "conf_high"], axis=1)
        return pd.concat([self.params, self.std_errors, self.tstats, self.pvalues, interval], axis=1)

    def wald(self, hypothesis: str | Sequence[str]) -> TestResult:
        """Test linear restrictions jointly, such as "a = b" or "a + 2*b = 1, c = 0", with this fit's covariance."""
        return self._wald(self._hypothesis(hypothesis))

    def summary(self, level: float = 0.95) -> Summary:
        check_level(level)
        letter = "z" if math.isinf(self._covariance.df) else "t"
        headings = ("estimate", "std. error", letter, "p-value", f"{percent(level)} lower", f"{percent(level)} upper")
        table = self.tidy(level) if self._covariance.term_df is None else self.tidy(level).assign(df=self.df_inference)
        coefficients = Grid("coefficients", table, headings=(*headings, "df")[: table.shape[1]])
        blocks = [[*self._header(), *self._dropped_facts(), *self._covariance_facts()], coefficients, *self._details()]
        return Summary(Document(self._title, blocks, self._all_notes(), {"level": level}))

    @abstractmethod
    def _header(self) -> list[Fact]:
        """What the summary says of the model and its sample."""

    @abstractmethod
    def _details(self) -> list[Sequence[Fact] | Grid]:
        """What the summary shows below the coefficients."""

    def _plots(self) -> Plots:
        return {"coefficients": self._plot_coefficients}

    def _plot_coefficients(self, ax: Any, terms: Patterns | None = None, level: float = 0.95) -> Any:
        shown, axis = plotted_terms(terms, self._names), f"estimate and {percent(level)} interval"
        return estimates.by_term(ax, {"": self.tidy(level)}, shown, self._title, axis)

    def _plot_by_unit(
        self, ax: Any, terms: Patterns | None, level: float, params: pd.DataFrame, errors: pd.DataFrame | None = None
    ) -> Any:
        differing = list(params.columns[params.nunique() > 1]) if terms is None else []  # not a pooled slope
        shown = plotted_terms(terms, differing or list(params.columns))
        if errors is None:
            return estimates.by_unit(ax, params[shown], "estimate", None, self.params)
        axis = f"estimate and {percent(level)} normal interval"
        return estimates.by_unit(ax, params[shown], axis, errors * critical_value(level, math.inf), self.params)

    def _coefficient_table(self, level: float) -> pd.DataFrame:
        return self.tidy(level)

    def _fit_values(self) -> dict[str, Any]:
        covariance = self._covariance
        own = {"estimator": self._title, "covariance": covariance.label, "nobs": self.nobs, "df_resid": self.df_resid}
        if self._options.kind in CLUSTERED and covariance.label.startswith("clustered"):
            own["n_clusters"] = int(covariance.df) + 1  # of several ways, the fewest
        return values_in(self.summary()._document.blocks) | {"loglik": getattr(self, "loglik", None)} | own

    @cached_property
    def _effect_kinds(self) -> dict[str, str]:
        return {name: "fixed" for fact in self._header() if fact.key == "effects" for name in fact.value}

    def _all_notes(self) -> list[str]:
        return [*self._notes, *self._covariance_notes()]

    def _covariance_notes(self) -> list[str]:
        notes = list(self._covariance.notes)
        if untestable := [name for name, error in zip(self._names, self._errors, strict=True) if not error > 0]:
            notes.append(f"No test is available for {listing(untestable)}, whose estimated variance is not positive.")
        return notes

    def _estimate_cautions(self) -> list[str]:
        """Those that still hold when the errors are computed in another way."""
        on_errors = self._covariance_notes()
        return [note for note in self._cautions() if note not in on_errors]

    def _hypothesis(self, text: str | Sequence[str]) -> Hypothesis:
        return Hypothesis.parse(text, self._names, self._dropped.columns, self._is_by_equation)

    def _wald(self, hypothesis: Hypothesis, name: str = "Wald test") -> TestResult:
        stat, reference = self._wald_statistic(hypothesis)
        return TestResult._of(name, hypothesis.text, stat, reference, [f"Errors: {self._covariance.label}."])

    def _wald_statistic(self, hypothesis: Hypothesis) -> tuple[float, Reference]:
        return wald_statistic(self._params, self._covariance, hypothesis)

    @cached_property
    def _slopes_fact(self) -> list[Fact]:
        if not (slopes := [j for j, name in enumerate(self._names) if name != INTERCEPT]):
            return []
        hypothesis = Hypothesis.zeros("all slopes are zero", slopes, len(self._names))
        return [optional_fact("slopes_test", "All slopes zero", lambda: self._wald(hypothesis))]

    def _dropped_facts(self) -> list[Fact]:
        rows, columns = self._dropped.rows, self._dropped.columns
        wording = ", ".join(f"{count:,} ({reason})" for reason, count in rows.items())
        facts = [Fact("dropped_rows", "Rows dropped", rows, wording or "none")]
        if columns:
            wording = "; ".join(f"{name} ({reason})" for name, reason in columns.items())
            facts.append(Fact("dropped_columns", "Terms dropped", columns, wording))
        if entities := self._dropped.entities:
            facts.append(Fact("dropped_entities", "Entities dropped", entities, by_reason(entities)))
        return facts

    def _covariance_facts(self) -> list[Fact]:
        covariance = self._covariance
        tests = "normal" if math.isinf(covariance.df) else f"t with {counted(int(covariance.df), 'degree')} of freedom"
        df = covariance.df if covariance.term_df is None else None
        return [
            Fact("covariance", "Standard errors", covariance.label),
            Fact("small_sample", "Small-sample factor", covariance.adjustment),
            Fact("df_inference", "Tests", df, tests if df else "t with Bell-McCaffrey degrees of freedom"),
        ]

    @property
    def _options(self) -> CovarianceOptions:
        return self._covariance.options or CovarianceOptions()

    @property
    def _df(self) -> Floats | float:
        return self._covariance.df if self._covariance.term_df is None else self._covariance.term_df

    @property
    def _terms(self) -> "pd.Index[str]":
        return _term_index(self._names).view()

    @property
    def _errors(self) -> Floats:
        variances = np.diag(self._covariance.matrix)
        return np.sqrt(np.where(variances >= 0, variances, np.nan))

    @property
    def _usable_errors(self) -> Floats:
        return np.where(self._errors > 0, self._errors, np.nan)

    @property
    def _statistics(self) -> Floats:
        return self._params / self._usable_errors

    def _by_term(self, values: Floats, name: str) -> "pd.Series[float]":
        return pd.Series(np.array(values), self._terms, name=name, copy=False)


@lru_cache(maxsize=64)
def _term_index(names: tuple[str, ...]) -> "pd.Index[str]":
    """Kept, since a loop of small fits would spend a tenth of its time building it."""
    return pd.Index(names, name="term")


def answer_or_reason(compute: Callable[[], Answer]) -> Answer | str:
    try:
        return compute()
    except InputError as reason:
        return str(reason)


def available(answer: Answer | str) -> Answer:
    if isinstance(answer, str):
        raise InputError(answer)
    return answer


def optional_fact(key: str, label: str, test: Callable[[], TestResult]) -> Fact:
    """A test's line in a summary, which must print even when the test cannot be run."""
    try:
        result = test()
    except InputError as reason:
        return Fact(key, label, None, f"unavailable: {reason}")
    return result._fact(key, label)
