"""Factors that stand for several columns. Each is replaced by one factor for each column, so that all later steps see
a formula that could have been written out by hand."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product

from panelcraft.data.formula.evaluate import Evaluator, arguments_of, whole_number
from panelcraft.data.formula.tree import Formula, Node, Term
from panelcraft.data.limits import MAX_COLUMNS
from panelcraft.errors import InputError

# The text of each factor that a call stands for, or nothing if it stands for itself. The parser applies these.
Expander = Callable[[Node], Iterator[str]]


def _shifts(call: Node) -> Iterator[str]:
    """lag(x, 0:2) is x + lag(x, 1) + lag(x, 2)."""
    if not any(node.is_range for node in call.walk()):
        return
    arguments = arguments_of(call, ("x", "k"))
    if "k" not in arguments or not arguments["k"].is_range:
        return
    first, last = (whole_number(end, call, "the number of periods") for end in arguments["k"].children)
    if not 0 <= last - first < MAX_COLUMNS:
        raise InputError(f"{call.label}: a range rises, as in 1:3, and has at most {MAX_COLUMNS:,} periods")
    for periods in range(first, last + 1):
        yield f"{call.value}({_text(arguments['x'])}, {periods})" if periods else _as_factor(arguments["x"])


def _powers(call: Node) -> Iterator[str]:
    """poly(x, 3) is x + I(x**2) + I(x**3)."""
    arguments = arguments_of(call, ("x", "degree"))
    degree = whole_number(arguments["degree"], call, "the degree") if "degree" in arguments else 0
    if not 1 <= degree <= MAX_COLUMNS:
        raise InputError(f"{call.label} needs a degree from 1 to {MAX_COLUMNS:,}, as in poly(x, 2)")
    base = arguments["x"]
    yield _as_factor(base)
    for power in range(2, degree + 1):
        yield f"I(({base.label})**{power})" if base.kind == "operator" else f"I({_text(base)}**{power})"


EXPANDERS: dict[str, Expander] = {"lag": _shifts, "lead": _shifts, "poly": _powers}


def _text(node: Node) -> str:
    if node.kind == "text":
        return repr(node.value)
    return f"`{node.value}`" if node.kind == "name" and not node.value.isidentifier() else node.label


def _as_factor(node: Node) -> str:
    return _text(node) if node.kind in ("name", "call") else f"I({_text(node)})"


def with_own_columns(formula: Formula, evaluator: Evaluator) -> Formula:
    """Expands the caller's functions that return a matrix, which shows only once they have run."""

    def expanded(terms: tuple[Term, ...]) -> tuple[Term, ...]:
        choices = [[evaluator.columns_of(factor) for factor in term] for term in terms]
        if sum(math.prod(map(len, factors)) for factors in choices) > MAX_COLUMNS:
            raise InputError(f"the functions in context= expand the formula to more than {MAX_COLUMNS:,} terms")
        return tuple(term for factors in choices for term in product(*factors))

    return replace(
        formula,
        regressors=expanded(formula.regressors),
        endogenous=expanded(formula.endogenous),
        instruments=expanded(formula.instruments),
    )
