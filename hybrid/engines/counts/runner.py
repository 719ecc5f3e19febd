"""pos, css and ssa: whole replications inside the compiled kernel, which can pause."""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from hybrid.engines.counts.explosion_check import ExplosionCheck
from hybrid.engines.counts.timing import clock_fields, cut_fields, is_tick, same_instant
from hybrid.engines.job import Batch, Cancelled, Chunk, Job, PausedRun
from hybrid.engines.registry import ENGINES
from hybrid.kernel.layout.registers import LENGTH
from hybrid.kernel.lowering.draft import Mode
from hybrid.kernel.lowering.lower import lowered
from hybrid.kernel.machine import Machine
from hybrid.kernel.toolchain.library import kernel

# With fewer replications than this, one lane at a time is quicker than a row that is mostly empty.
_FEWEST_IN_ROWS = 6


class CountsRunner:
    """A `PausingRunner`."""

    def __init__(self, job: Job) -> None:
        engine = ENGINES[job.engine]
        self.job, self.exact = job, not engine.stepped
        mode = Mode(exact=self.exact, means=not engine.random, polices=not (self.exact or job.at_ticks))
        self.lowered = lowered(job.model, mode)
        longest = (job.until - job.start) / max(1, self.lowered.windows)
        self.settings = {**clock_fields(job), **cut_fields(job), "longest_window": longest}
        self.explosion_check = ExplosionCheck(job)
        kernel()

    def start(
        self, batch: Batch, cancel: threading.Event | None = None, *, pauses: Sequence[float] = ()
    ) -> PausedRun:
        return _Run(self, batch, cancel, pauses)

    def run(self, batch: Batch, cancel: threading.Event | None = None) -> Chunk:
        return self.start(batch, cancel).finish()


class _Run:
    """Replications begin when they are first asked for. If that is by `finish`, none needs its state kept."""

    def __init__(
        self, runner: CountsRunner, batch: Batch, cancel: threading.Event | None, pauses: Sequence[float]
    ) -> None:
        job, model, size = runner.job, runner.job.model, len(batch.replications)
        # A copy, since resampling reorders it.
        swept = np.empty((size, 0)) if batch.swept is None else np.array(batch.swept, np.float64, order="C")
        if swept.shape != (size, len(model.swept)):
            raise ValueError(f"the batch has {swept.shape} swept values for {model.swept}")
        self.time = job.start
        self._runner, self._swept = runner, swept
        self._begun = self._closed = False
        self._cuts = [time for time in map(self._checked, pauses) if not (runner.exact or is_tick(job, time))]
        self._chunk = Chunk(
            np.empty((size, len(model.outcomes))), np.empty((len(job.times), len(model.recorded), size))
        )

        def look_in(machine: Machine) -> None:
            if cancel is not None and cancel.is_set():
                raise Cancelled
            if runner.exact:
                runner.explosion_check.look(machine, swept)

        self._machine = machine = Machine(runner.lowered, runner.settings, job.seed, look_in)
        if self._cuts:
            machine.set("settings", breaks=np.union1d(runner.settings["breaks"], self._cuts))
        machine.set(
            "batch",
            replications=np.ascontiguousarray(batch.replications, np.int64),
            swept=swept,
            outcomes=self._chunk.outcomes,
            series=self._chunk.series,
        )
        machine.row(LENGTH)[:] = job.until - job.start
        in_rows = runner.lowered.over_lanes and size >= _FEWEST_IN_ROWS
        loop = "run_steps" if not runner.exact else "run_lanes" if in_rows else "run_singly"
        self._loop = getattr(machine.kernel, loop)

    def advance(self, time: float) -> None:
        job, time = self._runner.job, self._checked(time)
        if not (self._runner.exact or time == job.until or is_tick(job, time) or self._is_cut(time)):
            raise ValueError(f"{time} is no tick, so a pause there must be among the `pauses` of `start`")
        if not len(self._swept):
            raise ValueError("a batch with no replications cannot pause")
        with self._closing_on_error():
            if not self._begun:
                self._machine.allow_pauses()
            self._run_to(time)
        self.time = time

    def read(self) -> NDArray[np.float64]:
        self._begin()
        with self._closing_on_error():
            self._machine.kernel.read_outcomes(self._machine.address)
        return self._chunk.outcomes.copy()

    def resample(self, sources: Sequence[int] | NDArray[np.int64]) -> None:
        chunk, size, given = self._chunk, len(self._swept), np.asarray(sources)
        if given.shape != (size,) or given.dtype.kind not in "iu" or ((given < 0) | (given >= size)).any():
            raise ValueError(f"resampling needs a source for each of {size} places, from 0 to {size - 1}")
        self._begin()
        with self._closing_on_error():
            self._machine.resample(np.ascontiguousarray(given, np.int64))
            # A state holds neither what has been recorded, nor the outcomes of a replication that has ended.
            chunk.outcomes[:], chunk.series[:] = chunk.outcomes.take(given, 0), chunk.series.take(given, 2)
            self._swept[:] = self._swept.take(given, 0)

    def finish(self) -> Chunk:
        with self._closing_on_error():
            self._run_to(math.inf)
        self._chunk.guards, self._chunk.steps = self._machine.guards(), int(self._machine.batch["steps"])
        self._chunk.shortened, self._chunk.careful = (
            int(self._machine.batch[x]) for x in ("shortened", "careful")
        )
        self._close()
        return self._chunk

    def _checked(self, time: float) -> float:
        if not self.time <= time <= self._runner.job.until:
            raise ValueError(f"a pause at {time} is not between {self.time} and {self._runner.job.until}")
        return float(time)

    def _is_cut(self, time: float) -> bool:
        return any(same_instant(self._runner.job, time, cut) for cut in self._cuts)

    def _begin(self) -> None:
        if not self._begun:
            self.advance(self.time)

    def _run_to(self, time: float) -> None:
        self._begun = True
        self._machine.set("batch", pause_at=time, next_slot=0)
        self._loop(self._machine.address)
        self._machine.check()

    @contextmanager
    def _closing_on_error(self) -> Iterator[None]:
        """An error leaves some replications part of the way, so nothing more may be read from the run."""
        if self._closed:
            raise ValueError("the run has finished or failed")
        try:
            yield
        except BaseException:
            self._close()
            raise

    def _close(self) -> None:
        self._closed = True
        self._machine.close()
