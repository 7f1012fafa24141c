"""Fitting an estimator again on each resample, where no summary by cluster is exact."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from panelcraft import _core
from panelcraft.arrays import Codes, Floats
from panelcraft.data.columns import Columns
from panelcraft.data.design import Design
from panelcraft.data.groups import Groups
from panelcraft.data.keys import Keys
from panelcraft.data.rows import Rows
from panelcraft.data.sample import Sample, SampleEffect
from panelcraft.errors import InputError, PanelcraftError, listing, silenced
from panelcraft.inference.estimate import Covariance, Estimate
from panelcraft.inference.regression import Regression
from panelcraft.numerics.least_squares import least_squares
from panelcraft.numerics.transform import within_transform

_DRAWN = "drawn unit"


@dataclass(frozen=True, eq=False)
class Refitted:
    names: tuple[str, ...]
    params: Floats
    errors: Estimate | Covariance  # the covariance, where the estimator has no scores to cluster

    @classmethod
    def of(cls, design: Design, regression: Regression) -> "Refitted":
        return cls(
            tuple(design.names[j] for j in regression.solution.regressors), regression.solution.params, regression
        )


def refit_least_squares(sample: Sample) -> Refitted:
    design, data = sample.design, within_transform(sample)
    return Refitted.of(design, Regression(data, sample.rows, least_squares(data, design.regressors, design.outcome)))


def copied_sample(sample: Sample) -> Sample:
    """One that the caller's edits cannot reach."""
    effects = tuple(replace(effect, slopes=Columns.of(effect.slopes.dense())) for effect in sample.effects)
    return replace(sample, columns=Columns.of(sample.columns.dense(), sample.columns.rounding), effects=effects)


def rebuilt_sample(design: Design, regression: Regression, columns: Iterable[int] | None = None) -> Sample:
    """These columns, by default the design's, as they were before the transform."""
    data, rows = regression.data, regression.rows
    chosen = list(range(len(design.recipes)) if columns is None else columns)
    arrays = tuple(data.original(axis) for axis in np.eye(len(data.noise))[chosen])
    effects = tuple(
        SampleEffect(effect.term, effect.groups, Columns(tuple(x for x in effect.basis if x is not None), len(rows)))
        for effect in data.absorbed.members
    )
    return Sample(
        design, Columns(arrays, len(rows), None, data.noise[chosen] / rows.total_weight**0.5), effects, rows, {}
    )


class Refits:
    """From drawn units to the estimates and their variances, clustered by drawn unit with no small-sample factor."""

    def __init__(
        self, sample: Sample, units: Groups, names: tuple[str, ...], refit: Callable[[Sample], Refitted]
    ) -> None:
        sample = sample.in_memory("a bootstrap that refits the model")
        self._sample, self._units, self._names, self._refit = sample, units, names, refit
        self._order = np.argsort(units.codes, kind="stable").astype(np.int32)
        self._starts = np.cumsum(units.counts) - units.counts
        self.first_failure: str | None = None

    @property
    def statistic(self) -> _core.Statistic:
        return _core.Callback(self, 2 * len(self._names))

    def __call__(self, drawn: Codes) -> Floats | None:
        try:
            with silenced():
                fit = self._refit(self._resampled(drawn))
        except (PanelcraftError, np.linalg.LinAlgError) as error:
            self.first_failure = self.first_failure or str(error)
            return None
        if fit.names != self._names:
            self.first_failure = (
                self.first_failure or f"it does not identify {listing(sorted(set(self._names) ^ set(fit.names)))}"
            )
            return None
        if isinstance(estimate := fit.errors, Covariance):
            return np.concatenate([fit.params, np.diag(estimate.matrix)])
        classical = estimate.classical()
        try:
            scores = estimate.cluster_scores(estimate.rows.clusters(_DRAWN)[0])
        except InputError:  # the estimator has no clustered errors
            return np.concatenate([fit.params, np.diag(classical.matrix)])
        return np.concatenate([fit.params, np.sum((scores @ classical.frame) ** 2, axis=0)])

    def _resampled(self, drawn: Codes) -> Sample:
        sample, source, counts = self._sample, self._sample.rows, self._units.counts[drawn]
        copies = np.repeat(np.arange(len(drawn)), counts)
        rows = self._order[np.arange(len(copies)) + (self._starts[drawn] - np.cumsum(counts) + counts)[copies]]

        def regrouped(groups: Groups) -> Groups:
            """What lies inside a unit is a new level in each copy of it."""
            if not groups.is_nested_in(self._units):
                return groups.take(rows)
            codes, levels = _core.factorize(copies.astype(np.int64) * len(groups) + groups.codes[rows])
            return Groups(groups.name, codes, pd.RangeIndex(len(levels), name=groups.name))

        keys = None
        if source.keys is not None:
            keys = replace(source.keys.take(rows), entity=regrouped(source.keys.entity))
            if source.keys.time is not None and source.keys.time.is_nested_in(self._units):
                time = regrouped(source.keys.time)
                calendar = keys.calendar and replace(keys.calendar, positions=np.arange(len(time)))
                keys = Keys(keys.entity, time, calendar)
        ids = {label: regrouped(groups) for label, groups in source.ids.items()} | {_DRAWN: regrouped(self._units)}
        weights = None if source.weights is None else source.weights[rows]
        effects = tuple(
            SampleEffect(e.term, regrouped(e.groups), replace(e.slopes, selection=rows)) for e in sample.effects
        )
        numbers = {name: values[rows] for name, values in source.number_columns.items()}
        resampled = Rows(pd.RangeIndex(len(rows)), None, keys, weights, source.weighting, ids, number_columns=numbers)
        return Sample(sample.design, replace(sample.columns, selection=rows), effects, resampled, {})
