"""Finds the first moment in a step at which a corner is passed, however briefly.

Interval bounds clear a stretch of the step at one look. Where they cannot, it is split.
"""

import math
from collections import deque
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from hybrid.engines.des.core import Core
from hybrid.engines.des.corners import Corner, Limits
from hybrid.engines.des.curves import Step, turns, value
from hybrid.engines.des.equations import Equations
from hybrid.engines.des.threshold_search import differ
from hybrid.model.expressions.tree import TIME, Expr, Name

# Not a half, so that the stretches fall out of step with any period of the model.
_SPLIT = 0.47
# Bounds are loose where two sides move together, as in `x > y`. With more stretches in doubt than this, or
# in one that is this share of the whole and next to a crossing, a few values on a smooth line will do.
_MANY = 8
_SMALL = 1 / 16
# After so many stretches the search gives the time that it has cleared, and the next step goes on from there.
_MOST_STRETCHES = 2000


class Passage(NamedTuple):
    """The last moment before a corner, and the first one after it."""

    before: float
    after: float


class Trace:
    """An expression along a step. Looking at it changes the state, which the solver puts back."""

    def __init__(self, core: Core, equations: Equations, expr: Expr) -> None:
        self._core, self._equations, self.expr = core, equations, expr
        self.read, self._bounds = core.compile.shared(expr), core.compile.bounds(expr)
        floored, ranges = set(equations.floored), core.compile.ranges
        self.flowing = core.flat.reads(expr) & core.flowing
        self._unknowns = [
            (index, core.slot[name], 0.0 if index in floored else -math.inf, ranges[name])
            for name in self.flowing
            if (index := equations.index.get(name)) is not None
        ]
        self._watches = [
            (watch.kind, core.compile.shared(Name(name)), Trace(core, equations, watch.expr), ranges[name])
            for name in self.flowing
            if (watch := core.flat.watches.get(name)) is not None
        ]
        self.reads_statistics = bool(self._watches)

    def at(self, step: Step | None, time: float) -> float:
        """Without a step, all but the time is held."""
        self._equations.looks += 1
        if step is None:
            return self._core.compile.at(self.read, time)
        if self._watches:
            self._equations.look(time, step.at(time))
        else:
            values, share = self._core.values, (time - step.start) / step.length
            for index, slot, floor, _ in self._unknowns:
                amount = value(step.curves[index], share)
                values[slot] = floor if amount < floor else amount
            self._equations.see_time(time)
        return self.read()

    def between(self, step: Step | None, first: float, last: float) -> Limits:
        self._equations.looks += 4
        if step is not None:
            low, high = (first - step.start) / step.length, (last - step.start) / step.length
            for kind, read, watched, limits in self._watches:
                least, most = watched.between(step, first, last)
                self._equations.look(first, step.at(first))
                now = read()
                if kind == "total":
                    limits[:] = now + min(least, 0.0) * (last - first), now + max(most, 0.0) * (last - first)
                else:
                    limits[:] = (now, max(now, most)) if kind == "peak" else (min(now, least), now)
            for index, _, floor, limits in self._unknowns:
                curve = step.curves[index]
                least, most = value(curve, low), value(curve, high)
                if most < least:
                    least, most = most, least
                for share in turns(curve):
                    if low < share < high:
                        least, most = min(least, turn := value(curve, share)), max(most, turn)
                limits[:] = floor if least < floor else least, floor if most < floor else most
        return self._bounds(first, last)


class CornerSearch:
    def __init__(self, core: Core, equations: Equations, corner: Corner) -> None:
        self._core, self.corner = core, corner
        self.arg = Trace(core, equations, corner.arg)
        self.level = self.arg if corner.jump is None else Trace(core, equations, corner.level)
        self._is_jump = corner.jump is not None
        self._start = math.nan

    def begin(self) -> None:
        """Note the present state as that of the step's start."""
        self._start = self.level.read()

    def first(self, step: Step | None, first: float, last: float) -> Passage | None:
        """The first passage up to `last`. What is undone within an instant of `first` does not count."""
        start, level = self._start, self.level
        least, most = (start, start) if self._is_jump else self.corner.limits(start)
        low, high = level.between(step, first, last)
        if least <= low and high <= most:
            return None
        if step is not None and not self._is_jump and high - low < math.inf == most - least:
            # Two sides that move as one are parted by rounding all the time, and that is no bend.
            least, most = least - 1e-11 * (high - low), most + 1e-11 * (high - low)

        def is_past(time: float) -> bool:
            found = level.at(step, time)
            return not least <= found <= most if start == start else differ(found, start)

        hair = self._core.shortest(first)
        if is_past(near := min(first + hair, last)):
            return bisected(is_past, first, near)
        found = bisected(is_past, near, last) if is_past(last) else None
        doubtful = deque([(near, found.before if found else last)] if start == start else ())
        for _ in range(_MOST_STRETCHES):
            if not doubtful:
                return found
            begin, end = doubtful.popleft()
            low, high = level.between(step, begin, end)
            if (least <= low and high <= most) or end - begin <= hair:
                continue
            middle = begin + (end - begin) * _SPLIT
            if is_past(middle):
                found = bisected(is_past, begin, middle)
                doubtful = deque([*(pair for pair in doubtful if pair[0] < begin), (begin, found.before)])
                continue
            at_an_end = begin == near or (found is not None and end == found.before)
            trusted = len(doubtful) > _MANY or (at_an_end and end - begin < _SMALL * (last - first))
            if not (trusted and self._is_plain(step, begin, end, is_past)):
                doubtful += (begin, middle), (middle, end)
        cleared = min((end for _, end in doubtful), default=None)
        return found if cleared is None else Passage(cleared, cleared)

    def _is_plain(
        self, step: Step | None, first: float, last: float, is_past: Callable[[float], bool]
    ) -> bool:
        """Whether the argument bends so little that it cannot pass a limit between the moments looked at."""
        times = [first + (last - first) * quarter / 4 for quarter in range(5)]
        if any(map(is_past, times[1:4])):
            return False
        found = [self.arg.at(step, time) for time in times]
        if not math.isfinite(sum(found)):
            return not any(map(math.isfinite, found))
        rises = [after - before for before, after in pairwise(found)]
        bend = sum(abs(after - before) for before, after in pairwise(rises))
        least, most = self.corner.limits(found[2])
        return bend <= max(min(min(found) - least, most - max(found)), abs(sum(rises)) / 8, 0.0)


class ClockCorner:
    """A corner that no unknown moves, so that it is known before the step is taken."""

    def __init__(self, core: Core, equations: Equations, corner: Corner) -> None:
        self._search = CornerSearch(core, equations, corner)
        self._inputs = [core.compile.shared(Name(name)) for name in core.flat.reads(corner.arg) - {TIME.name}]
        self.forget()

    def forget(self) -> None:
        self._seen: list[float] = []
        self._known_to, self._next = -math.inf, math.inf

    def next(self, now: float, reach: float, last: float) -> float:
        """When it is passed. That may be taken for never if it is over `reach` ahead, or after `last`."""
        seen = [read() for read in self._inputs]
        if seen != self._seen or now >= self._next or min(now + reach, last) > self._known_to:
            self._search.begin()
            self._seen, self._known_to = seen, min(now + 2 * reach, last)
            found = self._search.first(None, now, self._known_to) if self._known_to > now else None
            self._next = found.after if found else math.inf
            self._known_to = math.inf if found else self._known_to
        return self._next


def bisected(is_past: Callable[[float], bool], before: float, after: float) -> Passage:
    for _ in range(64):
        if not before < (middle := (before + after) / 2) < after:
            break
        before, after = (before, middle) if is_past(middle) else (middle, after)
    return Passage(before, after)
