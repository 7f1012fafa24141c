"""Models side by side, in each format."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

from panelcraft.errors import printable
from panelcraft.report.comparison import Cell, SideBySide
from panelcraft.report.markdown import markdown_table, markdown_text
from panelcraft.report.markup import html_text, latex_number, latex_text
from panelcraft.report.records import csv_of, json_of
from panelcraft.report.text import padded, width_of, wrapped

_QUANTITIES = {"statistic": ["statistic"], "conf_int": ["conf_low", "conf_high"]}


def to_text(table: SideBySide) -> str:
    sections = [table.heading, *table.body]
    label, *columns = zip(*(row for section in sections for row in section), strict=True)
    labels = [printable(cell.text) for cell in label]
    width = max(map(width_of, labels))
    rows = zip([padded(text, width, False) for text in labels], *map(_aligned, columns), strict=True)
    joined = ["   ".join(row) for row in rows]
    rule, remaining = "-" * width_of(joined[0]), iter(joined)
    lines = [printable(table.caption), rule] if table.caption else [rule]
    for section in sections:
        lines += [*(next(remaining).rstrip() for _ in section), rule]
    stars = ", ".join(f"{'*' * count} p < {level}" for count, level in table.star_note)
    notes = [wrapped("", note, max(len(rule), 60)) for note in table.footnotes]
    if stars:
        notes.append(stars)
    return "\n".join([*lines, *notes])


def _aligned(cells: Sequence[Cell]) -> list[str]:
    """Decimal points line up. Words, counts and intervals are centred."""
    texts = [printable(cell.text) + "*" * cell.stars for cell in cells]
    points = {
        j: text.index(".")
        for j, (cell, text) in enumerate(zip(cells, texts, strict=True))
        if cell.is_number and text.count(".") == 1
    }
    before = max(points.values(), default=0)
    after = max((len(texts[j]) - point for j, point in points.items()), default=0)
    for j, point in points.items():
        texts[j] = (" " * (before - point) + texts[j]).ljust(before + after)
    width = max(map(width_of, texts))
    return [padded(" " * ((width - width_of(text)) // 2) + text, width, False) for text in texts]


def to_markdown(table: SideBySide) -> str:
    rows = [
        [markdown_text(cell.text) + r"\*" * cell.stars for cell in row]
        for section in (table.heading, *table.body)
        for row in section
    ]
    stars = ", ".join(r"\*" * count + f" p &lt; {level}" for count, level in table.star_note)
    parts = [
        f"**{markdown_text(table.caption.strip())}**" if table.caption else "",
        markdown_table(rows, "l" + "c" * len(table.names)),
        " ".join([*(markdown_text(note, starts_line=True) for note in table.footnotes), stars]).strip(),
    ]
    return "\n\n".join(filter(None, parts))


def to_html(table: SideBySide) -> str:
    rule = "1px solid currentColor"
    identity = f' id="{table.label}"' if table.label else ""
    lines = ['<div class="panelcraft">', f'<table{identity} style="border-collapse: collapse; border-top: {rule}">']
    lines += [f"<caption>{html_text(table.caption)}</caption>"] if table.caption else []
    for part, section in (("thead", table.heading), *(("tbody", section) for section in table.body)):
        lines.append(f'<{part} style="border-bottom: {rule}">')
        lines += [
            f"<tr>{''.join(_html_cell(cell, j == 0, part == 'thead') for j, cell in enumerate(row))}</tr>"
            for row in section
        ]
        lines.append(f"</{part}>")
    stars = ", ".join(f"{'*' * count}&#160;p&#160;&lt;&#160;{level}" for count, level in table.star_note)
    if notes := " ".join([*map(html_text, table.footnotes), stars]).strip():
        # A block of no width of its own wraps to the table's.
        block = f'<div style="width: 0; min-width: 100%; font-size: smaller; text-align: left">{notes}</div>'
        lines.append(f'<tfoot><tr><td colspan="{len(table.names) + 1}">{block}</td></tr></tfoot>')
    return "\n".join([*lines, "</table>", "</div>"])


def _html_cell(cell: Cell, is_label: bool, is_heading: bool) -> str:
    tag = "th" if is_heading or (is_label and cell.text) else "td"
    style = "text-align: left; font-weight: normal" if is_label else "text-align: center; white-space: nowrap"
    # The stars take no room, so that a number stays above its error.
    stars = f'<span style="display: inline-block; width: 0">{"*" * cell.stars}</span>' if cell.stars else ""
    padding = "0.1em 0.5em" if is_label else "0.1em 1.6em"
    return f'<{tag} style="{style}; padding: {padding}"><bdi>{html_text(cell.text)}</bdi>{stars}</{tag}>'


def to_latex(table: SideBySide, booktabs: bool) -> str:
    top, middle, bottom = (r"\toprule", r"\midrule", r"\bottomrule") if booktabs else (r"\hline",) * 3
    columns = r"c@{\hspace{1.5em}}" if table.stars else "c"  # room for the stars, which hang to the right
    lines = [rf"\begin{{tabular}}{{l*{{{len(table.names)}}}{{{columns}}}}}"]
    for j, section in enumerate((table.heading, *table.body)):
        lines += [middle if j else top, *(" & ".join(map(_latex_cell, row)) + r" \\" for row in section)]
    lines += [bottom, r"\end{tabular}"]
    stars = ", ".join(f"$^{{{'*' * count}}}p<{level}$" for count, level in table.star_note)
    if notes := " ".join([*map(latex_text, table.footnotes), stars]).strip():
        # The table is measured first, so that the notes take its width.
        below = rf"\parbox{{\wd0}}{{\usebox0\par\smallskip\footnotesize\raggedright {notes}\par}}}}"
        lines = [r"{\sbox0{%", *lines[:-1], lines[-1] + "}%", below]
    if not table.caption and not table.label:
        return "\n".join([r"\noindent", *lines])
    caption = rf"\caption{{{latex_text(table.caption or '')}}}"
    if table.label:
        caption += rf"\label{{{table.label}}}"
    return "\n".join([r"\begin{table}[htbp]", r"\centering", caption, r"\smallskip", *lines, r"\end{table}"])


def _latex_cell(cell: Cell) -> str:
    if not cell.is_number:
        return latex_text(cell.text)
    number = re.sub(r"\A\[", "{[}", latex_number(cell.text))
    return number + rf"\rlap{{$^{{{'*' * cell.stars}}}$}}" if cell.stars else number


def to_csv(table: SideBySide) -> str:
    """Numbers in full, one to a cell. A spreadsheet would read "(0.1)" as negative and "-0.1**" as a formula."""
    quantities = ["estimate", "std_error", "p_value", *_QUANTITIES.get(table.below or "", [])]
    records = [own.to_dict("index") for own in table.tables]
    rows: list[Sequence[Any]] = [["term", "quantity", *table.names], ["", "outcome", *table.outcomes]]
    for term, label in table.terms.items():
        rows += [[label, key, *(own.get(term, {}).get(key) for own in records)] for key in quantities]
    rows += [[row.label, row.key, *row.values] for section in table.sections for row in section]
    rows += [["Caution", "caution", *cautions] for cautions in zip_longest(*table.cautions)]
    return csv_of(rows)


def to_json(table: SideBySide) -> str:
    models = []
    for j, (name, outcome, own) in enumerate(zip(table.names, table.outcomes, table.tables, strict=True)):
        records = own.to_dict("index")
        coefficients = [
            {"term": term, "label": label, **records[term]} for term, label in table.terms.items() if term in records
        ]
        rows = [
            {"key": row.key, "label": row.label, "value": row.values[j]}
            for section in table.sections
            for row in section
            if row.values[j] is not None
        ]
        cautions = list(table.cautions[j])
        models.append(
            {"name": name, "outcome": outcome, "coefficients": coefficients, "rows": rows, "cautions": cautions}
        )
    return json_of({"title": table.caption, "level": table.level, "models": models, "notes": table.footnotes})
