"""Efficient GMM for one linear equation."""

from typing import Any

import numpy as np

from panelcraft.data.formula.evaluate import Context
from panelcraft.data.sample import Sample
from panelcraft.errors import ConvergenceError, InputError, check_choice, check_count
from panelcraft.inference.covariances.base import IID, CovarianceMethod
from panelcraft.inference.regression import Regression
from panelcraft.models.instruments.base import InstrumentalEstimator
from panelcraft.models.instruments.kappa import Kappa
from panelcraft.models.instruments.moments import gmm_step
from panelcraft.models.instruments.result import GMMResult, GMMSteps
from panelcraft.models.instruments.support import require_support
from panelcraft.models.linear.fit import linear_fit, rebuilding
from panelcraft.models.linear.split_panel import nickell_notes
from panelcraft.parts import Deferred
from panelcraft.resampling.summaries import SummaryModel
from panelcraft.resampling.wild import WildEfficient
from panelcraft.results.fit import NO_WILD_DRAWS, Fit

MAX_STEPS = 1000
_MOST_STEPS_ASKED = 10_000
_TOLERANCE = 1e-9  # of a step, in standard errors


class GMM(InstrumentalEstimator[GMMResult]):
    """2SLS, then steps weighted by the inverse covariance of the moments.

    The weight follows `fit`'s covariance, whose default here is "hc0".

    Parameters
    ----------
    steps
        How many, counting 2SLS as the first; or "iterated", to go on until the estimates settle.
    """

    _result = GMMResult
    _default_cov = "hc0"

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        steps: int | str = 2,
        weights: str | None = None,
        frequency: str | None = None,
        drop_singletons: bool = True,
        context: Context | None = None,
    ) -> None:
        super().__init__(
            formula, data, weights=weights, frequency=frequency, drop_singletons=drop_singletons, context=context
        )
        if isinstance(steps, str):
            check_choice("steps", steps, ("iterated",))
        self._steps = None if isinstance(steps, str) else check_count("steps", steps, 1)
        if self._steps is not None and self._steps > _MOST_STEPS_ASKED:
            raise InputError(f"steps must be at most {_MOST_STEPS_ASKED:,}, not {steps:,}; use steps='iterated'")

    def _fit(self, sample: Sample, cov: CovarianceMethod) -> Fit:
        data, equation = self._prepare(sample)
        _, regression = Kappa("2sls").solve(equation, data, sample.rows)
        two_stage, weight, steps = regression.solution, None, 1
        errors = np.sqrt(np.diag(regression.classical().matrix))
        is_settled = cov == IID() or equation.is_exact or not equation.spare_instruments.size
        if not is_settled and self._steps != 1:
            require_support(regression, equation, cov)
        while not is_settled and steps != self._steps:
            step = gmm_step(equation, two_stage, regression, cov)
            change = float(
                np.max(np.abs(step.regression.solution.params - regression.solution.params) / errors, initial=0)
            )
            regression, weight, steps = step.regression, (step.hansen, step.label, cov), steps + 1
            is_settled = self._steps is None and change < _TOLERANCE
            if self._steps is None and steps >= MAX_STEPS and not is_settled:
                raise ConvergenceError(
                    f"iterated GMM stopped after {steps:,} steps with the estimates still moving by {change:.1e} "
                    "standard errors; use steps=2"
                )
        title = {None: "Iterated GMM", 2: "Two-step GMM"}.get(self._steps, "GMM")
        fit = linear_fit(title, sample, regression, cov, instruments=equation.instruments)
        stand_in = Deferred.known(SummaryModel(Regression(data, sample.rows, two_stage), equation))
        wild = WildEfficient(regression, fit.coefficients.values, stand_in, is_own_model=False)
        fit = fit.with_parts(equation, GMMSteps(steps, weight)).with_notes(*nickell_notes(sample, "use DynamicGMM"))
        return fit.with_resampling(
            rebuilding(fit, self._refitter(cov)),  # each draw has a weight matrix of its own
            wild if equation.endogenous else NO_WILD_DRAWS,
        )
