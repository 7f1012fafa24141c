"""A table with a row for each entity, period and series, as one with a column for each series."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.arrays import Integers
from panelcraft.data.files.cells import text_of
from panelcraft.data.files.layout import SAMPLE_ROWS
from panelcraft.data.files.numbers import looks_numeric
from panelcraft.data.files.options import Options
from panelcraft.data.limits import MAX_CELLS
from panelcraft.data.spelling import folded
from panelcraft.errors import InputError, counted, listing, suggestion, warn

_VALUE = re.compile(r"(?:obs(?:ervation)?[ _]?|data[ _]?)?values?|wert|valeur|valore?")
_MEASURE = re.compile(r"(?<![a-z])(?:units?|currency|power ?code|multiplier|scale|einheit|unite|unidad)(?![a-z])")
_KIND_OF_COLUMN = re.compile(r"[ _.]*\(?(?:codes?|id|name|labels?|description)\)?$")


def spread(frame: pd.DataFrame, time: str | None, options: Options) -> tuple[pd.DataFrame, dict[str, str]]:
    """The table and the labels of its series. Columns that differ within an entity and period are left out."""
    keys = [name for name in (options.entity, time) if name is not None]
    series = list(options.series)
    others = [name for name in frame.columns if name not in (*keys, *series)]
    values = _values_column(frame, others, keys, options)
    others.remove(values)
    frame = _identified(frame, keys, series, values)
    rows = _codes(frame, keys)
    columns = _codes(frame, series)
    _require_one_value_each(frame, [*keys, *series], others, options)

    shared = [name for name in others if _is_constant_within(frame[name], rows)]
    _warn_of_mixed_units(frame, values, series, [name for name in others if name not in shared])
    kept = [name for name in frame.columns if name in (*keys, *shared)]
    table = frame[kept].take(_first_of(rows)).reset_index(drop=True)
    examples = frame.take(_first_of(columns))
    names = ["_".join(map(text_of, parts)) for parts in examples[series].itertuples(index=False)]
    if len(table) * (len(names) + len(kept)) > MAX_CELLS:
        raise InputError(f"the reshaped table would be over the limit of {MAX_CELLS:,} cells")
    if (every := pd.Index([*kept, *names])).has_duplicates:
        raise InputError(f"reshaping makes two columns {every[every.duplicated()][0]!r}; rename the series or column")
    parts = frame[values].set_axis(rows).groupby(columns)
    by_series = {name: part.reindex(table.index) for name, (_, part) in zip(names, parts, strict=True)}

    labels = {}
    if wording := _wording_column(frame, others, series, columns):
        labels = dict(zip(names, examples[wording], strict=True))
    return pd.concat([table, pd.DataFrame(by_series)], axis=1), labels


def _warn_of_mixed_units(frame: pd.DataFrame, values: str, series: list[str], left_out: list[str]) -> None:
    if not (measures := [name for name in left_out if _MEASURE.search(folded(name))]):
        return
    counts = frame.loc[frame[values].notna(), [*series, *measures]].groupby(series, observed=True)[measures].nunique()
    if len(mixed := counts[counts.max(axis=1) > 1]):
        warn(
            f"{listing(mixed.columns[mixed.max() > 1])} changes within the series {listing(mixed.index)}, whose values "
            "may then be in different units; convert them, or list that column in series= (--series) to keep them apart"
        )


def parting_columns(frame: pd.DataFrame, keys: Sequence[str], others: Sequence[str]) -> list[str]:
    """Some of the others that, with the keys, tell all rows apart. None if they cannot."""
    if frame.duplicated([*keys, *others]).any():
        return []
    needed = list(others)
    by_count = sorted(others, key=lambda name: frame[name].nunique())
    # Those with the most values are given up first, and of equals the later, which is a label beside its code.
    for name in reversed(by_count):
        rest = [other for other in needed if other != name]
        if not frame.duplicated([*keys, *rest]).any():
            needed = rest
    return needed


def _codes(frame: pd.DataFrame, names: Sequence[str]) -> Integers:
    """Of each row's combination, numbered in the order of first appearance."""
    return np.asarray(frame.groupby(list(names), sort=False, observed=True, dropna=False).ngroup(), dtype=np.int64)


def _first_of(codes: Integers) -> Integers:
    return np.unique(codes, return_index=True)[1]


def _is_constant_within(column: "pd.Series[Any]", codes: Integers) -> bool:
    own = column.factorize()[0]
    return bool((own == own[_first_of(codes)][codes]).all())


def _values_column(frame: pd.DataFrame, others: list[str], keys: list[str], options: Options) -> str:
    if options.values is not None:
        if options.values not in others:
            raise InputError(f"there is no column {options.values!r}; {suggestion(options.values, others, 'columns')}")
        return options.values
    if options.wide in others:
        return str(options.wide)
    numeric = [name for name in others if frame[name].dtype.kind in "iuf" and frame[name].notna().any()]
    named = [name for name in others if _VALUE.fullmatch(folded(name))]
    # A column such as a power of ten describes the series, and one such as a population the entity and period.
    groups = [_codes(frame, keys), _codes(frame, [*keys[:-1], *options.series])]
    varying = [name for name in numeric if not any(_is_constant_within(frame[name], codes) for codes in groups)]
    if len(named) == 1:
        if unused := [name for name in varying if name not in named]:
            warn(f"the series are taken from {named[0]!r} and not {listing(unused)}; choose with values= (--values)")
        return named[0]
    # A text column that varies as values do may be the values, with a stray mark among them.
    texts = [name for name in others if name not in numeric and _has_numbers(frame[name], groups)]
    candidates = [*varying, *texts] or numeric or others
    if not candidates:
        raise InputError("series= needs a column of values besides those of the entity, the time and the series")
    if len(candidates) > 1:
        raise InputError(f"the values could be in {listing(candidates, 12)}; name their column with values= (--values)")
    return candidates[0]


def _has_numbers(column: "pd.Series[Any]", groups: list[Integers]) -> bool:
    if any(_is_constant_within(column, codes) for codes in groups):
        return False
    return any(looks_numeric(text_of(cell)) for cell in column.dropna().head(SAMPLE_ROWS))


def _identified(frame: pd.DataFrame, keys: list[str], series: list[str], values: str) -> pd.DataFrame:
    lacks_id = frame[[*keys, *series]].isna()
    lost = lacks_id[frame[values].notna()]
    if count := int(lost.any(axis=1).sum()):
        empty = " or ".join(repr(name) for name in lost.columns[lost.any()])
        warn(f"values that have no {empty} ({counted(count, 'row')}) cannot be placed, and are left out")
    if lacks_id.any(axis=1).all():
        raise InputError(f"no row has all of {listing([*keys, *series])}; check entity=, time= and series=")
    return frame[~lacks_id.any(axis=1)]


def _require_one_value_each(frame: pd.DataFrame, ids: list[str], others: list[str], options: Options) -> None:
    if not (repeated := frame.duplicated(ids)).any():
        return
    advice = "remove all but one"
    if parting := parting_columns(frame, ids, [name for name in others if frame[name].dtype.kind != "f"]):
        advice = f"they differ in {listing(parting)}, so give series={[*options.series, *parting]!r} (--series)"
    if options.time is None and not options.wide:
        advice = "name the column of the periods with time= (--time)"
    raise InputError(f"there are several rows for {listing(frame.loc[repeated, ids].astype(str).iloc[0])}; {advice}")


def _wording_column(frame: pd.DataFrame, others: list[str], series: list[str], codes: Integers) -> str | None:
    """Such as Subject beside SUBJECT, or Indicator Name beside Indicator Code."""
    if len(series) > 1:
        return None
    subject = _KIND_OF_COLUMN.sub("", folded(series[0]))
    for name in others:
        is_twin = _KIND_OF_COLUMN.sub("", folded(name)) == subject and not folded(name).endswith(("code", "id"))
        is_text = is_twin and all(isinstance(cell, str) for cell in frame[name].unique())
        if is_text and _is_constant_within(frame[name], codes):
            return name
    return None
