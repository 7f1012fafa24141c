"""CSV and its relatives. pandas parses; this decides what it is told, and checks what it would let pass."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.data.files.cells import Cells, convert, marks_in, without_empty
from panelcraft.data.files.encoding import as_utf8
from panelcraft.data.files.eurostat import bulk_table, is_from_eurostat
from panelcraft.data.files.layout import SAMPLE_ROWS, FileRow, TableLayout, rows_of, sample_size
from panelcraft.data.files.numbers import MISSING_NUMBER, Numerals, proven_marks
from panelcraft.data.files.options import Options
from panelcraft.data.limits import MAX_FILE_COLUMNS
from panelcraft.errors import InputError, counted, warn

# From 3.1 on, pandas has one converter and deprecates the option.
_EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0.")) else {}


def read_delimited(content: bytes, options: Options) -> pd.DataFrame:
    content = as_utf8(content, options.encoding)
    delimiter = options.delimiter
    if re.match(rb"(?i)\s*<(?:!doctype|html|\?xml|table)", content):
        raise InputError("the file is a web page or XML, whatever its name says; save the table as CSV or .xlsx")
    if declared := re.match(rb'"?sep=([\t -~])"?\n', content):  # Excel's own marker
        delimiter = delimiter or declared[1].decode()
        content = content[declared.end() - 1 :]
    if bulk := bulk_table(content, options):
        content = bulk.content
        delimiter = bulk.delimiter
    delimiter = delimiter or _find_delimiter(content, options.header or 1)
    layout = TableLayout(_first_rows(content, delimiter, options.header or 1), options)
    if options.has_header and (mended := _with_one_full_header(content, delimiter, layout)) is not content:
        content = mended
        layout = TableLayout(_first_rows(mended, delimiter, options.header or 1), options)
    body = _Body(content, delimiter, layout, options.footer or 0)

    sample = {
        name: Numerals([cell for row in body.sample if (cell := row.cells[position]) not in MISSING_NUMBER])
        for position, name in enumerate(body.names)
    }
    proven = proven_marks(numerals for name, numerals in sample.items() if name not in options.ids)
    if bulk and bulk.has_points and not proven:
        proven = {".": "0.5"}
    # Only plain numbers with a decimal point can be left to pandas' fast conversion.
    plain = r"[-+]?[01]+" if options.decimal not in (None, ".") else r"[-+]?[01]*(?:\.[01]*)?(?:[eE][-+]?[01]+)?"
    numeric = [name for name, numerals in sample.items() if numerals.all_match(plain)]
    frame = body.parse(numeric)
    columns = {name: Cells(frame[name], options) for name in body.names if name not in numeric}

    def read_as_text(names: list[str]) -> None:
        for name, column in body.parse_text(names).items() if names else ():
            columns[str(name)] = Cells(column, options)

    read_as_text([name for name in numeric if not _is_settled(frame[name], body, name in options.ids)])
    marks = {options.decimal} if options.decimal else set(proven | marks_in(columns, options))
    if marks != {"."} and b"." in body.content:  # 1.234 may then be a whole number
        floats = [name for name in numeric if name not in columns and frame[name].dtype.kind == "f"]
        read_as_text([name for name in floats if options.decimal or "." not in sample[name].marks])
    may_have_flags = is_from_eurostat(body.names, (cell for row in body.sample for cell in row.cells))
    convert(frame, columns, options, proven, points_are_decimal=delimiter == ",", may_have_flags=may_have_flags)
    return without_empty(frame)


def _with_one_full_header(content: bytes, delimiter: str, layout: TableLayout) -> bytes:
    """Files joined end to end repeat their header, and R's write.table has none for its quoted row numbers."""
    start = _after_lines(content, 0, layout.header.first_line - 1)
    end = _after_lines(content, 0, layout.header.last_line)
    header = content[start:end]
    separator = delimiter.encode()
    if len(layout.header.filled) > 1 and layout.header.words:
        for again in (b"\n" + header, b"\n" + codecs.BOM_UTF8 + header):
            if content.find(again, end - 1) >= 0:
                content = content[: end - 1] + content[end - 1 :].replace(again, b"\n\n")
    lacks_one = len(layout.header.cells) + 1 == layout.width and any(row.cells[-1] for row in layout.sample)
    numbered = rb'"[0-9]+"%s(?:.*%s)?-?[0-9]' % (re.escape(separator), re.escape(separator))  # its numbers are bare
    if lacks_one and header.startswith(b'"') and re.compile(numbered).match(content, end):
        return content[:start] + b'""' + separator + content[start:]
    return content


class _Body:
    """The rows of data, without what lies above and below them."""

    def __init__(self, content: bytes, delimiter: str, layout: TableLayout, footer: int) -> None:
        self._delimiter = delimiter
        self._header = layout.header
        self._top = layout.top
        start = _after_lines(content, 0, layout.top)
        end = len(content)
        tail = _last_lines(content, start, SAMPLE_ROWS + 2 * footer)
        skipped = layout.top + content.count(b"\n", start, tail)
        last_rows = list(_rows(content[tail:], delimiter, skipped))
        self.sample = layout.sample
        if note := layout.first_note(last_rows):
            end = _after_lines(content, tail, note.first_line - 1 - skipped)
            self.sample = [row for row in self.sample if row.first_line < note.first_line]
        self.content = content[start:end]
        named = max(layout.header.filled) + 1
        self._width = layout.width if layout.width >= named else len(layout.header.cells)
        self._check_widths(self.sample)
        self.names = layout.names(self._width)
        self._padded: bool | None = None

    def parse(self, numeric: list[str]) -> pd.DataFrame:
        try:
            frame = self._parse(set(numeric))
        except ValueError:  # perhaps only an empty row with too many delimiters
            self._keep_full_rows()
            try:
                frame = self._parse(set(numeric))
            except ValueError as error:
                raise InputError(f"the rows cannot be read ({str(error).strip()}); look for a stray quote") from None
        quoted = self._quoted_delimiters(frame) if b'"' in self.content else 0
        beyond_header = frame.iloc[:, len(self._header.cells) :].notna().any(axis=None)
        # pandas pads a short row in silence.
        if beyond_header or self.content.count(self._delimiter.encode()) - quoted != len(frame) * (self._width - 1):
            self._check_widths(_rows(self.content, self._delimiter, self._top))
        return frame

    def parse_text(self, names: list[str]) -> pd.DataFrame:
        return self._parse(set(), names)

    @property
    def has_padded_numbers(self) -> bool:
        """Whether any field begins as 007 does."""
        if self._padded is None:
            codes = np.frombuffer(self.content, np.uint8)
            block = 2**18
            self._padded = re.match(rb"0[0-9]", self.content) is not None
            for start in range(0, len(codes), block):
                part = codes[start : start + block + 2]
                follows_break = (part[:-2] <= ord('"')) | (part[:-2] == ord(self._delimiter))
                self._padded |= bool((follows_break & (part[1:-1] == ord("0")) & (part[2:] - ord("0") < 10)).any())
        return self._padded

    def _parse(self, numeric: set[str], only: list[str] | None = None) -> pd.DataFrame:
        marks = sorted(MISSING_NUMBER)
        frame: pd.DataFrame = pd.read_csv(
            io.BytesIO(self.content), sep=self._delimiter, header=None, names=self.names, usecols=only,
            dtype={name: str for name in self.names if name not in numeric}, keep_default_na=False,
            na_values={name: marks if name in numeric else [""] for name in self.names}, skipinitialspace=True,
            low_memory=False, **_EXACT_FLOATS,
        )  # fmt: skip
        if not isinstance(frame.index, pd.RangeIndex):
            raise ValueError("the first row has too many fields")  # of which pandas makes an index
        return frame

    def _keep_full_rows(self) -> None:
        lines = self.content.split(b"\n")
        kept = [b""] * len(lines)
        for row in _rows(self.content, self._delimiter, self._top):
            self._check_widths([row])
            own = slice(row.first_line - 1 - self._top, row.last_line - self._top)
            kept[own] = lines[own]
        self.content = b"\n".join(kept)

    def _quoted_delimiters(self, frame: pd.DataFrame) -> int:
        count = 0
        for name, column in frame.items():
            if column.dtype.kind not in "iufb":
                cells = [cell for cell in column.dropna().tolist() if isinstance(cell, str)]
                count += (joined := "".join(cells)).count(self._delimiter)
                broken = (cell for cell in cells if "\n" in cell and cell.count(self._delimiter) >= self._width - 1)
                if "\n" in joined and (cell := next(broken, None)):
                    warn(f"a cell of column {name!r} ({cell[:60]!r}) may hold whole rows; look for a stray quote")
        return count

    def _check_widths(self, rows: Iterable[FileRow]) -> None:
        named = len(self._header.cells)
        for row in rows:
            if len(row.cells) != self._width or any(row.cells[named:]):
                others = f"the header has {named}" if len(row.cells) != named else f"the others have {self._width}"
                raise InputError(
                    f"line {row.first_line:,} has {counted(len(row.cells), 'field')} but {others}; close its quotes, "
                    "quote values that contain the delimiter, or name it with delimiter= (--delimiter); "
                    "header= and footer= leave out a title and notes"
                )


def _rows(content: bytes, delimiter: str, skipped: int = 0) -> Iterator[FileRow]:
    reader = csv.reader(
        io.TextIOWrapper(io.BytesIO(content), "utf-8", newline=""), delimiter=delimiter, skipinitialspace=True
    )

    def records() -> Iterator[tuple[int, list[str]]]:
        for fields in reader:
            if len(fields) > MAX_FILE_COLUMNS:
                raise InputError(f"line {skipped + reader.line_num:,} is over the limit of {MAX_FILE_COLUMNS:,} fields")
            yield skipped + reader.line_num, fields

    try:
        yield from rows_of(records(), skipped)
    except csv.Error as error:
        line = skipped + reader.line_num
        raise InputError(f"line {line:,} cannot be read ({error}); look for an unclosed quote above it") from None


def _first_rows(content: bytes, delimiter: str, from_line: int, most: int = SAMPLE_ROWS) -> list[FileRow]:
    rows: list[FileRow] = []
    for row in itertools.dropwhile(lambda row: row.last_line < from_line, _rows(content, delimiter)):
        rows.append(row)
        if len(rows) >= min(most, sample_size(len(row.cells))):
            break
    return rows


def _find_delimiter(content: bytes, from_line: int) -> str:
    """The one that finds the most digits in whole numbers, among the lines that it splits alike."""

    def merit(delimiter: str) -> tuple[int, int]:
        try:
            rows = [row for row in _first_rows(content, delimiter, from_line, 100) if len(row.cells) > 1]
        except InputError:
            return 0, 1  # so that the fault is reported, unless another delimiter does better
        digits = Counter[int]()
        lines = Counter[int]()
        for row in rows:
            lines[len(row.cells)] += 1
            digits[len(row.cells)] += sum(len(row.cells[position]) for position in row.numbers)
        return max(((digits[width], lines[width]) for width in lines), default=(0, 0))

    merits = {delimiter: merit(delimiter) for delimiter in ",\t;|"}
    best = max(merits, key=lambda delimiter: merits[delimiter])
    return " " if merits[best][1] < 2 and merit(" ")[0] > merits[best][0] else best


def _after_lines(content: bytes, start: int, lines: int) -> int:
    for _ in range(lines):
        start = content.find(b"\n", start) + 1 or len(content)
    return start


def _last_lines(content: bytes, start: int, lines: int) -> int:
    """Where about that many last lines begin: outside quotes, and not counting empty ones."""
    position = len(content)
    quotes = 0
    spare = SAMPLE_ROWS
    while position > start and (lines > 0 or (quotes % 2 and lines > -spare)):
        begin = max(content.rfind(b"\n", start, position - 1) + 1, start)
        quotes += content.count(b'"', begin, position)
        lines -= bool(content[begin:position].strip(b' \t\n,;|"'))
        position = begin
    return position


def _is_settled(column: "pd.Series[Any]", body: _Body, is_id: bool) -> bool:
    """Whether pandas' own reading stands: not text, and not numbers that may have been codes or long ids."""
    if column.dtype.kind != "i":
        if column.dtype.kind != "f" or is_id:
            return False
        values = column.to_numpy()
        if (values[:1000] > np.floor(values[:1000])).any() or (values > np.floor(values)).any():
            return True
        if (np.abs(values) >= 2**53).any():
            return False
    return not body.has_padded_numbers
