"""Times written as text: periods such as 2001Q1, and dates in any order that the labels prove."""

import contextlib
import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelcraft.arrays import Integers
from panelcraft.data.spelling import folded
from panelcraft.errors import listing

_PERIOD_ORDERS = ("my", "ym", "yq")
DATE_ORDERS = ("dmy", "mdy", "ymd", *_PERIOD_ORDERS)

_MONTH_NAMES = (  # English, German, French, Spanish, Italian, Portuguese, Dutch
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz maerz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
_SOLAR_MONTH_NAMES = "فروردین اردیبهشت خرداد تیر مرداد شهریور مهر آبان آذر دی بهمن اسفند"
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, len(name))
    if name[:length] != "jui"  # juin or juillet
}
_SOLAR_MONTHS = {name: month for month, name in enumerate(_SOLAR_MONTH_NAMES.split(), 1)}
_SOLAR_YEARS = range(1300, 1500)

_YEAR = r"(?P<year>[0-9]{4})"
_GAP = r"[-:/_. ]?"
_WORD = r"[^\W\d_]{2,10}"
_MONTH = r"(?P<part>0?[1-9]|1[0-2])"
_UNMARKED_MONTHS = (rf"{_YEAR}[-/:_]{_MONTH}", rf"{_MONTH}[-/.]{_YEAR}")
_PARTS_OF_YEAR = (  # unit, how many in a year, the forms
    ("quarter", 4, (rf"{_YEAR}{_GAP}q0?(?P<part>[1-4])", rf"q(?P<part>[1-4]){_GAP}{_YEAR}",
                    rf"(?P<part>[1-4])q{_GAP}{_YEAR}", rf"{_YEAR}年第?(?P<part>[1-4一二三四])季度?")),
    ("half-year", 2, (rf"{_YEAR}{_GAP}[hs](?P<part>[12])", rf"[hs](?P<part>[12]){_GAP}{_YEAR}")),
    ("month", 12, (rf"{_YEAR}{_GAP}m{_MONTH}", rf"{_YEAR}年{_MONTH}月份?", *_UNMARKED_MONTHS,
                   rf"(?P<part>{_WORD})[.,]?{_GAP}{_YEAR}", rf"{_YEAR}{_GAP}(?P<part>{_WORD})\.?")),
    ("week", 52, (rf"{_YEAR} ?w(?P<part>0?[1-9]|[1-4][0-9]|5[0-2])",)),  # Stata's, of which every year has 52
)  # fmt: skip
_PARTS = _MONTHS | _SOLAR_MONTHS | {numeral: quarter for quarter, numeral in enumerate("一二三四", 1)}
_ISO_WEEK = rf"{_YEAR}[-_ ]?w(?P<part>[0-9]{{1,2}})"
_NUMBERED = r"(wave|round|period|time|year|quarter|month|week|day|fy|yr|[dmpqtwy])[ _]?([0-9]{1,9})"
_CLOCK = r"(?:,? ([0-9]{1,2}):([0-9]{2})(?::([0-9]{2})(?:\.0+)?)?(?: ?([ap])m)?)?"
_DATES = (
    rf"([0-9]{{1,4}})[-/.年] ?([0-9]{{1,2}})[-/.月] ?([0-9]{{1,4}})[.日]?{_CLOCK}",
    rf"([0-9]{{1,4}})(?:st|nd|rd|th|\.)?[-/ ]?({_WORD})[.,]?[-/ ]?([0-9]{{1,4}}){_CLOCK}",
    rf"({_WORD})\.?[-/ ]?([0-9]{{1,2}})(?:st|nd|rd|th)?(?:, ?|[-/ ])([0-9]{{2,4}}){_CLOCK}",
)
_WEEKDAY = r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?,? "
_QUARTERS = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_LONG = "(?:1[3-9]|2[01])[0-9]{2}"
_EITHER = "(?:1[3-9]|2[01])?[0-9]{2}"  # years
_STATED_FORMS = {  # a group's first letter says what it holds
    "dmy": rf"(?P<d>[0-9]{{1,2}})(?P<m>[0-9]{{2}})(?P<y>{_LONG})",
    "mdy": rf"(?P<m>[0-9]{{1,2}})(?P<d>[0-9]{{2}})(?P<y>{_LONG})",
    "ymd": rf"(?P<y>{_LONG})(?P<m>[0-9]{{2}})(?P<d>[0-9]{{2}})",
    "my": rf"(?P<m>[0-9]{{1,2}})(?P<y>{_LONG})|(?P<m2>[0-9]{{1,2}}(?=[-:/_ ])|{_WORD}){_GAP}(?P<y2>{_EITHER})",
    "ym": rf"(?P<y>{_LONG})(?P<m>[0-9]{{2}})|(?P<y2>{_EITHER})(?:[-:/_. m]|(?![0-9]))(?P<m2>[0-9]{{1,2}}|{_WORD})",
    "yq": rf"(?P<y>{_LONG})(?P<q>[1-4])|(?P<y2>{_EITHER})(?![0-9]){_GAP}[qt]?(?P<q2>0?[1-4]|i{{1,3}}|iv)"
    rf"|(?:[qt](?P<q3>[1-4])|(?P<q4>[1-4])[qt]){_GAP}'?(?P<y3>{_EITHER})",
}


class UnorderedTimes(Exception):
    """The labels can name periods but not order them. Only what needs an order has to refuse."""


class AmbiguousDates(UnorderedTimes):
    """The labels are dates in more than one order of day, month and year."""


def period_ticks(labels: Sequence[str], has_step: bool) -> tuple[Integers, str]:
    """Each label as a whole number of some unit, and that unit's name."""
    texts = [folded(label) for label in labels]
    if spans := _matches(texts, rf"(?:fy ?)?{_YEAR}[-/]([0-9]{{2}}|[0-9]{{4}})"):  # 2001/02, 2002/03
        is_fiscal = all(str(int(span[1]) + 1).endswith(span[2]) for span in spans)
        if is_fiscal and (len(set(texts)) > 1 or not 1 <= int(spans[0][2]) <= 12):
            return np.array([int(span[1]) for span in spans]), ""
    for unit, per_year, forms in _PARTS_OF_YEAR:
        matches = _matches(texts, *forms)
        parts = [int(m["part"]) if m["part"].isdecimal() else _PARTS.get(m["part"], 0) for m in matches]
        if matches and all(parts):
            years = np.array([int(match["year"]) for match in matches])
            is_short = max(parts) <= 4 and ({1, 2} <= set(parts) or all(len(match["part"]) == 1 for match in matches))
            if is_short and np.ptp(years) and np.ptp(parts) and not has_step and _matches(texts, *_UNMARKED_MONTHS):
                raise UnorderedTimes(
                    f"its labels ({listing(labels, 3)}) could be months, quarters or half-years (write 2001Q1 or "
                    "2001H1, or read the file with dates='yq'; if they are months, say so with step=1)"
                )
            return years * per_year + np.array(parts), unit
    if weeks := _matches(texts, _ISO_WEEK):
        with contextlib.suppress(ValueError):
            mondays = [datetime.date.fromisocalendar(int(week["year"]), int(week["part"]), 1) for week in weeks]
            return np.array([monday.toordinal() // 7 for monday in mondays]), "ISO week"
    if years_alone := _matches(texts, rf"{_YEAR}(?:年度?| \[yr(?P=year)\])"):
        return np.array([int(match["year"]) for match in years_alone]), ""
    if (numbered := _matches(texts, _NUMBERED)) and len({match[1] for match in numbered}) == 1:  # wave1, wave2, ...
        digits = [match[2] for match in numbered]
        return np.array(counted_on(digits) if "y" in numbered[0][1][:2] else list(map(int, digits)), dtype=np.int64), ""
    if solar := _solar_dates(texts):
        return _solar_ticks(*np.array(solar).T)
    raise UnorderedTimes(
        f"its labels ({listing(labels, 3)}) are not in one known form, such as 2001Q1 or 2001-03-31"
        + reading_advice(labels)
    )


def reading_advice(labels: Sequence[str | float]) -> str:
    """For the end of a message: the values of `dates=` that would make times of these labels."""
    orders = []
    for order in DATE_ORDERS:
        with contextlib.suppress(UnorderedTimes):
            if texts := respelt(labels, order):
                dates_of(texts)  # which refuses a day that does not exist
                orders.append(f"dates={order!r}")
    return f" (read the file with {' or '.join(orders)}, or --dates)" if orders else ""


def respelt(labels: Sequence[str | float], order: str) -> list[str] | None:
    """Times that need their order stated, such as 20010331, 2001.03, 01-Mar or 2001:IV, as 2001-03-31 or 2001Q4."""
    parts = []
    names = _QUARTERS if order == "yq" else _MONTHS
    for label in labels:
        if not isinstance(label, str) and label % 1 == 0:
            label = str(int(label))
        elif not isinstance(label, str):  # the month 2001.10 is the number 2001.1
            label = f"{label:.2f}" if order == "ym" else str(label)
        if not (match := re.fullmatch(_STATED_FORMS[order], folded(label))):
            return None
        own = {name[0]: text for name, text in match.groupdict().items() if text}
        part = own.get("m") or own["q"]
        number = int(part) if part.isdecimal() else names.get(part, 0)
        if not 1 <= number <= 12:
            return None
        parts.append((own["y"], number, int(own.get("d", 1))))
    century = _full_years({int(year) for year, _, _ in parts if len(year) == 2})
    form = "{}Q{}" if order == "yq" else "{}-{:02}-{:02}"
    return [form.format(century[int(year)] if len(year) == 2 else year, *rest) for year, *rest in parts]


def dates_of(labels: Sequence[str], order: str | None = None) -> pd.DatetimeIndex | None:
    """None if the labels are not written as Gregorian dates. `order` is needed where they allow several."""
    texts = [re.sub(_WEEKDAY, "", folded(label)) for label in labels]
    if not texts or _solar_dates(texts):
        return None
    if all(re.match(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", text) for text in texts):
        with contextlib.suppress(ValueError, OverflowError):
            return pd.DatetimeIndex(pd.to_datetime([text.upper() for text in texts], format="ISO8601"))
    if (short := _matches(texts, rf"({_WORD})\.?[-/ ]'?([0-9]{{2}})")) and all(m[1] in _MONTHS for m in short):
        if order is None and all(1 <= int(match[2]) <= 31 for match in short):
            raise AmbiguousDates(
                f"{labels[0]!r} could end in a day or a year; for a year, read the file with dates='my' (--dates)"
            )
        return _read_in_order([("1", match[1], match[2], None, None, None, None) for match in short], "dmy")
    fields = [match.groups() for match in _matches(texts, *_DATES)]
    if not fields:
        if all(re.match(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", text) for text in texts):
            raise UnorderedTimes("not all of its dates are valid and in one time zone")
        return None
    if order is None or order in _PERIOD_ORDERS:
        is_named = all(not middle.isdecimal() for _, middle, *_ in fields)  # 31-Dec-01 has the day first everywhere
        orders = ["dmy"] if is_named else ["dmy", "mdy", "ymd"]
    else:
        orders = [str(order)]
    readings = {name: dates for name in orders if (dates := _read_in_order(fields, name)) is not None}
    if not readings:
        wrong = [label for label, own in zip(labels, fields, strict=True) if _read_in_order([own], orders[0]) is None]
        raise UnorderedTimes(
            f"its dates ({listing(wrong or labels, 3)}) are not all valid in "
            + (f"the order {order!r}" if order else "one order of day, month and year")
        )
    first, *others = readings.values()
    for other in others:
        if (differ := np.flatnonzero(first != other)).size:
            at = int(differ[0])
            choices = " or ".join(f"dates={name!r} for {dates[at].date()}" for name, dates in readings.items())
            raise AmbiguousDates(
                f"the date {labels[at]!r} is ambiguous, since nothing shows whether the day or the month comes first; "
                f"read the file with {choices} (--dates)"
            )
    return first


def _matches(texts: Sequence[str], *forms: str) -> list["re.Match[str]"]:
    """A match for every text, or else none."""
    patterns = [re.compile(form) for form in forms]
    matches = []
    for text in texts:
        match = next(filter(None, (pattern.fullmatch(text) for pattern in patterns)), None)
        if match is None:
            return []
        matches.append(match)
    return matches


def _read_in_order(fields: Sequence[tuple[str | None, ...]], order: str) -> pd.DatetimeIndex | None:
    """Each label has three parts of a date, then the hour, minute, second and half of the day."""
    parts = []
    for label in fields:
        written = [str(part) for part in label[:3]]
        own = "ymd" if len(written[0]) == 4 and written[0].isdecimal() else order
        if not written[0].isdecimal():
            own = "mdy"
        elif not written[1].isdecimal() and own == "mdy":
            own = "dmy"
        year, month, day = (written[own.index(part)] for part in "ymd")
        if len(year) not in (2, 4) or len(day) > 2 or (len(month) > 2 and month.isdecimal()):
            return None
        parts.append((year, int(month) if month.isdecimal() else _MONTHS.get(month, 0), int(day)))
    century = _full_years({int(year) for year, _, _ in parts if len(year) == 2})
    try:
        return pd.DatetimeIndex(
            [
                datetime.datetime(century[int(year)] if len(year) == 2 else int(year), month, day, *_clock(*label[3:]))
                for (year, month, day), label in zip(parts, fields, strict=True)
            ]
        )
    except ValueError:
        return None


def _clock(*written: str | None) -> tuple[int, int, int]:
    hour, minute, second = (int(part or 0) for part in written[:3])
    if written[3] and hour > 12:
        raise ValueError
    return hour % 12 + 12 * (written[3] == "p") if written[3] else hour, minute, second


def counted_on(numerals: Sequence[str]) -> list[int]:
    """As numbers; but 98, 99, 00 and 01, which lie closer together as years, run from 1998 to 2001."""
    numbers = list(map(int, numerals))
    if not all(len(numeral) == 2 and numeral.isdecimal() for numeral in numerals) or min(numbers, default=10) > 9:
        return numbers
    years = _full_years(set(numbers))
    return [years[number] for number in numbers] if np.ptp(list(years.values())) < np.ptp(numbers) else numbers


def _full_years(years: set[int]) -> dict[int, int]:
    """Two-digit years as the shortest run of full ones that ends between 1950 and 2049."""
    last = max(years, key=lambda year: min((other - year - 1) % 100 for other in years), default=0)
    end = 1950 + (last - 50) % 100
    return {year: end - (last - year) % 100 for year in years}


def _solar_dates(texts: Sequence[str]) -> list[tuple[int, int, int]]:
    """The year, month and day of Solar Hijri dates such as 1380/02/31; empty for other labels."""
    dates = []
    for match in _matches(texts, *_DATES[:2]):
        first, middle, last = match.groups()[:3]
        year, day = (int(first), int(last)) if len(first) == 4 else (int(last), int(first))
        month = int(middle) if middle.isdecimal() else _SOLAR_MONTHS.get(middle, 0)
        if year not in _SOLAR_YEARS:
            return []
        last_day = 31 if month <= 6 else 30
        if month == 12:
            last_day = 29 + _leap_days(year + 1) - _leap_days(year)
        if not (1 <= month <= 12 and 1 <= day <= last_day) or any(match.groups()[3:]):
            raise UnorderedTimes(f"{match[0]!r} is not a day of the Solar Hijri calendar, which its year suggests")
        dates.append((year, month, day))
    return dates


def _leap_days(years: Any) -> Any:
    """Before each Solar Hijri year. Eight years in 33 have one."""
    return (8 * years + 21) // 33


def _solar_ticks(years: Integers, months: Integers, days: Integers) -> tuple[Integers, str]:
    """Months for dates that follow the month, otherwise days."""
    last_days = np.where(months <= 6, 31, np.where(months <= 11, 30, 29))
    if (days == days[0]).all() or (days >= last_days).all():
        return years * 12 + months, "month"
    return 365 * years + _leap_days(years) + 30 * (months - 1) + np.minimum(months - 1, 6) + days, "solar day"
