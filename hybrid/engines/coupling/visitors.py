"""Which visitors of a plain count were among those that the kernel's flows took from it in a step.

A visitor is an individual that spends time in a lumped stock, through `sim.visit`, and keeps its identity.
"""

import math
from typing import NamedTuple

from hybrid.engines.coupling.counts import Count, CountedStation
from hybrid.engines.des.core import Core
from hybrid.engines.des.draws import Read
from hybrid.engines.des.routing import Router
from hybrid.model.expressions.tree import has_draw, op
from hybrid.model.flat import Flow

_STEPS_IN_A_VISIT = 64


class _Outflow(NamedTuple):
    name: str
    slot: int
    # For each whole stock of the flow, in order, what a firing takes from it: negative where it gives.
    nets: list[tuple[str, Read]]


def random_outflow(core: Core, stock: str) -> str | None:
    """A flow that takes an amount from the stock which is drawn for each firing."""
    for flow in core.flat.flows.values():
        for name, takes, gives in flow.moves:
            if name == stock and takes != 0 and (has_draw(takes) or has_draw(gives)):
                return flow.name
    return None


class Exposure:
    """A flow takes a visitor at no known moment of a step, so steps are kept to a small part of its stay."""

    def __init__(self, core: Core, name: str) -> None:
        self._core, self._slot = core, core.slot[name]
        self._outflows: list[tuple[str, Read]] = []
        for flow in core.flat.flows.values():
            for _, takes, gives in (move for move in flow.moves if move.stock == name):
                net = op("-", takes, gives)
                if (amount := float(takes != 0) if has_draw(net) else op("max", net, 0.0)) != 0:
                    self._outflows.append((flow.name, core.compile(op("*", flow.rate, amount))))

    def longest_step(self) -> float:
        core = self._core
        rate = _STEPS_IN_A_VISIT * sum(rate() for name, rate in self._outflows if name in core.stepped)
        return max(core.values[self._slot], 1.0) / rate if 0 < rate < math.inf else math.inf


class Turnover:
    """For one count. A visitor is as likely to be taken as any other member."""

    def __init__(self, core: Core, router: Router, count: Count) -> None:
        self._core, self._router, self.count = core, router, count
        self._slot = core.slot[count.name]
        self._outflows = [
            self._outflow(flow)
            for flow in core.flat.flows.values()
            if any(move.stock == count.name and move.takes != 0 for move in flow.moves)
        ]

    def _outflow(self, flow: Flow) -> _Outflow:
        core = self._core
        uniform = core.streams.named("visitors", self.count.name, flow.name)
        nets = [
            (stock, core.compile(op("-", takes, gives), uniform))
            for stock, takes, gives in flow.moves
            if not core.flat.stocks[stock].continuous
        ]
        return _Outflow(flow.name, core.slot[flow.name], nets)

    def _taken(self, outflow: _Outflow) -> float:
        return max(0.0, sum(net() for stock, net in outflow.nets if stock == self.count.name))

    def before_step(self) -> None:
        values = self._core.values
        self._content = values[self._slot]
        self._before = [(values[outflow.slot], self._taken(outflow)) for outflow in self._outflows]

    def after_step(self) -> None:
        values, count = self._core.values, self.count
        taken = [
            round((values[outflow.slot] - firings) * each)
            for outflow, (firings, each) in zip(self._outflows, self._before, strict=True)
        ]
        total, stayed = sum(taken), values[self._slot]
        if not total and len(count.visitors) <= stayed:
            return
        # Those who came during the step were exposed for half of it.
        arrived = stayed + total - self._content
        pool = max(self._content + math.floor(arrived / 2 + count.uniform()), total, len(count.visitors))
        leaving = count.visitors_among(total, pool)
        leaving += [count.any_visitor() for _ in range(len(count.visitors) - int(stayed))]
        for visitor in leaving:
            index = _weighted(taken, count.uniform())
            taken[index] = max(taken[index] - 1, 0)
            target = self._target(self._outflows[index])
            if target is None or self._fetch_back(target) or len(count.visitors) >= stayed:
                self._router.send(visitor, target, self._outflows[index].name)
            else:
                count.visitors.append(visitor)

    def _target(self, outflow: _Outflow) -> str | None:
        """As `Router.move` pairs those taken with the places given."""
        nets = [(stock, net()) for stock, net in outflow.nets]
        place = 0.0
        for stock, net in nets:
            if stock == self.count.name:
                place += net * self.count.uniform()
                break
            place += max(net, 0.0)
        for stock, net in nets:
            place += min(net, 0.0)
            if place < 0:
                return stock
        return None

    def _fetch_back(self, target: str) -> bool:
        """The kernel has put the visitor into the flow's target, and it belongs to its caller."""
        core, stock = self._core, self._router.counted[target]
        content = core.values[core.slot[target]]
        if content <= len(stock.present()):
            return False
        if isinstance(stock, CountedStation):
            stock.undo_arrival()
            return True
        core.assign(target, content - 1)
        return True


def _weighted(weights: list[int], u: float) -> int:
    left = u * sum(weights)
    for index, weight in enumerate(weights):
        left -= weight
        if left < 0:
            return index
    return 0
