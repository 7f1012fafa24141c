"""Does an efficient estimator agree with one that is consistent under weaker assumptions?"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.data.specification import Names
from panelcraft.errors import InputError, check_choice, warn
from panelcraft.inference.clustered import FEW_CLUSTERS
from panelcraft.inference.covariance import covariance_of
from panelcraft.inference.distributions import Reference
from panelcraft.inference.hypothesis import Hypothesis
from panelcraft.inference.options import HETEROSKEDASTIC, CovarianceOptions
from panelcraft.inference.regression import Regression
from panelcraft.inference.wald import wald_statistic
from panelcraft.models.diagnostics.pairing import Pairing
from panelcraft.numerics.effects import Effects
from panelcraft.numerics.instrumental import Equation
from panelcraft.numerics.patience import patiently
from panelcraft.numerics.transform import absorb
from panelcraft.results.base import Result
from panelcraft.results.dynamic import ErrorCorrectionResult
from panelcraft.results.random_effects import HausmanTaylorResult, RandomEffectsResult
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
    if isinstance(consistent, ErrorCorrectionResult) and isinstance(efficient, ErrorCorrectionResult):
        if method is not None or cluster is not None:
            raise InputError(
                "error-correction fits are compared with their own covariances; leave out method= and cluster="
            )
        test = _long_run_contrast(*sorted((consistent, efficient), key=lambda fit: fit.method != "mean_group"))
        return test._with_cautions([*consistent._estimate_cautions(), *efficient._estimate_cautions()])
    pair = Pairing.of(consistent, efficient)
    consistent, efficient = pair.consistent, pair.efficient
    robust = [fit._options for fit in (consistent, efficient) if fit._options.kind != "iid"]
    needs_robust, is_taylor = bool(robust) or cluster is not None, isinstance(efficient, HausmanTaylorResult)
    if method is None:
        method = "robust" if needs_robust else "common_variance" if is_taylor else "classical"
    check_choice("method", method, _TITLES)
    if method != "robust" and needs_robust:
        raise InputError(f"method={method!r} needs classical errors in both fits, and no cluster=; use method='robust'")

    null = "both estimators are consistent; rejection favours the first"
    if isinstance(efficient, RandomEffectsResult):
        subject = "the regressors listed as exogenous" if is_taylor else "the regressors"
        null = f"the effects are uncorrelated with {subject}; rejection favours fixed effects"
    sides = ((consistent, pair.selection), (efficient, pair.mapping))
    estimates = [rows @ fit._params for fit, rows in sides]
    variances = [rows @ fit._covariance.matrix @ rows.T for fit, rows in sides]
    if method == "robust":
        options = robust[0] if robust and cluster is None and robust[0].kind not in HETEROSKEDASTIC else None
        verdict = _regression_form(
            pair, options or CovarianceOptions.of("cluster", cluster, None, True, efficient._rows.source_keys)
        )
    else:
        wide, narrow = variances
        if method == "common_variance":
            narrow = consistent._data.variance * pair.mapping @ efficient._data.solution.bread @ pair.mapping.T
        verdict = _contrast(estimates[0] - estimates[1], wide, narrow, "use the regression form, method='robust'")
    test = _comparison(_TITLES[method], null, verdict, pair.names, estimates, variances, pair.notes)
    return test._with_cautions([*consistent._estimate_cautions(), *efficient._estimate_cautions()])


def _long_run_contrast(free: ErrorCorrectionResult, pooled: ErrorCorrectionResult) -> Comparison:
    if free.method != "mean_group" or pooled.method == "mean_group":
        raise InputError("compare method='mean_group' with 'pooled' or 'fixed_effects'")
    if (free._design.names, free.nobs) != (pooled._design.names, pooled.nobs) or not np.allclose(
        free._squares, pooled._squares, 1e-9, 0
    ):
        raise InputError("the two fits differ in their terms or rows; fit both with one formula, lags and panel")
    (first, wide), (second, narrow) = free._long_run, pooled._long_run
    return _comparison(
        "Hausman test of the long-run slopes",
        "the units share their long-run slopes; rejection favours the mean group",
        _contrast(first - second, wide, narrow, "compare the estimates and their errors directly"),
        free._names[: len(first)],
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


def _regression_form(pair: Pairing, options: CovarianceOptions) -> _Verdict:
    """Adds the within deviations to the efficient fit's transformed regression, and tests them."""
    is_within = pair.consistent._data.absorbed and not pair.consistent._design.endogenous
    if not isinstance(pair.efficient, RandomEffectsResult) or not is_within or pair.unmatched:
        raise InputError(
            "method='robust' compares FixedEffects with RandomEffects or HausmanTaylor, with the same effects in both"
        )
    gls, solution = pair.efficient._data, pair.efficient._data.solution
    gls.rows.require_memory("hausman")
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
    covariance = covariance_of(wider, options)
    hypothesis = Hypothesis.zeros("", range(len(added)), len(added) + size)
    notes = [f"Errors: {covariance.label}.", *covariance.notes]
    if covariance.df < FEW_CLUSTERS:
        notes.append(
            "With so few clusters it rejects a true null too often; use wild_bootstrap() on the means of a "
            "CorrelatedRandomEffects fit."
        )
    return (*wald_statistic(wider.solution.params, covariance, hypothesis), notes)
