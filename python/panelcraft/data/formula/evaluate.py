"""The values of expressions on a table. Only the functions listed here, and the caller's own, can run."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.data.formula.tree import Node
from panelcraft.data.groups import Groups
from panelcraft.data.keys import Keys
from panelcraft.data.panel import require_keys
from panelcraft.data.table import Table
from panelcraft.errors import InputError, listing, suggestion

Context = Mapping[str, Callable[..., Any]]

_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "I": np.positive, "log": np.log, "log2": np.log2, "log10": np.log10, "log1p": np.log1p,
    "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs,
}  # fmt: skip
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "%": np.mod, "**": np.power,
    "negate": np.negative, "&": np.logical_and, "|": np.logical_or, "==": np.equal, "!=": np.not_equal,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
}  # fmt: skip
PANEL_OPERATORS = ("lag", "lead", "diff")
_FUNCTIONS = (*_ELEMENTWISE, "C", *PANEL_OPERATORS, "poly")
_SEVERAL = "stands for several columns, so it must be a term of its own, or a factor of one, on the right-hand side"


def check_names(nodes: Iterable[Node], table: Table, context: Context | None) -> Context:
    """Refuse unknown columns and functions; return the part of `context` that is used."""
    if not isinstance(context, Mapping | None):
        raise InputError("context must map names to functions, as in context={'square': lambda x: x**2}")
    used = {}
    for node in nodes:
        if node.kind == "name":
            table.require(node.value)
        elif node.kind == "call" and context and node.value in context:
            if not callable(context[node.value]):
                raise InputError(f"context[{node.value!r}] is not a function")
            used[node.value] = context[node.value]
        elif node.kind == "call" and node.value not in _FUNCTIONS:
            hint = suggestion(node.value, [*_FUNCTIONS, *(context or ())], "functions")
            raise InputError(f"{node.value!r} is not a formula function (pass your own in context=); {hint}")
    return used


def is_shift(node: Node) -> bool:
    """Whether the node is a lag, lead or difference."""
    return node.kind == "call" and node.value in PANEL_OPERATORS


def shift_of(node: Node) -> tuple[Node, int]:
    """A panel operator's argument, and how many periods it looks back."""
    arguments = arguments_of(node, ("x", "k"))
    if any(argument.is_range for argument in arguments.values()):
        raise InputError(f"{node.label} {_SEVERAL}")
    periods = whole_number(arguments["k"], node, "the number of periods") if "k" in arguments else 1
    return arguments["x"], -periods if node.value == "lead" else periods


def whole_number(node: Node, call: Node, meaning: str) -> int:
    value = _constant(node, call)
    if not value.is_integer() or abs(value) >= 2**31:
        raise InputError(f"{call.label}: {meaning} must be a whole number")
    return int(value)


class Evaluator:
    """Each expression is computed once. NaN marks a missing value, and infinity one that is undefined."""

    def __init__(self, table: Table, keys: Keys | None, context: Context) -> None:
        self.table = table
        self.keys = keys
        self._context = context
        self._values: dict[Node, Floats | Groups] = {}
        self._own_results: dict[Node, Floats] = {}
        self._groups = {Node.column(part.name): part for part in keys.parts} if keys else {}

    def value(self, node: Node) -> Floats | Groups:
        """Numbers, or categories where the column's type or C() says so."""
        if node not in self._values:
            if node.kind == "name":
                self._values[node] = self.table.numbers_or_categories(node.value)
            elif self._is_builtin(node, "C"):
                self._values[node] = self.groups(node)
            else:
                self._values[node] = np.broadcast_to(self._compute(node), self.table.rows)
        return self._values[node]

    def numbers(self, node: Node) -> Floats:
        values = self.value(node)
        if not isinstance(values, np.ndarray):
            raise InputError(
                f"{node.label!r} must be numeric here, but it holds the categories {listing(values.labels, 3)}; "
                "convert it to numbers"
            )
        return values

    def groups(self, node: Node) -> Groups:
        """The expression's distinct values as ids."""
        if self._is_builtin(node, "C"):
            return self.groups(arguments_of(node, ("x", "ref"))["x"])
        if node not in self._groups:
            if node.kind == "name":
                self._groups[node] = self.table.groups(node.value)
            else:
                self._groups[node] = Groups.of(node.label, pd.Series(self.numbers(node)))
        return self._groups[node]

    def reference_level(self, node: Node) -> str | float | None:
        """What `C(x, ref=...)` names as the baseline."""
        if self._is_builtin(node, "C") and (reference := arguments_of(node, ("x", "ref")).get("ref")):
            return reference.value if reference.kind == "text" else _constant(reference, node)
        return None

    def columns_of(self, factor: Node) -> list[Node]:
        """The factor itself, or each column of the matrix that the caller's function returns."""
        if factor.kind != "call" or factor.value not in self._context or self._own_result(factor).ndim == 1:
            return [factor]
        width = self._own_result(factor).shape[1]
        return [
            Node("operator", "[]", (factor, Node("number", str(j)), Node("number", str(width))), f"{factor.label}[{j}]")
            for j in range(width)
        ]

    def _is_builtin(self, node: Node, *names: str) -> bool:
        return node.kind == "call" and node.value in names and node.value not in self._context

    def _compute(self, node: Node) -> Any:
        if node.kind == "number":
            return np.float64(node.value)
        if node.kind in ("text", "keyword"):
            raise InputError(f"{node.label} cannot be used as a number; put a column name in `backticks`")
        if node.is_range or self._is_builtin(node, "poly"):
            raise InputError(f"{node.label} {_SEVERAL}")
        if node.kind == "operator":
            if node.value == "[]":
                return self._own_column(*node.children)
            if node.value in ("==", "!=") and any(child.kind == "text" for child in node.children):
                return self._compare_with_text(node)
            return _apply(_OPERATORS[node.value], [self.numbers(child) for child in node.children])
        if self._is_builtin(node, *PANEL_OPERATORS):
            return self._shift(node)
        if self._is_builtin(node, *_ELEMENTWISE):
            return _apply(_ELEMENTWISE[node.value], [self.numbers(arguments_of(node, ("x",))["x"])])
        if (result := self._own_result(node)).ndim > 1:
            raise InputError(f"{node.label} must give one number per row, not {result.dtype} of shape {result.shape}")
        return result

    def _own_column(self, call: Node, position: Node, width: Node) -> Floats:
        result = self._own_result(call)
        if result.shape[1:] != (int(width.value),):
            raise InputError(
                f"{call.label} gave {width.value} columns in the fit, but now has the shape {result.shape}"
            )
        return result[:, int(position.value)]

    def _own_result(self, call: Node) -> Floats:
        if call not in self._own_results:
            self._own_results[call] = self._call_own(call)
        return self._own_results[call]

    def _compare_with_text(self, node: Node) -> Floats:
        text, other = node.children if node.children[0].kind == "text" else node.children[::-1]
        groups = self.groups(other)
        if not all(isinstance(label, str) for label in groups.labels):
            raise InputError(f"{node.label} compares {other.label!r}, which is not text, with text; drop the quotes")
        matches = (groups.labels == text.value) == (node.value == "==")
        return np.append(matches, np.nan)[groups.codes]

    def _shift(self, node: Node) -> Floats:
        argument, back = shift_of(node)
        values = self.numbers(argument)
        shifted = np.append(values, np.nan)[require_keys(self.keys, node.label).lagged_rows(back, node.label)]
        return _apply(np.subtract, [values, shifted]) if node.value == "diff" else shifted

    def _call_own(self, node: Node) -> Floats:
        def argument(child: Node) -> Any:
            if child.kind == "text":
                return child.value
            if child.kind == "number":
                return int(float(child.value)) if child.label.isdigit() else float(child.value)
            return self.numbers(child).copy()

        positional = [argument(child) for child in node.children if child.kind != "keyword"]
        named = {child.value: argument(child.children[0]) for child in node.children if child.kind == "keyword"}
        returned = self._context[node.value](*positional, **named)
        result = np.asarray(returned)
        has_rows = result.ndim in (1, 2) and len(result) == self.table.rows and 0 not in result.shape[1:]
        if not has_rows or result.dtype.kind not in "fiub":
            raise InputError(f"{node.label} must give one number per row, not {result.dtype} of shape {result.shape}")
        if isinstance(returned, np.ma.MaskedArray):
            result = np.where(np.ma.getmaskarray(returned), np.nan, result)
        return result.astype(np.float64, order="F")


def _apply(function: Callable[..., Any], inputs: list[Floats]) -> Floats:
    """Missing in, missing out. Outside its domain a function gives infinity, which the sample builder refuses."""
    with np.errstate(all="ignore"):
        result = np.asarray(function(*inputs), dtype=np.float64)
    if np.isfinite(result).all() and all(np.isfinite(values).all() for values in inputs):
        return result
    result[np.isnan(result) | np.any([np.isinf(values) for values in inputs], axis=0)] = np.inf
    result[np.any([np.isnan(values) for values in inputs], axis=0)] = np.nan
    return result


def arguments_of(call: Node, names: tuple[str, ...]) -> dict[str, Node]:
    """The call's arguments by name. The first is required."""
    given = {
        child.value if child.kind == "keyword" else name: child.children[0] if child.kind == "keyword" else child
        for name, child in zip(names, call.children, strict=False)
    }
    if len(given) < len(call.children) or names[0] not in given or not set(given) <= set(names):
        raise InputError(f"{call.label} has the wrong arguments; write {call.value}({', '.join(names)})")
    return given


def _constant(node: Node, call: Node) -> float:
    if node.kind == "operator" and node.value == "negate":
        return -_constant(node.children[0], call)
    if node.kind != "number":
        raise InputError(f"{call.label}: {node.label!r} must be a plain number")
    return float(node.value)
