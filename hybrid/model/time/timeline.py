"""How a model depends on the clock: the jumps that are known beforehand, and what drifts between them."""

import weakref
from collections.abc import Iterator, Mapping
from enum import Enum
from functools import cached_property

import numpy as np

from hybrid import limits
from hybrid.errors import at
from hybrid.model.expressions.functions import COMPARISONS
from hybrid.model.expressions.piecewise import LOGIC, ROUNDINGS, Floats, Pieces, applied, looked_up, straight
from hybrid.model.expressions.table import CLOSE
from hybrid.model.expressions.tree import TIME, Draw, Expr, Lookup, Name, Op, children
from hybrid.model.flat import FlatModel


class Shape(Enum):
    """What an expression does as time passes while all else is held."""

    NUMBER = "nothing"
    HELD = "nothing, but it reads the state"
    STEPS = "it reads the time alone, and is level between known breaks"
    RAMPS = "it reads the time alone, and is straight between known breaks"
    HELD_STEPS = "it reads the state too, and is level between known breaks"
    DRIFTS = "anything else"


class _Sought(Enum):
    TABLE_STEPS, JUMPS, CORNERS = range(3)


_TIMELESS = (Shape.NUMBER, Shape.HELD)
_LEVEL = (Shape.NUMBER, Shape.STEPS)
_SOLVED = (Shape.STEPS, Shape.RAMPS)
_KEEP_STRAIGHT = ("+", "-", "neg", "abs", "min", "max", "if_else")
_MAKE_LEVEL = (*COMPARISONS, *LOGIC, *ROUNDINGS)
_FAR = 1e200
_KEPT_WINDOWS = 6


def table_steps(flat: FlatModel, start: float, until: float) -> Floats:
    """The times in (start, until] at which a step table that is called with the time changes."""
    return _breaks(flat, start, until, _Sought.TABLE_STEPS)


def time_breaks(flat: FlatModel, start: float, until: float) -> Floats:
    """The times in (start, until] at which anything is known to jump through `t` alone.

    A strict `t > 5` is still false at the break itself. A run without an end asks for a window at a time.
    """
    return _breaks(flat, start, until, _Sought.JUMPS)


def peak_corners(flat: FlatModel, start: float, until: float) -> Floats:
    """The times in (start, until] at which a straight part of a `peak` or `trough` turns a corner."""
    return _breaks(flat, start, until, _Sought.CORNERS) if _drifting_peaks(flat) else np.empty(0)


def _drifting_peaks(flat: FlatModel) -> list[Expr]:
    return [w.expr for w in flat.watches.values() if w.kind in ("peak", "trough") and drifts(flat, w.expr)]


def _breaks(flat: FlatModel, start: float, until: float, sought: _Sought) -> Floats:
    """The last few are kept, since choosing a step runs one model many times."""
    finder, key = _finder_of(flat), (start, until, sought)
    if (times := finder.recent.get(key)) is None:
        times = _Breaks(flat, *key).times()
        finder.recent = dict([*finder.recent.items(), (key, times)][-_KEPT_WINDOWS:])
    return times.copy()


def drifts(flat: FlatModel, expr: Expr) -> bool:
    """Whether `expr` can change with `t` between two breaks while all else is held."""
    return _finder_of(flat).shape(expr) in (Shape.RAMPS, Shape.DRIFTS)


def reads_time(flat: FlatModel, expr: Expr) -> bool:
    return _mentions(expr, _finder_of(flat).shapes)


def timed_expressions(flat: FlatModel) -> list[Expr]:
    """All that reads the time while a run goes on."""
    return [expr for _, _, expr in _finder_of(flat).timed]


def _mentions(expr: Expr, names: Mapping[str, object]) -> bool:
    # The one pass that a large model without `t` pays for.
    stack = [expr]
    for node in stack:
        if type(node) is Name:
            if node[0] in names:
                return True
        elif type(node) is Op or type(node) is Draw:
            stack += node[1]
        elif type(node) is Lookup:
            stack.append(node[1])
    return False


class _JumpFinder:
    """The shape of `t`, and of each variable that reads it."""

    def __init__(self, flat: FlatModel) -> None:
        self._flat = weakref.proxy(flat)
        self.recent: dict[tuple[float, float, _Sought], Floats] = {}
        self.shapes = {TIME.name: Shape.RAMPS}
        for name, definition in flat.variables.items():
            if _mentions(definition, self.shapes):
                self.shapes[name] = self.shape(definition)

    @cached_property
    def timed(self) -> list[tuple[str, str, Expr]]:
        """(section, name, expression) for all that reads the time while a run goes on, variables first."""
        variables = [("variables", name, self._flat.variables[name]) for name in list(self.shapes)[1:]]
        return variables + [item for item in _live(self._flat) if _mentions(item[2], self.shapes)]

    def shape(self, expr: Expr) -> Shape:
        if isinstance(expr, float):
            return Shape.NUMBER
        if isinstance(expr, Name):
            return self.shapes.get(expr.name, Shape.HELD)
        if not _mentions(expr, self.shapes):
            return Shape.HELD
        return _shape_of(expr, [self.shape(child) for child in children(expr)])


_finders: dict[int, _JumpFinder] = {}


def _finder_of(flat: FlatModel) -> _JumpFinder:
    # By identity, because a model cannot be hashed.
    finder = _finders.get(id(flat))
    if finder is None:
        finder = _finders[id(flat)] = _JumpFinder(flat)
        weakref.finalize(flat, _finders.pop, id(flat), None)
    return finder


def _live(flat: FlatModel) -> Iterator[tuple[str, str, Expr]]:
    for flow in flat.flows.values():
        yield "flows", flow.name, flow.rate
        for _, takes, gives in flow.moves:
            if type(takes) is not float or type(gives) is not float:
                yield from (("flows", flow.name, amount) for amount in (takes, gives))
    for stock in flat.stocks.values():
        if station := stock.station:
            keys = (station.stay, station.servers, station.capacity, station.patience)
            for key in (*keys, *(chance for _, chance in station.then)):
                if key is not None:
                    yield "stocks", stock.name, key
    yield from (("events", e.name, e.when) for e in flat.events.values() if e.when is not None)
    yield from (("outputs", watch.kind, watch.expr) for watch in flat.watches.values())
    if flat.stop is not None:
        yield "run", "stop", flat.stop


def _shape_of(node: Op | Lookup | Draw, args: list[Shape]) -> Shape:
    if all(arg in _TIMELESS for arg in args):
        return Shape.HELD
    solved = not isinstance(node, Draw) and all(arg is Shape.NUMBER or arg in _SOLVED for arg in args)
    if Shape.RAMPS not in args and Shape.DRIFTS not in args:
        return Shape.STEPS if solved else Shape.HELD_STEPS
    if not solved or isinstance(node, Draw):
        return Shape.DRIFTS
    if isinstance(node, Lookup):
        return Shape.RAMPS if node.table.linear else Shape.STEPS
    if node.op in _MAKE_LEVEL:
        return Shape.STEPS
    by_a_level = (node.op in ("*", "/", "%") and args[1] in _LEVEL) or (node.op == "*" and args[0] in _LEVEL)
    return Shape.RAMPS if by_a_level or node.op in _KEEP_STRAIGHT else Shape.DRIFTS


class _Breaks:
    """One search for the jumps in a window."""

    def __init__(self, flat: FlatModel, start: float, until: float, sought: _Sought) -> None:
        self._flat, self._finder, self._sought = flat, _finder_of(flat), sought
        self._start, self._until = start, min(until, _FAR)
        # A jump at the very end must lie inside the window to be seen.
        self._window = (start, self._until + 1e-9 * (abs(self._until) + abs(start)))
        self._solved: dict[Expr, Pieces] = {TIME: straight(*self._window, 1.0, 0.0)}
        self._found: list[Floats] = []

    def times(self) -> Floats:
        if self._until <= self._start or not self._finder.timed:
            return np.empty(0)
        with np.errstate(all="ignore"):
            for section, name, expr in self._finder.timed:
                with at(self._flat.place(section, name)):
                    self._visit(expr)
                    if section == "variables" and expr in self._solved:
                        self._solved[Name(name)] = self._solved[expr]
        if self._sought is _Sought.CORNERS:
            self._find_corners()
        times = np.unique(np.concatenate([np.empty(0), *self._found]))
        # Times that rounding has parted are one, and the latest is past every one of their jumps.
        apart = np.diff(times, append=np.inf) > CLOSE * np.abs(times)
        times = times[apart & (times > self._start + CLOSE * abs(self._start))]
        times[np.abs(times - self._until) <= CLOSE * abs(self._until)] = self._until
        limits.BREAKS.check(len(times), "until: the number of jumps in time")
        return np.unique(times[times <= self._until])

    def _find_corners(self) -> None:
        pending, seen = _drifting_peaks(self._flat), set()
        for expr in pending:
            if expr in self._solved:
                self._found.append(self._solved[expr].edges[1:-1])
            elif not isinstance(expr, Name):
                pending += children(expr)
            elif expr.name in self._finder.shapes and expr not in seen:
                seen.add(expr)
                pending.append(self._flat.variables[expr.name])

    def _visit(self, expr: Expr) -> Shape:
        if isinstance(expr, float | Name) or not _mentions(expr, self._finder.shapes):
            return self._finder.shape(expr)
        args = children(expr)
        shape = _shape_of(expr, [self._visit(arg) for arg in args])
        if shape in _SOLVED and expr not in self._solved:
            self._solve(expr, [self._pieces(arg) for arg in args], shape)
        return shape

    def _pieces(self, expr: Expr) -> Pieces:
        return straight(*self._window, 0.0, expr) if isinstance(expr, float) else self._solved[expr]

    def _solve(self, node: Op | Lookup | Draw, args: list[Pieces], shape: Shape) -> None:
        pieces = looked_up(node.table, args[0]) if isinstance(node, Lookup) else applied(node[0], args)
        self._solved[node] = pieces.merged()
        is_step_table = isinstance(node, Lookup) and not node.table.linear
        if self._sought is _Sought.JUMPS or (self._sought is _Sought.TABLE_STEPS and is_step_table):
            self._found.append(pieces.edges[1:-1] if shape is Shape.STEPS else pieces.jumps())
