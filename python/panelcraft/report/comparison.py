"""Several models side by side, apart from how they are laid out."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from panelcraft.report.document import cell_text

BELOW = {
    "std_error": "Standard errors in parentheses",
    "statistic": "t or z statistics in parentheses",
    "p_value": "p-values in parentheses",
    "conf_int": "confidence intervals in brackets",
}


class Cell(NamedTuple):
    text: str = ""
    stars: int = 0
    is_number: bool = False


class Row(NamedTuple):
    key: str
    label: str
    values: Sequence[Any]  # by model; None where it has none


class SideBySide(NamedTuple):
    names: Sequence[str]
    outcomes: Sequence[str]
    tables: Sequence[pd.DataFrame]  # each as `tidy()` gives it
    dropped: Sequence[Sequence[str]]
    terms: Mapping[str, str]  # those shown, with their labels
    sections: Sequence[Sequence[Row]]
    digits: int
    stars: Sequence[float]
    below: str | None
    level: float
    notes: Sequence[str]
    cautions: Sequence[Sequence[str]]  # by model
    caption: str | None
    label: str | None

    @property
    def heading(self) -> list[list[Cell]]:
        return [[Cell(), *map(Cell, row)] for row in (self.names, self.outcomes) if any(row)]

    @property
    def body(self) -> list[list[list[Cell]]]:
        """Sections of rows of cells; the first cell of each row is its label."""
        estimates = []
        records = [table.to_dict("index") for table in self.tables]
        for term, label in self.terms.items():
            pairs = [self._pair(own.get(term), term in lost) for own, lost in zip(records, self.dropped, strict=True)]
            upper, lower = zip(*pairs, strict=True)
            estimates.append([Cell(label), *upper])
            if any(cell.text for cell in lower):
                estimates.append([Cell(), *lower])
        others = [
            [[Cell(row.label), *(self._fit_cell(row.key, value) for value in row.values)] for row in section]
            for section in self.sections
        ]
        return [section for section in (estimates, *others) if section]

    @property
    def footnotes(self) -> list[str]:
        """The notes, then each caution once, with the models that it concerns."""
        concerned: dict[str, list[str]] = {}
        for name, own in zip(self.names, self.cautions, strict=True):
            for caution in own:
                concerned.setdefault(caution, []).append(name)
        return [*self.notes, *(f"Caution on {', '.join(names)}: {caution}" for caution, names in concerned.items())]

    @property
    def star_note(self) -> list[tuple[int, str]]:
        return [(count, f"{level:.10g}") for count, level in enumerate(self.stars, 1)]

    def _pair(self, record: Mapping[Any, float] | None, is_dropped: bool) -> tuple[Cell, Cell]:
        if record is None:
            return Cell("dropped" if is_dropped else ""), Cell()
        stars = sum(record["p_value"] < level for level in self.stars)
        upper = Cell(number_text(record["estimate"], self.digits), stars, True)
        if self.below is None or math.isnan(record["conf_low" if self.below == "conf_int" else self.below]):
            return upper, Cell()
        if self.below == "conf_int":
            lower = f"[{number_text(record['conf_low'], self.digits)}, {number_text(record['conf_high'], self.digits)}]"
        else:
            lower = f"({(_probability if self.below == 'p_value' else number_text)(record[self.below], self.digits)})"
        return upper, Cell(lower, 0, True)

    def _fit_cell(self, key: str, value: Any) -> Cell:
        if value is None:
            return Cell()
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            return Cell(cell_text(value))
        if isinstance(value, numbers.Integral):
            return Cell(cell_text(value), 0, True)
        return Cell((_probability if key.endswith("p_value") else number_text)(float(value), self.digits), 0, True)


def number_text(value: float, digits: int) -> str:
    """To `digits` decimals, or as many more as two significant digits need. Only zero itself is "0"."""
    if value == 0:
        return "0"
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else f"{value:g}"
    exponent = int(f"{value:.1e}".partition("e")[2])
    if exponent < -max(digits, 5) or exponent >= 9:
        return f"{value:.{max(digits - 1, 1)}e}"
    return f"{value:.{max(digits, 1 - exponent)}f}"


def _probability(value: float, digits: int) -> str:
    digits = max(digits, 3)
    return f"<{10.0**-digits:.{digits}f}" if value < 10.0**-digits else f"{value:.{digits}f}"
