"""Does an efficient estimator agree with one that is consistent under weaker assumptions?"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.data.specification import Names
from panelcraft.errors import InputError, check_choice, warn
from panelcraft.inference.covariances.base import IID, CovarianceMethod
from panelcraft.inference.covariances.clustered import FEW_CLUSTERS
from panelcraft.inference.covariances.robust import HC
from panelcraft.inference.covariances.shorthand import covariance_method
from panelcraft.inference.distributions import Reference
from panelcraft.inference.hypothesis import Hypothesis
from panelcraft.inference.regression import Regression
from panelcraft.inference.wald import wald_statistic
from panelcraft.models.diagnostics.pairing import Pairing
from panelcraft.models.dynamic.result import ErrorCorrection
from panelcraft.models.random.result import ErrorComponents, TermRoles
from panelcraft.numerics.effects import Effects
from panelcraft.numerics.instrumental import Equation
from panelcraft.numerics.patience import patiently
from panelcraft.numerics.transform import absorb
from panelcraft.results.fit import Fit
from panelcraft.results.result import Result, estimate_cautions, parts_of
from panelcraft.results.tests import Comparison

_TITLES = {
    "classical": "Hausman test",
    "common_variance": "Hausman test, common variance",
    "robust": "Hausman test, regression form",
}
_RANK_CUT = 1e-10  # of eigenvalues, after scaling by the consistent fit's errors
_Verdict = tuple[float, Reference, list[str]]  # a statistic, its law, and notes


def hausman(
    consistent: Result, efficient: Result, *, method: str | None = None, cluster: Names | None = None
) -> Comparison:
    """Compare fixed effects with random effects or Hausman-Taylor. Rejection favours fixed effects.

    It also compares the long-run slopes of `PooledMeanGroup`'s mean group with those of its other methods.

    Parameters
    ----------
    method
        "classical" uses each fit's own classical covariance. "common_variance" scales both by the consistent fit's
        s^2, so their difference is never indefinite. "robust" is the regression form, with clustered errors.
        The default is "robust" if `cluster` is given or either fit has robust errors; otherwise "classical", or for
        Hausman-Taylor "common_variance".
    cluster
        For "robust". The default is the fits' own clustering, or else the entity.
    """
    results = [consistent, efficient]
    if all(isinstance(result, Result) and parts_of(result).find(ErrorCorrection) for result in results):
        if method is not None or cluster is not None:
            raise InputError(
                "error-correction fits are compared with their own covariances; leave out method= and cluster="
            )
        fits = sorted(map(parts_of, results), key=lambda fit: fit.part(ErrorCorrection).method != "mean_group")
        test = _long_run_contrast(*fits)
    else:
        pair = Pairing.of(consistent, efficient)
        test = _linear_contrast(pair, method, cluster)
        if pair.is_swapped:
            results.reverse()
    return test._with_cautions(caution for result in results for caution in estimate_cautions(result))


def _linear_contrast(pair: Pairing, method: str | None, cluster: Names | None) -> Comparison:
    consistent, efficient = pair.consistent, pair.efficient
    robust = [fit.cov for fit in (consistent, efficient) if fit.cov != IID()]
    needs_robust = bool(robust) or cluster is not None
    is_taylor = efficient.find(TermRoles) is not None
    if method is None:
        method = "common_variance" if is_taylor else "classical"
        if needs_robust:
            method = "robust"
    check_choice("method", method, _TITLES)
    if method != "robust" and needs_robust:
        raise InputError(f"method={method!r} needs classical errors in both fits, and no cluster=; use method='robust'")

    null = "both estimators are consistent; rejection favours the first"
    if efficient.find(ErrorComponents):
        subject = "the regressors listed as exogenous" if is_taylor else "the regressors"
        null = f"the effects are uncorrelated with {subject}; rejection favours fixed effects"
    sides = ((consistent, pair.selection), (efficient, pair.mapping))
    estimates = [rows @ fit.coefficients.values for fit, rows in sides]
    variances = [rows @ fit.coefficients.covariance.matrix @ rows.T for fit, rows in sides]
    if method == "robust":
        if robust and cluster is None and not isinstance(robust[0], HC):
            cov = robust[0]
        else:
            cov = covariance_method("cluster", cluster, None, True, efficient.data.rows.source_keys)
        verdict = _regression_form(pair, cov)
    else:
        wide, narrow = variances
        if method == "common_variance":
            narrow = (
                consistent.part(Regression).variance
                * pair.mapping
                @ efficient.part(Regression).solution.bread
                @ pair.mapping.T
            )
        verdict = _contrast(estimates[0] - estimates[1], wide, narrow, "use the regression form, method='robust'")
    return _comparison(_TITLES[method], null, verdict, pair.names, estimates, variances, pair.notes)


def _long_run_contrast(free: Fit, pooled: Fit) -> Comparison:
    own, other = free.part(ErrorCorrection), pooled.part(ErrorCorrection)
    if own.method != "mean_group" or other.method == "mean_group":
        raise InputError("compare method='mean_group' with 'pooled' or 'fixed_effects'")
    is_alike = (free.equation.names, free.sample.nobs) == (pooled.equation.names, pooled.sample.nobs)
    if not is_alike or not np.allclose(own.squares, other.squares, 1e-9, 0):
        raise InputError("the two fits differ in their terms or rows; fit both with one formula, lags and panel")
    size = own.long_run_terms
    first, second = (fit.coefficients.values[:size] for fit in (free, pooled))
    wide, narrow = (fit.coefficients.covariance.matrix[:size, :size] for fit in (free, pooled))
    return _comparison(
        "Hausman test of the long-run slopes",
        "the units share their long-run slopes; rejection favours the mean group",
        _contrast(first - second, wide, narrow, "compare the estimates and their errors directly"),
        free.coefficients.names[: len(first)],
        (first, second),
        (wide, narrow),
    )


def _comparison(
    title: str,
    null: str,
    verdict: _Verdict,
    names: Sequence[str],
    estimates: Sequence[Floats],
    variances: Sequence[Floats],
    notes: Sequence[str] = (),
) -> Comparison:
    """The consistent fit's estimates and covariance come first."""
    stat, reference, doubts = verdict
    labels = pd.Index(names, name="term"), ["consistent", "efficient"]
    errors = np.sqrt(np.column_stack([np.diag(matrix) for matrix in variances]).clip(min=0))
    test = Comparison._of(
        title,
        null,
        stat,
        reference,
        [*notes, *doubts],
        _estimates=pd.DataFrame(np.column_stack(estimates), *labels),
        _errors=pd.DataFrame(errors, *labels),
    )
    return test if stat >= 0 else replace(test, pvalue=math.nan)


def _contrast(difference: Floats, wide: Floats, narrow: Floats, way_out: str) -> _Verdict:
    scale = np.sqrt(np.diag(wide))
    if not scale.all():
        raise InputError("the consistent fit is exact, so there is no sampling error to compare with")
    values, vectors = patiently(np.linalg.eigh, (wide - narrow) / np.outer(scale, scale))
    kept = np.abs(values) > _RANK_CUT
    if not kept.any():
        raise InputError(
            "the two estimators coincide here, so there is nothing to test; Hausman-Taylor needs more time-varying "
            "exogenous regressors than time-invariant correlated ones"
        )
    stat, rank = float(np.sum((vectors.T @ (difference / scale))[kept] ** 2 / values[kept])), int(kept.sum())
    notes = []
    if (values[kept] < 0).any():
        consequence = "the statistic is negative and has no p-value" if stat < 0 else "the p-value is unreliable"
        notes.append(f"The difference of the covariances is not positive definite, so {consequence}; {way_out}.")
        warn(notes[0])
    if rank < len(values):
        notes.append(
            f"The difference of the covariances has rank {rank} for {len(values)} slopes, which sets the degrees "
            "of freedom."
        )
    return stat, Reference("chi2", rank), notes


def _regression_form(pair: Pairing, cov: CovarianceMethod) -> _Verdict:
    """Adds the within deviations to the efficient fit's transformed regression, and tests them."""
    is_within = pair.consistent.part(Regression).absorbed and not pair.consistent.equation.endogenous
    if not pair.efficient.find(ErrorComponents) or not is_within or pair.unmatched:
        raise InputError(
            "method='robust' compares FixedEffects with RandomEffects or HausmanTaylor, with the same effects in both"
        )
    gls = pair.efficient.part(Regression)
    gls.rows.require_memory("hausman")
    solution = gls.solution
    size = len(solution.params)
    model = gls.data.columns.pick([*solution.regressors, solution.outcome])
    within = absorb(model.pick(range(size)), gls.data.effects)
    # Columns: X, y, the efficient fit's instruments, and the deviations.
    data = absorb(
        model.joined(gls.data.columns.times(solution.basis)).joined(within.values), Effects((), gls.rows.weights)
    )
    instruments, deviations = range(size + 1, 2 * size + 1), range(2 * size + 1, 3 * size + 1)
    noise = data.noise.copy()
    noise[instruments], noise[deviations] = gls.data.noise @ np.abs(solution.basis), gls.data.noise[solution.regressors]
    data = replace(data, noise=noise)
    added = [j for j in data.independent([*instruments, *deviations]) if j in deviations]
    if not added:
        raise InputError("the two estimators coincide here, so there is nothing to test")
    wider = Regression(data, gls.rows, Equation(data, added, list(instruments), list(range(size)), size).solve())
    covariance = cov.compute(wider)
    hypothesis = Hypothesis.zeros("", range(len(added)), len(added) + size)
    notes = [f"Errors: {covariance.label}.", *covariance.notes]
    if covariance.df < FEW_CLUSTERS:
        notes.append(
            "With so few clusters it rejects a true null too often; use wild_bootstrap() on the means of a "
            "CorrelatedRandomEffects fit."
        )
    return (*wald_statistic(wider.solution.params, covariance, hypothesis), notes)
