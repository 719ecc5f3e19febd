"""The engines `des` and `hybrid`: replications on SimPy, one after another."""

import math
import threading
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import simpy
from numpy.typing import NDArray

from hybrid import limits
from hybrid.engines.des.tallies import PARTS
from hybrid.engines.des.user_errors import CheckedEnvironment, users_failure
from hybrid.engines.individuals.explosion_check import check_explosion
from hybrid.engines.individuals.handle import Handle, Readings
from hybrid.engines.individuals.replication import Replication
from hybrid.engines.job import Batch, Cancelled, Chunk, Job
from hybrid.engines.registry import ENGINES
from hybrid.failures import Kind

_EVENTS_BETWEEN_CHECKS = 2000
_FIRST_EXPLOSION_CHECK = 100_000


class IndividualsRunner:
    def __init__(self, job: Job) -> None:
        self._job = job
        # One for each thread that is running, as each has a state. One that has failed is not used again.
        self._idle = [self._prepare()]

    def _prepare(self) -> tuple[Replication, Readings]:
        replication = Replication(self._job)
        return replication, Readings(replication)

    def _look_in(self, cancel: threading.Event | None, events: int) -> None:
        """Called before a replication, and again after each so many `events` of it."""
        if cancel is not None and cancel.is_set():
            raise Cancelled

    def run(self, batch: Batch, cancel: threading.Event | None = None) -> Chunk:
        try:
            replication, readings = self._idle.pop()
        except IndexError:
            replication, readings = self._prepare()
        job, flat = self._job, self._job.model
        chunk = empty_chunk(job, len(job.times), len(batch.replications))
        for row, number in enumerate(batch.replications.tolist()):
            swept = (
                {} if batch.swept is None else dict(zip(flat.swept, batch.swept[row].tolist(), strict=True))
            )
            env = CheckedEnvironment(job.start) if flat.has_python else simpy.Environment(job.start)
            replication.sim = sim = Handle(replication, readings, env, number)
            replication.router.rows_before = len(chunk.entities)
            replication.begin(env, number, swept, keep=number < batch.keep_below)
            _run_to_the_end(replication, env, partial(self._look_in, cancel))
            sim._close()
            collect(replication, chunk, row)
        self._idle.append((replication, readings))
        return chunk


def empty_chunk(job: Job, times: int, replications: int) -> Chunk:
    flat = job.model
    return Chunk(
        np.empty((replications, len(flat.outcomes))), np.empty((times, len(flat.recorded), replications))
    )


def collect(replication: Replication, chunk: Chunk, row: int) -> None:
    """Copy what the replication has come to into one row of the chunk."""
    number, router = replication.core.replication, replication.router
    chunk.outcomes[row] = replication.outcomes()
    chunk.series[:, :, row] = replication.recorder.series(len(chunk.series))
    for name, tally in replication.tallies.items():
        for column, value in zip(_tally_columns(chunk, name), tally.values(), strict=True):
            column[row] = value
    chunk.entities += router.all_rows()
    if ENGINES[replication.job.engine].mixed:
        for channel in dict.fromkeys([*router.became_individuals, *router.joined_counts]):
            if router.became_individuals[channel] or router.joined_counts[channel]:
                chunk.crossings.append(
                    (number, channel, router.became_individuals[channel], router.joined_counts[channel])
                )
    if replication.lumped:
        replication.lumped.report(chunk)
        chunk.switches += replication.switches.made


def _tally_columns(chunk: Chunk, name: str) -> Sequence[NDArray[np.float64]]:
    if name not in chunk.tallies:
        for part in PARTS:
            chunk.tallies[name + part] = np.full(len(chunk.outcomes), 0.0 if part == ".count" else math.nan)
    return [chunk.tallies[name + part] for part in PARTS]


def _run_to_the_end(replication: Replication, env: simpy.Environment, look_in: Callable[[int], None]) -> None:
    core, agenda, step = replication.core, replication.core.agenda, env.step
    place = core.flat.source or core.flat.name
    events, standing, explosion_check_at = 0, 0, _FIRST_EXPLOSION_CHECK
    while not agenda.ended:
        look_in(min(events, _EVENTS_BETWEEN_CHECKS))
        began = env.now
        try:
            for _ in range(_EVENTS_BETWEEN_CHECKS):
                step()
                if agenda.ended:
                    break
        except Exception as error:
            if agenda.failure is None and isinstance(env, CheckedEnvironment):
                users_failure(core, place, "a SimPy process", env.original(error))
            if agenda.failure is None:
                raise
        events += _EVENTS_BETWEEN_CHECKS
        standing = standing + _EVENTS_BETWEEN_CHECKS if env.now == began else 0
        if standing and not agenda.ended:
            _check_standstill(replication, standing)
        if events >= explosion_check_at and not agenda.ended:
            explosion_check_at *= 4
            check_explosion(core)
        if events > limits.EXACT_EVENTS.most:
            raise core.fail(Kind.MANY_EVENTS.at(place))
    if agenda.failure is not None:
        raise agenda.failure


def _check_standstill(replication: Replication, events: int) -> None:
    """The agenda counts its own entries. This is for the users' processes, which may loop without it."""
    core = replication.core
    if events > 5 * (limits.INSTANT.most + 10 * replication.router.most_individuals()):
        core.agenda.catch_up()
        with_processes = [f"stocks.{name}" for name, stock in core.flat.stocks.items() if stock.process]
        raise core.fail(Kind.ENDLESS_PROCESSES.at(", ".join(with_processes) or "setup"))
