"""b = (X'(I - kappa M_Z) X)^-1 X'(I - kappa M_Z) y."""

from typing import Any

from panelcraft.data.formula.evaluate import Context
from panelcraft.data.sample import Sample
from panelcraft.inference.covariances.base import CovarianceMethod
from panelcraft.models.instruments.base import InstrumentalEstimator
from panelcraft.models.instruments.kappa import Kappa
from panelcraft.models.instruments.result import KClassResult, as_k_class
from panelcraft.models.linear.fit import linear_fit
from panelcraft.models.linear.split_panel import nickell_notes
from panelcraft.results.fit import Fit


class _KClassEstimator(InstrumentalEstimator[KClassResult]):
    _result = KClassResult
    _takes_partitions = True
    _kappa: Kappa

    def _fit(self, sample: Sample, cov: CovarianceMethod) -> Fit:
        data, equation = self._prepare(sample)
        kappa, regression = self._kappa.solve(equation, data, sample.rows)
        fit = linear_fit(self._kappa.title, sample, regression, cov, instruments=equation.instruments)
        return as_k_class(fit.with_notes(*nickell_notes(sample, "use DynamicGMM")), equation, self._kappa, kappa)


class TwoSLS(_KClassEstimator):
    """Two-stage least squares: "y ~ x | effects | endogenous ~ instruments". It absorbs only the effects listed.

    The options are those of `FixedEffects`.
    """

    _kappa = Kappa("2sls")


class LIML(_KClassEstimator):
    """Limited-information maximum likelihood, which is less biased than `TwoSLS` with many or weak instruments."""

    _kappa = Kappa("liml")


class KClass(_KClassEstimator):
    """The k-class estimator for a given `kappa`: a number (0 is OLS and 1 is 2SLS), or "nagar"."""

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        kappa: float | str,
        weights: str | None = None,
        frequency: str | None = None,
        drop_singletons: bool = True,
        context: Context | None = None,
    ) -> None:
        super().__init__(
            formula, data, weights=weights, frequency=frequency, drop_singletons=drop_singletons, context=context
        )
        self._kappa = Kappa(kappa)


class Fuller(_KClassEstimator):
    """LIML with kappa lowered by `alpha` / (n - L), which gives it finite moments."""

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        alpha: float = 1.0,
        weights: str | None = None,
        frequency: str | None = None,
        drop_singletons: bool = True,
        context: Context | None = None,
    ) -> None:
        super().__init__(
            formula, data, weights=weights, frequency=frequency, drop_singletons=drop_singletons, context=context
        )
        self._kappa = Kappa("fuller", alpha)
