"""Coefficients b + m_i + l_t: as fixed deviations, or as Hsiao's random ones.

The model treats entities and periods alike. Those that are more numerous, the "many", have their coefficients
eliminated in closed form. That leaves one dense system S d = r for the coefficients of the "few". With Z the regressors
spread over the few, and for each i of the many A_i = W - W X_i C_i X_i'W and G_i = X_i'W Z_i:
S = sum Z_i'A_i Z_i and r = sum Z_i'A_i y_i. C_i is (X_i'W X_i)^-1 for fixed deviations.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.data.groups import Groups
from panelcraft.data.panel import require_keys
from panelcraft.data.rows import Rows
from panelcraft.errors import IdentificationError, InputError, counted, listing
from panelcraft.inference.estimate import Contributions, Covariance
from panelcraft.models.varying.pooling import Pooled, by_row, dispersion, each_times
from panelcraft.models.varying.result import ByLevel
from panelcraft.stepwise import product, spectral_norm, whitener

_PURPOSE = "by='twoway'"
_MAX_DENSE_COEFFICIENTS = 10_000
_BLOCK_ENTRIES = 4_000_000
_SMALLEST_EIGENVALUE = 1e-9  # of S, relative to its largest: cross-products leave about seven digits there
_NO_DISPERSION = 1e-30  # stands in for a variance of zero, in units of the errors' own


class _Layout:
    """The rows, with regressors made orthonormal so that cross-products lose little."""

    def __init__(self, rows: Rows, x: Floats) -> None:
        keys = require_keys(rows.keys, _PURPOSE)
        keys.require_unique(_PURPOSE)
        self.rows, self.entity, self.time = rows, keys.entity, keys.require_time(_PURPOSE)
        self.is_long = len(self.time) > len(self.entity)
        self.many, self.few = (self.time, self.entity) if self.is_long else (self.entity, self.time)
        self._order = np.argsort(self.time.codes, kind="stable") if self.is_long else keys.order
        self.size = x.shape[1]
        self.width = self.size * len(self.few)
        if self.width > _MAX_DENSE_COEFFICIENTS:
            raise InputError(
                f"{_PURPOSE} would need {self.width:,} {'entity' if self.is_long else 'period'} coefficients, over the "
                f"limit of {_MAX_DENSE_COEFFICIENTS:,}; use fewer regressors or by='entity'"
            )
        if (thin := self.time.counts < self.size).any():
            raise IdentificationError(
                f"{_PURPOSE} needs {counted(self.size, 'entity', 'entities')} in each period, one per coefficient, but "
                f"{listing(self.time.labels[thin])} have fewer; drop those periods"
            )
        self.back = _core.invert_triangle(Columns.of(x).triangle(rows.weights))  # b = back @ coefficients on self.x
        self.x = Columns.of(x).times(self.back)
        self.grams, self._few_grams = (self.cross(groups, self.x) for groups in (self.many, self.few))

    def cross(self, groups: Groups, values: Floats) -> Floats:
        """X'W values by level, as levels x k x columns."""
        return np.stack([Columns.of(self.x).sums(groups, self.rows.weighted(v)) for v in values.T], axis=2)

    def times(self, groups: Groups, coefficients: Floats) -> Floats:
        return Columns.of(self.x).times_by_level(groups, coefficients)

    def own_fits(self, c: Floats, y: Floats) -> Floats:
        """For each of the many."""
        return each_times(c, self.cross(self.many, y[:, None])[:, :, 0])

    def system(self, c: Floats, y: Floats) -> tuple[Floats, Floats]:
        """S and r."""
        levels, matrix = np.arange(len(self.few)), np.zeros((self.width, self.width))
        self.in_blocks(matrix)[levels, :, levels] = self._few_grams
        for run, g in self.blocks():
            matrix -= product(g.reshape(-1, self.width).T, (c[run] @ g).reshape(-1, self.width))
        return matrix, self.cross(self.few, (y - self.times(self.many, self.own_fits(c, y)))[:, None]).ravel()

    def in_blocks(self, matrix: Floats) -> Floats:
        """A view of a matrix like S, as few x k x few x k."""
        return matrix.reshape(len(self.few), self.size, len(self.few), self.size)

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """G_i for a run of the many at a time, as run x k x width."""
        starts = np.append(0, np.cumsum(self.many.counts))
        step = _BLOCK_ENTRIES // (self.width * self.size) + 1
        for first in range(0, len(self.many), step):
            last = min(first + step, len(self.many))
            rows = self._order[starts[first] : starts[last]]
            x = self.x[rows] if self.rows.weights is None else self.x[rows] * np.sqrt(self.rows.weights[rows, None])
            g = np.zeros((last - first, self.size, len(self.few), self.size))
            g[self.many.codes[rows] - first, :, self.few.codes[rows]] = x[:, :, None] * x[:, None, :]
            yield slice(first, last), g.reshape(last - first, self.size, -1)

    def original(self, covariances: Floats) -> Floats:
        return np.asarray(self.back @ covariances @ self.back.T)


def _unidentified() -> IdentificationError:
    return IdentificationError(
        f"{_PURPOSE} cannot tell the entities' coefficients from the periods': some regressor is the same for "
        "all entities, or there are too few rows that link them; use fewer regressors, or by='entity'"
    )


def _pseudo_inverse(layout: _Layout, matrix: Floats) -> Floats:
    """Of S, which it overwrites. S cannot see a shift common to all of the few, so this makes theirs sum to zero."""
    count, identity = len(layout.few), np.eye(layout.size)[:, None]
    layout.in_blocks(matrix)[:] += identity / count**2
    try:
        root = whitener(matrix)
    except np.linalg.LinAlgError:
        raise _unidentified() from None
    if not _SMALLEST_EIGENVALUE * spectral_norm(matrix) * spectral_norm(root) ** 2 < 1:
        raise _unidentified()
    inverse = product(root.T, root)
    layout.in_blocks(inverse)[:] -= identity
    return inverse


@dataclass(frozen=True, eq=False)
class TwoWay:
    """The fit with fixed deviations, in the layout's orthonormal regressors."""

    layout: _Layout
    y: Floats
    unit_params: Floats  # b + m_i
    deviations: Floats  # l_t
    unit_breads: Floats
    period_breads: Floats
    loadings: Floats  # b = sum of w y times these, by row
    residuals: Floats

    @classmethod
    def of(cls, rows: Rows, x: Floats, y: Floats) -> "TwoWay":
        layout = _Layout(rows, x)
        size, many, few = layout.size, layout.many, layout.few
        if rows.nobs <= size * (len(many) + len(few) - 1):
            raise _unidentified()
        if layout.is_long:  # the entities' ranks are checked already
            values = np.linalg.eigvalsh(layout.grams)
            if not values.min() > _SMALLEST_EIGENVALUE * values.max():
                raise _unidentified()
        c = np.asarray(np.linalg.inv(layout.grams), dtype=float)
        matrix, right = layout.system(c, y)
        inverse = _pseudo_inverse(layout, matrix)
        few_params = (inverse @ right).reshape(len(few), size)
        rest = y - layout.times(few, few_params)
        many_params = layout.own_fits(c, rest)

        # The coefficients of i respond to those of the few by -C_i G_i, and b by minus the mean of that.
        mean_response = np.zeros((size, layout.width))
        for run, g in layout.blocks():
            mean_response += (c[run] @ g).sum(axis=0) / len(many)
        many_breads = c.copy()
        for run, g in layout.blocks():
            response = c[run] @ g - mean_response if layout.is_long else c[run] @ g
            spread = product(response.reshape(-1, layout.width), inverse).reshape(response.shape)
            many_breads[run] += spread @ response.transpose(0, 2, 1)
        few_breads = layout.in_blocks(inverse)[np.arange(len(few)), :, np.arange(len(few))]
        mean_spread = product(mean_response, inverse)
        with_mean = mean_spread.reshape(size, len(few), size).transpose(1, 0, 2)  # -Cov(b, each of the few)
        through_few = by_row(with_mean, few, layout.x)
        own = c / len(many) + (c @ layout.cross(many, through_few)).transpose(0, 2, 1)
        loadings = by_row(own, many, layout.x) - through_few
        residuals = rest - layout.times(many, many_params)
        if rows.weighted(residuals**2).sum() <= _core.DATA_PRECISION**2 * rows.weighted(y**2).sum():
            residuals = np.zeros(len(y))
        if not layout.is_long:
            return cls(layout, y, many_params, few_params, many_breads, few_breads, loadings, residuals)

        # Here b is in the periods' coefficients, and must move to the entities'.
        mean, direct = many_params.mean(axis=0), c.sum(axis=0) / len(many) ** 2
        unit_breads = few_breads - with_mean - with_mean.transpose(0, 2, 1) + direct + mean_spread @ mean_response.T
        period_breads = many_breads - 2 * c / len(many) + direct
        return cls(layout, y, mean + few_params, many_params - mean, unit_breads, period_breads, loadings, residuals)

    @property
    def parameters(self) -> int:
        return self.unit_params.size + self.deviations[1:].size

    @property
    def variance(self) -> float:
        rows = self.layout.rows
        return float(rows.weighted(self.residuals**2).sum()) / (rows.nobs - self.parameters)

    def by_level(self) -> dict[str, ByLevel]:
        layout = self.layout

        def level(groups: Groups, params: Floats, breads: Floats) -> ByLevel:
            variances = self.variance * np.diagonal(layout.original(breads), axis1=1, axis2=2)
            return ByLevel(groups.labels, params @ layout.back.T, np.sqrt(variances))

        return {
            "entity": level(layout.entity, self.unit_params, self.unit_breads),
            "time": level(layout.time, self.deviations, self.period_breads),
        }

    def fixed(self) -> Pooled:
        layout, rows = self.layout, self.layout.rows
        matrix, adjustment = layout.original(self._mean_covariance), f"s^2 = RSS/(n-K), K = {self.parameters:,}"
        own = Covariance.of(matrix, rows.nobs - self.parameters, "classical (iid)", adjustment)
        estimate = Contributions(
            rows, self.loadings @ layout.back.T, self.residuals, self.parameters, own, (layout.entity, layout.time)
        )
        return Pooled(layout.back @ self.unit_params.mean(axis=0), estimate)

    def hsiao(self) -> Pooled:
        """GLS, with Swamy's estimator of dispersion applied to each set of fixed deviations."""
        layout, variance = self.layout, self.variance
        size, periods, units = layout.size, len(layout.time), len(layout.entity)
        if not variance:
            raise IdentificationError(
                "the fixed deviations fit exactly, so GLS has no error variance; use method='separate'"
            )
        unit_sampling = (variance * self.unit_breads.sum(axis=0) - units * self._mean_covariance) / (units - 1)
        delta, entity_notes = dispersion(self.unit_params, unit_sampling, "entity")
        lam, time_notes = dispersion(
            self.deviations, variance * self.period_breads.sum(axis=0) / (periods - 1), "period"
        )

        of_many, of_few = (lam, delta) if layout.is_long else (delta, lam)
        c = np.asarray(np.linalg.solve(variance * np.eye(size) + of_many @ layout.grams, of_many[None]), dtype=float)
        params, bread, deviations = _gls(layout, *layout.system(c, self.y), of_few / variance)
        if not layout.is_long:
            deviations = layout.own_fits(c, self.y - layout.times(layout.time, params + deviations))
        shrunk = params + deviations
        own = Covariance.of(
            layout.original(variance * (bread + bread.T) / 2), math.inf, "GLS, from the random-coefficient model"
        )
        spreads = {"entity": layout.original(delta), "time": layout.original(lam)}
        estimate = Contributions(layout.rows, None, self.residuals, self.parameters, own)
        return Pooled(layout.back @ params, estimate, spreads, shrunk @ layout.back.T, entity_notes + time_notes)

    @property
    def _mean_covariance(self) -> Floats:
        return self.variance * Columns.of(self.loadings).gram(weights=self.layout.rows.weights)


def _gls(layout: _Layout, matrix: Floats, right: Floats, prior: Floats) -> tuple[Floats, Floats, Floats]:
    """b, its bread, and the predicted deviations of the few, whose covariance over s^2 is `prior`.

    With X = Z common and P the whole prior, Woodbury gives Z'Omega^-1 [X, y] = P^-1 (S + P^-1)^-1 [S common, r].
    It is solved along the prior's axes, where a tiny variance only makes one diagonal entry large.
    """
    count, size = len(layout.few), layout.size
    variances, axes = np.linalg.eigh(prior)
    precisions = np.tile(1 / variances.clip(min=_NO_DISPERSION), count)
    for band in layout.in_blocks(matrix):
        band[:] = np.tensordot(axes.T, band @ axes, 1)
    targets = np.column_stack([matrix.reshape(-1, count, size).sum(axis=1), (right.reshape(-1, size) @ axes).ravel()])
    matrix[np.diag_indices_from(matrix)] += precisions
    root = whitener(matrix)
    solved = product(root.T, product(root, targets))
    totals = (precisions[:, None] * solved).reshape(count, size, -1).sum(axis=0)
    bread = np.linalg.inv(totals[:, :-1])
    params = bread @ totals[:, -1]
    deviations = (solved @ np.append(-params, 1)).reshape(count, size)
    return axes @ params, axes @ bread @ axes.T, deviations @ axes.T
