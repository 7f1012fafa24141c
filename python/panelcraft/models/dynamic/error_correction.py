"""The panel ARDL model in error-correction form (Pesaran, Shin and Smith, 1999)."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.arrays import Codes, Floats
from panelcraft.data.columns import Columns
from panelcraft.data.formula.evaluate import Context
from panelcraft.data.formula.lags import shifted, undated
from panelcraft.data.sample import Sample, build_sample
from panelcraft.errors import ConvergenceError, InputError, check_choice, check_count, counted, listing, warn
from panelcraft.inference.estimate import Covariance
from panelcraft.models.base import Model
from panelcraft.models.dynamic.result import ErrorCorrection, ErrorCorrectionResult, UnitRegressions
from panelcraft.models.dynamic.units import NO_PREDICTIONS, residual_dependence, unit_rows, usable_units
from panelcraft.models.series.dependence import dependence_notes
from panelcraft.numerics.rounding import require_digits, without_rounding
from panelcraft.numerics.units import UnitFits
from panelcraft.parts import available
from panelcraft.report.document import Fact
from panelcraft.results.coefficients import Coefficients
from panelcraft.results.fit import Fit
from panelcraft.results.sample_facts import SampleFacts

MAX_ITERATIONS = 20_000
_MOST_LAGS = 100
_NAME = "PooledMeanGroup"
_TITLES = {
    "pooled": "Pooled mean group",
    "mean_group": "Mean group, error-correction form",
    "fixed_effects": "Dynamic fixed effects",
}


@dataclass(frozen=True, eq=False)
class _Units:
    """Each unit's regression of the outcome's change on [constant, short run, X, the lagged outcome], by its
    cross-products.
    """

    method: str
    size: int  # of X
    rows: Floats
    loadings: Floats  # units x [constant, short run] x [X, lagged outcome, change]
    grams: Floats  # of those three, net of the first two
    within: Floats  # of [short run, X, lagged outcome, change], net of the constant

    def __call__(self, drawn: Codes) -> Floats | None:
        try:
            return replace(
                self, **{name: getattr(self, name)[drawn] for name in ("rows", "loadings", "grams", "within")}
            ).solve()[0]
        except (ConvergenceError, np.linalg.LinAlgError):
            return None

    def solve(self) -> tuple[Floats, Floats, Floats | None]:
        """The estimates [long run, adjustment, short run, constant], their covariance, and each unit's own."""
        count, size = len(self.rows), self.size
        if self.method == "fixed_effects":
            return (*self._fixed_effects(), None)
        own = _solve(self.grams[:, :-1, :-1], self.grams[:, :-1, -1])
        long_run, speeds = -own[:, :-1] / own[:, -1:], own[:, -1]
        if self.method == "pooled":
            starts = (self._fixed_effects()[0][:size], long_run.mean(axis=0), np.median(long_run, axis=0))
            best = max(map(self._climb, starts), key=lambda slopes: -self.rows @ np.log(self._given(slopes)[1]))
            long_run, (speeds, variances, along, squares) = np.tile(best, (count, 1)), self._given(best)
        short_run = np.einsum(
            "iab,ib->ia", self.loadings, np.column_stack([speeds[:, None] * long_run, -speeds, np.ones(count)])
        )
        table = np.column_stack([long_run, speeds, np.roll(short_run, -1, axis=1)])
        scores = without_rounding((table - table.mean(axis=0)) / count, table.mean(axis=0))
        covariance = count / (count - 1) * scores.T @ scores
        if self.method == "pooled":
            net = self.grams[:, :size, :size] - along[:, :, None] * along[:, None, :] / squares[:, None, None]
            covariance[:size], covariance[:, :size] = 0, 0
            covariance[:size, :size] = np.linalg.inv(np.tensordot(speeds**2 / variances, net, 1))
        return table.mean(axis=0), covariance, table

    def _given(self, slopes: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """With xi the lagged outcome less X slopes: each unit's speed, variance, X'xi and xi'xi."""
        relation = np.append(-slopes, [1, 0])
        products = self.grams @ relation
        squares = products @ relation
        return (
            products[:, -1] / squares,
            (self.grams[:, -1, -1] - products[:, -1] ** 2 / squares) / self.rows,
            products[:, : self.size],
            squares,
        )

    def _climb(self, slopes: Floats) -> Floats:
        size, gain = self.size, math.inf
        for _ in range(MAX_ITERATIONS):
            speeds, variances, along, _ = self._given(slopes)
            gradient = (speeds / variances) @ (speeds[:, None] * along - self.grams[:, :size, -1])
            step = np.linalg.solve(np.tensordot(speeds**2 / variances, self.grams[:, :size, :size], 1), gradient)
            slopes = slopes + step
            # The gain is the squared step in standard errors. In a tight fit, rounding stops its fall above 1e-18.
            last, gain = gain, float(step @ gradient)
            if gain < 1e-18 or last <= gain < 1e-12:
                return np.asarray(slopes)
        raise ConvergenceError(
            f"the pooled mean group did not converge in {MAX_ITERATIONS:,} steps, as when the units do not adjust; "
            "test for cointegration first"
        )

    def _fixed_effects(self) -> tuple[Floats, Floats]:
        """Clustered by unit, and carried to the long run by the delta method."""
        total, count, size = self.within.sum(axis=0), len(self.rows), self.size
        params = np.linalg.solve(total[:-1, :-1], total[:-1, -1])
        scores = np.linalg.solve(total[:-1, :-1], (self.within @ np.append(-params, 1))[:, :-1].T)
        short, speed = len(params) - size - 1, params[-1]
        jacobian = np.eye(len(params))[[*range(short, len(params)), *range(short)]]
        estimates = jacobian @ params
        estimates[:size] /= -speed
        jacobian[:size] /= -speed
        jacobian[:size, -1] = -estimates[:size] / speed
        scores = without_rounding((jacobian @ scores).T, estimates)
        return estimates, count / (count - 1) * scores.T @ scores


def _solve(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.linalg.solve(matrices, vectors[:, :, None])[:, :, 0], dtype=float)


class PooledMeanGroup(Model):
    """diff(y) = adjustment_i (lag(y) - X theta) + short-run terms + intercept_i + error.

    Parameters
    ----------
    formula
        The long-run relation, such as "y ~ x1 + x2".
    lags
        The ARDL orders (p, q): the short run has p - 1 lagged changes of y, and q changes of each regressor.
    method
        "pooled" shares only theta, by maximum likelihood. "mean_group" shares nothing, and "fixed_effects" all but the
        intercepts. `hausman` compares either restriction with the mean group, so all three use the units that can have
        a regression of their own.
    """

    _needs_panel = True

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        lags: tuple[int, int] = (1, 1),
        method: str = "pooled",
        context: Context | None = None,
    ) -> None:
        super().__init__(formula, data, context)
        check_choice("method", method, _TITLES)
        if not isinstance(lags, tuple | list) or len(lags) != 2:
            raise InputError(f"lags must be the ARDL orders (p, q), such as (1, 1), not {lags!r}")
        self._method, self._orders = (
            method,
            (check_count("p in lags", lags[0], 1), check_count("q in lags", lags[1], 0)),
        )
        if max(lags) > _MOST_LAGS:
            raise InputError(f"lags={tuple(lags)} is too long; each ARDL order can be at most {_MOST_LAGS}")
        parsed = self._specification.formula
        levels = [term[0] for term in parsed.regressors]
        if (
            not levels
            or not parsed.intercept
            or any(len(term) > 1 or undated(term[0]) == parsed.outcome for term in parsed.regressors)
        ):
            raise InputError(
                f"{_NAME} takes the long-run relation, such as 'y ~ x1 + x2', and adds the lags and intercepts "
                "itself; write a product as I(a*b)"
            )
        change = shifted("diff", parsed.outcome)
        short_run = [shifted("lag", change, j) for j in range(1, lags[0])] + [
            shifted("lag", shifted("diff", x), j) for x in levels for j in range(lags[1])
        ]
        self._size = len(levels)
        self._specification = self._specification.with_formula(
            outcome=change, regressors=tuple((node,) for node in (*short_run, *levels, shifted("lag", parsed.outcome)))
        )

    def fit(self, cov: None = None, *, cluster: None = None) -> ErrorCorrectionResult:
        """Estimate the model. It takes no other covariance than that of its method."""
        self._refuse_other_errors(cov, cluster, "has one covariance for each method")
        sample = build_sample(self._specification)
        design, size = sample.design, self._size
        if design.levels:
            raise InputError(
                f"{_NAME} needs numeric series, but {listing(node.label for node in design.levels)} holds categories"
            )
        sample, fits, dropped = usable_units(sample, [], design.regressors, _NAME)
        first = design.outcome - size - 1  # of X
        units, count = _summaries(sample, self._method, size, first), len(fits.groups)
        require_digits(units.within[:, :-1, :-1], design.names[1:-1], _NAME)
        if self._method == "pooled":  # its weights are residual variances, found as differences of cross-products
            require_digits(units.grams, design.names[first:], "method='pooled'")
        params, matrix, table = units.solve()

        own = np.tile(params, (count, 1)) if table is None else table
        slopes = np.column_stack([own[:, size + 1 : size + first], -own[:, :size] * own[:, [size]], own[:, size]])
        fitted = sample.columns.pick(range(1, design.outcome)).times_by_level(fits.groups, slopes)
        errors = sample.columns.pick([design.outcome]).dense()[:, 0] - fitted
        intercepts = (fits.groups.totals(errors) / fits.nobs)[fits.groups.codes]
        squares = fits.groups.totals((errors - intercepts) ** 2)
        variances = squares / fits.nobs if table is not None else squares.sum() / fits.nobs.sum()
        rows = unit_rows(sample, fitted + intercepts, units)
        dependence = residual_dependence(sample, available(rows.response).residuals())
        notes = dependence_notes(dependence, "CommonCorrelatedEffects allows for common shocks.")
        if (unstable := own[:, size] >= 0).any():
            notes.append(
                f"The adjustment is not negative in {counted(int(unstable.sum()), 'unit')} "
                f"({listing(fits.groups.labels[unstable])}), so there may be no long-run relation there."
            )
        for note in notes:
            warn(note)
        names = (*design.names[first:-2], "adjustment", *design.names[1:first], "Intercept")[: len(params)]
        if len(set(names)) < len(names):
            raise InputError("a regressor has the name of another coefficient, such as 'adjustment'; rename it")
        label = {
            "pooled": "from the likelihood in the long run, and the units' dispersion in the short",
            "mean_group": "from the dispersion of the units' estimates",
        }.get(self._method, f"clustered by {fits.groups.name}")
        shared = {"pooled": size, "mean_group": 0}.get(self._method, len(params))
        df_resid = sample.rows.nobs - count * design.outcome + (count - 1) * shared
        covariance = Covariance.of(matrix, math.inf if self._method == "pooled" else count - 1, label)
        loglik = float(-np.sum(fits.nobs * (1 + np.log(2 * math.pi * variances))) / 2)
        by_unit = None if table is None else pd.DataFrame(table, fits.groups.labels, pd.Index(names, name="term"))
        fit = Fit(
            title=_TITLES[self._method],
            coefficients=Coefficients(names, params, covariance),
            sample=SampleFacts.of(sample.rows, df_resid, dropped),
            design=sample.design,
            predictor=NO_PREDICTIONS,
            rows=rows,
            parts=(
                UnitRegressions(dependence, by_unit),
                ErrorCorrection(self._method, loglik, size, sample.columns.typical_sizes()),
            ),
            facts=(
                Fact("lags", "ARDL orders", self._orders),
                Fact("long_run", "Long-run terms", names[:size], ", ".join(names[:size])),
            ),
            notes=(*sample.cautions, *notes),
        )
        return ErrorCorrectionResult(fit)


def _summaries(sample: Sample, method: str, size: int, first: int) -> _Units:
    entity, columns = sample.rows.entity(_NAME), sample.columns

    def net_of(controls: range, targets: range) -> tuple[Floats, Floats]:
        """The targets' coefficients, and the cross-products of their residuals."""
        loadings = np.stack([UnitFits.of(sample, entity, controls, j).params for j in targets], axis=2)
        residuals = columns.pick(targets).dense() - np.column_stack(
            [columns.pick(controls).times_by_level(entity, own) for own in loadings.transpose(2, 0, 1)]
        )
        return loadings, np.stack(
            [Columns.of(residuals).sums(entity, column) for column in np.ascontiguousarray(residuals.T)], axis=2
        )

    return _Units(
        method,
        size,
        entity.totals(None),
        *net_of(range(first), range(first, len(columns))),
        net_of(range(1), range(1, len(columns)))[1],
    )
