"""Those who may come to stations and leave them within a step, as sources of change."""

import math
from collections import defaultdict
from collections.abc import Iterator

from hybrid.kernel.layout.constants import RARE_ROUTE
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.lowering.draft import Draft
from hybrid.kernel.lowering.sources import DOWN, UP, Source, Travel, added, scaled
from hybrid.model.distributions.laws import exponential_mean
from hybrid.model.expressions.tree import TIME, Expr, Name, op
from hybrid.model.flat import Station, rounded_down
from hybrid.model.moves import names_of, stations_of
from hybrid.model.time.timeline import drifts

_ENDLESS = 1e18


class StationSources:
    """Adds to `sources`, which has those of the flows already. Stations that SimPy holds are left out."""

    def __init__(self, draft: Draft, travel: Travel, sources: dict[str, list[Source]], quick: bool) -> None:
        self._draft, self._model, self._quick = draft, draft.model, quick
        self._travel, self._sources = travel, sources
        held = draft.mode.held
        self.stations = {name: keys for name, keys in stations_of(draft.model).items() if name not in held}
        self._still = {*self._model.parameters, *(x for name in held for x in names_of(self._model, name))}
        # Each is above 0 where somebody may leave a station within the step, whom SimPy must then see.
        self.departures: list[Expr] = []
        arrivals = {name: [x for x in sources.get(name, ()) if UP in x.ways] for name in self.stations}
        if self.stations:
            self._add_stations({name: found for name, found in arrivals.items() if found})

    def _add_stations(self, arrivals: dict[str, list[Source]]) -> None:
        """Nobody knows who will leave when, so all who arrive within the step may also leave within it."""
        mode, is_random = self._draft.mode, not self._draft.mode.means
        records = {name: record for name, record in self._draft.stations.items() if name in self.stations}
        sizes = dict.fromkeys(source.size for sources in arrivals.values() for source in sources)
        size = self._travel.named(op("max", 1.0, *sizes)) if is_random else 0.0
        self._travel.variable("size", "", size)
        coming = {name: [self._travel.total(arrivals[name])] if name in arrivals else [] for name in records}
        for name, station in self.stations.items():
            self._sources[name] += [Source(self._travel.variable("leaving", name), -1.0, size, (DOWN,))]
            for target, mean in self._exits(name, station):
                if target in mode.holdable:
                    is_held = self._draft.asm.named(self._draft.held_register(target))
                    self.departures.append(
                        op(">", scaled(mean, 1.0 if target in mode.held else is_held), 0.0)
                    )
                if target in mode.held:
                    continue
                if target not in records:
                    self._sources[target].append(Source(mean, 1.0, size, (UP,)))
                    continue
                in_circle = self._in_circle(name, target)
                mean = self._travel.variable("leaving", name) if in_circle else mean
                self._sources[target].append(Source(mean, 1.0, size, (UP,)))
                coming[target] += [] if in_circle else [mean]
        groups: dict[object, list[str]] = defaultdict(list)
        for name, record in records.items():
            groups[record["end_group"] if record["cyclic"] else name].append(name)
        for members in groups.values():
            present = [
                Name(x) if self._quick else self._draft.asm.named(records[x]["leaving"]) for x in members
            ]
            passing = self._travel.variable(
                "passing", members[0], added([*present, *(x for q in members for x in coming[q])])
            )
            for name in members:
                self._add_counters(
                    name, passing, passing if records[name]["cyclic"] else added(coming[name]), size
                )
                if mode.visited:
                    ahead = self._travel.reach([Source(passing, 1.0, size, (UP,))], UP)
                    nearness = self._draft.asm.named(records[name]["nearness"])
                    self.departures.append(op(">=", op("*", ahead, nearness), 1.0))

    def _in_circle(self, name: str, target: str) -> bool:
        one, other = self._draft.stations[name], self._draft.stations[target]
        return bool(one["cyclic"] and one["end_group"] == other["end_group"])

    def _exits(self, name: str, station: Station) -> Iterator[tuple[str, Expr]]:
        for place, (target, chance) in enumerate(station.then):
            mean = scaled(self._travel.variable("leaving", name), 1.0 if self._varies(chance) else chance)
            yield target, scaled(mean, self._may_be_taken(name, place))
        if station.overflow is not None and station.capacity is not None:
            yield station.overflow, self._travel.variable("turned_away", name)
        if station.abandon is not None and station.patience is not None:
            yield station.abandon, self._travel.variable("abandoned", name)

    def _may_be_taken(self, name: str, place: int) -> Expr:
        """0 where a rare route's countdown will outlast all who can be offered to it within the step."""
        countdown, station = self._draft.countdowns[name][place], self.stations[name]
        *earlier, chance = chances = [chance for _, chance in station.then[: place + 1]]
        if self._quick or countdown == NONE or any(map(self._varies, chances)):
            return 1.0
        # In a circle one entity may be offered again and again.
        if self._draft.stations[name]["cyclic"] and not exponential_mean(station.stay):
            return 1.0
        left = self._travel.named(op("-", 1.0, added(earlier)))
        leaving = Source(
            scaled(self._travel.variable("leaving", name), left),
            1.0,
            self._travel.variable("size", ""),
            (UP,),
        )
        # Each of them uses up no more hazard than the odds of the route.
        needed = op("*", self._draft.asm.named(countdown), op("-", left, chance))
        is_reached = op(">=", op("*", self._travel.reach([leaving], UP), chance), needed)
        return self._travel.named(op("or", op(">=", chance, op("*", left, 0.999 * RARE_ROUTE)), is_reached))

    def _varies(self, key: Expr) -> bool:
        reads = self._model.reads(key) - self._still
        return bool(reads - {TIME.name}) or drifts(self._model, key)

    def places(self, key: Expr | None) -> Expr | None:
        """A number of servers or a capacity, if it stays the same through a step."""
        if key is None:
            return math.inf
        return None if self._varies(key) else self._travel.named(rounded_down(key))

    def _add_counters(self, name: str, passing: Expr, coming: Expr, size: Expr) -> None:
        station, most = self.stations[name], self._travel.variable("most", name)
        counted = {"entered": coming, "served": self._travel.variable("leaving", name, passing)}
        for part, key, limit, mean in (
            ("turned_away", station.capacity, station.capacity, coming),
            ("abandoned", station.patience, station.servers, passing),
        ):
            if key is not None:
                places = self.places(limit)
                possible = mean if places is None else op("*", mean, op(">", most, places))
                counted[part] = self._travel.variable(part, name, possible)
        # In a circle an entity may be counted again and again, at a pace that only a rate would tell.
        is_endless = self._draft.stations[name]["cyclic"] and (
            self._quick or not exponential_mean(station.stay)
        )
        for part, mean in counted.items():
            self._sources[f"{name}.{part}"] = [Source(mean, _ENDLESS if is_endless else 1.0, size, (UP,))]
        self._travel.variable("most", name, op("+", Name(name), self._travel.reach(self._sources[name], UP)))
