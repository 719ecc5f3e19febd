"""All that changes smoothly between events. It looks one step ahead, and books the first thing due in it."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from operator import itemgetter

from hybrid.engines.des import dormand_prince
from hybrid.engines.des.agenda import ACTION, EQUATIONS, Entry, withdrawn
from hybrid.engines.des.core import Core
from hybrid.engines.des.dormand_prince import Curve, Vector, value
from hybrid.engines.des.draws import Read
from hybrid.engines.des.equations import Equations
from hybrid.engines.des.poisson_processes import Firings
from hybrid.engines.des.threshold_search import differ
from hybrid.failures import Kind
from hybrid.model.expressions.tree import TIME, Expr
from hybrid.model.flat import Flow

_TOLERANCE = 1e-8
# A rate that switches at a level, as a thermostat's does, holds its stock there by switching all the time.
# Steps that are tiny and often taken back show that, and it is then followed less closely for a while.
_ROUGH_TOLERANCE = 1e-5
_ROUGH_AFTER = 200
_ROUGH_FOR = 50
_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)  # where a step is searched for crossings
# As shares of the run: the longest step, and the one below which rounding noise is not worth following.
_LONGEST = 1 / 64
_SHORT = 1 / 4096
# So many steps in a row that cover less than this share of the run mean that it would never end.
_CRAWL_STEPS = 20_000
_CRAWL = 1e-3


class _Hazard:
    """Its integral is the hazard still to go, negated."""

    def __init__(self, core: Core, firings: Firings, index: int) -> None:
        self.firings, self.index, self.largest = firings, index, 0.0
        self.uniform = core.streams.named("clock", firings.name)


class OdeSolver:
    def __init__(self, core: Core, flows: Sequence[Flow]) -> None:
        self._core, self.equations = core, Equations(core, flows)
        self._hazards: list[_Hazard] = []
        self._thresholds: dict[int, Read] = {}
        self._extremes: list[tuple[Read, Callable[[float], None]]] = []
        self.key = core.listen(EQUATIONS, self._plan, ())
        self.used = False
        self.next_break = math.inf
        core.flowing.update(self.equations.names)
        if flows:
            self._use(self.equations.expressions, self.equations.names)
        core.resets.append(self._reset)

    def _use(self, expressions: Iterable[Expr], names: Iterable[str] = ()) -> None:
        self.used = True
        core = self._core
        core.agenda.passing_after = -math.inf
        core.stale.add(self.key)
        for name in (TIME.name, *names, *(name for expr in expressions for name in core.reads(expr))):
            core.readers[name].add(self.key)

    def add_integral(self, integrand: Expr) -> int:
        self._use([integrand])
        return self.equations.add_integral(integrand)

    def add_firings(self, firings: Firings) -> None:
        self._hazards.append(_Hazard(self._core, firings, self.add_integral(firings.rate)))

    def add_threshold(self, expr: Expr, key: int) -> None:
        """Make the listener `key` stale when the stepwise `expr` changes. It must make ours stale in turn."""
        self._use(())
        self._thresholds[key] = self._core.compile.shared(expr)

    def drop_threshold(self, key: int) -> None:
        self._thresholds.pop(key, None)

    def add_extreme(self, expr: Expr, see: Callable[[float], None]) -> None:
        """Show `see` the values at which `expr` turns, and those that it has just before each event."""
        # Its integral makes the steps short enough to follow it.
        self.add_integral(expr)
        self._extremes.append((self._core.compile.shared(expr), see))

    def _reset(self) -> None:
        integrals = self.equations.integrals
        integrals[:] = [0.0] * len(integrals)
        for hazard in self._hazards:
            integrals[hazard.index], hazard.largest = math.log(hazard.uniform()), 0.0
        self._curves: list[Curve] = []
        self._largest = [0.0] * (len(self.equations.names) + len(integrals))
        self._from = self._crawl_from = self._core.job.start
        self._length = self._proposed = self._core.span * _SHORT
        self._crawl = self._rough = self._retakes = 0
        self._looked_at = self._from
        self._entry: Entry = withdrawn()
        if self.used:
            self._core.stale.add(self.key)

    def move(self, time: float) -> None:
        """Give the state its values at this time, which lies in the step."""
        if self._curves:
            share = (time - self._from) / self._length
            self.equations.write(dormand_prince.values(self._curves, share))

    def show_extremes(self, first: float, last: float) -> None:
        if not (self._extremes and self._curves and last > first):
            return
        cell = self._core.compile.time
        now, gap = cell[0], (last - first) / 4
        for read, see in self._extremes:
            found = [self._at(read, first + gap * i) for i in range(5)]
            for i in (1, 2, 3):
                # The vertex of the parabola through three neighbours.
                bend = found[i - 1] - 2 * found[i] + found[i + 1]
                vertex = i + (found[i - 1] - found[i + 1]) / (2 * bend) if bend else -1.0
                if abs(vertex - i) < 1:
                    see(self._at(read, first + gap * vertex))
            for seen in found[1:]:
                see(seen)
        cell[0] = now

    def _at(self, read: Read, time: float) -> float:
        share = (time - self._from) / self._length
        self.equations.look(time, dormand_prince.values(self._curves, share))
        return read()

    def _plan(self) -> None:
        core, equations = self._core, self.equations
        self._entry[ACTION] = None
        self._from = now = core.agenda.now
        read_as = core.compile.time[0]
        # What jumps at the break belongs to the next step.
        stop = min(self.next_break, core.job.until)
        y = equations.begin_step(stop - core.shortest(stop) / 2 if stop < math.inf else stop)
        slopes = equations.slopes(now, y)
        self._check(y, slopes)
        levels = [(read, read()) for read in self._thresholds.values()]
        self._take_step(y, slopes, stop - now)
        time, action = min(self._due(y, levels), key=itemgetter(0))
        equations.write(y)
        core.compile.time[0] = read_as
        core.compile.version[0] += 1
        self._entry = core.agenda.add_random(time, action)

    def _check(self, y: Vector, slopes: Vector) -> None:
        if not math.isfinite(sum(y) + sum(slopes)) and (error := self.equations.blame(y, slopes)):
            raise error
        for hazard in self._hazards:
            rate = slopes[len(self.equations.names) + hazard.index]
            hazard.largest = max(hazard.largest, rate)
            # A stock that dies away may pass 0 by as much as the error of a step.
            if not -_TOLERANCE * hazard.largest <= rate < math.inf:
                raise hazard.firings.bad_rate(self._core, rate)

    def _take_step(self, y: Vector, slopes: Vector, room: float) -> None:
        core = self._core
        shortest = core.shortest(self._from)
        proposed = min(self._proposed, core.span * _LONGEST)
        while True:
            self._length = length = max(min(proposed, room), shortest)
            self._curves, errors = dormand_prince.step(
                self.equations.slopes, self._from, y, slopes, length, self.equations.fed
            )
            excess = self._excess(slopes, errors)
            if excess <= 1 or length == shortest:
                break
            self._retakes, self._rough = self._retakes + 1, self._rough and _ROUGH_FOR
            proposed = length * (max(0.1, 0.9 * excess**-0.2) if excess < math.inf else 0.25)
        if excess == math.inf:
            self._blame_step(y, slopes)
        growth = min(5.0, 0.9 * excess**-0.2) if excess else 5.0
        self._proposed = proposed if length < proposed else length * max(growth, 0.5)

    def _blame_step(self, y: Vector, slopes: Vector) -> None:
        """Even the shortest step leads to something that is not finite."""
        ahead = [start + self._length * slope for start, slope in zip(y, slopes, strict=True)]
        self._check(ahead, self.equations.slopes(self._from + self._length, ahead))
        ends = dormand_prince.values(self._curves, 1.0)
        self._check(ends, [0.0] * len(ends))

    def _excess(self, slopes: Vector, errors: Vector) -> float:
        """The largest error of the step, as a multiple of what is allowed."""
        largest, named = self._largest, len(self.equations.names)
        tolerance, floor, noise = (_ROUGH_TOLERANCE, 1.0, 1e-7) if self._rough else (_TOLERANCE, 1e-6, 1e-16)
        noise *= max(largest, default=0.0) if self._length < self._core.span * _SHORT else 0.0
        worst = 0.0
        for index, curve in enumerate(self._curves):
            start = abs(curve[0])
            if start > largest[index]:
                largest[index] = start
            error = errors[index]
            if not error < math.inf:
                # An integral of something that is already NaN is simply NaN.
                if index < named or math.isfinite(slopes[index] + start):
                    return math.inf
            elif error:
                size = start + abs(curve[1]) + (floor if index < named else 1.0) * largest[index]
                excess = error / (tolerance * size + noise + 1e-300)
                if excess > worst:
                    worst = min(excess, 1e100)
        return worst

    def _due(
        self, y: Vector, levels: list[tuple[Read, float]]
    ) -> Iterator[tuple[float, Callable[[None], None]]]:
        start, length = self._from, self._length
        for hazard in self._hazards:
            curve = self._curves[len(self.equations.names) + hazard.index]
            if curve[0] + curve[1] >= 0:
                share = dormand_prince.root(curve, 0.0, 1.0) if curve[0] < 0 else 0.0
                yield start + length * share, partial(self._fire, hazard)
        for index in self.equations.floored:
            curve = self._curves[index]
            for low, high in pairwise(_SHARES if y[index] > 0 else ()):
                if value(curve, high) <= 0:
                    share = dormand_prince.root(curve, low, high)
                    yield start + length * share, partial(self._run_dry, index)
                    break
        for read, level in levels:
            if (time := self._first_change(read, level)) is not None:
                yield time, self._tell
        yield start + length, self._step_ends

    def _first_change(self, read: Read, level: float) -> float | None:
        for low, high in pairwise(self._from + self._length * share for share in _SHARES):
            if differ(self._at(read, high), level):
                for _ in range(60):
                    if not low < (middle := (low + high) / 2) < high:
                        break
                    low, high = (low, middle) if differ(self._at(read, middle), level) else (middle, high)
                return high
        return None

    def _tell(self, _: None) -> None:
        self._core.stale.update((self.key, *self._thresholds))

    def _fire(self, hazard: _Hazard, _: None) -> None:
        self.equations.integrals[hazard.index] = math.log(hazard.uniform())
        self._tell(None)
        hazard.firings.action()

    def _run_dry(self, index: int, _: None) -> None:
        self._core.assign(self.equations.names[index], 0.0)
        self._step_ends(None)

    def _step_ends(self, _: None) -> None:
        core = self._core
        core.stale.add(self.key)
        self._crawl += 1
        self._rough = max(self._rough - 1, 0)
        if not self._crawl % _ROUGH_AFTER:
            if self._retakes > _ROUGH_AFTER / 10 and core.agenda.now - self._looked_at < core.span * _CRAWL:
                self._rough = _ROUGH_FOR
            self._retakes, self._looked_at = 0, core.agenda.now
        if self._crawl == _CRAWL_STEPS:
            if core.agenda.now - self._crawl_from < core.span * _CRAWL:
                raise core.fail(Kind.TINY_STEPS.at(self._hardest()))
            self._crawl, self._crawl_from = 0, core.agenda.now

    def _hardest(self) -> str:
        flat, names = self._core.flat, self.equations.names
        if not names:
            return flat.source or flat.name
        name, _ = max(zip(names, self._curves, strict=False), key=lambda pair: _roughness(pair[1]))
        return flat.place("stocks" if name in flat.stocks else "flows", name)


def _roughness(curve: Curve) -> float:
    return abs(curve[4]) / (abs(curve[0]) + abs(curve[1]) + 1e-300)
