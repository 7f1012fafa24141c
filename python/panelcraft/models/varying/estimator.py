"""Coefficients that differ by entity, or by entity and period."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.data.formula.evaluate import Context
from panelcraft.data.groups import Groups
from panelcraft.data.rows import GroupRows
from panelcraft.data.sample import Sample
from panelcraft.errors import InputError, check_choice, listing
from panelcraft.inference.covariances.base import IID, CovarianceMethod
from panelcraft.models.base import Estimator
from panelcraft.models.varying import pooling
from panelcraft.models.varying.result import ByLevel, OwnCoefficients, VaryingResult
from panelcraft.models.varying.selection import Estimable, estimable
from panelcraft.models.varying.two_way import TwoWay
from panelcraft.numerics.units import UnitFits
from panelcraft.parts import Deferred
from panelcraft.resampling.refit import Refitted
from panelcraft.resampling.resamplers import Refit
from panelcraft.resampling.wild import WildScores
from panelcraft.results.coefficients import Coefficients
from panelcraft.results.fit import Fit, Response, RowData
from panelcraft.results.prediction import LevelValues, Predictor
from panelcraft.results.sample_facts import SampleFacts

_TITLES = {
    "entity": {
        "mean_group": "Mean group",
        "separate": "Separate regressions by entity",
        "swamy": "Random coefficients by entity (Swamy)",
    },
    "twoway": {
        "separate": "Fixed coefficients by entity and period",
        "hsiao": "Random coefficients by entity and period (Hsiao)",
    },
}


class VaryingCoefficients(Estimator[VaryingResult]):
    """Every coefficient is b + m_i, or with by="twoway" b + m_i + l_t. `params` estimates b.

    Parameters
    ----------
    method
        By entity: "mean_group" (the default), "separate" or "swamy". Two-way: "separate" (the default) or "hsiao".
        "separate" treats the deviations as fixed and summing to zero. The others treat them as random, so their
        errors include the spread of the coefficients.
    by
        "entity" or "twoway". The default is "entity", except for "hsiao".
    """

    _result = VaryingResult
    _needs_panel = _takes_partitions = _reads_whole_entities = True

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        method: str | None = None,
        by: str | None = None,
        weights: str | None = None,
        frequency: str | None = None,
        context: Context | None = None,
    ) -> None:
        super().__init__(formula, data, context, weights=weights, frequency=frequency)
        if by is None:
            by = "twoway" if method == "hsiao" else "entity"
        self._by = by
        check_choice("by", self._by, _TITLES)
        if self._by == "twoway":
            self._require_memory("by='twoway'")
        methods = _TITLES[self._by]
        self._method = next(iter(methods)) if method is None else method
        if not isinstance(self._method, str) or self._method not in methods:
            raise InputError(f"method={method!r} is not known for by={self._by!r}; choose from {listing(methods)}")
        self._has_entity_intercepts = self._specification.formula.intercept and self._by == "entity"

    def _fit(self, sample: Sample, cov: CovarianceMethod) -> Fit:
        chosen = estimable(sample, self._method in ("separate", "swamy"))
        sample, fits = chosen.sample, chosen.fits
        design, rows = sample.design, sample.rows
        y = sample.columns.pick([design.outcome]).dense()[:, 0]
        regressors = sample.columns.pick(chosen.regressors)
        if self._by == "twoway":
            own = sample.columns.dense()
            two_way = TwoWay.of(rows, own[:, chosen.regressors], y)
            resampler = Refit.of(replace(sample, columns=Columns.of(own)), self._refitter(IID()))
            pooled = two_way.hsiao() if self._method == "hsiao" else two_way.fixed()
            by_level, residuals, parameters = two_way.by_level(), two_way.residuals, two_way.parameters
        else:
            by_level = {
                "entity": ByLevel(fits.groups.labels, fits.params, np.sqrt(fits.variances[:, None] * fits.diagonals))
            }
            residuals, parameters = y - regressors.times_by_level(fits.groups, fits.params), fits.params.size
            if not fits.rss.all():
                residuals = residuals * fits.groups.by_row(np.sign(fits.rss))
            is_swamy = self._method == "swamy"
            resampler = Refit.of(_entity_summaries(chosen, is_swamy), partial(_pooled_again, is_swamy))
            if self._method == "separate":
                pooled = pooling.separate(fits, rows, regressors.dense(), residuals)
            elif self._method == "swamy":
                pooled = pooling.swamy(fits, rows)
            else:
                pooled = pooling.mean_group(fits, rows, fits.reach)
        names = tuple(design.names[j] for j in chosen.regressors)
        rss = float(rows.weighted(residuals**2).sum())
        groupings = rows.panel_groups(self._by, "VaryingCoefficients")
        wild = WildScores(pooled.estimate, pooled.params)
        return Fit(
            title=_TITLES[self._by][self._method],
            coefficients=Coefficients(names, pooled.params, cov.compute(pooled.estimate)),
            sample=SampleFacts.of(rows, rows.nobs - parameters, chosen.dropped),
            design=design,
            predictor=Deferred.known(_predictor(chosen, groupings, by_level)),
            rows=RowData(rows, Response.of(y, residuals), pooled.estimate, resampler, wild),
            parts=(OwnCoefficients(rss, by_level, pooled.dispersion, pooled.shrunk),),
            notes=pooled.notes,
        )


def _pooled_again(is_swamy: bool, sample: Sample) -> Refitted:
    """On a resample of `_entity_summaries`."""
    values, size = sample.columns.dense(), len(sample.design.regressors)
    rss, nobs, params, breads = np.split(values, [1, 2, 2 + size], axis=1)
    fits = UnitFits(
        sample.rows.entity("resampling"), params, breads.reshape(len(values), size, -1), rss[:, 0], nobs[:, 0]
    )
    pooled = pooling.swamy(fits, sample.rows) if is_swamy else pooling.mean_group(fits, sample.rows)
    return Refitted(tuple(sample.design.names[j] for j in sample.design.regressors), pooled.params, pooled.estimate)


def _entity_summaries(chosen: Estimable, with_breads: bool) -> Sample:
    """One row per entity, with all that pooling needs of it: resampling entities reads nothing else."""
    fits, count = chosen.fits, len(chosen.fits.params)
    arrays = (fits.rss, fits.nobs, *fits.params.T, *(fits.breads.reshape(count, -1).T if with_breads else ()))
    design = replace(chosen.sample.design, exogenous=chosen.regressors)
    return Sample(design, Columns(arrays, count), (), GroupRows.of(chosen.sample.rows, fits.groups), {})


def _predictor(chosen: Estimable, groupings: dict[str, Groups], by_level: dict[str, ByLevel]) -> Predictor:
    design, probes = chosen.sample.design, chosen.probes()
    shape = (len(design.regressors), 1 + probes.shape[2])
    effects = []
    for key, groups in groupings.items():
        values: Floats = np.zeros((len(groups), *shape))
        values[:, chosen.regressors, 0] = by_level[key].params
        if key == "entity":
            values[:, :, 1:] = probes
        effects.append(LevelValues.of(groups, values, on_regressors=True))
    return Predictor(design, np.zeros(shape), tuple(effects))
