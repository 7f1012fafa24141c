"""What `choose_model` found."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from panelcraft.report.document import Document, Fact, Grid
from panelcraft.report.summary import Printable, Summary
from panelcraft.results.holding import HoldingResult
from panelcraft.results.tests import TestResult


@dataclass(frozen=True)
class Step:
    topic: str
    finding: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModelChoice(Printable):
    """
    Attributes
    ----------
    model
        "pooled", "random_effects", "fixed_effects" or "varying_coefficients".
    fit
        That model, fitted, with errors clustered by entity if `clustered`.
    steps
        Each `topic`, and its `finding` in words.
    """

    model: str
    fit: HoldingResult[Any]
    clustered: bool
    steps: tuple[Step, ...]
    _tests: tuple[tuple[str, TestResult], ...]

    @property
    def tests(self) -> dict[str, TestResult]:
        """Every test that was run."""
        return dict(self._tests)

    def summary(self) -> Summary:
        fitted = self.fit.summary()._document
        wording = fitted.title + (", with errors clustered by entity" if self.clustered else "")
        findings = [Fact(step.topic, step.topic.capitalize(), step.finding) for step in self.steps]
        rows = [(test.stat, test.pvalue, test.p_source) for _, test in self._tests]
        table = pd.DataFrame(rows, pd.Index(list(self.tests), name="test"), ["statistic", "p_value", "distribution"])
        blocks = [findings, Grid("tests", table), [Fact("model", "Recommended", self.model, wording)], *fitted.blocks]
        return Summary(Document("Choosing a model", blocks, fitted.notes))
