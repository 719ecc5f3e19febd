"""Keeps each step of the equations from striding over a corner of a rate or of a condition."""

import math
from collections.abc import Callable
from functools import partial

from hybrid.engines.des.compiler import Hold
from hybrid.engines.des.core import Core
from hybrid.engines.des.corner_search import ClockCorner, CornerSearch, Passage
from hybrid.engines.des.corners import Corner, corners_of
from hybrid.engines.des.curves import Slopes, Step, Vector
from hybrid.engines.des.equations import Equations
from hybrid.engines.des.gates import Gate
from hybrid.engines.des.refills import Refills
from hybrid.engines.des.slides import Slide, Slides
from hybrid.engines.des.threshold_search import differ
from hybrid.model.expressions.tree import Expr
from hybrid.model.time.timeline import reads_time


class Lookout:
    """A corner of a rate that only the clock moves is known beforehand, and the step is made to end there.

    A gate in a rate is held, so a step is true up to where it turns. So it is up to a corner of a condition.
    A step that passes any other corner of a rate may be wrong all along, and must be taken again.
    """

    def __init__(self, core: Core, equations: Equations) -> None:
        self._core, self._equations = core, equations
        self._slides, self._refills = Slides(core, equations), Refills(core, equations)
        self._gates: dict[CornerSearch, Gate] = {}
        self._searches: dict[Expr, CornerSearch] = {}  # for jumps, which rates and conditions may share
        self._conditions: dict[Expr, list[CornerSearch]] = {}
        self._watched: dict[int, list[CornerSearch]] = {}
        self._clock: list[ClockCorner] = []
        self._bends: list[CornerSearch] = []
        self._in_rates: list[Gate] = []
        self._held: list[tuple[Hold, float]] = []
        self._for_an_instant: list[Hold] = []
        self._to_end_at: list[CornerSearch] = []
        self._to_retake_at: list[CornerSearch] = []
        self._known = 0  # how many of the equations' expressions have been looked into
        self.has_corners = False  # in the rates, that the unknowns move
        self.slopes: Slopes = equations.slopes

    def reset(self) -> None:
        core, equations = self._core, self._equations
        for corner in corners_of(core.flat, equations.expressions[self._known :], core.moves):
            if not core.reads_flowing(corner.arg):
                self._clock.append(ClockCorner(core, equations, corner))
                continue
            search, self.has_corners = self._search(corner), True
            if (gate := self._gates.get(search)) and not gate.is_compound:
                gate.in_rates, self.slopes = True, self._slopes_with_gates
                self._in_rates.append(gate)
            else:
                self._bends.append(search)
        self._known = len(equations.expressions)
        for clock in self._clock:
            clock.forget()
        self._slides.end_all()
        self.end_instant()

    def _search(self, corner: Corner) -> CornerSearch:
        core, equations = self._core, self._equations
        if corner.jump is None:
            return CornerSearch(core, equations, corner)
        if corner.jump not in self._searches:
            search = self._searches[corner.jump] = CornerSearch(core, equations, corner)
            if core.reads_flowing(corner.jump):
                self._gates[search] = Gate(core, equations, search)
        return self._searches[corner.jump]

    def watch(self, key: int, condition: Expr) -> None:
        core = self._core
        if condition not in self._conditions:
            # A condition that the users' code waits for may jump at times that are not the model's breaks.
            corners = corners_of(
                core.flat, [condition], lambda x: core.reads_flowing(x) or reads_time(core.flat, x)
            )
            self._conditions[condition] = list(map(self._search, corners))
        self._watched[key] = self._conditions[condition]

    def unwatch(self, key: int) -> None:
        self._watched.pop(key, None)

    def end_instant(self) -> None:
        while self._for_an_instant:
            self._for_an_instant.pop()[0] = None

    def next_on_the_clock(self, now: float, reach: float, last: float) -> float:
        return min([clock.next(now, reach, last) for clock in self._clock]) if self._clock else math.inf

    def review_slides(self, t: float, y: Vector, largest: Vector, rough: bool) -> None:
        if self._slides.present:
            if rough:
                self._slides.end_all()
            self._slides.review(t, y, largest)
            self._equations.look(t, y)

    def begin_step(self, y: Vector, rough: bool) -> None:
        """A `rough` step holds no gate, and leaves the corners of the rates to the control of errors."""
        self._to_retake_at = [] if rough else self._bends + self._refills.searches(y)
        if self._in_rates or self._watched:
            found = (
                [] if rough else [(gate, gate.value.read()) for gate in self._in_rates if not gate.sliding]
            )
            found = [(gate, value) for gate, value in found if gate.is_worth_holding(value)]
            self._held = [(gate.hold, value) for gate, value in found]
            searches = [gate.search for gate, _ in found]
            for watched in self._watched.values():
                searches += watched
            if len(searches) > 1 or self._slides.present:
                gates = self._gates
                searches = [
                    one for one in dict.fromkeys(searches) if not (one in gates and gates[one].sliding)
                ]
            self._to_end_at = searches
        else:
            self._to_end_at = []
        for search in self._to_retake_at + self._to_end_at:
            search.begin()

    def hold(self) -> None:
        for hold, value in self._held:
            hold[0] = value

    def release(self) -> None:
        for hold, _ in self._held:
            hold[0] = None
        for slide in self._slides.present:
            slide.hold(None)

    def _slopes_with_gates(self, t: float, y: Vector) -> Vector:
        slopes = self._slides.slopes(t, y) if self._slides.present else self._equations.slopes(t, y)
        if not math.isfinite(sum(slopes)):
            # Beyond its edge a gate may be what keeps a rate sound, as in `if_else(x > 0, sqrt(x), 0)`.
            self.release()
            free = self._equations.slopes(t, y)
            slopes = [
                held if math.isfinite(held) else other for held, other in zip(slopes, free, strict=True)
            ]
            self.hold()
        return slopes

    def first_bend(self, step: Step, last: float) -> float | None:
        """The time at which the step should have ended, if any."""
        found = _first(self._to_retake_at, step, last) if self._to_retake_at else None
        return found and found[1].after

    def first_refill(self, step: Step, y: Vector, k1: Vector) -> float | None:
        """As `first_bend`, for an empty stock that begins to fill."""
        if not self._equations.floored:
            return None
        self.hold()
        time = self._refills.first(self.slopes, step, y, k1)
        self.release()
        return time

    def first_stop(self, step: Step, last: float) -> tuple[float, Callable[[], None]] | None:
        """The first turn of a gate or corner of a condition up to `last`, and what to do there."""
        if not (found := _first(self._to_end_at, step, last)):
            return None
        search, passage = found
        reach = max(self._core.shortest(passage.after), 1e-9 * step.length)
        around = Passage(passage.before - reach, passage.after + reach)
        if around.before < step.start and not differ(*(search.level.at(step, time) for time in around)):
            # A curve that sets out from rest on the edge shows a past that the state never had.
            around = Passage(step.start, around.after)
        gates = [self._gates[one] for one in self._to_end_at if one in self._gates]
        met = [gate for gate in gates if gate.is_met(step, passage, around)]
        slide, time = None, passage.after
        if self._in_rates and (slide := _slide(gates, search, step, passage, around)):
            met = [gate for gate in met if all(edge.gate is not gate for edge in slide.edges)]
            # Rounding may part the turns of two gates at one edge.
            if any(differ(edge.gate.value.at(step, time), edge.sides[1]) for edge in slide.edges):
                time = around.after
        return time, partial(self._arrive, met, slide)

    def _arrive(self, met: list[Gate], slide: Slide | None) -> None:
        for gate in met:
            gate.hold[0] = float(gate.comparison == "==")
            self._for_an_instant.append(gate.hold)
        if slide is not None:
            self._slides.add(slide)


def _first(searches: list[CornerSearch], step: Step, last: float) -> tuple[CornerSearch, Passage] | None:
    found = None
    for search in searches:
        if (passage := search.first(step, step.start, last)) and not (found and passage.after == last):
            found, last = (search, passage), passage.after
    return found


def _slide(
    gates: list[Gate], first: CornerSearch, step: Step, passage: Passage, around: Passage
) -> Slide | None:
    """All that turns at the same edge as `first`, if any of it is in a rate."""
    near = [gate for gate in gates if gate.value.flowing & first.arg.flowing]
    edges = [edge for gate in near if (edge := gate.edge(step, passage, around))]
    lead = next((edge for edge in edges if edge.gate.in_rates and differ(*edge.sides)), None)
    if lead is None or lead.gap.reads_statistics:
        return None
    others = [edge for edge in edges if edge is not lead and edge.gap.flowing == lead.gap.flowing]
    return Slide([lead, *others], lead.gap.at(step, around.after) - lead.gap.at(step, around.before))
