"""Dynamic-panel GMM from its moments: the steps, Windmeijer's covariance, and the tests."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Codes, Floats, Integers
from panelcraft.data.columns import Columns
from panelcraft.data.groups import Groups
from panelcraft.errors import ConvergenceError, IdentificationError, counted
from panelcraft.numerics.patience import patiently
from panelcraft.numerics.rounding import without_rounding
from panelcraft.numerics.transform import Factor
from panelcraft.stepwise import BLOCK, product, spectral_norm

MAX_ITERATIONS = 1000
_SINGULAR = 1e-7  # a ratio of the scores' singular values


@dataclass(frozen=True, eq=False)
class DynamicModel:
    """The core's inputs; see cpp/dynamic/moments.hpp."""

    rows: tuple[Integers, Integers, Floats]
    history: tuple[Integers, Integers, Floats]
    regressors: int
    lagged: Sequence[tuple[int, int, int, int]]
    transformed: Sequence[int]
    in_levels: Sequence[int]
    is_orthogonal: bool
    dummy_periods: Sequence[int]
    steps: int | str

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "core"}

    @cached_property
    def core(self) -> _core.DynamicMoments:
        starts, periods, values = self.rows
        history_starts, history_periods, history_values = self.history
        lagged = [
            _core.LaggedInstrument(variable=variable, lag=lag, period=period, in_levels=bool(in_levels))
            for variable, lag, period, in_levels in self.lagged
        ]
        return _core.DynamicMoments(
            starts=starts,
            periods=periods,
            values=values,
            history_starts=history_starts,
            history_periods=history_periods,
            history_values=history_values,
            regressors=self.regressors,
            lagged=lagged,
            transformed=self.transformed,
            in_levels=self.in_levels,
            is_orthogonal=self.is_orthogonal,
            dummy_periods=self.dummy_periods,
        )

    def residuals(self, params: Floats) -> Floats:
        """In levels."""
        _, periods, values = self.rows
        slopes = self.regressors - len(self.dummy_periods)
        effects = np.zeros(periods.max() + 1)
        effects[list(self.dummy_periods)] = params[slopes:]
        return np.asarray(values[:, slopes] - values[:, :slopes] @ params[:slopes] - effects[periods])

    def regressor_products(self, vector: Floats) -> Floats:
        """X' vector."""
        _, periods, values = self.rows
        slopes = self.regressors - len(self.dummy_periods)
        return np.append(vector @ values[:, :slopes], np.bincount(periods, vector)[list(self.dummy_periods)])

    def on_drawn_units(self, units: Codes) -> Floats | None:
        try:
            return Moments.of(self, units, None).solve().params
        except (IdentificationError, ConvergenceError):
            return None


@dataclass(frozen=True, eq=False)
class Step:
    """GMM with the weight root' root."""

    root: Floats
    params: Floats
    projector: Floats  # P, with b = P Z'y
    moments: Floats  # m, at b

    @classmethod
    def of(cls, products: Floats, root: Floats) -> "Step":
        """`products` is Z'[X, y]."""
        weighted = product(root, products)
        triangle, size = _core.retriangulate(weighted), products.shape[1] - 1
        if (
            len(_core.independent_columns(triangle[:, :size], 1e-10 * np.linalg.norm(weighted[:, :size], axis=0)))
            < size
        ):
            raise IdentificationError(
                f"the weight matrix has rank {len(root)}, too low for {counted(size, 'coefficient')}; use steps=1, or "
                "more units"
            )
        inverse = _core.invert_triangle(triangle[:size, :size])
        params = inverse @ triangle[:size, size]
        projector = product(product(inverse, product(weighted[:, :size], inverse).T), root)
        return cls(root, params, projector, products @ np.append(-params, 1))

    @property
    def criterion(self) -> float:
        return float(np.sum((self.root @ self.moments) ** 2))


def inverse_root(scores: Floats) -> Floats:
    """Of S = scores' scores, or of its generalised inverse."""
    triangle = Columns.of(scores).triangle()
    if len(triangle) > BLOCK and (root := _root_in_steps(triangle)) is not None:
        return root
    _, values, vectors = patiently(np.linalg.svd, triangle)
    kept = values > _SINGULAR * values[0]
    return np.asarray(vectors[kept] / values[kept, None])


def _root_in_steps(triangle: Floats) -> Floats | None:
    """The same weight without a long SVD, which Ctrl-C cannot stop. None if the rank is in doubt.

    S = A'A, where A has a row for each independent column. With A' = Q R, the root is R^-1 Q'.
    """
    size, largest = len(triangle), spectral_norm(triangle)
    kept = _core.independent_columns(triangle, np.full(size, _core.DATA_PRECISION * largest))
    if len(kept) == size:
        root = _core.invert_triangle(triangle).T
    else:
        order = np.append(kept, np.setdiff1d(np.arange(size), kept)).astype(np.int64)
        whole = _core.retriangulate(triangle[:, order])
        if not kept or np.linalg.norm(whole[len(kept) :]) > 1e-3 * _SINGULAR * largest:
            return None
        rows = whole[: len(kept), np.argsort(order)]
        inverse = _core.invert_triangle(_core.retriangulate(rows.T))
        root = product(inverse, product(inverse.T, rows))
    return root if 2 * _SINGULAR * largest * spectral_norm(root) < 1 else None


@dataclass(frozen=True, eq=False)
class Moments:
    """In coordinates where the first step's weight is the identity, so that no instrument's scale matters."""

    model: DynamicModel
    units: Codes
    clusters: Groups | None  # by unit
    instruments: list[int]  # those that earlier ones do not span
    triangle: Floats  # of the instruments
    products: Floats  # Z'[X, y]

    @classmethod
    def of(cls, model: DynamicModel, units: Codes, clusters: Groups | None) -> "Moments":
        whole = model.core.triangle(units)
        factor, width = (
            Factor(whole, _core.DATA_PRECISION * np.linalg.norm(whole, axis=0)),
            len(whole) - model.regressors - 1,
        )
        kept = factor.independent(range(width))
        if len(kept) < model.regressors:
            raise IdentificationError(
                f"{counted(len(kept), 'instrument')} cannot identify {counted(model.regressors, 'coefficient')}; "
                "widen the lags in gmm=, or use more periods"
            )
        top = factor.block([*kept, *range(width, len(whole))])[: len(kept)]
        return cls(model, units, clusters, kept, top[:, : len(kept)], top[:, len(kept) :])

    @cached_property
    def basis(self) -> Floats:
        """From all of Z's columns to these coordinates."""
        basis = np.zeros(
            (len(self.model.lagged) + len(self.model.transformed) + len(self.model.in_levels), len(self.instruments))
        )
        basis[self.instruments] = _core.invert_triangle(self.triangle)
        return basis

    def by_cluster(self, values: Floats) -> Floats:
        return values if self.clusters is None else Columns.of(values).sums(self.clusters)

    def scores(self, params: Floats) -> Floats:
        return self.by_cluster(Columns.of(self.model.core.scores(self.units, params)).times(self.basis))

    @cached_property
    def first(self) -> Step:
        return Step.of(self.products, np.eye(len(self.instruments)))

    @cached_property
    def first_scores(self) -> Floats:
        return self.scores(self.first.params)

    @cached_property
    def second(self) -> Step:
        if not np.linalg.norm(self.first_scores) > 1e-10 * np.linalg.norm(self.products[:, -1]):
            raise IdentificationError(
                "the model fits exactly, so there is no second step; check for an identity in the columns"
            )
        return Step.of(self.products, inverse_root(self.first_scores))

    def solve(self) -> Step:
        if self.model.steps != "iterated":
            return self.first if self.model.steps == 1 else self.second
        step = self.second
        for _ in range(MAX_ITERATIONS):
            last, step = step, Step.of(self.products, inverse_root(self.scores(step.params)))
            if (moved := np.linalg.norm(step.root @ (self.products[:, :-1] @ (step.params - last.params)))) < 1e-8:
                return step
        raise ConvergenceError(
            f"iterated GMM still moved by {moved:.1e} standard errors after {MAX_ITERATIONS:,} steps; use steps=2, or "
            "fewer instruments"
        )

    def covariance(self, step: Step, scores: Floats) -> Floats:
        """The sandwich after one step, Windmeijer's (2005) after two, and its limit when iterated. `scores` are the
        step's own.
        """
        weighing = scores if self.model.steps == "iterated" else self.first_scores
        spread = without_rounding(product(weighing, step.projector.T), step.params)
        bread = product(spread.T, spread)
        if self.model.steps == 1:
            return bread
        u = step.root.T @ (step.root @ step.moments)
        factors = weighing @ u if self.clusters is None else (weighing @ u)[self.clusters.codes]
        total, along = self.model.core.derivatives(self.units, factors, self.basis @ u)
        drift = product(step.projector, product(self.basis.T, total) + product(weighing.T, self.by_cluster(along)))
        if self.model.steps == "iterated":
            feedback = np.linalg.inv(np.eye(len(drift)) - drift)
            return np.asarray(feedback @ bread @ feedback.T)
        earlier = product(product(self.first_scores, self.first.projector.T), drift.T)
        return np.asarray(bread + product(drift, bread) + product(bread, drift.T) + product(earlier.T, earlier))

    def without(self, columns: Sequence[int]) -> Step:
        """The second step on the other instruments, with their part of the same S."""
        left_out = set(columns)
        others = self.triangle[:, [j for j, column in enumerate(self.instruments) if column not in left_out]]
        if others.shape[1] < self.model.regressors:
            raise IdentificationError("the other instruments are too few")
        span = product(others, _core.invert_triangle(_core.retriangulate(others)))
        return Step.of(product(span.T, self.products), inverse_root(product(self.first_scores, span)))
