"""The firing of a random flow."""

import math

from hybrid import failures
from hybrid.engines.des.changes import Changes
from hybrid.engines.des.core import Core
from hybrid.engines.des.poisson_processes import Firings
from hybrid.engines.des.routing import Router
from hybrid.model.flat import Flow


class RandomFlow:
    def __init__(self, core: Core, router: Router, changes: Changes, flow: Flow) -> None:
        self._core, self._router, self._name = core, router, flow.name
        self._values, self._count, self._readers = core.values, core.slot[flow.name], core.readers[flow.name]
        self._touches = (flow.name, *(move.stock for move in flow.moves))
        stocks, uniform = core.flat.stocks, core.streams.named("amounts", flow.name)
        self._moves = [
            (stocks[stock], core.slot[stock], core.compile(takes, uniform), core.compile(gives, uniform))
            for stock, takes, gives in flow.moves
        ]
        whole = [move for move in flow.moves if not stocks[move.stock].continuous]
        sources = [move.stock for move in whole if (move.takes, move.gives) == (1.0, 0.0)]
        targets = [move.stock for move in whole if (move.takes, move.gives) == (0.0, 1.0)]
        simple = len(sources) <= 1 >= len(targets) and len(sources) + len(targets) == len(flow.moves)
        self._source, self._target = next(iter(sources), None), next(iter(targets), None)
        self._source_slot = None if self._source is None else core.slot[self._source]
        needs = tuple((stock, takes) for stock, takes, _ in whole if isinstance(takes, float) and takes > 0)
        changes.add_firings(
            Firings("flows", flow.name, flow.rate, self._move_one if simple else self._fire, needs)
        )

    def _move_one(self) -> None:
        core, values = self._core, self._values
        if core.touching and not core.touching.isdisjoint(self._touches):
            core.cut()
        if self._source_slot is None or values[self._source_slot]:
            values[self._count] += 1
            if self._readers:
                core.stale |= self._readers
            self._router.move_one(self._source, self._target, self._name)

    def _fire(self) -> None:
        core, values = self._core, self._values
        if not core.touching.isdisjoint(self._touches):
            core.cut()
        takes, gives, contents = [], [], []
        for stock, slot, taken, given in self._moves:
            if stock.continuous:
                need, change = self._finite(taken()), self._finite(given())
                content = values[slot] + (change - need)
                if stock.nonnegative and (values[slot] < need * (1 - 1e-12) or values[slot] + change < 0):
                    return
                contents.append((stock.name, max(content, 0.0) if stock.nonnegative else content))
                continue
            need, change = self._whole(taken(), None), self._whole(given(), stock.name)
            if values[slot] < need:
                return
            if change > need:
                gives.append((stock.name, change - need))
            elif change < need:
                takes.append((stock.name, need - change))
        for name, content in contents:
            core.assign(name, content)
        core.assign(self._name, values[self._count] + 1)
        self._router.move(takes, gives, self._name)

    def _whole(self, amount: float, added_to: str | None) -> int:
        if amount == 0 or amount == 1:
            return int(amount)
        if (count := self._core.whole(amount, added_to)) is None:
            raise self._core.fail(failures.bad_amount(self._core.flat, self._name, amount))
        return count

    def _finite(self, amount: float) -> float:
        if not math.isfinite(amount):
            raise self._core.fail(failures.bad_amount(self._core.flat, self._name, amount))
        return amount
