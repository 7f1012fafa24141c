"""Bytes as text. A code page is taken only if it clearly gives the best words, and never in silence."""

import codecs
import re
from collections.abc import Callable

from panelcraft.data.files.code_pages import LANGUAGE_OF, PUNCTUATION, Decoding, readings
from panelcraft.errors import InputError, warn

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ADVICE = "name the file's encoding with encoding= (--encoding)"
_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][\x40-\x7b\x7d\x7e\x80-\xff]*")
_SAMPLE_BYTES = 2**18
_CLEAR = 4.0  # a difference in the log of the odds


def as_utf8(content: bytes, encoding: str | None) -> bytes:
    """Without a byte-order mark, and with every line ending in a line feed."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), encoding or _wide_unicode(content))
    if encoding is None:
        _refuse_binary(content)
    if encoding is not None or not content.isascii():
        content = decode(content, encoding).lstrip("\ufeff").encode(errors="replace")
        _refuse_binary(content)
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in content else content


def decode(content: bytes, encoding: str | None) -> str:
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeError as error:
        start = getattr(error, "start", 0)
    line = content.count(b"\n", 0, start) + 1
    problem = f"line {line:,} is not valid {encoding or 'utf-8'}"
    if encoding is not None:
        raise InputError(f"{problem}; {_ADVICE}, or save it again as UTF-8")
    begin = content.rfind(b"\n", 0, start) + 1
    windows = content[:_SAMPLE_BYTES].rpartition(b"\n")[0], content[begin : begin + _SAMPLE_BYTES]
    words = list(dict.fromkeys(word for window in windows for word in _WORD.findall(window)))
    in_utf8 = [word for word in words if _decoded(word, "utf-8")]
    if 2 * len(in_utf8) >= len(words):
        raise InputError(f"{problem}, though other lines are; the file mixes encodings, so retype that line's accents")
    example = next(word for word in words if word not in in_utf8)[:40]
    ranked = [reading for reading in readings(words) if _decoded(content, reading.page)]
    page = _likeliest(ranked, _sole_common_page(content, words))
    if page is None or (in_utf8 and page == "cp1252"):
        choices = ", ".join(_shown(reading.page, example) for reading in ranked[:4])
        raise InputError(f"{problem}; {_ADVICE}: {choices}")
    own = next(reading for reading in ranked if reading.page == page)
    rival = next((reading for reading in ranked if reading is not own and reading.cost < own.cost + _CLEAR), None)
    alternative = ""
    if rival is not None:
        ours, theirs = next(pair for pair in zip(own.words, rival.words, strict=True) if pair[0] != pair[1])
        alternative = f", though {rival.page} ({LANGUAGE_OF[rival.page]}) gives {theirs[:40]!r} for {ours[:40]!r}"
    warn(
        f"the file is not in UTF-8 and was read as {page} ({LANGUAGE_OF[page]}), which gives "
        f"{example.decode(page, 'replace')!r}{alternative}; to confirm or change that, {_ADVICE}"
    )
    return content.decode(page)


def _shown(page: str, word: bytes) -> str:
    return f"{page!r} ({LANGUAGE_OF[page]}) gives {word.decode(page, 'replace')!r}"


def _sole_common_page(content: bytes, words: list[bytes]) -> str | None:
    """The one of the three commonest code pages in which these could be words at all."""
    fitting = [
        page
        for page, is_word in _COMMON_PAGES.items()
        if sum(is_word(_decoded(word, page) or "\ufffd") for word in words) >= 0.9 * len(words)
        and _decoded(content, page)
    ]
    return fitting[0] if len(fitting) == 1 else None


def _likeliest(ranked: list[Decoding], common: str | None) -> str | None:
    """A common code page has the benefit of the doubt. Any other must be clearly the best."""
    if not ranked:
        return None
    best = ranked[0]
    doubt = _CLEAR if best.is_latin else _CLEAR / 2  # Latin code pages differ in few letters
    if any(reading.page == common and reading.cost < best.cost + doubt for reading in ranked):
        return common
    if all(other.cost >= best.cost + _CLEAR for other in ranked[1:]) and best.faults <= 0.2 * len(best.words):
        return best.page
    return None


def _decoded(content: bytes, encoding: str) -> str | None:
    try:
        return content.decode(encoding)
    except UnicodeError:
        return None


def _is_western(word: str) -> bool:
    """Accented letters come one or two at a time, and not as capitals after small letters."""
    letters = re.sub(f"[{PUNCTUATION}\xaa\xba\xb4]", " ", word)
    return not re.search(r"[^ -~À-ÖØ-öø-ÿŒœŠšŽž]|[^ -~]{4}|(?<![A-Za-z])[^ -~]{2,}(?![A-Za-z])|[a-z][À-ÞŒŠŽ]", letters)


def _is_chinese(word: str) -> bool:
    """Nearly all of everyday Chinese lies in GB 2312."""
    rare = sum(not character.encode("gb2312", "ignore") for character in word)
    return 4 * rare <= sum(not character.isascii() for character in word) and not re.search("[\u3040-\u30ff]", word)


def _is_persian(word: str) -> bool:
    """Arabic script alone, which does not touch Latin letters."""
    return bool(
        re.fullmatch(f"[\u0600-\u06ff\u200c-\u200f_{PUNCTUATION}]+", word) and re.search("[ء-ۿ]{2}|^[ء-ۿ]$", word)
    )


_COMMON_PAGES: dict[str, Callable[[str], bool]] = {"cp1252": _is_western, "gb18030": _is_chinese, "cp1256": _is_persian}


def _wide_unicode(content: bytes) -> str | None:
    """Digits and delimiters in UTF-16 have a zero byte, on the side that gives the byte order."""
    even = content[:4096:2].count(0)
    odd = content[1:4096:2].count(0)
    if max(even, odd) > max(min(len(content), 4096) // 16, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _refuse_binary(content: bytes) -> None:
    if (position := content.find(b"\0")) >= 0:
        line = content.count(b"\n", 0, position) + 1
        raise InputError(
            f"line {line:,} holds a NUL byte, so the file is damaged or is not text; "
            "the formats read are CSV, TSV, Excel, Stata, SPSS, SAS, Parquet and Feather"
        )
