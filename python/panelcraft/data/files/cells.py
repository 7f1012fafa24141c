"""Columns of text as numbers, where that can be done without guessing."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.errors import InputError

MISSING_MARKS = frozenset(["", ".", "..", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", "<NA>"])

_ZERO_PADDED = re.compile(r"0[0-9]+")
_SHORT_CODE = re.compile(r"[A-Z][A-Z0-9]{1,4}")
_EXACT_INTEGERS = 2**53


def _number_pattern(decimal: str) -> "re.Pattern[str]":
    point, group = re.escape(decimal), "[, \xa0\u202f']" if decimal == "." else "[. \xa0\u202f']"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+)"
    return re.compile(rf"[-+\u2212]?(?:(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?|[iI]nf)")


_NUMBERS = {decimal: _number_pattern(decimal) for decimal in ".,"}
_TO_PLAIN = {
    ".": str.maketrans("\u2212", "-", ", \xa0\u202f'"),
    ",": str.maketrans("\u2212,", "-.", ". \xa0\u202f'"),
}


def decimal_mark(columns: Iterable[Iterable[str]], delimiter: str) -> str | None:
    """The mark that these cells prove; None if they have no fractions. `1,234` alone proves nothing."""
    proofs: dict[str, str] = {}
    doubtful = None
    for column in columns:
        cells = [cell for cell in map(str.strip, column) if cell not in MISSING_MARKS]
        readings = [[mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(cell)] for cell in cells]
        if sum(map(bool, readings)) * 2 <= len(cells):
            continue  # a column of words
        for cell, marks in zip(cells, readings, strict=True):
            if len(marks) == 1:
                proofs.setdefault(marks[0], cell)
            elif marks and ("," in cell or ("." in cell and delimiter == ";")):
                doubtful = doubtful or cell
    advice = "say which is the decimal mark with decimal='.' or decimal=',' (--decimal)"
    if len(proofs) > 1:
        raise InputError(f"the file has numbers such as {proofs['.']!r} and such as {proofs[',']!r}; {advice}")
    if doubtful and not proofs:
        raise InputError(f"{doubtful!r} could have a decimal mark or a thousands separator; {advice}")
    return next(iter(proofs), None)


def converted(column: "pd.Series[Any]", decimal: str, is_id: bool) -> "pd.Series[Any]":
    """Numbers if every cell is one or marks a missing one; otherwise text without stray spaces."""
    codes, distinct = column.factorize()
    cells = [str(cell).strip() for cell in distinct.tolist()]
    present = [cell for cell in cells if cell not in MISSING_MARKS]
    if all(map(_NUMBERS[decimal].fullmatch, present)):
        plain = [None if cell in MISSING_MARKS else cell.translate(_TO_PLAIN[decimal]) for cell in cells]
        values = _numbers(plain)
        # Codes such as 007, and ids such as 1.1 and 1.10 that are one number, stay text.
        is_code = bool(present) and all(map(str.isdecimal, present)) and any(map(_ZERO_PADDED.fullmatch, present))
        spellings = {re.sub(r"[.,]0*$", "", cell) for cell in present}
        if not is_code and not (is_id and len(values.dropna().unique()) < len(spellings)):
            return _by_code(values, codes)
        marks = MISSING_MARKS
    elif all(cell.lower() in ("true", "false") for cell in present):
        return _by_code(
            pd.Series([np.nan if cell in MISSING_MARKS else float(cell.lower() == "true") for cell in cells]), codes
        )
    else:  # None can be a category, and among codes such as US or APAC, NA is Namibia or North America
        marks = MISSING_MARKS - {"None"} - ({"NA"} if all(map(_SHORT_CODE.fullmatch, present)) else set())
    return _by_code(pd.Series([None if cell in marks else cell for cell in cells]), codes)


def _numbers(cells: list[str | None]) -> "pd.Series[Any]":
    if all(cell is None or (cell.lstrip("+-").isdecimal() and len(cell) < 400) for cell in cells):
        integers = [None if cell is None else int(cell) for cell in cells]
        largest = max((abs(value) for value in integers if value is not None), default=0)
        if largest >= _EXACT_INTEGERS:  # floats would merge such ids
            return pd.Series(integers, dtype="Int64" if largest < 2**63 else object)
        if None not in integers:
            return pd.Series(integers, dtype=np.int64)
    return pd.Series([np.nan if cell is None else float(cell) for cell in cells], dtype=float)


def _by_code(values: "pd.Series[Any]", codes: Any) -> "pd.Series[Any]":
    return values.reindex(codes).reset_index(drop=True)  # a code of -1 gives a missing value
