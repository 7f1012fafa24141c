"""The layout of a sample's columns, and how a formula gives it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from panelcraft.data.formula.encoding import INTERCEPT, Levels, Recipe, recipes_for
from panelcraft.data.formula.evaluate import Context, check_names
from panelcraft.data.formula.tree import Formula, Node
from panelcraft.data.keys import Timeline
from panelcraft.data.specification import Specification
from panelcraft.errors import InputError


@dataclass(frozen=True)
class Design:
    """What the sample's columns are: [exogenous, instruments, endogenous, outcome]."""

    formula: Formula
    context: Context
    levels: Levels
    recipes: tuple[Recipe, ...]
    exogenous: Sequence[int]
    instruments: range
    endogenous: range
    difference: int | None = None  # every column but the intercept is its change over this many periods
    timeline: Timeline | None = None

    @property
    def names(self) -> list[str]:
        return [recipe.name for recipe in self.recipes]

    @property
    def outcome(self) -> int:
        return len(self.recipes) - 1

    @property
    def regressors(self) -> list[int]:
        return [*self.exogenous, *self.endogenous]

    @property
    def has_intercept(self) -> bool:
        return any(not self.recipes[j].parts for j in self.exogenous)


def formula_design(specification: Specification, levels: Levels, difference: int | None) -> Design:
    formula = specification.formula
    absorbs_constant = any(effect.dummies for effect in formula.effects)
    has_constant = formula.intercept or absorbs_constant or difference is not None
    exogenous = recipes_for(formula.regressors, levels, has_constant)

    def added(terms: Sequence[tuple[Node, ...]]) -> list[Recipe]:
        # Coded after the exogenous terms, so that the two sets together have full rank.
        return recipes_for([*formula.regressors, *terms], levels, has_constant)[len(exogenous) :] if terms else []

    instruments, endogenous = added(formula.instruments), added(formula.endogenous)
    if (formula.intercept if difference is None else formula.writes_intercept) and not absorbs_constant:
        exogenous = [Recipe(INTERCEPT), *exogenous]
    for name, count in Counter(recipe.name for recipe in (*exogenous, *endogenous)).items():
        if count > 1:
            raise InputError(f"two coefficients would both be named {name!r}; rename the column")
    outcome = Recipe.numeric(formula.outcome)
    first, second = len(exogenous), len(exogenous) + len(instruments)
    recipes = (*exogenous, *instruments, *endogenous, outcome)
    spans = range(first), range(first, second), range(second, len(recipes) - 1)
    context = check_names(formula.nodes, specification.table, specification.context)
    return Design(
        formula,
        context,
        levels,
        recipes,
        *spans,
        difference,
        specification.keys.timeline if specification.keys else None,
    )
