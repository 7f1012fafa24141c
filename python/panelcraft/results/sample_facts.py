"""The lines of a summary that describe the sample."""

from panelcraft.data.rows import GroupRows, Rows
from panelcraft.errors import counted
from panelcraft.numerics.transform import Transformed
from panelcraft.report.document import Fact

_WEIGHTS = {"weights": "precision weights", "frequency": "counts of rows", "uncertainty": "weights 1/uncertainty^2"}


def sample_facts(rows: Rows, data: Transformed | None = None) -> list[Fact]:
    facts = [Fact("nobs", "Observations", rows.nobs)]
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
