"""The range of each count within a step, as expressions of the state, the rates and the step's length."""

import math
from collections import defaultdict

from hybrid.kernel.layout.registers import BOUNDS_END, BOUNDS_START
from hybrid.kernel.lowering.draft import Draft
from hybrid.kernel.lowering.sources import DOWN, UP, Source, Travel, added, sources_of_flow
from hybrid.kernel.lowering.station_sources import StationSources
from hybrid.model.expressions.functions import COMPARISONS
from hybrid.model.expressions.tree import TIME, Expr, Name, Op, op
from hybrid.model.flat import STATION_STATE
from hybrid.model.time.timeline import drifts


class Reach:
    """The ranges of counts and of their sums, for `Bounds`. Those that are `quick` are wider, and cheaper."""

    def __init__(self, draft: Draft, quick: bool) -> None:
        self._draft, self._model, self._quick, self._travel = draft, draft.model, quick, Travel(draft, quick)
        self._sources: dict[str, list[Source]] = defaultdict(list)
        self._sums: dict[str, dict[str, float] | None] = {}
        flows = self._model.flows.values()
        # A mirror needs whole steps, so a threshold sees such flows at ticks alone.
        mirrored = {name for flow in flows if flow.mirror for name in (flow.name, flow.mirror)}
        for flow, record in zip(flows, draft.lists["flows"], strict=True):
            if flow.name not in mirrored and draft.mode.held.isdisjoint(move.stock for move in flow.moves):
                for name, source in sources_of_flow(draft, flow, record["rate"]):
                    self._sources[name].append(source)
        self._at_stations = StationSources(draft, self._travel, self._sources, quick)
        self._stations, self.departures = self._at_stations.stations, self._at_stations.departures
        self._moving = {
            *self._sources,
            *(f"{name}.{part}" for name in self._stations for part in STATION_STATE),
        }

    def is_within_reach(self, comparison: Expr) -> Expr | None:
        """The quick look at a comparison whose sides only flows move, in few instructions; or else None."""
        if not (self._quick and isinstance(comparison, Op) and comparison.op in COMPARISONS):
            return None
        sources = self._sources_of(self._as_sum(Op("-", comparison.args)) or {})
        if not sources or not all(source.is_sure for source in sources):
            return None
        either_way = [source.times(-1.0) if source.ways == (DOWN,) else source for source in sources]
        return Op("within", (*comparison.args, self._travel.reach(either_way, UP)))

    def wavering_of(self, expr: Expr) -> Expr | None:
        """How often it moves its rarer way in a unit of time, if it is a sum that only random flows move."""
        sources = self._sources_of(self._as_sum(expr) or {})
        if not sources or not all(source.is_sure and source.size != 0.0 for source in sources):
            return None
        rates = [[source.mean for source in sources if source.ways == (way,)] for way in (UP, DOWN)]
        return op("min", *map(added, rates)) if all(rates) else None

    def movers_of(self, expr: Expr) -> set[Expr]:
        """The counts that it reads, and the flows that move them."""
        names = self._model.reads(expr) & self._moving
        return {*map(Name, names), *(source.mean for name in names for source in self._sources.get(name, ()))}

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
        sources, value = self._sources_of(weights), self._travel.named(expr)
        down, up = self._travel.reach(sources, DOWN), self._travel.reach(sources, UP)
        low = value if down == 0.0 else op("-", value, down)
        high = (
            value
            if up == 0.0
            else op("+", value, *(up.args if isinstance(up, Op) and up.op == "+" else [up]))
        )
        stocks = [self._model.stocks.get(name) for name in weights]
        if isinstance(expr, Name) and expr.name in self._stations:
            capacity = self._at_stations.places(self._stations[expr.name].capacity)
            high = (
                high if capacity in (None, math.inf) else op("min", high, op("max", value, capacity or 0.0))
            )
        if isinstance(expr, Name) and down != 0.0 and expr.name in weights:
            is_signed = stocks[0] is None or (stocks[0].continuous and not stocks[0].nonnegative)
            low = low if is_signed else op("max", low, 0.0)
        return self._travel.named(low), self._travel.named(high)

    def _of_member(self, name: str, part: str) -> tuple[Expr, Expr]:
        """Nobody waits beside a free server, so the content says most of what `waiting` and `busy` can be."""
        content, value, busy = Name(name), Name(f"{name}.{part}"), Name(f"{name}.busy")
        least, most = self.range_of(content) or (content, content)
        low = op("max", op("-", value, op("-", content, least)), 0.0)
        high = op("+", value, op("-", most, content))
        servers = self._at_stations.places(self._stations[name].servers)
        if servers is None:
            high = high if part == "waiting" else op("+", high, op("-", content, least))
        elif part == "waiting":
            high = op("min", high, op("max", op("-", most, servers), 0.0))
        else:
            low, high = op("max", low, op("min", least, servers)), op("min", most, op("max", servers, busy))
        return self._travel.named(low), self._travel.named(high)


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
