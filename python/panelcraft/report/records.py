"""Documents as JSON and CSV, at full precision."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from panelcraft.errors import CONTROLS
from panelcraft.report.document import Document, Grid

# It rises only when a key is removed or changes its meaning; see docs/json.md.
SCHEMA_VERSION = 1
# Where the decimal mark is a comma, a spreadsheet also starts a cell after a semicolon, whatever the quotes say.
_FORMULA_START = re.compile(r"""\A(?=[\t\r])|(?:\A|(?<=[;\t\r\n]))(?=[\s"]{0,255}[-=+@\uff0b\uff0d\uff1d\uff20])""")


def to_json(document: Document) -> str:
    return json_of(_record(document))


def json_of(record: dict[str, Any]) -> str:
    text = json.dumps(
        _plain({"schema_version": SCHEMA_VERSION} | record), indent=2, ensure_ascii=False, allow_nan=False
    )
    return re.sub(rf"(?!\n){CONTROLS}", lambda found: f"\\u{ord(found[0]):04x}", text)


def to_csv(document: Document) -> str:
    """The first table, or the facts if there is none."""
    grids = [block for block in document.blocks if isinstance(block, Grid)]
    facts = [[fact.key, fact.value] for block in document.blocks if not isinstance(block, Grid) for fact in block]
    return csv_of(_rows(grids[0]) if grids else [["key", "value"], *facts])


def csv_of(rows: Iterable[Sequence[Any]]) -> str:
    lines = []
    for row in rows:
        # The writer quotes a cell for the characters of its own line ending, so that must hold both.
        csv.writer(line := io.StringIO(), lineterminator="\r\n").writerow([_inert(_plain(cell)) for cell in row])
        lines.append(line.getvalue().removesuffix("\r\n"))
    return "\n".join(lines)


def _record(document: Document) -> dict[str, Any]:
    record: dict[str, Any] = {"title": document.title, **document.unprinted}
    for block in document.blocks:
        if isinstance(block, Grid):
            names, *rows = _rows(block)
            record[block.key] = [dict(zip(names, row, strict=True)) for row in rows]
        else:
            for fact in block:
                key, is_member, name = fact.key.partition(":")
                record[key] = record.get(key, {}) | {name: fact.value} if is_member else fact.value
    return record | ({"fit": _record(document.fit)} if document.fit else {}) | {"notes": document.notes}


def _rows(grid: Grid) -> list[list[Any]]:
    frame = grid.frame if grid.records is None else grid.records
    names = [str(frame.index.name or "name"), *map(str, frame.columns)]
    return [names, *map(list, frame.itertuples(name=None))]


def _plain(value: Any) -> Any:
    """In JSON's own types; None for a number that is not finite."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int | str | None) else str(value)


def _inert(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    return _FORMULA_START.sub("'", cell) if isinstance(cell, str) else cell
