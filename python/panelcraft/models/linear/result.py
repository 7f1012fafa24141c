"""The result of a linear regression, on transformed data or not."""

import math
from typing import Any

import pandas as pd

from panelcraft.errors import InputError
from panelcraft.inference.distributions import Reference
from panelcraft.inference.regression import Regression
from panelcraft.models.linear.fit import RegressionFacts
from panelcraft.models.linear.goodness import Goodness
from panelcraft.models.linear.recovered import warn_if_disconnected
from panelcraft.parts import Unavailable
from panelcraft.report.document import Fact, cell_text
from panelcraft.results.result import Blocks, Result
from panelcraft.results.tests import TestResult


class LinearResult(Result):
    """A fitted linear model."""

    @property
    def rss(self) -> float:
        """The weighted sum of squared residuals."""
        return self._fit.part(RegressionFacts).rss

    @property
    def effects(self) -> dict[str, "pd.Series[float]"]:
        """The value of each absorbed effect by level, under the keys `a`, `a^b` and `a[x]`.

        It warns if the levels fall into sets that no row connects, since they then compare only within a set.
        """
        fit = self._fit
        regression = None if isinstance(fit.rows, Unavailable) else fit.part(Regression)
        warn_if_disconnected(fit.equation.formula.effects, fit.sample.lines.get(), regression)
        return {name: values.copy() for name, values in fit.part(RegressionFacts).effects.get().items()}

    @property
    def rsquared(self) -> float:
        """1 - RSS/TSS, with the absorbed effects counted as part of the fit."""
        return self._goodness.rsquared

    @property
    def rsquared_adj(self) -> float:
        return self._goodness.adjusted

    @property
    def rsquared_within(self) -> float:
        """1 - RSS/TSS net of the absorbed effects; without any, corr(X b, y)^2 net of entity means."""
        return self._goodness.within

    @property
    def rsquared_between(self) -> float:
        """corr(X b, y)^2 across entity means."""
        return self._goodness.between

    @property
    def rsquared_overall(self) -> float:
        """corr(X b, y)^2, leaving the effects out of the fit."""
        return self._goodness.overall

    def chi_squared(self) -> TestResult:
        """For a fit with `uncertainty=`: whether the scatter is as small as the uncertainties say."""
        if not self._fit.part(RegressionFacts).has_known_variance:
            raise InputError("chi-squared needs the measurement uncertainty of each row; fit with uncertainty=")
        null = "the model is right and the uncertainties explain all scatter"
        return TestResult._of("Goodness of fit", null, self.rss, Reference("chi2", self.df_resid))

    @property
    def _goodness(self) -> Goodness:
        return self._fit.part(RegressionFacts).goodness.get()

    def _statistics(self) -> dict[str, Any]:
        return super()._statistics() | {fact.key: fact.value for fact in self._measures_of_fit()}

    def _details(self) -> Blocks:
        facts = self._measures_of_fit()
        if self._fit.part(RegressionFacts).has_known_variance:
            facts.append(self.chi_squared()._fact("chi_squared", "Chi-squared"))
        return [[*facts, *self._fit.slopes_test]]

    def _measures_of_fit(self) -> list[Fact]:
        fit = self._goodness
        total = "centred" if fit.is_centred else "uncentred"
        within = "corr(Xb, y)^2 net of entity means"
        if fit.within_is_absorbed:
            total += ", effects included"
            within = "1 - RSS/TSS net of the effects"
        measures = (
            ("rsquared", "R-squared", fit.rsquared, f"1 - RSS/TSS, {total}"),
            ("rsquared_adj", "R-squared, adjusted", fit.adjusted, "with n-K degrees of freedom"),
            ("rsquared_within", "R-squared, within", fit.within, within),
            ("rsquared_between", "R-squared, between", fit.between, "corr(Xb, y)^2 across entity means"),
            ("rsquared_overall", "R-squared, overall", fit.overall, "corr(Xb, y)^2"),
        )
        facts = [
            Fact(key, label, value, f"{value:.4f}  ({meaning})")
            for key, label, value, meaning in measures
            if not math.isnan(value)
        ]
        error = math.sqrt(self.rss / self.df_resid)
        facts.append(Fact("residual_std_error", "Residual std. error", error, cell_text(error)))
        facts.append(Fact("df_resid", "Residual df", self.df_resid))
        return facts
