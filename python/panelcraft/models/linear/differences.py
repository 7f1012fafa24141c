"""Least squares on changes over calendar time."""

from typing import Any

from panelcraft.data.design import Design
from panelcraft.data.formula.encoding import Recipe
from panelcraft.data.formula.evaluate import Context
from panelcraft.data.formula.lags import lags_outcome, source_dates
from panelcraft.data.formula.tree import Node
from panelcraft.data.sample import Sample
from panelcraft.errors import InputError, check_count, counted, listing, warn
from panelcraft.inference.covariances.base import IID, CovarianceMethod
from panelcraft.models.base import Estimator
from panelcraft.models.linear.fit import as_least_squares, linear_fit
from panelcraft.models.linear.ols import regress
from panelcraft.models.linear.result import LinearResult
from panelcraft.results.fit import Fit


class LongDifference(Estimator[LinearResult]):
    """Least squares on every change over `lag` periods that an entity has. There is none across a gap.

    The changes have an intercept only if the formula writes `1 +`. Weights and clusters are those of the later row.
    """

    _result = LinearResult
    _needs_panel = _takes_partitions = True

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        lag: int,
        weights: str | None = None,
        frequency: str | None = None,
        context: Context | None = None,
    ) -> None:
        super().__init__(formula, data, context, weights=weights, frequency=frequency)
        self._difference = self._lag = check_count("lag", lag, 1)

    def _fit(self, sample: Sample, cov: CovarianceMethod) -> Fit:
        regression, span = regress(sample), counted(self._lag, "period")
        if regression.data.vanishes(sample.design.outcome):
            raise InputError(f"the outcome {sample.design.names[-1]!r} never changes over {span}; use Between")
        title = "First differences" if self._lag == 1 else f"Differences over {span}"
        fit = linear_fit(title, sample, regression, cov, f"no change over {span}")
        return as_least_squares(fit.with_notes(*self._lagged_outcome_notes(sample.design)), self._refitter(IID()))

    def _lagged_outcome_notes(self, design: Design) -> list[str]:
        """The change in the error holds the error of `lag` periods before, and so does any lag up to that."""
        outcome = design.formula.outcome
        lagged = [
            recipe.name
            for recipe in (design.recipes[j] for j in design.regressors)
            if lags_outcome(recipe, outcome) and self._nearest_lag(recipe, outcome) <= self._lag
        ]
        if not lagged:
            return []
        note = (
            f"The change in {listing(lagged)} shares an error with the change in the outcome, so its coefficient is "
            "biased however long the panel; use DynamicGMM."
        )
        warn(note)
        return [note]

    @staticmethod
    def _nearest_lag(recipe: Recipe, outcome: Node) -> int:
        dates = [source_dates(factor) for factor, _ in recipe.parts]
        return min((min(own[name]) for own in dates for name in source_dates(outcome) if name in own), default=0)


class FirstDifference(LongDifference):
    """`LongDifference` over one period."""

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        weights: str | None = None,
        frequency: str | None = None,
        context: Context | None = None,
    ) -> None:
        super().__init__(formula, data, lag=1, weights=weights, frequency=frequency, context=context)
