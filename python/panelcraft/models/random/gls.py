"""Random effects by feasible GLS."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.data.formula.evaluate import Context
from panelcraft.data.panel import require_keys
from panelcraft.data.sample import Sample
from panelcraft.data.specification import PANEL_EFFECTS
from panelcraft.errors import InputError, check_choice
from panelcraft.inference.covariances.base import IID, CovarianceMethod
from panelcraft.inference.regression import Regression
from panelcraft.models.base import Estimator
from panelcraft.models.linear.fit import RegressionFacts, linear_fit, rebuilding, wild_scores
from panelcraft.models.random.components import Components, from_consistent_fit, from_residuals, swamy_arora
from panelcraft.models.random.likelihood import maximum_likelihood
from panelcraft.models.random.result import ErrorComponents, RandomEffectsResult
from panelcraft.numerics.decomposition import Decomposition
from panelcraft.numerics.instrumental import Equation
from panelcraft.numerics.least_squares import least_squares
from panelcraft.numerics.transform import Factor, subtract
from panelcraft.parts import Deferred
from panelcraft.report.document import Fact
from panelcraft.results.fit import Fit

METHODS = {
    "swar": "Swamy-Arora",
    "amemiya": "Amemiya",
    "walhus": "Wallace-Hussain",
    "nerlove": "Nerlove",
    "ml": "maximum likelihood",
}


class RandomEffects(Estimator[RandomEffectsResult]):
    """GLS for effects that are uncorrelated with the regressors.

    Parameters
    ----------
    effects
        "entity", "time" or "twoway". The last needs a balanced panel, and takes no weights.
    method
        For the variance components: "swar" (Swamy-Arora), "amemiya", "walhus" (Wallace-Hussain), "nerlove" or "ml".
        "amemiya" and "walhus" need a balanced panel.
    weights
        Precision weights of the idiosyncratic error.
    iv
        For a formula with instruments: "g2sls" (the default) transforms them like the regressors; "ec2sls" uses their
        within and between parts separately. Both are one-way, with Swamy-Arora components from 2SLS residuals.
        If the instruments vary only between or only within entities, pooled 2SLS residuals give the components.
    """

    _result = RandomEffectsResult
    _takes_instruments = True
    _needs_panel = _takes_partitions = True

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        effects: str = "entity",
        method: str = "swar",
        iv: str | None = None,
        weights: str | None = None,
        frequency: str | None = None,
        context: Context | None = None,
    ) -> None:
        super().__init__(formula, data, context, weights=weights, frequency=frequency)
        check_choice("effects", effects, PANEL_EFFECTS)
        check_choice("method", method, METHODS)
        self._effects, self._method, self._iv = effects, method, iv
        self._reads_whole_entities = effects == "twoway"  # to see that no period is repeated
        if self._specification.formula.endogenous:
            self._iv = "g2sls" if iv is None else iv
            check_choice("iv", self._iv, ("g2sls", "ec2sls"))
            if method != "swar" or effects == "twoway":
                raise InputError("random effects with instruments are one-way, with method='swar'; leave out the other")
        elif iv is not None:
            raise InputError(f"iv={iv!r} needs instruments in the formula, as in 'y ~ x | endogenous ~ z1 + z2'")

    def _fit(self, sample: Sample, cov: CovarianceMethod) -> Fit:
        split = decompose(sample, self._effects)
        title = "Random effects" + {"entity": "", "time": " by period", "twoway": ", two-way"}[self._effects]
        if self._iv:
            fit = _instrumented_fit(f"{title} ({self._iv.upper()})", sample, split, self._iv, cov)
        else:
            fit = gls_fit(f"{title} ({METHODS[self._method]})", sample, split, self._method, cov)
        return fit.with_resampling(rebuilding(fit, self._refitter(IID())), wild_scores(fit))


def decompose(sample: Sample, effects: str = "entity") -> Decomposition:
    groupings = sample.rows.panel_groups(effects, f"effects={effects!r}")
    for groups in groupings.values():
        if len(groups) < 2:
            raise InputError(
                f"random effects need at least 2 levels of {groups.name!r}, but the sample has 1; use PooledOLS"
            )
    if effects == "twoway":
        purpose, way_out = "the two-way random-effects model", "use effects='entity' with C() of the time column"
        require_keys(sample.rows.keys, purpose).require_balance(purpose, way_out)
        if sample.rows.weights is not None:
            raise InputError(f"{purpose} needs equal weights; {way_out}")
    return Decomposition.of(sample, groupings)


def gls_fit(title: str, sample: Sample, split: Decomposition, method: str, cov: CovarianceMethod) -> Fit:
    design, rows = sample.design, sample.rows
    solve = partial(least_squares, regressors=design.regressors, outcome=design.outcome)
    loglik = None
    if method == "ml":
        # The likelihood's own tolerance shrinks as the effects grow, and would let a redundant column back in.
        regressors = split.pooled().independent(design.regressors)
        components, loglik = maximum_likelihood(split, partial(solve, regressors=regressors))
        if rows.weights is not None and rows.frequency is None:
            loglik += float(np.log(rows.weights).sum()) / 2
    else:
        components = swamy_arora(split, solve) if method == "swar" else from_residuals(split, solve, design, method)
    data = subtract(sample.columns, split.effects, components.table(split), split.squares)
    regression = Regression(data, rows, solve(data))
    return component_fit(title, sample, split, components, regression, cov, loglik=loglik)


def _instrumented_fit(title: str, sample: Sample, split: Decomposition, iv: str, cov: CovarianceMethod) -> Fit:
    design, names = sample.design, sample.design.names

    def equation(factor: Factor) -> Equation:
        return Equation.of(factor, design.exogenous, design.instruments, design.endogenous, design.outcome)

    used = equation(split.pooled()).identified(names)
    facts: tuple[Fact, ...] = ()
    parts = {"within": equation(split.within), "between": equation(split.between(*split.means))}
    if unidentified := [name for name, part in parts.items() if part.unmoved]:
        components = from_consistent_fit(split, used.solve())
        source = f"from pooled 2SLS residuals, since the instruments do not identify the {unidentified[0]} regression"
        facts = (Fact("components_source", "Variance components", source),)
    else:
        components = swamy_arora(split, lambda factor: equation(factor).solve())
    table = components.table(split)
    if iv == "g2sls":
        data = subtract(sample.columns, split.effects, table, split.squares)
        final = equation(data)
    else:
        # After the transformed columns come Z - Zbar, and Zbar as 0 - (-Zbar).
        (means,), z, width = split.means.values(), used.all_instruments, len(names)
        sources = [*range(width), *z, *z]
        columns = sample.columns.pick(sources)
        columns = replace(columns, arrays=(*columns.arrays[: -len(z)], *[columns.constant(0.0)] * len(z)))
        table = np.hstack([table, means.values[:, z], -means.values[:, z]])
        data, names = subtract(columns, split.effects, table, split.squares[sources]), [names[j] for j in sources]
        final = Equation.of(data, [], range(width, len(sources)), used.regressors, design.outcome)
    regression = Regression(data, sample.rows, final.identified(names).solve())
    return replace(component_fit(title, sample, split, components, regression, cov, used.instruments), facts=facts)


def component_fit(
    title: str,
    sample: Sample,
    split: Decomposition,
    components: Components,
    regression: Regression,
    cov: CovarianceMethod,
    instruments: list[int] | None = None,
    loglik: float | None = None,
) -> Fit:
    fit = linear_fit(title, sample, regression, cov, "lost to rounding in the GLS transform", instruments)
    thetas = components.thetas(split)
    if len(split.means) == 2:
        theta = pd.Series({key: values[0] for key, values in thetas.items()}, name="theta")
    else:
        ((key, means),) = split.means.items()
        theta = pd.Series(thetas[key], means.groups.labels, name="theta")
    predicted = components.predicted_effects(split, regression.solution.residual[: len(split.squares)])
    groupings = {key: means.groups for key, means in split.means.items()}
    effects = {g.name: pd.Series(predicted[key], g.labels, name=g.name) for key, g in groupings.items()}
    fit = replace(fit, sample=replace(fit.sample, effects=dict.fromkeys(effects, "random")))
    return fit.with_notes(*components.notes).with_parts(
        replace(fit.part(RegressionFacts), effects=Deferred.known(effects)),
        ErrorComponents({**components.effects, "idiosyncratic": components.idiosyncratic}, theta, loglik),
    )
