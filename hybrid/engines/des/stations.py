"""Stations of individuals: who is admitted, who waits, who is served, and where each goes."""

import math
from collections import OrderedDict
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from hybrid import failures
from hybrid.engines.des.agenda import ACTION, NO_TIME, PATIENCE, SERVERS, SERVICE, STEP, WHEN, withdrawn
from hybrid.engines.des.changes import Changes
from hybrid.engines.des.core import Core
from hybrid.engines.des.draws import Read, are_chances, chosen
from hybrid.engines.des.poisson_processes import Firings
from hybrid.engines.des.routing import Router
from hybrid.engines.des.stocks import Entity, delist, enlist
from hybrid.engines.des.ties import Ties
from hybrid.failures import Kind
from hybrid.model.distributions.laws import exponential_mean
from hybrid.model.expressions.tree import Expr, Name, op
from hybrid.model.flat import NEARLY_WHOLE, Stock
from hybrid.model.moves import starts_on_arrival

Route: TypeAlias = Callable[[], str | None]

_NO_TIMER = withdrawn()


def _itself(target: str | None) -> str | None:
    return target


def _rounded_down(expr: Expr) -> Expr:
    return op("floor", op("+", expr, NEARLY_WHOLE))


def _known(duration: Expr | None, left: float) -> float | None:
    """The kernel keeps no time for an exponential duration, as what is left of one can be drawn anew."""
    return None if left == math.inf and exponential_mean(duration) is not None else left


def _first_misfit(chances: list[float]) -> float:
    """The first chance that is negative or NaN, or else their sum as it passes 1."""
    total = 0.0
    for chance in chances:
        if not chance >= -NEARLY_WHOLE:
            return chance
        total += chance
        if total > 1 + NEARLY_WHOLE:
            break
    return total


class Station:
    """What a queue and a stock under a process have in common. Those in `serving` are busy."""

    def __init__(self, core: Core, router: Router, ties: Ties, stock: Stock) -> None:
        assert stock.station is not None
        self.name = name = stock.name
        self.place, self.overflow = core.flat.place("stocks", name), stock.station.overflow
        self._core, self._agenda, self._router, self._keys = core, core.agenda, router, stock.station
        self._ties, self._order = ties, ties.order[name]
        self._values, self._stale, self._readers = core.values, core.stale, core.readers[name]
        self._size, self._waiting, self._busy, self._entered, self._served = (
            core.slot[name + part] for part in ("", ".waiting", ".busy", ".entered", ".served")
        )
        capacity = self._keys.capacity
        self._capacity = None if capacity is None else self._amount(Kind.BAD_CAPACITY, capacity)
        self._route = self._route_chooser()
        self._uniform = core.streams.named("pick", name)
        core.resets.append(self._reset)

    def _reset(self) -> None:
        self.serving: list[Entity] = []
        self.waiting: list[Entity] = []
        self.restart_areas()

    def restart_areas(self) -> None:
        self._busy_area = self._waiting_area = 0.0
        self._since = self._agenda.now

    def area(self, part: str) -> float:
        """The integral of "busy" or "waiting", or with "" of both, while the station was individuals."""
        elapsed = self._core.compile.time[0] - self._since
        busy = self._busy_area + len(self.serving) * elapsed
        waiting = self._waiting_area + len(self.waiting) * elapsed
        return busy if part == "busy" else waiting if part == "waiting" else busy + waiting

    def present(self) -> list[Entity]:
        return self.serving + self.waiting

    def _changing(self) -> None:
        if elapsed := self._agenda.now - self._since:
            self._since = self._agenda.now
            self._busy_area += len(self.serving) * elapsed
            if self.waiting:
                self._waiting_area += len(self.waiting) * elapsed
        if self._readers:
            self._stale |= self._readers

    def _admits(self, entity: Entity) -> bool:
        values = self._values
        self._changing()
        if self._capacity is not None and values[self._size] >= self._capacity():
            values[self._core.slot[f"{self.name}.turned_away"]] += 1
            return False
        values[self._size] += 1
        values[self._entered] += 1
        entity._stock, entity._entered = self.name, self._agenda.now
        return True

    def _leave_service(self, entity: Entity) -> None:
        self._changing()
        delist(self.serving, entity)
        self._values[self._size] -= 1
        self._values[self._busy] -= 1

    def _pass_on(self, entity: Entity, route: Route) -> None:
        """One who has left is counted, and only then routed."""
        self._values[self._served] += 1
        self._stale |= self._readers
        self._router.send(entity, route(), self.name)

    def _end_in_round(self, entity: Entity, route: Route) -> None:
        self._core.cut(STEP)
        self._leave_service(entity)
        self._ties.list_served(self._order, entity._started, partial(self._pass_on, entity, route))

    def _touches_lumped(self, target: str | None) -> bool:
        return target in self._core.touching or self.name in self._core.touching

    def _amount(self, kind: Kind, expr: Expr) -> Read:
        read, exact = self._core.compile(_rounded_down(expr)), self._core.compile(expr)

        def checked() -> float:
            if not (amount := read()) >= 0:
                raise self._core.fail(kind.at(self.place, exact()))
            return amount

        return checked

    def _route_chooser(self) -> Route:
        core, then = self._core, self._keys.then
        if not then or (len(then) == 1 and then[0][1] == 1.0):
            only = then[0][0] if then else None
            return lambda: only
        uniform = core.streams.named("then", self.name)
        reads = [core.compile(chance, uniform) for _, chance in then]

        def route() -> str | None:
            chances = [read() for read in reads]
            if not are_chances(chances):
                raise core.fail(failures.bad_routes(self.place, _first_misfit(chances)))
            index = chosen(chances, uniform())
            return None if index is None else then[index][0]

        return route


class Queue(Station):
    """First come, first served."""

    def __init__(
        self, core: Core, router: Router, ties: Ties, changes: Changes, stock: Stock, fixed: set[str]
    ) -> None:
        """`fixed` are the parameters that never change in a replication."""
        super().__init__(core, router, ties, stock)
        name, keys = self.name, self._keys
        assert keys.stay is not None
        self._line_readers = core.readers[f"{name}.waiting"]
        self.held = True
        self.starting = False  # those who are there at a steady start have less of their stay left
        self._stay = core.duration(keys.stay, self.place, Kind.BAD_STAY, name, "stay")
        self._first_stay, self._patience = (
            None if expr is None else core.duration(expr, self.place, kind, name, *stream)
            for expr, kind, stream in (
                (keys.first_stay, Kind.BAD_STAY, ("first", "stay")),
                (keys.patience, Kind.BAD_PATIENCE, ("", "patience")),
            )
        )
        servers = math.inf if keys.servers is None else keys.servers
        self._servers = self._amount(Kind.BAD_SERVERS, servers)
        self._key = changes.follow(_rounded_down(servers), SERVERS, self._recount)
        self._starts_on_arrival = starts_on_arrival(core.flat, keys)
        mean = exponential_mean(keys.stay)
        self.follows_mean = mean is not None and not core.reads(mean) <= fixed
        if mean is not None and self.follows_mean:
            busy = Name(f"{name}.busy")
            rate = op("if_else", op(">", busy, 0.0), op("/", busy, mean), 0.0)
            changes.add_firings(Firings("stocks", name, rate, self._finish_any))

    def _reset(self) -> None:
        super()._reset()
        self._line: OrderedDict[Entity, None] = OrderedDict()
        self._open = 0.0  # the servers that an arrival may count on

    def count_servers(self) -> None:
        """Those that read a stock are counted only as they are given out, when a move is complete."""
        if self._starts_on_arrival:
            self._open = self._servers()

    def enter(self, entity: Entity) -> bool:
        if not self._admits(entity):
            return False
        if len(self.serving) < self._open and not self.waiting:
            self._serve(entity)
        else:
            self._queue_up(entity, math.inf if self._patience is None else None)
        return True

    def pick(self, cause: str) -> Entity:
        index, busy = math.floor(self._uniform() * self._values[self._size]), len(self.serving)
        if index < busy:
            self._leave_service(entity := self.serving[index])
            entity._timer[ACTION] = None
            self._stale.add(self._key)
        else:
            self._leave_line(entity := self.waiting[index - busy])
            self._values[self._size] -= 1
        return entity

    def _queue_up(self, entity: Entity, patience: float | None) -> None:
        if patience is None and self._patience is not None:
            patience = self._patience()
        entity._started = math.nan
        enlist(self.waiting, entity)
        self._line[entity] = None
        self._values[self._waiting] += 1
        self._stale |= self._line_readers
        if patience is None or patience == math.inf:
            entity._timer = _NO_TIMER
        else:
            entity._timer = self._agenda.add(
                self._agenda.now + patience, PATIENCE + self._order, self._abandon, entity
            )
        if not self._open:
            self._stale.add(self._key)

    def _leave_line(self, entity: Entity) -> None:
        self._changing()
        delist(self.waiting, entity)
        del self._line[entity]
        self._values[self._waiting] -= 1
        self._stale |= self._line_readers
        entity._timer[ACTION] = None

    def _serve(self, entity: Entity, stay: float | None = None) -> None:
        agenda = self._agenda
        entity._index, entity._started = len(self.serving), agenda.now
        self.serving.append(entity)
        self._values[self._busy] += 1
        if self.follows_mean:
            entity._timer = _NO_TIMER
            return
        if stay is None:
            stay = self._first_stay() if self.starting and self._first_stay else self._stay()
        entity._timer = agenda.add(agenda.now + stay, SERVICE if stay else NO_TIME, self._finish, entity)

    def _recount(self) -> None:
        if self.held:
            self.count_servers()
            if self.waiting or not self._starts_on_arrival:
                self._ties.list_unsettled(self._order, self._start_waiting)

    def _start_waiting(self) -> bool:
        """True if it must be asked again, since a start may have changed what some station's keys read."""
        if not (self.held and len(self.serving) < (servers := self._servers()) and self.waiting):
            return False
        if self.name in self._core.touching:
            self._core.cut(STEP)
        one_by_one = self._ties.keys_read_moves
        self._fill(len(self.serving) + 1 if one_by_one else servers)
        return one_by_one

    def _fill(self, servers: float) -> None:
        while self.waiting and len(self.serving) < servers:
            self._leave_line(entity := next(iter(self._line)))
            self._serve(entity)

    def _finish(self, entity: Entity) -> None:
        ties, present = self._ties, self._agenda.present
        if ties.need_rounds or present:
            self._finish_in_round(entity, self._route)
            return
        # The usual case: no key reads what this changes, and the service has its instant to itself.
        target = self._route()
        if self._core.touching and self._touches_lumped(target):
            self._core.cut(STEP)
            if present:
                self._finish_in_round(entity, partial(_itself, target))
                return
        self._leave_service(entity)
        self._values[self._served] += 1
        self._router.send(entity, target, self.name)
        if self.waiting:
            if self._open:
                self._fill(self._open)
            else:
                self._stale.add(self._key)

    def _finish_in_round(self, entity: Entity, route: Route) -> None:
        self._end_in_round(entity, route)
        self._stale.add(self._key)
        self._ties.service_has_ended()

    def _finish_any(self) -> None:
        if self.serving:
            self._finish(self.serving[math.floor(self._uniform() * len(self.serving))])

    def _abandon(self, first: Entity) -> None:
        """All whose patience ends here at this instant leave the line, and then go on."""
        core, target, rank = self._core, self._keys.abandon, PATIENCE + self._order
        timer = first._timer
        if self._ties.keys_read_moves or self._touches_lumped(target):
            core.cut(rank)
        leaving = [first] * (timer[ACTION] is not None) + self._agenda.take(rank)
        for entity in leaving:
            self._leave_line(entity)
        self._values[self._size] -= len(leaving)
        self._values[core.slot[f"{self.name}.abandoned"]] += len(leaving)
        for entity in leaving:
            self._router.send(entity, target, self.name)

    def hand_over(self) -> list[tuple[Entity, float, float]]:
        """Empty it for a switch: each entity, its stay to go (NaN if it waits) and its patience to go."""
        now = self._agenda.now
        handed = [
            (entity, self._stay() if self.follows_mean else max(entity._timer[WHEN] - now, 0.0), math.inf)
            for entity in self.serving
        ]
        handed += [(entity, math.nan, max(entity._timer[WHEN] - now, 0.0)) for entity in self._line]
        self._changing()
        for entity, _, _ in handed:
            entity._timer[ACTION] = None
        self.serving, self.waiting, self._line, self.held = [], [], OrderedDict(), False
        for slot in (self._size, self._busy, self._waiting):
            self._values[slot] = 0.0
        return handed

    def take_over(self, entities: list[tuple[Entity, float, float]]) -> None:
        """The reverse of `hand_over`."""
        self._changing()
        self.held = True
        self._values[self._size] += len(entities)
        for entity, stay, patience in entities:
            if stay == stay:
                self._serve(entity, _known(self._keys.stay, stay))
            else:
                self._queue_up(entity, _known(self._keys.patience, patience))
        self._stale.add(self._key)
