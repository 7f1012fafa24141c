"""Documents as JSON and CSV, at full precision."""

import csv
import io
import json
import math
from typing import Any

import numpy as np

from panelcraft.report.document import Document, Grid


def to_json(document: Document) -> str:
    record: dict[str, Any] = {"title": document.title}
    for block in document.blocks:
        if isinstance(block, Grid):
            names, *rows = _rows(block)
            record[block.key] = [dict(zip(names, row, strict=True)) for row in rows]
        else:
            record |= {fact.key: fact.value for fact in block}
    return json.dumps(_plain(record | {"notes": document.notes}), indent=2, ensure_ascii=False, allow_nan=False)


def to_csv(document: Document) -> str:
    """The first table, or the facts if there is none."""
    grids = [block for block in document.blocks if isinstance(block, Grid)]
    facts = [[fact.key, fact.value] for block in document.blocks if not isinstance(block, Grid) for fact in block]
    output = io.StringIO()
    rows = _rows(grids[0]) if grids else [["key", "value"], *facts]
    csv.writer(output, lineterminator="\n").writerows([_inert(_plain(cell)) for cell in row] for row in rows)
    return output.getvalue().removesuffix("\n")


def _rows(grid: Grid) -> list[list[Any]]:
    names = [str(grid.frame.index.name or "name"), *map(str, grid.frame.columns)]
    return [names, *map(list, grid.frame.itertuples(name=None))]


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
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    return "'" + cell if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
