"""Stocks that are individuals while they are small, and counts while they are large."""

import math
from collections.abc import Mapping
from functools import partial

from hybrid.engines.coupling.counts import Count, CountedStation
from hybrid.engines.coupling.lumped import Lumped
from hybrid.engines.des.agenda import SWITCHES
from hybrid.engines.des.core import Core
from hybrid.engines.des.routing import Router
from hybrid.engines.des.stations import Queue
from hybrid.engines.des.stocks import Entity, EntityStock


class Switches:
    def __init__(self, core: Core, router: Router, lumped: Lumped) -> None:
        self._core, self._router, self._lumped = core, router, lumped
        self._individuals = dict(router.held)
        self._thresholds = {
            name: (stock.individual_below, stock.lumped_above)
            for name, stock in core.flat.stocks.items()
            if stock.individual_below is not None and stock.lumped_above is not None
        }
        for name in self._thresholds:
            core.listen(SWITCHES, partial(self._look, name), [name])
        router.announce = self._before_many_arrive

    def begin(self, contents: Mapping[str, float]) -> None:
        """Between its thresholds, a stock starts as `individual` says."""
        held = set(self._core.job.individual)
        for name, (below, above) in self._thresholds.items():
            if contents[name] < below:
                held.add(name)
            elif contents[name] > above:
                held.discard(name)
            if isinstance(queue := self._individuals[name], Queue):
                queue.held = name in held
        self._held = frozenset(held)
        self.made: list[tuple[int, float, str, str, int]] = []
        self._lumped.hold(self._held)

    def _is_due(self, name: str) -> bool:
        below, above = self._thresholds[name]
        content = self._core.values[self._core.slot[name]]
        return content > above if name in self._held else content < below

    def _look(self, name: str) -> None:
        core = self._core
        if self._is_due(name):
            core.cut()
            if self._is_due(name):
                self._switch(name)

    def _before_many_arrive(self, name: str, count: int) -> None:
        core = self._core
        if name in self._thresholds and name in self._held and count > self._thresholds[name][1]:
            core.cut()
            if name in self._held:
                self._switch(name)

    def _switch(self, name: str) -> None:
        core = self._core
        content, to_count = int(core.values[core.slot[name]]), name in self._held
        self._held ^= {name}
        if to_count:
            self._router.joined_counts[f"{name}.switch"] += content
            self._lump(name)
        else:
            self._router.became_individuals[f"{name}.switch"] += content
            self._individualize(name, content)
        if self._router.rows is not None:
            became = "count" if to_count else "individuals"
            self.made.append((core.replication, core.agenda.now, name, became, content))

    def _lump(self, name: str) -> None:
        stock, count = self._individuals[name], self._lumped.counts[name]
        visitors = []
        for entity in stock.present():
            if entity._visit is not None:
                visitors.append(entity)
            elif self._router.rows is not None:
                self._router.log(entity, self._core.agenda.now, name)
        if isinstance(stock, EntityStock) and isinstance(count, Count):
            stock.forget()
            self._lumped.hold(self._held)
            count.keep(visitors)
        elif isinstance(stock, Queue) and isinstance(count, CountedStation):
            handed = stock.hand_over()
            self._lumped.hold(self._held)
            for entity, stay, patience in handed:
                tag = 0 if entity._visit is None else count.tag(entity)
                self._lumped.stepper.place(name, tag, stay, patience)

    def _individualize(self, name: str, content: int) -> None:
        stock, count = self._individuals[name], self._lumped.counts[name]
        first = self._router.numbers(content - len(count.visitors), name)
        if isinstance(stock, EntityStock) and isinstance(count, Count):
            stock.number_members(first, content - len(count.visitors))
            stock.members += count.visitors
            count.visitors.clear()
            self._lumped.hold(self._held)
        elif isinstance(stock, Queue) and isinstance(count, CountedStation):
            drained = self._lumped.stepper.drain(name)
            self._lumped.hold(self._held)
            entities = []
            for tag, stay, patience in drained:
                if tag:
                    entity = count.visitors.pop(tag)
                else:
                    entity, first = Entity(first), first + 1
                    entity._stock, entity._entered, entity._started = name, self._core.agenda.now, math.nan
                entities.append((entity, stay, patience))
            stock.take_over(entities)
