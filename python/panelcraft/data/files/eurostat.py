"""Eurostat's tables: several ids packed into the first column, and letters that flag the values."""

import re
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any, NamedTuple

from panelcraft.data.files.numbers import SURE_POINT
from panelcraft.data.files.options import Options
from panelcraft.data.spelling import folded

_PACKED_NAME = r"(?P<name>(?P<ids>\w+(?:,\w+)*)\\(?i:time(?:[_ ]period)?|geo)) *"
_TITLE_BYTES = 4096
_TITLE_ROWS = 20
_PACKED = re.compile(rf'(?m)^"?{_PACKED_NAME}"?(?P<delimiter>[\t;,])'.encode())
_FLAGS = r"(?:[bcdefinprsuz]{1,4}(?:\|?@[CN])?|@[CN])"
_FLAGGED = re.compile(rf"(?P<number>-?[0-9][0-9.,]*)(?: +{_FLAGS}| *\({_FLAGS}\))|: *\(?[a-zCN@|]{{1,6}}\)?")
_FLAGGED_POINT = re.compile(rb"(?<=[0-9])\.(?=[0-9]+ +[a-z@])")
_OWN_COLUMN = re.compile(r"geo(?: \((?:labels|codes)\)|[/\\]time)?|time_period|obs_value")


def is_flagged(text: str) -> bool:
    """Such as `21.5 b`, or `: c` for a missing value."""
    return _FLAGGED.fullmatch(text) is not None


def without_flag(text: str) -> str:
    match = _FLAGGED.fullmatch(text)
    return text if match is None else match["number"] or ":"


def is_from_eurostat(names: Iterable[str], cells: Iterable[str]) -> bool:
    """Elsewhere the letter in `2.5 b` or `40 p` may be a unit."""
    has_own_column = any(_OWN_COLUMN.fullmatch(folded(name)) for name in names)
    return has_own_column or any(cell.startswith(":") and without_flag(cell) == ":" for cell in cells)


def _keeps_packed(name: str, ids: str, options: Options) -> bool:
    """The packed column stays too, unless the caller asks for one of its parts."""
    return name in options.ids or set(options.ids).isdisjoint(ids.split(","))


def unpack_ids(rows: Mapping[int, list[Any]], options: Options) -> None:
    """Give each id a column, if these numbered rows of a worksheet are a bulk download."""
    matches = ((number, re.fullmatch(_PACKED_NAME, str(rows[number][0]))) for number in islice(rows, _TITLE_ROWS))
    top, header = next(((number, match) for number, match in matches if match), (0, None))
    if header is None or options.names is not None or options.header not in (None, top):
        return
    keeps_packed = _keeps_packed(header["name"], header["ids"], options)
    names = header["ids"].split(",")
    for number, row in rows.items():
        ids: list[Any] = names if number == top else str(row[0] or "").split(",")
        if number < top or len(ids) != len(names):  # a title or a note
            padding = len(names) if keeps_packed else len(names) - 1
            row[1:1] = [None] * padding
        else:
            row[:1] = [row[0], *ids] if keeps_packed else ids


class BulkTable(NamedTuple):
    content: bytes  # with a column for each id, and without flags
    delimiter: str
    has_points: bool  # for decimal marks, unless its numbers prove that a spreadsheet changed them


def bulk_table(content: bytes, options: Options) -> BulkTable | None:
    """None for any file but a bulk download."""
    header = _PACKED.search(content, 0, _TITLE_BYTES)
    if header is None or options.names is not None:
        return None
    titles = content[: header.start()]
    if options.header not in (None, titles.count(b"\n") + 1):
        return None
    delimiter = header["delimiter"]
    is_quoted = header[0].startswith(b'"')
    if options.delimiter not in (None, delimiter.decode()) or (delimiter == b"," and not is_quoted):
        return None
    keeps_packed = _keeps_packed(header["name"].decode(), header["ids"].decode(), options)

    def split(ids: bytes, packed: bytes) -> bytes:
        fields = [b'"%s"' % packed] if keeps_packed else []
        return delimiter.join([*fields, *ids.split(b",")]) + delimiter

    names, _, body = content[header.end() :].partition(b"\n")
    # A spreadsheet that saves the table again changes the decimal mark of numbers, but not that of flagged ones.
    has_points = delimiter == b"\t" or _FLAGGED_POINT.search(body) is not None
    if delimiter == b";":
        body = _FLAGGED_POINT.sub(SURE_POINT.encode(), body)
    lines = [titles + split(header["ids"], header["name"]) + names]
    first_field = re.compile(rb'("[^"]*"|[^%s]*)%s' % (delimiter, delimiter))
    flag = re.compile(rb'(?:(?<=[0-9]) |(?<=:)) *[a-zCN@|]{1,6}(?= *"?(?:%s|$))' % delimiter)
    for line in body.split(b"\n"):
        if (first := first_field.match(line)) and (packed := first[1].strip(b'" ')):
            line = split(packed, packed) + flag.sub(b"", line[first.end() :])
        lines.append(line)
    return BulkTable(b"\n".join(lines), delimiter.decode(), has_points)
