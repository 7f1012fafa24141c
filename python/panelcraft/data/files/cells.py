"""Columns of cells as numbers or tidy text, where that can be done without guessing."""

import contextlib
import datetime
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.data.files.eurostat import is_flagged, without_flag
from panelcraft.data.files.numbers import (
    MISSING_NUMBER,
    MISSING_TEXT,
    SURE_POINT,
    Numerals,
    decimal_mark,
    looks_numeric,
    proven_marks,
    with_plain_minus,
)
from panelcraft.data.files.options import Options
from panelcraft.data.spelling import ascii_digits, folded, tidy
from panelcraft.errors import listing, warn

_EXACT_INTEGERS = 2**53
_FEW_LABELS = 1000
_ROUNDED_ID = re.compile(r"[1-9][.,][0-9]{1,5}E\+[0-9]{2}")


def text_of(cell: Any) -> str:
    """A cell of any type, as a text file would have it."""
    if isinstance(cell, str):
        return tidy(cell).replace("\0", "")
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < _EXACT_INTEGERS:
        return str(int(cell))
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return str(cell.date())
    return "" if cell is None else str(cell)


class Cells:
    """A column, by its distinct values."""

    def __init__(self, column: "pd.Series[Any]", options: Options) -> None:
        self._column = column
        self._missing = options.missing
        self._is_id = column.name in options.ids
        self._codes, distinct = column.factorize()
        self._values = distinct.tolist()
        self.texts = list(map(text_of, self._values))

    @cached_property
    def _is_present(self) -> list[bool]:
        marks = MISSING_NUMBER | self._missing
        return [text not in marks for text in self.texts]

    @cached_property
    def numerals(self) -> Numerals:
        texts = [
            text.replace(".", SURE_POINT) if isinstance(value, float) else text  # a workbook's own numbers
            for value, text, is_present in zip(self._values, self.texts, self._is_present, strict=True)
            if is_present
        ]
        is_word = texts and not looks_numeric(texts[0]) and "inf" not in texts[0].lower()
        if is_word:
            return Numerals(texts[:1])  # one word settles it
        return Numerals(texts if self._is_id else with_plain_minus(texts))

    def as_numbers(self, decimal: str) -> "pd.Series[Any] | None":
        """None unless every cell is a number or marks a missing one. Codes such as 007 are not numbers."""
        numerals = self.numerals
        if not numerals.are_numbers(decimal) or (numerals.all_match("[01]+") and numerals.any_match("0[01]+")):
            return None
        plain = numerals.plain(decimal)
        values = np.array(plain, dtype=float)
        numbers: pd.Series[Any] = pd.Series(values)
        if all(text.lstrip("+-").isdecimal() for text in plain) and plain:
            largest = np.abs(values).max()
            if largest >= 2**63:  # floats would merge such ids
                return None
            numbers = pd.Series(list(map(int, plain)), dtype="Int64" if largest >= _EXACT_INTEGERS else np.int64)
        elif self._is_id:  # 1.1 and 1.10 are two ids, 12E3 is a code, and 1 and 1.0 are one id
            spellings = {re.sub(r"\.0*$", "", text) for text in plain}
            if not plain or numerals.any_match("[01]+[eE][01]+|.*[fy]") or len(np.unique(values)) < len(spellings):
                return None
            if all(re.fullmatch(r"(?:0?[1-9]|1[0-2])\.(?:1[3-9]|2[01])[0-9]{2}", text) for text in plain):  # months
                return None
        if self._is_id and (rounded := next(filter(_ROUNDED_ID.fullmatch, self.texts), None)):
            warn(
                f"column {self._column.name!r} has ids such as {rounded}, which a spreadsheet has rounded, so that "
                "several may have become one; save them again as text"
            )
        if bracketed := next((text for text in self.texts if text[:1] == "(" and text not in self._missing), None):
            warn(f"numbers in brackets, such as {bracketed} in column {self._column.name!r}, are read as negative")
        return self._by_row(numbers.set_axis(np.flatnonzero(self._is_present)))

    def unflagged(self, options: Options) -> "Cells | None":
        """None unless some cells have Eurostat's flags, and all are numbers without them."""
        if self._is_id or not any(map(is_flagged, set(self.texts) - self._missing)):
            return None
        values = [
            without_flag(text) if isinstance(value, str) and text not in self._missing else value
            for value, text in zip(self._values, self.texts, strict=True)
        ]
        cells = Cells(self._by_row(pd.Series(values, dtype=object, name=self._column.name)), options)
        return cells if any(map(cells.numerals.are_numbers, ".,")) else None

    def as_flags(self) -> "pd.Series[Any] | None":
        flags = {}
        for position in np.flatnonzero(self._is_present):
            if (text := self.texts[position].lower()) not in ("true", "false"):
                return None
            flags[position] = float(text == "true")
        return self._by_row(pd.Series(flags, dtype=float))

    def as_text(self, is_entity: bool) -> "pd.Series[Any]":
        name = str(self._column.name)
        marks = MISSING_TEXT | self._missing
        if "NA" in self.texts and "NA" not in self._missing and self._is_na_a_code(name, is_entity):
            marks -= {"NA"}
        labels = [None if text in marks else text for text in self.texts]
        if not self.numerals.is_ascii and self.numerals.all_match("[01]+"):
            labels = [label and ascii_digits(label) for label in labels]
        if is_entity or len(labels) <= min(_FEW_LABELS, len(self._codes) // 2):
            _warn_of_lookalikes(name, set(filter(None, labels)))
        if labels == self._values and self._column.dtype != object:
            return self._column
        return self._by_row(pd.Series(labels))

    def _is_na_a_code(self, name: str, is_entity: bool) -> bool:
        """Among codes such as US or APAC, NA is Namibia or North America."""
        others = [text for text in self.texts if text not in MISSING_TEXT]
        lengths = [len(text) for text in others if re.fullmatch("[A-Z]{2,5}", text)]
        if 2 * len(lengths) >= len(others) and set(lengths) != {3}:
            return True
        if is_entity:
            warn(f"'NA' in column {name!r} is read as an id; if it marks a missing one, give missing='NA' (--missing)")
        return is_entity

    def _by_row(self, values: "pd.Series[Any]") -> "pd.Series[Any]":
        return values.reindex(self._codes).reset_index(drop=True)  # an absent code gives a missing value


def convert(
    frame: pd.DataFrame,
    columns: Mapping[str, Cells],
    options: Options,
    proven: Mapping[str, str] | None = None,
    points_are_decimal: bool = False,
    may_have_flags: bool = False,
) -> None:
    """Put these columns into the frame, each in its own type. `proven` has the decimal marks of its other columns."""
    if may_have_flags:
        plain = {name: own for name, cells in columns.items() if (own := cells.unflagged(options))}
        if plain:
            example = next(filter(is_flagged, columns[next(iter(plain))].texts))
            warn(
                f"the letters in cells such as {example!r} are taken for Eurostat's flags, and left out of "
                f"{listing(plain)}"
            )
        columns = {**columns, **plain}
    in_file = {**(proven or {}), **marks_in(columns, options)}
    for name, cells in columns.items():
        if name in options.ids:
            decimal = options.decimal or (next(iter(in_file)) if len(in_file) == 1 else ".")
            decimal = "." if decimal == "/" else decimal  # 1380/01 is a month
        else:
            decimal = options.decimal or decimal_mark(name, cells.numerals, in_file, points_are_decimal)
        values = cells.as_numbers(decimal)
        values = cells.as_flags() if values is None and name not in options.ids else values
        frame[name] = cells.as_text(name == options.entity) if values is None else values


def marks_in(columns: Mapping[str, Cells], options: Options) -> dict[str, str]:
    return proven_marks(cells.numerals for name, cells in columns.items() if name not in options.ids)


def mask_numbers(frame: pd.DataFrame, missing: frozenset[str]) -> None:
    """A mark such as -99 is missing however it was written or stored."""
    values = []
    for mark in missing:
        with contextlib.suppress(ValueError):
            values.append(float(mark.replace(",", ".")))
    for name, column in frame.items() if missing else ():
        if isinstance(column.dtype, pd.CategoricalDtype):
            marked = [label for label in column.cat.categories if text_of(label) in missing or label in values]
            frame[name] = column.cat.remove_categories(marked) if marked else column
        elif pd.api.types.infer_dtype(column) == "decimal":
            frame[name] = column.mask(column.astype(float).isin(values))
        elif values and column.dtype.kind in "iuf":
            is_short = column.dtype.kind == "f" and getattr(column.dtype, "itemsize", 8) == 4
            marks = np.array(values, dtype=np.float32 if is_short else float)
            if (is_missing := column.isin(marks)).any():
                is_long = column.dtype.kind != "f" and column.abs().max() >= _EXACT_INTEGERS
                frame[name] = (column.convert_dtypes() if is_long else column).mask(is_missing)


def without_empty(frame: pd.DataFrame) -> pd.DataFrame:
    """Without empty rows, and without columns that have neither a name nor a value."""
    unused = [name for name in frame if str(name).startswith("Unnamed: ") and frame[name].isna().all()]
    frame = frame.drop(columns=unused) if unused else frame
    if any(isinstance(dtype, np.dtype) and dtype.kind in "ib" for dtype in frame.dtypes):
        return frame
    empty = frame.isna().all(axis=1)
    if not empty.any():
        return frame
    frame = frame[~empty].reset_index(drop=True)
    whole = [  # the empty rows made these floats
        name
        for name, column in frame.items()
        if column.dtype.kind == "f" and ((column % 1 == 0) & (column.abs() < _EXACT_INTEGERS)).all()
    ]
    return frame.astype(dict.fromkeys(whole, "int64"))


def _warn_of_lookalikes(name: str, labels: set[str]) -> None:
    seen: dict[str, str] = {}
    for label in sorted(labels):
        key = label.lstrip("0") if label.isdecimal() else folded(label).rstrip(".")  # a spreadsheet makes 7 of 007
        if (other := seen.setdefault(key, label)) != label:
            warn(f"column {name!r} has both {other!r} and {label!r}, which count as different; if not, respell one")
            return
