"""Least squares on group means."""

from typing import Any

from panelcraft import _core
from panelcraft.data.columns import Columns
from panelcraft.data.formula.evaluate import Context
from panelcraft.data.rows import GroupRows
from panelcraft.data.sample import Sample
from panelcraft.errors import check_choice
from panelcraft.inference.covariances.base import CovarianceMethod
from panelcraft.inference.regression import Regression
from panelcraft.models.base import Estimator
from panelcraft.models.linear.fit import as_least_squares, linear_fit
from panelcraft.models.linear.result import LinearResult
from panelcraft.numerics.decomposition import Means
from panelcraft.numerics.effects import Effects
from panelcraft.numerics.least_squares import least_squares
from panelcraft.numerics.transform import absorb
from panelcraft.results.fit import Fit


class Between(Estimator[LinearResult]):
    """Least squares on the means of each entity, or with effects="time" of each period. Each mean counts once.

    Means are weighted. With `weights=`, each also carries the average weight of its rows.
    """

    _result = LinearResult
    _needs_panel = _takes_partitions = True

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        effects: str = "entity",
        weights: str | None = None,
        frequency: str | None = None,
        context: Context | None = None,
    ) -> None:
        super().__init__(formula, data, context, weights=weights, frequency=frequency)
        check_choice("effects", effects, ("entity", "time"))
        self._effects = effects

    def _fit(self, sample: Sample, cov: CovarianceMethod) -> Fit:
        groups = sample.rows.panel_groups(self._effects, "Between")[self._effects]
        means = Means.of(sample, groups)
        weights = means.totals / groups.counts if sample.rows.is_weighted_by("weights") else None
        # Means that cancel to nothing must be judged against the rows that they came from.
        rounding = _core.DATA_PRECISION * sample.columns.typical_sizes()
        rounding += 0 if sample.columns.rounding is None else sample.columns.rounding
        data = absorb(Columns.of(means.values, rounding), Effects((), weights))
        solution = least_squares(data, sample.design.regressors, sample.design.outcome)
        regression = Regression(data, GroupRows.of(sample.rows, groups, weights), solution)
        title = f"Between estimator ({groups.name} means)"
        fit = linear_fit(title, sample, regression, cov, f"its mean is zero in every {groups.name}")
        return as_least_squares(fit)  # what is resampled is the means
