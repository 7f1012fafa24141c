"""Documents as plain text."""

import textwrap
import unicodedata
from collections.abc import Sequence

from panelcraft.errors import printable
from panelcraft.report.document import Document, Fact, Grid

_WIDTH = 100


def to_text(document: Document) -> str:
    facts = [fact for block in document.all_blocks if not isinstance(block, Grid) for fact in block]
    indent = max((width_of(printable(fact.label)) for fact in facts), default=0) + 2
    parts = [printable(document.title)]
    parts += [_grid(block) if isinstance(block, Grid) else _facts(block, indent) for block in document.all_blocks]
    parts.append("\n".join(wrapped("- ", note) for note in document.notes))
    return "\n\n".join(part for part in parts if part)


def _facts(facts: Sequence[Fact], indent: int) -> str:
    return "\n".join(wrapped(padded(printable(fact.label), indent, False), fact.text) for fact in facts)


def wrapped(lead: str, text: str, width: int = _WIDTH) -> str:
    lines = textwrap.wrap(printable(text), max(width - len(lead), 40), break_long_words=False, break_on_hyphens=False)
    return lead + ("\n" + " " * width_of(lead)).join(lines)


def _grid(grid: Grid) -> str:
    cells = [[printable(cell) for cell in row] for row in grid.cells]
    widths = [max(map(width_of, column)) for column in zip(*cells, strict=True)]
    numeric = grid.is_numeric
    heading, *body = ("  ".join(map(padded, row, widths, numeric)).rstrip() for row in cells)
    rule = "-" * (sum(widths) + 2 * len(widths) - 2)
    return "\n".join([*([printable(grid.title)] if grid.title else []), heading, rule, *body, rule])


def padded(text: str, width: int, right: bool) -> str:
    padding = " " * (width - width_of(text))
    return padding + text if right else text + padding


def width_of(text: str) -> int:
    """In terminal cells: none for a combining or joining mark, two for a wide character."""
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.category(c) in ("Mn", "Me", "Cf") else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )
