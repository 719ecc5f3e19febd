"""Bounds on the first two derivatives of an expression over a window of time, with all else held.

They say how far it can stray from what a few readings show. A slope has no bounds where the value may jump,
and a bend has none where the slope may.
"""

import math
from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

from hybrid.model.expressions.table import Table
from hybrid.model.expressions.tree import TIME, Expr, Lookup, Name, Op, op
from hybrid.model.flat import FlatModel
from hybrid.model.time.bounds import INF, Bounds, Box, Range, or_else
from hybrid.model.time.timeline import drifts

_ZERO, _ONE, _ANY = Range(0.0, 0.0), Range(1.0, 1.0), Range(-INF, INF)


class Course(NamedTuple):
    value: Range
    slope: Range
    bend: Range


def _of_power(x: Expr, n: Expr) -> tuple[Expr, Expr]:
    less = op("-", n, 1.0)
    return op("*", n, op("^", x, less)), op("*", op("*", n, less), op("^", x, op("-", n, 2.0)))


def _of_arc(x: Expr, constant: float, sign: float, n: float, factor: float = 1.0) -> tuple[Expr, Expr]:
    """Of a function whose derivative is factor * (constant + sign * x^2)^n."""
    base = op("+", constant, op("*", sign, op("^", x, 2.0)))
    return op("*", factor, op("^", base, n)), op("*", op("*", 2 * sign * n * factor, x), op("^", base, n - 1))


def _of_tangent(tangent: Expr, cosine: Expr, sign: float) -> tuple[Expr, Expr]:
    slope = op("^", cosine, -2.0)
    return slope, op("*", op("*", 2 * sign, tangent), slope)


def _of_logarithm(x: Expr, factor: float) -> tuple[Expr, Expr]:
    return op("/", factor, x), op("*", -factor, op("^", x, -2.0))


# The first and second derivatives of the smooth functions.
_DERIVATIVES: dict[str, Callable[[Expr], tuple[Expr, Expr]]] = {
    "exp": lambda x: (op("exp", x), op("exp", x)),
    "sqrt": lambda x: _of_power(x, 0.5),
    "log": lambda x: _of_logarithm(x, 1.0),
    "log10": lambda x: _of_logarithm(x, 1 / math.log(10)),
    "sin": lambda x: (op("cos", x), op("neg", op("sin", x))),
    "cos": lambda x: (op("neg", op("sin", x)), op("neg", op("cos", x))),
    "tan": lambda x: _of_tangent(op("tan", x), op("cos", x), 1.0),
    "sinh": lambda x: (op("cosh", x), op("sinh", x)),
    "cosh": lambda x: (op("sinh", x), op("cosh", x)),
    "tanh": lambda x: _of_tangent(op("tanh", x), op("cosh", x), -1.0),
    "asin": lambda x: _of_arc(x, 1.0, -1.0, -0.5),
    "acos": lambda x: _of_arc(x, 1.0, -1.0, -0.5, -1.0),
    "atan": lambda x: _of_arc(x, 1.0, 1.0, -1.0),
    "asinh": lambda x: _of_arc(x, 1.0, 1.0, -0.5),
    "acosh": lambda x: _of_arc(x, -1.0, 1.0, -0.5),
    "atanh": lambda x: _of_arc(x, 1.0, -1.0, -1.0),
}


class _Drift(Box):
    """What changes only at known breaks is held."""

    def moves(self, expr: Expr) -> bool:
        return drifts(self._flat, expr)


class Courses(Bounds):
    """For the times from `t` to `END`, between which there must be no known break."""

    def __init__(self, flat: FlatModel, label: str) -> None:
        super().__init__(flat, _Drift(flat), label)
        self._courses: dict[Expr, Course] = {TIME: Course(self._range(TIME), _ONE, _ZERO)}
        self._slopes: dict[Table, Table] = {}

    def course_of(self, expr: Expr) -> Course:
        """Only the bounds of the value can be NaN."""
        for name in self._variables_behind(expr):
            course = self._courses[Name(name)] = self._course(self._flat.variables[name])
            self._ranges[Name(name)] = course.value
        value, *derivatives = self._course(expr)
        return Course(value, *(self._pair(or_else(a, -INF), or_else(b, INF)) for a, b in derivatives))

    def _course(self, expr: Expr) -> Course:
        if expr not in self._courses:
            value, derivatives = self._range(expr), [_ZERO, _ZERO]
            if drifts(self._flat, expr):
                # What stands still has no slope, even if it can jump, or if it stands where a root is steep.
                still = op("==", *value)
                derivatives = [
                    x if x in (_ZERO, _ONE) else self._where(still, _ZERO, x) for x in self._derivatives(expr)
                ]
            self._courses[expr] = Course(value, *derivatives)
        return self._courses[expr]

    def _derivatives(self, expr: Expr) -> tuple[Range, Range]:
        if isinstance(expr, Lookup) and expr.table.linear:
            return self._of_table(expr.table, expr.arg)
        if not isinstance(expr, Op):
            return _ANY, _ANY
        name, args = expr
        x, y = args[0], args[-1]
        if name in _DERIVATIVES:
            return self._chained(x, *map(self._range, _DERIVATIVES[name](x)))
        match name:
            case "+" | "-" | "neg":
                _, slopes, bends = zip(*map(self._course, args), strict=True)
                return self._linear(name, *slopes), self._linear(name, *bends)
            case "*":
                return self._of_product(self._course(x), self._course(y))
            case "/":
                inverse = self._chained(y, *map(self._range, _of_power(y, -1.0)))
                return self._of_product(self._course(x), Course(self._range(op("/", 1.0, y)), *inverse))
            case "^" if drifts(self._flat, y):
                return self._derivatives(op("exp", op("*", y, op("log", x))))
            case "^":
                return self._chained(x, *map(self._range, _of_power(x, y)))
            case "%":
                return self._derivatives(op("-", x, op("*", y, op("floor", op("/", x, y)))))
            case "abs":
                return self._derivatives(op("max", x, op("neg", x)))
            case "min" | "max":
                return reduce(lambda a, b: self._extreme(name, a, b), map(self._course, args))[1:]
            case "if_else":
                test, a, b = self._truth(self._range(x)), self._course(args[1]), self._course(y)
                return self._switched(test, a.slope, b.slope), self._switched(test, a.bend, b.bend)
        return _ANY, _ANY

    def _linear(self, name: str, *terms: Range) -> Range:
        moving = [term for term in terms if term != _ZERO]
        if not moving or (len(moving) == 1 and name == "+"):
            return moving[0] if moving else _ZERO
        return self._apply(name, moving if name == "+" else list(terms))

    def _times(self, a: Range, b: Range) -> Range:
        if _ZERO in (a, b):
            return _ZERO
        return a if b == _ONE else b if a == _ONE else self._apply("*", [a, b])

    def _of_product(self, a: Course, b: Course) -> tuple[Range, Range]:
        crossed = self._times(a.slope, b.slope)
        return (
            self._linear("+", self._times(a.slope, b.value), self._times(a.value, b.slope)),
            self._linear("+", self._times(a.bend, b.value), crossed, crossed, self._times(a.value, b.bend)),
        )

    def _chained(self, argument: Expr, first: Range, second: Range) -> tuple[Range, Range]:
        """The chain rule, for a function with these derivatives."""
        _, slope, bend = self._course(argument)
        squared = self._times(slope, slope)
        return self._times(first, slope), self._linear(
            "+", self._times(second, squared), self._times(first, bend)
        )

    def _switched(self, test: Range, then: Range, otherwise: Range) -> Range:
        """The derivative of something that jumps when the test turns."""
        return self._where(test.low, then, self._where(test.high, _ANY, otherwise))

    def _extreme(self, name: str, a: Course, b: Course) -> Course:
        test = self._comparison(">=" if name == "max" else "<=", a.value, b.value)
        value = self._apply(name, [a.value, b.value])
        return Course(value, self._choice(test, a.slope, b.slope), self._switched(test, a.bend, b.bend))

    def _of_table(self, table: Table, argument: Expr) -> tuple[Range, Range]:
        if table not in self._slopes:
            self._slopes[table] = _slopes_of(table)
        # Not by `_range`, which would take the steps of the slope for known breaks.
        slope = self._lookup(self._slopes[table], self._range(argument))
        if table.period is not None and _jumps_at_period(table):
            turns = self._range(op("floor", op("/", op("-", argument, table.x[0]), table.period)))
            slope = self._where(op("==", *turns), slope, _ANY)
        return self._chained(argument, slope, self._where(op("==", *slope), _ZERO, _ANY))


def _slopes_of(table: Table) -> Table:
    x, points = table.x, zip(table.x, table.y, strict=True)
    slopes = (*((y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(points)), 0.0)
    if table.period is None:
        x, slopes = (x[0] - 1.0 - abs(x[0]), *x), (0.0, *slopes)
    return Table(table.name, x, slopes, period=table.period)


def _jumps_at_period(table: Table) -> bool:
    assert table.period is not None
    return Table("", table.x, table.y, linear=True)(table.x[0] + table.period) != table.y[0]
