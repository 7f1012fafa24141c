"""Which entities and regressors can have regressions of their own."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from panelcraft.arrays import Floats
from panelcraft.data.sample import Sample
from panelcraft.errors import InputError, by_reason, counted, listing, warn
from panelcraft.numerics.least_squares import spread
from panelcraft.numerics.units import UnitFits, breads_fit
from panelcraft.results.sample_facts import Dropped


@dataclass(frozen=True, eq=False)
class Estimable:
    sample: Sample
    regressors: list[int]
    fits: UnitFits
    dropped: Dropped

    def probes(self) -> Floats:
        """Entities x the design's regressors x dropped columns: changes to the coefficients that alter no fitted
        value."""
        design, groups = self.sample.design, self.fits.groups
        probes = np.zeros((len(groups), len(design.regressors), 0))
        for column in design.regressors:
            if column not in self.regressors:
                loadings = UnitFits.of(self.sample, groups, self.regressors, column).params
                probe = spread(
                    [*self.regressors, column], np.vstack([-loadings.T, np.ones(len(groups))]), len(design.regressors)
                )
                size = self.sample.columns.pick([column]).typical_sizes()[0] or 1.0
                probes = np.dstack([probes, probe.T / size])
        return probes


def estimable(sample: Sample, whole_breads: bool) -> Estimable:
    """Leave out, by name, the regressors that no entity identifies and then the entities that lack any other."""
    design, entity = sample.design, sample.rows.entity("VaryingCoefficients")
    regressors, names = design.regressors, design.names
    if not regressors:
        raise InputError("the formula has no coefficient that could vary; add a regressor or the intercept")
    has_breads = whole_breads and breads_fit(sample, entity, len(regressors))
    fits = UnitFits.for_slopes(sample, entity, regressors, design.outcome, has_breads)
    has_spare_rows = fits.nobs > fits.ranks
    columns: dict[str, str] = {}
    while has_spare_rows.any() and np.isnan(fits.params).any():
        if not (never := np.isnan(fits.params[has_spare_rows]).all(axis=0)).any():
            break
        columns |= {names[j]: "constant or collinear within every entity" for j in np.array(regressors)[never]}
        regressors = [j for j in regressors if names[j] not in columns]
        if not regressors:
            raise InputError(f"no entity can estimate any of {listing(columns)}; add a regressor that varies")
        fits = UnitFits.for_slopes(sample, entity, regressors, design.outcome, has_breads)

    size = len(regressors)
    short = fits.nobs <= size
    failed = np.flatnonzero(short | (fits.ranks < size))
    too_short = f"fewer than the {size + 1} observations that {counted(size, 'coefficient')} and a variance need"
    culprits = np.isnan(fits.params[failed]).argmax(axis=1)
    entities: dict[Hashable, str] = {
        label: too_short if short[unit] else f"{names[regressors[culprit]]} is constant or collinear there"
        for label, unit, culprit in zip(entity.labels[failed].tolist(), failed, culprits, strict=True)
    }
    if len(entity) - len(failed) < 2:
        raise InputError(
            f"at least 2 entities must be able to have their own regression, but {len(entity) - len(failed)} can"
            + (f" ({by_reason(entities)}); use fewer regressors, or FixedEffects" if entities else "; use PooledOLS")
        )
    if columns:
        warn(f"dropped {by_reason(columns)}; each entity's other coefficients take up that part")
    if entities:
        warn(f"left out {counted(len(entities), 'entity', 'entities')}: {by_reason(entities)}")
        sample = sample.without_entities(np.isin(np.arange(len(entity)), failed), "entity left out")
    if entities or has_breads != whole_breads:
        fits = UnitFits.of(sample, sample.rows.entity("VaryingCoefficients"), regressors, design.outcome, whole_breads)
    return Estimable(sample, regressors, fits, Dropped(dict(sample.dropped_rows), columns, entities))
