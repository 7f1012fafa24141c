"""Which terms are lags of which variables."""

from dataclasses import replace

from panelcraft.data.formula.encoding import Recipe
from panelcraft.data.formula.tree import Node


def shifted(operator: str, node: Node, periods: int = 1) -> Node:
    """lag(x, k) or diff(x), as if the user had written it."""
    label = f"diff({node.label})" if operator == "diff" else f"lag({node.label}, {periods})"
    return (
        node if periods == 0 else Node("call", operator, (node, Node("number", str(periods), (), str(periods))), label)
    )


def undated(node: Node) -> Node:
    """With every lag and lead taken out, so that log(lag(x)) and lag(log(x), 2) are both log(x)."""
    if node.kind == "call" and node.value in ("lag", "lead"):
        argument = next(child for child in node.children if child.kind != "keyword" or child.value == "x")
        return undated(argument.children[0] if argument.kind == "keyword" else argument)
    return replace(node, children=tuple(map(undated, node.children)))


def involves(recipe: Recipe, variable: Node) -> bool:
    """Whether a column is computed from the variable, at any date."""
    return any(undated(variable) in undated(factor).walk() for factor, _ in recipe.parts)


def lagged_variable(recipe: Recipe) -> Node | None:
    """For a column that is one numeric variable at some date, that variable."""
    return undated(recipe.parts[0][0]) if len(recipe.parts) == 1 and recipe.parts[0][1] is None else None


def lags_outcome(recipe: Recipe, outcome: Node) -> bool:
    """Whether a column looks back at the outcome, or at the variable whose difference it is."""
    level = outcome.children[0] if (outcome.kind, outcome.value) == ("call", "diff") else outcome
    looks_back = any((node.kind, node.value) == ("call", "lag") for factor, _ in recipe.parts for node in factor.walk())
    return looks_back and involves(recipe, level)
