"""Expressions as closures over the state of a replication. No text becomes code."""

import operator
from collections import defaultdict
from collections.abc import Callable, Mapping, MutableSequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

from hybrid.engines.des.draws import Read, sampler
from hybrid.engines.des.streams import Uniform
from hybrid.model.expressions.functions import COMPARISONS, FUNCTIONS
from hybrid.model.expressions.piecewise import ROUNDINGS
from hybrid.model.expressions.tree import TIME, Draw, Expr, Lookup, Name, Op, children, names_in
from hybrid.model.flat import HIDDEN, FlatModel
from hybrid.model.time.bounds import END, Bounds, Box

# A variable of more nodes than this is worked out once for each state, however many expressions read it.
_INLINED = 10
# Closures call one another, so a chain of variables that is deeper than this is worked out in stages.
_DEEPEST = 100

# A cell for a jump. While it holds a number, every closure takes that number for the jump's value.
Hold: TypeAlias = list[float | None]


def is_jump(node: Expr) -> bool:
    """Whether the node keeps its value while its arguments move a little, and then jumps."""
    if isinstance(node, Lookup):
        return not node.table.linear
    return isinstance(node, Op) and (node.op in COMPARISONS or node.op in ROUNDINGS)


class _Code(NamedTuple):
    read: Read
    size: int = 1
    depth: int = 1
    cached: bool = False  # it reads a variable that remembers its value
    stages: tuple[Read, ...] = ()  # deep variables that it reads, earliest first
    number: float | None = None
    slot: int | None = None
    flows: bool = False  # it reads a name in `flowing`


class Compiler:
    def __init__(self, flat: FlatModel, values: MutableSequence[float], slot: Mapping[str, int]) -> None:
        self._flat, self._values, self._slot = flat, values, slot
        self.flowing: set[str] = set()
        self.holds: dict[Expr, Hold] = {}  # for each jump that reads a name in `flowing`
        self.helpers: dict[str, Expr] = {}  # variables that are not the model's own
        # For each name in `flowing`: the least and the greatest that `bounds` is to take it for.
        self.ranges: dict[str, list[float]] = defaultdict(lambda: [0.0, 0.0])
        # Cells, so that closures can hold them: `t`, the end of a bound's window, and the state's version.
        time, end = self.time, self.end = [0.0], [0.0]
        self.version = [0]
        self._named = {TIME.name: _Code(lambda: time[0]), END.name: _Code(lambda: end[0])}

    def define(self, name: str, read: Read) -> None:
        """Give a name that has no slot, such as a watch, its meaning."""
        self._named[name] = _Code(read, cached=True, flows=name in self.flowing)

    def __call__(self, expr: Expr, uniform: Uniform | None = None) -> Read:
        """A closure that is right whenever it is called. Its draws come from `uniform`."""
        code = self._root(expr, uniform)
        read, version = code.read, self.version

        def afresh() -> float:
            version[0] += 1
            return read()

        return afresh if code.cached else read

    def shared(self, expr: Expr) -> Read:
        """A closure that shares its variables' values with others: raise `version` after any change."""
        return self._root(expr, None).read

    def bounds(self, expr: Expr) -> Callable[[float, float], tuple[float, float]]:
        """A function that gives the least and the greatest of `expr` between two times.

        What flows is anywhere in its one of `ranges`, and all else is held.
        """
        time, end, version = self.time, self.end, self.version
        reads: list[Read] = []

        def between(first: float, last: float) -> tuple[float, float]:
            if not reads:
                # Not before the run, since only then is it known what flows.
                reads.extend(map(self.shared, self._bounds.of(expr)))
            now, time[0], end[0] = time[0], first, last
            version[0] += 1
            found = reads[0](), reads[1]()
            time[0] = now
            version[0] += 1
            return found

        return between

    @cached_property
    def _bounds(self) -> Bounds:
        ends = {}
        for name in self.flowing:
            ends[name] = Name(f"{HIDDEN}least {name}"), Name(f"{HIDDEN}greatest {name}")
            for side, end in enumerate(ends[name]):
                self._named[end.name] = _Code(_item(self.ranges[name], side))
        return Bounds(self._flat, Box(self._flat, ends))

    def at(self, read: Read, time: float) -> float:
        """What `read` would give at another time, all else held."""
        now, self.time[0] = self.time[0], time
        self.version[0] += 1
        value = read()
        self.time[0] = now
        self.version[0] += 1
        return value

    def _root(self, expr: Expr, uniform: Uniform | None) -> _Code:
        """Compile the variables behind `expr` first, without recursion, because their chain may be long."""
        pending = self._unknown(expr)
        while pending:
            name = pending[-1]
            definition = self._definition(name)
            if name in self._named:
                pending.pop()
            elif earlier := self._unknown(definition):
                pending += earlier
            else:
                self._named[name] = self._variable(self._code(definition, None))
        return self._code(expr, uniform)

    def _unknown(self, expr: Expr) -> list[str]:
        return [name for name in names_in(expr) if name not in self._named and name not in self._slot]

    def _definition(self, name: str) -> Expr:
        for names in (self._flat.variables, self._flat.constants, self.helpers):
            if name in names:
                return names[name]
        return self._bounds.variables[name]

    def _variable(self, code: _Code) -> _Code:
        if code.size <= _INLINED and code.depth <= _DEEPEST:
            return code
        version, compute, deep = self.version, code.read, code.depth > _DEEPEST
        stages = code.stages if deep else ()
        seen, value = -1, 0.0

        def read() -> float:
            nonlocal seen, value
            if seen != version[0]:
                for stage in stages:
                    stage()
                seen, value = version[0], compute()
            return value

        if deep:
            return _Code(read, cached=True, stages=(*stages, read), flows=code.flows)
        return _Code(read, depth=code.depth + 1, cached=True, stages=code.stages, flows=code.flows)

    def _code(self, expr: Expr, uniform: Uniform | None) -> _Code:
        if isinstance(expr, float):
            return _Code(lambda: expr, number=expr)
        if isinstance(expr, Name):
            if expr.name not in self._named:
                values, index = self._values, self._slot[expr.name]
                self._named[expr.name] = _Code(
                    lambda: values[index], slot=index, flows=expr.name in self.flowing
                )
            return self._named[expr.name]
        args = [self._code(child, uniform) for child in children(expr)]
        if isinstance(expr, Lookup):
            read = _unary(expr.table, args[0].read)
        elif isinstance(expr, Draw):
            assert uniform is not None
            read = sampler(expr, [arg.read for arg in args], uniform)
        else:
            read = self._operation(expr.op, args)
        flows = any(arg.flows for arg in args)
        if flows and is_jump(expr):
            read = _unless_held(read, self.holds.setdefault(expr, [None]))
        return _Code(
            read,
            size=1 + sum(arg.size for arg in args),
            depth=1 + max((arg.depth for arg in args), default=0),
            cached=any(arg.cached for arg in args),
            stages=tuple(dict.fromkeys(stage for arg in args for stage in arg.stages)),
            flows=flows,
        )

    def _operation(self, name: str, args: list[_Code]) -> Read:
        function, reads = FUNCTIONS[name].apply, [arg.read for arg in args]
        if name == "if_else":
            return _choice(*reads)
        if name == "+":
            function = operator.add
            if len(args) != 2:
                return lambda: sum(map(operator.call, reads))
        elif name == "/" and args[1].number:
            function = operator.truediv
        elif name in ("min", "max") and len(args) == 2:
            function = _lesser if name == "min" else _greater
        if len(args) == 1:
            return _unary(function, reads[0])
        if len(args) == 2:
            return _binary(function, args[0], args[1], self._values)
        return lambda: function(*map(operator.call, reads))


def _item(cells: list[float], index: int) -> Read:
    return lambda: cells[index]


def _lesser(a: float, b: float) -> float:
    return a if a <= b or a != a else b


def _greater(a: float, b: float) -> float:
    return a if a >= b or a != a else b


def _unless_held(read: Read, hold: Hold) -> Read:
    return lambda: read() if (held := hold[0]) is None else held


def _unary(function: Callable[[float], float], arg: Read) -> Read:
    return lambda: function(arg())


def _choice(condition: Read, then: Read, otherwise: Read) -> Read:
    def read() -> float:
        holds = condition()
        return otherwise() if not holds else then() if holds == holds else holds

    return read


def _binary(function: Callable[..., float], a: _Code, b: _Code, values: MutableSequence[float]) -> Read:
    """Numbers and slots are read in place, which saves most of the calls of a usual rate."""
    left, right, i, j, x, y = a.read, b.read, a.slot, b.slot, a.number, b.number
    if j is not None:
        if i is not None:
            return lambda: function(values[i], values[j])
        return (lambda: function(left(), values[j])) if x is None else lambda: function(x, values[j])
    if y is not None:
        return (lambda: function(left(), y)) if i is None else lambda: function(values[i], y)
    return lambda: function(left(), right())
