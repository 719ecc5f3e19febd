"""Some stocks and all that feeds them, read as an open network of queues with Poisson arrivals."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from hybrid.errors import ModelError
from hybrid.model.distributions.laws import exponential_mean
from hybrid.model.distributions.remaining import remaining_stay
from hybrid.model.expressions.tree import (
    TIME,
    Expr,
    Lookup,
    Name,
    Op,
    has_draw,
    names_in,
    nodes,
    op,
    substitute,
)
from hybrid.model.flat import HIDDEN, FlatModel, Flow, Station, Stock, rounded_down
from hybrid.model.time.timeline import drifts, reads_time

WARM_UP = "Give a number as `initial`, and a `warmup`."
_REPEATING = ("%", "floor", "ceil", "round")


@dataclass
class Node:
    """A stock as a birth-death chain. All its expressions read parameters alone."""

    arrivals: Expr = 0.0  # from outside
    is_fed: bool = False
    mean: Expr = 0.0  # the time in service, shortened by flows out of the stock
    servers: Expr = math.inf
    capacity: Expr = math.inf
    giving_up: Expr = 0.0  # the rate at which each who waits leaves
    first_stay: Expr | None = None
    routes: dict[str, Expr] = field(default_factory=dict)  # the chance to go to each node next


class Network:
    """Raises `ModelError` where the stationary law is not a product of each node's own."""

    def __init__(self, flat: FlatModel, steady: list[str], start: float) -> None:
        self._flat = flat
        self._open = {*flat.swept, *(name for s in steady for name in names_in(flat.stocks[s].initial))}
        self._known: dict[str, Expr] = {TIME.name: start}
        self._into: dict[str, list[Flow]] = defaultdict(list)
        self._out_of: dict[str, list[Flow]] = defaultdict(list)
        for flow in flat.flows.values():
            for stock, takes, gives in flow.moves:
                if takes != gives or has_draw(takes):
                    (self._into if takes == 0.0 else self._out_of)[stock].append(flow)
        self._changed = {*self._into, *self._out_of, *self._moved_otherwise()}
        self._asked_by = self._upstream(steady)
        self.nodes: dict[str, Node] = {}
        self._check_events()
        for name in self._asked_by:
            try:
                self.nodes[name] = self._node(flat.stocks[name])
            except ModelError as error:
                raise self.refusal(name, str(error)) from None
        self._check_fed()

    def refusal(self, name: str, reason: str) -> ModelError:
        """`reason` speaks of the stock `name` as "it", and ends with a remedy."""
        asked = self._asked_by[name]
        subject = "" if asked == name else f"it is fed through {name}, and as for {name}, "
        return ModelError(f'{self._flat.place("stocks", asked)}: it cannot start "steady": {subject}{reason}')

    def _moved_otherwise(self) -> Iterable[str | None]:
        for event in self._flat.events.values():
            yield from (name for name, _ in event.sets)
            yield from (end for move in event.transfers for end in (move.source, move.target))
        for stock in self._flat.stocks.values():
            if stock.station:
                yield from (stock.name, *_targets(stock.station))

    def _upstream(self, steady: list[str]) -> dict[str, str]:
        """Each stock that feeds a steady one, with the name of that one."""
        feeders = defaultdict(list)
        for stock in self._flat.stocks.values():
            for target in _targets(stock.station) if stock.station else ():
                feeders[target].append(stock.name)
        for name, flows in self._out_of.items():
            for target in (move.stock for flow in flows for move in flow.moves if move.takes == 0.0):
                feeders[target].append(name)
        found, stack = {name: name for name in steady}, list(steady)
        while stack:
            name = stack.pop()
            stack += [feeder for feeder in feeders[name] if feeder not in found]
            found.update({feeder: found.get(feeder, found[name]) for feeder in feeders[name]})
        return found

    def _check_events(self) -> None:
        for event in self._flat.events.values():
            for target in (move.target for move in event.transfers if event.every and not event.once):
                if target in self._asked_by:
                    reason = (
                        f"arrivals by the event {event.name} have no stationary law that is known exactly"
                    )
                    raise self.refusal(target, f"{reason}. Let them come by a flow, or give a `warmup`.")

    def _check_fed(self) -> None:
        stack = [name for name, node in self.nodes.items() if node.is_fed]
        while stack:
            for target in self.nodes[stack.pop()].routes:
                if not self.nodes[target].is_fed:
                    self.nodes[target].is_fed = True
                    stack.append(target)
        for name, node in self.nodes.items():
            if not node.is_fed:
                reason = "nothing reaches it from outside the model, so it drains or its total is not settled"
                raise self.refusal(name, f"{reason}. Feed it by a flow with no `from`, or give a `warmup`.")

    def _node(self, stock: Stock) -> Node:
        if stock.process or (self._flat.has_python and stock.name not in self._changed):
            raise ModelError(f"Python code decides who enters or leaves it. {WARM_UP}")
        node, leaks = Node(), []
        for flow in self._into[stock.name]:
            if self._ends(flow, stock)[0] is None:
                rate = self._settled(flow.rate, f"the rate of {flow.name}")
                if isinstance(rate, float) and not 0 <= rate < math.inf:
                    raise ModelError(f"the rate of {flow.name} is {rate:g}. Make it finite and not negative.")
                node.arrivals, node.is_fed = op("+", node.arrivals, rate), True
        for flow in self._out_of[stock.name]:
            leaks.append((self._ends(flow, stock)[1], self._per_head(flow, stock.name)))
        leak = op("+", 0.0, *(rate for _, rate in leaks))
        if isinstance(leak, float) and not (0 < leak < math.inf or (leak == 0 and stock.station)):
            raise ModelError(
                f"entities leave it at the rate {leak:g}, so it never settles. Give it an outflow."
            )
        node.mean = op("/", 1.0, leak)
        if stock.station:
            self._serve(node, stock.station, leak)
        exits = [(target, op("*", rate, node.mean)) for target, rate in leaks]
        for target, chance in stock.station.then if stock.station else ():
            if target in self._asked_by:
                served = op("-", 1.0, op("*", leak, node.mean))
                exits.append((target, op("*", served, self._settled(chance, "its `then`"))))
        for onward, chance in exits:
            if onward in self._asked_by:
                node.routes[onward] = op("+", node.routes.get(onward, 0.0), chance)
        self._check_departures(node, stock.station)
        return node

    def _ends(self, flow: Flow, stock: Stock) -> tuple[str | None, str | None]:
        """The stock that a flow takes from, and the node that it gives to."""
        if flow.mirror or flow.stochastic == stock.continuous:
            kind = "a mirror" if flow.mirror else "random" if flow.stochastic else "deterministic"
            raise ModelError(f"its flow {flow.name} is {kind}, which leaves no law that is known. {WARM_UP}")
        sources = [move for move in flow.moves if move.takes != 0.0 and not self._is_present(*move)]
        targets = [move for move in flow.moves if move.takes == 0.0 and move.stock in self._asked_by]
        amounts = [(move.takes, move.gives) for move in sources] + [(move.gives, 0.0) for move in targets]
        is_single = all((self._at_start(a), b) == (1.0, 0.0) for a, b in amounts)
        if len(sources) > 1 or len(targets) > 1 or not is_single:
            raise ModelError(f"the flow {flow.name} needs or moves several entities at a time. {WARM_UP}")
        return sources[0].stock if sources else None, targets[0].stock if targets else None

    def _is_present(self, stock: str, takes: Expr, gives: Expr) -> bool:
        """Whether this is a catalyst that is always there."""
        return takes == gives and op(">=", self._at_start(Name(stock)), takes) == 1.0

    def _serve(self, node: Node, station: Station, leak: Expr) -> None:
        assert station.stay is not None
        stay = self._settled(station.stay, "its stay")
        node.servers, node.capacity = (
            math.inf if key is None else rounded_down(self._settled(key, what))
            for key, what in ((station.servers, "its servers"), (station.capacity, "its capacity"))
        )
        if node.servers in (math.inf, node.capacity) or op("<=", node.capacity, node.servers) == 1.0:
            node.servers = node.capacity
        can_wait, mean = node.servers != node.capacity, exponential_mean(stay)
        if mean is not None:
            node.mean = mean if leak == 0.0 else op("/", mean, op("+", 1.0, op("*", leak, mean)))
        elif can_wait:
            raise ModelError(f"a queue is known exactly only where its stay is exponential. {WARM_UP}")
        else:
            node.mean, node.first_stay = remaining_stay(stay, leak)
        node.giving_up = leak if can_wait else 0.0
        if can_wait and station.patience is not None:
            patience = exponential_mean(self._settled(station.patience, "its patience"))
            if patience is None:
                raise ModelError(f"a queue is known exactly only where patience is exponential. {WARM_UP}")
            if patience == 0.0:
                node.capacity = node.servers
            else:
                node.giving_up = op("+", leak, op("/", 1.0, patience))

    def _check_departures(self, node: Node, station: Station | None) -> None:
        """Burke's theorem does not hold for a station that loses entities."""
        if station and (node.capacity != math.inf or node.giving_up != 0.0):
            onward = [*node.routes, *(name for name in _targets(station) if name in self._asked_by)]
            if onward:
                raise ModelError(
                    f"entities are turned away or leave its queue early, so those who go on to {onward[0]} "
                    f"do not come as a Poisson process. {WARM_UP}"
                )

    def _per_head(self, flow: Flow, stock: str) -> Expr:
        self._check_clock(flow.rate, f"the rate of {flow.name}")
        factor = _factor(self._at_start(flow.rate), Name(stock))
        if factor is None or any(name not in self._flat.parameters for name in names_in(factor)):
            raise ModelError(
                f"the rate of {flow.name} is not its content times parameters. Declare a queue with `stay` "
                "and `servers`, or give a number as `initial`, and a `warmup`."
            )
        return factor

    def _settled(self, expr: Expr, what: str) -> Expr:
        self._check_clock(expr, what)
        value = self._at_start(expr)
        for name in names_in(value):
            if name not in self._flat.parameters:
                raise ModelError(f"{what} reads {name.lstrip(HIDDEN)}, which changes. {WARM_UP}")
        return value

    def _check_clock(self, expr: Expr, what: str) -> None:
        """A jump from one level to another is a change made to a steady system. A cycle is not."""
        flat, stack, seen = self._flat, [expr], set()
        while stack:
            for node in nodes(stack.pop()):
                if isinstance(node, Name) and node.name in flat.variables and node not in seen:
                    seen.add(node)
                    stack += [flat.variables[node.name]] * reads_time(flat, node)
                repeats = (isinstance(node, Op) and node.op in _REPEATING) or (
                    isinstance(node, Lookup) and node.table.period is not None
                )
                if (repeats and reads_time(flat, node)) or (node is expr and drifts(flat, expr)):
                    raise ModelError(
                        f"{what} keeps changing with t, so there is no stationary law. {WARM_UP}"
                    )

    def _at_start(self, expr: Expr) -> Expr:
        """With variables written out, and numbers for all that is the same at each start."""
        return substitute(expr, self._start_of)

    def _start_of(self, node: Name) -> Expr:
        name, flat = node.name, self._flat
        if name not in self._known:
            self._known[name] = node
            if name in flat.variables:
                self._known[name] = self._at_start(flat.variables[name])
            elif name in flat.stocks and name not in self._changed:
                self._known[name] = self._at_start(flat.stocks[name].initial)
            elif name in flat.parameters and name not in self._open:
                value = self._at_start(flat.parameters[name])
                self._known[name] = value if isinstance(value, float) else node
        return self._known[name]


def _targets(station: Station) -> list[str]:
    named = (*(target for target, _ in station.then), station.overflow, station.abandon)
    return [target for target in named if target is not None]


def _factor(rate: Expr, content: Name) -> Expr | None:
    """The k of a rate that is k times `content`."""
    if rate in (content, 0.0):
        return float(rate == content)
    if not isinstance(rate, Op):
        return None
    factors = [_factor(arg, content) for arg in rate.args]
    found = [factor for factor in factors if factor is not None]
    if rate.op in ("+", "-", "neg") and len(found) == len(factors):
        return op(rate.op, *found)
    if rate.op == "*" and 0.0 in rate.args:
        return 0.0
    if rate.op in ("*", "/") and factors[0] is not None:
        return op(rate.op, factors[0], rate.args[1])
    return op("*", rate.args[0], factors[1]) if rate.op == "*" and factors[1] is not None else None
