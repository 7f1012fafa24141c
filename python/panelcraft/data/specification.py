"""What an estimator was asked to fit, checked against the data's columns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from panelcraft.data.formula.evaluate import Context, check_names
from panelcraft.data.formula.parser import parse_effects, parse_formula
from panelcraft.data.formula.tree import EffectTerm, Formula, Node
from panelcraft.data.keys import Keys
from panelcraft.data.panel import require_keys, table_and_keys
from panelcraft.data.table import Table
from panelcraft.errors import InputError, suggestion

Names = str | Sequence[str]
PANEL_EFFECTS = ("entity", "time", "twoway")


@dataclass(frozen=True)
class Weighting:
    kind: Literal["weights", "frequency", "uncertainty"]
    column: str

    @classmethod
    def of(cls, table: Table, **options: str | None) -> "Weighting | None":
        given: dict[Any, str] = {kind: column for kind, column in options.items() if column is not None}
        if len(given) > 1:
            raise InputError(f"{' and '.join(kind + '=' for kind in given)} cannot be combined; give one of them")
        for kind, column in given.items():
            table.require(column)
            return cls(kind, column)
        return None


@dataclass(frozen=True)
class Specification:
    formula: Formula
    table: Table
    keys: Keys | None
    context: Context
    weighting: Weighting | None = None
    number_columns: tuple[str, ...] = ()  # which the covariance reads

    @classmethod
    def of(
        cls,
        formula: str | Formula,
        data: Any,
        context: Context | None,
        in_memory_for: str | None,
        /,
        **weighting: str | None,
    ) -> "Specification":
        """`in_memory_for` names the method if it cannot take partitioned data."""
        parsed = formula if isinstance(formula, Formula) else parse_formula(formula, context)
        table, keys = table_and_keys(data)
        if in_memory_for is not None:
            table.require_memory(in_memory_for)
        check_names(parsed.nodes, table, context)
        return cls(parsed, table, keys, dict(context or {}), Weighting.of(table, **weighting))

    @property
    def column_labels(self) -> dict[str, str]:
        """The table's labels of the columns that the model reads."""
        if not (labels := self.table.labels):
            return {}
        names = [node.value for node in self.formula.nodes if node.kind == "name"]
        names += [part.name for part in self.keys.parts] if self.keys else []
        return {name: labels[name] for name in names if name in labels}

    def with_formula(self, **changes: Any) -> "Specification":
        return replace(self, formula=replace(self.formula, **changes))

    def with_effects(self, effects: Names) -> "Specification":
        """Absorb "entity", "time", "twoway", or effects written as in a formula."""
        if isinstance(effects, list | tuple) and self.keys:
            own = dict(zip(("entity", "time"), (part.name for part in self.keys.parts), strict=False))
            effects = [
                own.get(name, name) if isinstance(name, str) and name not in self.table else name for name in effects
            ]
        if isinstance(effects, str) and effects in PANEL_EFFECTS and (self.keys or effects not in self.table):
            purpose = f"effects={effects!r} (the formula lists no effects after '|')"
            terms = [EffectTerm((Node.column(part),)) for part in panel_effect_names(self.keys, effects, purpose)]
        else:
            if isinstance(effects, str) and effects.isidentifier() and effects not in self.table:
                known = [*PANEL_EFFECTS, *self.table.names]
                raise InputError(f"effects={effects!r} is not known; {suggestion(effects, known, 'choices')}")
            terms = effect_terms(effects, self.table, "effects")
        changed = self.with_formula(effects=tuple(terms))
        check_names(changed.formula.nodes, self.table, self.context)
        return changed


def panel_effect_names(keys: Keys | None, effects: str, purpose: str) -> list[str]:
    keys = require_keys(keys, purpose)
    entity = [] if effects == "time" else [keys.entity.name]
    return entity if effects == "entity" else [*entity, keys.require_time(purpose).name]


def effect_terms(names: Names, known: Table | Sequence[str], option: str) -> list[EffectTerm]:
    """Column names, or text such as "a^b + c". A name that is a column needs no backticks."""
    listed = [names] if isinstance(names, str) else names
    if not isinstance(listed, list | tuple) or not listed or not all(isinstance(name, str) for name in listed):
        raise InputError(f"{option} must be a column name or a list of names; add other values to the frame first")
    terms: list[EffectTerm] = []
    for name in listed:
        is_name = name in known or not any(symbol in name for symbol in "+^[`")
        terms += [EffectTerm((Node.column(name),))] if is_name else parse_effects(name)
    return list(dict.fromkeys(terms))


def cluster_terms(names: Names | None, known: Table | Sequence[str]) -> list[EffectTerm]:
    terms = [] if names is None else effect_terms(names, known, "cluster")
    for term in terms:
        if term.slopes or any(node.kind != "name" for node in term.ids):
            raise InputError(f"cluster {term.label!r} must be a column, or columns combined with '^'")
    return terms


def name_list(option: str, names: Names) -> list[str]:
    """One name or any collection of them, without repeats."""
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if not all(isinstance(name, str) for name in listed):
        raise InputError(f"{option} must be a name or a list of names, not {names!r}")
    return list(dict.fromkeys(map(str, listed)))
