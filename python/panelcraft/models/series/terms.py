"""Deterministic terms, and the lines of a summary that describe the series."""

from panelcraft.errors import check_choice, check_count
from panelcraft.models.series.data import SeriesData
from panelcraft.report.document import Fact

TRENDS = {"n": "none", "c": "a constant for each unit", "ct": "a constant and a trend for each unit"}


def trend_terms(trend: str, choices: tuple[str, ...] = tuple(TRENDS)) -> int:
    check_choice("trend", trend, choices)
    return list(TRENDS).index(trend)


def core_bandwidth(bandwidth: int | None) -> int:
    return -1 if bandwidth is None else check_count("bandwidth", bandwidth, 0)


def series_facts(series: SeriesData, terms: str, is_demeaned: bool = False) -> list[Fact]:
    low, high = int(series.lengths.min()), int(series.lengths.max())
    names = ", ".join(series.names)
    facts = [
        Fact("variables", "Series", series.names, f"{names}, less each period's mean" if is_demeaned else names),
        Fact("n_entities", "Units", len(series), f"{len(series):,} ({series.units.name})"),
        Fact("periods", "Periods", {"min": low, "max": high}, f"{low:,}" if low == high else f"{low:,} to {high:,}"),
        Fact("step", "Step", series.step),
    ]
    if dropped := ", ".join(f"{count:,} ({reason})" for reason, count in series.dropped_rows.items()):
        facts.append(Fact("dropped_rows", "Rows dropped", series.dropped_rows, dropped))
    return [*facts, Fact("deterministic", "Deterministic terms", terms)]
