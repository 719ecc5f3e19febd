"""How fast an expression changes between its jumps, as a rewriting of expressions."""

import math
from collections import ChainMap
from collections.abc import Callable

from hybrid.model.expressions.ordering import needed_first
from hybrid.model.expressions.table import Table
from hybrid.model.expressions.tree import TIME, Expr, Lookup, Name, Op, names_in, op
from hybrid.model.flat import HIDDEN, FlatModel


def _root_of(a: Expr, b: Expr) -> Expr:
    return op("^", op("+", a, b), -0.5)


def _square(x: Expr) -> Expr:
    return op("*", x, x)


SLOPE_OF_FUNCTION: dict[str, Callable[[Expr], Expr]] = {
    "neg": lambda x: -1.0,
    "abs": lambda x: op("if_else", op("<", x, 0.0), -1.0, 1.0),
    "sqrt": lambda x: op("/", 0.5, op("sqrt", x)),
    "exp": lambda x: op("exp", x),
    "log": lambda x: op("/", 1.0, x),
    "log10": lambda x: op("/", 1 / math.log(10), x),
    "sin": lambda x: op("cos", x),
    "cos": lambda x: op("neg", op("sin", x)),
    "tan": lambda x: op("^", op("cos", x), -2.0),
    "asin": lambda x: _root_of(1.0, op("neg", _square(x))),
    "acos": lambda x: op("neg", _root_of(1.0, op("neg", _square(x)))),
    "atan": lambda x: op("/", 1.0, op("+", 1.0, _square(x))),
    "sinh": lambda x: op("cosh", x),
    "cosh": lambda x: op("sinh", x),
    "tanh": lambda x: op("^", op("cosh", x), -2.0),
    "asinh": lambda x: _root_of(1.0, _square(x)),
    "acosh": lambda x: _root_of(-1.0, _square(x)),
    "atanh": lambda x: op("/", 1.0, op("-", 1.0, _square(x))),
}


class Derivatives:
    def __init__(
        self,
        flat: FlatModel,
        helpers: dict[str, Expr],
        label: str,
        slope_of: Callable[[str], Expr],
        time: float = 1.0,
    ) -> None:
        """Those of variables become `helpers`, named by `label`. `slope_of` gives that of any other name.

        `time` is that of the time: 0 for a derivative by something else.
        """
        self._variables = ChainMap(helpers, dict(flat.variables))
        self._label, self._slope_of = label, slope_of
        self._known: dict[str, Expr] = {TIME.name: time}

    def of(self, expr: Expr) -> Expr:
        variables, known = self._variables, self._known
        for name, _ in needed_first(names_in(expr), lambda name: names_in(variables.get(name, 0.0)), known):
            slope = self._of(variables[name]) if name in variables else self._slope_of(name)
            if not isinstance(slope, float | Name):
                variables[helper := f"{HIDDEN}{self._label} {name}"] = slope
                slope = Name(helper)
            known[name] = slope
        return self._of(expr)

    def _of(self, expr: Expr) -> Expr:
        if isinstance(expr, Name):
            return self._known[expr.name]
        if isinstance(expr, Lookup) and expr.table.linear:
            return _times(Lookup(gradients(expr.table), expr.arg), self._of(expr.arg))
        if not isinstance(expr, Op):
            return 0.0
        slopes = [self._of(arg) for arg in expr.args]
        if all(slope == 0.0 for slope in slopes):
            return 0.0
        a, b, da, db = expr.args[0], expr.args[-1], slopes[0], slopes[-1]
        match expr.op:
            case "+":
                return _sum(*slopes)
            case "-":
                return _sum(da, _times(-1.0, db))
            case "*":
                return _sum(_times(b, da), _times(a, db))
            case "/":
                return op("/", _sum(da, _times(op("neg", expr), db)), b)
            case "%":
                return _sum(da, _times(op("neg", op("floor", op("/", a, b))), db))
            case "^":
                by_base = _times(op("*", b, op("^", a, op("-", b, 1.0))), da)
                return _sum(by_base, _times(op("*", expr, op("log", a)), db))
            case "if_else":
                return op("if_else", a, *slopes[1:])
            case "min" | "max":
                if len(slopes) == 1:
                    return da
                halves = [Op(expr.op, half) for half in (expr.args[::2], expr.args[1::2])]
                return op("if_else", op("==", halves[0], expr), *map(self._of, halves))
        return _times(SLOPE_OF_FUNCTION[expr.op](a), da) if expr.op in SLOPE_OF_FUNCTION else 0.0


def _times(factor: Expr, slope: Expr) -> Expr:
    return 0.0 if slope == 0.0 else op("*", factor, slope)


def _sum(*slopes: Expr) -> Expr:
    return op("+", *([slope for slope in slopes if slope != 0.0] or [0.0]))


def gradients(table: Table) -> Table:
    x, y = table.x, table.y
    inner = [(y[i + 1] - y[i]) / (x[i + 1] - x[i]) for i in range(len(x) - 1)]
    if table.period is not None:
        return Table(table.name, x, (*inner, 0.0), period=table.period)
    return Table(table.name, (x[0] - abs(x[0]) - 1, *x), (0.0, *inner, 0.0))
