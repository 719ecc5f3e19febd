"""Steady starts: contents drawn from the stationary law, by the results of Erlang, Burke and Jackson."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from hybrid.errors import ModelError
from hybrid.model.distributions.laws import STEADY_QUEUE
from hybrid.model.expressions.tree import Draw, Expr, Name, names_in, op
from hybrid.model.flat import HIDDEN, FlatModel
from hybrid.model.steady.network import WARM_UP, Network, Node


def start_steady(flat: FlatModel, names: Sequence[str], start: float = 0.0) -> FlatModel:
    """Replace the hidden parameter that each of these stocks starts from by a draw."""
    network = Network(flat, list(names), start)
    parameters, stocks = dict(flat.parameters), dict(flat.stocks)
    arrivals = _Traffic(network, parameters).solved()
    checks = [_is_stable(network, name, rate) for name, rate in arrivals.items()]
    # Where only a replication can tell that some queue is overloaded, it must fail and not go on.
    stable = op("min", 1.0, *(check for check in checks if check != 1.0))
    if stable != 1.0:
        parameters[f"{HIDDEN}steady queues"], stable = stable, Name(f"{HIDDEN}steady queues")
    for name in names:
        stock, node = stocks[name], network.nodes[name]
        assert isinstance(stock.initial, Name)
        rate = op("if_else", stable, arrivals[name], math.nan)
        parameters[stock.initial.name] = (
            op("*", rate, node.mean) if stock.continuous else _content(node, rate)
        )
        if stock.station and node.first_stay is not None:
            stocks[name] = stock._replace(station=stock.station._replace(first_stay=node.first_stay))
    return replace(flat, parameters=_in_order(flat, names, parameters), stocks=stocks)


def _content(node: Node, arrivals: Expr) -> Draw:
    if node.servers == math.inf or 0.0 in (arrivals, node.mean if node.servers != 0.0 else 1.0):
        return Draw("poisson", (op("*", arrivals, node.mean),))
    return Draw(STEADY_QUEUE, (arrivals, node.mean, node.servers, node.capacity, node.giving_up))


def _is_stable(network: Network, name: str, arrivals: Expr) -> Expr:
    node = network.nodes[name]
    if node.servers == math.inf or node.capacity != math.inf or op(">", node.giving_up, 0.0) == 1.0:
        return 1.0
    load = op("*", arrivals, node.mean)
    keeps_up = op("or", op("<", load, op("*", node.servers, 1 - 1e-12)), op("==", arrivals, 0.0))
    stable = op("or", keeps_up, op(">", node.giving_up, 0.0))
    if stable == 0.0:
        raise network.refusal(
            name,
            f"its arrivals would keep {load:g} servers busy and it has {node.servers:g}, so its queue grows "
            "without end. Give it more servers, a `capacity` or a `patience`, or a number as `initial`.",
        )
    return stable


class _Traffic:
    """The rate of arrivals at each node, by taking out one node after another. Rates may read parameters."""

    def __init__(self, network: Network, parameters: dict[str, Expr]) -> None:
        self._network, self._parameters = network, parameters
        self._direct = {name: node.arrivals for name, node in network.nodes.items()}
        self._routes = {name: dict(node.routes) for name, node in network.nodes.items()}
        self._feeders: dict[str, dict[str, None]] = defaultdict(dict)
        for name, routes in self._routes.items():
            for target in routes:
                self._feeders[target][name] = None

    def solved(self) -> dict[str, Expr]:
        equations = [(name, *self._take_out(name)) for name in reversed(self._network.nodes)]
        rates: dict[str, Expr] = {}
        for name, direct, shares in reversed(equations):
            passed_on = (op("*", rates[feeder], share) for feeder, share in shares.items())
            rates[name] = self._named(op("+", direct, *passed_on)) if shares else direct
        return rates

    def _take_out(self, name: str) -> tuple[Expr, dict[str, Expr]]:
        """Lead all routes past this node. Gives its arrivals from outside, and for each at another node."""
        routes = self._routes.pop(name)
        leaving = self._named(op("-", 1.0, routes.pop(name, 0.0)))
        if isinstance(leaving, float) and not leaving > 1e-12:
            reason = "all who enter it come back, so it never settles. Give them a way out of the model."
            raise self._network.refusal(name, reason)
        feeders = [feeder for feeder in self._feeders.pop(name, {}) if feeder in self._routes]
        shares = {feeder: self._over(self._routes[feeder].pop(name), leaving) for feeder in feeders}
        direct = self._over(self._direct[name], leaving)
        for target, chance in routes.items():
            chance = self._named(chance)
            self._direct[target] = self._plus(self._direct[target], direct, chance)
            for feeder, share in shares.items():
                self._routes[feeder][target] = self._plus(
                    self._routes[feeder].get(target, 0.0), share, chance
                )
                self._feeders[target][feeder] = None
        return direct, shares

    def _over(self, a: Expr, b: Expr) -> Expr:
        return self._named(a if b == 1.0 else op("/", a, b))

    def _plus(self, total: Expr, a: Expr, b: Expr) -> Expr:
        return total if a == 0.0 else self._named(op("+", total, op("*", a, b)))

    def _named(self, expr: Expr) -> Expr:
        if isinstance(expr, float | Name):
            return expr
        name = f"{HIDDEN}traffic {len(self._parameters)}"
        self._parameters[name] = expr
        return Name(name)


def _in_order(flat: FlatModel, names: Sequence[str], parameters: dict[str, Expr]) -> dict[str, Expr]:
    needs = {name: [n for n in names_in(expr) if n in parameters] for name, expr in parameters.items()}
    try:
        return {name: parameters[name] for name in TopologicalSorter(needs).static_order()}
    except CycleError as error:
        stock = next(name for name in names if names_in(flat.stocks[name].initial)[0] in error.args[1])
        raise ModelError(
            f'{flat.place("stocks", stock)}: it cannot start "steady": its rates read a parameter that is '
            f"made from its own start. {WARM_UP}"
        ) from None
