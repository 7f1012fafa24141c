"""SPSS and SAS files, which pyreadstat reads."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.data.files.libraries import optional, parsing
from panelcraft.data.files.options import Options
from panelcraft.data.files.variables import Variable, labelled, recoded, times_from_1960, with_labels
from panelcraft.data.limits import check_unpacked
from panelcraft.errors import InputError

_SAV = "an SPSS file"
_PORTABLE = "an SPSS portable file"
_SAS = "a SAS data set"
_TRANSPORT = "a SAS transport file"
_STARTS = {
    _SAV: rb"\$FL[23]",
    _PORTABLE: rb"(?s).{40}ASCII SPSS PORT FILE",
    _SAS: bytes(12) + re.escape(bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")),
    _TRANSPORT: rb"HEADER RECORD\*{7}LIB(?:RARY|V8  ) HEADER RECORD",
}
_READERS = {_SAV: "read_sav", _PORTABLE: "read_por", _SAS: "read_sas7bdat", _TRANSPORT: "read_xport"}
_TRANSPORT_RECORD = 80  # bytes

_SPSS_TIMES = re.compile(r"(?:[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS)[0-9.]*")
_SPSS_SECONDS_TO_1960 = 11_903_760_000  # from 14 October 1582
_SAS_SECONDS = re.compile(r"(?:DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM[A-Z]*|(?:[BE]|IS)8601D[NTXZ])[0-9.]*")
_SAS_DAYS = re.compile(
    r"(?:DATE|(?:DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|MONYY|YYMON|YEAR|JULIAN|(?:WEEK|WORD)DAT[EX]"
    r"|NLDATE[A-Z]*|EURDF(?:DD|DE|MY)|(?:[BE]|IS)8601DA)[0-9.]*"
)


def spss_or_sas(content: bytes) -> str | None:
    """The kind of file, in words."""
    return next((kind for kind, start in _STARTS.items() if re.match(start, content)), None)


def read_spss_or_sas(content: bytes, kind: str, options: Options) -> pd.DataFrame:
    if kind == _TRANSPORT and len(re.findall(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD", content)) > 1:
        raise InputError("the SAS transport file holds several data sets; export the one to read by itself")
    with parsing(kind):
        if kind == _TRANSPORT and len(content) % _TRANSPORT_RECORD:  # it does not say how many rows it has
            raise EOFError("it ends within a record")
        frame, variables = _in_its_encoding(content, kind, options.encoding)
    for name, variable in zip(frame.columns, variables, strict=True):
        if frame[name].dtype.kind in "iuf":
            frame[name] = _typed(frame[name], variable, kind, options)
    return with_labels(frame, variables)


def _in_its_encoding(content: bytes, kind: str, encoding: str | None) -> tuple[pd.DataFrame, list[Variable]]:
    if kind == _PORTABLE:
        return _parsed(content, kind)
    if encoding is None:
        try:
            return _parsed(content, kind)
        except UnicodeError:  # it names no code page, or a wrong one
            pass
    return recoded(*_parsed(content, kind, encoding="ISO-8859-1"), encoding)


def _parsed(content: bytes, kind: str, **keywords: str) -> tuple[pd.DataFrame, list[Variable]]:
    read = getattr(optional("pyreadstat", kind), _READERS[kind])
    _, about = read(io.BytesIO(content), metadataonly=True, **keywords)
    check_unpacked(8 * (about.number_rows or 0) * about.number_columns, len(content))
    frame, about = read(io.BytesIO(content), disable_datetime_conversion=True, **keywords)
    return frame, [
        Variable(label or "", about.variable_value_labels.get(name, {}), about.original_variable_types.get(name) or "")
        for name, label in zip(frame.columns, about.column_labels, strict=True)
    ]


def _typed(column: "pd.Series[Any]", variable: Variable, kind: str, options: Options) -> "pd.Series[Any]":
    """Both programs store every number and time as a double."""
    form = variable.form.upper()
    is_spss = kind in (_SAV, _PORTABLE)
    if is_spss and _SPSS_TIMES.fullmatch(form):
        times = times_from_1960((1000 * (column - _SPSS_SECONDS_TO_1960)).round(), "c")
    elif not is_spss and _SAS_SECONDS.fullmatch(form):
        times = times_from_1960((1000 * column).round(), "c")
    elif not is_spss and _SAS_DAYS.fullmatch(form):
        times = times_from_1960(column, "d")
    else:
        times = column
    if times.dtype.kind == "M":
        return times
    if ((column == np.floor(column)) & (column.abs() < 2**53)).all():
        column = column.astype(np.int64)
    if options.value_labels and variable.value_labels:
        return labelled(column, variable.value_labels, options)
    return column
