"""An exception in the users' code, as a failed run that shows their own traceback."""

import traceback
from pathlib import Path

import simpy
from simpy.core import SimTime
from simpy.events import NORMAL, EventPriority

from hybrid.engines.des.core import Core
from hybrid.failures import Kind

_NOT_THEIRS = (Path(__file__).parents[1], Path(simpy.__file__).parent)


def users_failure(core: Core, place: str, what: str, error: BaseException) -> BaseException:
    """End the replication. The traceback goes into the message, because only that survives a worker."""
    agenda = core.agenda
    if agenda.failure is None:
        agenda.catch_up()
        # SimPy hands on copies of an exception, each caused by the last.
        while type(error.__cause__) is type(error) and error.__cause__.args == error.args:
            error = error.__cause__
        told = traceback.TracebackException.from_exception(error)
        told.stack[:] = [frame for frame in told.stack if _is_theirs(frame.filename)] or told.stack
        kind = Kind.INTERRUPTED if isinstance(error, simpy.Interrupt) else Kind.RAISED
        failure = core.fail(kind.at(place, code=what, exception=type(error).__name__))
        failure.args = (f"{failure}\n\n{''.join(told.format()).rstrip()}",)
        failure.__cause__ = error
        agenda.end(failure)
    assert agenda.failure is not None
    return agenda.failure


def _is_theirs(filename: str) -> bool:
    return not any(Path(filename).is_relative_to(folder) for folder in _NOT_THEIRS)


class CheckedEnvironment(simpy.Environment):
    """SimPy accepts a delay of NaN, which disorders all events, and may lose an exception as it copies it."""

    def __init__(self, initial_time: SimTime) -> None:
        super().__init__(initial_time)
        self._failed: list[simpy.Event] = []

    def schedule(self, event: simpy.Event, priority: EventPriority = NORMAL, delay: SimTime = 0) -> None:
        if delay != delay:
            raise ValueError("the delay is not a number")
        if not event._ok and not event.defused:
            self._failed = [*(failed for failed in self._failed if not failed.defused), event]
        simpy.Environment.schedule(self, event, priority, delay)

    def original(self, error: BaseException) -> BaseException:
        """What was first raised, given what `step` raised."""
        unhandled = (failed.value for failed in self._failed if failed.processed and not failed.defused)
        return next(unhandled, None) or error
