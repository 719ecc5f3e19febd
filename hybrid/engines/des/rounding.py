"""How much of an expression's value may be rounding, as a rewriting of expressions.

It is given as a size whose last digit is in doubt. That of `1 - exp(-x)` is about 1, however small x is.
"""

from collections.abc import Callable

from hybrid.engines.des.compiler import is_jump
from hybrid.engines.des.derivatives import SLOPE_OF_FUNCTION, gradients
from hybrid.model.expressions.ordering import needed_first
from hybrid.model.expressions.tree import TIME, Expr, Lookup, Name, Op, names_in, op
from hybrid.model.flat import HIDDEN, FlatModel


class Rounding:
    def __init__(self, flat: FlatModel, helpers: dict[str, Expr], of_name: Callable[[str], Expr]) -> None:
        """That of each variable becomes one of `helpers`. `of_name` gives that of any other name."""
        self._variables, self._helpers, self._of_name = flat.variables, helpers, of_name
        self._known: dict[str, Expr] = {TIME.name: op("abs", TIME)}

    def of(self, expr: Expr) -> Expr:
        variables, known = self._variables, self._known
        for name, _ in needed_first(names_in(expr), lambda name: names_in(variables.get(name, 0.0)), known):
            size = self._of(variables[name]) if name in variables else self._of_name(name)
            if not isinstance(size, float | Name):
                self._helpers[helper := f"{HIDDEN}rounding of {name}"] = size
                size = Name(helper)
            known[name] = size
        return self._of(expr)

    def _of(self, expr: Expr) -> Expr:
        if isinstance(expr, Name):
            return self._known[expr.name]
        if is_jump(expr) or not isinstance(expr, Op | Lookup):
            return 0.0
        if isinstance(expr, Lookup):
            return _passed_on(expr, [(Lookup(gradients(expr.table), expr.arg), self._of(expr.arg))])
        a, b = expr.args[0], expr.args[-1]
        gains: list[Expr]
        match expr.op:
            case "if_else":
                return op("if_else", a, *map(self._of, expr.args[1:]))
            case "min" | "max":
                if len(expr.args) == 1:
                    return self._of(a)
                halves = [Op(expr.op, half) for half in (expr.args[::2], expr.args[1::2])]
                return op("if_else", op("==", halves[0], expr), *map(self._of, halves))
            case "+" | "-" | "%" | "abs":
                gains = [1.0] * len(expr.args)
            case "*":
                gains = [b, a]
            case "/":
                gains = [op("/", 1.0, b), op("/", expr, b)]
            case "^":
                gains = [op("*", b, op("^", a, op("-", b, 1.0))), op("*", expr, op("log", op("abs", a)))]
            case name if name in SLOPE_OF_FUNCTION:
                gains = [SLOPE_OF_FUNCTION[name](a)]
            case _:
                return 0.0
        return _passed_on(expr, list(zip(gains, map(self._of, expr.args), strict=True)))


def _passed_on(result: Expr, parts: list[tuple[Expr, Expr]]) -> Expr:
    """Its own, and that of each argument times its gain. What stands still is always rounded alike."""
    terms = [op("*", op("abs", gain), size) for gain, size in parts if size != 0.0]
    return op("+", op("abs", result), *terms) if terms else 0.0
