"""What a fit says of its sample."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

from panelcraft.data.rows import GroupRows, Rows
from panelcraft.errors import by_reason, counted
from panelcraft.numerics.transform import Transformed
from panelcraft.parts import Deferred
from panelcraft.report.document import Fact

_WEIGHTS = {"weights": "precision weights", "frequency": "counts of rows", "uncertainty": "weights 1/uncertainty^2"}


@dataclass(frozen=True)
class Dropped:
    """What a fit left out.

    Attributes
    ----------
    rows
        The number of rows for each reason, such as "missing" or "singleton".
    columns
        The reason for each dropped term.
    entities
        The reason for each entity that could not have a regression of its own.
    """

    rows: dict[str, int] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    entities: dict[Hashable, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class SampleFacts:
    nobs: int
    df_resid: int
    dropped: Dropped
    effects: Mapping[str, str]  # by effect: "fixed", "random" or "differenced"
    lines: Deferred[list[Fact]]  # for the summary

    @classmethod
    def of(cls, rows: Rows, df_resid: int, dropped: Dropped, data: Transformed | None = None) -> "SampleFacts":
        """`data` has the effects that were absorbed, if any."""
        members = () if data is None else data.absorbed.members
        effects = {effect.term.label: "fixed" for effect in members}
        return cls(rows.nobs, df_resid, dropped, effects, Deferred(sample_lines, rows, rows.nobs, data))

    def dropped_lines(self) -> list[Fact]:
        rows, columns = self.dropped.rows, self.dropped.columns
        wording = ", ".join(f"{count:,} ({reason})" for reason, count in rows.items())
        facts = [Fact("dropped_rows", "Rows dropped", rows, wording or "none")]
        if columns:
            wording = "; ".join(f"{name} ({reason})" for name, reason in columns.items())
            facts.append(Fact("dropped_columns", "Terms dropped", columns, wording))
        if entities := self.dropped.entities:
            facts.append(Fact("dropped_entities", "Entities dropped", entities, by_reason(entities)))
        return facts


def sample_lines(rows: Rows, nobs: int, data: Transformed | None = None) -> list[Fact]:
    facts = [Fact("nobs", "Observations", nobs)]
    rows = rows.parent if isinstance(rows, GroupRows) else rows
    if keys := rows.keys:
        entity, counts = keys.entity, keys.entity.counts
        sizes = (
            counted(int(counts.max()), "row")
            if counts.min() == counts.max()
            else f"{counts.min():,} to {counts.max():,} rows"
        )
        facts.append(Fact("n_entities", "Entities", len(entity), f"{len(entity):,} ({entity.name}), {sizes} each"))
        if keys.time is not None:
            facts.append(Fact("n_periods", "Periods", len(keys.time), f"{len(keys.time):,} ({keys.time.name})"))
        if keys.calendar is not None:
            facts.append(Fact("step", "Step", keys.calendar.step))
    if weighting := rows.weighting:
        facts.append(Fact("weights", "Weights", vars(weighting), f"{weighting.column} ({_WEIGHTS[weighting.kind]})"))
    if data is not None and data.absorbed:
        levels = {effect.term.label: len(effect.groups) for effect in data.absorbed.members}
        wording = ", ".join(f"{label} ({counted(count, 'level')})" for label, count in levels.items())
        rank = f"{data.rank:,} (exact)" if data.rank_is_exact else f"{data.rank:,} (an upper bound)"
        facts.append(Fact("effects", "Absorbed effects", levels, wording))
        facts.append(
            Fact("effects_rank", "Rank of the effects", {"rank": data.rank, "exact": data.rank_is_exact}, rank)
        )
    return facts
