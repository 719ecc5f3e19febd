"""All that changes smoothly between events. It looks one step ahead, and books the first thing due in it."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from operator import itemgetter
from typing import TypeAlias

from hybrid.engines.des.agenda import ACTION, EQUATIONS, Entry, withdrawn
from hybrid.engines.des.core import Core
from hybrid.engines.des.curves import Curve, Step, Vector, root, turns, value, values
from hybrid.engines.des.draws import Read
from hybrid.engines.des.equations import Equations
from hybrid.engines.des.lookout import Lookout
from hybrid.engines.des.poisson_processes import Firings
from hybrid.engines.des.step_control import LONGEST, TOLERANCE, StepControl
from hybrid.engines.des.threshold_search import differ
from hybrid.errors import RunError
from hybrid.failures import Kind, bad_rate
from hybrid.model.expressions.tree import TIME, Expr
from hybrid.model.flat import Flow

# A rate may switch back and forth in a way that is no slide, as `x / abs(x)` does. Steps that are tiny and
# often taken back show that, and it is then followed less closely for a while.
_ROUGH_AFTER = 200
_ROUGH_FOR = 50
_TINY = 1e-6  # a step that a corner cuts to this share of the run counts as taken back
_EARLY = 1 / 16  # as a share of the step
# So many steps in a row that cover less than this share of the run mean that it would never end.
_CRAWL_STEPS = 20_000
_CRAWL = 1e-3

_Due: TypeAlias = tuple[float, Callable[[None], None]]


class _Hazard:
    """Its integral is the hazard still to go, negated."""

    def __init__(self, core: Core, firings: Firings, index: int) -> None:
        self.firings, self.index, self.largest = firings, index, 0.0
        self.uniform = core.streams.named("clock", firings.name)


class OdeSolver:
    def __init__(self, core: Core, flows: Sequence[Flow]) -> None:
        # Before anything is compiled, since a jump that reads these must allow being held.
        core.flowing.update(
            name for flow in flows for name in (flow.name, *(move.stock for move in flow.moves))
        )
        self._core, self.equations = core, Equations(core, flows)
        self.control, self._lookout = StepControl(core, self.equations), Lookout(core, self.equations)
        self.before_step: Callable[[], None] | None = None  # may raise, to end the replication
        self._hazards: list[_Hazard] = []
        self._thresholds: dict[int, Read] = {}
        self._levels: dict[int, float] = {}  # their values when they were last looked at
        self._extremes: list[tuple[Read, Callable[[float], None]]] = []
        self.key = core.listen(EQUATIONS, self._plan, ())
        self.used = False
        self.next_break = math.inf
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
        self._lookout.watch(key, expr)

    def drop_threshold(self, key: int) -> None:
        self._thresholds.pop(key, None)
        self._levels.pop(key, None)
        self._lookout.unwatch(key)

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
        self.control.reset()
        self._lookout.reset()
        self._levels.clear()
        self._step: Step | None = None
        self._looked_at = self._crawl_from = self._core.job.start
        self._crawl = self._rough = self._early_cuts = 0
        self._wary = math.inf  # the longest step, after such cuts
        self._entry: Entry = withdrawn()
        if self.used:
            self._core.stale.add(self.key)

    def move(self, time: float) -> None:
        """Give the state its values at this time, which lies in the step."""
        if self._step:
            self.equations.write(self._step.at(time))

    def show_extremes(self, first: float, last: float) -> None:
        if not (self._extremes and (step := self._step) and last > first):
            return
        cell = self._core.compile.time
        now, gap = cell[0], (last - first) / 4
        for read, see in self._extremes:
            found = [self._at(step, read, first + gap * i) for i in range(5)]
            for i in (1, 2, 3):
                # The vertex of the parabola through three neighbours.
                bend = found[i - 1] - 2 * found[i] + found[i + 1]
                vertex = i + (found[i - 1] - found[i + 1]) / (2 * bend) if bend else -1.0
                if abs(vertex - i) < 1:
                    see(self._at(step, read, first + gap * vertex))
            for seen in found[1:]:
                see(seen)
        cell[0] = now

    def _at(self, step: Step, read: Read, time: float) -> float:
        self.equations.look(time, step.at(time))
        return read()

    def _plan(self) -> None:
        core, equations, lookout = self._core, self.equations, self._lookout
        self._entry[ACTION] = None
        now, read_as = core.agenda.now, core.compile.time[0]
        lookout.end_instant()
        core.compile.version[0] += 1
        # What jumps at a break or a corner belongs to the next step.
        stop = min(self.next_break, core.job.until)
        corner = lookout.next_on_the_clock(read_as, core.span * LONGEST, self._just_before(stop))
        stop = min(stop, corner)
        y = equations.begin_step(self._just_before(stop))
        lookout.review_slides(now, y, self.control.largest, self._rough > 0)
        if self._thresholds and (changed := self._changed_thresholds()):
            core.stale.update((self.key, *changed))
            return
        if self.before_step:
            self.before_step()
        lookout.begin_step(y, self._rough > 0)
        early_cuts = self._early_cuts
        self._step = step = self._take_step(now, y, min(stop - now, self._wary))
        end = corner if corner - now <= step.length else now + step.length
        time, action = self._first_due(step, y, end)
        if self._early_cuts == early_cuts:
            self._early_cuts, self._wary = 0, math.inf
        equations.write(y)
        core.compile.time[0] = read_as
        core.compile.version[0] += 1
        self._entry = core.agenda.add_random(time, action)

    def _just_before(self, time: float) -> float:
        return time - self._core.shortest(time) / 2 if time < math.inf else time

    def _changed_thresholds(self) -> list[int]:
        """Their listeners may not know: a slide has ended, or an equality that held for an instant."""
        before, self._levels = self._levels, {key: read() for key, read in self._thresholds.items()}
        if before == self._levels:
            return []
        return [key for key, level in self._levels.items() if differ(level, before.get(key, level))]

    def _check(self, y: Vector, slopes: Vector) -> None:
        if not math.isfinite(sum(y) + sum(slopes)) and (error := self.equations.blame(y, slopes)):
            raise error
        for hazard in self._hazards:
            rate = slopes[len(self.equations.names) + hazard.index]
            hazard.largest = max(hazard.largest, rate)
            # A stock that dies away may pass 0 by as much as the error of a step.
            if not -TOLERANCE * hazard.largest <= rate < math.inf:
                raise hazard.firings.bad_rate(self._core, rate)

    def _take_step(self, now: float, y: Vector, room: float) -> Step:
        control, lookout = self.control, self._lookout
        control.rough, retakes = self._rough > 0, control.retakes
        lookout.hold()
        slopes = lookout.slopes(now, y)
        self._check(y, slopes)
        step = self._take(now, y, slopes, room)
        if control.failed:
            self._blame_step(step, y, slopes)
        if (bend := lookout.first_bend(step, now + step.length)) is not None:
            self._note_cut(step, bend)
            step = self._take(now, y, slopes, bend - now)
        # Each step that is taken again ends sooner, and shows the refill more exactly.
        while not self._rough and (refill := lookout.first_refill(step, y, slopes)) is not None:
            step = self._take(now, y, slopes, refill - now)
        if self._rough and control.retakes > retakes:
            self._rough = _ROUGH_FOR
        return step

    def _take(self, now: float, y: Vector, slopes: Vector, room: float) -> Step:
        self._lookout.hold()
        step = self.control.take(self._lookout.slopes, now, y, slopes, room)
        self._lookout.release()
        if self.control.poles:
            raise self._blame_pole(self.control.poles, slopes)
        return step

    def _blame_pole(self, unknowns: list[int], slopes: Vector) -> RunError:
        """A flow is named if one is among them, since the stocks and statistics only follow it."""
        core, flat, names = self._core, self._core.flat, self.equations.names
        named = dict(enumerate(names)) | {len(names) + one.index: one.firings.name for one in self._hazards}
        for index in unknowns:
            if named.get(index) in flat.flows:
                return core.fail(bad_rate(flat, named[index], math.copysign(math.inf, slopes[index])))
        if (index := unknowns[0]) in named:
            return core.fail(Kind.TINY_STEPS.at(flat.place("stocks", named[index])))
        integrand = self.equations.expressions[index - len(slopes)]  # the integrals come last in both
        watches = {name for name, watch in flat.watches.items() if watch.expr == integrand}
        places = (
            flat.place("outputs", name) for name in flat.outputs if watches & flat.reads(flat.outcomes[name])
        )
        return core.fail(Kind.TINY_STEPS.at(next(places, flat.source or flat.name)))

    def _note_cut(self, step: Step, time: float) -> None:
        """Where the state rests on a corner, a curve's least error passes it. A shorter step has less."""
        self.control.retakes += time - step.start < self._core.span * _TINY
        if time - step.start < step.length * _EARLY:
            self._early_cuts += 1
            self._wary = step.length / 4 if self._early_cuts > 1 else math.inf

    def _blame_step(self, step: Step, y: Vector, slopes: Vector) -> None:
        """Even the shortest step leads to something that is not finite."""
        # A slope that steepens takes the step further than a straight line would.
        for reach in (step.length, 4 * step.length):
            ahead = [start + reach * slope for start, slope in zip(y, slopes, strict=True)]
            self._check(ahead, self.equations.slopes(step.start + reach, ahead))
        ends = values(step.curves, 1.0)
        self._check(ends, [0.0] * len(ends))

    def _first_due(self, step: Step, y: Vector, end: float) -> _Due:
        due = min(self._due(step, y, end), key=itemgetter(0))
        if (stop := self._lookout.first_stop(step, due[0])) is None:
            return due
        self._note_cut(step, stop[0])
        # Beyond a gate that has turned, a hazard may have run backwards.
        time, action = min(self._due(step, y, stop[0]), key=itemgetter(0))
        return (time, action) if time < stop[0] else (time, partial(self._stop, stop[1]))

    def _due(self, step: Step, y: Vector, end: float) -> Iterator[_Due]:
        start, length, curves = step
        last = (end - start) / length
        for hazard in self._hazards:
            curve = curves[len(self.equations.names) + hazard.index]
            if value(curve, last) >= 0:
                yield (
                    start + length * (root(curve, 0.0, last) if curve[0] < 0 else 0.0),
                    partial(self._fire, hazard),
                )
        for index in self.equations.floored:
            a, b, c, d, e = curve = curves[index]
            if y[index] > 0 and a + min(b, 0.0) <= abs(c) + abs(d) + abs(e):
                for low, high in pairwise((0.0, *turns(curve), 1.0)):
                    if value(curve, high) <= 0:
                        yield start + length * root(curve, low, high), partial(self._run_dry, index)
                        break
        yield end, self._step_ends

    def _tell(self) -> None:
        self._core.stale.update((self.key, *self._thresholds))

    def _stop(self, arrive: Callable[[], None], _: None) -> None:
        arrive()
        self._core.compile.version[0] += 1
        self._levels = {key: read() for key, read in self._thresholds.items()}
        self._tell()
        self._step_ends(None)

    def _fire(self, hazard: _Hazard, _: None) -> None:
        self.equations.integrals[hazard.index] = math.log(hazard.uniform())
        self._tell()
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
            # A busy start of a long run is no crawl.
            scale = min(core.span, 50 * (core.agenda.now - core.job.start))
            crawls = core.agenda.now - self._looked_at < scale * _CRAWL
            if crawls and self._lookout.has_corners and self.control.retakes > _ROUGH_AFTER / 10:
                self._rough = _ROUGH_FOR
            self.control.retakes, self._looked_at = 0, core.agenda.now
        if self._crawl == _CRAWL_STEPS:
            if core.agenda.now - self._crawl_from < core.span * _CRAWL:
                raise core.fail(Kind.TINY_STEPS.at(self._hardest()))
            self._crawl, self._crawl_from = 0, core.agenda.now

    def _hardest(self) -> str:
        flat, names = self._core.flat, self.equations.names
        if not (names and self._step):
            return flat.source or flat.name
        name, _ = max(zip(names, self._step.curves, strict=False), key=lambda pair: _roughness(pair[1]))
        return flat.place("stocks" if name in flat.stocks else "flows", name)


def _roughness(curve: Curve) -> float:
    return abs(curve[4]) / (abs(curve[0]) + abs(curve[1]) + 1e-300)
