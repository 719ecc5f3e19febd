"""What goes into an engine and what comes out: the one contract that all five keep."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from hybrid import limits
from hybrid.model.expressions.table import CLOSE
from hybrid.model.flat import FlatModel

RECORDINGS = 100
# The most that a chosen step may shift a mean, in standard deviations.
LOOSEST_IN_SD = 0.2


@dataclass(frozen=True)
class Job:
    """All that decides the numbers of replication k. It can be pickled, by cloudpickle."""

    model: FlatModel
    engine: str
    seed: int
    start: float
    until: float  # infinite only in a `Simulation`
    warmup: float = 0.0
    dt: float | None = None  # None on exact engines, and on the others until a step is chosen
    scheme: str = "trapezoidal"
    solver: bool = False  # it has no chance in it, and a solver of equations takes the place of steps
    at_ticks: bool = False  # thresholds are looked at only at ticks, and no step is shortened
    most_shortened: float = limits.STEPS.most  # steps in a replication, before it is given up
    individual: frozenset[str] = frozenset()  # flat names
    every: float | None = None
    record: bool = True  # False where only outcomes are wanted
    antithetic: bool = False  # replication 2j + 1 mirrors the uniform numbers of replication 2j

    # What is asked of the choice of engine and step.
    engine_auto: bool = False  # the user asked for the quickest engine
    exact_engine: str | None = None  # one that may yet take the place of `engine`; None once that is settled
    loosest_in_sd: float = LOOSEST_IN_SD
    workers: int | None = None  # the most threads for its trial runs, which changes no number
    # What came of it.
    dt_check: str | None = None  # a sentence on how the step was checked
    warnings: tuple[str, ...] = ()
    careful_steps: float = 0.0  # in a replication of the pilots: those near a threshold, or under control

    def with_choices_of(self, chosen: "Job") -> "Job":
        """This variant of a study's model, on the study's engine and step. A step that was given stays."""
        return replace(
            self,
            engine=chosen.engine,
            exact_engine=chosen.exact_engine,
            dt=self.dt or chosen.dt,
            solver=chosen.solver and self.dt is None,
            dt_check=chosen.dt_check,
            warnings=chosen.warnings,
            careful_steps=chosen.careful_steps,
        )

    @cached_property
    def times(self) -> NDArray[np.float64]:
        """When the state is recorded: from the start, at each interval, and at the end."""
        span = self.until - self.start
        if not self.record or math.isinf(span):
            return np.empty(0)
        if span == 0:
            return np.array([self.start])
        width = max(1, len(self.model.recorded))
        every = self.every
        if every is None:
            every = span / max(1, min(RECORDINGS, limits.RECORDED_VALUES.most // width // 2))
            if self.dt is not None:
                every = max(1, round(every / self.dt)) * self.dt
        limits.RECORDED_VALUES.check(span / every * width, f"every: recording at intervals of {every:g}")
        times = self.start + every * np.arange(math.ceil(span / every))
        times = times[times < self.until - CLOSE * (abs(self.until) + abs(self.start))]
        # So that a user finds 0.3 in the index, and not 0.30000000000000004.
        digits = 14 - math.floor(math.log10(max(abs(self.start), abs(self.until))))
        return np.append(np.round(times, digits) if 0 <= digits <= 22 else times, self.until)


@dataclass(frozen=True)
class Batch:
    """The replications to run. A number may come twice, with other swept values: common random numbers."""

    replications: NDArray[np.int64]
    swept: NDArray[np.float64] | None = None  # (replications, `FlatModel.swept`)
    keep_below: int = 0  # visits of individuals and switches are listed for replications below this


@dataclass
class Chunk:
    """The raw numbers of one batch, in its order. A replication that `stop` ended keeps its last values."""

    outcomes: NDArray[np.float64]  # (replications, `FlatModel.outcomes`)
    series: NDArray[np.float64]  # (`Job.times`, `FlatModel.recorded`, replications)
    # Further outcome columns, from `sim.tally`. A name that a chunk lacks has count 0 and NaN for the rest.
    tallies: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    # For each stock whose guard acted: in how many steps, over the whole batch. `steps` is the number taken.
    # A trigger that is seen at ticks alone stands here too, with how often its action left it true.
    guards: dict[str, int] = field(default_factory=dict)
    steps: int = 0
    shortened: int = 0  # those of the steps that a threshold or the control of errors cut short
    careful: int = 0  # those that took more work for the same reasons, cut short or not
    # replication, entity, stock, entered, started, left, to
    entities: list[tuple[int, int, str, float, float, float, str | None]] = field(default_factory=list)
    # replication, channel, entities that became individuals, entities that joined a count
    crossings: list[tuple[int, str, int, int]] = field(default_factory=list)
    # replication, time, stock, "individuals" or "count", its content
    switches: list[tuple[int, float, str, str, int]] = field(default_factory=list)


class Cancelled(Exception):
    """The batch was given up on request."""


class Runner(Protocol):
    """An engine made ready for one job. On compiled engines, threads may call `run` at the same time."""

    def run(self, batch: Batch, cancel: threading.Event | None = None) -> Chunk:
        """Raises `RunError` for a replication that fails, and `Cancelled` soon after `cancel` is set."""


class PausedRun(Protocol):
    """A batch on its way. Between calls, all its replications are paused at one time or have ended.

    A pause changes no bit of what `finish` returns. One thread uses it, and it is of no use after an error.
    """

    time: float

    def advance(self, time: float) -> None:
        """Do all that is due up to this time, and at it.

        An exact engine can pause at any time, and one that steps at its ticks and at the `pauses` of `start`.
        """

    def read(self) -> NDArray[np.float64]:
        """The outcomes that each replication would have if it ended now, like `Chunk.outcomes`."""

    def resample(self, sources: Sequence[int] | NDArray[np.int64]) -> None:
        """Put in place k of the batch a copy of the replication in place `sources[k]`, with its past.

        A copy keeps the ends of the stays that have begun, or for a crowd in phases how far they have come.
        Its memoryless clocks and all else that it draws are its own. So copies go on independently, unless
        the batch gave their places the same number.
        """

    def finish(self) -> Chunk:
        """Go on to the end, and free the run's memory."""


class PausingRunner(Runner, Protocol):
    """The runner of a compiled engine. Its `run` is `start` and then `finish`."""

    def start(
        self, batch: Batch, cancel: threading.Event | None = None, *, pauses: Sequence[float] = ()
    ) -> PausedRun:
        """Where an engine steps, each of `pauses` that is no tick cuts a step, whether or not it is used."""


def batch_of(replications: Sequence[int], keep_below: int = 0) -> Batch:
    return Batch(np.asarray(replications, dtype=np.int64), keep_below=keep_below)
