"""The result of a linear regression, on transformed data or not."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.data.design import Design
from panelcraft.data.rows import Rows
from panelcraft.data.sample import Sample
from panelcraft.errors import InputError
from panelcraft.inference.covariance import covariance_of
from panelcraft.inference.distributions import Reference
from panelcraft.inference.options import CovarianceOptions
from panelcraft.inference.regression import Regression
from panelcraft.inference.resampling.refit import rebuilt_sample
from panelcraft.inference.resampling.summaries import SummaryModel
from panelcraft.numerics.instrumental import Equation
from panelcraft.report.document import Fact, Grid, cell_text
from panelcraft.results.fitted import FittedResult
from panelcraft.results.goodness import Goodness, goodness_of
from panelcraft.results.prediction import Predictor
from panelcraft.results.recovered import recovered_effects, warn_if_disconnected
from panelcraft.results.sample_facts import sample_facts
from panelcraft.results.tests import TestResult


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LinearResult(FittedResult[Regression]):
    """A fitted linear model."""

    rss: float
    _has_known_variance: bool = False

    @classmethod
    def _fields(cls, design: Design, regression: Regression, options: CovarianceOptions) -> dict[str, Any]:
        """The fields that follow from a solved regression."""
        solution, names = regression.solution, design.names
        return {
            "nobs": regression.rows.nobs,
            "df_resid": regression.df_resid,
            "rss": solution.rss,
            "_names": tuple(names[j] for j in solution.regressors),
            "_params": solution.params,
            "_covariance": covariance_of(regression, options, [names[j] for j in solution.regressors]),
            "_design": design,
            "_held": regression,
            "_has_known_variance": regression.rows.is_weighted_by("uncertainty"),
        }

    @property
    def effects(self) -> dict[str, "pd.Series[float]"]:
        """The value of each absorbed effect by level, under the keys `a`, `a^b` and `a[x]`.

        It warns if the levels fall into sets that no row connects, since they then compare only within a set.
        """
        warn_if_disconnected(self._design.formula.effects, self._sample_facts, self._held)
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

    _KEPT_WITHOUT_DATA: ClassVar[tuple[str, ...]] = (*FittedResult._KEPT_WITHOUT_DATA, "_effects", "_goodness")

    @property
    def _estimate(self) -> Regression:
        return self._data

    @property
    def _rows(self) -> Rows:
        return self._data.rows

    @cached_property
    def _effects(self) -> dict[str, "pd.Series[float]"]:
        return recovered_effects(self._data)

    @cached_property
    def _goodness(self) -> Goodness:
        return goodness_of(self._data, self._design)

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor.of(self._design, self._data)

    @cached_property
    def _sample_facts(self) -> list[Fact]:
        return sample_facts(self._data.rows, self._data.data)

    @cached_property
    def _effect_kinds(self) -> dict[str, str]:
        differenced = [self._rows.entity("differencing").name] if self._design.difference else []
        return dict.fromkeys(differenced, "differenced") | super()._effect_kinds

    def _sample(self) -> Sample:
        return rebuilt_sample(self._design, self._data, range(len(self._design.recipes)))

    def _summary_model(self) -> SummaryModel | None:
        if self._data.has_imposed_slopes:
            return None
        solution = self._data.solution
        return SummaryModel(self._data, Equation(self._data.data, solution.regressors, [], [], solution.outcome))

    def _residuals(self) -> Floats:
        return self._data.model_residuals()

    def _outcome(self) -> Floats:
        return self._data.original_outcome()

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
        return [[*facts, *self._slopes_fact]]
