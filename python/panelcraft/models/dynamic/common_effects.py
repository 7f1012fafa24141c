"""Pesaran's (2006) common correlated effects."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.arrays import Codes, Floats, Mask
from panelcraft.data.design import Design
from panelcraft.data.formula.evaluate import Context
from panelcraft.data.formula.lags import lags_outcome, source_dates, steady_state
from panelcraft.data.panel import require_keys
from panelcraft.data.sample import Sample, build_sample
from panelcraft.errors import InputError, check_choice, check_count, counted, listing, warn
from panelcraft.inference.estimate import Covariance
from panelcraft.models.base import Model
from panelcraft.models.dependence import CD_REMARK
from panelcraft.models.dynamic.result import UnitRegressions, UnitRegressionsResult
from panelcraft.models.dynamic.stored_lags import stored_lags
from panelcraft.models.dynamic.units import NO_PREDICTIONS, residual_dependence, unit_rows, usable_units
from panelcraft.models.references import with_references
from panelcraft.numerics.decomposition import Means
from panelcraft.numerics.rounding import require_digits
from panelcraft.numerics.units import UnitFits
from panelcraft.parts import available
from panelcraft.report.document import Fact
from panelcraft.results.coefficients import Coefficients
from panelcraft.results.fit import Fit
from panelcraft.results.sample_facts import SampleFacts

_NAME = "CommonCorrelatedEffects"
_SHORT_DYNAMIC = 100  # periods
_TOLERABLE_BIAS = 0.5  # in standard errors; a 95% interval then covers 92%


@dataclass(frozen=True, eq=False)
class _Average:
    """sum(A_i)^-1 sum(A_i b_i)."""

    slopes: Floats
    weights: Floats

    def __call__(self, drawn: Codes | slice = slice(None)) -> Floats:
        return np.asarray(
            np.linalg.solve(
                self.weights[drawn].sum(axis=0), np.einsum("iab,ib->a", self.weights[drawn], self.slopes[drawn])
            ),
            dtype=float,
        )

    def covariance(self) -> Covariance:
        count = len(self.slopes)
        scores = np.linalg.solve(
            self.weights.sum(axis=0), np.einsum("iab,ib->ai", self.weights, self.slopes - self.slopes.mean(axis=0))
        )
        return Covariance.of(
            count / (count - 1) * scores @ scores.T,
            count - 1,
            "from the dispersion of the units' estimates",
            f"N/(N-1), N = {count:,}",
            count - 1,
        )


class CommonCorrelatedEffects(Model):
    """Each unit's regression also has the period means of the outcome and regressors, which stand in for common
    factors.

    Parameters
    ----------
    method
        "mean_group" averages the units' slopes, and "pooled" fits one set. The errors of both allow them to differ.
    lags
        Of the means. By default none, or with a lagged outcome floor(T^(1/3)) (Chudik and Pesaran, 2015).
    """

    _needs_panel = True

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        method: str = "mean_group",
        lags: int | None = None,
        context: Context | None = None,
    ) -> None:
        super().__init__(formula, data, context)
        check_choice("method", method, ("mean_group", "pooled"))
        self._is_pooled, self._lags = method == "pooled", None if lags is None else check_count("lags", lags, 0)

    def fit(self, cov: None = None, *, cluster: None = None) -> UnitRegressionsResult:
        """Estimate the model. It takes no other covariance than its own."""
        self._refuse_other_errors(cov, cluster, "takes its errors from the dispersion of the units' estimates")
        sample = build_sample(self._specification, shifts=(1,) if self._lags else ())
        sample = with_references(sample, sample.design.has_intercept)
        design, keys = sample.design, require_keys(sample.rows.keys, _NAME)
        keys.require_unique(_NAME)
        if not (slopes := [j for j in design.regressors if design.recipes[j].parts]):
            raise InputError(f"{_NAME} needs a regressor")
        is_lag = np.array([lags_outcome(design.recipes[j], design.formula.outcome) for j in slopes])
        is_dynamic = bool(is_lag.any())
        is_stored_lag = self._stored_lags(design, slopes) & ~is_lag
        lags = (
            self._lags if self._lags is not None else int(len(keys.require_time(_NAME)) ** (1 / 3) + 1e-9) * is_dynamic
        )
        sample = _with_means(sample, [*slopes, design.outcome], lags)
        controls = [
            *(j for j in design.regressors if j not in slopes),
            *range(len(design.recipes), len(sample.columns)),
        ]
        sample, fits, dropped = usable_units(sample, controls, slopes, _NAME, 3)  # two would mirror each other

        size, columns = len(slopes), sample.columns
        own = fits.params[:, -size:]
        if self._is_pooled:
            require_digits(fits.breads[:, -size:, -size:], [design.names[j] for j in slopes], "method='pooled'")
        average = _Average(
            own,
            np.linalg.inv(fits.breads[:, -size:, -size:]).astype(float)
            if self._is_pooled
            else np.tile(np.eye(size), (len(own), 1, 1)),
        )
        params = average()
        if self._is_pooled:
            shared = columns.pick(slopes).times(params)
            rest = replace(sample, columns=columns.joined(columns.pick([design.outcome]).dense() - shared[:, None]))
            fitted = shared + columns.pick(controls).times_by_level(
                fits.groups, np.nan_to_num(UnitFits.of(rest, fits.groups, controls, len(columns)).params)
            )
        else:
            fitted = columns.pick([*controls, *slopes]).times_by_level(fits.groups, np.nan_to_num(fits.params))
        covariance = average.covariance()
        notes = _bias_notes(np.sqrt(np.diag(covariance.matrix))[is_lag | is_stored_lag], float(fits.nobs.mean()))
        if self._lags is None and not is_dynamic and is_stored_lag.any():
            notes.append(
                f"{listing(design.names[j] for j in np.array(slopes)[is_stored_lag])} repeats the outcome's past, so "
                "the period means need lags too, and have none; write it with lag(), or give lags=."
            )
        for note in notes:
            warn(note)
        names = tuple(design.names[j] for j in slopes)
        df_resid = int(sample.rows.nobs - fits.ranks.sum()) + self._is_pooled * size * (len(own) - 1)
        rows = unit_rows(sample, fitted, average)
        dependence = residual_dependence(sample, available(rows.response).residuals(), [CD_REMARK])
        fit = Fit(
            title=f"Common correlated effects, {'pooled' if self._is_pooled else 'mean group'}",
            coefficients=Coefficients(names, params, covariance),
            sample=SampleFacts.of(sample.rows, df_resid, dropped),
            design=sample.design,
            predictor=NO_PREDICTIONS,
            rows=rows,
            parts=(UnitRegressions(dependence, pd.DataFrame(own, fits.groups.labels, pd.Index(names, name="term"))),),
            facts=(Fact("lags", "Lags of the period means", lags),),
            notes=(*sample.cautions, *notes, CD_REMARK),
        )
        return UnitRegressionsResult(fit)

    def _stored_lags(self, design: Design, slopes: list[int]) -> Mask:
        """Which regressors read a column that holds a lag of the outcome."""
        outcome = steady_state(design.formula.outcome)[0]
        stored = stored_lags(self._specification, design.formula.factors, [outcome])
        past = {name for name, lag in stored.items() if lag.original != outcome}
        return np.array([any(past & source_dates(node).keys() for node in design.recipes[j].term) for j in slopes])


def _bias_notes(errors: Floats, periods: float) -> list[str]:
    """`errors` are those of the outcome's lags. The bias is about 2 / T, and unlike them it does not fall with N."""
    if not len(errors) or (periods >= _SHORT_DYNAMIC and 2 / periods < _TOLERABLE_BIAS * errors.min()):
        return []
    return [
        f"With a lagged outcome and {periods:.0f} periods, its coefficient is biased down by about "
        f"2 / T = {2 / periods:.2g}, which the errors do not allow for."
    ]


def _with_means(sample: Sample, columns: list[int], lags: int) -> Sample:
    """With the means of these columns over the units present, at each lag, as further columns."""
    keys = require_keys(sample.rows.keys, _NAME)
    time = keys.require_time(_NAME)
    if lags and len(time) - lags <= lags + 1:  # the outcome's means alone would fit the periods that are left
        raise InputError(
            f"the sample has {counted(len(time), 'period')}, too few for lags={lags:,} of the means; use fewer"
        )
    means = Means.of(sample, time).values[:, columns]
    if lags:
        positions = keys.require_calendar(_NAME).positions
        means = np.hstack(
            [pd.DataFrame(means, positions).reindex(positions - lag).to_numpy() for lag in range(lags + 1)]
        )
    if not (complete := ~np.isnan(means.sum(axis=1)).take(time.codes)).any():
        raise InputError("no period has all the lagged means; use fewer lags")
    joined = replace(sample, columns=sample.columns.joined(np.ascontiguousarray(means.T).take(time.codes, axis=1).T))
    return joined if complete.all() else joined.take(np.flatnonzero(complete).astype(np.int32), "no lagged means")
