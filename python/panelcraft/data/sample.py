"""The one sample builder: a specification in, one row mask with float columns and integer codes out."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Codes, Floats
from panelcraft.data.columns import Columns
from panelcraft.data.formula.encoding import INTERCEPT, Levels, Recipe, differenced, encode, recipes_for, sample_levels
from panelcraft.data.formula.evaluate import Context, Evaluator, check_names
from panelcraft.data.formula.tree import EffectTerm, Formula, Node
from panelcraft.data.groups import Groups
from panelcraft.data.keys import Timeline
from panelcraft.data.mask import RowMask, check_magnitude
from panelcraft.data.panel import require_keys
from panelcraft.data.rows import Rows
from panelcraft.data.specification import Names, Specification, cluster_terms
from panelcraft.data.table import Table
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


@dataclass(frozen=True)
class SampleEffect:
    term: EffectTerm
    groups: Groups
    slopes: Columns


@dataclass(frozen=True)
class Sample:
    """`columns` and the slopes may be views of the caller's frame: read them while fitting, and never keep them."""

    design: Design
    columns: Columns
    effects: tuple[SampleEffect, ...]
    rows: Rows
    dropped_rows: Mapping[str, int]

    def with_regressors(self, regressors: Sequence[int]) -> "Sample":
        """These columns, all as exogenous, and the outcome."""
        columns, none = [*regressors, self.design.outcome], range(len(regressors), len(regressors))
        recipes = tuple(self.design.recipes[j] for j in columns)
        used = {node for recipe in recipes for node, _ in recipe.parts}
        levels = {node: labels for node, labels in self.design.levels.items() if node in used}
        design = replace(
            self.design, levels=levels, recipes=recipes, exogenous=range(none.start), instruments=none, endogenous=none
        )
        return replace(self, design=design, columns=self.columns.pick(columns))

    def take(self, rows: Codes, reason: str) -> "Sample":
        """These of the sample's rows, for a sample without effects."""
        kept = self.rows.take(rows)
        dropped = {**self.dropped_rows, reason: self.dropped_rows.get(reason, 0) + len(self.rows) - len(rows)}
        return replace(self, columns=self.columns.take(rows), rows=kept, dropped_rows=dropped)


def build_sample(
    specification: Specification,
    cluster: Names | None = None,
    *,
    drop_singletons: bool = True,
    difference: int | None = None,
    design_of: Callable[[Specification, Levels, int | None], Design] | None = None,
) -> Sample:
    """With `difference`, every column but the intercept is its change over that many periods.

    `design_of` lays out the columns, where that is not the formula's own layout.
    """
    formula, table, keys = specification.formula, specification.table, specification.keys
    evaluator = Evaluator(table, keys, specification.context)
    id_terms = [*formula.effects, *cluster_terms(cluster, table)]
    ids = {term.id_label: term.ids for term in id_terms}
    all_ids = {label: Groups.combined([evaluator.groups(node) for node in nodes]) for label, nodes in ids.items()}

    mask = RowMask(table.rows)
    numeric = [formula.outcome, *(slope for effect in formula.effects for slope in effect.slopes)]
    values = {node.label: evaluator.numbers(node) for node in numeric} | {
        f.label: evaluator.value(f) for f in formula.factors
    }
    weights = None if specification.weighting is None else table.numbers(specification.weighting.column)
    if specification.weighting is not None and weights is not None:
        values[specification.weighting.column] = weights
    mask.drop_missing(
        [*values.items(), *all_ids.items(), *((part.name, part) for part in (keys.parts if keys else ()))]
    )
    if specification.weighting is not None and weights is not None:
        weights = mask.check_weights(weights, specification.weighting)

    earlier = None
    level_rows = mask.selection
    if difference is not None:
        earlier = require_keys(keys, "differencing").lagged_rows(difference, "differencing")
        mask.drop_unpaired(earlier, difference)
    with_dummies = [all_ids[effect.id_label] for effect in formula.effects if effect.dummies]
    if drop_singletons and with_dummies:
        frequency = weights if specification.weighting and specification.weighting.kind == "frequency" else None
        mask.drop_singletons(with_dummies, frequency)
    selection = mask.selection

    levels = sample_levels(formula.factors, evaluator, selection if earlier is None else level_rows)
    design = (design_of or _design)(specification, levels, difference)
    arrays = encode(design.recipes, levels, evaluator)
    columns = Columns(tuple(arrays), table.rows, selection)
    precision = np.array([_precision(recipe, table) for recipe in design.recipes])
    if earlier is not None:  # a change carries the rounding of the levels
        rounding = (2 * precision + _core.DATA_PRECISION) * columns.typical_sizes()
        columns = Columns(tuple(differenced(arrays, design.recipes, earlier)), table.rows, selection, rounding)
    elif precision.any():
        columns = replace(columns, rounding=precision * columns.typical_sizes())
    _check_products(design, columns)

    kept_ids = {label: groups.take(selection) for label, groups in all_ids.items()}
    effects = tuple(
        SampleEffect(
            term, kept_ids[term.id_label], Columns(tuple(map(evaluator.numbers, term.slopes)), table.rows, selection)
        )
        for term in formula.effects
    )
    if weights is not None:
        weights = weights.copy() if selection is None else weights[selection]
    rows = Rows(
        table.index, selection, keys, weights, specification.weighting, kept_ids, table if table.is_frozen else None
    )
    return Sample(design, columns, effects, rows, mask.dropped)


def _design(specification: Specification, levels: Levels, difference: int | None) -> Design:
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


def _precision(recipe: Recipe, table: Table) -> float:
    """The relative rounding of a column's numeric sources, if they are stored in less than double precision."""
    nodes = [node for factor, level in recipe.parts if level is None for node in factor.walk()]
    return max((table.precision(node.value) for node in nodes if node.kind == "name"), default=0.0)


def _check_products(design: Design, columns: Columns) -> None:
    products = [position for position, recipe in enumerate(design.recipes) if len(recipe.parts) > 1]
    if products:
        squares: Floats = _core.sums_of_squares(columns.pick(products).core)
        for position, square in zip(products, squares, strict=True):
            check_magnitude(design.recipes[position].name, square)
