"""One regression per entity."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelcraft.arrays import Floats, Integers
from panelcraft.data.groups import Groups
from panelcraft.data.sample import Sample
from panelcraft.data.short_floats import spanned_to_rounding


def breads_fit(sample: Sample, groups: Groups, size: int) -> bool:
    """Whether a size x size matrix for each unit is no larger than the data. If not, some units are too short."""
    return len(groups) * size <= len(sample.rows)


@dataclass(frozen=True, eq=False)
class UnitFits:
    groups: Groups
    params: Floats  # units x regressors; NaN for a regressor that earlier ones span in that unit
    breads: Floats  # units x regressors x regressors, or only their diagonals
    rss: Floats
    nobs: Floats

    @classmethod
    def of(
        cls, sample: Sample, groups: Groups, regressors: Sequence[int], outcome: int, whole_breads: bool = False
    ) -> "UnitFits":
        columns = sample.columns.pick([*regressors, outcome])
        params, breads, rss = columns.regressions(groups, sample.rows.weights, whole_breads)
        shape = (len(groups), len(regressors), len(regressors))
        return cls(
            groups, params, breads.reshape(shape) if whole_breads else breads, rss, groups.totals(sample.rows.frequency)
        )

    @classmethod
    def for_slopes(
        cls, sample: Sample, groups: Groups, regressors: Sequence[int], outcome: int, whole_breads: bool
    ) -> "UnitFits":
        """With NaN also for a regressor that is spanned but for its rounding. That unit's fit is then of no use."""
        fits = cls.of(sample, groups, regressors, outcome, whole_breads)
        if sample.columns.rounding is None:
            return fits
        spanned = spanned_to_rounding(sample.columns.pick(regressors), groups, sample.rows.weights, fits.diagonals)
        return replace(fits, params=np.where(spanned, np.nan, fits.params))

    @property
    def ranks(self) -> Integers:
        return np.asarray(np.einsum("ij->i", ~np.isnan(self.params), dtype=np.int64))  # sum() is slow on short rows

    @property
    def variances(self) -> Floats:
        """s_i^2, for units of full rank."""
        return np.asarray(self.rss / (self.nobs - self.params.shape[1]))

    @property
    def diagonals(self) -> Floats:
        return self.breads if self.breads.ndim == 2 else np.diagonal(self.breads, axis1=1, axis2=2)

    @property
    def reach(self) -> Floats:
        """How large each coefficient would be if it alone explained the outcome: the scale of its rounding."""
        outcome = functools.reduce(np.maximum, (self.params**2 / self.diagonals).T) + self.rss
        return np.asarray(np.sqrt(np.einsum("i,ij->j", outcome, self.diagonals) / len(outcome)))
