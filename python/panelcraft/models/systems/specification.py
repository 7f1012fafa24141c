"""A system as written: its equations, identities and instruments, and which of its columns are endogenous."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from panelcraft.data.design import Design
from panelcraft.data.formula.encoding import INTERCEPT, Levels, Recipe, recipes_for
from panelcraft.data.formula.evaluate import Context, check_names
from panelcraft.data.formula.expressions import ExpressionParser
from panelcraft.data.formula.parser import parse_formula, parse_terms
from panelcraft.data.formula.tree import Formula, Node, Term
from panelcraft.data.specification import Names, Specification
from panelcraft.errors import InputError, listing

_CONSTANT = Recipe(INTERCEPT)


@dataclass(frozen=True)
class Identity:
    """outcome = sum of factor times column."""

    text: str
    outcome: Node
    factors: Mapping[Recipe, float]

    @classmethod
    def parse(cls, text: str) -> "Identity":
        parser = ExpressionParser(text)
        outcome = parser.variable()
        if not parser.accept("="):
            parser.fail("an identity is one variable, '=', and a sum, as in 'gnp = consump + invest'")
        right = parser.expression()
        if parser.token.kind != "end":
            parser.fail("expected '+', '-' or the end")
        return cls(text, outcome, _linear(right, text))


def _linear(node: Node, text: str) -> dict[Recipe, float]:
    if node.kind != "operator":
        return {_CONSTANT: float(node.value)} if node.kind == "number" else {Recipe.numeric(node): 1.0}
    *first, last = (_linear(child, text) for child in node.children)
    left = first[0] if first else {}
    if node.value in ("+", "-", "negate"):
        sign = 1 if node.value == "+" else -1
        return {recipe: left.get(recipe, 0) + sign * last.get(recipe, 0) for recipe in left | last}
    if node.value == "*" and list(left) == [_CONSTANT]:
        left, last = last, left
    if node.value in ("*", "/") and list(last) == [_CONSTANT] and last[_CONSTANT]:
        factor = last[_CONSTANT] if node.value == "*" else 1 / last[_CONSTANT]
        return {recipe: factor * value for recipe, value in left.items()}
    raise InputError(f"the identity {text!r} is not linear at {node.label!r}; use sums of variables times numbers")


@dataclass(frozen=True)
class Layout:
    """The system in the columns of its sample."""

    regressors: Mapping[str, list[int]]  # by equation
    outcomes: Mapping[str, int]
    identities: Mapping[str, dict[int, float]]  # by text: the factors of a combination that is zero
    exogenous: list[int]
    endogenous: list[int]
    doubtful: list[int]  # functions of endogenous variables that nothing declares to be one or the other


@dataclass(frozen=True)
class Written:
    equations: Mapping[str, Formula]
    identities: tuple[Identity, ...]
    instruments: tuple[Term, ...] | None

    @classmethod
    def of(
        cls, equations: Mapping[str, str], instruments: Names | None, identities: Names | None, context: Context | None
    ) -> "Written":
        if not isinstance(equations, Mapping) or not equations or not all(isinstance(name, str) for name in equations):
            raise InputError("a system is a dict of named formulas, as in {'demand': 'q ~ p + income', 'supply': ...}")
        formulas = {name: parse_formula(text, context) for name, text in equations.items()}
        for name, formula in formulas.items():
            if formula.endogenous:
                raise InputError(
                    f"equation {name!r} lists its own instruments; a system shares one set, given with instruments="
                )
        if len({frozenset(formula.effects) for formula in formulas.values()}) > 1:
            raise InputError("the equations list different effects; give them all the same, or use effects=")
        terms = (
            None
            if instruments is None
            else tuple(term for text in _texts("instruments", instruments) for term in parse_terms(text, context))
        )
        return cls(
            formulas, tuple(map(Identity.parse, _texts("identities", () if identities is None else identities))), terms
        )

    @property
    def outcomes(self) -> list[Node]:
        return list(dict.fromkeys([f.outcome for f in self.equations.values()] + [i.outcome for i in self.identities]))

    @property
    def union(self) -> Formula:
        """One formula with every variable, for the sample builder."""
        first = next(iter(self.equations.values()))
        terms = [term for formula in self.equations.values() for term in formula.regressors]
        terms += [recipe.term for identity in self.identities for recipe in identity.factors if recipe.term]
        terms += [*(self.instruments or ()), *((node,) for node in self.outcomes)]
        return replace(first, regressors=tuple(dict.fromkeys(terms)))

    def design(self, specification: Specification, levels: Levels, difference: int | None) -> Design:
        formula = specification.formula
        own, instruments = self._recipes(formula, levels)
        listed = [*instruments, *(recipe for recipes in own.values() for recipe in recipes)]
        listed += [recipe for identity in self.identities for recipe in identity.factors if recipe.parts]
        unique: dict[object, Recipe] = {}
        for recipe in (*listed, *map(Recipe.numeric, self.outcomes)):
            unique.setdefault(_key(recipe), recipe)
        context = check_names(formula.nodes, specification.table, specification.context)
        timeline = specification.keys.timeline if specification.keys else None
        return Design(
            formula, context, levels, tuple(unique.values()), range(len(unique)), range(0), range(0), None, timeline
        )

    def layout(self, design: Design) -> Layout:
        position = {_key(recipe): j for j, recipe in enumerate(design.recipes)}
        own, instruments = self._recipes(design.formula, design.levels)
        left = [position[_key(Recipe.numeric(node))] for node in self.outcomes]
        declared = [position[_key(recipe)] for recipe in instruments]
        if both := [design.names[j] for j in left if j in declared]:
            raise InputError(f"{listing(both)} is a left-hand side, so it cannot be an instrument")
        doubtful = []
        if self.instruments is None:
            declared = [j for j in position.values() if j not in left]
            sources = [set(_current_columns(node)) for node in self.outcomes]
            for j in declared:
                used = {name for node, _ in design.recipes[j].parts for name in _current_columns(node)}
                doubtful += [j] if any(source and source <= used for source in sources) else []
        identities = {}
        for identity in self.identities:
            factors = {
                position[_key(recipe)]: -value for recipe, value in identity.factors.items() if _key(recipe) in position
            }
            outcome = position[_key(Recipe.numeric(identity.outcome))]
            identities[identity.text] = factors | {outcome: 1 + factors.get(outcome, 0)}
        return Layout(
            {name: [position[_key(recipe)] for recipe in recipes] for name, recipes in own.items()},
            {name: position[_key(Recipe.numeric(formula.outcome))] for name, formula in self.equations.items()},
            identities,
            list(dict.fromkeys(declared)),
            left + [j for j in position.values() if j not in left and j not in declared],
            doubtful,
        )

    def _recipes(self, union: Formula, levels: Levels) -> tuple[dict[str, list[Recipe]], list[Recipe]]:
        """Each equation's columns, and the instruments'."""
        is_absorbed = any(effect.dummies for effect in union.effects)

        def coded(terms: Sequence[Term], intercept: bool) -> list[Recipe]:
            constant = [_CONSTANT] if intercept and not is_absorbed else []
            return constant + recipes_for(terms, levels, intercept or is_absorbed)

        own = {name: coded(formula.regressors, formula.intercept) for name, formula in self.equations.items()}
        declared = {frozenset(term) for term in self.instruments or ()}
        # An equation may code a declared term with other dummies than the instruments do.
        recoded = [recipe for recipes in own.values() for recipe in recipes if frozenset(recipe.term) in declared]
        return own, coded(list(dict.fromkeys(self.instruments or ())), True) + recoded


def _key(recipe: Recipe) -> object:
    return frozenset(recipe.parts)


def _texts(option: str, value: Names) -> Sequence[str]:
    listed = [value] if isinstance(value, str) else value
    if not isinstance(listed, list | tuple) or not all(isinstance(text, str) for text in listed):
        raise InputError(f"{option} must be text, or a list of texts")
    return listed


def _is_past(node: Node) -> bool:
    periods = [part for child in node.children[1:] for part in child.walk() if part.kind != "keyword"]
    return (
        node.kind == "call"
        and node.value == "lag"
        and all(part.kind == "number" and float(part.value) > 0 for part in periods)
    )


def _current_columns(node: Node) -> Iterator[str]:
    """The columns that an expression reads other than through a lag."""
    if node.kind == "name":
        yield node.value
    elif not _is_past(node):
        for child in node.children:
            yield from _current_columns(child)
