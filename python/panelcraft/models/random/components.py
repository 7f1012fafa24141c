"""Variance components by the method of moments, and the GLS transform that they imply."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from panelcraft.arrays import Floats
from panelcraft.data.columns import Columns
from panelcraft.data.design import Design
from panelcraft.errors import IdentificationError, InputError, counted, listing, warn
from panelcraft.numerics.decomposition import Decomposition, Means
from panelcraft.numerics.least_squares import Solution
from panelcraft.numerics.transform import Factor

Solver = Callable[[Factor], Solution]  # least squares or 2SLS of the model, on some transform of the data


@dataclass(frozen=True)
class Components:
    idiosyncratic: float
    effects: dict[str, float]  # under "entity", "time" or both
    notes: tuple[str, ...] = ()

    @classmethod
    def clipped(cls, idiosyncratic: float, effects: dict[str, float], notes: tuple[str, ...] = ()) -> "Components":
        for key, value in effects.items():
            if value < 0:
                notes += (f"The {key} variance component was estimated as {value:.4g} and set to zero.",)
        for note in notes:
            warn(note)
        return cls(idiosyncratic, {key: max(float(value), 0.0) for key, value in effects.items()}, notes)

    def kept_share(self, added_variance: Floats) -> Floats:
        """1 - theta: how much of a mean stays in, if its variance exceeds the idiosyncratic one by this much."""
        return np.sqrt(self.idiosyncratic / (self.idiosyncratic + added_variance))

    def added(self, split: Decomposition) -> dict[str, Floats]:
        """T_i s_u^2 for each level of each effect."""
        return {key: means.totals * self.effects[key] for key, means in split.means.items()}

    def thetas(self, split: Decomposition) -> dict[str, Floats]:
        """The transform takes theta times each mean out; with two effects, it puts "total" times the grand mean
        back."""
        added = self.added(split)
        thetas = {key: 1 - self.kept_share(variance) for key, variance in added.items()}
        if len(added) == 2:
            both = self.kept_share(added["entity"][:1] + added["time"][:1])
            thetas["total"] = thetas["entity"][:1] + thetas["time"][:1] - 1 + both
        return thetas

    def table(self, split: Decomposition) -> Floats:
        """What the GLS transform subtracts, by level."""
        thetas = self.thetas(split)
        blocks = [thetas[key][:, None] * means.values for key, means in split.means.items()]
        if "total" in thetas:
            blocks[0] -= thetas["total"] * split.means["entity"].grand
        return np.vstack(blocks)

    def predicted_effects(self, split: Decomposition, residual: Floats) -> dict[str, Floats]:
        """Best linear predictions, s_u^2 D' Omega^-1 u, for u = X residual."""
        added = self.added(split)
        predicted = {}
        for key, means in split.means.items():
            shrunk = means.values @ residual / (self.idiosyncratic + added[key])
            if len(added) == 2:
                both = self.idiosyncratic + added["entity"][0] + added["time"][0]
                shrunk += means.grand @ residual * (1 / both - 1 / (self.idiosyncratic + added[key]))
            predicted[key] = added[key] * shrunk
        return predicted


def within_fit(split: Decomposition, solve: Solver) -> tuple[Solution, int]:
    """The within regression and its degrees of freedom."""
    within = solve(split.within)
    df = split.nobs - split.effects_rank - len(within.params)
    if df <= 0 or within.rss == 0:
        problem = "has no degrees of freedom" if df <= 0 else "fits the outcome exactly"
        raise InputError(
            f"the within regression {problem}, so the idiosyncratic variance cannot be estimated; "
            "use Between or PooledOLS, or an outcome that varies over more periods"
        )
    return within, df


def swamy_arora(split: Decomposition, solve: Solver) -> Components:
    within, df = within_fit(split, solve)
    idiosyncratic = within.rss / df
    effects = {}
    for key, means in split.means.items():
        between = solve(split.between(key))
        if (spare := len(means.groups) - len(between.params)) <= 0:
            raise IdentificationError(
                f"Swamy-Arora needs more levels of {means.groups.name!r} than coefficients in the between regression, "
                f"but has {len(means.groups)} for {len(between.params)}; use method='ml' or FixedEffects"
            )
        # E[RSS] = (N - k) s_e^2 + sum T_i (1 - h_i) s_u^2, with h_i the leverage of entity i's mean.
        leverage = means.totals * np.sum(Columns.of(means.values).times(between.basis) ** 2, axis=1)
        effects[key] = (between.rss - spare * idiosyncratic) / float(np.sum(means.totals * (1 - leverage)))
    return Components.clipped(idiosyncratic, effects)


def from_consistent_fit(split: Decomposition, fit: Solution) -> Components:
    """The one-way analysis of variance of its residuals, for a model that has no within or no between fit."""
    ((key, means),) = split.means.items()
    within = float(np.sum((split.within.triangle @ fit.residual) ** 2))
    if within <= float(split.within.noise @ np.abs(fit.residual)) ** 2 or split.nobs <= split.effects_rank:
        raise InputError(
            f"the residuals do not vary within {means.groups.name!r}, so the idiosyncratic variance cannot be "
            "estimated; use TwoSLS, or an outcome that varies over more periods"
        )
    idiosyncratic = within / (split.nobs - split.effects_rank)
    between = float(means.totals @ (means.values @ fit.residual) ** 2)  # its mean is N s_e^2 + sum T_i s_u^2
    effects = {key: (between - len(means.groups) * idiosyncratic) / float(means.totals.sum())}
    return Components.clipped(idiosyncratic, effects)


def from_residuals(split: Decomposition, solve: Solver, design: Design, method: str) -> Components:
    """Wallace-Hussain splits up the pooled residuals; Amemiya and Nerlove those of the within slopes."""
    within, _ = within_fit(split, solve)
    notes: tuple[str, ...] = ()
    lost = [design.names[j] for j in design.regressors if j not in within.regressors and design.recipes[j].parts]
    if lost and method != "walhus":
        notes = (
            f"The within regression cannot estimate {listing(lost)}, so method={method!r} counts their part of the "
            "outcome in the variance of the effects; 'swar' and 'ml' do not.",
        )
    residual = solve(split.pooled()).residual if method == "walhus" else within.residual
    squares = float(np.sum((split.within.triangle @ residual) ** 2))
    if method == "nerlove":
        spreads = {key: float(np.var(means.values @ residual, ddof=1)) for key, means in split.means.items()}
        return Components.clipped(squares / split.nobs, spreads, notes)
    idiosyncratic = squares / (split.nobs - split.effects_rank)
    effects = {}
    for key, means in split.means.items():
        _require_equal_sizes(means, method)
        centred = (means.values - (0 if method == "walhus" else means.grand)) @ residual
        effects[key] = float(np.mean(centred**2) - idiosyncratic / means.totals[0])
    return Components.clipped(idiosyncratic, effects, notes)


def _require_equal_sizes(means: Means, method: str) -> None:
    if not means.is_balanced:
        raise InputError(
            f"method={method!r} is defined for balanced panels, but the {counted(len(means.groups), 'level')} of "
            f"{means.groups.name!r} have {means.totals.min():g} to {means.totals.max():g} observations; "
            "use method='swar' or 'ml'"
        )
