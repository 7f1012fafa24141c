"""Covariances of a linear estimate, with the small-sample conventions of fixest."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.data.groups import Groups
from panelcraft.data.panel import require_keys
from panelcraft.errors import InputError, counted, warn
from panelcraft.inference.options import AUTOCORRELATED, HETEROSKEDASTIC, CovarianceOptions
from panelcraft.inference.regression import Regression

_MAX_CLUSTER_WAYS = 10  # inclusion-exclusion has 2^ways terms
_ROUNDING_VARIANCE = 1e-18  # of the classical one: a smaller sandwich variance is zero but for rounding
_FULL_LEVERAGE = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Covariance:
    matrix: Floats
    df: float  # of t tests, and of the denominator of F tests; infinite for the normal distribution
    label: str
    adjustment: str = "none"  # the small-sample factor, in words
    factor: float = 1.0  # its value, which `matrix` includes
    max_rank: float = math.inf
    options: CovarianceOptions | None = None  # None for an estimator's own
    clusters: tuple[tuple[str, int], ...] = ()
    notes: tuple[str, ...] = ()


def covariance_of(regression: Regression, options: CovarianceOptions) -> Covariance:
    if options.kind == "iid":
        return replace(_classical(regression), options=options)
    if options.kind in HETEROSKEDASTIC:
        covariance = _heteroskedastic(regression, options.kind)
    elif options.kind in AUTOCORRELATED:
        covariance = _autocorrelated(regression, options)
    else:
        covariance = _clustered(regression, options)
    # Left as it is, rounding noise in place of a zero would give an enormous t statistic.
    real = np.abs(np.diag(covariance.matrix)) > _ROUNDING_VARIANCE * regression.variance * np.abs(
        np.diag(regression.solution.bread)
    )
    return replace(covariance, matrix=covariance.matrix * np.outer(real, real), options=options)


def gram(columns: Columns, loadings: Floats, weights: Floats | None = None) -> Floats:
    """(X L)'W (X L), through X's triangle so that its condition number is not squared."""
    root = columns.triangle(weights) @ loadings
    return root.T @ root


def _classical(regression: Regression) -> Covariance:
    bread = regression.solution.bread
    if regression.rows.is_weighted_by("uncertainty"):
        return Covariance(bread, math.inf, "from the known uncertainties", "none; not rescaled by s^2")
    adjustment = f"s^2 = RSS/(n-K), K = {regression.parameters:,}"
    return Covariance(regression.variance * bread, regression.df_resid, "classical (iid)", adjustment)


def _heteroskedastic(regression: Regression, kind: str) -> Covariance:
    rows = regression.rows
    squares = rows.weighted(regression.residuals**2)
    if rows.frequency is None:
        squares = rows.weighted(squares)
    factor, adjustment = 1.0, "none"
    if kind == "hc1":
        factor = rows.nobs / regression.df_resid
        adjustment = f"n/(n-K) = {factor:.5g}, K = {regression.parameters:,}"
    elif kind != "hc0":
        squares = squares / _leverage_complements(regression, kind) ** (1 if kind == "hc2" else 2)
        adjustment = f"e^2/(1-h){'' if kind == 'hc2' else '^2'}, with the leverage h of regressors and effects"
    matrix = factor * gram(*regression.influence(), squares)
    return Covariance(matrix, regression.df_resid, f"robust to heteroskedasticity ({kind.upper()})", adjustment, factor)


def _leverage_complements(regression: Regression, kind: str) -> Floats:
    """1 - h; infinite for a row that the effects alone fit exactly, since it moves no coefficient."""
    data, rows = regression.data, regression.rows
    of_effects = data.absorbed.leverage() if data.absorbed else np.zeros(len(rows))
    leverage = of_effects + rows.weighted(_core.squared_row_norms(data.columns.core, regression.solution.basis))
    if rows.frequency is not None:
        of_effects, leverage = of_effects / rows.frequency, leverage / rows.frequency
    idle = of_effects > _FULL_LEVERAGE
    if count := int(np.count_nonzero((leverage > _FULL_LEVERAGE) & ~idle)):
        raise InputError(
            f"cov={kind!r} divides by 1 - leverage, which is zero in {counted(count, 'row')} that a regressor "
            "fits exactly; use cov='hc1', or drop those rows"
        )
    return np.where(idle, np.inf, 1 - leverage)


def _clustered(regression: Regression, options: CovarianceOptions) -> Covariance:
    rows = regression.rows
    clusters = rows.clusters(options.cluster or ())
    if len(clusters) > _MAX_CLUSTER_WAYS:
        raise InputError(f"cluster names {len(clusters)} columns; at most {_MAX_CLUSTER_WAYS} are supported")
    fewest = min(clusters, key=len)
    if (count := len(fewest)) < 2:
        raise InputError(
            f"cluster {fewest.name!r} has 1 group in the {counted(len(rows), 'row')} used; at least 2 are needed"
        )
    columns, loadings = regression.influence()
    scores = rows.weighted(regression.residuals)
    matrix = np.zeros((loadings.shape[1],) * 2)
    for ways in range(1, len(clusters) + 1):
        for subset in itertools.combinations(clusters, ways):
            matrix -= (-1) ** ways * gram(Columns.of(columns.sums(Groups.combined(subset), scores)), loadings)

    notes: tuple[str, ...] = ()
    if len(clusters) > 1:
        matrix, notes = _clip(matrix, options.clip)
    charged = _charged_parameters(regression, clusters)
    factor = count / (count - 1) * (rows.nobs - 1) / (rows.nobs - charged)
    return Covariance(
        factor * matrix,
        count - 1,
        "clustered by " + " and ".join(f"{groups.name} ({counted(len(groups), 'cluster')})" for groups in clusters),
        f"G/(G-1) (n-1)/(n-K') = {factor:.5g}, G = {count:,}, K' = {charged:,}",
        factor,
        max_rank=sum(len(groups) - 1 for groups in clusters),
        clusters=tuple((groups.name, len(groups)) for groups in clusters),
        notes=notes,
    )


def _charged_parameters(regression: Regression, clusters: Sequence[Groups]) -> int:
    """K' = K - the rank of the effects nested in a cluster variable + 1 for their intercept."""
    absorbed = regression.data.absorbed
    members = tuple(e for e in absorbed.members if any(e.groups.is_nested_in(groups) for groups in clusters))
    nested = replace(absorbed, members=members)
    rank = regression.data.rank if len(members) == len(absorbed.members) else nested.rank()
    return regression.parameters - min(rank, regression.data.rank) + nested.has_dummies


def _clip(matrix: Floats, clip: bool) -> tuple[Floats, tuple[str, ...]]:
    """Set negative eigenvalues to zero, after scaling to a unit diagonal so that no column's units matter."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale = np.outer(*[np.where(scale > 0, scale, 1.0)] * 2)
    values, vectors = np.linalg.eigh(matrix / scale)
    if not (count := int(np.count_nonzero(values < -1e-12 * len(values)))):
        return matrix, ()
    action = "set to zero (clip=False leaves them)" if clip else "left as they are"
    note = f"The multi-way cluster covariance has {counted(count, 'negative eigenvalue')}, {action}."
    warn(note)
    return (scale * ((vectors * values.clip(min=0)) @ vectors.T) if clip else matrix), (note,)


def _autocorrelated(regression: Regression, options: CovarianceOptions) -> Covariance:
    rows, purpose = regression.rows, f"cov={options.kind!r}"
    keys = require_keys(rows.keys, purpose)
    calendar, time = keys.require_calendar(purpose), keys.require_time(purpose)
    if (periods := len(time)) < 2:
        raise InputError(f"{purpose} needs at least 2 periods, but the sample has 1; use cov='hc1'")
    lags = math.isqrt(math.isqrt(periods)) if options.lags is None else options.lags
    if lags > (span := int(np.ptp(calendar.positions))):
        raise InputError(f"lags={lags} is more than the {counted(span, 'step')} that the sample spans; use fewer")
    columns, loadings = regression.influence()
    scores = rows.weighted(regression.residuals)
    if options.kind == "driscoll_kraay":
        name, max_rank = "Driscoll-Kraay", periods - 1.0
        series, units, positions = columns.sums(time, scores) @ loadings, Groups.single(periods), calendar.positions
    elif rows.frequency is not None:
        raise InputError(
            f"{purpose} needs one observation per entity and period, which frequency= denies; use cluster="
        )
    else:
        name, max_rank = "Newey-West", math.inf
        series, units, positions = columns.times(loadings, scores), keys.entity, keys.positions(purpose)
    factor = periods / (periods - 1) * (rows.nobs - 1) / regression.df_resid
    return Covariance(
        factor * _core.bartlett_sum(Columns.of(series).core, units.core, positions, lags),
        periods - 1,
        f"{name} (Bartlett weights, {counted(lags, 'lag')})",
        f"T/(T-1) (n-1)/(n-K) = {factor:.5g}, T = {periods:,}, K = {regression.parameters:,}",
        factor,
        max_rank,
    )
