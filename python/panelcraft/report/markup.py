"""Documents as HTML and LaTeX. Every piece of text is escaped."""

import html
from collections.abc import Sequence

from panelcraft.report.document import Document, Fact, Grid, printable

_LATEX = str.maketrans(
    {symbol: "\\" + symbol for symbol in "&%$#_{}"}
    | {symbol: "{" + symbol + "}" for symbol in "[]*`"}  # these have a meaning after \\, or in ligatures
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def to_html(document: Document) -> str:
    lines = ['<div class="panelcraft">', f"<p><strong>{_html(document.title)}</strong></p>"]
    for block in filter(None, document.blocks):
        lines.append("<table>")
        if isinstance(block, Grid):
            heading, *body = block.cells
            lines += [f"<caption>{_html(block.title)}</caption>"] if block.title else []
            lines.append(f"<thead>{_html_row(heading, block.is_numeric, len(heading))}</thead>")
            lines += [_html_row(row, block.is_numeric, 1) for row in body]
        else:
            lines += [_html_row([fact.label, fact.text], [False, False], 1) for fact in block]
        lines.append("</table>")
    lines += [f"<p>{_html(note)}</p>" for note in document.notes]
    return "\n".join([*lines, "</div>"])


def to_latex(document: Document) -> str:
    """A fragment that needs no packages."""
    parts = [rf"\noindent\textbf{{{_latex(document.title)}}}"]
    parts += [
        _latex_grid(block) if isinstance(block, Grid) else _latex_facts(block) for block in document.blocks if block
    ]
    parts += [rf"\noindent{{\footnotesize {_latex(note)}}}" for note in document.notes]
    return "\n\n\\medskip\n".join(parts)


def _html(text: str) -> str:
    # A bare dollar sign would start mathematics in a notebook.
    return html.escape(printable(text)).replace("$", "<span>$</span>")


def _html_row(cells: Sequence[str], numeric: Sequence[bool], headers: int) -> str:
    tags = ["th"] * headers + ["td"] * (len(cells) - headers)
    pieces = (
        f'<{tag} style="text-align: {"right" if right else "left"}">{_html(cell)}</{tag}>'
        for tag, cell, right in zip(tags, cells, numeric, strict=True)
    )
    return f"<tr>{''.join(pieces)}</tr>"


def _latex(text: str) -> str:
    return printable(text).translate(_LATEX)


def _latex_row(cells: Sequence[str]) -> str:
    return " & ".join(map(_latex, cells)) + r" \\"


def _tabular(layout: str, lines: Sequence[str]) -> str:
    return "\n".join([rf"\noindent\begin{{tabular}}{{{layout}}}", *lines, r"\end{tabular}"])


def _latex_facts(facts: Sequence[Fact]) -> str:
    return _tabular(r"lp{0.6\linewidth}", [_latex_row([fact.label, fact.text]) for fact in facts])


def _latex_grid(grid: Grid) -> str:
    heading, *body = map(_latex_row, grid.cells)
    layout = "".join("r" if numeric else "l" for numeric in grid.is_numeric)
    title = [rf"\multicolumn{{{len(layout)}}}{{l}}{{{_latex(grid.title)}}} \\"] if grid.title else []
    return _tabular(layout, [*title, r"\hline", heading, r"\hline", *body, r"\hline"])
