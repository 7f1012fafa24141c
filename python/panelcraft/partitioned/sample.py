"""The sample builder for a table that lies in partitions."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.arrays import Codes, Mask
from panelcraft.data.columns import Columns
from panelcraft.data.design import Design, formula_design
from panelcraft.data.formula.encoding import with_baselines
from panelcraft.data.formula.evaluate import Evaluator, check_names, is_shift
from panelcraft.data.formula.tree import EffectTerm, Node
from panelcraft.data.groups import Groups
from panelcraft.data.keys import Keys
from panelcraft.data.mask import no_rows_left
from panelcraft.data.panel import require_keys
from panelcraft.data.partitions import PartitionedTable, UnreadKeys
from panelcraft.data.sample import Inputs, Sample, SampleEffect, SampleRequest, measured, with_cautions
from panelcraft.data.specification import Names, Specification, cluster_terms
from panelcraft.errors import InputError, needs_memory
from panelcraft.partitioned.calls import Call, Given
from panelcraft.partitioned.census import CHANGED, Census, PieceReader, ids_of, row_count, taken
from panelcraft.partitioned.columns import PartitionedColumns
from panelcraft.partitioned.groups import PartitionedGroups, is_whole
from panelcraft.partitioned.lazy import Axis
from panelcraft.partitioned.merging import Orders, located
from panelcraft.partitioned.parts import Parts, PieceSource
from panelcraft.partitioned.pieces import category_orders
from panelcraft.partitioned.repeats import Shared, shared_levels, total_and_repeats
from panelcraft.partitioned.rows import PartitionedKeys, PartitionedRows
from panelcraft.partitioned.singletons import without_singletons
from panelcraft.partitioned.survey import Survey

_REASONS = ("missing", "zero weight", "no earlier period")  # in the order that rows leave


def build_partitioned_sample(request: SampleRequest, table: PartitionedTable) -> Sample:
    specification = request.specification
    difference = request.difference
    formula = specification.formula
    keys = specification.keys
    require_builtin_functions(check_names(formula.nodes, table, specification.context))
    if varying := [effect.label for effect in formula.effects if effect.slopes]:
        raise needs_memory(f"the varying slope in {varying[0]!r}")
    needs_entities = request.reads_whole_entities or difference is not None or looks_across_periods(formula.nodes)
    entity = require_keys(keys, "a lag or difference").entity.name if needs_entities else None
    parts, reader, shared = _laid_out(specification, table, request.cluster, difference, entity)

    chosen = _Selection.complete(parts, reader, shared)
    if entity is not None and not is_whole(chosen.census.ids[entity]):
        raise InputError(CHANGED)
    if request.drop_singletons and formula.effects:
        tallies = [chosen.census.ids[effect.id_label] for effect in formula.effects]
        has_frequency = reader.weighting is not None and reader.weighting.kind == "frequency"
        if (staying := without_singletons(chosen.parts, chosen.inputs, tallies, has_frequency)) is not None:
            chosen = chosen.narrowed(staying, "singleton")

    orders = category_orders(chosen.census.schema)
    present = {  # C() of the time column goes by the calendar, and the bare column does not
        factor: tally.in_order(orders if factor.kind == "name" else chosen.orders).labels
        for factor, tally in chosen.census.levels.items()
    }
    levels = with_baselines(present, Evaluator(table, None, {}))
    design = formula_design(replace(specification, keys=chosen.periods), levels, difference)
    sample, in_levels = chosen.sample(design)
    rounded = measured(sample, in_levels, lambda name: chosen.census.precision[name].value)
    return with_cautions(rounded, chosen.doubt, keys, chosen.census.repeats)


def require_builtin_functions(context: Mapping[str, Any]) -> None:
    if context:
        raise InputError(
            f"the function {next(iter(context))!r} from context= is not supported on partitioned data, where it would "
            "see one partition at a time; add its values to the frame as a column"
        )


def looks_across_periods(nodes: Iterable[Node]) -> bool:
    return any(is_shift(node) for node in nodes)


def _laid_out(
    specification: Specification,
    table: PartitionedTable,
    cluster: Names | None,
    difference: int | None,
    entity: str | None,
) -> tuple[Parts, PieceReader, Shared]:
    formula = specification.formula
    keys = specification.keys
    weighting = specification.weighting
    effects = _id_columns(formula.effects)
    clusters = _id_columns(cluster_terms(cluster, table))
    for name in clusters:
        table.require(name)
    ids = list(dict.fromkeys([*(part.name for part in (keys.parts if keys else ())), *effects, *clusters]))
    names = [
        *ids,
        *(node.value for node in formula.nodes if node.kind == "name"),
        *([weighting.column] if weighting else ()),
    ]
    names = list(dict.fromkeys(names)) or table.names[:1]
    survey = Survey.of(table, ids, names[0])
    size = survey.size + survey.rows * (8 * len(names) - 4 * len(ids))  # the other columns, and the codes
    source = PieceSource(survey.placement(table, entity, effects, clusters), names, size)
    read_keys = survey.keys(keys, table) if isinstance(keys, UnreadKeys) else None
    reader = PieceReader(formula, weighting, cluster, difference, read_keys)
    return Parts.of(source), reader, shared_levels(survey, source.placement, read_keys)


def _id_columns(terms: Iterable[EffectTerm]) -> list[str]:
    return list(dict.fromkeys(node.value for term in terms for node in term.ids if node.kind == "name"))


@dataclass(frozen=True, eq=False)
class _Selection:
    """Some of the rows of each partition, counted."""

    parts: Parts
    reader: PieceReader
    prepared: Call
    local: Call
    census: Census
    dropped: Mapping[str, int]
    doubt: str | None  # about the step
    shared: Shared  # where to look for repeats between partitions

    @classmethod
    def complete(cls, parts: Parts, reader: PieceReader, shared: Shared) -> "_Selection":
        """The rows that have every input."""
        unchecked = Call(reader.prepared, Given.PIECE, Given.NUMBER, None)
        inputs = unchecked.item(0)
        selection = inputs.attribute("mask.selection")
        census, spacing = _counted(parts, unchecked, selection, shared, Call(reader.spacing, inputs))
        doubt = None
        if spacing is not None and reader.keys is not None and reader.keys.periods is not None:
            doubt = spacing.doubt(reader.keys.periods)
        dropped = {reason: census.dropped[reason] for reason in sorted(census.dropped, key=_REASONS.index)}
        prepared = Call(reader.prepared, Given.PIECE, Given.NUMBER, census.checksums)
        local = prepared.item(0).attribute("mask.selection")
        return cls(parts.only(census.rows), reader, prepared, local, census, dropped, doubt, shared)._with_rows()

    def narrowed(self, local: Call, reason: str) -> "_Selection":
        shared = self.shared if self.census.repeats else {}
        census = replace(_counted(self.parts, self.prepared, local, shared)[0], schema=self.census.schema)
        count = sum(self.census.rows.values()) - sum(census.rows.values())
        dropped = {**self.dropped, reason: self.dropped.get(reason, 0) + count}
        return replace(
            self, parts=self.parts.only(census.rows), local=local, census=census, dropped=dropped
        )._with_rows()

    def _with_rows(self) -> "_Selection":
        if not self.census.rows:
            counts = ", ".join(f"{count:,} for '{reason}'" for reason, count in self.dropped.items())
            raise no_rows_left(f"of all partitions, these were dropped: {counts}", self.doubt)
        return self

    @property
    def inputs(self) -> Call:
        return self.prepared.item(0)

    @property
    def periods(self) -> Keys | None:
        return None if self.reader.keys is None else self.reader.keys.periods

    @property
    def orders(self) -> Orders:
        time = None if self.periods is None else self.periods.time
        return {**category_orders(self.census.schema), **({} if time is None else {time.name: time.labels})}

    def sample(self, design: Design) -> tuple["PartitionedSample", Columns]:
        """As `Inputs.sample`."""
        counts = self.census.rows.values()
        inputs = self.inputs
        axis = Axis(self.parts, Call(row_count, inputs, self.local), sum(counts), max(counts))
        weights = self._weights(axis)
        own_ids = Call(ids_of, inputs)
        orders = self.orders
        ids: dict[str, Any] = {
            label: PartitionedGroups(
                "^".join(map(str, tally.labels.names)),
                axis,
                own_ids.item(label).method("take", self.local),
                orders,
                weights,
                tally,
            )
            for label, tally in self.census.ids.items()
        }
        rows = PartitionedRows(
            pd.RangeIndex(axis.rows),
            None,
            self._keys(ids),
            weights,
            self.reader.weighting,
            ids,
            self.parts.source.placement.table,
            axis=axis,
            local_selection=self.local,
        )
        both = inputs.method("columns", design, self.local)
        columns: Any  # a `Sample` is typed by the classes for rows in memory
        in_levels: Any
        columns, in_levels = (
            PartitionedColumns(axis, tuple(axis.array(Call(_column, own, j)) for j in range(len(design.recipes))))
            for own in (both.item(0), both.item(1))
        )
        effects = tuple(SampleEffect(term, ids[term.id_label], columns.pick([])) for term in design.formula.effects)
        return PartitionedSample(design, columns, effects, rows, self.dropped, chosen=self), in_levels

    def _weights(self, axis: Axis) -> Any:
        if self.census.weights is None or (weighting := self.reader.weighting) is None:
            return None
        total, largest, negative = self.census.weights
        if weighting.kind == "frequency" and total > 2**53:
            raise InputError(
                f"frequency {weighting.column!r} sums to more than 2^53 observations; use weights= instead"
            )
        weights = axis.array(Call(taken, self.inputs.attribute("weights"), self.local))
        weights.known.update(sum=total, max=largest.value, min=-negative.value)
        return weights

    def _keys(self, ids: Mapping[str, Groups]) -> Keys | None:
        if self.reader.keys is None:
            return None
        entity = ids[self.reader.keys.unread.entity.name]
        periods = self.periods
        if periods is None or periods.time is None:
            return PartitionedKeys(entity)
        time = ids[periods.time.name]
        calendar = periods.calendar
        if calendar is not None:
            calendar = replace(calendar, positions=calendar.positions[located(periods.time.labels, time.labels)])
        return PartitionedKeys(entity, time, calendar, periods.why_unordered)


@dataclass(frozen=True, kw_only=True)
class PartitionedSample(Sample):
    chosen: _Selection

    def without_entities(self, leaving: Mask, reason: str) -> Sample:
        entity = self.rows.entity(reason)
        staying = Call(_without, self.chosen.inputs, self.chosen.local, entity.name, entity.labels[leaving])
        sample, _ = self.chosen.narrowed(staying, reason).sample(self.design)
        return replace(sample, columns=replace(sample.columns, rounding=self.columns.rounding), cautions=self.cautions)


def _counted(
    parts: Parts, prepared: Call, selection: Call, shared: Shared, beside: Call | None = None
) -> tuple[Census, Any]:
    """With the total of another call, from the same pass."""
    call = Call.each([Call(Census.of, Given.PIECE, Given.NUMBER, prepared, selection), beside])
    both, between = total_and_repeats(parts, call, prepared.item(0), selection, shared)
    if both is None:
        raise InputError(CHANGED)
    return replace(both[0], repeats=both[0].repeats + between), both[1]


def _column(columns: Columns, position: int) -> Any:
    return taken(columns.arrays[position], columns.selection)


def _without(inputs: Inputs, selection: Codes | None, name: str, labels: "pd.Index[Any]") -> Codes:
    stays = ids_of(inputs)[name].locate_in(labels) < 0
    return np.flatnonzero(stays).astype(np.int32) if selection is None else selection[stays[selection]]
