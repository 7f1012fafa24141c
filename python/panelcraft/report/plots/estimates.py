"""Estimates with their intervals: by term, by unit, by draw, by penalty and by hypothesised value."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.arrays import Floats
from panelcraft.errors import InputError
from panelcraft.report.plots.canvas import (
    GUIDE,
    MOST_LABELS,
    describe,
    height_for,
    label_rows,
    legend,
    panels,
    percent,
    returned,
)

_MOST_BARS = 400  # intervals among units; more would be solid ink
_NAMED_PATHS = 10
_MARKERS = "osD^vP"


def by_term(
    ax: Any,
    tables: Mapping[str, pd.DataFrame],
    terms: Sequence[Any],
    title: str,
    axis: str,
    labels: Mapping[str, str] | None = None,
) -> Any:
    """One table for each model, with `estimate` and, where it has them, `conf_low` and `conf_high`."""
    if len(terms) > MOST_LABELS:
        title, terms = f"{title} (first {MOST_LABELS} of {len(terms):,} terms)", terms[:MOST_LABELS]
    count = len(tables)
    (axes,) = panels(ax, int(len(terms) > 0), min(12.0, height_for(len(terms)) + 0.1 * len(terms) * count))
    handles = []
    for j, table in enumerate(tables.values()):
        own, rows = table.reindex(list(terms)), np.arange(len(terms)) + 0.7 * ((j + 0.5) / count - 0.5)
        handles += axes.plot(own["estimate"].to_numpy(), rows, _MARKERS[j % len(_MARKERS)], markersize=5)
        if "conf_low" in own:
            axes.hlines(rows, own["conf_low"].to_numpy(), own["conf_high"].to_numpy(), color=handles[-1].get_color())
    axes.axvline(0, **GUIDE)
    label_rows(axes, [(labels or {}).get(term, term) for term in terms])
    describe(axes, title, axis)
    if count > 1:
        legend(axes, handles, list(tables), outside=True)
    return axes


def by_unit(
    ax: Any,
    values: pd.DataFrame,
    axis: str,
    margins: pd.DataFrame | None = None,
    overall: "pd.Series[float] | None" = None,
) -> Any:
    """One panel for each column, with the units in ascending order."""
    if not values.notna().to_numpy().any() and values.shape[1]:
        raise InputError("this result has no statistic for each unit, so there is nothing to plot")
    all_axes = panels(ax, values.shape[1], height_for(len(values)))
    unit = values.index.name or "unit"
    for axes, name in zip(all_axes, values.columns, strict=True):
        own = values[name].to_numpy(float)
        order = np.argsort(own, kind="stable")[: np.count_nonzero(~np.isnan(own))]
        own, rows, is_few = own[order], np.arange(len(order)), len(values) <= MOST_LABELS
        axes.plot(own, rows, "o", markersize=4 if is_few else 1.5, zorder=3, rasterized=len(own) > _MOST_BARS)
        note = ""
        if margins is not None and len(own):
            at = np.unique(np.linspace(0, len(own) - 1, _MOST_BARS).round().astype(int))
            margin = margins[name].to_numpy()[order[at]]
            style: dict[str, Any] = {} if is_few else {"alpha": 0.3, "linewidth": 0.6}
            axes.hlines(rows[at], own[at] - margin, own[at] + margin, **style)
            note = f" (intervals for {len(at)})" if len(at) < len(own) else ""
        if overall is not None:
            legend(axes, [axes.axvline(overall[name], color="C1", linestyle="--")], ["overall"])
        if is_few:
            label_rows(axes, list(values.index[order]))
        else:
            axes.set_ylim(1.02 * len(own), -0.02 * len(own))
        describe(axes, name, axis, unit if is_few else f"{unit}, by rank{note}")
    return returned(all_axes)


def distributions(ax: Any, draws: pd.DataFrame, marks: Mapping[Any, Mapping[str, Sequence[float]]], axis: str) -> Any:
    """A histogram of each column, with labelled vertical lines."""
    all_axes = panels(ax, draws.shape[1], 3.4)
    for axes, name in zip(all_axes, draws.columns, strict=True):
        own = draws[name].to_numpy()
        own = own[np.isfinite(own)]
        low, lower, upper, high = np.quantile(own, [0, 0.25, 0.75, 1]) if len(own) else np.zeros(4)
        if upper > lower:  # a few wild draws, as with weak instruments, would squeeze the rest into one bar
            low, high = max(low, lower - 6 * (upper - lower)), min(high, upper + 6 * (upper - lower))
        beyond = int(np.count_nonzero((own < low) | (own > high)))
        pad = 1e-9 * max(abs(low), abs(high)) or 0.5
        bins = int(np.clip(np.sqrt(len(own)), 5, 60))
        axes.hist(own, np.linspace(low - pad, high + pad, bins + 1).tolist(), alpha=0.6)
        lines = [
            [axes.axvline(value, color=f"C{j + 1}", linestyle="--" if j else "-") for value in values]
            for j, values in enumerate(marks[name].values())
        ]
        axes.margins(y=0.25)
        legend(axes, [alike[0] for alike in lines], list(marks[name]))
        describe(axes, name, f"{axis} ({beyond:,} more lie beyond the bars)" if beyond else axis, "draws")
    return returned(all_axes)


def paths(ax: Any, penalties: Floats, params: pd.DataFrame) -> Any:
    """The terms that enter first are named; the rest are grey."""
    (axes,) = panels(ax, int(params.shape[1] > 0), width=7.2)
    order = np.argsort(-penalties, kind="stable")
    x, values = penalties[order], params.to_numpy()[order]
    active = np.flatnonzero((values != 0).any(axis=0))
    active = active[np.argsort((values[:, active] != 0).argmax(axis=0), kind="stable")]
    named, rest = active[:_NAMED_PATHS], active[_NAMED_PATHS:]
    handles = axes.plot(x, values[:, named], marker="o" if len(x) == 1 else "", zorder=3)
    labels = list(params.columns[named])
    if len(rest):  # as one line with breaks, since thousands of artists are slow
        broken = np.vstack([values[:, rest], np.full(len(rest), np.nan)]).T.ravel()
        handles += axes.plot(np.tile(np.append(x, np.nan), len(rest)), broken, color="0.7", linewidth=0.6)
        labels.append(f"{len(rest):,} more")
    axes.axhline(0, **GUIDE)
    _penalty_axis(axes, x)
    describe(axes, "Lasso path", "penalty", "coefficient")
    if labels:
        legend(axes, handles, labels, outside=True)
    return axes


def criterion(ax: Any, penalties: Floats, scores: Floats, chosen: float, rule: str) -> Any:
    (axes,) = panels(ax, 1)
    axes.plot(penalties, scores, ".-")
    legend(axes, [axes.axvline(chosen, color="C1", linestyle="--")], ["chosen"])
    _penalty_axis(axes, penalties)
    describe(axes, f"Penalty from {rule}", "penalty", "score")
    return axes


def _penalty_axis(axes: Any, penalties: Floats) -> None:
    """Falling from left to right, as terms enter."""
    axes.set_xscale("log" if penalties.min() > 0 else "linear")
    axes.xaxis.set_inverted(True)


def pvalue_curves(
    ax: Any,
    curves: Mapping[str, tuple[Floats, Floats]],
    sets: Mapping[str, Sequence[tuple[float, float]]],
    level: float,
    title: str,
) -> Any:
    """The p-value of each hypothesised value, with the confidence set shaded."""
    all_axes = panels(ax, len(curves))
    for axes, (name, (values, pvalues)) in zip(all_axes, curves.items(), strict=True):
        axes.plot(values, pvalues)
        handles: list[Any] = [axes.axhline(1 - level, color="C1", linestyle="--")]
        spans = [axes.axvspan(max(a, values[0]), min(b, values[-1]), alpha=0.15, linewidth=0) for a, b in sets[name]]
        labels = [f"p = {1 - level:.10g}"]
        if spans:
            handles.append(spans[0])
            labels.append(f"{percent(level)} set" + (", unbounded" if np.isinf(sets[name]).any() else ""))
        axes.set(xlim=(values[0], values[-1]), ylim=(0, 1.03))
        legend(axes, handles, labels)
        describe(axes, title if spans else f"{title}: the set is empty", f"coefficient of {name}", "p-value")
    return returned(all_axes)


def pvalues_by_test(ax: Any, tables: Mapping[str, pd.DataFrame]) -> Any:
    """One panel for each table, with a row for each test and a marker for each column."""
    all_axes = panels(ax, len(tables), height_for(max(map(len, tables.values()), default=0)) + 0.8, 7.2)
    for axes, (name, table) in zip(all_axes, tables.items(), strict=True):
        handles = [
            axes.plot(table[column].to_numpy(float), np.arange(len(table)), marker, fillstyle=fill)[0]
            for column, marker, fill in zip(table.columns, "os", ("full", "none"), strict=True)
        ]
        axes.set_xlim(-0.03, 1.03)
        label_rows(axes, list(table.index))
        legend(axes, [*handles, axes.axvline(0.05, **GUIDE)], [*table.columns, "p = 0.05"], outside=True)
        describe(axes, name, "p-value")
    return returned(all_axes)
