"""The wild cluster bootstrap test, as a function of the hypothesised value so that it can be inverted."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.groups import Groups
from panelcraft.inference.confidence_set import ConfidenceSet, whole_line
from panelcraft.inference.estimate import Estimate
from panelcraft.inference.hypothesis import Hypothesis
from panelcraft.resampling.run import Run
from panelcraft.resampling.summaries import Summaries
from panelcraft.resampling.wild_scores import Variant, wild_sets

_TIE = 1e-9  # the draws that keep or reverse every sign reproduce the statistic, and do not count as exceeding it
_FAR = np.array([-1e4, 1e4])  # standard errors


def studentised(moves: Floats, products: Floats) -> Floats:
    """For each row, t if there is one contrast, and otherwise the Wald statistic; NaN if its covariance is singular."""
    count = moves.shape[1]
    with np.errstate(all="ignore"):
        if count == 1:
            return np.where(products[:, 0] > 0, moves[:, 0] / np.sqrt(products[:, 0]), np.nan)
        inverses = _core.invert_each(np.ascontiguousarray(products), np.zeros((count, count))).reshape(-1, count, count)
    return np.asarray(np.einsum("ri,rij,rj->r", moves, inverses, moves))


def exceeding_share(observed: float, draws: Floats) -> float:
    valid = np.abs(draws[~np.isnan(draws)])
    return float(np.mean(valid > abs(observed) * (1 + _TIE))) if len(valid) else np.nan


def undecided_share(observed: float, draws: Floats) -> float:
    """How often a true null gives a p-value of zero: the share of draws that tie, or one rank among the draws."""
    valid = np.abs(draws[~np.isnan(draws)])
    ties = int(np.sum(np.abs(valid - abs(observed)) <= _TIE * abs(observed)))
    return max(ties / len(valid), 1 / (len(valid) + 1))


class WildTest(ABC):
    """Statistics here carry no small-sample factor, since it would cancel."""

    @abstractmethod
    def at(self, values: Floats) -> tuple[float, Floats]:
        """The observed statistic for these hypothesised values, and its draws."""

    @abstractmethod
    def _search(self) -> tuple[Floats, float]:
        """For one restriction: the values to try first, and the tolerance to refine them to."""

    def confidence_set(self, level: float) -> ConfidenceSet:
        def margin(value: float) -> float:
            # A value at which every draw fails has no p-value, and is not rejected.
            return -1.0 if exceeding_share(*self.at(np.array([value]))) <= 1 - level + _TIE else 1.0

        candidates, tolerance = self._search()
        return ConfidenceSet.search(margin, candidates, level, tolerance)


@dataclass(frozen=True, eq=False)
class LinearWildTest(WildTest):
    """With one restriction, the restricted residuals are linear in its value, so one run serves every value."""

    estimates: Floats  # of the restricted combinations
    triangle: Floats  # their errors are triangle' times those of the directions
    products: Floats  # of the observed scores
    draws: Floats

    @classmethod
    def of(
        cls, estimate: Estimate, params: Floats, clusters: Groups, hypothesis: Hypothesis, variant: Variant, run: Run
    ) -> "LinearWildTest":
        directions, triangle = np.linalg.qr(estimate.classical().frame @ hypothesis.matrix.T)
        signs = np.sign(np.diag(triangle))
        directions, triangle, estimates = directions * signs, triangle * signs[:, None], hypothesis.matrix @ params
        distance = np.linalg.solve(triangle.T, estimates - hypothesis.values) * variant.is_restricted
        mixes = (
            [(1.0, distance)] if len(distance) > 1 else [(1.0, np.zeros(1)), (0.0, np.ones(1) * variant.is_restricted)]
        )
        sets, scores = wild_sets(estimate, clusters, directions, mixes, variant)
        return cls(estimates, triangle, scores.T @ scores, run(_core.WildScores(sets, whole_products=True)))

    def at(self, values: Floats) -> tuple[float, Floats]:
        distance, count = np.linalg.solve(self.triangle.T, self.estimates - values).astype(float), len(values)
        observed = float(studentised(distance[None], self.products.reshape(1, -1))[0])
        if count > 1:
            return observed, studentised(self.draws[:, :count], self.draws[:, count:])
        t, (move, slope, constant, cross, _, square) = distance[0], self.draws.T
        return observed, studentised((move + t * slope)[:, None], (constant + t * (2 * cross + t * square))[:, None])

    def _search(self) -> tuple[Floats, float]:
        error = self.triangle[0, 0] * np.sqrt(self.products[0, 0])
        return self.estimates[0] + 2 * error * np.append(whole_line(39), _FAR), 1e-10


@dataclass(frozen=True, eq=False)
class InstrumentedWildTest(WildTest):
    summaries: Summaries
    hypothesis: Hypothesis
    is_restricted: bool
    run: Run

    def at(self, values: Floats) -> tuple[float, Floats]:
        hypothesis, count = replace(self.hypothesis, values=values), len(values)
        draws = self.run(
            self.summaries.wild(hypothesis.matrix, hypothesis if self.is_restricted else None, "covariance")
        )
        distance = hypothesis.matrix @ self.summaries.solution.params - values
        return float(studentised(distance[None], self._products)[0]), studentised(draws[:, :count], draws[:, count:])

    @cached_property
    def _products(self) -> Floats:
        unchanged = Run.unchanged(self.run.size)(self.summaries.wild(self.hypothesis.matrix, None, "covariance"))
        return unchanged[:, len(self.hypothesis.matrix) :]

    def _search(self) -> tuple[Floats, float]:
        estimate = self.hypothesis.matrix[0] @ self.summaries.solution.params
        return estimate + 4 * np.sqrt(self._products[0, 0]) * np.append(whole_line(19), _FAR), 1e-4
