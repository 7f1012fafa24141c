"""Correlated random effects: the entity means enter as regressors."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.design import Design
from panelcraft.data.formula.encoding import Recipe
from panelcraft.data.formula.evaluate import Context
from panelcraft.data.formula.tree import Node
from panelcraft.data.groups import Groups
from panelcraft.data.sample import Sample
from panelcraft.errors import InputError, check_choice
from panelcraft.inference.covariances.base import IID, CovarianceMethod
from panelcraft.inference.regression import LinearIndex, Regression
from panelcraft.models.base import Estimator
from panelcraft.models.linear.fit import wild_scores
from panelcraft.models.random.gls import METHODS, decompose, gls_fit
from panelcraft.models.random.result import EntityMeans, MundlakResult
from panelcraft.numerics.decomposition import Decomposition
from panelcraft.numerics.transform import Factor
from panelcraft.parts import Deferred
from panelcraft.resampling.refit import rebuilt_sample
from panelcraft.resampling.resamplers import Refit
from panelcraft.results.fit import Fit, Predicts
from panelcraft.results.prediction import LevelValues, Predictor


class CorrelatedRandomEffects(Estimator[MundlakResult]):
    """Mundlak's model: random entity effects, with the entity mean `mean(x)` of each time-varying regressor added.

    The time-varying slopes equal the within slopes. Means that other terms span, such as those of period dummies in
    a balanced panel, are left out. The options are those of `RandomEffects`.
    """

    _result = MundlakResult
    _needs_panel = True

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        method: str = "swar",
        weights: str | None = None,
        frequency: str | None = None,
        context: Context | None = None,
    ) -> None:
        super().__init__(formula, data, context, weights=weights, frequency=frequency)
        check_choice("method", method, METHODS)
        self._method = method

    def _fit(self, sample: Sample, cov: CovarianceMethod) -> Fit:
        split = decompose(sample)
        means, averaged = split.means["entity"], _columns_with_new_means(split, sample.design.regressors)
        values = means.values[:, averaged]
        augmented = _with_means(sample, averaged, values[means.groups.codes])
        title = f"Correlated random effects (Mundlak, {METHODS[self._method]})"
        fit = gls_fit(title, augmented, decompose(augmented), self._method, cov).with_parts(EntityMeans(len(averaged)))
        written, regression = sample.design, fit.part(Regression)
        predictor: Deferred[Predicts] = Deferred(
            _predictor, written, augmented.design, regression.index, means.groups, values
        )
        without_means = partial(rebuilt_sample, written, regression, [*written.regressors, augmented.design.outcome])
        refit = Refit(sample.rows, without_means, self._refitter(IID()))
        return replace(fit, predictor=predictor).with_resampling(refit, wild_scores(fit))


def _predictor(written: Design, augmented: Design, index: LinearIndex, entities: Groups, means: Floats) -> Predictor:
    """The means' part of the fit is an effect of each entity."""
    whole = Predictor.of(augmented, index)
    count = len(written.regressors)
    effect = LevelValues.of(entities, (means @ whole.coefficients[count:])[:, None])
    return replace(whole, design=written, coefficients=whole.coefficients[:count], effects=(effect,))


def _columns_with_new_means(split: Decomposition, regressors: list[int]) -> list[int]:
    within, between = split.within.triangle[:, regressors], split.between("entity").triangle[:, regressors]
    stacked = np.block([[within, np.zeros_like(within)], [between, between]])  # [X, its means]
    factor, size = Factor(_core.retriangulate(stacked), np.tile(split.within.noise[regressors], 2)), len(regressors)
    return [regressors[j - size] for j in factor.independent(range(2 * size)) if j >= size]


def _with_means(sample: Sample, averaged: list[int], by_row: Floats) -> Sample:
    design, size = sample.design, len(sample.design.regressors)
    names = [f"mean({design.names[j]})" for j in averaged]
    if taken := set(names) & set(design.names):
        raise InputError(f"two coefficients would both be named {taken.pop()!r}; rename the column")
    recipes = (
        *design.recipes[:-1],
        *(Recipe.numeric(Node.column(name)) for name in names),
        design.recipes[-1],
    )
    end = len(recipes) - 1
    design = replace(
        design, recipes=recipes, exogenous=range(end), instruments=range(end, end), endogenous=range(end, end)
    )
    columns = sample.columns.joined(by_row).pick([*range(size), *range(size + 1, end + 1), size])
    return replace(sample, design=design, columns=columns)
