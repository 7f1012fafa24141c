"""What the caller says about a file."""

import codecs
import numbers
from collections.abc import Iterable, Set
from dataclasses import dataclass

from panelcraft.data.spelling import tidy
from panelcraft.data.time_labels import DATE_ORDERS
from panelcraft.errors import InputError, check_choice, check_count, check_flag, listing

Marks = str | float | Iterable[str | float]


@dataclass(frozen=True)
class Options:
    """The keywords of `read`."""

    entity: str | None
    time: str | None
    wide: bool | str
    sheet: str | None
    header: int | None  # or False
    footer: int | None
    delimiter: str | None
    decimal: str | None
    missing: frozenset[str]
    dates: str | None
    encoding: str | None
    value_labels: bool
    names: tuple[str, ...] | None
    series: tuple[str, ...]
    values: str | None

    def __post_init__(self) -> None:
        if not all(isinstance(name, str | None) for name in (self.entity, self.time)):
            raise InputError("entity and time are the names of columns, as in read(path, 'firm', 'year')")
        if not isinstance(self.wide, bool | str) or self.wide == "":
            raise InputError(f"wide must be True, False or the name of a variable, not {self.wide!r}")
        if not isinstance(self.sheet, str | None):
            raise InputError(f"sheet is the name of a worksheet, not {self.sheet!r}")
        if self.header is not None and self.header is not False:
            try:
                check_count("header", self.header, 1)
            except InputError as error:
                raise InputError(f"{error}; for a file without one, give header=False (--no-header)") from None
        if self.footer is not None:
            check_count("footer", self.footer, 0)
        if self.delimiter is not None and (
            not isinstance(self.delimiter, str)
            or len(self.delimiter) != 1
            or not self.delimiter.isascii()
            or self.delimiter in '"\r\n\0'
        ):
            raise InputError(f"delimiter must be one ASCII character, such as ';', not {self.delimiter!r}")
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ",", "/"))
        if self.dates is not None:
            check_choice("dates", self.dates, DATE_ORDERS)
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)  # fails for codecs that are not of text
            except (LookupError, TypeError, ValueError):
                raise InputError(
                    f"encoding={self.encoding!r} is not known; try 'utf-8', 'cp1252', 'gb18030' or 'cp1256'"
                ) from None
        check_flag("value_labels", self.value_labels)
        self._check_series()

    def _check_series(self) -> None:
        if not isinstance(self.values, str | None):
            raise InputError(f"values is the name of a column, not {self.values!r}")
        if self.values is not None and not self.series:
            raise InputError("values= (--values) goes with series=, the column that names the variable in each row")
        if self.series and self.entity is None:
            raise InputError("series= (--series) needs the entity and time columns; name them with entity= and time=")
        named = [name for name in (self.entity, self.time, *self.series, self.values) if name is not None]
        if self.series and len(set(named)) < len(named):
            raise InputError(f"entity, time, series and values must be different columns, not {listing(named)}")

    @property
    def has_header(self) -> bool:
        return self.header is not False and (self.header is not None or self.names is None)

    @property
    def ids(self) -> list[str]:
        """The id columns that the file must have. A wide file gets its time column later."""
        return [name for name in (self.entity, None if self.wide else self.time, *self.series) if name is not None]

    def refuse(self, kind: str, *names: str) -> None:
        for name in names:
            if getattr(self, name) is not None:
                raise InputError(f"{name}= (--{name}) does not apply to {kind}; leave it out")


def names_of(option: str, names: str | Iterable[str]) -> tuple[str, ...]:
    is_listed = isinstance(names, Iterable) and not isinstance(names, str | Set)
    listed = tuple(names) if is_listed else (names,)
    if not listed or not all(isinstance(name, str) and name for name in listed):
        raise InputError(f"{option} must be the name of a column, or a list of them, not {names!r}")
    return tuple(map(str, listed))


def marks_of(missing: Marks) -> frozenset[str]:
    listed = list(missing) if isinstance(missing, Iterable) and not isinstance(missing, str | bytes) else [missing]
    if not all(isinstance(mark, str | numbers.Real) for mark in listed):
        raise InputError(f"missing must be a text, a number or a list of them, not {missing!r}")
    return frozenset(tidy(str(mark)) for mark in listed)
