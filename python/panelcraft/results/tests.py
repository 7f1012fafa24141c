"""The result of a hypothesis test."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import pandas as pd

from panelcraft.errors import InputError
from panelcraft.inference.confidence_set import ConfidenceSet
from panelcraft.inference.distributions import Reference, critical_value
from panelcraft.report.document import Document, Fact, Grid, cell_text, pvalue_text
from panelcraft.report.plots import canvas, estimates
from panelcraft.report.plots.canvas import Plots, percent
from panelcraft.report.selection import Patterns
from panelcraft.report.summary import Summary
from panelcraft.results import output
from panelcraft.results.term_patterns import plotted_terms


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TestResult:
    """A statistic, its p-value, and what they mean.

    Attributes
    ----------
    df
        One number for a chi-squared test, a pair for an F test, and None for a normal one.
    null
        The null hypothesis, in words.
    p_source
        Where the p-value came from, such as "F(2, 9)".
    """

    __test__: ClassVar[bool] = False  # not for pytest to collect

    name: str
    stat: float
    pvalue: float
    df: float | tuple[float, float] | None
    null: str
    p_source: str
    notes: tuple[str, ...] = ()

    __repr__ = output.as_text
    _repr_html_ = output.as_html
    save = output.save

    def without_data(self) -> Self:
        """A result that holds nothing per row."""
        return self

    @classmethod
    def _of(
        cls, name: str, null: str, stat: float, reference: Reference, notes: Sequence[str] = (), **more: Any
    ) -> Self:
        stat = float(stat)
        pvalue = reference.pvalue(stat)
        return cls(
            name=name,
            stat=stat,
            pvalue=pvalue,
            df=reference.df,
            null=null,
            p_source=str(reference),
            notes=tuple(notes),
            **more,
        )

    def _with_cautions(self, cautions: Iterable[str]) -> Self:
        """Those of the sample or the fits that it was run on."""
        return replace(self, notes=tuple(dict.fromkeys([*cautions, *self.notes])))

    def summary(self) -> Summary:
        facts = [
            Fact("null", "Null hypothesis", self.null),
            Fact("stat", "Statistic", self.stat),
            Fact("pvalue", "p-value", self.pvalue, pvalue_text(self.pvalue)),
            Fact("p_source", "Compared with", self.p_source),
        ]
        return Summary(Document(self.name, [facts, *self._details()], self.notes, self._unprinted()))

    def _details(self) -> list[Sequence[Fact] | Grid]:
        return []

    def _unprinted(self) -> dict[str, Any]:
        return {"df": self.df}

    def _fact(self, key: str, label: str) -> Fact:
        """One line for another result's summary."""
        value = {"stat": self.stat, "pvalue": self.pvalue, "df": self.df}
        return Fact(
            key, label, value, f"{cell_text(self.stat)}, p-value {pvalue_text(self.pvalue)}, from {self.p_source}"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(TestResult):
    """A test that some estimators agree, with their estimates side by side."""

    _estimates: pd.DataFrame
    _errors: pd.DataFrame

    plot = canvas.plot

    @property
    def estimates(self) -> pd.DataFrame:
        """Terms by estimators."""
        return self._estimates.copy()

    @property
    def std_errors(self) -> pd.DataFrame:
        return self._errors.copy()

    def _plots(self) -> Plots:
        return {"coefficients": self._plot_coefficients}

    def _plot_coefficients(self, ax: Any, terms: Patterns | None = None, level: float = 0.95) -> Any:
        tables = {}
        for name in self._estimates.columns:
            own, margin = self._estimates[name], critical_value(level, math.inf) * self._errors[name]
            ends = {"estimate": own, "conf_low": own - margin, "conf_high": own + margin}
            tables[name.replace("_", " ")] = pd.DataFrame(ends)
        shown, axis = (
            plotted_terms(terms, list(self._estimates.index)),
            f"estimate and {percent(level)} normal interval",
        )
        return estimates.by_term(ax, tables, shown, self.name, axis)

    def _details(self) -> list[Sequence[Fact] | Grid]:
        columns: dict[str, pd.Series[float]] = {}
        headings = []
        for name in self._estimates.columns:
            columns |= {name: self._estimates[name], f"{name}_std_error": self._errors[name]}
            headings += [name.replace("_", " "), "std. error"]
        return [Grid("estimates", pd.DataFrame(columns), headings=tuple(headings))]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InvertibleTest(TestResult):
    """A test of coefficients, with the values that it would not reject."""

    _inversions: Mapping[str, ConfidenceSet | Callable[[], ConfidenceSet]]  # by coefficient; run on first use

    @property
    def confidence_set(self) -> ConfidenceSet:
        """For a test of one coefficient."""
        if len(self._inversions) != 1:
            raise InputError("this test has several restrictions; see confidence_sets, or test one at a time")
        return next(iter(self._sets.values()))

    @property
    def confidence_sets(self) -> dict[str, ConfidenceSet]:
        """For each coefficient on its own."""
        return dict(self._sets)

    def without_data(self) -> Self:
        return replace(self, _inversions=self._sets)

    def _unprinted(self) -> dict[str, Any]:
        return super()._unprinted() | {"level": next((found.level for found in self._sets.values()), None)}

    @cached_property
    def _sets(self) -> dict[str, ConfidenceSet]:
        return {name: own if isinstance(own, ConfidenceSet) else own() for name, own in self._inversions.items()}

    def _details(self) -> list[Sequence[Fact] | Grid]:
        return [
            [
                Fact(
                    f"confidence_sets:{name}", f"{100 * found.level:.10g}% set for {name}", found.intervals, str(found)
                )
                for name, found in self._sets.items()
            ]
        ]


def optional_fact(key: str, label: str, test: Callable[[], TestResult]) -> Fact:
    """A test's line in a summary, which must print even when the test cannot be run."""
    try:
        result = test()
    except InputError as reason:
        return Fact(key, label, None, f"unavailable: {reason}")
    return result._fact(key, label)
