"""The layout of a sample's columns, and how a formula gives it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from panelcraft.data.formula.encoding import INTERCEPT, Levels, Recipe, recipes_for
from panelcraft.data.formula.evaluate import Context, check_names
from panelcraft.data.formula.names import term_key
from panelcraft.data.formula.tree import Formula, Node, term_label
from panelcraft.data.keys import Timeline
from panelcraft.data.specification import Specification
from panelcraft.errors import InputError


@dataclass(frozen=True)
class Design:
    """What the sample's columns are: [exogenous, instruments, endogenous, outcomes, offset]."""

    formula: Formula
    context: Context
    levels: Levels
    recipes: tuple[Recipe, ...]
    exogenous: Sequence[int]
    instruments: range
    endogenous: range
    difference: int | None = None  # every column but the intercept is its change over this many periods
    timeline: Timeline | None = None
    column_labels: Mapping[str, str] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return [recipe.name for recipe in self.recipes]

    @property
    def responses(self) -> range:
        """The outcomes, and then any offset."""
        return range(len(self.recipes) - len(self.formula.responses), len(self.recipes))

    @property
    def outcomes(self) -> range:
        return self.responses[: 1 + len(self.formula.further_outcomes)]

    @property
    def offset(self) -> int | None:
        return None if self.formula.offset is None else self.responses[-1]

    @property
    def outcome(self) -> int:
        """For the methods that know of no other outcome and no offset, and so must not pass them over."""
        if self.formula.further_outcomes or self.formula.offset is not None:
            raise InputError("this method takes one outcome and no offset; subtract the offset, and fit each alone")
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
        return recipes_for(terms, levels, has_constant, after=formula.regressors) if terms else []

    instruments, endogenous = added(formula.instruments), added(formula.endogenous)
    _require_one_role(formula, levels, endogenous)
    if (formula.intercept if difference is None else formula.writes_intercept) and not absorbs_constant:
        exogenous = [Recipe(INTERCEPT), *exogenous]
    for name, count in Counter(recipe.name for recipe in (*exogenous, *endogenous)).items():
        if count > 1:
            raise InputError(f"two coefficients would both be named {name!r}; rename the column")
    first = len(exogenous)
    second = len(exogenous) + len(instruments)
    recipes = (*exogenous, *instruments, *endogenous, *map(Recipe.numeric, formula.responses))
    spans = range(first), range(first, second), range(second, second + len(endogenous))
    context = check_names(formula.nodes, specification.table, specification.context)
    return Design(
        formula,
        context,
        levels,
        recipes,
        *spans,
        difference,
        specification.keys.timeline if specification.keys else None,
        specification.column_labels,
    )


def _require_one_role(formula: Formula, levels: Levels, endogenous: Sequence[Recipe]) -> None:
    exogenous = set(map(term_key, formula.regressors))
    coded = {recipe.term for recipe in endogenous}
    for term in formula.endogenous:
        label = term_label(term)
        if term_key(term) in exogenous:
            raise InputError(
                f"{label!r} is among both the exogenous and the endogenous terms; list it only before the second '~'. "
                "A product x*d includes d: write 'y ~ x | d + x:d ~ z + x:z'"
            )
        if term not in coded and all(len(levels[factor]) > 1 for factor in term if factor in levels):
            raise InputError(
                f"the exogenous terms span the endogenous {label!r}, so it would not be instrumented at all; list "
                "its interactions as endogenous, as in 'y ~ C(g) | d:C(g) ~ z:C(g)'"
            )
