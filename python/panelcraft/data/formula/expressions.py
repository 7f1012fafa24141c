"""Tokens, and the arithmetic that may stand inside a function call."""

import math
import re
from dataclasses import dataclass
from typing import NoReturn

from panelcraft.data.formula.tree import Node
from panelcraft.data.limits import MAX_DEPTH, MAX_EXPANSION, MAX_FORMULA_LENGTH
from panelcraft.errors import InputError

_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))
      | `(?P<quoted>[^`]+)`
      | (?P<text>"[^"]*"|'[^']*')
      | (?P<symbol>\*\*|[=!<>]=|[-+*/^~|:,()\[\]=<>&%])
      | (?P<name>(?:[^\W\d]|\.)(?:[\w.]|[^\x00-\x7f\s])*)
    )""",
    re.VERBOSE,
)
_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_PRECEDENCE = {
    "|": 1,
    "&": 2,
    **dict.fromkeys(_COMPARISONS, 3),
    "+": 4,
    "-": 4,
    "*": 5,
    "/": 5,
    "%": 5,
    "**": 7,
    "^": 7,
}
_SIGN_PRECEDENCE = 6


@dataclass(frozen=True)
class Token:
    kind: str
    value: str
    start: int
    end: int


class ExpressionParser:
    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise InputError(f"the formula comes first and is text, such as 'y ~ x1 + x2', not {type(text).__name__}")
        if len(text) > MAX_FORMULA_LENGTH:
            raise InputError(f"the formula has {len(text):,} characters; the limit is {MAX_FORMULA_LENGTH:,}")
        self.text = text.strip()
        self.at = 0
        self.depth = 0
        self._written_out = 0
        self.tokens: list[Token] = []
        position = 0
        while position < len(self.text):
            match = _TOKEN.match(self.text, position)
            if match is None or match.lastgroup is None:
                self.fail("cannot be read; put a column name with unusual characters in `backticks`", position)
            start = match.end() - len(match[0].lstrip())
            self.tokens.append(Token(match.lastgroup, match[match.lastgroup], start, position := match.end()))
        self.tokens.append(Token("end", "", position, position))

    @property
    def token(self) -> Token:
        return self.tokens[self.at]

    def fail(self, problem: str, position: int | None = None) -> NoReturn:
        rest = self.text[self.token.start if position is None else position :].strip()
        shown = self.text if len(self.text) <= 120 else self.text[:117] + "..."
        raise InputError(f"formula {shown!r}, at {repr(rest[:20]) if rest else 'its end'}: {problem}")

    def sees(self, *symbols: str) -> bool:
        return self.token.kind == "symbol" and self.token.value in symbols

    def accept(self, *symbols: str) -> str | None:
        if not self.sees(*symbols):
            return None
        self.at += 1
        return self.tokens[self.at - 1].value

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            self.fail(f"expected {symbol!r}")

    def descend(self) -> None:
        self.depth += 1
        self._check_depth(self.depth)

    def write_out(self, characters: int) -> None:
        """Called before the work that it counts, so that a short text cannot ask for much."""
        self._written_out += characters
        if self._written_out > MAX_EXPANSION:
            self.fail(f"written out in full, it is over the limit of {MAX_EXPANSION:,} characters; use fewer terms")

    def _check_depth(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            self.fail(f"an expression may be at most {MAX_DEPTH} operations deep; compute it as a column instead")

    def variable(self) -> Node:
        """A column name or a function call."""
        first = self.at
        token = self.token
        if token.kind not in ("name", "quoted"):
            self.fail("expected a column name or a function such as log(x)")
        self.at += 1
        if token.kind == "quoted" or not self.accept("("):
            return Node.column(token.value)
        arguments = [self._argument(token.value)]
        while self.accept(","):
            arguments.append(self._argument(token.value))
        keywords = [argument.value for argument in arguments if argument.kind == "keyword"]
        if len(set(keywords)) < len(keywords):
            self.fail("an argument is named twice", token.start)
        self.expect(")")
        level = arguments
        depth = 0
        while level:  # brackets on the left, as in ((a + b) + c) + d, make a tree deeper than its text
            self._check_depth(depth := depth + 1)
            level = [child for node in level for child in node.children]
        return Node("call", token.value, tuple(arguments), self._label(first))

    def expression(self, minimum: int = 1) -> Node:
        first = self.at
        depth = self.depth
        self.descend()
        left = self._operand()
        compared = False
        while self.token.kind == "symbol" and (precedence := _PRECEDENCE.get(self.token.value, 0)) >= minimum:
            symbol = "**" if self.token.value == "^" else self.token.value
            if compared and symbol in _COMPARISONS:
                self.fail("comparisons do not chain; write (a < x) & (x < b)")
            compared = symbol in _COMPARISONS
            self.at += 1
            self.descend()
            right = self.expression(precedence if symbol == "**" else precedence + 1)
            left = Node("operator", symbol, (left, right), self._label(first))
        self.depth = depth
        return left

    def _operand(self) -> Node:
        first = self.at
        token = self.token
        if sign := self.accept("-", "+"):
            operand = self.expression(_SIGN_PRECEDENCE)
            return operand if sign == "+" else Node("operator", "negate", (operand,), self._label(first))
        if self.accept("("):
            inner = self.expression()
            self.expect(")")
            return inner
        if token.kind == "number":
            if math.isinf(float(token.value)):
                self.fail("this number is too large")
            self.at += 1
            return Node("number", repr(float(token.value)), (), token.value)
        if token.kind == "text":
            self.at += 1
            return Node("text", token.value[1:-1], (), token.value)
        return self.variable()

    def _argument(self, function: str) -> Node:
        first = self.at
        token = self.token
        if token.kind == "name" and (self.tokens[first + 1].kind, self.tokens[first + 1].value) == ("symbol", "="):
            self.at += 2
            return Node("keyword", token.value, (self._value(function),), self._label(first))
        return self._value(function)

    def _value(self, function: str) -> Node:
        first = self.at
        value = self.expression()
        if function in ("lag", "lead") and self.accept(":"):
            return Node("operator", ":", (value, self.expression()), self._label(first))
        return value

    def _label(self, first: int) -> str:
        """The tokens read since `first`, as written but with regular spacing at commas and brackets."""
        self.write_out(self.tokens[self.at - 1].end - self.tokens[first].start)
        pieces = []
        previous = None
        for token in self.tokens[first : self.at]:
            written = self.text[token.start : token.end]
            if previous is not None:
                before = self.text[previous.start : previous.end]
                spaced = token.start > previous.end and before != "(" and written not in (")", ",")
                is_call = previous.kind == "name" and written == "("
                pieces.append(" " if before == "," or (spaced and not is_call) else "")
            pieces.append(written)
            previous = token
        return "".join(pieces)
