"""Stocks while they are counts, as the individuals' side meets them: entries, removals and visitors."""

import math
from collections.abc import Callable
from itertools import repeat
from typing import TYPE_CHECKING

from hybrid import limits
from hybrid.engines.des.core import Core
from hybrid.engines.des.quantiles import hypergeometric
from hybrid.engines.des.stocks import Entity
from hybrid.failures import Kind
from hybrid.model.moves import tried_in_turn

if TYPE_CHECKING:
    from hybrid.engines.coupling.stepper import Stepper

_LISTED_AT_MOST = 1000
_LARGEST = float(limits.COUNT.most)


def check_count(core: Core, name: str, added: int) -> None:
    if int(core.values[core.slot[name]]) + added > limits.COUNT.most:
        raise core.fail(Kind.HUGE_COUNT.at(core.flat.place("stocks", name)))


class Count:
    """A stock without a stay. Its content includes its visitors."""

    def __init__(self, core: Core, name: str, visited: Callable[[str], None]) -> None:
        self.name, self._core, self._visited = name, core, visited
        self._values, self._slot, self._readers = core.values, core.slot[name], core.readers[name]
        self.uniform = core.streams.named("visitors", name)
        self.visitors: list[Entity] = []
        core.resets.append(self.visitors.clear)

    def add(self, count: int) -> None:
        content = self._values[self._slot] + count
        if content >= _LARGEST:
            check_count(self._core, self.name, count)
        self._values[self._slot] = content
        if self._readers:
            self._core.stale |= self._readers

    def remove(self, count: int) -> list[Entity]:
        content = self._values[self._slot]
        self._values[self._slot] = content - count
        self._core.stale |= self._readers
        return self.visitors_among(count, content) if self.visitors else []

    def visitors_among(self, count: float, pool: float) -> list[Entity]:
        """Strike off the visitors who are among `count` chosen at random from the `pool`."""
        visitors = self.visitors
        if count == 1:
            number = int(self.uniform() * pool < len(visitors))
        else:
            number = int(hypergeometric(self.uniform(), len(visitors), pool - len(visitors), count))
        return [self.any_visitor() for _ in range(number)]

    def any_visitor(self) -> Entity:
        visitors = self.visitors
        index = math.floor(self.uniform() * len(visitors))
        visitors[index], visitors[-1] = visitors[-1], visitors[index]
        return visitors.pop()

    def host(self, visitor: Entity) -> None:
        visitor._stock = self.name
        visitor._entered = visitor._started = self._core.agenda.now
        self.add(1)
        self.keep([visitor])

    def keep(self, visitors: list[Entity]) -> None:
        """These are counted already."""
        self.visitors += visitors
        if visitors:
            self._visited(self.name)

    def present(self) -> list[Entity]:
        return list(self.visitors)


class CountedStation:
    """A station in the kernel, which knows each visitor by a tag."""

    def __init__(
        self,
        core: Core,
        name: str,
        stepper: "Stepper",
        changed: Callable[[int], None],
        visited: Callable[[str], None],
    ) -> None:
        """`changed` takes the kernel's news after each change."""
        self.name, self._core, self._stepper = name, core, stepper
        self._changed, self._visited = changed, visited
        self.visitors: dict[int, Entity] = {}
        core.resets.append(self.visitors.clear)

    def add(self, count: int, first: bool = False) -> None:
        check_count(self._core, self.name, count)
        # Its keys may read the individuals among whom those end up who are turned away.
        singly = self.name in self._stepper.entered_singly and self._overflows_to_held()
        for some in repeat(1, count) if singly else (count,):
            self._changed(self._stepper.admit(self.name, some, first=first))

    def _overflows_to_held(self) -> bool:
        return any(map(self._stepper.is_held, tried_in_turn(self._core.flat, self.name)))

    def remove(self, count: int) -> list[Entity]:
        tags, news = self._stepper.remove(self.name, count)
        self._changed(news)
        return [self.visitors.pop(tag) for tag in tags]

    def host(self, visitor: Entity) -> None:
        visitor._stock, visitor._entered, visitor._started = self.name, self._core.agenda.now, math.nan
        self._changed(self._stepper.admit(self.name, 1, tag=self.tag(visitor)))

    def undo_arrival(self) -> None:
        """Take out the latest who came without a tag, as far as the kernel can tell them apart."""
        core, name, stepper = self._core, self.name, self._stepper
        if self.visitors or core.values[core.slot[name]] <= _LISTED_AT_MOST:
            entities = stepper.drain(name)
            untagged = [index for index, (tag, _, _) in enumerate(entities) if not tag]
            del entities[max(untagged, key=lambda i: (math.isnan(stay := entities[i][1]) and i + 1, stay))]
            for entity in entities:
                stepper.place(name, *entity)
        else:
            stepper.remove(name, 1)
        entered = core.slot[f"{name}.entered"]
        core.values[entered] = max(core.values[entered] - 1, 0.0)
        self._changed(stepper.read_keys())

    def tag(self, visitor: Entity) -> int:
        """Keep it, and give its tag, which is never 0."""
        self.visitors[visitor._id + 1] = visitor
        self._visited(self.name)
        return visitor._id + 1

    def present(self) -> list[Entity]:
        return list(self.visitors.values())
