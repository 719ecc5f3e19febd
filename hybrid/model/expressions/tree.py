"""The tree of a flat expression, in which every name is one number."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

from hybrid.model.expressions.functions import FUNCTIONS
from hybrid.model.expressions.table import Table


class Name(NamedTuple):
    """The time, a parameter, variable, stock, flow, event or watch, or a station's `q.busy`."""

    name: str


class Op(NamedTuple):
    """An operator or function of `functions.FUNCTIONS`. `+`, `min` and `max` take any number of arguments."""

    op: str
    args: tuple[Expr, ...]


class Lookup(NamedTuple):
    table: Table
    arg: Expr


class Draw(NamedTuple):
    """A random value, by a law of `laws.LAWS`. Two equal nodes are still two independent draws."""

    law: str
    args: tuple[Expr, ...]
    table: Table | None = None


Expr: TypeAlias = float | Name | Op | Lookup | Draw

TIME = Name("t")


def op(name: str, *args: Expr) -> Expr:
    """Build an operation, and work it out at once where its arguments are numbers."""
    if name == "if_else" and isinstance(args[0], float) and args[0] == args[0]:
        return args[1] if args[0] else args[2]
    for arg in args:
        if not isinstance(arg, float):
            return Op(name, args)
    return float(FUNCTIONS[name].apply(*args))


def children(expr: Expr) -> tuple[Expr, ...]:
    if isinstance(expr, Op | Draw):
        return expr.args
    return (expr.arg,) if isinstance(expr, Lookup) else ()


def nodes(expr: Expr) -> Iterator[Expr]:
    """Every node of the tree, parents first."""
    stack = [expr]
    while stack:
        node = stack.pop()
        yield node
        stack.extend(children(node))


def names_in(expr: Expr) -> list[str]:
    """The names that stand in the tree itself, each once. Variables are not looked into."""
    # Not through `nodes`: large models spend much of their loading time here.
    found: dict[str, None] = {}
    pending = [expr]
    for node in pending:
        if type(node) is Name:
            found[node.name] = None
        elif type(node) is Op:
            pending += node.args
        elif type(node) is not float:
            pending += children(node)
    return list(found)


def has_draw(expr: Expr) -> bool:
    return any(isinstance(node, Draw) for node in nodes(expr))


def substitute(expr: Expr, replace: Callable[[Name], Expr]) -> Expr:
    """Replace every name, and work out what becomes constant."""
    if isinstance(expr, float):
        return expr
    if isinstance(expr, Name):
        return replace(expr)
    if isinstance(expr, Lookup):
        arg = substitute(expr.arg, replace)
        return expr.table(arg) if isinstance(arg, float) else Lookup(expr.table, arg)
    args = tuple([substitute(arg, replace) for arg in expr.args])
    return op(expr.op, *args) if isinstance(expr, Op) else expr._replace(args=args)
