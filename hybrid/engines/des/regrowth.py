"""Which names can grow again from what is left of them, so that even their least remainder matters.

An error in a name is passed on to all that reads it. A flow that only *drains* a stock moves its error
elsewhere, and never multiplies it. So an error can grow only in a loop that has some other link.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import TypeAlias

import numpy as np

from hybrid.engines.des.core import Core
from hybrid.engines.des.derivatives import Derivatives
from hybrid.engines.des.future_signs import FutureSigns
from hybrid.engines.des.signs import ZERO
from hybrid.model.expressions.tree import Expr, op
from hybrid.model.flat import Flow

# What passes an error on, what takes it, and whether the link is sure not to multiply it.
_Link: TypeAlias = tuple[str, str, bool]
_MOST_IN_A_MATRIX = 200


class Regrowth:
    def __init__(self, core: Core) -> None:
        self._core, self._flat = core, core.flat
        self._flows = [flow for flow in core.flat.flows.values() if not flow.stochastic]
        self._helpers: dict[str, Expr] = {}
        self._derivatives: dict[str, Derivatives] = {}
        self._signs = FutureSigns(core, self._helpers)

    def find(self) -> set[str]:
        """For the rest of this replication: the names in such a loop, and all that feed them."""
        sources: dict[str, set[str]] = defaultdict(set)
        targets: dict[str, set[str]] = defaultdict(set)
        gaining: dict[str, set[str]] = defaultdict(set)  # where the links that are no drains lead
        others = list(self._other_links())
        for source, target, drains in (*others, *self._links_of_rates()):
            sources[target].add(source)
            targets[source].add(target)
            if not drains:
                gaining[source].add(target)
        found: set[str] = set()
        damped: set[str] = set()
        for name, ends in gaining.items():
            if name in found or name in damped or ends.isdisjoint(feeding := _reached(name, sources)):
                continue
            loop = feeding & _reached(name, targets)
            jolted = any(a in loop and b in loop and not (drains and a == b) for a, b, drains in others)
            if not jolted and self._is_damped(loop):
                damped |= loop
            else:
                found |= feeding
        return found

    def _links_of_rates(self) -> Iterator[_Link]:
        for flow in self._flows:
            nets = {stock: op("-", gives, takes) for stock, takes, gives in flow.moves}
            # In `c * x`, an error in c changes x only by a share of itself, however little that is.
            fed = [stock for stock in nets if self._signs.when_empty(stock, flow.rate) != ZERO]
            for name in self._core.reads(flow.rate):
                yield name, flow.name, False
                if drains := name in nets and self._drains(flow, name, nets[name]):
                    passed_on = op("+", 0.0, *(op("abs", nets[stock]) for stock in fed if stock != name))
                    drains = op("<=", passed_on, op("abs", nets[name])) == 1.0
                elif name in nets:
                    yield name, name, False
                yield from ((name, stock, drains) for stock in fed if stock != name)

    def _other_links(self) -> Iterator[_Link]:
        """Those through amounts, statistics and events."""
        flat, reads = self._flat, self._core.reads
        for flow in flat.flows.values():
            watched = [reads(flat.watches[name].expr) for name in reads(flow.rate) if name in flat.watches]
            for stock, takes, gives in flow.moves:
                yield from ((name, stock, False) for name in reads(takes).union(reads(gives), *watched))
        for event in flat.events.values():
            for target, new in event.sets:
                for name in reads(new):
                    gain = self._derivative(new, name)
                    yield name, target, name == target and isinstance(gain, float) and 0 < abs(gain) <= 1
            for source, into, count in event.transfers:
                names = () if count is None else reads(count)
                yield from ((name, end, False) for name in names for end in (source, into) if end)
                if source and into:
                    yield source, into, True

    def _drains(self, flow: Flow, stock: str, net: Expr) -> bool:
        """Whether a little more of the stock makes the flow take more of it."""
        if (slope := self._derivative(flow.rate, stock)) == 0.0:
            return True
        signs = self._signs.when_empty(stock, op("*", net, slope))
        # A slope that is 0 only at 0, as that of `x^2`, says nothing about the way up.
        return signs != ZERO and 1 not in signs

    def _is_damped(self, loop: set[str]) -> bool:
        """Whether its equations are linear with fixed coefficients, and all their solutions die away."""
        if len(loop) > _MOST_IN_A_MATRIX or not loop <= self._flat.stocks.keys():
            return False
        place, matrix = {name: index for index, name in enumerate(sorted(loop))}, np.zeros((len(loop),) * 2)
        for flow in self._flows:
            for stock, takes, gives in flow.moves:
                for name in loop & self._flat.reads(flow.rate) if stock in loop else ():
                    gain = op("*", self._derivative(flow.rate, name), op("-", gives, takes))
                    if not (isinstance(gain, float) and np.isfinite(gain)):
                        return False
                    matrix[place[stock], place[name]] += gain
        return bool(np.linalg.eigvals(matrix).real.max() < -1e-13 * abs(matrix).max())

    def _derivative(self, expr: Expr, by: str) -> Expr:
        if by not in self._derivatives:
            self._derivatives[by] = Derivatives(
                self._flat, self._helpers, f"by {by}", lambda name: float(name == by), time=0.0
            )
        return self._derivatives[by].of(expr)


def _reached(name: str, links: Mapping[str, set[str]]) -> set[str]:
    """The name, and all that the links lead to from it."""
    found, pending = {name}, [name]
    while pending:
        pending += (new := links[pending.pop()] - found)
        found |= new
    return found
