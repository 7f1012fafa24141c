"""Where the table lies among a file's rows: below any title, and above any notes."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from panelcraft.data.files.eurostat import is_flagged
from panelcraft.data.files.numbers import MISSING_NUMBER, looks_numeric
from panelcraft.data.files.options import Options
from panelcraft.data.spelling import ascii_digits, folded, tidy
from panelcraft.errors import InputError, counted, listing, suggestion, warn

SAMPLE_ROWS = 500

_NOTE = re.compile(
    r"[*†©]|# |\(?[a-z0-9]\) |(?:data )?(?:sources?|notes?|footnotes?|last updated?|quellen?|anmerkung(?:en)?|fuentes?"
    r"|fontes?|notas?|注|备注|说明|(?:数据|资料)?来源|منبع|ماخذ|مأخذ|توضیح|یادداشت) ?(?::|$)"
)
_TOTAL = re.compile(
    r"(?:(?:grand |sub)?totals?|totale|sum|summe|gesamt|insgesamt|mean|average"
    r"|合计|总计|平均|جمع|جمع کل|مجموع|میانگین):?"
)
_STATISTIC = re.compile(
    r"(?:median|min(?:imum)?|max(?:imum)?|count|n|obs\.?|variance|s\.?d\.?|st(?:d|andard)?\.? ?dev(?:iation)?\.?|std):?"
)
_YEAR = re.compile(r"1[3-9][0-9]{2}|2[01][0-9]{2}")


@dataclass(frozen=True)
class FileRow:
    """One that is not empty."""

    first_line: int
    last_line: int
    cells: list[str]

    @cached_property
    def filled(self) -> dict[int, str]:
        return {position: cell for position, cell in enumerate(self.cells) if cell}

    @cached_property
    def numbers(self) -> set[int]:
        return {position for position, cell in self.filled.items() if looks_numeric(cell)}

    @cached_property
    def words(self) -> set[int]:
        texts = {position for position, cell in self.filled.items() if cell not in MISSING_NUMBER} - self.numbers
        return {position for position in texts if not is_flagged(self.cells[position])}

    def __str__(self) -> str:
        return listing((cell[:30] for cell in self.filled.values()), 3)


def rows_of(records: Iterable[tuple[int, Sequence[str]]], previous: int = 0) -> Iterator[FileRow]:
    """From each record's last line and its fields."""
    for line, fields in records:
        if any(cells := [tidy(field) for field in fields]):
            yield FileRow(previous + 1, line, cells)
        previous = line


def column_name(cell: str) -> str:
    return " ".join(cell.split())


def sample_size(columns: int) -> int:
    return max(60, min(SAMPLE_ROWS, 50_000 // max(columns, 1)))


class TableLayout:
    """What the first rows show: the header, and which columns hold numbers."""

    def __init__(self, rows: list[FileRow], options: Options, unit: str = "line") -> None:
        self._options = options
        self._unit = unit
        if options.header:
            rows = [row for row in rows if row.last_line >= options.header]
            if not rows or rows[0].first_line > options.header:
                raise InputError(f"header={options.header} names an empty {unit}; the first {unit} is number 1")
        below_first = rows[1:] if options.has_header or len(rows) > 1 else rows
        if not below_first:
            raise InputError(f"the file has no rows of data; it needs a header and at least one {unit} below it")
        body = [row for row in below_first if row.numbers] or below_first
        weights = Counter(len(row.cells) for row in body for _ in range(1 + len(row.numbers)))
        self.width = weights.most_common(1)[0][0]
        body = [row for row in body if len(row.cells) == self.width]
        numbers = Counter(position for row in body for position in row.numbers)
        words = Counter(position for row in body for position in row.words)
        filled = Counter(position for row in body for position in row.filled)
        self.numeric = {position for position, count in numbers.items() if count >= words[position]}
        self._dense = {position for position, count in filled.items() if 2 * count > len(body)}

        if not options.has_header:
            self.header = self._absent_header(rows)
        elif options.header:
            self.header = rows[0]
        else:
            self.header = self._find_header(rows)
        below = [row for row in rows if row.first_line > self.header.last_line]
        self._units = list(itertools.takewhile(self._is_labels, below[:3])) if self.numeric else []
        self.sample = below[len(self._units) :]
        if not self.sample:
            raise InputError(f"the file has no rows of data below its header on {unit} {self.header.first_line:,}")
        self.top = (self._units or [self.header])[-1].last_line  # the data lie below it

    def names(self, width: int) -> list[str]:
        """Of that many columns."""
        cells = [*self.header.cells, *[""] * width][:width]
        if (given := self._options.names) is not None:
            cells = self._given(given, width)
        for row in self._units:
            warn(f"{self._unit} {row.first_line:,} ({row}) has words where the data have numbers, and is left out")
        names = [column_name(cell) or f"Unnamed: {position}" for position, cell in enumerate(cells)]
        if given is not None or not self._options.has_header:
            check_names(names, self._options, "the table")
            return names
        where = f"the header on {self._unit} {self.header.first_line:,}"
        check_names(names, self._options, where, f"; if the header is another {self._unit}, give header= (--header)")
        return names

    def _given(self, names: Sequence[str], width: int) -> list[str]:
        """The caller's names, which need not count the empty columns at the edges."""
        used = {position for row in (self.header, *self.sample) for position in row.filled}
        first = min(used)
        if len(names) == width:
            return list(names)
        if len(names) != max(used) + 1 - first:
            raise InputError(
                f"names= (--names) has {counted(len(names), 'name')}, but the table has "
                f"{counted(max(used) + 1 - first, 'column')}; name each one"
            )
        return [*[""] * first, *names, *[""] * width][:width]

    def _absent_header(self, rows: list[FileRow]) -> FileRow:
        """One that is made up, in the place of any titles."""
        titles = itertools.takewhile(lambda row: len(row.filled) == 1 < len(self._dense) and row.words, rows)
        line = max((row.last_line for row in titles), default=0)
        used = {position for row in rows if row.first_line > line for position in row.filled} or {0}
        first = min(used)
        is_named = range(first, max(used) + 1)
        return FileRow(line, line, [f"v{at + 1 - first}" if at in is_named else "" for at in range(self.width)])

    def first_note(self, last_rows: list[FileRow]) -> FileRow | None:
        """The first of the table's last rows that is no part of it."""
        if (footer := self._options.footer) is not None:
            if footer >= len(last_rows):
                raise InputError(f"footer={footer} leaves no rows of data")
            return last_rows[-footer] if footer else None
        start = len(last_rows)
        while start > 1 and not self._is_data(last_rows[start - 1]):
            start -= 1
        end = next(
            (at for at in range(start, len(last_rows)) if self._opens_notes(last_rows[at], last_rows[at - 1])),
            len(last_rows),
        )
        self._refuse_totals(last_rows, end)
        return last_rows[end] if end < len(last_rows) else None

    def _find_header(self, rows: list[FileRow]) -> FileRow:
        above: list[FileRow] = []
        for at, row in enumerate(rows):
            is_complete = self._is_complete(row)
            has_header = any(self._is_complete(other) and other.words & self.numeric for other in above)
            fuller = (other for other in rows[at + 1 : at + 4] if len(other.filled) > len(row.filled))
            is_title = not has_header and any(map(self._is_labels, fuller))  # such as "In euros, 2024"
            if is_complete and not is_title and (row.numbers & self.numeric or not self.numeric):
                if not has_header and self._may_be_names(row):
                    above.append(row)
                break
            above.append(row)
        ids = set(self._options.ids)
        if named := [row for row in above or rows[:1] if ids and ids <= set(map(column_name, row.cells))]:
            return max(named, key=lambda row: len(row.filled))
        candidates = [row for row in above if self._may_be_names(row) and not self._has_only_marks(row)]
        candidates = candidates or [row for row in above if not row.numbers & self.numeric or len(row.filled) == 1]
        if not candidates or self._continues_below(candidates[0], rows):
            raise InputError(
                f"{self._unit} {rows[0].first_line:,} ({rows[0]}) looks like data, not like the names of columns; if "
                "the file has no header, give names= (--names) or header=False (--no-header), and otherwise give "
                f"its {self._unit} with header= (--header)"
            )
        cover = [len(row.filled.keys() & range(self.width)) for row in candidates]
        *others, best = [row for row, own in zip(candidates, cover, strict=True) if own == max(cover)]
        if others and others[-1].last_line + 1 == best.first_line:
            is_misfit = len(others[-1].cells) != len(best.cells) == self.width
            if not is_misfit and len(set(others[-1].filled.values())) == len(others[-1].filled):
                choices = " or ".join(f"{self._unit} {row.first_line:,} ({row})" for row in [*others[:7], best])
                raise InputError(f"the header could be {choices}; give its number with header= (--header)")
        return best

    def _has_only_marks(self, row: FileRow) -> bool:
        """Whether it has nothing but marks of missing values, or flagged ones, where the data have numbers."""
        return bool(row.filled.keys() & self.numeric) and not (row.numbers | row.words) & self.numeric

    def _continues_below(self, row: FileRow, rows: list[FileRow]) -> bool:
        """Whether it is the first row of an entity, such as `Acme,2001,NA` above `Acme,2002,1.5`."""
        words = {row.cells[at] for at in row.words & self.numeric} - set(self._options.missing)
        if row is not rows[0] or any(letter.isalnum() for word in words for letter in word) or not self.numeric:
            return False
        return row.cells != rows[1].cells and any(
            rows[1].filled.get(at) == row.cells[at] for at in row.words - self.numeric
        )

    def _is_complete(self, row: FileRow) -> bool:
        """But for the first column, which may be an index without a name."""
        return self._dense - {0} <= row.filled.keys() and len(row.filled) >= min(2, len(self._dense))

    def _is_labels(self, row: FileRow) -> bool:
        """Such as a row of units."""
        return not row.numbers and 2 * len(row.words & self.numeric) > len(row.filled.keys() & self.numeric - {0}) > 0

    def _may_be_names(self, row: FileRow) -> bool:
        """Whether any numbers in it are the periods of a wide table."""
        cells = [ascii_digits(row.cells[position]).removesuffix(".0") for position in sorted(row.numbers)]
        if not cells or row.words & self.numeric or all(_YEAR.fullmatch(cell) or "/" in cell for cell in cells):
            return True
        return len(cells) > 1 and cells in ([str(first + k) for k in range(len(cells))] for first in (0, 1))

    def _is_data(self, row: FileRow) -> bool:
        numbers = len(row.numbers & self.numeric)
        if len(row.cells) != self.width or (_is_marked_note(row) and numbers <= 1 and len(self.numeric) > 1):
            return False
        return numbers > len(row.words & self.numeric) if self.numeric else self._is_complete(row)

    def _opens_notes(self, row: FileRow, previous: FileRow) -> bool:
        if _is_marked_note(row) or (len(row.filled) == 1 and row.words and len(self._dense) > 1):
            return True
        is_apart = row.first_line > previous.last_line + 1
        if len(row.cells) == self.width:
            return is_apart and not row.numbers and bool(row.words & self.numeric)
        is_prose = any(len(cell.split()) > 3 for cell in row.cells)
        return bool(row.words) and len(row.numbers) <= (is_apart or is_prose)

    def _refuse_totals(self, rows: list[FileRow], end: int) -> None:
        """A firm may be called Total, but then it is so in more than one row of a panel."""
        labels = [next((folded(row.cells[at]) for at in sorted(row.words)), "") for row in rows[:end]]
        start = end
        while start > 1 and labels.count(label := labels[start - 1]) == 1:
            if not (_TOTAL.fullmatch(label) or _STATISTIC.fullmatch(label)):
                break
            start -= 1
        if end - start > 1 or (start < end and _TOTAL.fullmatch(labels[start])):  # SD alone is a state
            raise InputError(
                f"{self._unit} {rows[start].first_line:,} ({rows[start]}) looks like a total of the rows above; leave "
                f"it out with footer={len(rows) - start} (--footer), or keep it with footer={len(rows) - end}"
            )


def _is_marked_note(row: FileRow) -> bool:
    return _NOTE.match(folded(next(iter(row.filled.values())))) is not None


def check_names(names: Sequence[str], options: Options, where: str = "the file", advice: str = "") -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{where} names {count} columns {name!r}; rename all but one{advice}")
    for wanted in options.ids:
        if wanted not in names:
            hint = suggestion(wanted, names, "columns")
            if wanted == options.time and sum(bool(_YEAR.search(ascii_digits(name))) for name in names) > 1:
                hint = "if it has a column for each period, reshape it with wide=True (--wide)"
            raise InputError(f"{where} has no column {wanted!r}; {hint}")
