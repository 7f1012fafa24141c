"""Does an efficient estimator agree with one that is consistent under weaker assumptions?"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.data.formula.encoding import INTERCEPT
from panelcraft.data.specification import Names
from panelcraft.errors import InputError, check_choice, listing, warn
from panelcraft.inference.clustered import FEW_CLUSTERS
from panelcraft.inference.covariance import covariance_of
from panelcraft.inference.distributions import Reference
from panelcraft.inference.hypothesis import Hypothesis
from panelcraft.inference.options import CovarianceOptions
from panelcraft.inference.regression import Regression
from panelcraft.inference.wald import wald_statistic
from panelcraft.numerics.effects import Effects
from panelcraft.numerics.instrumental import Equation
from panelcraft.numerics.transform import absorb
from panelcraft.results.linear import LinearResult
from panelcraft.results.random_effects import HausmanTaylorResult, MundlakResult, RandomEffectsResult
from panelcraft.results.tests import Comparison

_RANK_CUT = 1e-10  # of eigenvalues, after scaling by the consistent fit's errors


def hausman(
    consistent: LinearResult, efficient: LinearResult, *, method: str | None = None, cluster: Names | None = None
) -> Comparison:
    """Compare fixed effects with random effects or Hausman-Taylor. Rejection favours fixed effects.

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
    consistent, efficient = _ordered(consistent, efficient)
    robust = [
        options for fit in (consistent, efficient) if (options := fit._covariance.options) and options.kind != "iid"
    ]
    if method is None:
        method = (
            "robust"
            if robust or cluster is not None
            else "common_variance"
            if isinstance(efficient, HausmanTaylorResult)
            else "classical"
        )
    check_choice("method", method, ("classical", "common_variance", "robust"))
    if method != "robust" and (robust or cluster is not None):
        raise InputError(f"method={method!r} needs classical errors in both fits, and no cluster=; use method='robust'")
    names = _common_terms(consistent, efficient)
    _check_same_sample(consistent, efficient)

    is_random = isinstance(efficient, RandomEffectsResult)
    null = "both estimators are consistent; rejection favours the first"
    if is_random:
        subject = (
            "the regressors listed as exogenous" if isinstance(efficient, HausmanTaylorResult) else "the regressors"
        )
        null = f"the effects are uncorrelated with {subject}; rejection favours fixed effects"
    fits = {"consistent": consistent, "efficient": efficient}
    table = {
        "_estimates": pd.DataFrame({key: fit.params[names] for key, fit in fits.items()}),
        "_errors": pd.DataFrame({key: fit.std_errors[names] for key, fit in fits.items()}),
    }
    if method == "robust":
        options = robust[0] if robust and cluster is None and robust[0].kind[:2] != "hc" else None
        options = options or CovarianceOptions.of("cluster", cluster, None, True, efficient._rows.source_keys)
        stat, reference, label = _regression_form(consistent, efficient, options)
        notes = [f"Errors: {label}."]
        if isinstance(reference.df, tuple) and reference.df[1] < FEW_CLUSTERS:
            notes.append(
                "With so few clusters it rejects a true null too often; use wild_bootstrap() on the means of a "
                "CorrelatedRandomEffects fit."
            )
        return Comparison._of("Hausman test, regression form", null, stat, reference, notes, **table)

    wide, narrow = (
        _block(
            fit,
            names,
            fit._covariance.matrix if method == "classical" else consistent._data.variance * fit._data.solution.bread,
        )
        for fit in fits.values()
    )
    stat, rank, notes = _contrast(
        np.asarray(consistent.params[names] - efficient.params[names], dtype=float), wide, narrow, method
    )
    title = "Hausman test" if method == "classical" else "Hausman test, common variance"
    test = Comparison._of(title, null, stat, Reference("chi2", rank), notes, **table)
    return test if stat >= 0 else replace(test, pvalue=math.nan)


def _ordered(first: Any, second: Any) -> tuple[LinearResult, LinearResult]:
    for fit in (first, second):
        if not isinstance(fit, LinearResult):
            raise InputError(
                f"hausman takes two results, as in hausman(fixed.fit(), random.fit()), not {type(fit).__name__}"
            )
        if isinstance(fit, MundlakResult):
            raise InputError("a Mundlak fit already has the within slopes; use its mundlak_test()")

    def assumptions(fit: LinearResult) -> int:
        if isinstance(fit, RandomEffectsResult):
            return 1 if isinstance(fit, HausmanTaylorResult) else 2
        return 0 if fit._data.absorbed else 3

    if (
        not any(isinstance(fit, RandomEffectsResult) for fit in (first, second))
        or max(map(assumptions, (first, second))) == 3
    ):
        return first, second
    return (first, second) if assumptions(first) <= assumptions(second) else (second, first)


def _common_terms(consistent: LinearResult, efficient: LinearResult) -> list[str]:
    """The consistent fit's slopes. The other may have more only if the first one's effects absorb them."""
    names = [name for name in consistent._names if name != INTERCEPT]
    written = {*consistent._design.names, INTERCEPT}
    extra = [
        (name, j)
        for name, j in zip(efficient._names, efficient._data.solution.regressors, strict=True)
        if name not in written
    ]
    if extra and consistent._data.absorbed and efficient._rows.keys:
        data, keys = efficient._data.data, efficient._rows.keys
        columns = Columns(tuple(data.original(np.eye(len(data.noise))[j]) for _, j in extra), len(efficient._rows))
        absorbed = [part for part in keys.parts if part.name in consistent._effects]
        left = absorb(columns, Effects.dummies(absorbed, None))
        extra = [pair for j, pair in enumerate(extra) if not left.vanishes(j)]
    if unshared := [name for name in names if name not in efficient._names] + [name for name, _ in extra]:
        raise InputError(f"the two fits differ in their regressors ({listing(unshared)}); fit both with one formula")
    if not names:
        raise InputError("the fits have no slope in common to compare; add a regressor that varies over time")
    return names


def _check_same_sample(consistent: LinearResult, efficient: LinearResult) -> None:
    """Singletons may differ: they change no fixed-effects estimate."""
    a, b = consistent._rows, efficient._rows
    sizes = [len(fit._rows) + fit._dropped.rows.get("singleton", 0) for fit in (consistent, efficient)]
    same = sizes[0] == sizes[1] and a.weighting == b.weighting
    if same and len(a) == len(b):  # in any row order
        first, second = (np.sort(fit._outcome()) for fit in (consistent, efficient))
        same = np.allclose(first, second, rtol=0, atol=1e-8 * np.abs(first).max())
    if not same or consistent._design.formula.outcome != efficient._design.formula.outcome:
        raise InputError(
            f"the two fits must have one outcome, sample and weighting, but they differ ({sizes[0]:,} and {sizes[1]:,} "
            "rows); fit both to the same rows"
        )


def _block(fit: LinearResult, names: list[str], matrix: Floats) -> Floats:
    positions = [fit._names.index(name) for name in names]
    return matrix[np.ix_(positions, positions)]


def _contrast(difference: Floats, wide: Floats, narrow: Floats, method: str) -> tuple[float, int, list[str]]:
    scale = np.sqrt(np.diag(wide))
    if not scale.all():
        raise InputError("the consistent fit is exact, so there is no sampling error to compare with")
    values, vectors = np.linalg.eigh((wide - narrow) / np.outer(scale, scale))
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
        notes.append(
            f"The difference of the covariances is not positive definite, so {consequence}; use the regression "
            "form, method='robust'."
        )
        warn(notes[0])
    if rank < len(values):
        notes.append(
            f"The difference of the covariances has rank {rank} for {len(values)} slopes, which sets the degrees "
            "of freedom."
        )
    return stat, rank, notes


def _regression_form(
    consistent: LinearResult, efficient: LinearResult, options: CovarianceOptions
) -> tuple[float, Reference, str]:
    """Adds the within deviations to the efficient fit's transformed regression, and tests them."""
    gls, solution = efficient._data, efficient._data.solution
    removed = [
        [(e.term.label, len(e.basis)) for e in fit._data.data.effects.members] for fit in (consistent, efficient)
    ]
    if (
        not isinstance(efficient, RandomEffectsResult)
        or not consistent._data.absorbed
        or sorted(removed[0]) != sorted(removed[1])
        or consistent._design.endogenous
    ):
        raise InputError(
            "method='robust' compares FixedEffects with RandomEffects or HausmanTaylor, with the same effects in both"
        )
    size = len(solution.params)
    model = gls.data.columns.pick([*solution.regressors, solution.outcome])
    within = absorb(model.pick(range(size)), gls.data.effects)
    # Columns: X, y, the efficient fit's instruments, and the deviations.
    data = absorb(
        model.joined(gls.data.columns.times(solution.basis)).joined(within.values), Effects((), gls.rows.weights)
    )
    instruments, deviations = range(size + 1, 2 * size + 1), range(2 * size + 1, 3 * size + 1)
    noise = data.noise.copy()
    noise[deviations] = gls.data.noise[solution.regressors]
    data = replace(data, noise=noise)
    added = data.independent([*instruments, *deviations])[size:]
    if not added:
        raise InputError("the two estimators coincide here, so there is nothing to test")
    wider = Regression(data, gls.rows, Equation(data, added, list(instruments), list(range(size)), size).solve())
    covariance = covariance_of(wider, options)
    hypothesis = Hypothesis.zeros("", range(len(added)), len(added) + size)
    return (*wald_statistic(wider.solution.params, covariance, hypothesis), covariance.label)
