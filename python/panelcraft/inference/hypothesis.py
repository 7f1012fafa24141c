"""Linear hypotheses written in coefficient names, such as `2*a - b = 1, c = 0`."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.errors import InputError, listing, suggestion

_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_ENDS_OPERAND = re.compile(r"\s*(?:[-+*/=,)]|$)")
_MAX_DEPTH = 100


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """matrix b = values, with independent rows."""

    text: str
    matrix: Floats
    values: Floats

    @classmethod
    def zeros(cls, text: str, positions: Sequence[int], size: int) -> "Hypothesis":
        return cls(text, np.eye(size)[list(positions)], np.zeros(len(positions)))

    @classmethod
    def parse(
        cls, hypothesis: str | Sequence[str], names: Sequence[str], dropped: Collection[str] = ()
    ) -> "Hypothesis":
        texts = [hypothesis] if isinstance(hypothesis, str) else hypothesis
        if not isinstance(texts, list | tuple) or not texts or not all(isinstance(text, str) for text in texts):
            raise InputError(
                "a hypothesis is text in the coefficients' names, such as 'a = b, c = 0', or a list of such"
            )
        with np.errstate(all="ignore"):
            forms = np.array([form for text in texts for form in _Parser(text, names, dropped).restrictions()])
        text = ", ".join(texts)
        if not np.isfinite(forms).all():
            raise InputError(f"hypothesis {text!r} divides by zero or has a number that is too large")
        kept = _independent_rows(forms[:, :-1])
        if len(_independent_rows(forms)) > len(kept):
            raise InputError(f"hypothesis {text!r} contradicts itself; remove one of its restrictions")
        if not kept:
            raise InputError(f"hypothesis {text!r} restricts no coefficient; the coefficients are {listing(names, 12)}")
        return cls(text, forms[kept, :-1], -forms[kept, -1])

    def combination(self, names: Sequence[str]) -> str:
        """The left side of the first restriction, such as "a - 2*b"."""
        terms = [(factor, name) for factor, name in zip(self.matrix[0], names, strict=True) if factor]
        text = " ".join(
            f"{'-' if factor < 0 else '+'} {'' if abs(factor) == 1 else f'{abs(factor):.10g}*'}{name}"
            for factor, name in terms
        )
        return text[2:] if text.startswith("+") else "-" + text[2:]


def _independent_rows(rows: Floats) -> list[int]:
    largest = np.abs(rows).max(axis=0, initial=0)
    scaled = rows / np.where(largest > 0, largest, 1)
    return _core.independent_columns(scaled.T, 1e-13 * np.linalg.norm(scaled, axis=1))


def _squeezed(text: str) -> str:
    """Without the spaces that may differ between two spellings of one term."""
    return re.sub(r" (?=[,)])|(?<=[,(]) ", "", " ".join(text.split()))


class _Parser:
    """Each expression becomes a form: its factors on the coefficients, and then its constant."""

    def __init__(self, text: str, names: Sequence[str], dropped: Collection[str]) -> None:
        self._original, self._rest = text, _squeezed(text)
        self._names, self._dropped = names, dropped
        self._spellings = [(_squeezed(name), name) for name in (*names, *dropped)]

    def restrictions(self) -> list[Floats]:
        forms = []
        while True:
            sides = [self._sum(0)]
            while self._accept("==", "="):
                sides.append(self._sum(0))
            forms += [side - sides[-1] for side in sides[:-1]] or sides  # a bare expression is set to zero
            if not self._accept(","):
                break
        if self._rest:
            self._fail("expected +, -, = or a comma; write a product as 2*x")
        return forms

    def _sum(self, depth: int) -> Floats:
        form = self._product(depth)
        while sign := self._accept("+", "-"):
            form = form + self._product(depth) * (1 if sign == "+" else -1)
        return form

    def _product(self, depth: int) -> Floats:
        form = self._operand(depth)
        while symbol := self._accept("*", "/"):
            other = self._operand(depth)
            if other[:-1].any() and (symbol == "/" or form[:-1].any()):
                self._fail("only linear hypotheses can be tested; write a / b = 2 as a = 2*b")
            form = form / other[-1] if symbol == "/" else other * form[-1] if other[:-1].any() else form * other[-1]
        return form

    def _operand(self, depth: int) -> Floats:
        if depth > _MAX_DEPTH:
            self._fail(f"brackets and signs may be at most {_MAX_DEPTH} deep")
        form = np.zeros(len(self._names) + 1)
        if (name := self._name()) is not None:
            form[self._names.index(name)] = 1
        elif sign := self._accept("+", "-"):
            form = self._operand(depth + 1) * (1 if sign == "+" else -1)
        elif self._accept("("):
            form = self._sum(depth + 1)
            if not self._accept(")"):
                self._fail("expected ')'")
        elif number := _NUMBER.match(self._rest):
            form[-1], self._rest = float(number[0]), self._rest[number.end() :]
        elif word := re.match(r"`[^`]*`|[^-+*/=,()]+(?:\([^=]*?\)+)?", self._rest):
            unknown = word[0].strip("` ")
            self._fail(f"there is no coefficient {unknown!r}; {suggestion(unknown, self._names, 'coefficients')}")
        else:
            self._fail("expected a coefficient or a number")
        return form

    def _name(self) -> str | None:
        rest = self._rest = self._rest.lstrip()
        matches = [
            (name, len(written))
            for spelling, name in self._spellings
            for written in (spelling, f"`{spelling}`")
            if rest.startswith(written) and _ENDS_OPERAND.match(rest, len(written)) and not _NUMBER.fullmatch(written)
        ]
        if not matches:
            return None
        if len(matches) > 1:
            self._fail(f"this could mean {listing(name for name, _ in matches)}; put the name in `backticks`")
        name, length = matches[0]
        if name not in self._names:
            self._fail(f"{name!r} was dropped from the fit, so it has no estimate")
        self._rest = rest[length:]
        return name

    def _accept(self, *symbols: str) -> str | None:
        self._rest = self._rest.lstrip()
        symbol = next((symbol for symbol in symbols if self._rest.startswith(symbol)), None)
        self._rest = self._rest.removeprefix(symbol or "")
        return symbol

    def _fail(self, problem: str) -> NoReturn:
        where = repr(self._rest[:20]) if self._rest else "its end"
        raise InputError(f"hypothesis {self._original[:120]!r}, at {where}: {problem}")
