"""Statistics over time: peaks, integrals and first times."""

import math
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

from hybrid import failures
from hybrid.engines.des.agenda import CONDITIONS
from hybrid.engines.des.changes import Changes, truth
from hybrid.engines.des.conditions import checked
from hybrid.engines.des.core import Core
from hybrid.engines.des.routing import Router
from hybrid.engines.des.stations import Station
from hybrid.model.expressions.tree import TIME, Expr, Name
from hybrid.model.flat import STATION_STATE, Watch

if TYPE_CHECKING:
    from hybrid.engines.coupling.lumped import Lumped

# How two parts of a statistic are joined, and the part that changes nothing.
_JOINS: dict[str, tuple[Callable[[float, float], float], float]] = {
    "total": (operator.add, 0.0),
    "peak": (max, -math.inf),
    "trough": (min, math.inf),
}


class Watcher(Protocol):
    def restart(self) -> None:
        """At the start, and when the warm-up ends."""

    def value(self) -> float: ...


class InitialValue:
    def __init__(self, core: Core, expr: Expr) -> None:
        self._read, self._value = core.compile(expr), math.nan

    def restart(self) -> None:
        self._value = self._read()

    def value(self) -> float:
        return self._value


class FirstTime:
    def __init__(self, core: Core, changes: Changes, name: str, expr: Expr) -> None:
        self._core, self._name, self._readers = core, name, core.readers[name]
        self._holds = checked(core, expr, lambda: failures.bad_first_time(core.flat, name))
        self._value = math.nan
        changes.follow(truth(expr), CONDITIONS, self._look)

    def restart(self) -> None:
        self._value = math.nan
        self._core.note_met(self._name, False)
        self._look()

    def _look(self) -> None:
        if self._value != self._value and self._holds():
            self._value = self._core.agenda.now
            self._core.stale |= self._readers
            self._core.note_met(self._name, True)

    def value(self) -> float:
        return self._value


class Extreme:
    """A peak or a trough. It is NaN once the expression has been."""

    def __init__(self, core: Core, changes: Changes, name: str, watch: Watch, smooth: bool) -> None:
        self._sign = 1.0 if watch.kind == "peak" else -1.0
        self._read, self._best = core.compile(watch.expr), -math.inf
        self._current = core.compile.shared(watch.expr) if smooth else None
        self.reads, self.timed = core.reads(watch.expr), False
        core.listen(CONDITIONS, self._look, self.reads)
        if smooth:
            core.flowing.add(name)
            changes.ode_solver.add_extreme(watch.expr, self._see)

    def restart(self) -> None:
        self._best = self._sign * self._read()

    def _look(self) -> None:
        value = self._sign * self._read()
        if not value <= self._best and self._best == self._best:
            self._best = value

    def before_step(self) -> None:
        pass

    def after_step(self, length: float) -> None:
        """An event of the same instant may undo what the step has reached."""
        self._look()

    def _see(self, value: float) -> None:
        if self._sign * value > self._best or value != value:
            self._best = self._sign * value

    def value(self) -> float:
        best = self._best if self._current is None else max(self._best, self._sign * self._current())
        return self._sign * best


class Total:
    """The integral of something that is level between events, or that the kernel's steps change."""

    def __init__(self, core: Core, expr: Expr) -> None:
        self._agenda, self._time, self._read = core.agenda, core.compile.time, core.compile(expr)
        self.reads = core.reads(expr)
        self.timed = TIME.name in self.reads
        self._area = self._level = self._since = 0.0
        core.listen(CONDITIONS, self._look, self.reads)

    def restart(self) -> None:
        self._area, self._level, self._since = 0.0, self._read(), self._agenda.now

    def _look(self) -> None:
        now = self._agenda.now
        if now > self._since:
            self._area += self._level * (now - self._since)
            self._since = now
        self._level = self._read()

    def before_step(self) -> None:
        self._look()

    def after_step(self, length: float) -> None:
        """The trapezoid rule: a count changed all through the step, and not just at its end."""
        before = self._level
        self._look()
        if self._level != before:
            self._area += (self._level - before) * length / 2

    def value(self) -> float:
        elapsed = self._time[0] - self._since
        return self._area + self._level * elapsed if elapsed > 0 else self._area


class SmoothTotal:
    def __init__(self, core: Core, changes: Changes, expr: Expr) -> None:
        self._core, self._ode_solver = core, changes.ode_solver
        self._index = self._ode_solver.add_integral(expr)
        self._read, self.reads, self.timed = core.compile(expr), core.reads(expr), True

    def before_step(self) -> None:
        self._before = self._read()

    def after_step(self, length: float) -> None:
        self._ode_solver.equations.integrals[self._index] += (self._read() - self._before) * length / 2

    def restart(self) -> None:
        self._ode_solver.equations.integrals[self._index] = 0.0
        self._core.stale.add(self._ode_solver.key)

    def value(self) -> float:
        return self._ode_solver.equations.integrals[self._index]


class Area:
    """The integral of a station's content, which the station keeps itself while it is individuals."""

    def __init__(self, station: Station | None, part: str) -> None:
        self._station, self._part = station, part

    def restart(self) -> None:
        if self._station is not None:
            self._station.restart_areas()

    def value(self) -> float:
        return 0.0 if self._station is None else self._station.area(self._part)


class WithKernel:
    """The kernel sees what happens between SimPy's looks, so it keeps its own part of a statistic."""

    def __init__(self, core: Core, ours: Watcher, slot: int, kind: str) -> None:
        self._values, self._ours, self._slot = core.values, ours, slot
        self._join, self._nothing = _JOINS[kind]

    def restart(self) -> None:
        self._ours.restart()
        self._values[self._slot] = self._nothing

    def value(self) -> float:
        return self._join(self._ours.value(), self._values[self._slot])


def build_watchers(
    core: Core, changes: Changes, router: Router, lumped: "Lumped | None"
) -> dict[str, Watcher]:
    watchers = {}
    for name, watch in core.flat.watches.items():
        station, part = _part_of_station(core, watch.expr)
        watcher: Watcher
        if watch.kind == "total" and station is not None:
            held = router.held.get(station)
            watcher = Area(held if isinstance(held, Station) else None, part)
        else:
            watcher = _watcher(core, changes, name, watch)
        if lumped and isinstance(watcher, Extreme | SmoothTotal | Total):
            lumped.followers.append(watcher)
        slot = lumped.stepper.traces.get(name) if lumped else None
        if lumped and station is not None and station in lumped.counts:
            slot = lumped.stepper.statistics.get((watch.kind, station, part), slot)
        if slot is not None:
            watcher = WithKernel(core, watcher, slot, watch.kind)
        watchers[name] = watcher
        if watch.kind == "total":
            core.flowing.add(name)
        core.compile.define(name, watcher.value)
    return watchers


def _part_of_station(core: Core, expr: Expr) -> tuple[str | None, str]:
    stocks = core.flat.stocks
    if isinstance(expr, Name):
        station, _, part = (expr.name, "", "") if expr.name in stocks else expr.name.rpartition(".")
        if station in stocks and stocks[station].station and part in ("", *STATION_STATE):
            return station, part
    return None, ""


def _watcher(core: Core, changes: Changes, name: str, watch: Watch) -> Watcher:
    if watch.kind == "opening":
        return InitialValue(core, watch.expr)
    if watch.kind == "first_time":
        return FirstTime(core, changes, name, watch.expr)
    smooth = core.moves(watch.expr)
    if watch.kind != "total":
        return Extreme(core, changes, name, watch, smooth)
    return SmoothTotal(core, changes, watch.expr) if smooth else Total(core, watch.expr)
