"""The results of unit-root tests."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from panelcraft.errors import InputError
from panelcraft.models.series.result import SeriesTestResult
from panelcraft.report.document import Document, Fact, Grid
from panelcraft.report.plots import canvas, estimates
from panelcraft.report.plots import rows as row_plots
from panelcraft.report.plots.canvas import Plots
from panelcraft.report.selection import Patterns
from panelcraft.report.summary import Summary
from panelcraft.results.output import Output
from panelcraft.results.term_patterns import plotted_terms


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UnitRootResult(SeriesTestResult):
    """`stats` and `pvalues` list the reported statistic with its relatives."""

    _family: Mapping[str, tuple[float, float]]

    @property
    def stats(self) -> "pd.Series[float]":
        return pd.Series({name: stat for name, (stat, _) in self._family.items()}, name="statistic")

    @property
    def pvalues(self) -> "pd.Series[float]":
        return pd.Series({name: pvalue for name, (_, pvalue) in self._family.items()}, name="p_value")

    def _details(self) -> list[Sequence[Fact] | Grid]:
        family = [Grid("statistics", pd.concat([self.stats, self.pvalues], axis=1))] if len(self._family) > 1 else []
        return [*super()._details(), *family]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FactorUnitRootResult(UnitRootResult):
    """A test of what is left after the common factors. The series are stationary only if the factors are too.

    Attributes
    ----------
    n_common_trends
        How many unit roots the factors have, by tests at 5%.
    """

    n_factors: int
    n_common_trends: int
    _factors: pd.DataFrame
    _factor_tests: pd.DataFrame

    @property
    def factors(self) -> pd.DataFrame:
        """By period, cumulated from zero."""
        return self._factors.copy()

    @property
    def factor_tests(self) -> pd.DataFrame:
        """By the number of unit roots under the null: ADF for one factor, and MQ_c for several."""
        return self._factor_tests.copy()

    def _plots(self) -> Plots:
        return super()._plots() | {"factors": self._plot_factors}

    def _plot_factors(self, ax: Any) -> Any:
        if not self.n_factors:
            raise InputError("no common factor was found, so there is none to plot; give a number with factors=")
        return row_plots.series(ax, self._factors, "Common factors")

    def _details(self) -> list[Sequence[Fact] | Grid]:
        facts = [
            Fact("n_factors", "Common factors", self.n_factors),
            Fact("n_common_trends", "Unit roots among them", self.n_common_trends),
        ]
        tests = [Grid("factor_tests", self._factor_tests, "Tests of the factors, by their number of unit roots")]
        return [*super()._details(), facts, *(tests if self.n_factors else [])]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Battery(Output):
    """Unit-root tests on levels and differences.

    Attributes
    ----------
    notes
        Among them, why any test was not run.
    """

    notes: tuple[str, ...]
    _table: pd.DataFrame
    _results: Mapping[tuple[str, str, str], UnitRootResult]
    _orders: Mapping[str, int | None]
    _conclusions: Mapping[str, str]

    plot = canvas.plot

    @property
    def table(self) -> pd.DataFrame:
        """By variable and test: the null, each statistic and p-value, and where the conclusion relies on it."""
        return self._table.copy()

    @property
    def results(self) -> dict[tuple[str, str, str], UnitRootResult]:
        """By variable, "levels" or "differences", and test."""
        return dict(self._results)

    @property
    def orders(self) -> dict[str, int | None]:
        """Each variable's order of integration, 0 or 1; None where the tests do not settle it."""
        return dict(self._orders)

    @property
    def conclusions(self) -> dict[str, str]:
        return dict(self._conclusions)

    def summary(self) -> Summary:
        flat = self._table.reset_index("test")
        headings = ("test", "null", "levels", "p-value", "differences", "p-value", "relied on")
        verdicts = [Fact(f"conclusions:{name}", name, text) for name, text in self._conclusions.items()]
        tests = Grid("tests", flat, headings=headings)
        return Summary(Document("Panel unit-root tests", [tests, verdicts], self.notes, {"orders": self.orders}))

    def _plots(self) -> Plots:
        return {"p_values": self._plot_pvalues}

    def _plot_pvalues(self, ax: Any, terms: Patterns | None = None) -> Any:
        variables, tests = (self._table.index.get_level_values(name) for name in ("variable", "test"))
        table = self._table[["levels_p_value", "differences_p_value"]].set_axis(["levels", "differences"], axis=1)
        table.index = pd.Index(
            [f"{test} (null: {null})" for test, null in zip(tests, self._table["null"], strict=True)]
        )
        shown = plotted_terms(terms, list(variables.unique()))
        return estimates.pvalues_by_test(ax, {name: table[variables == name] for name in shown})
