"""Excel workbooks: openpyxl reads .xlsx, and xlrd reads .xls."""

import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from panelcraft.data.files.archives import is_zip
from panelcraft.data.files.cells import Cells, convert, text_of, without_empty
from panelcraft.data.files.eurostat import is_from_eurostat, unpack_ids
from panelcraft.data.files.layout import SAMPLE_ROWS, FileRow, TableLayout, column_name, rows_of, sample_size
from panelcraft.data.files.libraries import optional, parsing
from panelcraft.data.files.options import Options
from panelcraft.data.files.other_formats import refuse_other_documents
from panelcraft.data.limits import MAX_CELLS, check_unpacked
from panelcraft.errors import InputError, counted, listing, suggestion, warn

_KIND = "an Excel workbook"
_EXCEL_ROWS = 2**20
_LAST_DAY = 2_958_465  # 31 December 9999
_LISTED = 100  # sheets
_FEW_NUMBERS = 6  # a sheet of notes may have some
_FORMULA_END = rb"(?:</f>|<f [^<>]*/>)\s*"
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")
_STRICT_NAMESPACE = re.compile(rb"(?<=[\"'])http://purl\.oclc\.org/ooxml/(\w+)/")

FilledRows = dict[int, list[Any]]  # the rows that have a value, by their number from 1


class _Workbook(Protocol):
    visible: dict[str, bool]  # by the name of each sheet

    def rows(self, sheet: str) -> Iterator[Sequence[Any]]: ...

    def merged(self, sheet: str) -> list[tuple[int, int, int]]:
        """The first and last row, from 1, and the first column, from 0, of each merged range."""


def read_workbook(content: bytes, options: Options) -> pd.DataFrame:
    with parsing(_KIND), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which are not needed
        book: _Workbook = _Xlsx(content) if is_zip(content) else _Xls(content, options.encoding)
        sheet, passed_over = _choose_sheet(book, options)
        grid = _grid(book.rows(sheet))
        _fill_merged(grid, book.merged(sheet))
    unpack_ids(grid, options)
    others = f"the workbook also has data in {listing(passed_over, _LISTED)}; name a sheet with sheet= (--sheet)"
    try:
        frame = _table(grid, options)
    except InputError as error:
        raise InputError(f"sheet {sheet!r}: {error}" + (f" ({others})" if passed_over else "")) from None
    if passed_over:
        warn(f"only sheet {sheet!r} was read, but {others}")
    return frame


def _choose_sheet(book: _Workbook, options: Options) -> tuple[str, list[str]]:
    """The one that is named, or else the only visible one that may be the table; and the others that hold data."""
    if options.sheet is not None:
        if options.sheet not in book.visible:
            raise InputError(
                f"there is no sheet {options.sheet!r}; {suggestion(options.sheet, book.visible, 'sheets')}"
            )
        return options.sheet, []
    if len(book.visible) == 1:
        return next(iter(book.visible)), []
    sheets = [name for name, is_visible in book.visible.items() if is_visible] or list(book.visible)
    tops = {sheet: _grid(book.rows(sheet), (options.header or 0) + SAMPLE_ROWS) for sheet in book.visible}
    filled = [sheet for sheet in sheets if tops[sheet]]
    tables = [sheet for sheet in filled if _may_be_the_table(tops[sheet], options)]
    if len(candidates := tables or filled or sheets[:1]) != 1:
        raise InputError(f"the workbook has the sheets {listing(filled, _LISTED)}; name one with sheet= (--sheet)")
    return candidates[0], [sheet for sheet, top in tops.items() if sheet != candidates[0] and _holds_data(top)]


def _may_be_the_table(grid: FilledRows, options: Options) -> bool:
    """Whether it has numbers and the id columns. One whose header is in doubt may have them."""
    try:
        layout = _layout(grid, options)
    except InputError:
        rows = list(_text_rows(grid, grid))
        names = {column_name(cell) for row in rows for cell in row.cells}
        return set(options.ids) <= names and sum(len(row.numbers) for row in rows) >= _FEW_NUMBERS
    names = {column_name(cell) for cell in options.names or layout.header.cells}
    return bool(layout.numeric) and len(layout.header.filled) > 1 and set(options.ids) <= names


def _holds_data(grid: FilledRows) -> bool:
    """Anything more than lines of prose."""
    rows = list(_text_rows(grid, grid))
    return any(row.numbers for row in rows) or sum(len(row.filled) > 1 for row in rows) > 1


def _grid(rows: Iterable[Sequence[Any]], most: int | None = None) -> FilledRows:
    grid = {}
    width = 0
    for number, row in enumerate(rows, 1):
        if row.count(None) + row.count("") < len(row):
            cells = grid[number] = list(row)
            while cells[-1] is None:
                cells.pop()
            width = max(width, len(cells))
        if number > _EXCEL_ROWS or len(grid) * width > MAX_CELLS:
            raise InputError(
                f"the sheet spans more than the limit of {MAX_CELLS:,} cells or {_EXCEL_ROWS:,} rows; "
                "delete stray cells far from the table"
            )
        if len(grid) == most:
            break
    for cells in grid.values():
        cells += [None] * (width - len(cells))
    return grid


def _fill_merged(grid: FilledRows, ranges: list[tuple[int, int, int]]) -> None:
    """A cell merged downwards, such as a firm's name beside its years, holds for each of its rows."""
    numbers = list(grid)
    for first, last, column in ranges:
        if first in grid and column < len(grid[first]):
            for number in numbers[slice(*np.searchsorted(numbers, [first + 1, last + 1]))]:
                grid[number][column] = grid[first][column]


def _text_rows(grid: FilledRows, numbers: Iterable[int]) -> Iterator[FileRow]:
    for number in numbers:
        yield from rows_of([(number, [text_of(cell) for cell in grid[number]])], number - 1)


def _layout(grid: FilledRows, options: Options) -> TableLayout:
    rows = _text_rows(grid, (number for number in grid if number >= (options.header or 1)))
    return TableLayout(list(itertools.islice(rows, sample_size(len(next(iter(grid.values()), []))))), options, "row")


def _table(grid: FilledRows, options: Options) -> pd.DataFrame:
    layout = _layout(grid, options)
    names = layout.names(layout.width)
    numbers = [number for number in grid if number > layout.top]
    last_rows = itertools.islice(_text_rows(grid, reversed(numbers)), SAMPLE_ROWS + (options.footer or 0))
    if note := layout.first_note(list(last_rows)[::-1]):
        numbers = [number for number in numbers if number < note.first_line]
    frame = pd.DataFrame([grid[number] for number in numbers], columns=names, dtype=object)
    mixed = {}
    for name in names:
        kinds = set(map(type, frame[name].tolist()))
        if kinds - {type(None)} == {datetime.datetime}:
            frame[name] = np.array(frame[name].tolist(), "datetime64[us]")  # nanoseconds end in the year 2262
        elif float in kinds and kinds <= {float, int, type(None)} and name not in options.ids:
            frame[name] = frame[name].astype(float)
        else:
            if datetime.datetime in kinds and (name == options.time or options.dates):
                _refuse_swapped_dates(name, frame[name].tolist())
            cells = [str(cell) if isinstance(cell, bool) else cell for cell in frame[name]]  # True would equal 1
            mixed[name] = Cells(pd.Series(cells, dtype=object, name=name), options)
    texts = (text for cells in mixed.values() for text in cells.texts)
    convert(frame, mixed, options, may_have_flags=is_from_eurostat(names, texts))
    return without_empty(frame)


def _refuse_swapped_dates(name: str, cells: list[Any]) -> None:
    """A spreadsheet that expects the month first takes 05/03 for 3 May, and leaves 13/03 as text."""
    dates = [cell for cell in cells if isinstance(cell, datetime.datetime)]
    texts = (cell for cell in cells if isinstance(cell, str) and re.match(r"\s*(?:[0-9]{1,2}[-/.]){2}[0-9]{2}", cell))
    swapped = next((date for date in dates if date.day != date.month), None)
    if swapped and all(date.day <= 12 for date in dates) and (text := next(texts, None)):
        raise InputError(
            f"column {name!r} has text such as {text!r} beside dates such as {swapped.date()}, whose day and month the "
            "spreadsheet may have swapped; read the file that it was made from, or retype the dates"
        )


def _unescaped(text: str) -> str:
    """A workbook spells a character that XML cannot hold, such as a carriage return, as _x000D_."""
    if "_x" in text:
        text = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text)
        text = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")  # joins the halves of a pair
    return text.replace("\r\n", "\n").replace("\r", "\n")  # as in a text file


def _plain(cell: Any) -> Any:
    if isinstance(cell, str):
        return _unescaped(cell)
    if type(cell) is datetime.date:  # a Strict workbook's
        return datetime.datetime.combine(cell, datetime.time())
    return cell


def _for_openpyxl(content: bytes, main: str) -> bytes:
    """openpyxl finds no sheets in a Strict workbook, and drops the _x005F_ that marks an underscore as plain text."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    is_strict = _STRICT_NAMESPACE.search(archive.read(main)) is not None
    texts = [name for name in archive.namelist() if name.lower().endswith("sharedstrings.xml")]
    if not is_strict and not any(b"_x005F_" in archive.read(name) for name in texts):
        return content
    with zipfile.ZipFile(target := io.BytesIO(), "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            part = _STRICT_NAMESPACE.sub(rb"http://schemas.openxmlformats.org/\1/2006/", archive.read(name))
            copy.writestr(name, part.replace(b"_x005F_", b"_x005f_") if name in texts else part)
    return target.getvalue()


class _Xlsx:
    def __init__(self, content: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(content))
        refuse_other_documents(self._archive.namelist())
        if not (main := next((name for name in self._archive.namelist() if name.endswith("workbook.xml")), None)):
            raise InputError("the file is an office document but not an .xlsx workbook; save it as .xlsx or CSV")
        check_unpacked(sum(member.file_size for member in self._archive.infolist()), len(content))
        self._is_stale = re.search(rb'fullCalcOnLoad="(?:1|true)"', self._archive.read(main)) is not None
        source = io.BytesIO(_for_openpyxl(content, main))
        book = optional("openpyxl", _KIND).load_workbook(source, read_only=True, data_only=True, keep_links=False)
        self._sheets = {_unescaped(sheet.title): sheet for sheet in book.worksheets}
        self.visible = {name: sheet.sheet_state == "visible" for name, sheet in self._sheets.items()}
        # openpyxl passes over a sheet whose part is not in the archive.
        listed = re.findall(rb"<(?:\w+:)?sheet\s[^<>]*\bid=", self._archive.read(main))
        if (lost := len(listed) - len(book.sheetnames)) > 0:
            warn(f"the workbook lists {counted(lost, 'sheet')} that it does not hold, so it may be damaged")

    def rows(self, sheet: str) -> Iterator[Sequence[Any]]:
        self._sheets[sheet].reset_dimensions()  # some programs declare too few
        for row in self._sheets[sheet].iter_rows(values_only=True):
            yield list(map(_plain, row))

    def merged(self, sheet: str) -> list[tuple[int, int, int]]:
        # openpyxl's streaming reader shows neither merged ranges nor formulas that lack a value.
        xml = self._archive.read(self._sheets[sheet]._worksheet_path)
        if prefix := re.search(rb"<(\w+:)sheetData", xml):  # as the Open XML SDK writes every tag
            xml = xml.replace(b"<" + prefix[1], b"<").replace(b"</" + prefix[1], b"</")
        # XlsxWriter saves 0 for every formula, and asks for them to be computed when the workbook is opened.
        are_stand_ins = self._is_stale and not re.search(_FORMULA_END + rb"<v>(?!0?</v>)", xml)
        value = rb"(<v ?/>|<v>0?</v>)?" if are_stand_ins else rb"(<v ?/>|<v></v>)?"
        for formula in re.finditer(_FORMULA_END + value + rb"\s*</c>", xml):
            cell = xml[xml.rfind(b"<c ", 0, formula.start()) : formula.start()].partition(b">")[0]
            is_saved_text = b't="str"' in cell and formula[1] is not None
            if not is_saved_text:
                where = re.search(rb'r="(\w+)"', cell)
                raise InputError(
                    f"sheet {sheet!r} has a formula{' in ' + where[1].decode() if where else ''} whose value was never "
                    "computed; open the workbook in a spreadsheet program and save it"
                )
        bounds = optional("openpyxl.utils", _KIND).range_boundaries
        ranges = (bounds(found.decode()) for found in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', xml))
        return [(top, bottom, left - 1) for left, top, _, bottom in ranges]


class _Xls:
    def __init__(self, content: bytes, encoding: str | None) -> None:
        if "EncryptedPackage".encode("utf-16-le") in content:
            raise InputError("the workbook has a password; save it without one")
        self._xlrd = optional("xlrd", "an .xls workbook")
        self._book = self._xlrd.open_workbook(
            file_contents=content, formatting_info=True, encoding_override=encoding, logfile=io.StringIO()
        )
        self.visible = {sheet.name: not sheet.visibility for sheet in self._book.sheets()}

    def rows(self, sheet: str) -> Iterator[Sequence[Any]]:
        for row in self._book.sheet_by_name(sheet).get_rows():
            yield [self._value(cell) for cell in row]

    def merged(self, sheet: str) -> list[tuple[int, int, int]]:
        return [(top + 1, bottom, left) for top, bottom, left, _ in self._book.sheet_by_name(sheet).merged_cells]

    def _value(self, cell: Any) -> Any:
        xlrd = self._xlrd
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < _LAST_DAY + 1 - 1462 * self._book.datemode:
            return xlrd.xldate_as_datetime(cell.value, self._book.datemode)
        if cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
            return int(cell.value) if cell.value.is_integer() and abs(cell.value) < 2**53 else cell.value
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_TEXT:
            return cell.value.replace("\r\n", "\n")
        return None  # an error cell holds the error's number
