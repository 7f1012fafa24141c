"""Deterministic terms, and the lines of a summary that describe the series."""

from panelcraft.data.series import SeriesData
from panelcraft.errors import check_choice, check_count
from panelcraft.report.document import Fact

TRENDS = {"n": "none", "c": "a constant for each unit", "ct": "a constant and a trend for each unit"}


def trend_terms(trend: str, choices: tuple[str, ...] = tuple(TRENDS)) -> int:
    check_choice("trend", trend, choices)
    return list(TRENDS).index(trend)


def core_bandwidth(bandwidth: int | None) -> int:
    return -1 if bandwidth is None else check_count("bandwidth", bandwidth, 0)


def series_facts(series: SeriesData, terms: str, is_demeaned: bool = False) -> list[Fact]:
    low, high = int(series.lengths.min()), int(series.lengths.max())
    dropped = ", ".join(f"{count:,} ({reason})" for reason, count in series.dropped_rows.items())
    return [
        Fact("variables", "Series", series.names, ", ".join(series.names) + ", less each period's mean" * is_demeaned),
        Fact("n_entities", "Units", len(series), f"{len(series):,} ({series.units.name})"),
        Fact("periods", "Periods", {"min": low, "max": high}, f"{low:,}" if low == high else f"{low:,} to {high:,}"),
        Fact("step", "Step", series.step),
        *[Fact("dropped_rows", "Rows dropped", series.dropped_rows, dropped)] * bool(dropped),
        Fact("deterministic", "Deterministic terms", terms),
    ]
