"""Bytes as text. A code page is never guessed."""

import codecs

from panelcraft.errors import InputError

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed",
    b"PAR1\x15": "a Parquet file",
    b"ARROW1\0": "a Feather file",
    b"<stata_dta>": "a Stata file",
}


def decode(content: bytes, encoding: str | None) -> str:
    for start, kind in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise InputError(
                f"the file is {kind}, not plain text; save it as CSV, or load it with pandas and use Panel"
            )
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding or _unmarked(content))
    try:
        text = content.decode(encoding)
    except (LookupError, TypeError):
        raise InputError(f"encoding={encoding!r} is not known; try 'utf-8', 'cp1252' or 'gb18030'") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line:,} is not valid {encoding}; name the file's encoding with encoding= (--encoding), "
            "such as 'cp1252' for Western Windows"
        ) from None
    if "\0" in text:
        raise InputError("the file holds binary data, not plain text; save it as CSV")
    return text.lstrip("\ufeff")


def _unmarked(content: bytes) -> str:
    """Digits and delimiters in UTF-16 have a zero byte, on the side that gives the byte order."""
    even, odd = content[:4096:2].count(0), content[1:4096:2].count(0)
    if max(even, odd) > min(len(content), 4096) // 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
