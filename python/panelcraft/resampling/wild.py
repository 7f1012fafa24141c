"""Wild draws, which keep the regressors and reweight each cluster's residuals. An estimator opts into them."""

from dataclasses import dataclass

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.groups import Groups
from panelcraft.errors import InputError
from panelcraft.inference.estimate import Estimate
from panelcraft.inference.hypothesis import Hypothesis
from panelcraft.numerics.nesting import WORKING_ENTRIES
from panelcraft.parts import Deferred
from panelcraft.resampling.resamplers import Drawn, after_original
from panelcraft.resampling.run import Run
from panelcraft.resampling.summaries import Summaries, SummaryModel
from panelcraft.resampling.wild_scores import Variant, wild_sets
from panelcraft.resampling.wild_test import InstrumentedWildTest, LinearWildTest, WildTest

_LETTERS = {(False, False): "C", (True, False): "S", (False, True): "V", (True, True): "B"}


@dataclass(frozen=True, eq=False)
class WildScores:
    """For an estimate that is linear in its residuals."""

    estimate: Estimate
    params: Floats

    def draws(self, clusters: Groups, run: Run) -> Drawn:
        count = len(self.params)
        draws = self._moves_and_variances(clusters, run)
        return Drawn(self.params + draws[1:, :count], Deferred.known(draws[:, count:]))

    def test(self, hypothesis: Hypothesis, clusters: Groups, variant: Variant, run: Run) -> tuple[WildTest, str]:
        """With its name in the literature."""
        family = "WCR" if variant.is_restricted else "WCU"
        letter = _LETTERS[variant.jackknife_residuals, variant.jackknife_variance]
        return LinearWildTest.of(self.estimate, self.params, clusters, hypothesis, variant, run), f"{family}-{letter}"

    def _moves_and_variances(self, clusters: Groups, run: Run) -> Floats:
        # Each coefficient needs an array of clusters x coefficients, so they take turns on the same weights.
        count = len(self.params)
        step = WORKING_ENTRIES // (len(clusters) * count) + 1
        parts = []
        for directions in np.hsplit(self.estimate.classical().frame, range(step, count, step)):
            mixes = [(1.0, np.zeros(directions.shape[1]))]
            sets, _ = wild_sets(self.estimate, clusters, directions, mixes, Variant())
            parts.append(np.hsplit(after_original(_core.WildScores(sets, False), run), 2))
        return np.hstack([*(moves for moves, _ in parts), *(variances for _, variances in parts)])


@dataclass(frozen=True, eq=False)
class WildEfficient(WildScores):
    """With instruments, a draw makes the endogenous regressors anew."""

    model: Deferred[SummaryModel]
    is_own_model: bool  # otherwise it is 2SLS, which stands in for the estimator in tests alone

    def test(self, hypothesis: Hypothesis, clusters: Groups, variant: Variant, run: Run) -> tuple[WildTest, str]:
        if variant.jackknife_residuals or variant.jackknife_variance:
            raise InputError("the jackknife variants are for least squares; leave out variant=")
        name = "WRE" if variant.is_restricted else "WUE"
        if not self.is_own_model:
            name += ", on the 2SLS statistic"
        return InstrumentedWildTest(self._summaries(clusters), hypothesis, variant.is_restricted, run), name

    def _moves_and_variances(self, clusters: Groups, run: Run) -> Floats:
        if not self.is_own_model:
            return super()._moves_and_variances(clusters, run)
        return after_original(self._summaries(clusters).wild(np.eye(len(self.params)), None, "variances"), run)

    def _summaries(self, clusters: Groups) -> Summaries:
        model = self.model.get()
        return Summaries.of(model, model.nesting(clusters))
