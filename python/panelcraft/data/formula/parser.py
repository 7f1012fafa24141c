"""The formula grammar: `y ~ x1 + x2 | effect1 + effect2 | endog1 + endog2 ~ z1 + z2`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

from panelcraft.data.formula.evaluate import Context
from panelcraft.data.formula.expressions import ExpressionParser
from panelcraft.data.formula.terms import EXPANDERS
from panelcraft.data.formula.tree import EffectTerm, Formula, Node, Term
from panelcraft.data.limits import MAX_COLUMNS


@dataclass
class _Terms:
    by_factors: dict[frozenset[Node], Term] = field(default_factory=dict)
    intercept: bool | None = None  # None unless a 0 or 1 was written

    def add(self, terms: list[Term]) -> None:
        for term in terms:
            self.by_factors.setdefault(frozenset(term), term)

    @property
    def terms(self) -> list[Term]:
        return sorted(self.by_factors.values(), key=len)  # main effects before interactions


def _length(terms: list[Term]) -> int:
    return sum(len(factor.label) + 1 for term in terms for factor in term)


def parse_formula(text: str, context: Context | None = None) -> Formula:
    """A function in `context` takes the place of an expander of its name."""
    return _parse_cached(text, _overridden(context)) if isinstance(text, str) else _FormulaParser(text).formula()


@lru_cache(maxsize=256)
def _parse_cached(text: str, overridden: frozenset[str]) -> Formula:
    return _FormulaParser(text, overridden).formula()


def _overridden(context: Context | None) -> frozenset[str]:
    return frozenset(EXPANDERS.keys() & context.keys() if isinstance(context, Mapping) else ())


def parse_terms(text: str, context: Context | None = None) -> tuple[Term, ...]:
    """A right-hand side alone."""
    parser = _FormulaParser(text, _overridden(context))
    terms = parser.terms()
    parser.finish()
    return tuple(terms.terms)


def parse_variable(text: str) -> Node:
    """One name or call, such as log(x)."""
    parser = _FormulaParser(text)
    node = parser.variable()
    if parser.sees("+", "-", "~"):
        parser.fail("expected one variable; give several as a list, and write arithmetic as I(a - b)")
    parser.finish()
    return node


def parse_effects(text: str) -> tuple[EffectTerm, ...]:
    """The effects part alone."""
    parser = _FormulaParser(text)
    effects = parser.effects()
    parser.finish()
    return effects


class _FormulaParser(ExpressionParser):
    def __init__(self, text: str, overridden: frozenset[str] = frozenset()) -> None:
        super().__init__(text)
        self._overridden = overridden

    def formula(self) -> Formula:
        outcome = self.variable()
        if not self.accept("~"):
            self.fail("expected '~' after the one outcome, as in 'y ~ x'; write arithmetic as I(a - b)")
        right = self.terms()
        formula = Formula(self.text, outcome, tuple(right.terms), right.intercept is not False, right.intercept is True)
        if self.sees("|") and not self._instruments_follow():
            self.at += 1
            formula = replace(formula, effects=self.effects(), writes_effects=True)
        if self.accept("|"):
            endogenous = self._terms_without_intercept()
            self.expect("~")
            formula = replace(formula, endogenous=endogenous, instruments=self._terms_without_intercept())
        self.finish()
        if any(term == (outcome,) for term in (*formula.regressors, *formula.endogenous, *formula.instruments)):
            self.fail(f"the outcome {outcome.label!r} is also on the right-hand side; remove it there", 0)
        return formula

    def finish(self) -> None:
        if self.sees("^", "**", "/", "%", "<", ">", "==", "<=", ">=", "!="):
            self.fail("arithmetic goes inside I(), as in I(x**2) or I(x / z)")
        if self.token.kind != "end":
            self.fail("expected '+' or the end; put a column name with spaces in `backticks`")

    def terms(self) -> _Terms:
        result = _Terms()
        sign: str | None = self.accept("+", "-") or "+"
        while sign:
            if self.token.kind == "number" and self.token.value in ("0", "1"):
                result.intercept = (self.token.value == "1") == (sign == "+")
                self.at += 1
            elif sign == "+":
                result.add(terms := self._range() if self._is_ellipsis() else self._product())
                self.write_out(_length(terms))
                self._check_size(len(result.by_factors))
            else:
                position = self.token.start
                for term in self._product():
                    if result.by_factors.pop(frozenset(term), None) is None:
                        self.fail("'-' removes an earlier term, and this is not one; subtract with I(a - b)", position)
            sign = self.accept("+", "-")
        return result

    def effects(self) -> tuple[EffectTerm, ...]:
        if self.token.kind == "number" and self.token.value == "0":
            self.at += 1
            return ()
        effects = [self._effect()]
        while self.accept("+"):
            effects.append(self._effect())
        if self.sees(":", "*"):
            self.fail("combine effects with '^', as in sector^year, and write a varying slope as firm[x]")
        return tuple(dict.fromkeys(effects))

    def _effect(self) -> EffectTerm:
        ids = [self.variable()]
        while self.accept("^"):
            ids.append(self.variable())
        if not self.accept("["):
            return EffectTerm(tuple(ids))
        dummies = not self.accept("[")
        slopes = [self.variable()]
        while self.accept(","):
            slopes.append(self.variable())
        for _ in range(1 if dummies else 2):
            self.expect("]")
        return EffectTerm(tuple(ids), tuple(dict.fromkeys(slopes)), dummies)

    def _is_ellipsis(self) -> bool:
        return (self.token.kind, self.token.value) == ("name", "...")

    def _range(self) -> list[Term]:
        """The names between the two around `...`, as in w1 + ... + w20."""
        around = self.tokens[max(self.at - 2, 0) : self.at + 3]
        ends = [
            re.fullmatch(r"(.*?)([0-9]{1,9})", token.value) if token.kind == "name" else None for token in around[::4]
        ]
        first, last = ends if len(around) == 5 and around[1].value == around[3].value == "+" else (None, None)
        if not first or not last or first[1] != last[1] or int(first[2]) > int(last[2]):
            self.fail("'...' stands between two names that differ in a rising number, as in w1 + ... + w20")
        if self.tokens[self.at - 3].value in (":", "*", "-") or self.tokens[self.at + 3].value in (":", "*"):
            self.fail("'...' stands between two plain names; interact them all as x:(w1 + ... + w20)")
        self._check_size(int(last[2]) - int(first[2]))
        self.write_out((int(last[2]) - int(first[2])) * len(last[0]))
        self.at += 1
        return [
            (Node.column(f"{first[1]}{number:0{len(first[2])}}"),) for number in range(int(first[2]) + 1, int(last[2]))
        ]

    def _instruments_follow(self) -> bool:
        depth = 0
        for token in self.tokens[self.at + 1 :]:
            if token.kind == "symbol":
                depth += (token.value == "(") - (token.value == ")")
                if depth == 0 and token.value in ("|", "~"):
                    return token.value == "~"
        return False

    def _terms_without_intercept(self) -> tuple[Term, ...]:
        position = self.token.start
        result = self.terms()
        if result.intercept is not None or not result.by_factors:
            self.fail("expected variables here; 0 and 1 belong with the regressors, outside brackets", position)
        return tuple(result.terms)

    def _product(self) -> list[Term]:
        terms = self._interaction()
        while self.accept("*"):
            right = self._interaction()
            terms = list(dict.fromkeys([*terms, *right, *self._cross(terms, right)]))
        return terms

    def _interaction(self) -> list[Term]:
        terms = self._group()
        while self.accept(":"):
            terms = self._cross(terms, self._group())
        return terms

    def _group(self) -> list[Term]:
        if not self.accept("("):
            return [(factor,) for factor in self._expanded(self.variable())]
        self.descend()
        terms = self._terms_without_intercept()
        self.depth -= 1
        self.expect(")")
        return list(terms)

    def _expanded(self, factor: Node) -> list[Node]:
        factors = []
        if factor.kind == "call" and factor.value in EXPANDERS and factor.value not in self._overridden:
            for text in EXPANDERS[factor.value](factor):
                self.write_out(len(text))
                factors.append(parse_variable(text))
        return factors or [factor]

    def _cross(self, left: list[Term], right: list[Term]) -> list[Term]:
        self._check_size(len(left) * len(right))
        self.write_out(_length(left) * len(right) + _length(right) * len(left))
        return [tuple(dict.fromkeys(a + b)) for a in left for b in right]

    def _check_size(self, terms: int) -> None:
        if terms > MAX_COLUMNS:
            self.fail(f"the formula expands to more than {MAX_COLUMNS:,} terms; use fewer interactions")
