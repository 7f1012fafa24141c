"""What the estimators on unit regressions share."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.data.panel import require_keys
from panelcraft.data.sample import Sample
from panelcraft.errors import InputError, by_reason, counted, warn
from panelcraft.inference.regression import ImposedSlopes
from panelcraft.models.diagnostics.dependence import quick_cd
from panelcraft.numerics.effects import Effects
from panelcraft.numerics.transform import absorb
from panelcraft.numerics.units import UnitFits, breads_fit
from panelcraft.results.base import Dropped


def usable_units(
    sample: Sample, controls: Sequence[int], slopes: Sequence[int], purpose: str, fewest: int = 2
) -> tuple[Sample, UnitFits, Dropped]:
    """The units that identify the slopes after the controls, which may be collinear, and their regressions."""
    design, entity = sample.design, sample.rows.entity(purpose)
    regressors = [*controls, *slopes]
    has_breads = breads_fit(sample, entity, len(regressors))
    fits = UnitFits.for_slopes(sample, entity, regressors, design.outcome, has_breads)
    lacking = np.isnan(fits.params[:, len(controls) :])
    reasons: dict[Hashable, str] = {}
    is_short, names = fits.nobs <= fits.ranks, design.names
    failed = lacking.any(axis=1) | is_short | (fits.rss == 0)
    for unit in np.flatnonzero(failed).tolist():
        if is_short[unit]:
            reason = f"too few periods for {len(regressors)} coefficients"
        elif lacking[unit].any():
            reason = f"{names[slopes[int(lacking[unit].argmax())]]} is constant, collinear or common to all units"
        else:
            reason = "it fits exactly"
        reasons[entity.labels[unit]] = reason
    if np.sum(~failed) < fewest:
        way_out = f"use fewer regressors or lags ({by_reason(reasons)})"
        if len(entity) < fewest:
            way_out = f"add units ({by_reason(reasons)})" if reasons else "add units"
        raise InputError(
            f"{purpose} needs {fewest} units with a regression of their own, and has {np.sum(~failed)}; {way_out}"
        )
    if reasons:
        warn(f"left out {counted(len(reasons), 'entity', 'entities')}: {by_reason(reasons)}")
        sample = sample.take(np.flatnonzero(~failed[entity.codes]).astype(np.int32), "entity left out")
        fits = replace(
            fits,
            groups=sample.rows.entity(purpose),
            **{name: getattr(fits, name)[~failed] for name in ("params", "breads", "rss", "nobs")},
        )
    if not has_breads:
        fits = UnitFits.of(sample, fits.groups, regressors, design.outcome, True)
    return sample, fits, Dropped(dict(sample.dropped_rows), {}, reasons)


def residual_fields(sample: Sample, fitted: Floats, notes: Sequence[str] = ()) -> dict[str, Any]:
    """The fields of a UnitRegressionsResult that follow from its fitted values."""
    outcome, keys = sample.columns.pick([sample.design.outcome]).dense()[:, 0], require_keys(sample.rows.keys, "")
    try:
        dependence = quick_cd(outcome - fitted, keys.entity, keys.require_time(""), list(notes))
    except InputError:
        dependence = None
    data = absorb(Columns((fitted, outcome), len(fitted)), Effects())
    return {
        "nobs": sample.rows.nobs,
        "dependence": dependence,
        "_design": sample.design,
        "_held": ImposedSlopes.of(data, sample.rows, np.ones(1)),
    }
