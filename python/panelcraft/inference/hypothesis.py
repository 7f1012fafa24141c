"""Linear hypotheses written in coefficient names, such as `2*a - b = 1, c = 0`."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NoReturn

import numpy as np

from panelcraft import _core
from panelcraft.arrays import Floats
from panelcraft.data.formula.names import Spellings, outer_positions
from panelcraft.data.limits import MAX_COLUMNS, MAX_DEPTH, MAX_FORMULA_LENGTH, MAX_HYPOTHESIS_STEPS
from panelcraft.errors import InputError, listing, suggestion

_NUMBER = re.compile(r"(?P<digits>[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_WORD = re.compile(r"`[^`]*`|[^-+*/=,()]+(?:\([^=]*?\)+)?")
_ENDS_OPERAND = re.compile(r" ?(?:[-+*/=,)]|$)")
_LARGEST = 1e100  # its square, times a variance, is still a float
_OUT_OF_RANGE = "a number is too large or too small; keep within 1e-100 and 1e100, and rescale the variable"
_MAX_BITS = 2000

_Form = dict[int, Fraction]  # the factors other than zero, by the position of their coefficient
_CONSTANT = -1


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
        cls,
        hypothesis: str | Sequence[str],
        names: Sequence[str],
        dropped: Collection[str] = (),
        by_equation: bool = False,
    ) -> "Hypothesis":
        """With `by_equation`, each name starts with its equation and a colon."""
        texts = [hypothesis] if isinstance(hypothesis, str) else hypothesis
        if not isinstance(texts, list | tuple) or not texts or not all(isinstance(text, str) for text in texts):
            raise InputError(
                "a hypothesis is text in the coefficients' names, such as 'a = b, c = 0', or a list of such"
            )
        text, parser = ", ".join(texts), _HypothesisParser(names, dropped, by_equation)
        if len(text) > MAX_FORMULA_LENGTH:
            raise InputError(f"the hypothesis has {len(text):,} characters; the limit is {MAX_FORMULA_LENGTH:,}")
        restrictions = [form for own in texts for form in parser.restrictions(own)]
        if len(restrictions) > MAX_COLUMNS:
            raise InputError(f"the hypothesis has {len(restrictions):,} restrictions; the limit is {MAX_COLUMNS:,}")
        forms, named = np.zeros((len(restrictions), len(names) + 1)), f"hypothesis {text[:120]!r}"
        for row, form in zip(forms, restrictions, strict=True):
            for position, value in form.items():
                if abs(value) > 2 * _LARGEST or abs(value) < 0.5 / _LARGEST:
                    raise InputError(f"{named}: {_OUT_OF_RANGE}")
                row[position] = value
        kept = _independent_rows(forms[:, :-1])
        if len(_independent_rows(forms)) > len(kept):
            raise InputError(f"{named} contradicts itself; remove one of its restrictions")
        if not kept:
            raise InputError(f"{named} restricts no coefficient; the coefficients are {listing(names, 12)}")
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
    largest = np.abs(scaled).max(axis=1, initial=0, keepdims=True)
    scaled /= np.where(largest > 0, largest, 1)  # so that no square underflows
    return _core.independent_columns(scaled.T, 1e-13 * np.linalg.norm(scaled, axis=1))


def _is_constant(form: _Form) -> bool:
    return len(form) == (_CONSTANT in form)


def _squeezed(text: str) -> str:
    """Without the spaces that may differ between two spellings of one term."""
    return re.sub(r" (?=[,)])|(?<=[,(]) ", "", " ".join(text.split()))


class _HypothesisParser:
    """Each expression becomes a form, in exact arithmetic, so that 0.1*a + 0.2*a - 0.3*a leaves nothing of a."""

    def __init__(self, names: Sequence[str], dropped: Collection[str], by_equation: bool) -> None:
        self._names, self._positions = names, {name: position for position, name in enumerate(names)}
        self._spellings: dict[str, list[str]] = {}
        for name in (*names, *dropped):
            for written in (_squeezed(name), f"`{_squeezed(name)}`"):
                if written and not _NUMBER.fullmatch(written):
                    self._spellings.setdefault(written, []).append(name)
        self._lengths: dict[str, set[int]] = {}  # of the spellings, by their first character
        for written in self._spellings:
            self._lengths.setdefault(written[0], set()).add(len(written))
        self._other_spellings = Spellings([*names, *dropped], by_equation)
        self._steps = 0

    def restrictions(self, text: str) -> list[_Form]:
        self._original, self._text, self._at = text, _squeezed(text), 0
        self._commas_in_digits = set(re.findall(r"(?=([0-9],[0-9]))", text))
        forms = []
        while True:
            sides = [self._sum(0)]
            while self._accept("==", "="):
                sides.append(self._sum(0))
            forms += [self._add(side, sides[-1], -1) for side in sides[:-1]] or sides  # a bare expression is zero
            if not self._accept(","):
                break
        if self._at < len(self._text):
            self._fail("expected +, -, = or a comma; write a product as 2*x")
        return forms

    def _sum(self, depth: int) -> _Form:
        form = self._product(depth)
        while sign := self._accept("+", "-"):
            self._add(form, self._product(depth), 1 if sign == "+" else -1)
        return form

    def _product(self, depth: int) -> _Form:
        form = self._operand(depth)
        while symbol := self._accept("*", "/"):
            other = self._operand(depth)
            if symbol == "*" and not _is_constant(other):
                form, other = other, form
            if not _is_constant(other):
                self._fail("only linear hypotheses can be tested; write a / b = 2 as a = 2*b")
            factor = other.get(_CONSTANT, Fraction(0))
            if symbol == "/" and not factor:
                self._fail("this divides by zero")
            form = self._add({}, form, 1 / factor if symbol == "/" else factor)
        return form

    def _add(self, form: _Form, other: _Form, factor: Fraction | int) -> _Form:
        """In place."""
        self._count(len(other))
        for position, value in other.items():
            if total := form.pop(position, 0) + factor * value:
                if max(total.numerator.bit_length(), total.denominator.bit_length()) > _MAX_BITS:
                    self._fail("its arithmetic gives too many digits; work the numbers out first")
                form[position] = total
        return form

    def _operand(self, depth: int) -> _Form:
        self._count(1)
        if depth > MAX_DEPTH:
            self._fail(f"brackets and signs may be at most {MAX_DEPTH} deep")
        if (position := self._coefficient()) is not None:
            return {position: Fraction(1)}
        if sign := self._accept("+", "-"):
            return self._add({}, self._operand(depth + 1), 1 if sign == "+" else -1)
        if self._accept("("):
            form = self._sum(depth + 1)
            if not self._accept(")"):
                self._fail("expected ')'")
            return form
        if number := _NUMBER.match(self._text, self._at):
            return self._constant(number)
        return self._refuse_word()

    def _refuse_word(self) -> NoReturn:
        if not (word := _WORD.match(self._text, self._at)):
            self._fail("expected a coefficient or a number")
        if re.search("[<>!\u2260\u2264\u2265]", word[0]) and not re.search("[`(]", word[0]):
            self._fail("only equalities can be tested; write a = b")
        unknown = word[0].strip("` ")[:120]
        self._fail(f"there is no coefficient {unknown!r}; {suggestion(unknown, self._names, 'coefficients')}")

    def _constant(self, number: "re.Match[str]") -> _Form:
        if self._text[number.end() - 1 : number.end() + 2] in self._commas_in_digits:
            self._fail("write a number as 1234.5, and put a space after a comma between two restrictions")
        value, is_zero = float(number[0]), not number["digits"].strip("0.")
        if not is_zero and not 1 / _LARGEST <= value <= _LARGEST:
            self._fail(_OUT_OF_RANGE)
        self._at = number.end()
        return {} if is_zero else {_CONSTANT: Fraction(repr(value))}

    def _coefficient(self) -> int | None:
        self._skip_space()
        text, at = self._text, self._at
        matches = [
            (name, at + length)
            for length in sorted(self._lengths.get(text[at : at + 1], ()))
            if at + length <= len(text) and _ENDS_OPERAND.match(text, at + length)
            for name in self._spellings.get(text[at : at + length], ())
        ]
        matches = matches or self._respelt()
        if not matches:
            return None
        if len(matches) > 1:
            self._fail(f"this could mean {listing(name for name, _ in matches)}; put the name in `backticks`")
        name, end = matches[0]
        if name not in self._positions:
            self._fail(f"{name!r} was dropped from the fit, so it has no estimate")
        self._at = end
        return self._positions[name]

    def _respelt(self) -> list[tuple[str, int]]:
        """The coefficients that the next operand spells in another way, and where it ends."""
        text, start = self._text, self._at
        if text.startswith("(", start):
            return []
        end = next((at for at in outer_positions(text, start) if text[at] in "-+*/=,)"), len(text))
        word = text[start:end].strip()
        if not word or _NUMBER.fullmatch(word):
            return []
        if word.count("`") == 2 and word[0] == word[-1] == "`":
            word = word[1:-1]
        return [(name, end) for name in self._other_spellings.find(word)]

    def _count(self, steps: int) -> None:
        self._steps += steps
        if self._steps > MAX_HYPOTHESIS_STEPS:
            self._fail(f"it is over the limit of {MAX_HYPOTHESIS_STEPS:,} steps of arithmetic")

    def _skip_space(self) -> None:
        self._at += self._text.startswith(" ", self._at)

    def _accept(self, *symbols: str) -> str | None:
        self._skip_space()
        for symbol in symbols:
            if self._text.startswith(symbol, self._at):
                self._at += len(symbol)
                return symbol
        return None

    def _fail(self, problem: str) -> NoReturn:
        rest = self._text[self._at : self._at + 20]
        raise InputError(f"hypothesis {self._original[:120]!r}, at {repr(rest) if rest else 'its end'}: {problem}")
