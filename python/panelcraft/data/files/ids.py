"""What is asked of the entity and time columns once a file is read."""

from typing import Any

import pandas as pd

from panelcraft.data.time_labels import AmbiguousDates, UnorderedTimes, dates_of, respelt
from panelcraft.errors import InputError, warn


def check_entities(column: "pd.Series[Any]") -> None:
    present = column.notna()
    if present.iloc[0] and 2 * present.sum() <= len(column) and not column[present].astype(str).duplicated().any():
        warn(
            f"column {column.name!r} is empty in {len(column) - present.sum():,} of {len(column):,} rows, which no fit "
            "will use; if each id is written only beside its first row, fill it down"
        )


def _from_serial_days(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """A spreadsheet's dates that lost their format. They show by all being the first, or the last, of a month."""
    days = column.dropna().unique().astype(float)
    if len(days) < 4 or days.min() < 10_000 or days.max() > 80_000 or (days % 1).any():
        return column
    dates = pd.to_datetime(days, unit="D", origin="1899-12-30")
    if not (dates.is_month_start.all() or dates.is_month_end.all()):
        return column
    return column.astype(float).map(pd.Series(dates, index=days))


def _in_stated_order(column: "pd.Series[Any]", order: str) -> "pd.Series[Any]":
    codes, distinct = column.factorize()
    labels: list[Any] = distinct.tolist()
    texts = respelt(labels, order) if all(isinstance(label, str | int | float) for label in labels) else None
    return pd.Series(texts).reindex(codes).set_axis(column.index) if texts else column


def with_dates(frame: pd.DataFrame, time: str | None, order: str | None) -> pd.DataFrame:
    """Dates written as text become dates: in the time column, and in every column if their order is given."""
    for name in [name for name in frame.columns if order or name == time]:
        column = frame[name]
        if name == time and order:
            column = frame[name] = _in_stated_order(column, order)
        if name == time and column.dtype.kind in "iuf":
            frame[name] = _from_serial_days(column)
        values = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
        if pd.api.types.infer_dtype(values) != "string":
            continue
        codes, labels = column.factorize()
        try:
            dates = dates_of(list(map(str, labels)), order)
        except UnorderedTimes as reason:
            if isinstance(reason, AmbiguousDates) or (order and name == time):
                raise InputError(f"column {name!r}: {reason}") from None
            continue  # they can still serve as effects
        if dates is not None:
            frame[name] = pd.Series(dates).reindex(codes).set_axis(frame.index)
    return frame
