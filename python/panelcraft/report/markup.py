"""Documents as HTML and LaTeX. Every piece of text is escaped."""

import html
import re
import unicodedata
from collections.abc import Sequence

from panelcraft.errors import printable
from panelcraft.report.document import Document, Fact, Grid

# pdfLaTeX stops at these, which are common in economists' labels. Greek letters with a Latin twin have no command.
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega"
)
_GREEK_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_MATHEMATICS = {
    unicodedata.lookup(f"GREEK {case} LETTER {name.replace('mbda', 'mda')}"): "\\" + name
    for case, names in (("SMALL", _GREEK), ("CAPITAL", _GREEK_CAPITALS))
    for name in names.split()
} | {"\u2212": "-", "≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "∞": r"\infty", "∆": r"\Delta"}

_LATEX = str.maketrans(
    {symbol: rf"\ensuremath{{{command}}}" for symbol, command in _MATHEMATICS.items()}
    | {symbol: "\\" + symbol for symbol in "&%$#_{}"}
    | {symbol: "{" + symbol + "}" for symbol in "[]*`"}  # these have a meaning after \\, or in ligatures
    | {
        "\\": r"\textbackslash{}",
        "~": r"\ensuremath{\sim}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",  # which babel makes a command in some languages
    }
)


def to_html(document: Document) -> str:
    lines = ['<div class="panelcraft">', f"<p><strong>{html_text(document.title)}</strong></p>"]
    for block in filter(None, document.all_blocks):
        lines.append('<table style="margin-bottom: 1em">')
        if isinstance(block, Grid):
            heading, *body = block.cells
            lines += [f'<caption style="text-align: left">{html_text(block.title)}</caption>'] if block.title else []
            lines.append(f"<thead>{_html_row(heading, block.is_numeric, len(heading))}</thead>")
            lines += [_html_row(row, block.is_numeric, 1) for row in body]
        else:
            lines += [_html_row([fact.label, fact.text], [False, False], 1) for fact in block]
        lines.append("</table>")
    lines += [f"<p>{html_text(note)}</p>" for note in document.notes]
    return "\n".join([*lines, "</div>"])


def to_latex(document: Document) -> str:
    """A fragment that needs no packages."""
    parts = [rf"\noindent\textbf{{{latex_text(document.title)}}}\par\nopagebreak"]
    parts += [
        _latex_grid(block) if isinstance(block, Grid) else _latex_facts(block) for block in document.all_blocks if block
    ]
    parts += [rf"\noindent{{\footnotesize {latex_text(note)}\par}}" for note in document.notes]
    return "\n\n\\medskip\n".join(parts)


def html_text(text: str) -> str:
    # A bare dollar sign or backslash could start mathematics in a notebook.
    escaped = html.escape(printable(text)).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")
    return escaped.encode("ascii", "xmlcharrefreplace").decode()  # a fragment cannot declare its encoding


def _html_row(cells: Sequence[str], numeric: Sequence[bool], headers: int) -> str:
    tags = ["th"] * headers + ["td"] * (len(cells) - headers)
    pieces = (
        f'<{tag} style="text-align: {"right" if right else "left"}; padding: 0.1em 0.5em">{html_text(cell)}</{tag}>'
        for tag, cell, right in zip(tags, cells, numeric, strict=True)
    )
    return f"<tr>{''.join(pieces)}</tr>"


def latex_text(text: str) -> str:
    return re.sub(r"([-',])(?=\1)", r"\1{}", printable(text).translate(_LATEX))  # a pair would become one glyph


def latex_number(text: str) -> str:
    """Numbers as we format them, with true minus signs and powers of ten."""
    text = re.sub(r"(?<!e)-|<", r"$\g<0>$", text)
    return re.sub(r"e([-+]\d+)", lambda found: rf"$\times10^{{{int(found[1])}}}$", text)


def _latex_row(cells: Sequence[str]) -> str:
    return " & ".join(map(latex_text, cells)) + r" \\"


def _tabular(layout: str, lines: Sequence[str]) -> str:
    return "\n".join([rf"\noindent\begin{{tabular}}{{{layout}}}", *lines, r"\end{tabular}"])


def _latex_facts(facts: Sequence[Fact]) -> str:
    rows = [rf"{latex_text(fact.label)} & \raggedright {latex_text(fact.text)}\tabularnewline" for fact in facts]
    return _tabular(r"@{}lp{0.6\linewidth}", rows)


def _latex_grid(grid: Grid) -> str:
    styles, (names, *rows) = [latex_number if numeric else latex_text for numeric in grid.is_numeric], grid.cells
    heading = _latex_row(names)
    body = [" & ".join(style(cell) for style, cell in zip(styles, row, strict=True)) + r" \\" for row in rows]
    layout = "".join("r" if numeric else "l" for numeric in grid.is_numeric)
    title = rf"\noindent {latex_text(grid.title)}\par\nopagebreak" + "\n" if grid.title else ""
    table = _tabular(f"@{{}}{layout}@{{}}", [r"\hline", heading, r"\hline", *body, r"\hline"])
    return title + "\n".join([r"{\footnotesize\setlength{\tabcolsep}{4pt}", table + r"\par}"])
