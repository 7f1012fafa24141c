"""The sums by cluster from which the wild bootstrap of a linear estimate runs.

In the estimate's own coordinates, b - beta = frame' z with z = U'W e. A draw multiplies each cluster's residuals by its
weight and refits with the regressors held fixed. `directions` are the contrasts of z that are followed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns, each_column
from panelcraft.data.groups import Groups
from panelcraft.errors import InputError
from panelcraft.inference.cluster_leverage import ClusterLeverage
from panelcraft.inference.estimate import Estimate
from panelcraft.inference.regression import Regression
from panelcraft.numerics.effects import Effects
from panelcraft.numerics.least_squares import spread
from panelcraft.numerics.nesting import MAX_ENTRIES, Nesting

Mix = tuple[float, Floats]  # (a, t): the residuals a e + X frame' directions t, where X is the regressors


@dataclass(frozen=True)
class Variant:
    """MacKinnon, Nielsen and Webb's: whether the jackknife enters the residuals that are drawn, and the variance."""

    is_restricted: bool = False
    jackknife_residuals: bool = False
    jackknife_variance: bool = False


def wild_sets(
    estimate: Estimate, clusters: Groups, directions: Floats, mixes: Sequence[Mix], variant: Variant
) -> tuple[list[_core.WildResiduals], Floats]:
    """One set for each mix, and the fit's own cluster scores in those directions."""
    if variant.jackknife_residuals or variant.jackknife_variance:
        estimate.rows.require_memory("a jackknife variant of the wild bootstrap")
    if isinstance(estimate, Regression):
        return _regression_sets(estimate, clusters, directions, mixes, variant)
    if variant.jackknife_residuals or variant.jackknife_variance:
        estimate.orthonormal_regressors()  # refuses
    # With no one regression to refit, the scores themselves are drawn, and centred again by each cluster's share.
    scores, totals = np.asarray(estimate.cluster_scores(clusters)) @ directions, clusters.totals(estimate.rows.weights)
    shares = totals[:, None] / totals.sum()
    sets = [own * scores + shares * shift for own, shift in mixes]
    left = [shares * axis for axis in np.eye(scores.shape[1])]
    return [_core.WildResiduals(numerators=own, own=own, left=left, right=own) for own in sets], scores


def _regression_sets(
    regression: Regression, clusters: Groups, directions: Floats, mixes: Sequence[Mix], variant: Variant
) -> tuple[list[_core.WildResiduals], Floats]:
    solution, rows, columns = regression.solution, regression.rows, regression.data.columns
    nesting = Nesting.of(replace(regression.absorbed, weights=rows.weights), clusters)
    regressors = spread(solution.regressors, solution.frame.T, solution.width)
    followed = scored = columns.times(solution.basis @ directions)
    shifts = columns.times(regressors @ directions @ np.column_stack([shift for _, shift in mixes]))
    residuals = shifts + regression.residuals[:, None] * [own for own, _ in mixes]
    if variant.jackknife_variance:
        scored = ClusterLeverage(columns.times(solution.basis), nesting).adjusted(followed, 1)
    if variant.jackknife_residuals:
        free = np.linalg.qr(directions, mode="complete")[0][:, directions.shape[1] * variant.is_restricted :]
        residuals = ClusterLeverage(columns.times(solution.basis @ free), nesting).adjusted(residuals, 1)

    # Crossing effects are carried as columns, or else through a clusters x clusters matrix, whichever is smaller.
    count, contrasts = len(clusters), directions.shape[1]
    as_columns = nesting.fits_in_memory and (
        nesting.size <= count or variant.jackknife_variance or variant.jackknife_residuals
    )
    if count * contrasts * (len(directions) + (nesting.size if as_columns else count)) > MAX_ENTRIES:
        raise InputError(
            f"{count:,} clusters with these coefficients and crossing effects are too many for a wild bootstrap; "
            "with so many, clustered errors are reliable as they are"
        )
    crossing = each_column(nesting.basis) if as_columns else ()
    summed = Columns.of_vectors([*columns.arrays, *crossing, *each_column(scored)])

    def sums(weights: Floats) -> list[Floats]:
        """Of the columns, the crossing effects and the scored contrasts, in one pass."""
        return np.hsplit(summed.sums(clusters, rows.weighted(weights)), [len(columns), len(columns) + len(crossing)])

    left = [np.hstack([own @ regressors, across]) for own, across, _ in map(sums, each_column(scored))]
    linked = (
        None
        if as_columns
        else [_through_effects(regression.absorbed, clusters, own, residuals) for own in each_column(scored)]
    )
    sets = []
    for j, (own, across, scores) in enumerate(map(sums, each_column(residuals))):
        right = np.hstack([own @ solution.basis, across])
        whole = (
            left if linked is None else [np.hstack([part, more[j]]) for part, more in zip(left, linked, strict=True)]
        )
        numerators = right[:, : len(directions)] @ directions
        if linked is not None:
            right = np.hstack([right, np.eye(count)])
        sets.append(_core.WildResiduals(numerators=numerators, own=scores, left=whole, right=right))
    return sets, Columns.of(scored).sums(clusters, rows.weighted(regression.residuals))


def _through_effects(effects: Effects, clusters: Groups, scored: Floats, residuals: Floats) -> Floats:
    """For each column r of `residuals`, the matrix of scored_h'W P_D r_g over pairs of clusters."""
    weighted = residuals if effects.weights is None else residuals * effects.weights[:, None]
    linked = np.empty((residuals.shape[1], len(clusters), len(clusters)))
    step = min(32, MAX_ENTRIES // 8 // clusters.rows_at_once + 1)
    level = clusters.by_row(np.arange(len(clusters), dtype=float))
    absorber = effects.absorber()
    for first in range(0, len(clusters), step):
        chosen = range(first, min(first + step, len(clusters)))
        table = absorber.solve(Columns.of_vectors([scored * (level == h) for h in chosen])).table
        for h in chosen:
            linked[:, h] = Columns.of(weighted).sums(clusters, absorber.times(table[:, h - first])).T
    return linked
