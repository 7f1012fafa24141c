"""What a parsed formula is made of."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal


@dataclass(frozen=True)
class Node:
    """An expression. Nodes compare by meaning, so `x**2` and `x ** 2` are one variable."""

    kind: Literal["name", "number", "text", "call", "operator", "keyword"]
    value: str  # the name, literal, function, operator or keyword
    children: tuple["Node", ...] = ()
    label: str = field(default="", compare=False)  # as the user wrote it

    @classmethod
    def column(cls, name: str) -> "Node":
        return cls("name", name, (), name)

    @property
    def is_range(self) -> bool:
        return (self.kind, self.value) == ("operator", ":")

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()


Term = tuple[Node, ...]  # a product of factors


def term_label(term: Term) -> str:
    return ":".join(factor.label for factor in term)


@dataclass(frozen=True)
class EffectTerm:
    """`a^b[x]`: the ids to combine, the varying slopes, and whether each level also has a dummy."""

    ids: tuple[Node, ...]
    slopes: tuple[Node, ...] = ()
    dummies: bool = True

    @property
    def id_label(self) -> str:
        return "^".join(node.label for node in self.ids)

    @property
    def label(self) -> str:
        if not self.slopes:
            return self.id_label
        slopes = ", ".join(node.label for node in self.slopes)
        return f"{self.id_label}[{slopes}]" if self.dummies else f"{self.id_label}[[{slopes}]]"


@dataclass(frozen=True)
class Formula:
    """`outcome ~ regressors | effects | endogenous ~ instruments`"""

    text: str
    outcome: Node
    regressors: tuple[Term, ...]
    intercept: bool = True
    writes_intercept: bool = False  # has an explicit `1`, for the estimators that leave it out by default
    effects: tuple[EffectTerm, ...] = ()
    writes_effects: bool = False  # has an effects part, even if only `0`
    endogenous: tuple[Term, ...] = ()
    instruments: tuple[Term, ...] = ()
    further_outcomes: tuple[Node, ...] = ()
    offset: Node | None = None  # a regressor whose coefficient is one

    @property
    def responses(self) -> tuple[Node, ...]:
        """The outcomes, and then any offset."""
        outcomes = (self.outcome, *self.further_outcomes)
        return outcomes if self.offset is None else (*outcomes, self.offset)

    @cached_property
    def factors(self) -> tuple[Node, ...]:
        terms = (*self.regressors, *self.endogenous, *self.instruments)
        return tuple(dict.fromkeys(factor for term in terms for factor in term))

    @cached_property
    def nodes(self) -> tuple[Node, ...]:
        """Every expression and sub-expression."""
        roots = [*self.responses, *self.factors, *(node for e in self.effects for node in (*e.ids, *e.slopes))]
        return tuple(node for root in roots for node in root.walk())
