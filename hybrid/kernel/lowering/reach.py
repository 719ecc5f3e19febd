"""How far each count can move within a step, as expressions of the state, the rates and the step's length."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from hybrid.kernel.layout.constants import RARE_ROUTE
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.registers import BOUNDS_END, BOUNDS_START, QUICK_SPAN, SPAN
from hybrid.kernel.lowering.draft import Draft
from hybrid.model.distributions.laws import exponential_mean
from hybrid.model.distributions.means import at_means
from hybrid.model.expressions.functions import COMPARISONS
from hybrid.model.expressions.tree import TIME, Expr, Name, Op, has_draw, op
from hybrid.model.flat import HIDDEN, STATION_STATE, Flow, Move, Station, rounded_down
from hybrid.model.moves import names_of, stations_of
from hybrid.model.time.timeline import drifts

# A sum of Poisson draws passes its mean by so many standard deviations, plus so many firings, less than once
# in a million times. The drift gets a margin, so that a slight rise of the rates does not upset a step.
_DEVIATIONS, _FIRINGS, _MARGIN = 5.0, 4.0, 1.25
# The quick look needs no root. It takes the mean over a longer span than the step, plus so many firings.
_QUICK_FIRINGS = 12.0
# An amount that is drawn counts as firings of so many times its mean.
_DRAWN_SIZE = 8.0
_ENDLESS = 1e18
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


def _sum(terms: list[Expr]) -> Expr:
    return terms[0] if len(terms) == 1 else op("+", *terms) if terms else 0.0


def _times(expr: Expr, factor: Expr) -> Expr:
    return expr if factor == 1.0 else factor if expr == 1.0 else op("*", expr, factor)


class Reach:
    """The ranges of counts and of their sums, for `Bounds`. Those that are `quick` are wider, and cheaper."""

    def __init__(self, draft: Draft, quick: bool) -> None:
        self._draft, self._model, self._quick = draft, draft.model, quick
        self._span = draft.asm.named(QUICK_SPAN if quick else SPAN)
        held = draft.mode.held
        self._stations = {name: keys for name, keys in stations_of(draft.model).items() if name not in held}
        self._still = {*self._model.parameters, *(x for name in held for x in names_of(self._model, name))}
        # Each is above 0 where somebody may leave a station within the step, whom SimPy must then see.
        self.departures: list[Expr] = []
        self._sources: dict[str, list[Source]] = defaultdict(list)
        self._named: dict[Expr, Name] = {}
        self._sums: dict[str, dict[str, float] | None] = {}
        arrivals: dict[str, list[Source]] = defaultdict(list)
        mirrored = {
            name for flow in self._model.flows.values() if flow.mirror for name in (flow.name, flow.mirror)
        }
        for flow, record in zip(self._model.flows.values(), draft.lists["flows"], strict=True):
            # A mirror needs whole steps, so a threshold sees such flows at ticks alone.
            is_left_out = flow.name in mirrored or not held.isdisjoint(move.stock for move in flow.moves)
            for name, source in () if is_left_out else self._of_flow(flow, record["rate"]):
                self._sources[name].append(source)
                if name in self._stations and UP in source.ways:
                    arrivals[name].append(source)
        if self._stations:
            self._add_stations(arrivals)
        self._moving = {
            *self._sources,
            *(f"{name}.{part}" for name in self._stations for part in STATION_STATE),
        }

    def _of_flow(self, flow: Flow, register: int) -> Iterator[tuple[str, Source]]:
        rate, is_random = self._draft.asm.named(register), flow.stochastic and not self._draft.mode.means
        yield (
            flow.name,
            Source(rate, 1.0, float(is_random), (UP,) if flow.stochastic else (UP, DOWN), True, True),
        )
        for move in flow.moves:
            change, is_drawn = (
                op("-", at_means(move.gives), at_means(move.takes)),
                any(map(has_draw, move[1:])),
            )
            size = _times(op("abs", change), _DRAWN_SIZE if is_drawn else 1.0) if is_random else 0.0
            if change != 0.0 or is_drawn:
                size = 1.0 if size == 0.0 and is_random else size
                is_sure = move.stock not in self._stations
                yield move.stock, Source(rate, change, size, self._ways(flow, move, change), True, is_sure)

    def _ways(self, flow: Flow, move: Move, change: Expr) -> tuple[float, ...]:
        stock = self._model.stocks[move.stock]
        if flow.stochastic and isinstance(move.takes, float) and isinstance(move.gives, float):
            assert isinstance(change, float)
            return (math.copysign(1, change),)
        if flow.stochastic and (stock.nonnegative or not stock.continuous) and 0.0 in move[1:]:
            return (UP,) if move.takes == 0.0 else (DOWN,)
        return UP, DOWN

    def _variable(self, what: str, station: str, expr: Expr | None = None) -> Name:
        """By name, so that a station can read one that is defined later."""
        name = Name(f"{HIDDEN}{'quick' if self._quick else 'close'} {what} {station}")
        if expr is not None:
            self._draft.asm.variables[name.name] = expr
        return name

    def _add_stations(self, arrivals: dict[str, list[Source]]) -> None:
        """Nobody knows who will leave when, so all who arrive within the step may also leave within it."""
        mode, is_random = self._draft.mode, not self._draft.mode.means
        records = {name: record for name, record in self._draft.stations.items() if name in self._stations}
        sizes = dict.fromkeys(source.size for sources in arrivals.values() for source in sources)
        size = self._name(op("max", 1.0, *sizes)) if is_random else 0.0
        self._variable("size", "", size)
        coming = {name: [self._total(arrivals[name])] if name in arrivals else [] for name in records}
        for name, station in self._stations.items():
            self._sources[name] += [Source(self._variable("leaving", name), -1.0, size, (DOWN,))]
            for target, mean in self._exits(name, station):
                if target in mode.holdable:
                    is_held = self._draft.asm.named(self._draft.held_register(target))
                    self.departures.append(
                        op(">", _times(mean, 1.0 if target in mode.held else is_held), 0.0)
                    )
                if target in mode.held:
                    continue
                if target not in records:
                    self._sources[target].append(Source(mean, 1.0, size, (UP,)))
                    continue
                self._sources[target].append(
                    Source(
                        self._variable("leaving", name) if self._in_circle(name, target) else mean,
                        1.0,
                        size,
                        (UP,),
                    )
                )
                coming[target] += [] if self._in_circle(name, target) else [mean]
        groups: dict[object, list[str]] = defaultdict(list)
        for name, record in records.items():
            groups[record["end_group"] if record["cyclic"] else name].append(name)
        for members in groups.values():
            present = [
                Name(x) if self._quick else self._draft.asm.named(records[x]["leaving"]) for x in members
            ]
            passing = self._variable(
                "passing", members[0], _sum([*present, *(x for q in members for x in coming[q])])
            )
            for name in members:
                self._add_counters(
                    name, passing, passing if records[name]["cyclic"] else _sum(coming[name]), size
                )
                if mode.visited:
                    ahead = self._reach([Source(passing, 1.0, size, (UP,))], UP)
                    nearness = self._draft.asm.named(records[name]["nearness"])
                    self.departures.append(op(">=", op("*", ahead, nearness), 1.0))

    def _in_circle(self, name: str, target: str) -> bool:
        one, other = self._draft.stations[name], self._draft.stations[target]
        return bool(one["cyclic"] and one["end_group"] == other["end_group"])

    def _exits(self, name: str, station: Station) -> Iterator[tuple[str, Expr]]:
        for place, (target, chance) in enumerate(station.then):
            mean = _times(self._variable("leaving", name), 1.0 if self._varies(chance) else chance)
            yield target, _times(mean, self._may_be_taken(name, place))
        if station.overflow is not None and station.capacity is not None:
            yield station.overflow, self._variable("turned_away", name)
        if station.abandon is not None and station.patience is not None:
            yield station.abandon, self._variable("abandoned", name)

    def _may_be_taken(self, name: str, place: int) -> Expr:
        """0 where a rare route's countdown will outlast all who can be offered to it within the step."""
        countdown, station = self._draft.countdowns[name][place], self._stations[name]
        *earlier, chance = chances = [chance for _, chance in station.then[: place + 1]]
        if self._quick or countdown == NONE or any(map(self._varies, chances)):
            return 1.0
        # In a circle one entity may be offered again and again.
        if self._draft.stations[name]["cyclic"] and not exponential_mean(station.stay):
            return 1.0
        left = self._name(op("-", 1.0, _sum(earlier)))
        leaving = Source(
            _times(self._variable("leaving", name), left), 1.0, self._variable("size", ""), (UP,)
        )
        # Each of them uses up no more hazard than the odds of the route.
        needed = op("*", self._draft.asm.named(countdown), op("-", left, chance))
        is_reached = op(">=", op("*", self._reach([leaving], UP), chance), needed)
        return self._name(op("or", op(">=", chance, op("*", left, 0.999 * RARE_ROUTE)), is_reached))

    def _varies(self, key: Expr) -> bool:
        reads = self._model.reads(key) - self._still
        return bool(reads - {TIME.name}) or drifts(self._model, key)

    def _places(self, key: Expr | None) -> Expr | None:
        """A number of servers or a capacity, if it stays the same through a step."""
        if key is None:
            return math.inf
        return None if self._varies(key) else self._name(rounded_down(key))

    def _add_counters(self, name: str, passing: Expr, coming: Expr, size: Expr) -> None:
        station, most = self._stations[name], self._variable("most", name)
        counted = {"entered": coming, "served": self._variable("leaving", name, passing)}
        for part, key, limit, mean in (
            ("turned_away", station.capacity, station.capacity, coming),
            ("abandoned", station.patience, station.servers, passing),
        ):
            if key is not None:
                places = self._places(limit)
                possible = mean if places is None else op("*", mean, op(">", most, places))
                counted[part] = self._variable(part, name, possible)
        # In a circle an entity may be counted again and again, at a pace that only a rate would tell.
        is_endless = self._draft.stations[name]["cyclic"] and (
            self._quick or not exponential_mean(station.stay)
        )
        for part, mean in counted.items():
            self._sources[f"{name}.{part}"] = [Source(mean, _ENDLESS if is_endless else 1.0, size, (UP,))]
        self._variable("most", name, op("+", Name(name), self._reach(self._sources[name], UP)))

    def _name(self, expr: Expr) -> Expr:
        if isinstance(expr, float | Name):
            return expr
        if expr not in self._named:
            self._named[expr] = self._variable("reach", str(len(self._named)), expr)
        return self._named[expr]

    def _total(self, sources: list[Source]) -> Expr:
        """What they are expected to move, if none offsets another."""
        parts = []
        for source in sources:
            if len(source.ways) == 1:
                parts.append((source, _times(source.mean, _times(source.change, source.ways[0]))))
            else:
                parts.append((source, op("abs", _times(source.mean, source.change))))
        return self._over_span(parts, 1.0)

    def _over_span(self, parts: list[tuple[Source, Expr]], factor: float) -> Expr:
        rates, counts = ([x for source, x in parts if source.is_rate == kind] for kind in (True, False))
        terms = [op("*", self._name(_sum(rates)), self._name(_times(self._span, factor)))] if rates else []
        return _sum([*terms, *([_times(_sum(counts), factor)] if counts else [])])

    def _reach(self, sources: list[Source], way: float) -> Expr:
        """How far they can move a count in one direction."""
        pushing = [source for source in sources if way in source.ways]
        if not pushing:
            return 0.0
        sizes = dict.fromkeys(source.size for source in pushing if source.size != 0.0)
        size = self._name(op("max", *sizes) if len(sizes) > 1 else next(iter(sizes), 0.0))
        if self._quick:
            means = self._total(pushing)
            return op("+", op("*", size, _QUICK_FIRINGS), means) if sizes else means
        acting = [source for source in sources if way in source.ways or source.is_sure]
        drift = self._name(self._over_span([(s, _times(s.mean, s.change)) for s in acting], _MARGIN))
        reach = op("max", drift if way == UP else op("neg", drift), 0.0)
        if not sizes:
            return self._name(reach)
        random = [source for source in acting if source.size != 0.0]
        spreads = [
            (s, _times(s.mean, _times(s.size, op("max", op("abs", s.change), op("/", s.size, _DRAWN_SIZE)))))
            for s in random
        ]
        pushers = _sum([source.mean for source in pushing if source.size != 0.0])
        noise = Op("scatter", (self._over_span(spreads, _DEVIATIONS**2), op("*", size, _FIRINGS), pushers))
        return self._name(op("+", reach, noise))

    def is_within_reach(self, comparison: Expr) -> Expr | None:
        """The quick look at a comparison whose sides only flows move, in few instructions; or else None."""
        if not (self._quick and isinstance(comparison, Op) and comparison.op in COMPARISONS):
            return None
        sources = self._sources_of(self._as_sum(Op("-", comparison.args)) or {})
        if not sources or not all(source.is_sure for source in sources):
            return None
        either_way = [source.times(-1.0) if source.ways == (DOWN,) else source for source in sources]
        return Op("within", (*comparison.args, self._reach(either_way, UP)))

    def reads_counts(self, expr: Expr) -> bool:
        return not self._moving.isdisjoint(self._model.reads(expr))

    def moves(self, expr: Expr) -> bool:
        return self.reads_counts(expr) or drifts(self._model, expr)

    def _as_sum(self, expr: Expr) -> dict[str, float] | None:
        """The weight of each count, where `expr` adds and subtracts counts and things that are held."""
        if not self.moves(expr):
            return {}
        if isinstance(expr, Name) and expr.name in self._model.variables:
            if expr.name not in self._sums:
                self._sums[expr.name] = self._as_sum(self._model.variables[expr.name])
            return self._sums[expr.name]
        if isinstance(expr, Name):
            return {expr.name: 1.0} if expr.name in self._sources else None
        parts = _signed_parts(expr)
        weights: dict[str, float] = defaultdict(float)
        for part, factor in parts or ():
            if (inner := self._as_sum(part)) is None:
                return None
            for name, weight in inner.items():
                weights[name] += weight * factor
        return weights if parts else None

    def _sources_of(self, weights: dict[str, float]) -> list[Source]:
        """A flow between two of the counts changes their sum only by the difference."""
        merged: dict[object, Source] = {}
        for name, weight in weights.items():
            for source in (
                source.times(weight) if weight != 1 else source for source in self._sources[name] if weight
            ):
                is_plain = isinstance(source.change, float) and source.size in (0.0, abs(source.change))
                key = source.mean if source.is_sure and is_plain else len(merged)
                if other := merged.get(key):
                    assert isinstance(source.change, float) and isinstance(other.change, float)
                    change = source.change + other.change
                    ways = source.ways if len(source.ways) > 1 else (math.copysign(1, change),)
                    source = source._replace(change=change, size=source.size and abs(change), ways=ways)
                merged[key] = source
        return [source for source in merged.values() if source.change != 0.0 or source.size != 0.0]

    def range_of(self, expr: Expr) -> tuple[Expr, Expr] | None:
        if expr == TIME:
            return self._draft.asm.named(BOUNDS_START), self._draft.asm.named(BOUNDS_END)
        if isinstance(expr, Name) and expr.name in self._moving and expr.name not in self._sources:
            return self._of_member(*expr.name.rsplit(".", 1))
        if (weights := self._as_sum(expr)) is None:
            return None
        sources, value = self._sources_of(weights), self._name(expr)
        down, up = self._reach(sources, DOWN), self._reach(sources, UP)
        low = value if down == 0.0 else op("-", value, down)
        high = (
            value
            if up == 0.0
            else op("+", value, *(up.args if isinstance(up, Op) and up.op == "+" else [up]))
        )
        stocks = [self._model.stocks.get(name) for name in weights]
        if isinstance(expr, Name) and expr.name in self._stations:
            capacity = self._places(self._stations[expr.name].capacity)
            high = (
                high if capacity in (None, math.inf) else op("min", high, op("max", value, capacity or 0.0))
            )
        if isinstance(expr, Name) and down != 0.0 and expr.name in weights:
            is_signed = stocks[0] is None or (stocks[0].continuous and not stocks[0].nonnegative)
            low = low if is_signed else op("max", low, 0.0)
        return self._name(low), self._name(high)

    def _of_member(self, name: str, part: str) -> tuple[Expr, Expr]:
        """Nobody waits beside a free server, so the content says most of what `waiting` and `busy` can be."""
        content, value, busy = Name(name), Name(f"{name}.{part}"), Name(f"{name}.busy")
        least, most = self.range_of(content) or (content, content)
        low = op("max", op("-", value, op("-", content, least)), 0.0)
        high = op("+", value, op("-", most, content))
        servers = self._places(self._stations[name].servers)
        if servers is None:
            high = high if part == "waiting" else op("+", high, op("-", content, least))
        elif part == "waiting":
            high = op("min", high, op("max", op("-", most, servers), 0.0))
        else:
            low, high = op("max", low, op("min", least, servers)), op("min", most, op("max", servers, busy))
        return self._name(low), self._name(high)


def _signed_parts(expr: Expr) -> list[tuple[Expr, float]] | None:
    """A factor is left to `Bounds`, which treats a number and a swept parameter alike, as a replay needs."""
    match expr:
        case Op("+", args):
            return [(arg, 1.0) for arg in args]
        case Op("-", (first, second)):
            return [(first, 1.0), (second, -1.0)]
        case Op("neg", (part,)):
            return [(part, -1.0)]
    return None
