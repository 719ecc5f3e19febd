"""Gates that would turn without end, because the equations on each side push the state to the other.

The state then *slides* along the edge, under that blend of the two sides which keeps it there (Filippov's
solution). All that jumps at one edge is blended alike, so what two gated rates add up to is kept.
"""

import math
from functools import cached_property

from hybrid.engines.des.blends import Blend, Group, Terms, balance, groups_of, mixed, terms_of
from hybrid.engines.des.compiler import is_jump
from hybrid.engines.des.core import Core
from hybrid.engines.des.corners import behind
from hybrid.engines.des.curves import Vector
from hybrid.engines.des.derivatives import Derivatives
from hybrid.engines.des.draws import Read
from hybrid.engines.des.equations import Equations
from hybrid.engines.des.gates import Edge
from hybrid.model.expressions.tree import Expr, Name
from hybrid.model.flat import HIDDEN

# As a share of the unknowns that make an edge: how far from it the state is still on it.
_ON_THE_EDGE = 1e-6
# A gate that acts through a further stock turns ever more often. It slides from when the swing that is left
# in that stock is below this share of it.
_SWING = 5e-4


class Slide:
    """The gates that turn at one edge. The first is in a rate, and its gap stands for all."""

    def __init__(self, edges: list[Edge], rise: float) -> None:
        """`rise` is how that gap changed over the instant in which the state came."""
        self.edges, self.gap = edges, edges[0].gap
        self.way, self.least_margin = math.copysign(1.0, rise), abs(rise)
        self.margins: Vector = []  # for each edge, once the slide has begun
        self.indirect = False  # the gates change only the gap's second derivative
        self.swings: Vector = []  # then: by how much each stock may be moved, to bring the gap to rest
        self.pull: Read  # the first derivative that they change, given the slopes

    def hold(self, side: int | None) -> None:
        for edge in self.edges:
            edge.gate.hold[0] = edge.on_edge if side is None else edge.sides[side]

    def has_left(self) -> bool:
        return any(
            not abs(edge.gap.read() - edge.level) <= margin
            or (edge.args and edge.gate.search.arg.read() not in edge.args)
            for edge, margin in zip(self.edges, self.margins, strict=False)
        )


class Slides:
    def __init__(self, core: Core, equations: Equations) -> None:
        self._core, self._equations = core, equations
        self.present: list[Slide] = []
        self._pulls: dict[tuple[Expr, bool], Read] = {}
        self._slopes: Vector = []  # those that a pull reads
        self._groups: dict[tuple[int, ...], list[Group]] = {}  # by the stocks that are dry

    def add(self, slide: Slide) -> None:
        """It is on trial until the next `review`."""
        self.present.append(slide)
        slide.pull = self._pull(slide.gap.expr, False)
        slide.hold(None)
        for edge in slide.edges:
            edge.gate.sliding = True
        self._groups.clear()

    def end(self, slide: Slide) -> None:
        self.present.remove(slide)
        for edge in slide.edges:
            edge.gate.sliding, edge.gate.hold[0] = False, None
        self._groups.clear()

    def end_all(self) -> None:
        for slide in list(self.present):
            self.end(slide)

    def slopes(self, t: float, y: Vector) -> Vector:
        return self._blend(t, y)[2]

    def _blend(self, t: float, y: Vector) -> tuple[Terms, Blend, Vector]:
        """An empty stock that would go below 0 is one more edge, on whose second side nothing leaves it."""
        empty, dry = self._equations.empty_in(y), tuple[int, ...]()
        while True:
            terms = self._terms(t, y, dry)
            blend = balance(self._pulled(terms, dry))
            slopes = mixed(terms, blend.shares)
            if not (more := [stock for stock in empty if slopes[stock] < 0 and stock not in dry]):
                break
            dry = (*dry, *more)
        for stock, share in zip(dry, blend.shares[len(self.present) :], strict=True):
            slopes[stock] = 0.0 if share else slopes[stock]
        return terms, blend, slopes

    def review(self, t: float, y: Vector, largest: Vector) -> None:
        """End those that no longer hold the state, and put `y` right on the edges of the others."""
        for slide in [slide for slide in self.present if slide.has_left()]:
            self.end(slide)
        while self.present:
            terms, blend, _ = self._blend(t, y)
            trials = list(zip(self.present, blend.wanted, blend.effects, strict=False))
            idle = [slide for slide, wanted, effect in trials if wanted != wanted and not effect]
            if idle := [slide for slide in idle if not (slide.margins or slide.indirect)]:
                for slide in idle:
                    slide.indirect, slide.pull = True, self._pull(slide.gap.expr, True)
                continue
            failed = [slide for slide, wanted, _ in trials if not 0 <= wanted <= 1]
            for number, (slide, _, effect) in enumerate(() if failed else trials):
                if slide.indirect or not slide.margins:
                    sides = (
                        [*blend.shares[:number], side, *blend.shares[number + 1 :]] for side in (0.0, 1.0)
                    )
                    base, other = (mixed(terms, shares) for shares in sides)
                    failed += () if self._settle(slide, y, largest, base, other, effect) else (slide,)
            if not failed:
                break
            side = blend.shares[self.present.index(slide := failed[-1])]
            self.end(slide)
            if side in (0, 1) and not slide.indirect:
                self._step_off(slide, int(side), t, y)
        for slide in self.present:
            slide.hold(None)

    def _settle(
        self, slide: Slide, y: Vector, largest: Vector, base: Vector, other: Vector, effect: float
    ) -> bool:
        """False if the state still swings too widely about the edge."""
        sizes = list(map(abs, y))
        if not slide.indirect:
            slide.margins = self._margins(slide, sizes)
            if len(slide.gap.flowing) == 1:
                (index,) = (self._equations.index[name] for name in slide.gap.flowing)
                if gradient := self._gradient(slide.gap.expr, index):
                    y[index] -= (slide.gap.read() - slide.edges[0].level) / gradient
            return True
        # For so long a time the second side must take the place of the first, to bring the gap to rest.
        self._slopes[:] = base
        self._core.compile.version[0] += 1
        speed = slide.way * self._pull(slide.gap.expr, False)()
        time = -speed / effect
        moves = [time * (b - a) if math.isfinite(b - a) else 0.0 for a, b in zip(base, other, strict=True)]
        stocks = range(self._equations.stocks)
        for i in stocks:
            # One that swings about 0 has no size but what it once had.
            sizes[i] = largest[i] if sizes[i] <= 2 * abs(moves[i]) + abs(time * base[i]) else sizes[i]
        margins = slide.margins or self._margins(slide, sizes)
        if abs(speed * time) > margins[0] / 4:
            return False
        if not slide.margins:
            slide.swings = [_SWING * sizes[i] for i in stocks]
        if any(abs(move) > most for move, most in zip(moves, slide.swings, strict=False)):
            return False
        y[:], slide.margins = [amount + move for amount, move in zip(y, moves, strict=True)], margins
        return True

    def _step_off(self, slide: Slide, side: int, t: float, y: Vector) -> None:
        """On the edge a gate may show the side that the state is leaving. A few last digits mend that."""
        indices = [self._equations.index[name] for name in slide.gap.flowing]
        way = slide.way if side else -slide.way
        for attempt in range(6):
            self._equations.look(t, y)
            if all(edge.gate.value.read() == edge.sides[side] for edge in slide.edges):
                return
            for index in indices:
                if gradient := self._gradient(slide.gap.expr, index):
                    y[index] += math.copysign(4**attempt * (math.ulp(y[index]) + 1e-100), way * gradient)

    def _margins(self, slide: Slide, sizes: Vector) -> Vector:
        margins = []
        for edge in slide.edges:
            indices = sorted(self._equations.index[name] for name in edge.gap.flowing)
            size = sum(abs(self._gradient(edge.gap.expr, index)) * sizes[index] for index in indices)
            margins.append(slide.least_margin + _ON_THE_EDGE * size)
        return margins

    def _terms(self, t: float, y: Vector, dry: tuple[int, ...]) -> Terms:
        slides, count = self.present, len(self.present)

        def slopes(group: Group) -> Vector:
            turned = [slides[number] for number in group if number < count]
            for slide in turned:
                slide.hold(1)
            found = self._equations.slopes(t, y, [dry[number - count] for number in group if number >= count])
            for slide in turned:
                slide.hold(0)
            return found

        for slide in slides:
            slide.hold(0)
        if dry not in self._groups:
            self._groups[dry] = groups_of(
                count + len(dry), self._together(dry) if count + len(dry) > 1 else ()
            )
        return terms_of(self._groups[dry], slopes)

    def _together(self, dry: tuple[int, ...]) -> list[set[int]]:
        """For each expression of the equations, the numbers of the edges that change it."""
        number_of = {e.gate.value.expr: n for n, slide in enumerate(self.present) for e in slide.edges}
        together = [{number_of[jump] for jump in jumps if jump in number_of} for jumps in self._jumps]
        for number, stock in enumerate(dry, len(self.present)):
            for flow in self._equations.flows_at(stock):
                together[flow].add(number)
        return together

    @cached_property
    def _jumps(self) -> list[set[Expr]]:
        """Those in each expression of the equations."""
        return [set(filter(is_jump, behind(self._core.flat, expr))) for expr in self._equations.expressions]

    def _pulled(self, terms: Terms, dry: tuple[int, ...]) -> Terms:
        """What each term adds to the speed at which the state goes through each edge."""
        pulls: Terms = {}
        for group, slopes in terms.items():
            self._slopes[:] = [a + b for a, b in zip(terms[()], slopes, strict=True)] if group else slopes
            self._core.compile.version[0] += 1
            found = [slide.way * slide.pull() for slide in self.present]
            if group:
                # Rounding must not pass for an effect.
                found = [
                    0.0 if abs(a - b) < 1e-13 * abs(b) else a - b
                    for a, b in zip(found, pulls[()], strict=False)
                ]
            pulls[group] = found + [-slopes[stock] for stock in dry]
        return pulls

    def _gradient(self, gap: Expr, index: int) -> float:
        found = []
        for slope in (0.0, 1.0):
            self._slopes[:] = [0.0] * len(self._equations.names)
            self._slopes[index] = slope
            self._core.compile.version[0] += 1
            found.append(self._pull(gap, False)())
        return found[1] - found[0]

    def _pull(self, gap: Expr, indirect: bool) -> Read:
        if (gap, indirect) not in self._pulls:
            changing = self._by_the_rates.of(gap) if indirect else gap
            self._pulls[gap, indirect] = self._core.compile.shared(self._by_given_slopes.of(changing))
        return self._pulls[gap, indirect]

    @cached_property
    def _by_the_rates(self) -> Derivatives:
        core, equations = self._core, self._equations

        def slope_of(name: str) -> Expr:
            return equations.slope_of(name) if name in equations.index else 0.0

        return Derivatives(core.flat, core.compile.helpers, "change of", slope_of)

    @cached_property
    def _by_given_slopes(self) -> Derivatives:
        core, index_of = self._core, self._equations.index

        def slope_of(name: str) -> Expr:
            if name not in index_of:
                return 0.0
            given, slopes, index = f"{HIDDEN}slope of {name}", self._slopes, index_of[name]
            core.compile.define(given, lambda: slopes[index])
            return Name(given)

        return Derivatives(core.flat, core.compile.helpers, "pull on", slope_of)
