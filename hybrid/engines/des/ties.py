"""The order of a tie at the stations, in rounds of three phases.

1. All services that are due end, and the served leave their stations. Each is an entry of the agenda.
2. They go on one after another, by the order in which stations were declared and services began.
3. Free servers take those who wait, always at the first declared station that has any.

A stay of 0 ends in a further round. A station's order is its stock's place among the declared stocks.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import Protocol

from hybrid.engines.des.agenda import GIVE_OUT, NO_TIME, SERVICE
from hybrid.engines.des.core import Core
from hybrid.model.moves import drawn_stay, movers, stations_of


class LumpedStations(Protocol):
    """On `hybrid`, the kernel's stations. Each call acts on those whose order is below `before`."""

    def pass_on(self, before: int) -> None: ...

    def start_some(self, before: int) -> bool:
        """False where nobody could start."""


class Ties:
    def __init__(self, core: Core) -> None:
        self._agenda, flat = core.agenda, core.flat
        self.order = {name: order for order, name in enumerate(flat.stocks)}
        self.lumped: LumpedStations | None = None
        stations = stations_of(flat)
        processes = [station for name, station in stations.items() if flat.stocks[name].process]
        self.moved = movers(flat).keys()  # the names that stations are known to change
        # A process may send its entity to any other stock too.
        moved = self.moved | flat.stocks.keys() if processes else self.moved
        self.keys_read_moves = any(
            key is not None and not moved.isdisjoint(flat.reads(key))
            for x in stations.values()
            for key in (x.servers, x.capacity, x.patience, drawn_stay(x), *dict(x.then).values())
        )
        # That a process ends at this instant is known only when the users' events have run.
        core.agenda.waits_for_users = any(self.keys_read_moves or x.capacity is not None for x in processes)
        self.key = core.listen(GIVE_OUT, self._give_out_unless_services_end, ())
        core.resets.append(self._reset)

    def _reset(self) -> None:
        self._served: list[tuple[int, float, Callable[[], None]]] = []
        self._unsettled: dict[int, Callable[[], bool]] = {}
        self._round_is_open = False
        # Where this is false and nothing else is due, a station may do a service's whole round by itself.
        self.need_rounds = self.keys_read_moves

    def list_served(self, order: int, started: float, go_on: Callable[[], None]) -> None:
        """One who has left its station. `go_on` counts and routes it."""
        self._served.append((order, started, go_on))
        self.need_rounds = True

    def list_unsettled(self, order: int, start: Callable[[], bool]) -> None:
        """A station at which somebody may be able to start. `start` is called until it gives False."""
        self._unsettled[order] = start
        self._agenda.stale.add(self.key)

    def service_has_ended(self, _: None = None) -> None:
        """After the last of this round, the rest of it follows."""
        self.need_rounds = self._round_is_open = True
        if self._agenda.is_next(SERVICE) or self._agenda.is_next(NO_TIME):
            return
        served, self._served = sorted(self._served, key=itemgetter(0, 1)), []
        for order, _started, go_on in served:
            if self.lumped:
                self.lumped.pass_on(order)
            go_on()
        if self.lumped:
            self.lumped.pass_on(len(self.order))
        self._give_out()
        self.need_rounds, self._round_is_open = self.keys_read_moves, False

    def _give_out_unless_services_end(self) -> None:
        if self._round_is_open:
            return
        if self._agenda.is_next(SERVICE):
            # An entry of its own, since those services may yet be withdrawn.
            self._round_is_open = True
            self._agenda.add(self._agenda.now, SERVICE, self.service_has_ended)
        else:
            self._give_out()

    def _give_out(self) -> None:
        agenda, unsettled = self._agenda, self._unsettled
        while True:
            if agenda.stale:
                agenda.work(GIVE_OUT)
            first = min(unsettled, default=len(self.order))
            if self.lumped and self.lumped.start_some(first):
                continue
            if not unsettled:
                break
            if not unsettled[first]():
                del unsettled[first]
        agenda.stale.discard(self.key)
