"""Interval arithmetic over a window of time, as a rewriting of expressions that any engine can evaluate.

Throughout, a bound is NaN only where the value is NaN in the whole window.
"""

import math
from collections.abc import Mapping
from itertools import accumulate, pairwise
from typing import NamedTuple, Protocol

from hybrid.model.expressions.functions import COMPARISONS
from hybrid.model.expressions.table import CLOSE, Table
from hybrid.model.expressions.tree import TIME, Expr, Lookup, Name, Op, names_in, op
from hybrid.model.flat import HIDDEN, FlatModel
from hybrid.model.time.timeline import reads_time

END = Name(HIDDEN + "end")
INF = math.inf

# The rising functions, each with the ends of its domain.
_RISING = {
    **dict.fromkeys(("exp", "floor", "ceil", "round", "atan", "sinh", "tanh", "asinh"), (-INF, INF)),
    **dict.fromkeys(("sqrt", "log", "log10"), (0.0, INF)),
    **dict.fromkeys(("asin", "atanh"), (-1.0, 1.0)),
    "acosh": (1.0, INF),
}


class Range(NamedTuple):
    low: Expr
    high: Expr

    @property
    def is_held(self) -> bool:
        return self.low is self.high


class _Travel(NamedTuple):
    """A table without a period, and how far it has risen and fallen since its start."""

    value: Table
    risen: Table
    fallen: Table


class Motion(Protocol):
    """What moves, and how far."""

    def moves(self, expr: Expr) -> bool: ...

    def range_of(self, expr: Expr) -> tuple[Expr, Expr] | None:
        """For each name that moves by itself, and for any expression whose range it knows as a whole."""


class Box:
    """The time runs from `t` to `END`, and each name in `ranges` is anywhere between its two expressions."""

    def __init__(self, flat: FlatModel, ranges: Mapping[str, tuple[Expr, Expr]] | None = None) -> None:
        self._flat, self._others = flat, frozenset(ranges or ())
        self._ranges = {TIME.name: (TIME, END), **(ranges or {})}

    def moves(self, expr: Expr) -> bool:
        flat, others = self._flat, self._others
        return reads_time(flat, expr) or bool(others and not others.isdisjoint(flat.reads(expr)))

    def range_of(self, expr: Expr) -> tuple[Expr, Expr] | None:
        return self._ranges.get(expr.name) if isinstance(expr, Name) else None


class Bounds:
    """Bounds of expressions under a motion: by default for the times from `t` to `END`, with all else held.

    They read the helpers in `variables`, each of which reads only earlier ones and the model's own names.
    Two that serve one program need different labels.
    """

    def __init__(self, flat: FlatModel, motion: Motion | None = None, label: str = "time") -> None:
        self.variables: dict[str, Expr] = {}
        self._flat, self._motion, self._label = flat, motion or Box(flat), label
        self._names: dict[Expr, Name] = {}
        self._ranges: dict[Expr, Range] = {}
        self._travels: dict[Table, _Travel] = {}
        self._order: dict[str, int] = {}

    def of(self, expr: Expr) -> tuple[Expr, Expr]:
        """The least and the greatest that `expr` can be. They close in on it as the window shrinks."""
        if not self._motion.moves(expr):
            return expr, expr
        low, high = self.plainly(expr)
        return or_else(low, -INF), or_else(high, INF)

    def plainly(self, expr: Expr) -> tuple[Expr, Expr]:
        """The same, but NaN where the value is. The two are equal expressions where it cannot change."""
        for name in self._variables_behind(expr):
            self._ranges[Name(name)] = self._range(self._flat.variables[name])
        return self._range(expr)

    def _variables_behind(self, expr: Expr) -> list[str]:
        """In the model's order, so that a long chain of variables needs no deep recursion."""
        flat, found, stack = self._flat, set(), [expr]
        while stack:
            for name in names_in(stack.pop()):
                is_new = name in flat.variables and name not in found and Name(name) not in self._ranges
                if is_new and self._motion.moves(Name(name)):
                    found.add(name)
                    stack.append(flat.variables[name])
        if found and not self._order:
            self._order = {name: rank for rank, name in enumerate(flat.variables)}
        return sorted(found, key=self._order.__getitem__)

    def _named(self, expr: Expr) -> Expr:
        if isinstance(expr, float | Name):
            return expr
        if expr not in self._names:
            name = self._names[expr] = Name(f"{HIDDEN}{self._label} bound {len(self._names)}")
            self.variables[name.name] = expr
        return self._names[expr]

    def _pair(self, low: Expr, high: Expr) -> Range:
        return Range(self._named(low), self._named(high))

    def _hull(self, *values: Expr, unknown: Expr = INF) -> Range:
        """The range of these values. If one is NaN, as 0 times infinity is, nothing is known."""
        values = tuple(self._named(value) for value in values)
        low, high = self._pair(op("min", *values), op("max", *values))
        return self._pair(or_else(low, op("neg", unknown)), or_else(high, unknown))

    def _range(self, expr: Expr) -> Range:
        if not self._motion.moves(expr):
            held = self._named(expr)
            return Range(held, held)
        if expr not in self._ranges:
            self._ranges[expr] = self._worked_out(expr)
        return self._ranges[expr]

    def _worked_out(self, expr: Expr) -> Range:
        if known := self._motion.range_of(expr):
            return Range(*known)
        if isinstance(expr, Lookup):
            return self._lookup(expr.table, self._range(expr.arg))
        if not isinstance(expr, Op):
            return Range(-INF, INF)
        # Two sides that move together stay as far apart as they are.
        both_move = expr.op in COMPARISONS and all(map(self._motion.moves, expr.args))
        if both_move and (gap := self._motion.range_of(op("-", *expr.args))):
            return self._comparison(expr.op, Range(*gap), Range(0.0, 0.0))
        return self._apply(expr.op, [self._range(arg) for arg in expr.args])

    def _apply(self, name: str, args: list[Range]) -> Range:
        a, b = args[0], args[-1]
        if name in ("+", "min", "max"):
            return self._pair(op(name, *(arg.low for arg in args)), op(name, *(arg.high for arg in args)))
        if name in _RISING:
            return self._pair(*(op(name, _clamped(end, *_RISING[name])) for end in a))
        if name in COMPARISONS:
            return self._comparison(name, a, b)
        match name:
            case "-":
                return self._pair(op("-", a.low, b.high), op("-", a.high, b.low))
            case "neg":
                return self._pair(op("neg", a.high), op("neg", a.low))
            case "acos":
                return self._pair(*(op(name, _clamped(end, -1.0, 1.0)) for end in reversed(a)))
            case "abs":
                return self._pair(
                    op("max", a.low, op("neg", a.high), 0.0), op("max", op("neg", a.low), a.high)
                )
            case "cosh":
                return self._pair(*(op(name, end) for end in self._apply("abs", args)))
            case "*" | "/":
                return self._product(name, *((b, a) if name == "*" and a.is_held else (a, b)))
            case "%":
                return self._remainder(a, b)
            case "^":
                return self._power(a, b)
            case "sin" | "cos" | "tan":
                return self._wave(name, a)
            case "if_else":
                return self._choice(*args)
            case "not":
                return self._pair(*(op(name, end) for end in reversed(self._truth(a))))
        return self._pair(*(op(name, *ends) for ends in zip(self._truth(a), self._truth(b), strict=True)))

    def _truth(self, a: Range) -> Range:
        return a if a.is_held else self._comparison("!=", a, Range(0.0, 0.0))

    def _comparison(self, name: str, a: Range, b: Range) -> Range:
        if name in ("<", "<="):
            return self._pair(op(name, a.high, b.low), op(name, a.low, b.high))
        if name in (">", ">="):
            return self._pair(op(name, a.low, b.high), op(name, a.high, b.low))
        always = op("and", op("==", a.low, b.high), op("==", a.high, b.low))
        ever = op("and", op("<=", a.low, b.high), op(">=", a.high, b.low))
        return self._pair(always, ever) if name == "==" else self._pair(op("not", ever), op("not", always))

    def _choice(self, condition: Range, then: Range, otherwise: Range) -> Range:
        always, ever = self._truth(condition)
        either = self._hull(*then, *otherwise) if not condition.is_held else then
        ends = zip(then, either, otherwise, strict=True)
        return self._pair(*(op("if_else", always, a, op("if_else", ever, both, b)) for a, both, b in ends))

    def _product(self, name: str, a: Range, b: Range) -> Range:
        if b.is_held and isinstance(b.low, float) and 0 < abs(b.low) < INF:
            return self._pair(*(op(name, end, b.low) for end in (a if b.low > 0 else reversed(a))))
        if b.is_held:
            ends = self._hull(*(op(name, end, b.low) for end in a), unknown=op("max", b.low, INF))
            # Nobody times an unknown rate is still nobody.
            return self._where(op("==", b.low, 0.0), Range(0.0, 0.0), ends) if name == "*" else ends
        corners = self._hull(*(op(name, x, y) for x in dict.fromkeys(a) for y in b))
        return corners if name == "*" else self._where(_holds_zero(b), Range(-INF, INF), corners)

    def _where(self, condition: Expr, then: Range, otherwise: Range) -> Range:
        condition = self._named(condition)
        return self._pair(*(op("if_else", condition, a, b) for a, b in zip(then, otherwise, strict=True)))

    def _remainder(self, a: Range, b: Range) -> Range:
        widest = self._pair(op("min", b.low, 0.0), op("max", b.high, 0.0))
        if b.is_held:
            ends = self._pair(op("%", a.low, b.low), op("%", a.high, b.low))
            short = op("<", op("-", a.high, a.low), op("*", op("abs", b.low), 1 - 1e-9))
            return self._where(op("and", short, op("<=", *ends)), ends, widest)
        turns = self._apply("floor", [self._product("/", a, b)])
        low, high = self._apply("-", [a, self._product("*", b, turns)])
        return self._pair(op("max", low, widest.low), op("min", high, widest.high))

    def _power(self, base: Range, exponent: Range) -> Range:
        n = exponent.low
        if exponent.is_held and isinstance(n, float) and n % 1 != 0:
            base = self._pair(*(_clamped(end, 0.0, INF) for end in base))
        corners = [op("^", x, y) for x in dict.fromkeys(base) for y in dict.fromkeys(exponent)]
        if not exponent.is_held:
            return self._where(op("<", base.low, 0.0), Range(-INF, INF), self._hull(*corners))
        ends = self._hull(*corners, op("^", op("min", op("max", base.low, 0.0), base.high), n))
        pole = op("and", op("<", n, 0.0), op("and", op("<", base.low, 0.0), op(">=", base.high, 0.0)))
        return ends if isinstance(n, float) and n >= 0 else self._where(pole, Range(-INF, INF), ends)

    def _wave(self, name: str, a: Range) -> Range:
        def passes(angle: float, period: float) -> Expr:
            return op("<", *(op("floor", op("/", op("-", end, angle), period)) for end in a))

        ends = self._pair(op(name, a.low), op(name, a.high))
        if name == "tan":
            pole = op("or", passes(math.pi / 2, math.pi), op(">", *ends))
            return self._where(pole, Range(-INF, INF), ends)
        crest = math.pi / 2 if name == "sin" else 0.0
        return self._pair(
            op("if_else", passes(crest + math.pi, math.tau), -1.0, op("min", *ends)),
            op("if_else", passes(crest, math.tau), 1.0, op("max", *ends)),
        )

    def _lookup(self, table: Table, a: Range) -> Range:
        """No higher than where it starts plus all that it rises in the window, and likewise below."""
        if table not in self._travels:
            self._travels[table] = _travel(table)
        value, risen, fallen = self._travels[table]
        ends = self._pair(Lookup(table, a.low), Lookup(table, a.high))
        whole, (first, last), width = Range(min(table.y), max(table.y)), a, op("-", a.high, a.low)
        if table.period is not None:
            first = first if table.linear else op("+", first, op("*", op("abs", first), CLOSE))
            first = self._named(op("+", op("%", op("-", first, table.x[0]), table.period), table.x[0]))
            last = self._named(op("+", first, width))
        down, up = (op("-", Lookup(way, last), Lookup(way, first)) for way in (fallen, risen))
        opening = self._named(Lookup(value, first))
        near = self._pair(
            op("min", *ends, op("max", whole.low, op("-", opening, down))),
            op("max", *ends, op("min", whole.high, op("+", opening, up))),
        )
        return near if table.period is None else self._where(op("<", width, table.period), near, whole)


def or_else(value: Expr, otherwise: Expr) -> Expr:
    return op("if_else", op("==", value, value), value, otherwise)


def _holds_zero(a: Range) -> Expr:
    return op("and", op("<=", a.low, 0.0), op(">=", a.high, 0.0))


def _clamped(value: Expr, least: float, most: float) -> Expr:
    value = value if least == -INF else op("max", value, least)
    return value if most == INF else op("min", value, most)


def _travel(table: Table) -> _Travel:
    x, y = table.x, table.y
    if table.period is not None:
        # Two periods in a row hold any window that is shorter than one.
        again = x[0] + table.period
        inside = [(a, b) for a, b in zip(x, y, strict=True) if a < again]
        if table.linear:
            inside.append((math.nextafter(again, -INF), Table("", x, y, True)(again)))
        later = {a + table.period: b for a, b in reversed(inside)}
        x, y = zip(*sorted({**dict(inside), **later}.items()), strict=True)
    changes = [after - before for before, after in pairwise(y)]
    # Each change counts a little extra, so that rounding in the sums cannot make a bound too tight.
    extra = 1e-15 * (sum(map(abs, changes)) + max(map(abs, y)))
    risen, fallen = (
        tuple(accumulate((sign * c + extra if sign * c > 0 else 0.0 for c in changes), initial=0.0))
        for sign in (1, -1)
    )
    return _Travel(*(Table(table.name, x, values, table.linear) for values in (y, risen, fallen)))
