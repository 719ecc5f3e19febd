"""Hold a chosen step against a witness: runs of the same model that share no step with it.

Pilots can agree with one another on a wrong answer, when all of them miss the same thing. A witness cannot
miss it in the same way, so even a few of its runs expose a gross error.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hybrid.engines.job import Batch, Cancelled, Chunk, Job
from hybrid.engines.registry import ENGINES, able_engines, quickest_exact, runner_for
from hybrid.errors import HybridError
from hybrid.model.expressions.tree import Name, op
from hybrid.model.flat import HIDDEN, FlatModel, Watch
from hybrid.studies.step.accuracy import Accuracy
from hybrid.studies.step.contradiction import MeanPath, contradicted
from hybrid.studies.step.costs import replication_cost
from hybrid.studies.step.pilot import CAREFUL_STEP, RATIO, Level, Pilot
from hybrid.studies.step.spread import LANES
from hybrid.studies.step.work import work_in

# Costs, as `Pilot` counts them. A witness gets this share of what the pilots have cost, and up to the second
# number for its fewest runs.
_SHARE, _MOST = 0.1, 1.6e8
_FEWEST, _MANY = 4, 1024
_UNITS_IN_A_TURN = 1e7
# The solver's work is counted in readings of a rate, which take about half a microsecond.
# For a mean path, a run in shorter steps is the better buy beyond the second number.
_MOST_SOLVER_WORK, _MOST_FOR_MEAN_PATH = 3e6, 2e5
_FEWEST_READINGS = 500  # of each rate, in any solution
_SOLVER_TOLERANCE = 1e-8


class Testimony(NamedTuple):
    witness: str  # what it was, as the object of a sentence
    differs: str | None  # the outcome on which it contradicts the step
    is_exact: bool = True  # it ran the model itself, and not its deterministic counterpart
    careful: float = 0.0  # `Level.careful_each` at the step, where that was run


class Solved(NamedTuple):
    """A runner for a job with no chance in it, on the equation solver of `des`."""

    job: Job
    most_work: float
    tolerance: float = _SOLVER_TOLERANCE

    def run(self, batch: Batch, cancel: threading.Event | None = None) -> Chunk:
        # Only here, so that a search with another witness never loads SimPy.
        from hybrid.engines.individuals.without_step import solve_without_step

        if (chunk := solve_without_step(self.job, batch, self.most_work, self.tolerance)) is None:
            raise Cancelled
        return chunk


class Witness:
    """`sample` is the shortest pilot, which tells how many events there are and how wide the outcomes lie."""

    def __init__(self, accuracy: Accuracy, sample: Level, spent: float) -> None:
        self._pilot, self._accuracy, self._sample = accuracy.pilot, accuracy, sample
        self._budget, self._most = _SHARE * spent, max(_MOST, spent)
        self._solved: dict[str, Level | None] = {}
        self._mean_path: MeanPath | None = None

    def on(self, dt: float, relaxed: bool) -> Testimony | None:
        """None where no witness can be afforded."""
        if self._pilot.is_random:
            return self._by_chance(dt, relaxed) or self._by_mean_path(dt)
        if (found := self._without_chance(self._pilot, dt)) is None:
            return None
        witness, words = found
        # One run tells all, so it is made on the job's own engine, even if another ran the pilots.
        level = Pilot(self._pilot.asked, witness.pilot.points).level(dt)
        return Testimony(words, contradicted(self._accuracy, level, witness, relaxed))

    def _without_chance(self, pilot: Pilot, dt: float) -> tuple[Level, str] | None:
        """A solver is slow, so of many points it takes only the extreme ones."""
        few, engine = pilot.of_extremes(), pilot.job.engine
        if engine not in self._solved:
            work = _MOST_FOR_MEAN_PATH if self._pilot.is_random else _MOST_SOLVER_WORK
            solved = Level(few, 0.0, Solved(few.job, work))
            can_end = _FEWEST_READINGS * few.width * len(pilot.model.flows) <= work
            self._solved[engine] = _attempt(lambda: solved.extended(1)) if can_end else None
        if solution := self._solved[engine]:
            return solution, "a solution that takes no step of dt"
        if pilot.is_affordable(dt / RATIO) and (
            finer := _attempt(lambda: pilot.level(pilot.on_bands(dt / RATIO)))
        ):
            return finer, "a run in shorter steps, which end at other times"
        return None

    def _by_chance(self, dt: float, relaxed: bool) -> Testimony | None:
        witness, words = self._exact or self._singly(dt) or (None, "")
        if witness is None:
            return None
        level = Level(self._pilot, dt, self._pilot.runner_at(dt)).extended(min(self._pilot.fewest, LANES))
        # Steps are mostly the cheaper side, and more of them take their share of the chance out of the test.
        wanted = min(_MANY, 8 * witness.count)
        level.extend_to(min(wanted, int(self._budget / level.cost * level.count) // LANES * LANES))
        differs = contradicted(self._accuracy, level, witness, relaxed, on_suspicion=True)
        if differs:
            # What is rare may have come up on one side alone.
            level.extend_to(4 * max(level.count, self._pilot.fewest))
            _attempt(lambda: witness.extended(min(4 * witness.count, _MANY), self._cap()))
            differs = contradicted(self._accuracy, level, witness, relaxed)
        return Testimony(f"{witness.count} {words}", differs, careful=level.careful_each)

    @cached_property
    def _exact(self) -> tuple[Level, str] | None:
        pilot = self._pilot
        engine = quickest_exact(able_engines(pilot.model))
        # SimPy solves equations far too slowly to be asked for every search. The kernel then stands in.
        if engine is None or (pilot.is_compiled and not ENGINES[engine].compiled):
            return None
        job = replace(pilot.job, engine=engine, dt=None)
        work = work_in(job, self._sample.outcomes)
        level = self._afforded(job, replication_cost(job, work), replication_cost(job, work, alone=True))
        return (level, f"exact runs on engine {engine}") if level else None

    def _singly(self, dt: float) -> tuple[Level, str] | None:
        """Beside deterministic flows, the kernel is made to follow every random one singly."""
        pilot, flows = self._pilot, self._pilot.model.flows.values()
        if not pilot.is_compiled or all(flow.stochastic for flow in flows) or any(f.mirror for f in flows):
            return None
        job = replace(pilot.job, model=_watching_each_firing(pilot.model), dt=pilot.on_bands(dt / RATIO))
        steps = pilot.span / dt * RATIO + CAREFUL_STEP * work_in(job, self._sample.outcomes).events
        level = self._afforded(job, steps * pilot.size, steps * pilot.size * LANES / _FEWEST)
        return (level, "runs in shorter steps, with each firing at its own time") if level else None

    def _afforded(self, job: Job, each: float, each_of_few: float) -> Level | None:
        """As many replications as the budget allows. Lanes share their work, so a few may cost more each."""
        width = self._pilot.width
        count = min(_MANY, int(self._budget / max(each * width, 1.0)) // LANES * LANES)
        if not count:
            count = LANES if LANES * each <= _FEWEST * each_of_few else _FEWEST
        if min(count * each, count * each_of_few) * width > self._most:
            return None
        each = each if count >= LANES else each_of_few
        return _attempt(lambda: Level(self._pilot, 0.0, runner_for(job), each).extended(count, self._cap()))

    def _cap(self) -> float:
        """An outbreak that no pilot saw must not hold the search up. Only the kernel counts its turns."""
        return 4 * self._most / _UNITS_IN_A_TURN if self._pilot.is_compiled else math.inf

    def _by_mean_path(self, dt: float) -> Testimony | None:
        """Where counts are too large to follow, the error of a step is mostly that of their mean path."""
        pilot = self._pilot.of_means()
        if pilot is None or not pilot.is_affordable(dt) or (found := self._without_chance(pilot, dt)) is None:
            return None
        if (level := _attempt(lambda: pilot.level(dt))) is None:
            return None
        path = self._mean_path = self._mean_path or MeanPath(self._accuracy, self._sample, level)
        words, differs = f"{found[1]}, on the deterministic model", path.contradicted(level, found[0])
        return Testimony(words, differs, is_exact=False) if path.is_telling else None


def _attempt(run: Callable[[], Level]) -> Level | None:
    """A witness that fails, or takes too long, says nothing of the step."""
    try:
        return run()
    except (Cancelled, HybridError):
        return None


def _watching_each_firing(model: FlatModel) -> FlatModel:
    """With a condition that never holds, but that no bound on a step with a firing in it can rule out."""
    firings = op("+", 0.0, *(Name(name) for name, flow in model.flows.items() if flow.stochastic))
    never = op("!=", op("floor", op("+", firings, 0.5)), firings)
    return replace(model, watches={**model.watches, f"{HIDDEN}each firing": Watch("first_time", never)})


def solver_agrees(pilot: Pilot, most_work: float) -> bool | None:
    """Whether the solver gives the same answer at two tolerances. None if it cannot run the model."""
    few = pilot.of_extremes()
    values = []
    for tolerance in (1e-7, 1e-9):
        solved = Level(few, 0.0, Solved(few.job, most_work, tolerance))
        if (level := _attempt(partial(solved.extended, 1))) is None:
            return None
        values.append(np.nan_to_num(level.rows))
    return bool((np.abs(values[0] - values[1]) <= 1e-3 * np.abs(values[1]).max(axis=-1, keepdims=True)).all())
