"""Documents as plain text."""

import textwrap
import unicodedata
from collections.abc import Sequence

from panelcraft.report.document import Document, Fact, Grid, printable

_WIDTH = 100


def to_text(document: Document) -> str:
    facts = [fact for block in document.blocks if not isinstance(block, Grid) for fact in block]
    indent = max((_width(printable(fact.label)) for fact in facts), default=0) + 2
    parts = [printable(document.title)]
    parts += [_grid(block) if isinstance(block, Grid) else _facts(block, indent) for block in document.blocks]
    parts.append("\n".join(_wrapped("- ", note) for note in document.notes))
    return "\n\n".join(part for part in parts if part)


def _facts(facts: Sequence[Fact], indent: int) -> str:
    return "\n".join(_wrapped(_padded(printable(fact.label), indent, False), fact.text) for fact in facts)


def _wrapped(lead: str, text: str) -> str:
    lines = textwrap.wrap(printable(text), max(_WIDTH - len(lead), 40), break_long_words=False, break_on_hyphens=False)
    return lead + ("\n" + " " * _width(lead)).join(lines)


def _grid(grid: Grid) -> str:
    cells = [[printable(cell) for cell in row] for row in grid.cells]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    numeric = grid.is_numeric
    heading, *body = ("  ".join(map(_padded, row, widths, numeric)).rstrip() for row in cells)
    rule = "-" * (sum(widths) + 2 * len(widths) - 2)
    return "\n".join([*([printable(grid.title)] if grid.title else []), heading, rule, *body, rule])


def _padded(text: str, width: int, right: bool) -> str:
    padding = " " * (width - _width(text))
    return padding + text if right else text + padding


def _width(text: str) -> int:
    """In terminal cells: none for a combining mark, two for a wide character."""
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)
