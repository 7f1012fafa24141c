"""The result of a linear regression, on transformed data or not."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.data.sample import Design
from panelcraft.data.specification import Names
from panelcraft.errors import InputError
from panelcraft.inference.covariance import covariance_of
from panelcraft.inference.distributions import Reference
from panelcraft.inference.options import CovarianceOptions
from panelcraft.inference.regression import Regression
from panelcraft.numerics.least_squares import spread
from panelcraft.report.document import Fact, Grid, cell_text
from panelcraft.results.base import Result
from panelcraft.results.goodness import Goodness, goodness_of
from panelcraft.results.prediction import Predictor
from panelcraft.results.recovered import recovered_effects
from panelcraft.results.sample_facts import sample_facts
from panelcraft.results.tests import TestResult


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LinearResult(Result):
    """A fitted linear model. It holds its own copy of the transformed data; see `without_data`."""

    rss: float
    _design: Design
    _held: Regression | None
    _has_known_variance: bool = False

    @property
    def resid(self) -> "pd.Series[float]":
        """The outcome less `fitted`, not weighted, on the rows used and in the caller's order."""
        return self._by_row(self._residuals(), "resid")

    @property
    def fitted(self) -> "pd.Series[float]":
        """The fitted values, absorbed effects included."""
        solution = self._regression.solution
        outcome = self._regression.data.original(spread([solution.outcome], np.ones(1), solution.width))
        return self._by_row(outcome - self._residuals(), "fitted")

    @property
    def effects(self) -> dict[str, "pd.Series[float]"]:
        """The value of each absorbed effect by level, under the keys `a`, `a^b` and `a[x]`."""
        return {name: values.copy() for name, values in self._effects.items()}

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
        if not self._has_known_variance:
            raise InputError("chi-squared needs the measurement uncertainty of each row; fit with uncertainty=")
        null = "the model is right and the uncertainties explain all scatter"
        return TestResult._of("Goodness of fit", null, self.rss, Reference("chi2", self.df_resid))

    def predict(self, new: Any) -> "pd.Series[float]":
        """One value per row of a frame or Panel: NaN where an input is missing or the fit cannot tell."""
        return self._predictor.predict(new)

    def with_cov(
        self, cov: str | None = None, *, cluster: Names | None = None, lags: int | None = None, clip: bool = True
    ) -> Self:
        """The same estimates with another covariance, without refitting. The arguments are those of `fit`."""
        options = CovarianceOptions.of(cov, cluster, lags, clip, self._regression.rows.source_keys)
        return replace(self, _covariance=covariance_of(self._regression, options))

    def without_data(self) -> Self:
        """A copy that holds nothing per row. It still prints, tests hypotheses and predicts."""
        light = copy.copy(self)
        for name in self._KEPT_WITHOUT_DATA:
            getattr(light, name)
        object.__setattr__(light, "_held", None)
        return light

    _KEPT_WITHOUT_DATA = ("_effects", "_goodness", "_predictor", "_sample_facts")

    @property
    def _regression(self) -> Regression:
        if self._held is None:
            raise InputError("this needs the rows of the fit, which without_data() left out; use the full result")
        return self._held

    @cached_property
    def _effects(self) -> dict[str, "pd.Series[float]"]:
        return recovered_effects(self._regression)

    @cached_property
    def _goodness(self) -> Goodness:
        return goodness_of(self._regression, self._design.has_intercept)

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor.of(self._design, self._regression)

    @cached_property
    def _sample_facts(self) -> list[Fact]:
        return sample_facts(self._regression.rows, self._regression.data)

    def _residuals(self) -> Floats:
        return self._regression.residuals

    def _by_row(self, values: Floats, name: str) -> "pd.Series[float]":
        return pd.Series(values, self._regression.rows.index, name=name, copy=True)

    def _header(self) -> list[Fact]:
        return [Fact("formula", "Formula", self._design.formula.text), *self._sample_facts, *self._facts]

    def _details(self) -> list[Sequence[Fact] | Grid]:
        fit = self._goodness
        total = "centred" if fit.is_centred else "uncentred"
        within = "1 - RSS/TSS net of the effects" if fit.within_is_absorbed else "corr(Xb, y)^2 net of entity means"
        measures = (
            (
                "rsquared",
                "R-squared",
                fit.rsquared,
                f"1 - RSS/TSS, {total}" + ", effects included" * fit.within_is_absorbed,
            ),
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
        if self._has_known_variance:
            facts.append(self.chi_squared()._fact("chi_squared", "Chi-squared"))
        return [[*facts, *self._slopes_fact()]]
