"""Documents as Markdown, with pipe tables. Every piece of text is escaped."""

import re
from collections.abc import Sequence

from panelcraft.errors import printable
from panelcraft.report.document import Document, Grid
from panelcraft.report.text import padded, width_of

_ESCAPES = str.maketrans(
    {symbol: "\\" + symbol for symbol in "\\`*[]{}|~^$#@"} | {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
)


def to_markdown(document: Document) -> str:
    parts = [f"**{markdown_text(document.title)}**"]
    for block in filter(None, document.all_blocks):
        if isinstance(block, Grid):
            parts += [markdown_text(block.title, starts_line=True)] if block.title else []
            cells, layout = block.cells, "".join("r" if numeric else "l" for numeric in block.is_numeric)
        else:
            cells, layout = [["", ""], *([fact.label, fact.text] for fact in block)], "ll"
        parts.append(markdown_table([[markdown_text(cell) for cell in row] for row in cells], layout))
    parts.append("\n".join(f"- {markdown_text(note, starts_line=True)}" for note in document.notes))
    return "\n\n".join(filter(None, parts))


def markdown_text(text: str, *, starts_line: bool = False) -> str:
    escaped = printable(text).translate(_ESCAPES)
    # An underscore inside a word is plain; "://" and "www." would start a link.
    escaped = re.sub(r"(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.", r"\\\g<0>", escaped)
    return re.sub(r"\A(\d+(?=[.)])|(?=[-+=]))", r"\1\\", escaped.lstrip()) if starts_line else escaped


def markdown_table(rows: Sequence[Sequence[str]], layout: str) -> str:
    """Of escaped cells, the heading first. `layout` has an l, c or r for each column."""
    widths = [max(3, *map(width_of, column)) for column in zip(*rows, strict=True)]
    heading, *body = ([*map(padded, row, widths, (side == "r" for side in layout))] for row in rows)
    rule = [
        ("-" if side == "r" else ":") + "-" * (width - 2) + ("-" if side == "l" else ":")
        for side, width in zip(layout, widths, strict=True)
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in (heading, rule, *body))
