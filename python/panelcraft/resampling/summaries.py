"""Least squares and k-class fits as cross-products by cluster, so that a draw reads no rows."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns, each_column
from panelcraft.data.groups import Groups
from panelcraft.errors import InputError
from panelcraft.inference.hypothesis import Hypothesis
from panelcraft.inference.regression import Regression
from panelcraft.numerics.instrumental import Equation
from panelcraft.numerics.least_squares import Solution, solve_triangle
from panelcraft.numerics.nesting import MAX_ENTRIES, WORKING_ENTRIES, Nesting, unpacked

Errors = Literal["none", "variances", "covariance"]  # what follows the estimates in each draw

_REFIT_COST = 400  # what a refit spends on a row and column, in the multiplications of a draw on summaries


@dataclass(frozen=True, eq=False)
class SummaryModel:
    regression: Regression
    equation: Equation
    rule: str = "given"  # or "liml" or "nagar"
    kappa: float = 1.0
    alpha: float = 0.0  # Fuller's

    @property
    def columns(self) -> list[int]:
        return [*self.equation.all_instruments, *self.equation.endogenous, self.equation.outcome]

    def nesting(self, clusters: Groups) -> Nesting:
        return Nesting.of(self.regression.absorbed, clusters)

    def fits_in_memory(self, nesting: Nesting) -> bool:
        width, rows = nesting.size + len(self.columns), self.regression.rows
        is_bounded = self.keeps_rows(nesting) or len(nesting.clusters) * width**2 <= 2 * max(
            MAX_ENTRIES, len(rows) * width
        )
        return nesting.fits_in_memory and is_bounded

    def keeps_rows(self, nesting: Nesting) -> bool:
        """Whether the clusters are so short that their rows take much less room than their cross-products."""
        clusters, width = nesting.clusters, nesting.size + len(self.columns)
        return clusters.is_in_memory and len(clusters) * width**2 / 2 > max(WORKING_ENTRIES, clusters.rows * width)

    def beats_refitting(self, nesting: Nesting) -> bool:
        width, rows = nesting.size + len(self.columns), len(self.regression.rows)
        # Fuller's n - L would count a level inside a cluster once per copy, though copies share a crossing effect.
        is_exact = not self.alpha or all(crosses.all() for _, crosses in nesting.crossing)
        is_cheaper = width**2 * (len(nesting.clusters) + width) < _REFIT_COST * (rows * len(self.columns) + 10_000)
        return is_exact and is_cheaper and self.fits_in_memory(nesting)


@dataclass(frozen=True, eq=False)
class Summaries:
    """Of [the crossing effects, the model's columns times the inverse of `triangle`], which is orthonormal."""

    table: Floats  # the cross-products by cluster, or else the weighted rows in the clusters' order
    counts: list[int]  # of those rows in each cluster; empty for cross-products
    triangle: Floats
    sizes: tuple[int, int, int]  # nuisance, exogenous, excluded instruments
    solution: Solution
    kappa: tuple[str, float, float]
    rows: Floats
    free_rows: Floats

    @classmethod
    def of(cls, model: SummaryModel, nesting: Nesting) -> "Summaries":
        if not model.fits_in_memory(nesting):
            raise InputError(
                f"{len(nesting.clusters):,} clusters and {nesting.size + len(model.columns):,} columns, counting the "
                "effects that cross clusters, are too many to summarise; use bootstrap() or clustered errors"
            )
        data, rows, equation, clusters = model.regression.data, model.regression.rows, model.equation, nesting.clusters
        triangle = equation.triangle.copy()
        np.fill_diagonal(
            triangle, np.maximum(np.diag(triangle), data.noise[model.columns])
        )  # any invertible one serves
        white = data.columns.pick(model.columns).times(_core.invert_triangle(triangle))
        columns = Columns.of_vectors([*each_column(nesting.basis), *each_column(white)])
        if model.keeps_rows(nesting):
            order = np.argsort(clusters.codes, kind="stable").astype(np.int32)
            roots = None if rows.weights is None else np.sqrt(rows.weights[order])
            table = np.ascontiguousarray(columns.take(order).times(np.eye(len(columns)), roots))
            lengths = clusters.counts.tolist()
        else:
            table = columns.grams(clusters, rows.weights)
            lengths = []
        counts = clusters.totals(rows.frequency)
        free = counts - clusters.totals(nesting.inside.leverage()) if model.alpha and nesting.inside else counts
        sizes = (nesting.basis.shape[1], len(equation.exogenous), len(equation.instruments))
        return cls(
            table,
            lengths,
            triangle,
            sizes,
            model.regression.solution,
            (model.rule, model.kappa, model.alpha),
            counts,
            free,
        )

    def pairs(self, errors: Errors) -> _core.Statistic:
        """The coefficients, on resampled clusters."""
        return self._statistic(self.table, self.triangle, np.eye(len(self.solution.params)), errors)

    def wild(self, contrasts: Floats, hypothesis: Hypothesis | None, errors: Errors) -> _core.Statistic:
        """Davidson and MacKinnon's wild efficient bootstrap: how far the contrasts move from the values that made the
        data.

        Those satisfy the hypothesis, if there is one. The first stages are fitted with the structural residuals as a
        further regressor, and a cluster's weight multiplies the residuals of every equation.
        """
        nuisance, exogenous, excluded = self.sizes
        triangle, params, size = self.triangle, self.solution.params, exogenous + excluded
        if hypothesis is not None:
            images = self.solution.frame @ hypothesis.matrix.T
            weighted = self.solution.core @ images
            params = params - self.solution.frame.T @ weighted @ np.linalg.solve(
                images.T @ weighted, hypothesis.matrix @ params - hypothesis.values
            )
        structural = triangle[:, -1] - np.delete(triangle[:, :-1], np.s_[exogenous:size], axis=1) @ params
        stages = _core.retriangulate(np.column_stack([triangle[:, :size], structural, triangle[:, size:-1]]))
        fitted = (
            triangle[:, :size] @ solve_triangle(stages[: size + 1, : size + 1], stages[: size + 1, size + 1 :])[:size]
        )
        basis, root = np.linalg.qr(np.column_stack([triangle[:, size:-1] - fitted, structural]))

        model = np.zeros_like(triangle)
        model[:, :size], model[:, size:-1], model[size:, size:] = triangle[:, :size], fitted, root
        change = np.eye(nuisance + len(triangle))
        change[nuisance:, nuisance + size :] = basis
        return self._statistic(self._times(change), model, contrasts, errors)

    def _times(self, change: Floats) -> Floats:
        """The table of other combinations of the columns, a few clusters at a time."""
        table, lower = np.empty_like(self.table), np.tril_indices(len(change))
        step = WORKING_ENTRIES // 4 // change.size + 1
        for first in range(0, len(table), step):
            part = self.table[first : first + step]
            table[first : first + step] = (
                part @ change if self.counts else (change.T @ unpacked(part) @ change)[:, *lower]
            )
        return table

    def _statistic(self, table: Floats, triangle: Floats, contrasts: Floats, errors: Errors) -> _core.Statistic:
        full = np.eye(self.sizes[0] + len(triangle))
        full[self.sizes[0] :, self.sizes[0] :] = triangle
        nuisance, exogenous, instruments = self.sizes
        rule, kappa, alpha = self.kappa
        return _core.SummaryFit(
            table=table,
            nuisance=nuisance,
            exogenous=exogenous,
            instruments=instruments,
            triangle=full,
            contrasts=contrasts,
            errors=errors,
            rule=rule,
            kappa=kappa,
            alpha=alpha,
            rows=self.rows,
            free_rows=self.free_rows,
            counts=self.counts,
        )
