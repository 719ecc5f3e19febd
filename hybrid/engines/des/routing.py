"""Moves entities between stocks, whichever way each is kept, and writes down what crossed."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias

from hybrid import limits
from hybrid.engines.des.core import Core
from hybrid.engines.des.stocks import Entity, Held
from hybrid.failures import Kind

Row: TypeAlias = tuple[int, int, str, float, float, float, str | None]
Amounts: TypeAlias = Sequence[tuple[str, int]]

_MANY_AT_ONCE = 1000


class Counted(Protocol):
    """A stock while it is a count. Only its visitors have an identity."""

    def add(self, count: int) -> None: ...

    def remove(self, count: int) -> list[Entity]:
        """Take out so many at random, and give the visitors among them."""

    def host(self, visitor: Entity) -> None: ...

    def present(self) -> list[Entity]:
        """The visitors."""


class Router:
    """A `channel` names the cause of a move, for the audit and for a process that is interrupted."""

    def __init__(self, core: Core) -> None:
        self._core, self._agenda = core, core.agenda
        self.held: dict[str | None, Held] = {}
        self.counted: dict[str, Counted] = {}
        self.rows: list[Row] | None = None  # the visits that have ended, where they are kept
        self.rows_before = 0  # those of the batch's earlier replications
        # Called before many arrive at once, so that a stock with thresholds can become a count first.
        self.announce: Callable[[str, int], None] = lambda stock, count: None
        core.resets.append(self._reset)

    def _reset(self) -> None:
        # For each channel, how many have crossed between the counts and the individuals.
        self.became_individuals: defaultdict[str, int] = defaultdict(int)
        self.joined_counts: defaultdict[str, int] = defaultdict(int)
        self._next_number = self._room_below = 0

    def individuals(self) -> float:
        values, slot = self._core.values, self._core.slot
        return sum(values[slot[stock.name]] for stock in self.held.values())

    def most_individuals(self) -> int:
        """There have never been more at once."""
        return min(self._next_number, limits.INDIVIDUALS.most)

    def numbers(self, count: int, stock: str) -> int:
        """The first of so many new numbers, for entities that are about to enter `stock`."""
        first = self._next_number
        self._next_number += count
        if self._next_number > self._room_below:
            live = self.individuals()
            if live + count > limits.INDIVIDUALS.most:
                core = self._core
                sizes = {held.name: core.values[core.slot[held.name]] for held in self.held.values()}
                sizes[stock] = sizes.get(stock, 0) + count
                largest = max(sizes, key=sizes.__getitem__)
                place, size = core.flat.place("stocks", largest), sizes[largest]
                raise core.fail(Kind.MANY_INDIVIDUALS.at(place, size, content=f"{size:,.0f}"))
            # Not all of the room, because those on their way between two stocks are in neither.
            self._room_below = self._next_number + max(
                (limits.INDIVIDUALS.most - int(live) - count) // 2, 1000
            )
        return first

    def move_one(self, source: str | None, target: str | None, channel: str) -> None:
        """The usual firing. An end of None is the outside, and the source has someone."""
        if (origin := self.held.get(source)) is not None:
            self.send(origin.pick(channel), target, channel)
        elif source is not None and (visitors := self.counted[source].remove(1)):
            self.send(visitors[0], target, channel)
        elif target is not None:
            self.arrive(target, 1, channel)

    def move(self, takes: Amounts, gives: Amounts, channel: str) -> None:
        """Those who are taken fill the places given, in order. The rest leave, or come from outside."""
        taken = [(self._take(source, count, channel), count) for source, count in takes]
        places: list[tuple[str | None, float]] = [(None, math.inf), *reversed(gives)]
        for known, count in taken:
            while count:
                target, room = places.pop()
                share = int(min(count, room))
                if room > share:
                    places.append((target, room - share))
                group, known = known[:share], known[share:]
                for entity in group:
                    self.send(entity, target, channel)
                if target is not None and share > len(group):
                    self.arrive(target, share - len(group), channel)
                count -= share
        for target, room in reversed(places):
            if target is not None and room:
                self.arrive(target, int(room), channel)

    def _take(self, source: str, count: int, channel: str) -> list[Entity]:
        if (origin := self.held.get(source)) is not None:
            return [origin.pick(channel) for _ in range(count)]
        return self.counted[source].remove(count)

    def arrive(self, target: str, count: int, channel: str) -> None:
        """So many who have no identity enter `target`."""
        if count > _MANY_AT_ONCE:
            self.announce(target, count)
        stock = self.held.get(target)
        if stock is None:
            self.counted[target].add(count)
            return
        self.became_individuals[channel] += count
        first = self.numbers(count, target)
        for number in range(first, first + count):
            if not stock.enter(entity := Entity(number)):
                self._turn_away(entity, stock)

    def welcome(self, visitor: Entity, target: str) -> None:
        stock = self.held.get(target)
        if stock is None:
            self.counted[target].host(visitor)
            return
        self.became_individuals["visit"] += 1
        if not stock.enter(visitor):
            self.joined_counts["visit"] += 1
            self.release(visitor, stock.overflow)

    def send(self, entity: Entity, target: str | None, channel: str) -> None:
        """Pass on one who has just left a stock. A visitor goes back to its caller instead."""
        if self.rows is not None:
            self.log(entity, self._agenda.now, target)
        if entity._visit is not None:
            self.joined_counts["visit"] += entity._stock in self.held
            self.release(entity, target)
        elif (stock := self.held.get(target)) is None:
            self.joined_counts[channel] += 1
            if target is not None:
                self.counted[target].add(1)
        elif not stock.enter(entity):
            self._turn_away(entity, stock)

    def release(self, visitor: Entity, target: str | None) -> None:
        visit, visitor._visit = visitor._visit, None
        assert visit is not None
        visit.succeed(target)

    def _turn_away(self, entity: Entity, full: Held) -> None:
        for _ in range(len(self.held) + 1):
            stock = self.held.get(full.overflow)
            if stock is None:
                self.joined_counts[full.name] += 1
                if full.overflow is not None:
                    self.counted[full.overflow].add(1)
                return
            if stock.enter(entity):
                return
            full = stock
        raise self._core.fail(Kind.OVERFLOW_CIRCLE.at(self._core.flat.place("stocks", full.name)))

    def log(self, entity: Entity, left: float, target: str | None) -> None:
        core, rows = self._core, self.rows
        assert rows is not None
        rows.append(
            (core.replication, entity._id, entity._stock, entity._entered, entity._started, left, target)
        )
        if len(rows) + self.rows_before > limits.KEPT_VISITS.most:
            raise core.fail(Kind.MANY_KEPT_VISITS.at("keep"))

    def all_rows(self) -> list[Row]:
        """With those that have not ended."""
        if self.rows is None:
            return []
        ended, self.rows = self.rows, list(self.rows)
        stocks: list[Held | Counted] = [*self.held.values(), *self.counted.values()]
        for stock in stocks:
            for entity in stock.present():
                self.log(entity, math.nan, None)
        rows, self.rows = self.rows, ended
        return rows
