"""What `choose_model` found."""

from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from panelcraft.report.document import Document, Fact, Grid
from panelcraft.report.plots import canvas
from panelcraft.report.plots.canvas import Plots
from panelcraft.report.summary import Summary
from panelcraft.results.output import Output
from panelcraft.results.result import Result
from panelcraft.results.tests import TestResult


@dataclass(frozen=True)
class Finding:
    topic: str
    finding: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModelChoice(Output):
    """
    Attributes
    ----------
    model
        "pooled", "random_effects", "fixed_effects" or "varying_coefficients".
    fit
        That model, fitted, with errors clustered by entity if `clustered`.
    """

    model: str
    fit: Result
    clustered: bool
    _steps: tuple[Finding, ...]
    _tests: tuple[tuple[str, TestResult], ...]

    plot = canvas.plot

    @property
    def findings(self) -> dict[str, str]:
        """In words, under "errors", "dependence", "slopes", "effects" and "correlation", as far as the choice went."""
        return {step.topic: step.finding for step in self._steps}

    @property
    def tests(self) -> dict[str, TestResult]:
        """Every test that was run."""
        return dict(self._tests)

    def without_data(self) -> Self:
        return replace(self, fit=self.fit.without_data())

    def _with_residuals_alone(self) -> Self:
        return replace(self, fit=self.fit._with_residuals_alone())

    def summary(self) -> Summary:
        fitted = self.fit.summary()._document
        wording = fitted.title + (", with errors clustered by entity" if self.clustered else "")
        findings = [Fact(f"findings:{step.topic}", step.topic.capitalize(), step.finding) for step in self._steps]
        rows = [(test.stat, test.pvalue, test.p_source) for _, test in self._tests]
        table = pd.DataFrame(rows, pd.Index(list(self.tests), name="test"), ["statistic", "p_value", "distribution"])
        blocks: list[list[Fact] | Grid] = [
            findings,
            Grid("tests", table),
            [Fact("model", "Recommended", self.model, wording)],
        ]
        return Summary(Document("Choosing a model", blocks, fitted.notes, {"clustered": self.clustered}, fitted))

    def _plots(self) -> Plots:
        return self.fit._plots()
