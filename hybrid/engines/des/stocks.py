"""Entities, and the plain stocks that hold them."""

import math
from typing import TYPE_CHECKING, Any, Protocol

from hybrid.engines.des.agenda import Entry
from hybrid.engines.des.core import Core

if TYPE_CHECKING:
    import simpy


class Entity:
    """One individual. Set any attribute on it: that stays with it for as long as it is an individual."""

    __slots__ = ("__dict__", "_entered", "_id", "_index", "_started", "_stock", "_timer", "_visit")

    _stock: str
    _entered: float
    _started: float
    _index: int  # its place in the list that holds it
    _timer: Entry  # the end of its service or patience

    def __init__(self, number: int) -> None:
        self._id = number
        self._visit: simpy.Event | None = None

    @property
    def id(self) -> int:
        """Its number in this replication, as in `Result.entities`."""
        return self._id

    @property
    def stock(self) -> str:
        """The stock that it is in, or was in last."""
        return self._stock

    @property
    def entered(self) -> float:
        """When it entered that stock."""
        return self._entered

    def __repr__(self) -> str:
        return f"<Entity {self._id} in {self._stock}>"

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...
        def __setattr__(self, name: str, value: Any) -> None: ...


class Held(Protocol):
    """A stock while it is individuals."""

    name: str
    overflow: str | None

    def enter(self, entity: Entity) -> bool:
        """False if it is turned away."""

    def pick(self, cause: str) -> Entity:
        """Take one out, at random."""

    def present(self) -> list[Entity]:
        """All who are there."""


def enlist(members: list[Entity], entity: Entity) -> None:
    entity._index = len(members)
    members.append(entity)


def delist(members: list[Entity], entity: Entity) -> None:
    last = members.pop()
    if last is not entity:
        members[entity._index] = last
        last._index = entity._index


class EntityStock:
    """A stock without a stay.

    Those who were there from the start are a range of numbers until they are picked. So a town that an
    outbreak never reaches costs nothing.
    """

    overflow: str | None = None

    def __init__(self, core: Core, name: str) -> None:
        self.name, self._core, self._agenda = name, core, core.agenda
        self._values, self._slot = core.values, core.slot[name]
        self._stale, self._readers = core.stale, core.readers[name]
        self._uniform = core.streams.named("pick", name)
        core.resets.append(self.forget)

    def forget(self) -> None:
        """Let go of the entities, and leave the count as it is."""
        self.members: list[Entity] = []
        self.number_members(0, 0)

    def number_members(self, first: int, count: int) -> None:
        """Give the numbers from `first` to so many who are already counted. Each is made when picked."""
        self._next_unmade, self._unmade, self._numbered_at = first, count, self._agenda.now

    def enter(self, entity: Entity) -> bool:
        entity._stock = self.name
        entity._entered = entity._started = self._agenda.now
        self.members.append(entity)
        self._values[self._slot] += 1
        self._stale |= self._readers
        return True

    def pick(self, cause: str) -> Entity:
        members = self.members
        self._values[self._slot] -= 1
        self._stale |= self._readers
        index = math.floor(self._uniform() * (len(members) + self._unmade))
        if index >= len(members):
            self._unmade -= 1
            self._next_unmade += 1
            return self._make(self._next_unmade - 1)
        members[index], members[-1] = members[-1], members[index]
        return members.pop()

    def present(self) -> list[Entity]:
        numbers = range(self._next_unmade, self._next_unmade + self._unmade)
        return [*map(self._make, numbers), *self.members]

    def _make(self, number: int) -> Entity:
        entity = Entity(number)
        entity._stock = self.name
        entity._entered = entity._started = self._numbered_at
        return entity
