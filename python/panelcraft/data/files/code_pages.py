"""How likely some bytes are as words of each language, in each of the code pages that it is saved in.

A reading's cost is minus the log of its probability under a crude model: letters are independent, each as frequent as
its rank in the language implies, and capitals and scripts are not mixed within a word. All readings explain the same
bytes, so their costs can be compared.
"""

import math
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

PUNCTUATION = (
    "\xa0\u2018\u2019\u201c\u201d\u201e\u2013\u2014\u2026\xab\xbb\u20ac\xa3\xa5\xb0\xb2\xb3\xb5\xa7\xa9\xae\xb1\u2030"
)
_SIGNS = (
    PUNCTUATION + "\xaa\xba\xb4\xb7\u2116\u060c\u200c\u200e\u200f\u3000\u3001\u3002\u30fb\uff08\uff09\uff0c\uff1a\uff05"
)
_WITHIN_WORDS = "\xa0\u2019\u2013\u2014\xb4\xb7\u200c\u3000\u3001\u3002\u30fb\uff08\uff09\uff0c\uff1a"

_WORDS_PER_BYTE = 2
_LONGEST_WORD = 200  # bytes

_ASCII_LETTER = 3.0
_ACCENT = 1.5  # that a Latin letter has one
_SIGN = 3.5
_CASE = 0.7  # that a word begins with a capital, or does not
_ODD = 7.0  # a capital after a small letter, a change of script or a sign within a word
_FOREIGN_LETTER = 9.0  # per byte
_JUNK = 14.0
_SPREAD = 3.5  # between the costs of the most and the least frequent letter


@dataclass(frozen=True)
class _Language:
    name: str
    pages: tuple[str, ...]
    letters: str = ""  # those beyond ASCII, the most frequent first
    is_latin: bool = False
    # For a script of thousands: a standard, a range of its codes, and their share of running text.
    ranges: tuple[tuple[str, int, int, float], ...] = ()


def _latin(name: str, page: str, *alphabets: str) -> list[_Language]:
    return [_Language(name, (page,), letters, is_latin=True) for letters in alphabets]


_LANGUAGES = (
    *_latin("Western", "cp1252", "éáüöäóíãèçñúôåøàâêßõæëîïòìùûœšžðþý", "éèàêçôîâûùëïœ", "üäöß", "óíáéñúü"),
    *_latin("Western", "cp1252", "ãçáéíóêõúâôà", "àèùìòé", "øåæé", "äöåé", "áðíóþæöúéý", "äõüöšž"),
    *_latin("Western", "cp1252", "ëéïèöüç", "àéóèíçòúïü", "éàøèáóçâíêåãüöäñúìòõôæ"),
    *_latin("Central European", "cp1250", "łęąóżśćńź", "íáéěýřčžšůúňťďó", "áíýčéžšúľťôňóďäĺŕ", "éáöóőíüúű"),
    *_latin("Central European", "cp1250", "čšžćđ", "ăţşîâ"),
    *_latin("Turkish", "cp1254", "ıüşçğİöâî"),
    *_latin("Baltic", "cp1257", "ėšųžąįūčę", "āīēšūņļžķģč"),
    _Language("Cyrillic", ("cp1251", "koi8-r", "cp866", "iso8859-5"), "оаеинтрслвкмдпуяыьгзбчйхжшюцщэфёъ"),
    _Language("Cyrillic", ("cp1251",), "оанивітерскулдмпзяьбгчхцїйжюшєщфґ"),
    _Language("Cyrillic", ("cp1251",), "аоиентрсвклдпмуъзјбгяцчшжхћфњљђщйюџ"),
    _Language("Greek", ("cp1253",), "αοιετνρσκςπμληυίάόέγήδωύχθφώβξζψϊΐϋ"),
    _Language("Hebrew", ("cp1255",), "יוהלרתאמבנשעםקדחפסכןגטצזךףץ"),
    _Language("Persian or Arabic", ("cp1256",), "ايرنلدموهتبسشکكزةعفقگخجحآصپطأىچضغإذئثظءژؤ"),
    _Language("Thai", ("cp874",), "านรอกเงม่ยล้วัีดทสติะปบคหแพขจชุใ์ไูืโำ็์ศถณธซผึษญภฉฐฟฝฤฎฏฒๆ๊ฬฮฆฑ๋ฯ"),
    _Language(
        "Chinese",
        ("gb18030",),
        "国中市省公司年人大业有限股份地区北京上海东南西山江州广工行生产总值资数量天新发电科技金银名称代码"
        "津河内蒙古辽宁吉林黑龙苏浙安徽福建湖重庆四川贵云藏陕甘肃青夏疆深圳城县元万亿均口",
        ranges=(("gb2312", 0xB0A1, 0xD7F9, 0.58), ("gb2312", 0xD8A1, 0xF7FE, 0.01), ("gb2312", 0xA3A1, 0xA3FE, 0.01)),
    ),
    _Language(
        "Traditional Chinese",
        ("cp950",),
        "國中市縣公司年人大業有限股份地區北台臺上海東南西山高新工行生產總值資數量天發電科技金銀名稱代碼",
        ranges=(("big5", 0xA440, 0xC67E, 0.69), ("big5", 0xC940, 0xF9D5, 0.01)),
    ),
    _Language(
        "Japanese",
        ("cp932", "euc-jp"),
        "県市年日本大東京都山川島人国会社株式業道府田中北名のーン",
        ranges=(("euc-jp", 0xA4A1, 0xA5F6, 0.25), ("euc-jp", 0xB0A1, 0xCFD3, 0.44), ("euc-jp", 0xD0A1, 0xF4A6, 0.01)),
    ),
    _Language(
        "Korean",
        ("cp949",),
        "이도시대기지주전국산사경인자구성한수서부동가원남정상중리스연업화광강제천명울북청공금일년회신의현"
        "어아라나르드트크니안포장학세소양평해영물업개계교무미보비오우유진차카타파프하호",
        ranges=(("euc-kr", 0xB0A1, 0xC8FE, 0.35),),
    ),
)
LANGUAGE_OF = {page: language.name for language in _LANGUAGES for page in language.pages}


@dataclass(frozen=True)
class Decoding:
    page: str
    words: tuple[str, ...]
    is_latin: bool
    cost: float
    faults: int  # the words with something that its language does not have


def readings(words: Sequence[bytes]) -> list[Decoding]:
    """The likeliest first. Of code pages that give the same text, only the first is listed."""
    found: dict[tuple[str, ...], Decoding] = {}
    words = _varied(words)
    for language in _LANGUAGES:
        for page in language.pages:
            texts = tuple(word.decode(page, "replace") for word in words)
            scores = [_cost(text, language) for text in texts]
            cost = sum(own for own, _ in scores)
            faults = sum(is_faulty for _, is_faulty in scores)
            known = found.get(texts)
            if known is None or cost < known.cost:
                found[texts] = Decoding(page if known is None else known.page, texts, language.is_latin, cost, faults)
    return sorted(found.values(), key=lambda reading: reading.cost)


def _varied(words: Sequence[bytes]) -> list[bytes]:
    """A few for each byte. A hundred names with the same ending say little more than one does."""
    seen = Counter[int]()
    kept = []
    for word in words:
        own = {byte for byte in word[:_LONGEST_WORD] if byte > 127}
        if any(seen[byte] < _WORDS_PER_BYTE for byte in own):
            kept.append(word[:_LONGEST_WORD])
            seen.update(own)
    return kept


def _cost(word: str, language: _Language) -> tuple[float, bool]:
    """And whether anything in it is out of place."""
    costs = _letter_costs(language)
    total = 0.0
    faults = 0
    for before, character, after in zip(" " + word, word, word[1:] + " ", strict=False):
        if character.isascii():
            total += _ASCII_LETTER
        elif character in _SIGNS:
            total += _SIGN
            faults += before.isalpha() and after.isalpha() and character not in _WITHIN_WORDS
            continue
        elif character in costs:
            total += costs[character]
        elif _is_letter(character):
            total += _FOREIGN_LETTER * (2 if language.ranges else 1)
            faults += not language.is_latin and not language.ranges
        else:
            total += _JUNK
            faults += 1
        if not _is_letter(character):
            continue
        if not _is_letter(before):
            total += _CASE if character.lower() != character.upper() else 0.0
            faults += not (language.is_latin or language.ranges or _is_letter(after) or character.isascii())
        elif language.is_latin:
            total += _ACCENT if not before.isascii() and not character.isascii() else 0.0
        elif before.isascii() != character.isascii():
            if not language.ranges:
                faults += 1
            elif before.isupper() or character.isupper():  # as in the names of Chinese shares
                total += _ODD / 2
            else:
                total += _ODD
        faults += before.islower() and character.isupper() and not (before + character).isascii()
        faults += before.isupper() and character.isupper() and after.islower() and not (character + after).isascii()
    return total + _ODD * faults, faults > 0


def _is_letter(character: str) -> bool:
    return unicodedata.category(character)[0] in "LM"  # Thai vowels are marks


@cache
def _letter_costs(language: _Language) -> Mapping[str, float]:
    shares: dict[str, float] = {}
    for standard, first, last, share in language.ranges:
        texts = (code.to_bytes(2).decode(standard, "replace") for code in range(first, last + 1))
        characters = [text for text in texts if len(text) == 1 and text != "\ufffd"]
        shares |= dict.fromkeys(characters, share / len(characters))
    weights = [math.exp(-_SPREAD * rank / len(language.letters)) for rank in range(len(language.letters))]
    scale = (1 - sum(share for *_, share in language.ranges)) / sum(weights)
    for letter, weight in zip(language.letters, weights, strict=True):
        shares[letter] = shares.get(letter, 0.0) + scale * weight
    costs = {letter: -math.log(share) + (_ACCENT if language.is_latin else 0.0) for letter, share in shares.items()}
    capitals = {letter.upper(): cost for letter, cost in reversed(costs.items())}
    return capitals | costs
