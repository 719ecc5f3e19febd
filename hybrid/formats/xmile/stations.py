"""Conveyors of whole entities, as stations."""

from typing import NamedTuple

from hybrid.errors import at
from hybrid.formats.draft import unsupported
from hybrid.formats.formula import added, apply, minus, over, served, times
from hybrid.formats.xmile.network import Belt, Ends, Leak, Network, whole
from hybrid.model.expressions.tree import Draw, Expr, Name

_NO_LEAK = 1e-9  # stands for a rate of 0 in a formula that divides by it


class _Lane(NamedTuple):
    """Those in a conveyor who will leave by one flow."""

    flow: str
    share: Expr  # of those who enter
    stay: Expr
    mean_stay: Expr
    time_left: Expr  # to those who are there at the start


class Stations:
    def __init__(self, network: Network, belts: dict[str, Belt]) -> None:
        self._network = network
        self._draft = network.draft
        self._belts = belts
        self._lanes: dict[str, dict[str, _Lane]] = {}
        for stock, belt in belts.items():
            with at(belt.place):
                self._check(stock, belt)
            lanes = _lanes_of(belt)
            is_alone = len(lanes) == 1 and network.levels[stock].initial == 0.0
            self._lanes[stock] = {
                stock if is_alone else self._draft.beside(lane.flow, "ahead"): lane for lane in lanes
            }

    def declare(self, driven: set[str]) -> None:
        for stock, lanes in self._lanes.items():
            stations = [name for own, lane in lanes.items() for name in self._declare_lane(stock, own, lane)]
            if stock not in lanes:
                self._draft.variables[stock] = added(*map(Name, stations))
            for leak in self._belts[stock].leaks if self._belts[stock].is_exponential else ():
                self._declare_decay(stock, stations, leak)
        for flow, ends in self._network.ends.items():
            if flow not in driven and any(target in self._belts for target in ends.targets):
                for station, share in self._entries(flow).items():
                    rate = times(share, Name(flow))
                    self._network.declare_flow(flow, "total", rate, Ends(ends.sources, [station]))

    def _check(self, stock: str, belt: Belt) -> None:
        is_varying = any(
            self._draft.constant(e) is None for e in (belt.transit, *(leak.fraction for leak in belt.leaks))
        )
        flows = [*self._network.levels[stock].inflows, *self._network.levels[stock].outflows]
        for refused, what in (
            (belt.capacity is not None, "a capacity"),
            (is_varying, "a transit time or a leak that varies"),
            (any(flow in self._network.multipliers for flow in flows), "a flow with a multiplier"),
            (
                any(len(self._network.ends[flow].targets) > 1 for flow in flows),
                "a flow that fills several stocks",
            ),
        ):
            if refused:
                raise unsupported(
                    f"with stochastic=True, a conveyor with {what}", "Convert the model, and use a station."
                )

    def _entries(self, flow: str) -> dict[str, Expr]:
        """Where those who take this flow arrive, with the chance of each."""
        entries: dict[str, Expr] = {}
        for target in self._network.ends[flow].targets:
            lanes = self._lanes.get(target)
            entries |= {name: lane.share for name, lane in lanes.items()} if lanes else {target: 1.0}
        return entries

    def _declare_lane(self, stock: str, name: str, lane: _Lane) -> list[str]:
        draft, clock = self._draft, self._network.clock
        entries = self._entries(lane.flow)
        then = {"then": Name(next(iter(entries))) if len(entries) == 1 else entries} if entries else {}
        draft.stocks[name] = {"stay": lane.stay, **then}
        stations = [name]
        if self._network.levels[stock].initial != 0.0:
            stations.append(draft.beside(lane.flow, "ahead_at_start"))
            draft.stocks[stations[-1]] = {
                "initial": self._initial(stock, name),
                "stay": lane.time_left,
                **then,
            }
        gone = added(*map(served, stations))
        last_tick = clock.counted_last_tick(lane.flow, gone)
        draft.variables[lane.flow] = over(last_tick, clock.dt)
        return stations

    def _declare_decay(self, stock: str, stations: list[str], leak: Leak) -> None:
        self._draft.variables[leak.flow] = times(leak.fraction, Name(stock))
        for station in stations:
            for target, share in (self._entries(leak.flow) or {"": 1.0}).items():
                rate = times(share, leak.fraction, Name(station))
                self._network.declare_flow(
                    leak.flow, "total", rate, Ends([station], [target] if target else [])
                )

    def _initial(self, stock: str, name: str) -> Expr:
        """The lane's part of a steady content, rounded so that the parts add up."""
        initial, lanes = self._network.levels[stock].initial, self._lanes[stock]
        weights = [times(lane.share, lane.mean_stay) for lane in lanes.values()]
        position = list(lanes).index(name)

        def up_to(count: int) -> Expr:
            if count in (0, len(weights)):
                return whole(initial) if count else 0.0
            return whole(over(times(initial, added(*weights[:count])), added(*weights)))

        return minus(up_to(position + 1), up_to(position))


def _lanes_of(belt: Belt) -> list[_Lane]:
    if belt.leaks and belt.is_exponential:
        # All stay the whole time unless a flow takes them. At the start, more have long to go.
        rate = apply("max", _NO_LEAK, added(*(leak.fraction for leak in belt.leaks)))
        spread = Draw("uniform", (1.0, apply("exp", times(rate, belt.transit))))
        return [_Lane(belt.outflow, 1.0, belt.transit, belt.transit, over(apply("log", spread), rate))]
    transit, kept = belt.transit, minus(1.0, *(leak.fraction for leak in belt.leaks))
    lanes = [_Lane(belt.outflow, kept, transit, transit, Draw("uniform", (0.0, transit)))]
    for leak in belt.leaks:
        first, last = times(leak.start, transit) if leak.start else 0.0, times(leak.end, transit)
        middle = (leak.start + leak.end) / 2
        left: Expr = Draw("triangular", (first, first, last))
        if leak.start:
            early = leak.start / middle
            left = Draw("mixture", (early, Draw("uniform", (0.0, first)), 1 - early, left))
        lanes.append(
            _Lane(leak.flow, leak.fraction, Draw("uniform", (first, last)), times(middle, transit), left)
        )
    return lanes
