"""The parser of expressions. Text becomes a tree of plain data, and never code."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple, NoReturn, TypeAlias

from hybrid import limits
from hybrid.errors import ModelError
from hybrid.model.expressions.functions import COMPARISONS


class Reference(NamedTuple):
    """`I`, `I[child]` or `ward[child].waiting`."""

    name: str
    labels: tuple[str, ...] = ()
    member: str | None = None


class Call(NamedTuple):
    name: str
    args: tuple[Node, ...]
    keywords: tuple[tuple[str, Node], ...]


class Prefix(NamedTuple):
    op: str  # "neg" or "not"
    operand: Node


class Chain(NamedTuple):
    """Operands joined by operators of one precedence, kept side by side so that a long sum is not deep."""

    ops: tuple[str, ...]
    operands: tuple[Node, ...]


class Items(NamedTuple):
    """A list in square brackets."""

    items: tuple[Node, ...]


Node: TypeAlias = float | Reference | Call | Prefix | Chain | Items

RESERVED = ("t", "and", "or", "not")

_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _CONTRACTION, _SIGN, _POWER = range(1, 10)
_PRECEDENCE = {
    "or": _OR,
    "and": _AND,
    **dict.fromkeys(COMPARISONS, _COMPARISON),
    **dict.fromkeys("+-", _SUM),
    **dict.fromkeys("*/%", _PRODUCT),
    "@": _CONTRACTION,
    "^": _POWER,
}
_DIGITS = r"[0-9]++(?:_[0-9]++)*+"
_QUOTED = r"`(?:[^`]|``)++`"
_TOKEN = re.compile(
    rf"""\s*+(?:
      (?P<number>(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?[0-9]++)?)
    | (?P<name>(?:\w|[^\x00-\x7f\s])++)
    | (?P<quoted>{_QUOTED})
    | (?P<symbol>\*\*|[<>=!]=|.)
    | (?P<end>)
    )""",
    re.VERBOSE | re.DOTALL,
)
_LABEL = re.compile(rf"\s*+(?:({_QUOTED})\s*+|([^,\[\]`]*+))([,\]])")
_HINTS = {
    "=": "To compare, write ==.",
    "&": "Write `and`.",
    "|": "Write `or`.",
    "!": "Write `not`, or != for unequal.",
    "?": "Write if_else(condition, then, otherwise).",
    "if": "Write if_else(condition, then, otherwise).",
    ",": "Write decimals with a point, as in 0.5.",
    ")": "Check that the brackets pair up.",
    "]": "Check that the brackets pair up.",
    "`": "Close the name with a second backtick.",
    **dict.fromkeys("'\"", "An expression holds no text. A name with spaces stands in `backticks`."),
    **dict.fromkeys("−–—", "Write a plain minus: -."),
    **dict.fromkeys("×·⋅", "Write * to multiply."),
    **dict.fromkeys("≤≥≠", "Write <=, >= or !=."),
}


def parse(text: str) -> Node:
    return _Parser(text).whole()


def quoted(name: str) -> str:
    """A name as an expression must spell it."""
    is_plain = name.isidentifier() and name not in RESERVED[1:]
    return name if is_plain else "`" + name.replace("`", "``") + "`"


def shown(text: str) -> str:
    """Users' text in a message: quoted, and not too long."""
    return repr(text if len(text) <= 80 else text[:77] + "...")


def _unquoted(text: str) -> str:
    return text[1:-1].replace("``", "`")


def _strangers(name: str) -> Iterator[str]:
    return (letter for letter in name if not (letter.isalnum() or f"a{letter}".isidentifier()))


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.kind = self.token = ""
        self.start = self.end = 0
        self.depth = 0
        self.advance()

    def whole(self) -> Node:
        if self.kind == "end":
            raise ModelError("the expression is empty. Give a number or an expression.")
        node = self.expression(_OR)
        if self.kind != "end":
            self.unexpected("an operator")
        return node

    def advance(self) -> None:
        match = _TOKEN.match(self.text, self.end)
        assert match and match.lastgroup
        self.kind, self.token = match.lastgroup, match[match.lastgroup]
        self.start, self.end = match.span(match.lastgroup)
        if self.kind == "name":
            if self.token in RESERVED[1:]:
                self.kind = "symbol"
            elif not self.token.isascii() and (stranger := next(_strangers(self.token), None)):
                self.start += self.token.index(stranger)
                self.kind, self.token = "symbol", stranger
                self.unexpected("a name, a number or an operator")
        elif self.token == "**":
            self.token = "^"

    def accept(self, symbol: str) -> bool:
        found = self.kind == "symbol" and self.token == symbol
        if found:
            self.advance()
        return found

    def precedence(self) -> int:
        return _PRECEDENCE.get(self.token, 0) if self.kind == "symbol" else 0

    def expression(self, least: int) -> Node:
        if self.depth > limits.NESTING.most:
            limits.NESTING.check(self.depth, "the expression")
        self.depth += 1
        node = self.operand()
        while (level := self.precedence()) >= least:
            ops, operands = [], [node]
            while self.precedence() == level:
                ops.append(self.token)
                self.advance()
                # An exponent takes the powers after it, so powers group to the right.
                operands.append(self.expression(level if level == _POWER else level + 1))
            node = Chain(tuple(ops), tuple(operands))
        self.depth -= 1
        return node

    def operand(self) -> Node:
        if self.kind == "number":
            value = float(self.token)
            self.advance()
            return value
        if self.kind in ("name", "quoted"):
            return self.named()
        if self.accept("-"):
            return Prefix("neg", self.expression(_SIGN))
        if self.accept("+"):
            return self.expression(_SIGN)
        if self.accept("not"):
            return Prefix("not", self.expression(_NOT))
        if self.accept("["):
            return Items(tuple(self.expression(_OR) for _ in self.until("]")))
        if not self.accept("("):
            self.unexpected("a name or a number")
        node = self.expression(_OR)
        if not self.accept(")"):
            self.unexpected("an operator or ')'")
        return node

    def until(self, closing: str) -> Iterator[None]:
        """Yield before each member of a list."""
        while not self.accept(closing):
            yield
            if not self.accept(",") and (self.kind, self.token) != ("symbol", closing):
                self.unexpected(f"an operator, ',' or {closing!r}")

    def named(self) -> Node:
        name = _unquoted(self.token) if self.kind == "quoted" else self.token
        self.advance()
        if self.accept("("):
            return self.call(name)
        labels = self.labels() if (self.kind, self.token) == ("symbol", "[") else ()
        if not self.accept("."):
            return Reference(name, labels)
        if self.kind != "name":
            self.unexpected("a name such as `waiting`")
        member = self.token
        self.advance()
        return Reference(name, labels, member)

    def labels(self) -> tuple[str, ...]:
        """Labels are read as they stand, so that `0-4` and `65+` need no quotes."""
        labels = []
        while True:
            match = _LABEL.match(self.text, self.end)
            if not match:
                self.fail("the labels are not closed", "Write them as in I[child] or I[child, north].")
            labels.append(_unquoted(match[1]) if match[1] else match[2].strip())
            self.end = match.end()
            if match[3] == "]":
                self.advance()
                return tuple(labels)

    def call(self, name: str) -> Call:
        args, keywords = [], []
        for _ in self.until(")"):
            node = self.expression(_OR)
            if isinstance(node, Reference) and node == Reference(node.name) and self.accept("="):
                keywords.append((node.name, self.expression(_OR)))
            elif keywords:
                self.fail("an argument without a name follows one with a name", "Name it too.")
            else:
                args.append(node)
        return Call(name, tuple(args), tuple(keywords))

    def unexpected(self, wanted: str) -> NoReturn:
        if self.kind == "end":
            self.fail(f"it ends where {wanted} must come", "Complete it, and close every bracket.")
        remedy = "Check the operators and brackets."
        if self.kind != "symbol" or self.token == "(":
            remedy = "Write * to multiply. A name with spaces stands in `backticks`."
        self.fail(f"{shown(self.token)} stands where {wanted} must", _HINTS.get(self.token, remedy))

    def fail(self, cause: str, remedy: str) -> NoReturn:
        raise ModelError(f"cannot read {shown(self.text)} at character {self.start + 1}: {cause}. {remedy}")
