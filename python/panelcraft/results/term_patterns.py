"""Choosing terms by name or pattern."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from panelcraft.data.formula.encoding import INTERCEPT
from panelcraft.data.formula.names import Spellings
from panelcraft.errors import InputError, suggestion
from panelcraft.report.selection import Patterns


def matching(option: str, patterns: Patterns, names: Sequence[str], by_equation: bool = False) -> list[str]:
    """In the patterns' order. A name, in any spelling, stands for itself alone. Otherwise `*` is any text, and
    `C(a)` is all of its levels."""
    listed = list(patterns) if isinstance(patterns, Iterable) and not isinstance(patterns, str) else [patterns]
    spellings = Spellings(names, by_equation)
    found: list[str] = []
    for pattern in listed:
        if not isinstance(pattern, str):
            raise InputError(f"{option} must be a name or a list of names, not {pattern!r}")
        if not (own := spellings.find(pattern)):
            levels, tight = set(spellings.levels_of(pattern)), _without_spaces(pattern)
            own = [name for name in names if name in levels or _matches(pattern, name)]
            own = own or [name for name in names if _matches(tight, _without_spaces(name))]
        if not own:
            raise InputError(f"{pattern!r} in {option}= matches no term; {suggestion(pattern, names, 'terms')}")
        found += own
    return list(dict.fromkeys(found))


def _without_spaces(text: str) -> str:
    """Apart from those between two words."""
    return re.sub(r"(?<!\w) | (?!\w)", "", text)


def _matches(pattern: str, name: str) -> bool:
    if "*" not in pattern:
        return re.fullmatch(re.escape(pattern) + r"\[[^\]]*\]", name) is not None
    first, *middle, last = pattern.split("*")
    position = len(first) if name.startswith(first) else -1
    for piece in middle:
        if position < 0 or (position := name.find(piece, position)) < 0:
            return False
        position += len(piece)
    return position >= 0 and name[position:].endswith(last)


def plotted_terms(terms: Patterns | None, names: Sequence[Any]) -> list[Any]:
    """By default all but intercepts, whose size would hide the slopes."""
    if terms is not None:
        by_text = {str(name): name for name in names}
        return [by_text[name] for name in matching("terms", terms, list(by_text))]
    return [name for name in names if str(name).rpartition(":")[2] != INTERCEPT] or list(names)
