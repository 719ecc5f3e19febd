"""A stock whose entities are each run by the user's own SimPy process."""

import math
from collections.abc import Callable, Generator, Iterator
from typing import Any

import simpy
from simpy.events import Condition
from simpy.resources.base import Get, Put
from simpy.resources.resource import Request

from hybrid.engines.des.agenda import PATIENCE, SERVICE
from hybrid.engines.des.core import Core
from hybrid.engines.des.routing import Router
from hybrid.engines.des.stations import Station
from hybrid.engines.des.stocks import Entity, enlist
from hybrid.engines.des.ties import Ties
from hybrid.engines.des.user_errors import users_failure
from hybrid.errors import suggest
from hybrid.failures import Kind
from hybrid.model.flat import OUT, Stock

Steps = Generator[simpy.Event, Any, Any]

_CLAIMS_BETWEEN_SWEEPS = 32


class _Life:
    """One entity's time in the stock."""

    __slots__ = ("claims", "process", "removed")
    process: simpy.Process

    def __init__(self) -> None:
        self.removed = False
        self.claims: list[Put[Any] | Get[Any]] = []  # what it has asked of resources


class ProcessStation(Station):
    def __init__(
        self, core: Core, router: Router, ties: Ties, stock: Stock, sim: Callable[[], object]
    ) -> None:
        """`sim` gives the handle of the present replication."""
        super().__init__(core, router, ties, stock)
        assert stock.process is not None
        self._function, self._sim = stock.process, sim

    def _reset(self) -> None:
        super()._reset()
        self._lives: dict[Entity, _Life] = {}

    def enter(self, entity: Entity) -> bool:
        if not self._admits(entity):
            return False
        # The two clocks can differ in the last digit, and a wait must not come out negative.
        entity._entered = entity._started = min(entity._entered, self._agenda.env.now)
        enlist(self.serving, entity)
        self._values[self._busy] += 1
        self._lives[entity] = life = _Life()
        life.process = self._agenda.env.process(self._live(entity, life))
        return True

    def pick(self, cause: str) -> Entity:
        entity = self.serving[math.floor(self._uniform() * len(self.serving))]
        self._leave_service(entity)
        life = self._lives.pop(entity)
        life.removed, process = True, life.process

        def interrupt(_: object = None) -> None:
            if process.is_alive:
                process.interrupt(cause)

        # SimPy lets no process interrupt itself.
        if process is process.env.active_process:
            process.env.timeout(0).callbacks.append(interrupt)
        else:
            interrupt()
        return entity

    def _live(self, entity: Entity, life: _Life) -> Steps:
        if life.removed:
            return
        agenda, env = self._agenda, self._agenda.env
        try:
            target = yield from _noting_claims(self._function(self._sim(), entity), life)
        except Exception as error:
            if not (life.removed and isinstance(error, simpy.Interrupt)):
                raise users_failure(self._core, self.place, "its process", error) from error
        if life.removed:
            _give_up(life.claims)
        elif agenda.env is env and agenda.catch_up():
            with agenda:
                if agenda.waits_for_users:
                    agenda.add(agenda.now, SERVICE, self._finish_in_round, (entity, life, target))
                else:
                    self._finish(entity, self._target(target))

    def _finish(self, entity: Entity, target: str | None) -> None:
        del self._lives[entity]
        if self._touches_lumped(target):
            self._core.cut(PATIENCE)
        self._leave_service(entity)
        self._pass_on(entity, lambda: target)

    def _finish_in_round(self, ending: tuple[Entity, _Life, object]) -> None:
        """Until now it has stayed here, so that the users' code never finds it between two stocks."""
        entity, life, returned = ending
        if not life.removed:
            del self._lives[entity]
            self._end_in_round(entity, lambda: self._target(returned))
        self._ties.service_has_ended()

    def _target(self, returned: object) -> str | None:
        if returned is None:
            return self._route()
        if returned is OUT:
            return None
        stocks = self._core.flat.stocks
        if isinstance(returned, str) and returned in stocks and not stocks[returned].continuous:
            return returned
        shown = f"{returned!r:.80}"
        if isinstance(returned, str) and returned in stocks:
            raise self._core.fail(Kind.RETURNED_CONTINUOUS.at(self.place, returned=shown))
        guess = suggest(returned, (name for name, stock in stocks.items() if not stock.continuous))
        raise self._core.fail(Kind.RETURNED_UNKNOWN.at(self.place, returned=shown, guess=guess))


def _noting_claims(steps: Steps, life: _Life) -> Steps:
    """As `yield from steps`, and it keeps the requests that pass."""
    resume: Callable[[Any], simpy.Event] = steps.send
    value: Any = None
    sweep_at = _CLAIMS_BETWEEN_SWEEPS
    while True:
        try:
            event = resume(value)
        except StopIteration as stop:
            return stop.value
        if type(event) is not simpy.Timeout:
            if not isinstance(event, simpy.Event):
                resume = steps.throw
                value = TypeError(f"{event!r:.80} is not a SimPy event. To wait, yield sim.env.timeout(...).")
                continue
            life.claims += _claims_in(event)
            if len(life.claims) > sweep_at:
                life.claims = [claim for claim in dict.fromkeys(life.claims) if _is_open(claim)]
                sweep_at = 2 * len(life.claims) + _CLAIMS_BETWEEN_SWEEPS
        try:
            resume, value = steps.send, (yield event)
        except Exception as error:
            resume, value = steps.throw, error


def _claims_in(event: simpy.Event) -> Iterator[Put[Any] | Get[Any]]:
    if isinstance(event, Put | Get):
        yield event
    elif isinstance(event, Condition):
        for part in event._events:
            yield from _claims_in(part)


def _is_open(claim: Put[Any] | Get[Any]) -> bool:
    if claim.triggered:
        return isinstance(claim, Request) and claim in claim.resource.users
    return claim in (claim.resource.put_queue if isinstance(claim, Put) else claim.resource.get_queue)


def _give_up(claims: list[Put[Any] | Get[Any]]) -> None:
    """For a process that did not use `with`: leave the queues, and free what it holds."""
    for claim in claims:
        if not _is_open(claim):
            continue
        if claim.triggered:
            claim.resource.release(claim)
        else:
            claim.cancel()
