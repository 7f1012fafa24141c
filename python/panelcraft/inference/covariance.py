"""Covariances of a linear estimate, with the small-sample conventions of fixest."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.data.groups import Groups
from panelcraft.data.keys import Keys
from panelcraft.data.panel import require_keys
from panelcraft.errors import InputError, counted, warn
from panelcraft.inference.clustered import clustered
from panelcraft.inference.estimate import Covariance, Estimate
from panelcraft.inference.options import AUTOCORRELATED, HETEROSKEDASTIC, CovarianceOptions
from panelcraft.stepwise import product

_ROUNDING_VARIANCE = 1e-18  # of the classical one: a smaller sandwich variance is zero but for rounding
_FULL_LEVERAGE = 1 - 1e-9


def covariance_of(estimate: Estimate, options: CovarianceOptions, names: Sequence[str] = ()) -> Covariance:
    """`names` are the coefficients', where the covariance is shown to the user, who is then warned about them."""
    if options.needs_memory:
        estimate.rows.require_memory(f"cov={options.kind!r}")
    classical = estimate.classical()
    if options.kind == "iid":
        return replace(classical, options=options)
    if options.kind in HETEROSKEDASTIC:
        covariance = _heteroskedastic(estimate, options.kind, classical.frame)
    elif options.kind in AUTOCORRELATED:
        covariance = _autocorrelated(estimate, options, classical.frame)
    else:
        covariance = clustered(estimate, options, classical.frame, names)
    is_real = np.abs(covariance.core).max(initial=0) > _ROUNDING_VARIANCE * np.abs(classical.core).max(initial=0)
    floor = np.maximum(
        covariance.floor, _ROUNDING_VARIANCE * (product(classical.core, classical.frame) * classical.frame).sum(axis=0)
    )
    return replace(covariance, core=covariance.core * is_real, options=options, floor=floor)


def _heteroskedastic(estimate: Estimate, kind: str, frame: Floats) -> Covariance:
    rows = estimate.rows
    squares = rows.weighted(estimate.residuals**2)
    if rows.frequency is None:
        squares = rows.weighted(squares)
    factor, adjustment = 1.0, "none"
    if kind == "hc1":
        factor = rows.nobs / estimate.df_resid
        adjustment = f"n/(n-K) = {factor:.5g}, K = {estimate.parameters:,}"
    elif kind != "hc0":
        squares = squares / _leverage_complements(estimate, kind) ** (1 if kind == "hc2" else 2)
        adjustment = f"e^2/(1-h){'' if kind == 'hc2' else '^2'}, with the leverage h of regressors and effects"
    matrix = factor * estimate.influence_gram(squares)
    return Covariance(
        matrix, frame, estimate.df_resid, f"robust to heteroskedasticity ({kind.upper()})", adjustment, factor
    )


def _leverage_complements(estimate: Estimate, kind: str) -> Floats:
    """1 - h; infinite for a row that the effects alone fit exactly, since it moves no coefficient."""
    rows = estimate.rows
    columns, loadings = estimate.orthonormal_regressors()
    of_effects = estimate.absorbed.leverage() if estimate.absorbed else columns.constant(0.0)
    leverage = of_effects + rows.weighted(columns.row_squares(loadings))
    if rows.frequency is not None:
        of_effects, leverage = of_effects / rows.frequency, leverage / rows.frequency
    idle = of_effects > _FULL_LEVERAGE
    if count := int(((leverage > _FULL_LEVERAGE) & ~idle).sum()):
        raise InputError(
            f"cov={kind!r} divides by 1 - leverage, which is zero in {counted(count, 'row')} that a regressor "
            "fits exactly; use cov='hc1', or drop those rows"
        )
    return np.where(idle, np.inf, 1 - leverage)


def _autocorrelated(estimate: Estimate, options: CovarianceOptions, frame: Floats) -> Covariance:
    rows, purpose = estimate.rows, f"cov={options.kind!r}"
    keys = require_keys(rows.keys, purpose)
    calendar, time = keys.require_calendar(purpose), keys.require_time(purpose)
    if (periods := len(time)) < 2:
        raise InputError(f"{purpose} needs at least 2 periods, but the sample has 1; use cov='hc1'")
    lags = math.isqrt(math.isqrt(periods)) if options.lags is None else options.lags
    if lags > (span := int(np.ptp(calendar.positions))):
        raise InputError(f"lags={lags} is more than the {counted(span, 'step')} that the sample spans; use fewer")
    notes = _check_spacing(keys, lags, purpose)
    columns, loadings = estimate.influence()
    scores = rows.weighted(estimate.residuals)
    if options.kind == "driscoll_kraay":
        estimate.check_sums_by(time)
        name, max_rank = "Driscoll-Kraay", periods - 1.0
        series, units, positions = columns.sums(time, scores) @ loadings, Groups.single(periods), calendar.positions
    elif rows.frequency is not None:
        raise InputError(
            f"{purpose} needs one observation per entity and period, which frequency= denies; use cluster="
        )
    else:
        name, max_rank = "Newey-West", math.inf
        series, units, positions = columns.times(loadings, scores), keys.entity, keys.positions(purpose)
    factor = periods / (periods - 1) * (rows.nobs - 1) / estimate.df_resid
    return Covariance(
        factor * _core.bartlett_sum(Columns.of(series).core, units.core, positions=positions, lags=lags),
        frame,
        periods - 1,
        f"{name} (Bartlett weights, {counted(lags, 'lag')})",
        f"T/(T-1) (n-1)/(n-K) = {factor:.5g}, T = {periods:,}, K = {estimate.parameters:,}",
        factor,
        max_rank,
        lags=lags,
        notes=notes,
    )


def _check_spacing(keys: Keys, lags: int, purpose: str) -> tuple[str, ...]:
    """One date off the grid shrinks the inferred step, and the lags would then reach nothing."""
    follows = np.diff(keys.entity.codes[keys.order]) == 0
    distances = np.diff(keys.positions(purpose)[keys.order])[follows]
    if not lags or not len(distances) or (usual := int(np.quantile(distances, 0.5, method="lower"))) == 1:
        return ()
    problem = f"entity's rows are usually {usual:,} steps of {keys.require_calendar(purpose).step} apart"
    if usual > lags:
        raise InputError(f"an {problem}, so lags={lags} would reach almost none; give the Panel the right step=")
    note = f"An {problem}, and lags count steps; if that step is too short, give the Panel step=."
    warn(note)
    return (note,)
