"""Numbers written as text, and the decimal mark that they prove."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property

from panelcraft.data.spelling import ascii_digits, tidy
from panelcraft.errors import InputError

# The marks that stand for a missing value in a column of any type, and those that do so only among numbers.
MISSING_TEXT = frozenset([
    "", ".", "..", "...", "\u2026", "NA", "N/A", "n/a", "n.a.", "NaN", "nan", "NaT", "NULL", "null", "<NA>", "\\N",
    "#N/A", "#NV", "#NULL!", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#SPILL!", "#CALC!", "#FIELD!",
    "#BLOCKED!", "#CONNECT!", "#BUSY!", "#UNKNOWN!", "#PYTHON!", "#EXTERNAL!", "#TIMEOUT!", "#GETTING_DATA", "#ERROR!",
    # A spreadsheet saves its errors to text in its own language.
    "#WERT!", "#ZAHL!", "#BEZUG!", "#ÜBERLAUF!", "#KALK!", "#VALEUR!", "#NOMBRE!", "#NOM?", "#N/D", "#¡DIV/0!",
    "#¡VALOR!", "#¡NUM!", "#¡REF!", "#¿NOMBRE?", "#VALOR!", "#NÚM!", "#NOME?", "#VALORE!", "#RIF!",
    "#\u041d/Д", "#ДЕЛ/0!", "#ЗНАЧ!", "#ЧИСЛО!", "#ССЫЛКА!", "#ИМЯ?",
])  # fmt: skip
MISSING_NUMBER = MISSING_TEXT | {"None", "na", "Na", "N.A.", "n.a", "NAN", "Null", "#NA", "#n/a", ":"}
MISSING_NUMBER |= {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"}  # Stata's

SURE_POINT = "\u066b"  # the Arabic decimal separator, which never groups thousands
_GROUPS = {".": ", '\u066c", ",": ". '\u066c", "/": ", '\u066c"}
_ADVICE = "say which is the decimal mark with decimal='.' or decimal=',' (--decimal)"


def _pattern(decimal: str) -> "re.Pattern[str]":
    point = f"[{decimal}{SURE_POINT}]"
    thousands = rf"[1-9][0-9]{{0,2}}(?P<group>[{_GROUPS[decimal]}])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
    lakhs = "" if decimal == "," else r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"
    plain = rf"(?:[0-9]+(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?"
    return re.compile(rf"[-+]?(?:{plain}|(?:{thousands}{lakhs})(?:{point}[0-9]*)?|(?i:inf(?:inity)?))")


_NUMBERS = {decimal: _pattern(decimal) for decimal in _GROUPS}
_TO_SHAPE = str.maketrans("023456789\1", "1111111110")
_DECORATED = re.compile(r"[-+(]?[$€£¥]? ?[.,]?[0-9][0-9.,' \u066b\u066c/]*(?:[eE][-+]?[0-9]+)?[-%)]?")


def looks_numeric(cell: str) -> bool:
    """Loosely, for telling rows of data from titles and notes."""
    return _DECORATED.fullmatch(ascii_digits(tidy(cell))) is not None


def with_plain_minus(texts: Sequence[str]) -> list[str]:
    """12.5- and (12.5) as -12.5, in a column that writes all its negative numbers in one of those ways."""
    joined = "\0".join(texts)
    signs = joined.count("-") - joined.lower().count("e-")
    if "(" in joined and not signs and not all(text.startswith("(") for text in texts):
        return [f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text for text in texts]
    if signs and signs == sum(text.endswith("-") for text in texts):
        return [f"-{text[:-1]}" if text.endswith("-") else text for text in texts]
    return list(texts)


class Numerals:
    """Tidy texts that may be numbers. Each check runs once per shape: 1,234.50 and 9,876.05 are both 1,111.11."""

    def __init__(self, texts: Sequence[str]) -> None:
        self._written = texts
        joined = "\0".join(texts)
        self.is_ascii = joined.isascii()
        self._joined = ascii_digits(joined)

    @cached_property
    def _examples(self) -> dict[str, str]:
        """A text of each shape. Only a leading zero stays a zero."""
        marked = ("\0" + self._joined.replace("\1", "?")).replace("\x000", "\0\1").replace("-0", "-\1")
        shapes = marked.replace("+0", "+\1").translate(_TO_SHAPE).split("\0")[1:]
        return dict(zip(shapes, self._written, strict=False))

    @cached_property
    def marks(self) -> dict[str, str]:
        """For "." and ",", a text that proves it to be the decimal mark; for "?", one that needs to know."""
        found: dict[str, str] = {}
        for shape, example in self._examples.items():
            readings = [mark for mark in ".," if _NUMBERS[mark].fullmatch(shape)]
            if not readings:
                return {}  # a column of words
            if len(readings) == 1 or "." in shape or "," in shape:
                found.setdefault(readings[0] if len(readings) == 1 else "?", example)
        return found

    @property
    def slashed(self) -> str | None:
        """A text such as 12/5 in Persian digits, where all are such and so have a slash for a decimal mark."""
        if self.is_ascii or "/" not in self._joined or not self.are_numbers("/"):
            return None
        others = (text for shape, text in self._examples.items() if not re.fullmatch(r"1111(?:/[01]{1,4})?", shape))
        return next((text for text in others if "/" in text), None)

    @property
    def suggests_groups(self) -> bool:
        """421 beside 1.520: with a decimal point a program would write 421.000, or else 1.52."""
        padded = re.search(r"\.[0-9]{2}0(?:\0|$)", self._joined)
        return self.any_match(".*,.*") or (padded is not None and self.any_match("[-+]?1{1,3}"))

    def are_numbers(self, decimal: str) -> bool:
        return all(map(_NUMBERS[decimal].fullmatch, self._examples))

    def all_match(self, shape: str) -> bool:
        return all(re.fullmatch(shape, own) for own in self._examples)

    def any_match(self, shape: str) -> bool:
        return any(re.fullmatch(shape, own) for own in self._examples)

    def plain(self, decimal: str) -> list[str]:
        """As Python reads numbers."""
        table = str.maketrans(decimal + SURE_POINT, "..", _GROUPS[decimal])
        return self._joined.translate(table).split("\0") if self._written else []


def proven_marks(columns: Iterable[Numerals]) -> dict[str, str]:
    return {mark: example for column in columns for mark, example in column.marks.items() if mark != "?"}


def decimal_mark(name: str, column: Numerals, in_file: dict[str, str], points_are_decimal: bool) -> str:
    """The column's own mark, or else the one mark that the rest of the file proves. `1,234` alone proves nothing."""
    if column.slashed:
        raise InputError(
            f"column {name!r} has numbers such as {column.slashed!r}; if the slash is their decimal mark, "
            "say so with decimal='/' (--decimal), and otherwise give decimal='.'"
        )
    own = proven_marks([column])
    doubtful = column.marks.get("?")
    if len(own) > 1:
        raise InputError(f"column {name!r} has numbers such as {own['.']!r} and such as {own[',']!r}; {_ADVICE}")
    if own and len(in_file) > 1:
        raise InputError(f"the file has numbers such as {in_file['.']!r} and such as {in_file[',']!r}; {_ADVICE}")
    if own or doubtful is None:
        return next(iter(own), ".")
    if len(in_file) == 1:
        return next(iter(in_file))
    if not in_file and points_are_decimal and not column.suggests_groups:
        return "."
    raise InputError(f"{doubtful!r} in column {name!r} could have a decimal mark or a thousands separator; {_ADVICE}")
