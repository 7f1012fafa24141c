"""Which terms are lags of which variables."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from panelcraft.data.formula.encoding import Recipe
from panelcraft.data.formula.evaluate import is_shift, shift_of
from panelcraft.data.formula.tree import Formula, Node


def shifted(operator: str, node: Node, periods: int = 1) -> Node:
    """lag(x, k) or diff(x), as if the user had written it."""
    label = f"diff({node.label})" if operator == "diff" else f"lag({node.label}, {periods})"
    return (
        node if periods == 0 else Node("call", operator, (node, Node("number", str(periods), (), str(periods))), label)
    )


def shifts_in(nodes: Iterable[Node], own_functions: Collection[str] = ()) -> set[int]:
    """How many periods each lag, lead or difference among the nodes spans."""
    calls = [node for node in nodes if is_shift(node)]
    return {abs(shift_of(node)[1]) for node in calls if node.value not in own_functions} - {0}


def shifted_columns(formula: Formula) -> list[str]:
    """The columns of the outcome, and those inside a lag, lead or difference."""
    calls = [node for node in formula.nodes if is_shift(node)]
    nodes = [node for root in (formula.outcome, *calls) for node in root.walk()]
    return list(dict.fromkeys(node.value for node in nodes if node.kind == "name"))


def undated(node: Node) -> Node:
    """With every lag and lead taken out, so that log(lag(x)) and lag(log(x), 2) are both log(x)."""
    if node.kind == "call" and node.value in ("lag", "lead"):
        return undated(shift_of(node)[0])
    return replace(node, children=tuple(map(undated, node.children)))


def involves(recipe: Recipe, variable: Node) -> bool:
    """Whether a column is computed from the variable, at any date."""
    return any(undated(variable) in undated(factor).walk() for factor, _ in recipe.parts)


def lags_outcome(recipe: Recipe, outcome: Node) -> bool:
    """Whether a column looks back at the outcome, or at the variable whose difference it is."""
    looks_back = any((node.kind, node.value) == ("call", "lag") for factor, _ in recipe.parts for node in factor.walk())
    return looks_back and involves(recipe, steady_state(outcome)[0])


def latest_dates(factors: Iterable[Node]) -> dict[str, int]:
    """For each column that the factors read, the fewest periods back that they do."""
    latest: dict[str, int] = {}
    for factor in factors:
        for name, dates in source_dates(factor).items():
            back = min(dates)
            latest[name] = min(back, latest.get(name, back))
    return latest


def source_dates(node: Node) -> dict[str, set[int]]:
    """For each column that a term reads, the fewest and the most periods back that it does."""
    if node.kind == "name":
        return {node.value: {0}}
    shifts = [0]
    children = node.children
    if is_shift(node):
        argument, periods = shift_of(node)
        shifts = [periods, 0] if node.value == "diff" else [periods]
        children = (argument,)
    dates: dict[str, set[int]] = {}
    for child in children:
        for name, own in source_dates(child).items():
            dates.setdefault(name, set()).update(back + shift for back in own for shift in shifts)
    return {name: {min(own), max(own)} for name, own in dates.items()}


def steady_state(node: Node) -> tuple[Node, float]:
    """The variable behind a term, and how much of a lasting change in it the term shows: none for a difference."""
    level = undated(node)
    return (steady_state(shift_of(level)[0])[0], 0.0) if (level.kind, level.value) == ("call", "diff") else (level, 1.0)
