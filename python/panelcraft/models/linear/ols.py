"""Least squares, pooled or with absorbed effects."""

from typing import Any

from panelcraft.data.formula.evaluate import Context
from panelcraft.data.sample import Sample
from panelcraft.data.specification import Names
from panelcraft.errors import InputError, check_flag, warn
from panelcraft.inference.covariances.base import IID, CovarianceMethod
from panelcraft.inference.regression import Regression
from panelcraft.models.base import Estimator, require_variation
from panelcraft.models.linear.fit import as_least_squares, linear_fit, rebuilding
from panelcraft.models.linear.result import LinearResult
from panelcraft.models.linear.split_panel import NO_WILD_CORRECTION, SplitPanel, nickell_notes
from panelcraft.numerics.least_squares import least_squares
from panelcraft.numerics.transform import within_transform
from panelcraft.results.fit import Fit


def regress(sample: Sample) -> Regression:
    """Least squares of a sample's outcome on its regressors and effects."""
    data = within_transform(sample, may_borrow=True)
    regression = Regression(data, sample.rows, least_squares(data, sample.design.regressors, sample.design.outcome))
    require_variation(data, sample.design)
    return regression


class PooledOLS(Estimator[LinearResult]):
    """Least squares with every coefficient common to all rows.

    Parameters
    ----------
    formula
        Such as "y ~ x1 + log(x2)".
    data
        A Panel; a pandas, Polars, Arrow or Dask frame; or a folder of Parquet files.
    weights, frequency, uncertainty
        At most one of: a column of precision weights; a column of counts, each row standing for that many; a
        column with the known standard deviation of each outcome.
    context
        Your own functions, by name, for use in the formula.
    """

    _result = LinearResult
    _takes_partitions = True

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        weights: str | None = None,
        frequency: str | None = None,
        uncertainty: str | None = None,
        context: Context | None = None,
    ) -> None:
        super().__init__(formula, data, context, weights=weights, frequency=frequency, uncertainty=uncertainty)

    def _fit(self, sample: Sample, cov: CovarianceMethod) -> Fit:
        return as_least_squares(linear_fit("Pooled OLS", sample, regress(sample), cov), self._refitter(IID()))


class FixedEffects(Estimator[LinearResult]):
    """Least squares with any number of absorbed effects. Other parameters are as in `PooledOLS`.

    Parameters
    ----------
    formula
        Such as "y ~ x | firm + sector^year + firm[trend]".
    effects
        What to absorb if the formula lists nothing: "entity" (the default), "time", "twoway", or a list of effects.
    drop_singletons
        Whether to remove the rows that are alone in a level of an effect. They change no estimate, but would
        count as observations and clusters.
    bias_correction
        Whether to correct the bias that a lagged outcome brings, by the two half panels. Errors are then clustered.
    """

    _result = LinearResult
    _takes_effects = _takes_partitions = True

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        effects: Names | None = None,
        weights: str | None = None,
        frequency: str | None = None,
        uncertainty: str | None = None,
        drop_singletons: bool = True,
        bias_correction: bool = False,
        context: Context | None = None,
    ) -> None:
        super().__init__(formula, data, context, weights=weights, frequency=frequency, uncertainty=uncertainty)
        check_flag("drop_singletons", drop_singletons)
        check_flag("bias_correction", bias_correction)
        if bias_correction:
            self._require_memory("bias_correction=True")
        self._drop_singletons, self._corrects_bias = drop_singletons, bias_correction
        self._default_cov = "cluster" if bias_correction else "iid"
        if not self._specification.formula.effects:
            if self._specification.formula.writes_effects:
                raise InputError("'| 0' asks for no effects; use PooledOLS, or remove it to absorb the entities")
            self._specification = self._specification.with_effects("entity" if effects is None else effects)
        elif effects is not None:
            warn(f"effects={effects!r} is ignored, because the formula lists its own effects")

    def _fit(self, sample: Sample, cov: CovarianceMethod) -> Fit:
        if self._corrects_bias:
            corrected = SplitPanel.around(regress(sample), sample, regress)
            fit = linear_fit("Fixed effects, split-panel corrected", sample, corrected, cov)
            return fit.with_resampling(rebuilding(fit, self._refitter(IID())), NO_WILD_CORRECTION)
        fit = linear_fit("Fixed effects", sample, regress(sample), cov)
        return as_least_squares(fit.with_notes(*nickell_notes(sample)), self._refitter(IID()))
