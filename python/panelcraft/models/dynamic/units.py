"""What the estimators on unit regressions share."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np

from panelcraft.arrays import Codes, Floats
from panelcraft.data.panel import require_keys
from panelcraft.data.sample import Sample
from panelcraft.errors import InputError, by_reason, counted, warn
from panelcraft.models.dependence import quick_cd
from panelcraft.numerics.units import UnitFits, breads_fit
from panelcraft.parts import Unavailable
from panelcraft.resampling.resamplers import BY_UNITS_ALONE, ByUnits
from panelcraft.results.fit import Response, RowData
from panelcraft.results.sample_facts import Dropped
from panelcraft.results.tests import TestResult

NO_PREDICTIONS = Unavailable(
    "this fit depends on each unit's own series and on those of the others, so it does not predict new rows; see fitted"
)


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


def residual_dependence(sample: Sample, residuals: Floats, notes: Sequence[str] = ()) -> TestResult | None:
    keys = require_keys(sample.rows.keys, "")
    try:
        return quick_cd(residuals, keys.entity, keys.require_time(""), list(notes))
    except InputError:
        return None


def unit_rows(sample: Sample, fitted: Floats, on_drawn_units: Callable[[Codes], Floats | None]) -> RowData:
    outcome = sample.columns.pick([sample.design.outcome]).dense()[:, 0]
    response = Response.of(outcome, outcome - fitted)
    return RowData(sample.rows, response, resampler=ByUnits(sample.rows, on_drawn_units), wild=BY_UNITS_ALONE)
