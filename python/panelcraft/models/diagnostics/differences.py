"""Griliches and Hausman's comparison of first differences, within and long differences."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.data.design import Design
from panelcraft.data.formula.evaluate import Context
from panelcraft.data.groups import Groups, positions_in
from panelcraft.data.panel import require_keys
from panelcraft.data.sample import build_sample
from panelcraft.data.specification import Names
from panelcraft.errors import InputError, check_count, counted, listing
from panelcraft.inference.covariances.shorthand import covariance_method
from panelcraft.inference.distributions import Reference
from panelcraft.inference.regression import Regression
from panelcraft.models.diagnostics.inputs import plain_specification, regress_with
from panelcraft.models.linear.ols import regress
from panelcraft.numerics.least_squares import null_combinations
from panelcraft.numerics.patience import patiently
from panelcraft.numerics.rounding import require_digits
from panelcraft.results.tests import Comparison

_RANK_CUT = 1e-7  # of singular values, in units of each estimate's error


def compare_differences(
    formula: str,
    data: Any,
    *,
    lag: int | None = None,
    cluster: str | None = None,
    weights: str | None = None,
    frequency: str | None = None,
    context: Context | None = None,
) -> Comparison:
    """Test that the first-difference, within and long-difference slopes agree.

    They do unless a regressor is measured with error or is not strictly exogenous. Measurement error typically gives
    |long difference| > |within| > |first difference|.

    Parameters
    ----------
    lag
        Of the long differences. The default is the median entity's span.
    cluster
        The entity by default.
    """
    purpose = "compare_differences"
    specification = plain_specification(purpose, formula, data, context, weights=weights, frequency=frequency)
    if not isinstance(cluster, str | None):
        raise InputError(f"{purpose} clusters one way; give cluster one column")
    cov = covariance_method("cluster", cluster, None, True, specification.keys)
    by = cov.columns().ids or ()
    levels = build_sample(specification, by)
    keys = require_keys(levels.rows.keys, purpose)
    if len(keys.entity) < 2 and cluster is None:
        raise InputError(f"{purpose} needs several entities to cluster by, and has 1")
    if lag is None:
        by_entity = pd.Series(keys.positions(purpose)).groupby(keys.entity.codes)
        lag = max(int((by_entity.max() - by_entity.min()).quantile(0.5, interpolation="lower")), 2)
    lag = check_count("lag", lag, 2)
    if lag > (span := int(np.ptp(keys.positions(purpose)))):
        raise InputError(
            f"{purpose} needs differences over lag={lag:,} steps, but the sample spans {counted(span, 'step')}; use "
            "3 or more periods, and a lag= within them"
        )
    first, long = (build_sample(specification, by, difference=periods) for periods in (1, lag))
    fits = {
        "first_difference": (first.design, regress(first)),
        "within": (levels.design, regress_with(levels, keys.entity)),
        "long_difference": (long.design, regress(long)),
    }
    if exact := [key for key, (_, fit) in fits.items() if fit.solution.rss == 0]:
        if exact == ["long_difference"]:
            raise InputError(f"{purpose} needs residuals, but the long differences fit exactly; use a shorter lag=")
        raise InputError(f"{purpose} needs residuals, but the model fits exactly; check for an identity in the columns")
    found = [_comparable(*fit) for fit in fits.values()]
    if not (names := [name for name in found[0] if name in found[1] and name in found[2]]):
        raise InputError(f"{purpose} needs a numeric regressor that all three estimators identify")

    positions = {key: [own[name] for name in names] for key, own in zip(fits, found, strict=True)}
    for key, (_, fit) in fits.items():
        require_digits(fit.solution.bread[np.ix_(positions[key], positions[key])], names, purpose)
    params = {key: fit.solution.params[positions[key]] for key, (_, fit) in fits.items()}
    errors = {key: np.sqrt(np.diag(cov.compute(fit).matrix))[positions[key]] for key, (_, fit) in fits.items()}
    (clusters,) = levels.rows.clusters(by)
    scores = {key: _null_scores(fit, positions[key], params["within"], clusters, by) for key, (_, fit) in fits.items()}
    contrasts = [
        (scores[key] - scores["within"]) / (errors[key] + errors["within"] + np.finfo(float).tiny)
        for key in fits
        if key != "within"
    ]
    stat, reference = _hotelling(np.hstack(contrasts))

    notes = [f"Long differences span {counted(lag, 'period')}. Errors are clustered by {clusters.name}."]
    if left_out := [name for name in _numeric_slopes(levels.design) if name not in names]:
        notes.append(f"It leaves out {listing(left_out)}: collinear with other terms, or removed by a transform.")
    sizes = np.abs(np.array(list(params.values())))
    if ordered := [name for name, rises in zip(names, (np.diff(sizes, axis=0) > 0).all(axis=0), strict=True) if rises]:
        notes.append(
            f"The slopes of {listing(ordered)} grow with the span of the difference, as measurement error would "
            "make them."
        )
    terms = pd.Index(names, name="term")
    null = "the three estimators have the same slopes: no measurement error, and strict exogeneity"
    return Comparison._of(
        "Griliches-Hausman comparison",
        null,
        stat,
        reference,
        list(dict.fromkeys([*first.cautions, *long.cautions, *notes])),
        _estimates=pd.DataFrame(params, terms),
        _errors=pd.DataFrame(errors, terms),
    )


def _comparable(design: Design, fit: Regression) -> dict[str, int]:
    """Where each numeric slope stands, unless it has taken up a dropped column's part. Dummies change their meaning."""
    kept, data = fit.solution.regressors, fit.data
    dropped = [j for j in design.regressors if j not in kept and not data.vanishes(j)]
    shares = np.abs(null_combinations(data, kept, dropped)) * np.linalg.norm(data.triangle, axis=0)[:, None]
    is_mixed = (shares > 1e-7 * shares.max(axis=0)).any(axis=1)
    numeric, names = set(_numeric_slopes(design)), design.names
    return {names[j]: position for position, j in enumerate(kept) if names[j] in numeric and not is_mixed[j]}


def _numeric_slopes(design: Design) -> list[str]:
    recipes = (design.recipes[j] for j in design.regressors)
    return [recipe.name for recipe in recipes if recipe.parts and all(level is None for _, level in recipe.parts)]


def _null_scores(fit: Regression, positions: list[int], common: Floats, clusters: Groups, by: Names) -> Floats:
    """Each cluster's share of b - common, with residuals taken at `common`.

    Exact ties among the estimators, as in three periods, then hold in the scores too, and reduce the rank.
    """
    solution, columns = fit.solution, fit.data.columns
    influence = solution.basis @ solution.frame[:, positions]
    shift = np.linalg.solve(solution.bread[np.ix_(positions, positions)], solution.params[positions] - common)
    (own,) = fit.rows.clusters(by)
    scores = np.zeros((len(clusters), len(positions)))
    residuals = columns.times(solution.residual + influence @ shift)
    scores[positions_in(clusters.labels, own.labels)] = columns.sums(own, fit.rows.weighted(residuals)) @ influence
    return scores


def _hotelling(scores: Floats) -> tuple[float, Reference]:
    """That the rows have mean zero."""
    basis, values, _ = patiently(partial(np.linalg.svd, full_matrices=False), scores)
    count, rank = len(scores), int(np.count_nonzero(values > _RANK_CUT))
    explained = float(np.sum(basis[:, :rank].sum(axis=0) ** 2))
    if not 0 < rank < count:
        raise InputError(
            f"{counted(count, 'cluster')} cannot test {counted(rank, 'restriction')}; use fewer regressors or "
            "finer clusters"
        )
    return (count - rank) / rank * explained / (count - explained), Reference("F", (rank, count - rank))
