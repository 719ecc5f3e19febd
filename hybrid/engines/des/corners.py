"""The places in an expression at which it can do what a smooth step would not notice.

A step looks at a handful of moments. So it must end wherever the expression jumps or bends, and wherever a
function such as `exp` is about to sweep through the range in which it has its shape.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple, TypeAlias

from hybrid.engines.des.compiler import is_jump
from hybrid.model.expressions.functions import COMPARISONS
from hybrid.model.expressions.table import Table
from hybrid.model.expressions.tree import Expr, Lookup, Name, Op, children, op
from hybrid.model.flat import FlatModel

Limits: TypeAlias = tuple[float, float]
Moves: TypeAlias = Callable[[Expr], bool]

_SHAPED = ("exp", "tanh", "atan", "sinh", "cosh")
# Further from 0 than this, the argument of such a function may do as it likes.
_FAR = 100.0
# A power up to this one is about as smooth as its base.
_MILD_POWER = 8


class Corner(NamedTuple):
    """Nothing sudden happens while `arg` stays within the `limits` of its present value."""

    arg: Expr
    limits: Callable[[float], Limits]
    jump: Op | Lookup | None = None  # the node, if it is one that is level until then

    @property
    def level(self) -> Expr:
        """What is watched for a change. An equality holds for an instant, so there it is the side."""
        if isinstance(self.jump, Op) and self.jump.op in ("==", "!="):
            return op("-", op(">", *self.jump.args), op("<", *self.jump.args))
        return self.arg if self.jump is None else self.jump


def sign_change(arg: Expr) -> Corner:
    return Corner(arg, _side_of_zero)


def is_comparison(node: Expr | None) -> bool:
    return isinstance(node, Op) and node.op in COMPARISONS


def behind(flat: FlatModel, expr: Expr) -> Iterator[Expr]:
    """Every node of `expr` and of the variables that it reads, parents first."""
    pending, seen = [expr], set()
    for node in pending:
        yield node
        if not isinstance(node, Name):
            pending += children(node)
        elif node.name in flat.variables and node.name not in seen:
            seen.add(node.name)
            pending.append(flat.variables[node.name])


def corners_of(flat: FlatModel, expressions: Iterable[Expr], moves: Moves) -> list[Corner]:
    """`moves` says whether an expression can change in a step."""
    found: dict[Expr, list[Corner]] = {}
    seen: set[tuple[str, bool]] = set()
    # A rounding inside another jump matters only through that: `floor(x) == 40` has two corners, not many.
    pending = [(expr, False) for expr in expressions]
    for node, in_jump in pending:
        if isinstance(node, Name):
            if node.name in flat.variables and (node.name, in_jump) not in seen:
                seen.add((node.name, in_jump))
                pending.append((flat.variables[node.name], in_jump))
        elif isinstance(node, Op | Lookup):
            jumps = is_jump(node)
            if jumps or isinstance(node, Lookup) or node.op not in ("+", "-", "*", "neg", "if_else"):
                if not moves(node):
                    continue
                if (is_comparison(node) or not (jumps and in_jump)) and node not in found:
                    found[node] = [_jump(node)] if jumps else [*_bends(flat, node, moves)]
            pending += [(child, in_jump or jumps) for child in children(node)]
    # Two sides that are the same never part.
    return [
        corner
        for corners in found.values()
        for corner in corners
        if not (
            isinstance(corner.arg, Op) and corner.arg.op == "-" and corner.arg.args[0] == corner.arg.args[1]
        )
    ]


def _jump(node: Op | Lookup) -> Corner:
    if isinstance(node, Lookup):
        return Corner(node.arg, partial(_between_points, node.table), node)
    if is_comparison(node):
        return Corner(op("-", *node.args), _side_of_zero, node)
    return Corner(op("+", node.args[0], 0.5) if node.op == "round" else node.args[0], _between_wholes, node)


def _bends(flat: FlatModel, node: Op | Lookup, moves: Moves) -> Iterator[Corner]:
    if isinstance(node, Lookup):
        yield Corner(node.arg, partial(_between_points, node.table))
        return
    a, b = node.args[0], node.args[-1]
    if node.op == "abs":
        yield sign_change(a)
    elif node.op in ("min", "max"):
        yield from (sign_change(gap) for gap in _contests(node.op, node.args) if moves(gap))
    elif node.op == "%":
        yield Corner(op("/", a, b), _between_wholes)
    elif node.op in _SHAPED:
        yield Corner(a, _within_a_swing)
    elif node.op == "^" and not (isinstance(b, float) and 0 <= b <= _MILD_POWER):
        yield Corner(op("*", b, op("log", op("max", op("abs", a), 1e-300))), _within_a_swing)
    elif node.op == "/" and any(_is_power(part) and moves(part) for part in behind(flat, b)):
        yield Corner(op("log", op("max", op("abs", b), 1e-300)), _within_a_swing)


def _is_power(node: Expr) -> bool:
    return isinstance(node, Op) and (node.op == "^" or (node.op == "*" and node.args[0] == node.args[1]))


def _contests(name: str, args: tuple[Expr, ...]) -> Iterator[Expr]:
    """The leads in a knockout between the arguments. While none changes its sign, the winner stays."""
    if len(args) > 1:
        halves = args[: len(args) // 2], args[len(args) // 2 :]
        yield op("-", *(half[0] if len(half) == 1 else op(name, *half) for half in halves))
        for half in halves:
            yield from _contests(name, half)


def _side_of_zero(value: float) -> Limits:
    return (0.0, math.inf) if value >= 0 else (-math.inf, 0.0)


def _between_wholes(value: float) -> Limits:
    return (value // 1, value // 1 + 1) if math.isfinite(value) else (value, value)


def _between_points(table: Table, value: float) -> Limits:
    x, shift = table.x, 0.0
    if table.period is not None:
        if not math.isfinite(value):
            return value, value
        shift = (value - x[0]) // table.period * table.period
    place = bisect_right(x, value - shift)
    beyond = math.inf if table.period is None else x[0] + table.period
    low = x[place - 1] if place else -math.inf if table.period is None else x[0]
    high = x[place] if place < len(x) else beyond
    return min(low + shift, value), max(high + shift, value)


def _within_a_swing(value: float) -> Limits:
    """Near 0 the argument may move by a few units in a step, and further out by more."""
    near = min(max(value, -_FAR), _FAR)
    swing = 3 + abs(near) / 4
    return -math.inf if near < -_FAR / 2 else near - swing, math.inf if near > _FAR / 2 else near + swing
