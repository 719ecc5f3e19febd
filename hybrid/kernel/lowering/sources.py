"""What changes a count within a step, and how far that can move it, as expressions for a tape."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from hybrid.kernel.layout.registers import QUICK_SPAN, SPAN
from hybrid.kernel.lowering.draft import Draft
from hybrid.model.distributions.means import at_means
from hybrid.model.expressions.tree import Expr, Name, Op, has_draw, op
from hybrid.model.flat import HIDDEN, Flow, Move

# A sum of Poisson draws passes its mean by so many standard deviations, plus so many firings, less than once
# in a million times. The drift gets a margin, so that a slight rise of the rates does not upset a step.
_DEVIATIONS, _FIRINGS, _MARGIN = 5.0, 4.0, 1.25
# The quick look needs no root. It takes the mean over a longer span than the step, plus so many firings.
_QUICK_FIRINGS = 12.0
# An amount that is drawn counts as firings of so many times its mean.
_DRAWN_SIZE = 8.0
UP, DOWN = 1.0, -1.0


class Source(NamedTuple):
    """Something that changes a count: a flow, or those who come to a station or leave it."""

    mean: Expr  # a flow's rate, or else a number of entities within the step
    change: Expr  # for each unit of `mean`
    size: Expr  # of one random jump, or 0 without chance
    ways: tuple[float, ...]  # UP, DOWN or both
    is_rate: bool = False
    is_sure: bool = False  # all of it happens, so that it offsets sources that work the other way

    def times(self, factor: float) -> "Source":
        return self._replace(
            change=op("*", self.change, factor),
            size=op("*", self.size, abs(factor)),
            ways=tuple(way * math.copysign(1, factor) for way in self.ways),
        )


def added(terms: list[Expr]) -> Expr:
    return terms[0] if len(terms) == 1 else op("+", *terms) if terms else 0.0


def scaled(expr: Expr, factor: Expr) -> Expr:
    return expr if factor == 1.0 else factor if expr == 1.0 else op("*", expr, factor)


def sources_of_flow(draft: Draft, flow: Flow, register: int) -> Iterator[tuple[str, Source]]:
    """Each name that the flow changes, and how. `register` holds its rate."""
    rate, is_random = draft.asm.named(register), flow.stochastic and not draft.mode.means
    ways = (UP,) if flow.stochastic else (UP, DOWN)
    yield flow.name, Source(rate, 1.0, float(is_random), ways, True, True)
    for move in flow.moves:
        change = op("-", at_means(move.gives), at_means(move.takes))
        is_drawn = any(map(has_draw, move[1:]))
        size = scaled(op("abs", change), _DRAWN_SIZE if is_drawn else 1.0) if is_random else 0.0
        if change != 0.0 or is_drawn:
            size = 1.0 if size == 0.0 and is_random else size
            is_sure = move.stock not in draft.stations
            yield move.stock, Source(rate, change, size, _ways(draft, flow, move, change), True, is_sure)


def _ways(draft: Draft, flow: Flow, move: Move, change: Expr) -> tuple[float, ...]:
    stock = draft.model.stocks[move.stock]
    if flow.stochastic and isinstance(move.takes, float) and isinstance(move.gives, float):
        assert isinstance(change, float)
        return (math.copysign(1, change),)
    if flow.stochastic and (stock.nonnegative or not stock.continuous) and 0.0 in move[1:]:
        return (UP,) if move.takes == 0.0 else (DOWN,)
    return UP, DOWN


class Travel:
    """The distance that some sources can move a count. A `quick` one is longer, and cheaper to work out."""

    def __init__(self, draft: Draft, quick: bool) -> None:
        self._draft, self._quick = draft, quick
        self._span = draft.asm.named(QUICK_SPAN if quick else SPAN)
        self._named: dict[Expr, Name] = {}

    def variable(self, what: str, station: str, expr: Expr | None = None) -> Name:
        """By name, so that a station can read one that is defined later."""
        name = Name(f"{HIDDEN}{'quick' if self._quick else 'close'} {what} {station}")
        if expr is not None:
            self._draft.asm.variables[name.name] = expr
        return name

    def named(self, expr: Expr) -> Expr:
        if isinstance(expr, float | Name):
            return expr
        if expr not in self._named:
            self._named[expr] = self.variable("reach", str(len(self._named)), expr)
        return self._named[expr]

    def total(self, sources: list[Source]) -> Expr:
        """What they are expected to move, if none offsets another."""
        parts = []
        for source in sources:
            if len(source.ways) == 1:
                parts.append((source, scaled(source.mean, scaled(source.change, source.ways[0]))))
            else:
                parts.append((source, op("abs", scaled(source.mean, source.change))))
        return self._over_span(parts, 1.0)

    def _over_span(self, parts: list[tuple[Source, Expr]], factor: float) -> Expr:
        rates, counts = ([x for source, x in parts if source.is_rate == kind] for kind in (True, False))
        terms = [op("*", self.named(added(rates)), self.named(scaled(self._span, factor)))] if rates else []
        return added([*terms, *([scaled(added(counts), factor)] if counts else [])])

    def reach(self, sources: list[Source], way: float) -> Expr:
        """How far they can move a count in one direction."""
        pushing = [source for source in sources if way in source.ways]
        if not pushing:
            return 0.0
        sizes = dict.fromkeys(source.size for source in pushing if source.size != 0.0)
        size = self.named(op("max", *sizes) if len(sizes) > 1 else next(iter(sizes), 0.0))
        if self._quick:
            means = self.total(pushing)
            return op("+", op("*", size, _QUICK_FIRINGS), means) if sizes else means
        acting = [source for source in sources if way in source.ways or source.is_sure]
        drift = self.named(self._over_span([(s, scaled(s.mean, s.change)) for s in acting], _MARGIN))
        reach = op("max", drift if way == UP else op("neg", drift), 0.0)
        if not sizes:
            return self.named(reach)
        random = [source for source in acting if source.size != 0.0]
        spreads = [
            (s, scaled(s.mean, scaled(s.size, op("max", op("abs", s.change), op("/", s.size, _DRAWN_SIZE)))))
            for s in random
        ]
        pushers = added([source.mean for source in pushing if source.size != 0.0])
        noise = Op("scatter", (self._over_span(spreads, _DEVIATIONS**2), op("*", size, _FIRINGS), pushers))
        return self.named(op("+", reach, noise))
