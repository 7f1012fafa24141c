"""One term under its several spellings: lag(x) and lag(x, 1), a:b and b:a, I(a+b) and I(a + b)."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from panelcraft.data.formula.evaluate import is_shift, shift_of
from panelcraft.data.formula.parser import parse_variable
from panelcraft.data.formula.tree import Node, Term
from panelcraft.errors import InputError

_CLOSERS = {"(": ")", "[": "]"}
_OPENERS = {"": "([`", ")": "(`'\"", "]": "["}  # by the closer that is awaited; a level may hold any other text


def canonical(node: Node) -> Node:
    """With defaults written out, keywords made positional, and a lead as a negative lag."""
    if not node.children:
        return node
    if is_shift(node):
        with suppress(InputError):  # the caller's own function may have such a name
            argument, back = shift_of(node)
            operator = "diff" if node.value == "diff" else "lag"
            return Node("call", operator, (canonical(argument), Node("number", str(back))))
    children = node.children
    if (node.kind, node.value) == ("call", "C") and (children[-1].kind, children[-1].value) == ("keyword", "ref"):
        children = (*children[:-1], *children[-1].children)
    return replace(node, children=tuple(map(canonical, children)))


def term_key(term: Term) -> frozenset[Node]:
    return frozenset(map(canonical, term))


def name_key(name: str, by_equation: bool = False, with_levels: bool = True) -> Hashable:
    """Equal for the spellings of a coefficient's name. In a system, that starts with its equation."""
    equation, _, term = name.partition(":") if by_equation else ("", "", name)
    factors = []
    for side in sides_of(term):
        variable, level = _variable_and_level(side.strip())
        factors.append((variable, level if with_levels else ""))
    return equation.strip(), len(factors), frozenset(factors)


def sides_of(name: str, joint: str = ":") -> list[str]:
    """The factors of an interaction."""
    cuts = [at for at in outer_positions(name) if name.startswith(joint, at)]
    starts = [0, *(at + len(joint) for at in cuts)]
    return [name[start:end] for start, end in zip(starts, [*cuts, len(name)], strict=True)]


def outer_positions(text: str, start: int = 0) -> Iterator[int]:
    """Of the characters that no bracket or backtick encloses, with the bracket that opens each group."""
    closers: list[str] = []
    for at in range(start, len(text)):
        if not closers:
            yield at
        character = text[at]
        awaited = closers[-1] if closers else ""
        if character == awaited:
            closers.pop()
        elif character in _OPENERS.get(awaited, ""):
            closers.append(_CLOSERS.get(character, character))


def _variable_and_level(side: str) -> tuple[Node, str]:
    cut = next((at for at in outer_positions(side) if at and side[at] == "["), len(side))
    text = side[:cut].strip()
    level = side[cut:]
    if text.endswith((")", "`")):
        with suppress(InputError):
            return canonical(parse_variable(text)), "".join(level.split())
    return Node.column(text), "".join(level.split())


class Spellings:
    """Finds known names by any spelling."""

    def __init__(self, names: Iterable[str], by_equation: bool = False) -> None:
        self._names = dict.fromkeys(names)
        self._by_equation = by_equation

    def find(self, text: str) -> list[str]:
        """A known name stands for itself alone."""
        return [text] if text in self._names else self._by_key.get(name_key(text, self._by_equation), [])

    def levels_of(self, text: str) -> list[str]:
        """The dummies of a term that is written without its levels."""
        return self._by_term.get(name_key(text, self._by_equation), [])

    @cached_property
    def _by_key(self) -> dict[Hashable, list[str]]:
        return self._grouped(with_levels=True)

    @cached_property
    def _by_term(self) -> dict[Hashable, list[str]]:
        return self._grouped(with_levels=False)

    def _grouped(self, with_levels: bool) -> dict[Hashable, list[str]]:
        groups: dict[Hashable, list[str]] = {}
        for name in self._names:
            groups.setdefault(name_key(name, self._by_equation, with_levels), []).append(name)
        return groups
