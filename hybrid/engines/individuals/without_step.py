"""A job with no chance in it, run on the equation solver of `des` in place of its engine's steps."""

import math
import threading
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hybrid import failures
from hybrid.engines.des.core import Core
from hybrid.engines.des.step_control import LONGEST, TOLERANCE
from hybrid.engines.individuals.handle import Readings
from hybrid.engines.individuals.replication import Replication
from hybrid.engines.individuals.runner import IndividualsRunner
from hybrid.engines.job import Batch, Chunk, Job
from hybrid.engines.registry import ENGINES, REFERENCE
from hybrid.errors import ModelError
from hybrid.model.flat import FlatModel
from hybrid.model.fluid.rates import checked_rate
from hybrid.model.fluid.twin import fluid_twin, has_chance

# An evaluation of the equations is one unit of work for each unknown, and so many besides.
_WORK_OF_AN_EVALUATION = 10
_WORK_OF_A_LOOK = 3
_WORK_OF_AN_ENTRY = 20
_FEWEST_EVALUATIONS = 7 / LONGEST


def solvable_model(job: Job) -> FlatModel | None:
    """What the job computes as its step shrinks. None if that has chance in it, or is more than equations."""
    if not ENGINES[job.engine].random:
        return fluid_twin(job.model)
    return None if has_chance(job.model) else job.model


def solve_without_step(job: Job, batch: Batch, most_work: float, tolerance: float = 1e-7) -> Chunk | None:
    """The job's numbers, by a method that shares nothing with its steps. It raises `RunError` as a run does.

    None if there is no `solvable_model`, or once the counted work passes `most_work`.
    """
    # A model that is far too large is not even set up.
    if len(job.model.flows) * _FEWEST_EVALUATIONS > most_work or (model := solvable_model(job)) is None:
        return None
    try:
        return SolverRunner(job, model, tolerance, most_work).run(batch)
    except _TooMuchWork:
        return None


class _TooMuchWork(Exception):
    pass


class SolverRunner(IndividualsRunner):
    """The runner of a job with `Job.solver`. Its work is counted over all its batches."""

    def __init__(
        self,
        job: Job,
        model: FlatModel | None = None,
        tolerance: float = TOLERANCE,
        most_work: float = math.inf,
    ) -> None:
        if (model := model or solvable_model(job)) is None:
            raise ModelError(
                f"dt: on engine {job.engine} the model is more than differential equations, so it needs a "
                "step. Give `dt` as a number."
            )
        self._original, self._tolerance, self._work_left = job.model, tolerance, most_work
        # The step stays, since the times of recording may follow it.
        super().__init__(replace(job, model=model, engine=REFERENCE, individual=frozenset(), solver=False))

    def _prepare(self) -> tuple[Replication, Readings]:
        replication, readings = super()._prepare()
        solver = replication.changes.ode_solver
        equations, check_rates, counted = solver.equations, _rate_check(replication.core, self._original), 0
        size = _WORK_OF_AN_EVALUATION + len(equations.names) + len(equations.integrals)

        def before_step() -> None:
            nonlocal counted
            before, counted = counted, equations.evaluations * size + equations.looks * _WORK_OF_A_LOOK
            self._spend(counted - before)
            check_rates()

        solver.control.tolerance, solver.before_step = self._tolerance, before_step
        return replication, readings

    def _spend(self, work: float) -> None:
        self._work_left -= work
        if self._work_left < 0:
            raise _TooMuchWork

    def _look_in(self, cancel: threading.Event | None, events: int) -> None:
        super()._look_in(cancel, events)
        self._spend(events * _WORK_OF_AN_ENTRY)

    def run(self, batch: Batch, cancel: threading.Event | None = None) -> Chunk:
        """Replications with the same swept values are all alike, so only the first of them is solved."""
        swept = np.empty((len(batch.replications), 0)) if batch.swept is None else batch.swept
        firsts: dict[bytes, int] = {}
        sources = [firsts.setdefault(values.tobytes(), row) for row, values in enumerate(swept)]
        rows = np.array(list(firsts.values()), np.int64)
        chunk = super().run(Batch(batch.replications[rows], swept[rows]), cancel)
        places = np.searchsorted(rows, sources)
        return Chunk(chunk.outcomes[places], chunk.series[:, :, places])


def _rate_check(core: Core, original: FlatModel) -> Callable[[], None]:
    """A random flow cannot run backwards, though the deterministic one that stands for it could."""
    rates = [(flow, core.compile.shared(flow.rate)) for flow in original.flows.values() if flow.stochastic]
    largest: dict[str, float] = defaultdict(float)
    core.resets.append(largest.clear)

    def check() -> None:
        for flow, read in rates:
            if (rate := read()) > largest[flow.name]:
                largest[flow.name] = rate
            # A rate that dies away may pass 0 by as much as the error of a step.
            elif rate < -1e-5 * largest[flow.name] and core.compile(checked_rate(original, flow))() < 0:
                raise core.fail(failures.bad_rate(original, flow.name, rate))

    return check
