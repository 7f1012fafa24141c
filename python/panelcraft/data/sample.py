"""The one sample builder: a specification in, one row mask with float columns and integer codes out."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Codes, Floats, Mask
from panelcraft.data.columns import Columns
from panelcraft.data.design import Design, formula_design
from panelcraft.data.formula.encoding import Levels, Recipe, differenced, encode, sample_levels
from panelcraft.data.formula.evaluate import Evaluator
from panelcraft.data.formula.lags import shifts_in
from panelcraft.data.formula.terms import with_own_columns
from panelcraft.data.formula.tree import EffectTerm
from panelcraft.data.groups import Groups
from panelcraft.data.keys import Keys
from panelcraft.data.mask import RowMask, check_magnitude
from panelcraft.data.panel import require_keys
from panelcraft.data.rows import Rows
from panelcraft.data.spacing import filled_rows, step_doubt
from panelcraft.data.specification import Names, Specification, cluster_terms
from panelcraft.errors import counted, warn

_REPEATS = "The panel's ids do not tell its rows apart"


@dataclass(frozen=True)
class SampleEffect:
    term: EffectTerm
    groups: Groups
    slopes: Columns


@dataclass(frozen=True)
class Sample:
    """`columns` and the slopes may be views of the caller's frame: only `BorrowedDeviations` may keep them."""

    design: Design
    columns: Columns
    effects: tuple[SampleEffect, ...]
    rows: Rows
    dropped_rows: Mapping[str, int]
    cautions: tuple[str, ...] = ()  # doubts about the data, which the result repeats

    def in_memory(self, purpose: str) -> "Sample":
        """For what needs more than the protocols offer. Partitioned data refuse, naming `purpose`."""
        self.rows.require_memory(purpose)
        return self

    def warn_of_repeats(self) -> None:
        """The other cautions are warned at once. This waits for the fit, since many methods refuse repeats."""
        for caution in self.cautions:
            if caution.startswith(_REPEATS):
                warn(caution)

    def with_regressors(self, regressors: Sequence[int]) -> "Sample":
        """These columns, all as exogenous, with the outcomes and any offset."""
        columns = [*regressors, *self.design.responses]
        none = range(len(regressors), len(regressors))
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

    def without_entities(self, leaving: Mask, reason: str) -> "Sample":
        """Likewise, without the rows of the marked entities."""
        return self.take(np.flatnonzero(~leaving[self.rows.entity(reason).codes]).astype(np.int32), reason)


class Inputs:
    """What a specification reads from its table, and the rows that have all of it."""

    def __init__(self, specification: Specification, cluster: Names | None, difference: int | None, mask: RowMask):
        table = specification.table
        keys = specification.keys
        self.evaluator = evaluator = Evaluator(table, keys, specification.context)
        if specification.context:
            specification = replace(specification, formula=with_own_columns(specification.formula, evaluator))
        formula = specification.formula
        self.specification = specification
        self.mask = mask
        terms = {term.id_label: term for term in (*formula.effects, *cluster_terms(cluster, table))}
        self.ids = {label: Groups.combined(list(map(evaluator.groups, term.ids))) for label, term in terms.items()}

        numeric = [*formula.responses, *(slope for effect in formula.effects for slope in effect.slopes)]
        self.values = {node.label: evaluator.numbers(node) for node in numeric} | {
            factor.label: evaluator.value(factor) for factor in formula.factors
        }
        weighting = specification.weighting
        self.weights = None
        if weighting is not None:
            self.values[weighting.column] = table.numbers(weighting.column)
        self.values |= {name: table.numbers(name) for name in specification.number_columns}
        own_keys = [(part.name, part) for part in (keys.parts if keys else ())]
        mask.drop_missing([*self.values.items(), *self.ids.items(), *own_keys])
        if weighting is not None:
            self.weights = mask.check_weights(table.numbers(weighting.column), weighting)

        self.complete_rows = mask.selection
        self._earlier = None
        if difference is not None:
            self._earlier = require_keys(keys, "differencing").lagged_rows(difference, "differencing")
            mask.drop_unpaired(self._earlier, difference)

    @property
    def with_dummies(self) -> list[Groups]:
        return [self.ids[effect.id_label] for effect in self.specification.formula.effects if effect.dummies]

    @property
    def frequency(self) -> Floats | None:
        weighting = self.specification.weighting
        return self.weights if weighting is not None and weighting.kind == "frequency" else None

    def level_rows(self, selection: Codes | None) -> Codes | None:
        """The rows whose categories make columns. A change also reads the row before it."""
        return selection if self._earlier is None else self.complete_rows

    def columns(self, design: Design, selection: Codes | None) -> tuple[Columns, Columns]:
        """The design's columns on these rows, and the same before any differencing."""
        arrays = encode(design.recipes, design.levels, self.evaluator)
        in_levels = Columns(tuple(arrays), self.specification.table.rows, selection)
        if self._earlier is None:
            return in_levels, in_levels
        return replace(in_levels, arrays=tuple(differenced(arrays, design.recipes, self._earlier))), in_levels

    def sample(self, design: Design, selection: Codes | None) -> tuple[Sample, Columns]:
        """Likewise the whole sample."""
        specification = self.specification
        evaluator = self.evaluator
        table = self.specification.table
        columns, in_levels = self.columns(design, selection)
        ids = {label: groups.take(selection) for label, groups in self.ids.items()}
        effects = tuple(
            SampleEffect(
                term, ids[term.id_label], columns.with_arrays(tuple(map(evaluator.numbers, term.slopes)), None)
            )
            for term in specification.formula.effects
        )
        rows = Rows(
            table.index,
            selection,
            specification.keys,
            None if self.weights is None else _copied(self.weights, selection),
            specification.weighting,
            ids,
            table if table.is_frozen else None,
            {name: _copied(table.numbers(name), selection) for name in specification.number_columns},
        )
        return Sample(design, columns, effects, rows, self.mask.dropped), in_levels


def _copied(values: Floats, selection: Codes | None) -> Floats:
    return values.copy() if selection is None else values[selection]


@dataclass(frozen=True)
class SampleRequest:
    """What an estimator that also takes partitioned data asks of its table."""

    specification: Specification
    cluster: Names | None
    drop_singletons: bool
    difference: int | None
    reads_whole_entities: bool  # so that partitions must not split them

    def build(self) -> Sample:
        return self.specification.table.sample(self, self._in_memory)

    def _in_memory(self) -> Sample:
        return build_sample(
            self.specification, self.cluster, drop_singletons=self.drop_singletons, difference=self.difference
        )


def build_sample(
    specification: Specification,
    cluster: Names | None = None,
    *,
    drop_singletons: bool = True,
    difference: int | None = None,
    design_of: Callable[[Specification, Levels, int | None], Design] | None = None,
    shifts: Iterable[int] = (),
) -> Sample:
    """With `difference`, every column but the intercept is its change over that many periods.

    `design_of` lays out the columns, where that is not the formula's own layout. `shifts` are the steps that the
    method itself looks back by, beside those of the formula.
    """
    keys = specification.keys
    shifts = {*shifts, difference or 0, *shifts_in(specification.formula.nodes, specification.context)} - {0}
    doubt = step_doubt(keys, shifts, rows=filled_rows(specification)) if shifts else None
    mask = RowMask(specification.table.rows, doubt=doubt)
    inputs = Inputs(specification, cluster, difference, mask)
    specification = inputs.specification
    if drop_singletons and inputs.with_dummies:
        mask.drop_singletons(inputs.with_dummies, inputs.frequency)
    levels = sample_levels(specification.formula.factors, inputs.evaluator, inputs.level_rows(mask.selection))
    design = (design_of or formula_design)(specification, levels, difference)
    sample = measured(*inputs.sample(design, mask.selection), specification.table.precision)
    own_keys = sample.rows.keys if keys is not None and keys.repeats else None
    return with_cautions(sample, doubt, keys, 0 if own_keys is None else own_keys.repeats)


def with_cautions(sample: Sample, doubt: str | None, keys: Keys | None, repeats: int) -> Sample:
    """`doubt` is about the step, and `repeats` counts the sample's rows beyond the first of each pair of `keys`."""
    cautions = []
    if doubt is not None:
        warn(doubt)
        cautions.append(doubt)
    if keys is not None and repeats:
        cautions.append(
            f"{_REPEATS}: it has {counted(repeats, 'repeat')} of a ({', '.join(part.name for part in keys.parts)}) "
            "pair in the sample, each counted as an observation of its own. Drop the duplicates, keep one series if "
            "several are stacked, or name a finer entity; Panel.duplicates lists the pairs."
        )
    return replace(sample, cautions=tuple(cautions)) if cautions else sample


def measured(sample: Sample, in_levels: Columns, precision_of: Callable[[str], float]) -> Sample:
    """With the rounding that its columns carry, once their sizes are seen to be safe."""
    design = sample.design
    columns = sample.columns
    precision = np.array([max(map(precision_of, _numeric_sources(recipe)), default=0.0) for recipe in design.recipes])
    if design.difference is not None:  # a change carries the rounding of the levels
        precision = 2 * precision + _core.DATA_PRECISION
    if precision.any():
        sample = replace(sample, columns=replace(columns, rounding=precision * in_levels.typical_sizes()))
    if products := [position for position, recipe in enumerate(design.recipes) if len(recipe.parts) > 1]:
        for position, square in zip(products, columns.pick(products).squares(), strict=True):
            check_magnitude(design.recipes[position].name, square)
    return sample


def _numeric_sources(recipe: Recipe) -> list[str]:
    nodes = [node for factor, level in recipe.parts if level is None for node in factor.walk()]
    return [node.value for node in nodes if node.kind == "name"]
