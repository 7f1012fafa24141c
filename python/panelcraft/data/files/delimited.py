"""CSV and its relatives. pandas parses; this decides what it is told, and checks what it would let pass."""

import csv
import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any

import pandas as pd

from panelcraft.data.files.cells import converted, decimal_mark
from panelcraft.errors import InputError, counted, suggestion

_DELIMITERS = ",;\t|"
_SAMPLE_ROWS = 500
# From 3.1 on, pandas has one converter and deprecates the option.
_EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0.")) else {}


def read_delimited(text: str, delimiter: str | None, decimal: str | None, *ids: str | None) -> pd.DataFrame:
    content = re.sub(rb"\r\n?", b"\n", text.encode())
    if declared := re.match(rb'"?sep=(.)"?\n', content):  # Excel's own marker
        delimiter, content = delimiter or declared[1].decode(), content[declared.end() - 1 :]
    delimiter = delimiter or _find_delimiter(content)
    records = list(itertools.islice(_records(content, delimiter), _SAMPLE_ROWS + 1))
    if len(records) < 2:
        raise InputError("the file has no rows of data; it needs a header line and then one line per row")
    (header_line, header), *sample = records
    names = [name.strip() or f"Unnamed: {position}" for position, name in enumerate(header)]
    _check_names(names, ids)
    _check_widths(iter(sample), len(names))

    cells = dict(zip(names, itertools.zip_longest(*(row for _, row in sample), fillvalue=""), strict=False))
    mark = decimal or decimal_mark((column for name, column in cells.items() if name not in ids), delimiter)
    # Only plain numbers with a decimal point can be left to pandas' fast conversion.
    plain = mark == "." or (mark is None and delimiter != ";")
    as_text = [name for name in names if not plain or name in ids]
    body = content.split(b"\n", header_line)[-1]
    frame = _parse(body, delimiter, names, as_text, content)
    padded = re.search(rb"[\n\t ,;|\"" + re.escape(delimiter.encode()) + rb"]0[0-9]", content) is not None
    if doubtful := [name for name in names if name not in as_text and not _is_settled(frame[name], padded)]:
        as_text += doubtful
        frame[doubtful] = _parse(body, delimiter, names, doubtful, content, doubtful)[doubtful]
    if frame[names[-1]].isna().any():  # pandas pads a short row in silence
        _check_widths(_records(content, delimiter), len(names))

    mark = (
        mark or decimal_mark((frame[name].dropna().unique() for name in as_text if name not in ids), delimiter) or "."
    )
    for name in as_text:
        frame[name] = converted(frame[name], mark, name in ids)
    empty = frame.isna().all(axis=1)
    return _without_rows(frame, empty) if empty.any() else frame


def _records(content: bytes, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with the number of its last line."""
    reader = csv.reader(
        io.TextIOWrapper(io.BytesIO(content), "utf-8", newline=""), delimiter=delimiter, skipinitialspace=True
    )
    try:
        yield from ((reader.line_num, row) for row in reader if any(map(str.strip, row)))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num:,} cannot be read ({error}); look for an unclosed quote") from None


def _find_delimiter(content: bytes) -> str:
    """The one that splits the most lines into the same number of fields, the header's line among them."""

    def agreement(delimiter: str) -> tuple[bool, int, int]:
        try:
            widths = [len(row) for _, row in itertools.islice(_records(content, delimiter), 50)]
        except InputError:
            return False, 0, 0
        width, count = max(Counter(w for w in widths if w > 1).items(), key=lambda item: item[::-1], default=(0, 0))
        return bool(widths) and widths[0] == width, count, width

    return max(_DELIMITERS, key=agreement)


def _check_names(names: list[str], ids: tuple[str | None, ...]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"the header names {count} columns {name!r}; rename all but one")
    for wanted in ids:
        if wanted is not None and wanted not in names:
            hint = suggestion(str(wanted), names, "columns")
            raise InputError(f"the header, which must be the first line, has no column {wanted!r}; {hint}")


def _check_widths(records: Iterator[tuple[int, list[str]]], width: int) -> None:
    for line, row in records:
        if len(row) < width or any(map(str.strip, row[width:])):
            raise InputError(
                f"line {line:,} has {counted(len(row), 'field')} but the header has {width}; remove any title or "
                "notes, quote values that contain the delimiter, or name it with delimiter= (--delimiter)"
            )


def _parse(
    body: bytes, delimiter: str, names: list[str], as_text: list[str], content: bytes, only: list[str] | None = None
) -> pd.DataFrame:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)  # it warns when it loses fields
            frame: pd.DataFrame = pd.read_csv(
                io.BytesIO(body), sep=delimiter, header=None, names=names, usecols=only, index_col=False,
                dtype=dict.fromkeys(as_text, object), keep_default_na=False, na_values=[""], skipinitialspace=True,
                low_memory=False, **_EXACT_FLOATS,
            )  # fmt: skip
    except (ValueError, pd.errors.ParserWarning) as error:
        _check_widths(_records(content, delimiter), len(names))
        raise InputError(
            f"the rows cannot be read ({str(error).strip()}); look for a stray quote or delimiter"
        ) from None
    return frame


def _is_settled(column: "pd.Series[Any]", file_has_padded_numbers: bool) -> bool:
    """Whether pandas' own reading stands: not text, and not numbers that may have been codes or long ids."""
    if column.dtype.kind not in "if":
        return column.dtype.kind == "b"
    if file_has_padded_numbers and not (column % 1 > 0).any():
        return False
    return column.dtype.kind == "i" or not (column.abs() >= 2**53).any()


def _without_rows(frame: pd.DataFrame, empty: "pd.Series[bool]") -> pd.DataFrame:
    """An empty row turns whole numbers into floats; they turn back when it goes."""
    frame = frame[~empty].reset_index(drop=True)
    whole = [
        name
        for name, column in frame.items()
        if column.dtype.kind == "f" and ((column % 1 == 0) & (column.abs() < 2**53)).all()
    ]
    return frame.astype(dict.fromkeys(whole, "int64"))
