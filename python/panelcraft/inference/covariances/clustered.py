"""Cluster-robust covariances."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.data.groups import Groups
from panelcraft.data.rows import Rows
from panelcraft.data.specification import Names
from panelcraft.errors import InputError, counted, warn
from panelcraft.inference.cluster_leverage import ClusterLeverage
from panelcraft.inference.covariances.base import CovarianceMethod, NeededColumns
from panelcraft.inference.distributions import Reference
from panelcraft.inference.estimate import Covariance, Estimate
from panelcraft.inference.hypothesis import Hypothesis
from panelcraft.inference.lone_cluster import check_lone_cluster
from panelcraft.numerics.nesting import Nesting
from panelcraft.numerics.patience import patiently

_MAX_WAYS = 10  # inclusion-exclusion has 2^ways terms
FEW_CLUSTERS = 40


@dataclass(frozen=True)
class Cluster(CovarianceMethod):
    """By one column or several. "cr2" and "cr3" correct for each cluster's leverage, and take one."""

    by: Names | None
    correction: str | None = None
    clip: bool | None = True  # whether to set negative eigenvalues to zero; None leaves the matrix unexamined

    checks_its_sums = True

    @property
    def kind(self) -> str:
        return self.correction or "cluster"

    @property
    def needs_memory(self) -> bool:
        return self.correction is not None

    def columns(self) -> NeededColumns:
        return NeededColumns(ids=self.by)

    def summed_by(self, rows: Rows) -> list[Groups]:
        return rows.clusters(self.by or ())

    def sandwich(self, estimate: Estimate, frame: Floats, names: Sequence[str]) -> Covariance:
        clusters = self.summed_by(estimate.rows)
        if len(clusters) > (limit := 1 if self.correction else _MAX_WAYS):
            raise InputError(f"cluster names {len(clusters)} columns; cov={self.kind!r} takes at most {limit}")
        fewest = require_several(min(clusters, key=len))
        label = "clustered by " + " and ".join(f"{own.name} ({counted(len(own), 'cluster')})" for own in clusters)
        if self.correction:
            return _corrected(estimate, fewest, self.kind, frame, f"{label}, {self.kind.upper()}")

        checks = [check_lone_cluster(estimate, groups, names) for groups in clusters if names]
        matrix = np.zeros((len(frame),) * 2)
        for sign, groups in _subsets(clusters):
            matrix += sign * estimate.cluster_gram(groups)
        notes: tuple[str, ...] = ()
        if len(clusters) > 1 and self.clip is not None:
            matrix, notes = _clip(matrix, self.clip)
        for finish in checks:
            notes += finish()
        factor, charged = cluster_factor(estimate, clusters)
        return Covariance(
            factor * matrix,
            frame,
            len(fewest) - 1,
            label,
            f"G/(G-1) (n-1)/(n-K') = {factor:.5g}, G = {len(fewest):,}, K' = {charged:,}",
            factor,
            max_rank=sum(len(groups) - 1 for groups in clusters),
            notes=notes,
            n_clusters=len(fewest),
        )

    def advice(self, estimate: Estimate, has_wild_draws: bool) -> list[str]:
        """If the clusters are few, or so unequal that they count as few."""
        advice = []
        remedy = "wild_bootstrap()" if has_wild_draws else "bootstrap(scheme='jackknife')"
        for groups in () if self.correction else self.summed_by(estimate.rows):
            totals = groups.totals(estimate.rows.weights)
            if (effective := totals.sum() ** 2 / np.sum(totals**2)) >= FEW_CLUSTERS:
                continue
            unequal = f", so unequal that they count as about {effective:.0f}" if effective < 0.8 * len(groups) else ""
            has_corrections = estimate.has_leverage and groups.rows_at_once == groups.rows
            advice.append(
                f"With {len(groups):,} clusters of {groups.name}{unequal}, these tests may reject too often. "
                f"Use {remedy}" + (", or cov='cr2' or 'cr3'." if has_corrections else ".")
            )
        return advice

    def for_moments(self) -> Self:
        return replace(self, correction=None, clip=None)

    def smoothed(self, rows: Rows, values: Floats, covariance: Covariance) -> Floats:
        scores = rows.weighted(values)
        total = np.zeros(len(rows))
        for sign, groups in _subsets(self.summed_by(rows)):
            total += sign * groups.totals(scores)[groups.codes]
        return total


def hotelling_test(
    stat: float, estimate: Estimate, covariance: Covariance, hypothesis: Hypothesis
) -> tuple[float, Reference]:
    """CR2's F statistic, rescaled for the degrees of freedom of this hypothesis."""
    (clusters,) = estimate.rows.clusters(covariance.clustered_by or ())
    count = len(hypothesis.matrix)
    df = leverage_of(estimate, clusters).hotelling_df(covariance.frame @ hypothesis.matrix.T)
    if (spare := df - count + 1) <= 0:
        raise InputError(f"the clusters give {df:.3g} degrees of freedom, too few for {count} restrictions; test fewer")
    return stat * spare / df, Reference("F", (count, spare))


def require_several(clusters: Groups) -> Groups:
    if len(clusters) < 2:
        raise InputError(
            f"cluster {clusters.name!r} has 1 group in the {counted(clusters.rows, 'row')} used; at least 2 are needed"
        )
    return clusters


def cluster_factor(estimate: Estimate, clusters: Sequence[Groups]) -> tuple[float, int]:
    """The small-sample factor, and its K'."""
    count, nobs, charged = min(map(len, clusters)), estimate.rows.nobs, _charged_parameters(estimate, clusters)
    return count / (count - 1) * (nobs - 1) / (nobs - charged), charged


def leverage_of(estimate: Estimate, clusters: Groups) -> ClusterLeverage:
    estimate.rows.require_memory("the leverage of clusters")
    columns, loadings = estimate.orthonormal_regressors()
    return ClusterLeverage(
        columns.times(loadings), Nesting.of(replace(estimate.absorbed, weights=estimate.rows.weights), clusters)
    )


def _corrected(estimate: Estimate, clusters: Groups, kind: str, frame: Floats, label: str) -> Covariance:
    leverage, count, power = leverage_of(estimate, clusters), len(clusters), 0.5 if kind == "cr2" else 1.0
    size = leverage.regressors.shape[1]
    contrasts = frame if len(frame) == size else np.zeros((size, 0))  # several equations get G - 1
    found: list[Any] = []

    def adjust(residuals: Floats) -> Floats:
        adjusted, *found[:] = leverage.adjusted_with_df(residuals, power, contrasts)
        return adjusted

    factor = 1.0 if kind == "cr2" else (count - 1) / count
    core = factor * Columns.of(estimate.cluster_scores(clusters, adjust)).gram()
    adjustment = (
        "residuals times (I-H_gg)^(-1/2)" if kind == "cr2" else f"(G-1)/G = {factor:.5g}; residuals times (I-H_gg)^-1"
    )
    covariance = Covariance(core, frame, count - 1, label, adjustment, factor, max_rank=count, n_clusters=count)
    if not contrasts.size:
        return covariance
    df, alone = found
    if alone.any():
        consequence = "its error is too small" if kind == "cr2" else "it has no jackknife error"
        note = (
            f"One cluster alone determines part of {counted(int(alone.sum()), 'coefficient')}; for each, {consequence}."
        )
        covariance = replace(covariance, notes=(note,))
    return replace(covariance, term_df=df) if kind == "cr2" else replace(covariance, floor=np.where(alone, np.inf, 0))


def _subsets(clusters: Sequence[Groups]) -> Iterator[tuple[int, Groups]]:
    """The terms of inclusion-exclusion: each intersection of the clusterings, with its sign."""
    for ways in range(1, len(clusters) + 1):
        for subset in itertools.combinations(clusters, ways):
            yield (1 if ways % 2 else -1), Groups.combined(subset)


def _charged_parameters(estimate: Estimate, clusters: Sequence[Groups]) -> int:
    """K' = K - the rank of the effects nested in a cluster variable + 1 for their intercept."""
    absorbed = estimate.absorbed
    members = tuple(e for e in absorbed.members if any(e.groups.is_nested_in(groups) for groups in clusters))
    nested = replace(absorbed, members=members)
    rank = estimate.effects_rank if len(members) == len(absorbed.members) else nested.rank()
    return estimate.parameters - min(rank, estimate.effects_rank) + nested.has_dummies


def _clip(matrix: Floats, clip: bool) -> tuple[Floats, tuple[str, ...]]:
    """Set negative eigenvalues to zero. This is the core, so no column's units matter."""
    values, vectors = patiently(np.linalg.eigh, matrix)
    if not (count := int(np.count_nonzero(values < -1e-12 * np.abs(values).sum()))):
        return matrix, ()
    action = "set to zero (clip=False leaves them)" if clip else "left as they are"
    note = f"The multi-way cluster covariance has {counted(count, 'negative eigenvalue')}, {action}."
    warn(note)
    return ((vectors * values.clip(min=0)) @ vectors.T if clip else matrix), (note,)
