"""Least squares on changes over calendar time."""

from typing import Any

from panelcraft.data.formula.evaluate import Context
from panelcraft.data.sample import Sample
from panelcraft.errors import InputError, check_count, counted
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
        return as_least_squares(
            linear_fit(title, sample, regression, cov, f"no change over {span}"), self._refitter(IID())
        )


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
