"""Terms as design columns. The encoding is fixed on the fitted sample and reused for prediction."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.arrays import Codes, Floats
from panelcraft.data.formula.contrasts import Block, blocks_of
from panelcraft.data.formula.evaluate import Evaluator
from panelcraft.data.formula.tree import Node, Term, term_label
from panelcraft.data.limits import MAX_COLUMNS, MAX_CROSSED_CATEGORIES
from panelcraft.errors import InputError, listing

INTERCEPT = "Intercept"
Levels = Mapping[Node, "pd.Index[Any]"]


@dataclass(frozen=True)
class Recipe:
    """One column: the product of numeric factors, and of dummies for one level each. Empty for the intercept."""

    name: str
    parts: tuple[tuple[Node, int | None], ...] = ()
    term: Term = ()

    @classmethod
    def numeric(cls, node: Node) -> "Recipe":
        return cls(node.label, ((node, None),), (node,))

    @property
    def baselines(self) -> list[Node]:
        """The factors for which this is a dummy of the level named by `ref=`."""
        return [factor for factor, level in self.parts if level == 0 and names_baseline(factor)]


def names_baseline(factor: Node) -> bool:
    return (factor.kind, factor.value, len(factor.children)) == ("call", "C", 2)


def sample_levels(factors: Sequence[Node], evaluator: Evaluator, rows: Codes | None) -> Levels:
    """The levels of each categorical factor that occur in these rows, the baseline first."""
    return with_baselines(present_levels(factors, evaluator, rows), evaluator)


def present_levels(factors: Sequence[Node], evaluator: Evaluator, rows: Codes | None) -> Levels:
    values = {factor: evaluator.value(factor) for factor in factors}
    return {factor: own.take(rows).labels for factor, own in values.items() if not isinstance(own, np.ndarray)}


def with_baselines(present: Levels, evaluator: Evaluator) -> Levels:
    levels = {}
    for factor, labels in present.items():
        if (reference := evaluator.reference_level(factor)) is not None:
            # By its value or its name; pandas would find a date by a part of it, such as the year.
            found = (at for at, label in enumerate(labels.tolist()) if reference in (label, *_spellings(label)))
            if (first := next(found, None)) is None:
                raise InputError(
                    f"{factor.label}: the baseline is not in the sample, whose levels are {listing(labels)}"
                )
            labels = labels.take([first, *(level for level in range(len(labels)) if level != first)])
        levels[factor] = labels
    return levels


def _spellings(label: Any) -> tuple[str, str]:
    return (name := _level_name(label)), name.removesuffix(" 00:00:00")


def recipes_for(
    terms: Sequence[Term], levels: Levels, spans_constant: bool, after: Sequence[Term] = ()
) -> list[Recipe]:
    """Treatment-coded columns of full rank, in a model that already has the terms `after`, and a constant or not."""
    if not any(factor in levels for term in (*after, *terms) for factor in term):
        return [Recipe(term_label(term), tuple((f, None) for f in term), term) for term in terms]
    every = (*after, *terms)
    if (crossed := max(sum(factor in levels for factor in term) for term in every)) > MAX_CROSSED_CATEGORIES:
        raise InputError(
            f"a term crosses {crossed} categorical variables, over the limit of {MAX_CROSSED_CATEGORIES}; "
            "absorb their combination after '|', as in a^b^c"
        )
    size = sum(math.prod(max(len(levels[factor]), 2) for factor in term if factor in levels) for term in every)
    if size > MAX_COLUMNS:
        largest = max(levels, key=lambda factor: len(levels[factor]))
        raise InputError(
            f"the formula expands to {size:,} columns, over the limit of {MAX_COLUMNS:,}; {largest.label!r} has "
            f"{len(levels[largest]):,} levels: absorb it after '|' instead"
        )

    def coded(order: Sequence[Term]) -> list[Recipe]:
        blocks = dict(zip(order, blocks_of([*after, *order], levels, spans_constant)[len(after) :], strict=True))
        return [recipe for term in terms for block in blocks[term] for recipe in _block_recipes(term, block, levels)]

    recipes = coded(terms)
    if not any(recipe.baselines for recipe in recipes):
        return recipes
    # Of two terms that could have every level, the first does, unless that would pass over a named baseline.
    named_last = coded(sorted(terms, key=lambda term: (len(term), any(map(names_baseline, term)))))
    return recipes if any(recipe.baselines for recipe in named_last) else named_last


def _block_recipes(term: Term, block: Block, levels: Levels) -> list[Recipe]:
    """The levels of the first factor change fastest."""
    choices: list[Sequence[tuple[str, Node, int | None]]] = []
    for factor in term:
        if factor not in levels:
            choices.append([(factor.label, factor, None)])
        elif factor in block:
            first, mark = (0, "") if block[factor] else (1, "T.")
            names = [f"{factor.label}[{mark}{_level_name(levels[factor][at])}]" for at in range(len(levels[factor]))]
            choices.append([(name, factor, level) for level, name in enumerate(names)][first:])
    columns = [reversed_column[::-1] for reversed_column in product(*reversed(choices))]
    return [
        Recipe(":".join(name for name, _, _ in column), tuple((factor, level) for _, factor, level in column), term)
        for column in columns
    ]


def _level_name(label: Any) -> str:
    """A column of whole numbers turns into floats when it has a missing value; its dummies keep their names."""
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


def encode(recipes: Sequence[Recipe], levels: Levels, evaluator: Evaluator) -> list[Floats]:
    """The columns on every row of the evaluator's table; NaN where a level is not among `levels`."""
    codes: dict[Node, Codes] = {}

    def part(factor: Node, level: int | None) -> Floats:
        if level is None:
            return evaluator.numbers(factor)
        if factor not in codes:
            codes[factor] = evaluator.groups(factor).locate_in(levels[factor])
        return np.where(codes[factor] < 0, np.nan, codes[factor] == level)

    def column(recipe: Recipe) -> Floats:
        if not recipe.parts:
            return np.broadcast_to(1.0, evaluator.table.rows)
        if len(recipe.parts) == 1:
            return part(*recipe.parts[0])
        with np.errstate(all="ignore"):
            return reduce(np.multiply, (part(*each) for each in recipe.parts))

    return list(map(column, recipes))


def differenced(columns: Sequence[Floats], recipes: Sequence[Recipe], earlier: Codes) -> list[Floats]:
    """Each column less its value in the row `earlier`; NaN where there is none. The intercept stays."""
    unpaired = np.flatnonzero(earlier < 0)
    rows = earlier.astype(np.intp)

    def change(values: Floats) -> Floats:
        result = values.take(rows)
        result[unpaired] = np.nan
        return np.subtract(values, result, out=result)

    with np.errstate(all="ignore"):
        return [change(values) if recipe.parts else values for values, recipe in zip(columns, recipes, strict=True)]
