"""Build expressions as a person would write them, and write them in the syntax of the model file."""

import math
from collections.abc import Callable

from hybrid.model.expressions.functions import COMPARISONS
from hybrid.model.expressions.syntax import quoted
from hybrid.model.expressions.tree import Expr, Lookup, Name, Op

_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(9)
_BINDING = {"or": _OR, "and": _AND, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "%": _PRODUCT}


def apply(name: str, *args: Expr) -> Expr:
    """Unlike `expression.op`, this keeps `1 / 3` as it is written."""
    return Op(name, args)


def negated(a: Expr) -> Expr:
    if isinstance(a, float):
        return -a if a else a
    return a.args[0] if isinstance(a, Op) and a.op == "neg" else Op("neg", (a,))


def added(*terms: Expr) -> Expr:
    kept = [term for term in terms if term != 0.0]
    if kept and isinstance(kept[0], Op) and kept[0].op == "+":
        kept[:1] = kept[0].args
    return Op("+", tuple(kept)) if len(kept) > 1 else kept[0] if kept else 0.0


def minus(a: Expr, *others: Expr) -> Expr:
    return added(a, *map(negated, others))


def times(*factors: Expr) -> Expr:
    product: Expr = 1.0
    for factor in factors:
        if factor != 1.0:
            product = factor if product == 1.0 else Op("*", (product, factor))
    return product


def over(a: Expr, b: Expr) -> Expr:
    return a if b == 1.0 else Op("/", (a, b))


def if_else(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    return Op("if_else", (condition, then, otherwise))


def joined(name: str, conditions: list[Expr]) -> Expr:
    """`and` or `or` of one or more conditions."""
    whole = conditions[0]
    for condition in conditions[1:]:
        whole = Op(name, (whole, condition))
    return whole


def served(station: str) -> Expr:
    return Op(".served", (Name(station),))


def plain_number(value: float) -> int | float:
    return int(value) if abs(value) < 1e15 and value % 1 == 0 else value


def written(expr: Expr, spell: Callable[[str], str] = quoted) -> str:
    return _written(expr, spell, _OR)


def _written(expr: Expr, spell: Callable[[str], str], least: int) -> str:
    """The text, in brackets unless it binds at least as tightly as `least`."""
    if isinstance(expr, float):
        text, binding = _number(expr)
    elif isinstance(expr, Name):
        text, binding = spell(expr.name), _ATOM
    elif isinstance(expr, Lookup):
        text, binding = f"{quoted(expr.table.name)}({written(expr.arg, spell)})", _ATOM
    else:
        text, binding = _operation(expr.op if isinstance(expr, Op) else expr.law, expr.args, spell)
    return text if binding >= least else f"({text})"


def _number(value: float) -> tuple[str, int]:
    if math.isfinite(value):
        return repr(plain_number(value)), _SIGN if value < 0 else _ATOM
    return "0 / 0" if math.isnan(value) else "1 / 0" if value > 0 else "-1 / 0", _PRODUCT


def _operation(name: str, args: tuple[Expr, ...], spell: Callable[[str], str]) -> tuple[str, int]:
    if name == "+":
        pieces = [_written(args[0], spell, _SUM)]
        for term in args[1:]:
            subtracted = term < 0 if isinstance(term, float) else isinstance(term, Op) and term.op == "neg"
            pieces += [
                "-" if subtracted else "+",
                _written(negated(term) if subtracted else term, spell, _PRODUCT),
            ]
        return " ".join(pieces), _SUM
    if name.startswith("."):
        return written(args[0], spell) + name, _ATOM
    if name == "neg":
        return f"-{_written(args[0], spell, _POWER)}", _SIGN
    if name == "not":
        return f"not {_written(args[0], spell, _ATOM)}", _NOT
    if name == "^":
        return f"{_written(args[0], spell, _ATOM)}^{_written(args[1], spell, _ATOM)}", _POWER
    if name in COMPARISONS:
        return f"{_written(args[0], spell, _SUM)} {name} {_written(args[1], spell, _SUM)}", _COMPARISON
    if name in _BINDING:
        binding = _BINDING[name]
        return f"{_written(args[0], spell, binding)} {name} {_written(args[1], spell, binding + 1)}", binding
    return f"{name}({', '.join([written(arg, spell) for arg in args])})", _ATOM
