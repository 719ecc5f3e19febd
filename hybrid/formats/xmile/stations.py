"""Conveyors of whole entities, as stations."""

from typing import NamedTuple

from hybrid.errors import at
from hybrid.formats.draft import unsupported
from hybrid.formats.formula import added, apply, minus, over, served, times
from hybrid.formats.xmile.network import Conveyor, Ends, Leak, StockNetwork, whole
from hybrid.model.expressions.tree import Draw, Expr, Name

_NO_LEAK = 1e-9  # stands for a rate of 0 in a formula that divides by it


class _Exit(NamedTuple):
    """Those in a conveyor who will leave by one flow."""

    flow: str
    share: Expr  # of those who enter
    stay: Expr
    mean_stay: Expr
    time_left: Expr  # to those who are there at the start


class Stations:
    def __init__(self, network: StockNetwork, conveyors: dict[str, Conveyor]) -> None:
        self._network = network
        self._draft = network.draft
        self._conveyors = conveyors
        self._exits: dict[str, dict[str, _Exit]] = {}
        for stock, conveyor in conveyors.items():
            with at(conveyor.place):
                self._check(stock, conveyor)
            exits = _exits_of(conveyor)
            is_alone = len(exits) == 1 and network.stocks[stock].initial == 0.0
            self._exits[stock] = {
                stock if is_alone else self._draft.beside(exit_.flow, "ahead"): exit_ for exit_ in exits
            }

    def declare(self, driven: set[str]) -> None:
        for stock, exits in self._exits.items():
            stations = [
                name for own, exit_ in exits.items() for name in self._declare_exit(stock, own, exit_)
            ]
            if stock not in exits:
                self._draft.variables[stock] = added(*map(Name, stations))
            for leak in self._conveyors[stock].leaks if self._conveyors[stock].is_exponential else ():
                self._declare_decay(stock, stations, leak)
        for flow, ends in self._network.ends.items():
            if flow not in driven and any(target in self._conveyors for target in ends.targets):
                for station, share in self._entries(flow).items():
                    rate = times(share, Name(flow))
                    self._network.declare_flow(flow, "total", rate, Ends(ends.sources, [station]))

    def _check(self, stock: str, conveyor: Conveyor) -> None:
        is_varying = any(
            self._draft.constant(e) is None
            for e in (conveyor.transit, *(leak.fraction for leak in conveyor.leaks))
        )
        flows = [*self._network.stocks[stock].inflows, *self._network.stocks[stock].outflows]
        for refused, what in (
            (conveyor.capacity is not None, "a capacity"),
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
            exits = self._exits.get(target)
            entries |= {name: exit_.share for name, exit_ in exits.items()} if exits else {target: 1.0}
        return entries

    def _declare_exit(self, stock: str, name: str, exit_: _Exit) -> list[str]:
        draft, ticker = self._draft, self._network.ticker
        entries = self._entries(exit_.flow)
        then = {"then": Name(next(iter(entries))) if len(entries) == 1 else entries} if entries else {}
        draft.stocks[name] = {"stay": exit_.stay, **then}
        stations = [name]
        if self._network.stocks[stock].initial != 0.0:
            stations.append(draft.beside(exit_.flow, "ahead_at_start"))
            draft.stocks[stations[-1]] = {
                "initial": self._initial(stock, name),
                "stay": exit_.time_left,
                **then,
            }
        gone = added(*map(served, stations))
        last_tick = ticker.counted_last_tick(exit_.flow, gone)
        draft.variables[exit_.flow] = over(last_tick, ticker.dt)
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
        """This exit's part of a steady content, rounded so that the parts add up."""
        initial, exits = self._network.stocks[stock].initial, self._exits[stock]
        weights = [times(exit_.share, exit_.mean_stay) for exit_ in exits.values()]
        position = list(exits).index(name)

        def up_to(count: int) -> Expr:
            if count in (0, len(weights)):
                return whole(initial) if count else 0.0
            return whole(over(times(initial, added(*weights[:count])), added(*weights)))

        return minus(up_to(position + 1), up_to(position))


def _exits_of(conveyor: Conveyor) -> list[_Exit]:
    if conveyor.leaks and conveyor.is_exponential:
        # All stay the whole time unless a flow takes them. At the start, more have long to go.
        rate = apply("max", _NO_LEAK, added(*(leak.fraction for leak in conveyor.leaks)))
        spread = Draw("uniform", (1.0, apply("exp", times(rate, conveyor.transit))))
        return [
            _Exit(conveyor.outflow, 1.0, conveyor.transit, conveyor.transit, over(apply("log", spread), rate))
        ]
    transit, kept = conveyor.transit, minus(1.0, *(leak.fraction for leak in conveyor.leaks))
    exits = [_Exit(conveyor.outflow, kept, transit, transit, Draw("uniform", (0.0, transit)))]
    for leak in conveyor.leaks:
        first, last = times(leak.start, transit) if leak.start else 0.0, times(leak.end, transit)
        middle = (leak.start + leak.end) / 2
        left: Expr = Draw("triangular", (first, first, last))
        if leak.start:
            early = leak.start / middle
            left = Draw("mixture", (early, Draw("uniform", (0.0, first)), 1 - early, left))
        exits.append(
            _Exit(leak.flow, leak.fraction, Draw("uniform", (first, last)), times(middle, transit), left)
        )
    return exits
