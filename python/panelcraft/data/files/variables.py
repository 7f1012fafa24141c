"""What the files of statistical programs say of their variables: labels, and times that are stored as counts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.data.files.cells import mask_numbers
from panelcraft.data.files.encoding import decode
from panelcraft.data.files.options import Options
from panelcraft.data.time_labels import AmbiguousDates, UnorderedTimes
from panelcraft.data.times import calendar_of
from panelcraft.errors import InputError, warn

_EPOCH = np.datetime64("1960-01-01", "ms")
_DAY = 86_400_000
_AFTER_LEAP_SECONDS = sorted(
    [f"{year}-01-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
    + [f"{year}-07-01" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
)
_PER_YEAR = {"h": 2, "q": 4, "m": 12, "w": 52}
_PER_DAY = {"d": 1, "c": _DAY, "C": _DAY}
_YEARS = (-1860, 8040)  # from 1960 to the years 100 and 10000, between which dates lie
_DAYS = (-679_350, 2_936_550)  # likewise


@dataclass(frozen=True)
class Variable:
    label: str
    value_labels: Mapping[Any, str]
    form: str  # the program's own format for showing it


def with_labels(frame: pd.DataFrame, variables: list[Variable]) -> pd.DataFrame:
    labels = {name: variable.label.strip() for name, variable in zip(frame.columns, variables, strict=True)}
    if any(labels.values()):
        frame.attrs["labels"] = {name: label for name, label in labels.items() if label}
    return frame


def recoded(
    frame: pd.DataFrame, variables: list[Variable], encoding: str | None
) -> tuple[pd.DataFrame, list[Variable]]:
    """Text in the writer's code page, which was read as Latin-1."""
    columns = [name for name in frame if frame[name].dtype.kind not in "iuf"]
    texts = [*frame.columns, *(text for name in columns for text in frame[name].dropna().unique())]
    texts += [text for variable in variables for text in variable.value_labels.values()]
    labels = [variable.label for variable in variables if not variable.label.isascii()]
    try:
        right = _decoded([*texts, *labels], encoding)
    except InputError:  # the data may be legible all the same, as when a label was cut within a character
        right = dict.fromkeys(labels, "") | _decoded(texts, encoding)
        if encoding is None:
            warn("the code page of the variables' labels is not clear; to keep them all, give encoding= (--encoding)")
        else:
            right |= {label: label.encode("latin-1").decode(encoding, "replace") for label in labels}
    if not right:
        return frame, variables

    def mended(text: str) -> str:
        return right.get(text, text)

    for name in columns:
        frame[name] = frame[name].map(mended)
    return frame.rename(columns=right), [
        Variable(mended(own.label), {code: mended(text) for code, text in own.value_labels.items()}, own.form)
        for own in variables
    ]


def _decoded(texts: Iterable[str], encoding: str | None) -> dict[str, str]:
    foreign = [text for text in dict.fromkeys(texts) if not text.isascii()]
    return dict(zip(foreign, decode("\0".join(foreign).encode("latin-1"), encoding).split("\0"), strict=False))


def times_from_1960(column: "pd.Series[Any]", unit: str) -> "pd.Series[Any]":
    """From counts of one of Stata's units, such as "q" for quarters, "d" for days and "c" for milliseconds."""
    codes, distinct = column.astype(float).factorize()
    counts = np.floor(np.asarray(distinct, dtype=float))
    first, end = np.multiply(_DAYS, float(_PER_DAY[unit])) if unit in _PER_DAY else np.multiply(_YEARS, _PER_YEAR[unit])
    if ((counts < first) | (counts >= end)).any():
        return column  # no date, whatever its format says
    ticks = counts.astype(np.int64)
    times: Any
    if unit in "qm":
        times = pd.PeriodIndex.from_ordinals(ticks - 10 * _PER_YEAR[unit], freq=unit.upper())
    elif unit in "hw":
        times = [f"{1960 + year}{unit}{part + 1}" for year, part in zip(*divmod(ticks, _PER_YEAR[unit]), strict=True)]
    else:
        if unit == "C":  # counts leap seconds
            leaps = (np.array(_AFTER_LEAP_SECONDS, "datetime64[ms]") - _EPOCH).astype(np.int64)
            ticks -= 1000 * np.searchsorted(leaps + 1000 * np.arange(1, len(leaps) + 1), ticks, side="right")
        times = _EPOCH + (ticks * (_DAY if unit == "d" else 1)).astype("timedelta64[ms]")
    return pd.Series(times).reindex(codes).set_axis(column.index)


def labelled(column: "pd.Series[Any]", labels: Mapping[Any, str], options: Options) -> "pd.Series[Any]":
    """Categories if each value has a label of its own. Dummies stay numbers, as do times with unordered labels."""
    marked = {str(code) for code, label in labels.items() if label.strip() in options.missing}
    mask_numbers(codes := column.to_frame(), options.missing | marked)
    column = codes[column.name]
    values = np.sort(column.dropna().unique()).tolist()
    names = [labels.get(value, "").strip() for value in values]
    if not all(names) or len(set(names)) < len(names) or (set(values) <= {0, 1} and column.name not in options.ids):
        return column
    if column.name == options.time:
        try:
            calendar_of(pd.Index(names), None)
        except UnorderedTimes as reason:
            if not isinstance(reason, AmbiguousDates):
                return column
        return column.map(dict(zip(values, names, strict=True)))
    categories = pd.Categorical(column, values).rename_categories(dict(zip(values, names, strict=True)))
    return pd.Series(categories, index=column.index)
