"""Parts of a rate that never jump, yet can do all their changing within one step.

`max(0, 1 - abs(X - 5000) / 10)` is a band as much as `4990 < X < 5010` is, and a step that passes over it
sees 0 at both ends. Such a part is told from a gentle one by looking further: a slope goes on beyond the
reach of the step, while a steep part levels off.
"""

from functools import cache

from hybrid.kernel.lowering.draft import Draft
from hybrid.kernel.lowering.reach import Reach
from hybrid.model.expressions.tree import TIME, Expr, Lookup, Name, Op, children, has_draw, names_in, op
from hybrid.model.flat import FlatModel
from hybrid.model.time.bounds import Bounds

_TABLE, _NONE = "linear table", frozenset[str]()
# A *valley* is a power or a size of a difference, as `(X - 5000)^2` is. One over it is a bell.
_VALLEY = "valley"
_CURVES = frozenset(("min", "max", "abs", "^", "exp", _VALLEY, _TABLE))
# What levels off on both sides: by itself, or with one of these inside it.
_LEVELS_OFF_ALONE = ("tanh", "atan", _TABLE)
_LEVELS_OFF_AROUND = {"min": _CURVES, "max": _CURVES, "exp": _CURVES, "/": frozenset(("exp", _VALLEY))}
# The wide look goes so many times the step's range further, either way. In a step, a part may change by this
# share of its range there, which a straight line with one bend never does.
_WIDER, _SHARE = 32.0, 1 / 16


def steep_parts(draft: Draft, expressions: list[Expr]) -> list[Expr]:
    """Those that may be steep. What reads the clock alone is left to the choice of the step."""
    model, found = draft.model, dict[Expr, None]()
    reach = cache(lambda: Reach(draft, quick=True))
    steady = {TIME.name, *model.parameters} - {name for e in model.events.values() for name, _ in e.sets}
    in_variables: dict[str, frozenset[str]] = {}

    def curves_in(expr: Expr) -> frozenset[str]:
        """Also notes the parts that level off."""
        if isinstance(expr, float | Name):
            return _NONE if isinstance(expr, float) else in_variables.get(expr.name, _NONE)
        inner, kind = [curves_in(arg) for arg in children(expr)], _kind_of(model, expr)
        inside, around = _NONE.union(*inner), _LEVELS_OFF_AROUND.get(kind, _NONE)
        levels_off = kind in _LEVELS_OFF_ALONE or not around.isdisjoint(inner[1] if kind == "/" else inside)
        if not (levels_off or kind in _CURVES) or not reach().moves(expr):
            return inside
        if levels_off and not (model.reads(expr) <= steady or has_draw(expr)):
            found[expr] = None
        return inside | {kind}

    # In the model's order, so that a long chain of variables needs no deep recursion.
    for name in _variables_behind(model, expressions):
        in_variables[name] = curves_in(model.variables[name])
    for expr in expressions:
        curves_in(expr)
    return list(found)


def _kind_of(model: FlatModel, expr: Expr) -> str:
    match expr:
        case Op("^" | "abs" | "cosh", (base, *_)) if _is_difference(model, base):
            return _VALLEY
        case Op(kind, _):
            return kind
    return _TABLE if isinstance(expr, Lookup) and expr.table.linear else ""


def _is_difference(model: FlatModel, expr: Expr) -> bool:
    """Or a multiple of one."""
    while isinstance(expr, Name) and expr.name in model.variables:
        expr = model.variables[expr.name]
    if not isinstance(expr, Op) or model.is_per_point(expr):
        return False
    return expr.op == "-" or (
        expr.op in ("*", "/", "neg") and any(_is_difference(model, x) for x in expr.args)
    )


def _variables_behind(model: FlatModel, expressions: list[Expr]) -> list[str]:
    pending, seen = list(expressions), set[str]()
    for expr in pending:
        fresh = [name for name in names_in(expr) if name in model.variables and name not in seen]
        seen.update(fresh)
        pending += map(model.variables.__getitem__, fresh)
    return [name for name in model.variables if name in seen]


class Widened:
    """A `Motion` that goes much further than `reach`."""

    def __init__(self, reach: Reach) -> None:
        self.moves, self._reach = reach.moves, reach

    def range_of(self, expr: Expr) -> tuple[Expr, Expr] | None:
        if (known := self._reach.range_of(expr)) is None or known[0] == known[1]:
            return known
        low, high = known
        margin = op("*", op("-", high, low), _WIDER)
        return op("-", low, margin), op("+", high, margin)


def may_be_steep(part: Expr, bounds: Bounds, wide: Bounds | None) -> Expr:
    """What is true where it changes too much within the step. Without `wide` that is so more often."""
    low, high = bounds.plainly(part)
    if low == high:
        return 0.0
    size = op("abs", part)
    if wide:
        least, most = wide.plainly(part)
        size = op("max", size, op("-", most, least))
    return op(">", op("-", high, low), op("*", size, _SHARE))
