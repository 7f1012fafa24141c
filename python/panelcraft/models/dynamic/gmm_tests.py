"""The specification tests of dynamic-panel GMM. Where one cannot be run, its reason stands in its place."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats, Integers
from panelcraft.errors import IdentificationError
from panelcraft.inference.distributions import Reference
from panelcraft.models.dynamic.gmm_steps import Moments, Step
from panelcraft.parts import Unavailable
from panelcraft.results.tests import TestResult

_HIGHEST_ORDER = 6
_VALID = "the instruments are uncorrelated with the errors"
_EXACT = Unavailable("the model is exactly identified")
_SINGULAR = Unavailable("the moments' covariance is singular; use fewer instruments")


def _differenced_errors(moments: Moments, params: Floats, earlier: Integers) -> Floats:
    """Zero where there is no earlier row."""
    return np.where(earlier >= 0, np.diff(moments.model.residuals(params), prepend=0), 0.0)


def _efficient(moments: Moments) -> Step | None:
    try:
        return moments.second if len(moments.second.root) == len(moments.instruments) else None
    except IdentificationError:
        return None


def overidentification_tests(
    moments: Moments, step: Step, earlier: Integers, is_system: bool
) -> dict[str, TestResult | Unavailable]:
    keys = ("hansen",) if is_system else ("hansen", "sargan")  # a system's first weight is no covariance
    if not (df := len(moments.instruments) - len(step.params)):
        return dict.fromkeys(keys, _EXACT)
    efficient = (
        step
        if moments.model.steps == "iterated" and len(step.root) == len(moments.instruments)
        else _efficient(moments)
    )
    reference, tests = Reference("chi2", df), dict[str, TestResult | Unavailable](hansen=_SINGULAR)
    if efficient is not None:
        tests["hansen"] = TestResult._of(
            "Hansen's J test", _VALID, float(np.sum((efficient.root @ step.moments) ** 2)), reference
        )
    if not is_system:
        squares, spare = (
            np.sum(_differenced_errors(moments, moments.first.params, earlier) ** 2),
            np.sum(earlier >= 0) - len(step.params),
        )
        tests["sargan"] = (
            TestResult._of(
                "Sargan test",
                _VALID,
                2 * spare * moments.first.criterion / squares,
                reference,
                ["It needs iid errors."],
            )
            if squares > 0 and spare > 0
            else Unavailable("too few differences are left to estimate the errors' variance")
        )
    return tests


def subset_tests(moments: Moments, subsets: Mapping[str, Sequence[int]]) -> dict[str, TestResult | Unavailable]:
    """The fall in the two-step criterion when a subset is left out."""
    tests: dict[str, TestResult | Unavailable] = {}
    efficient = _efficient(moments)
    for name, columns in subsets.items():
        df = len(set(columns) & set(moments.instruments))
        tests[name] = _SINGULAR if df else Unavailable(f"the model has no instruments of the kind {name!r}")
        if efficient is not None and df:
            try:
                stat = max(efficient.criterion - moments.without(columns).criterion, 0)
                tests[name] = TestResult._of(
                    "Difference-in-Hansen test",
                    f"given the others, the instruments of {name!r} are valid",
                    stat,
                    Reference("chi2", df),
                )
            except IdentificationError:
                tests[name] = Unavailable(f"the model is not identified without the instruments of {name!r}")
    return tests


def autocorrelation_tests(
    moments: Moments, step: Step, scores: Floats, covariance: Floats, earlier: Integers
) -> list[TestResult | Unavailable]:
    starts, periods, _ = moments.model.rows
    units = _core.Grouping(np.repeat(moments.units, np.diff(starts)), len(moments.units))
    errors = _differenced_errors(moments, step.params, earlier)
    tests: list[TestResult | Unavailable] = []
    for order in range(1, _HIGHEST_ORDER + 1):
        lagged = np.append(errors, 0)[_core.lagged_rows(units, periods, order)]
        products = moments.by_cluster(np.add.reduceat(lagged * errors, starts[:-1])[:, None])[:, 0]
        # The changes in X times the lagged errors, summed by parts.
        gradient = moments.model.regressor_products(-np.diff(np.where(earlier >= 0, lagged, 0.0), append=0))
        influence = step.projector @ (products @ scores)
        variance = products @ products - 2 * gradient @ influence + gradient @ covariance @ gradient
        if not products.any() or not variance > 0:
            tests.append(
                Unavailable("its estimated variance is not positive")
                if products.any()
                else Unavailable(f"no unit has residuals {order} periods apart")
            )
            continue
        null = f"the differenced errors have no autocorrelation of order {order}"
        tests.append(
            TestResult._of(
                f"Arellano-Bond AR({order}) test", null, products.sum() / math.sqrt(variance), Reference("normal")
            )
        )
    return tests
