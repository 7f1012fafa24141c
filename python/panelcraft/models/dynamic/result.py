"""The results of dynamic-panel GMM, and of the estimators that average or pool unit regressions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.errors import InputError, check_choice, check_count
from panelcraft.inference.distributions import two_sided_pvalues
from panelcraft.models.dependence import CD_REMARK
from panelcraft.parts import Unavailable, available
from panelcraft.report.document import Fact, Grid
from panelcraft.report.plots.canvas import Plots
from panelcraft.report.selection import Patterns
from panelcraft.results.result import Result
from panelcraft.results.tabulated import spread_table
from panelcraft.results.tests import TestResult, optional_fact

LEVELS_REMARK = (
    "In levels, the ordinary instruments must also be uncorrelated with the entity effects; list any that is not in "
    "gmm=."
)


@dataclass(frozen=True, eq=False)
class SteadyState:
    """(own - feedback'b) y = the sum over regressors of (their row'b) x."""

    own: float  # zero if the outcome is a difference
    feedback: Floats
    regressors: Mapping[str, Floats]

    def gap(self, params: Floats) -> float:
        return float(self.own - self.feedback @ params)


@dataclass(frozen=True, eq=False)
class MomentTests:
    n_instruments: int
    overidentification: Mapping[str, TestResult | Unavailable]
    subsets: Mapping[str, TestResult | Unavailable]
    autocorrelation: Sequence[TestResult | Unavailable]
    steady_state: SteadyState | None


@dataclass(frozen=True, eq=False)
class UnitRegressions:
    dependence: TestResult | None
    unit_params: pd.DataFrame | None


@dataclass(frozen=True, eq=False)
class ErrorCorrection:
    method: str
    loglik: float
    long_run_terms: int  # their coefficients come first
    squares: Floats  # of the columns, to recognise a fit to the same data


class DynamicResult(Result):
    """`nobs` counts the transformed equations, or in a system those in levels.

    `resid`, `fitted` and `predict` are in levels, with the effects that suit the slopes.
    """

    _REMARKS = (LEVELS_REMARK,)

    @property
    def n_instruments(self) -> int:
        return self._own.n_instruments

    def overidentification(self, method: str = "hansen") -> TestResult:
        """Hansen's J, which is robust, or "sargan", which needs iid errors but is not weakened by many instruments."""
        check_choice("method", method, ("hansen", "sargan"))
        if method not in self._own.overidentification:
            raise InputError(
                "Sargan's test does not apply to a system, whose first weight is no covariance; use 'hansen'"
            )
        return available(self._own.overidentification[method])

    def difference_in_hansen(self, subset: str = "levels") -> TestResult:
        """Test some instruments, given the rest: a key of `gmm`, "ordinary", or a system's lagged differences,
        "levels".
        """
        check_choice("subset", subset, self._own.subsets)
        return available(self._own.subsets[subset])

    def autocorrelation(self, order: int) -> TestResult:
        """Arellano and Bond's test on the differenced residuals. Order 1 should reject, and order 2 should not."""
        if check_count("order", order, 1) > len(self._own.autocorrelation):
            raise InputError(f"order {order} is beyond the {len(self._own.autocorrelation)} that are available")
        return available(self._own.autocorrelation[order - 1])

    def long_run(self) -> pd.DataFrame:
        """Each variable's summed coefficients over one less those of the outcome's lags, with delta-method errors."""
        if (state := self._own.steady_state) is None:
            raise InputError("the outcome's past does not enter linearly, so there is no single long-run effect")
        if (gap := state.gap(self._fit.coefficients.values)) <= 0:
            raise InputError(f"the outcome's root is {1 - gap:.4g}, so it never settles and has no long-run effects")
        sums = np.reshape(list(state.regressors.values()), (-1, len(self._fit.coefficients.values)))
        effects = sums @ self._fit.coefficients.values / gap
        gradients = (sums + np.outer(effects, state.feedback)) / gap
        errors = np.sqrt(np.sum(gradients @ self._fit.coefficients.covariance.matrix * gradients, axis=1).clip(min=0))
        statistics = effects / np.where(errors > 0, errors, np.nan)
        table = {
            "estimate": effects,
            "std_error": errors,
            "statistic": statistics,
            "p_value": two_sided_pvalues(statistics, math.inf),
        }
        return pd.DataFrame(table, pd.Index(list(state.regressors), name="variable"))

    @property
    def _own(self) -> MomentTests:
        return self._fit.part(MomentTests)

    def _statistics(self) -> dict[str, Any]:
        statistics = super()._statistics()
        for order, test in enumerate(self._own.autocorrelation[:2], 1):
            if isinstance(test, TestResult):
                statistics[f"ar{order}_p_value"] = test.pvalue
        for key, name in (("sargan", "Sargan"), ("hansen", "Hansen's J")):  # Hansen's, where there are both
            if isinstance(found := self._own.overidentification.get(key), TestResult):
                statistics["overidentification_p_value"] = {f"{name}, p-value": found.pvalue}
        return statistics

    def _details(self) -> list[Sequence[Fact] | Grid]:
        tests = [
            optional_fact(f"ar{order}", f"AR({order}) in differences", partial(self.autocorrelation, order))
            for order in (1, 2)
        ]
        tests += [
            optional_fact(key, key.capitalize(), partial(self.overidentification, key))
            for key in self._own.overidentification
        ]
        tests += [
            test._fact(f"difference_in_hansen:{key}", f"Difference in Hansen, {key}")
            for key, test in self._own.subsets.items()
            if isinstance(test, TestResult)
        ]
        state = self._own.steady_state
        settles = state and state.feedback.any() and state.regressors and state.gap(self._fit.coefficients.values) > 0
        return [*([Grid("long_run", self.long_run(), "Long-run effects")] if settles else []), tests]


class UnitRegressionsResult(Result):
    """`resid` and `fitted` use each unit's own coefficients, where it has them."""

    _REMARKS = (CD_REMARK,)

    @property
    def dependence(self) -> TestResult | None:
        """Pesaran's CD test on the residuals."""
        return self._fit.part(UnitRegressions).dependence

    @property
    def unit_params(self) -> pd.DataFrame:
        if self._unit_params is None:
            raise InputError("this fit has one set of coefficients for all units; use method='mean_group'")
        return self._unit_params.copy()

    @property
    def _unit_params(self) -> pd.DataFrame | None:
        return self._fit.part(UnitRegressions).unit_params

    def _plots(self) -> Plots:
        own: Plots = {} if self._unit_params is None else {"unit_slopes": self._plot_unit_slopes}
        return own | super()._plots()

    def _plot_unit_slopes(self, ax: Any, terms: Patterns | None = None) -> Any:
        return self._plot_by_unit(ax, terms, 0.95, self.unit_params)

    def _details(self) -> list[Sequence[Fact] | Grid]:
        blocks: list[Sequence[Fact] | Grid] = []
        if self._unit_params is not None:
            spread = spread_table(self._unit_params)
            blocks.append(Grid("by_entity", spread, "Coefficients across entities"))
        return [*blocks, *([[self.dependence._fact("dependence", "CD test")]] if self.dependence else [])]


class ErrorCorrectionResult(UnitRegressionsResult):
    """`params` is the long-run slopes, then the `adjustment` speed and the short-run terms. `fitted` is of the
    outcome's change.
    """

    @property
    def method(self) -> str:
        return self._fit.part(ErrorCorrection).method

    @property
    def loglik(self) -> float:
        return self._fit.part(ErrorCorrection).loglik

    def long_run(self) -> pd.DataFrame:
        return self.tidy().iloc[: self._fit.part(ErrorCorrection).long_run_terms]

    def _statistics(self) -> dict[str, Any]:
        return super()._statistics() | {"loglik": self.loglik}
