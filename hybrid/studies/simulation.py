"""`Simulation`: one replication inside a SimPy environment that the user owns and runs."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import simpy

from hybrid.engines.individuals.handle import Handle, Readings
from hybrid.engines.individuals.replication import Replication
from hybrid.engines.individuals.runner import collect, empty_chunk
from hybrid.engines.job import Job
from hybrid.engines.plan import plan
from hybrid.engines.registry import ENGINES, auto_engines
from hybrid.errors import ModelError, RunError
from hybrid.model.declared.model import Model, declared
from hybrid.model.declared.settings import AUTO, Settings

if TYPE_CHECKING:
    from hybrid.results.result import Result

_ENGINES = [name for name, engine in ENGINES.items() if engine.individuals]
_FOR_MANY = ("workers", "executor", "scheduler", "precision", "out")


class Simulation(Handle):
    """One replication of a model, inside a SimPy environment that you own and run.

    `t` is `env.now`. The settings are those of `run`; `first` chooses the replication, and `dt` must be a
    number on `hybrid`. Without `until` it ticks for ever, so give `env.run` an end.
    """

    def __init__(self, model: Model, env: simpy.Environment | None = None, **settings: Any) -> None:
        if env is not None and not isinstance(env, simpy.Environment):
            raise ModelError(f"env: {env!r:.80} cannot be used. Give a simpy.Environment.")
        job, self._settings = _planned(model, env, settings)
        self._model = model
        env = simpy.Environment(job.start) if env is None else env
        replication = Replication(job, embedded=True)
        super().__init__(replication, Readings(replication), env, self._settings.first)
        replication.sim = self
        replication.begin(env, self._settings.first, {}, keep=self._settings.keep > 0)

    def result(self) -> "Result":
        """The result so far, with all that the model does at this very time."""
        from hybrid.results.result import result_of

        replication, agenda = self._replication, self._agenda
        if self._env.active_process is None:
            agenda.finish_instant()
        agenda.catch_up()
        if agenda.failure is not None:
            raise RunError(
                f"the simulation failed, so it has no result: {agenda.failure}"
            ) from agenda.failure
        job, times = replication.job, replication.job.times
        if not agenda.ended or job.until == math.inf:
            job, times = replace(job, until=agenda.now), np.array(replication.recorder.times_so_far())
        chunk = empty_chunk(job, len(times), 1)
        collect(replication, chunk, 0)
        result = result_of(self._model, job, self._settings, chunk, times)
        result.info["embedded"] = True
        return result

    def __repr__(self) -> str:
        return f"<Simulation of {self._model.name!r} at t = {self.now:g}>"

    def _is_live(self) -> bool:
        # `env.run(until=t)` leaves out what happens at exactly t, and a run's end includes it.
        if (
            self._env.now >= self._core.job.until
            and self._env.active_process is None
            and self._env.now > self._core.job.start
        ):
            self._agenda.finish_instant()
        return super()._is_live()


def _planned(model: Model, env: simpy.Environment | None, given: dict[str, Any]) -> tuple[Job, Settings]:
    many = [name for name in _FOR_MANY if given.get(name) is not None]
    if many or given.get("replications") not in (None, 1):
        name = many[0] if many else "replications"
        raise ModelError(f"{name}: a Simulation is one replication. Leave it out, or use hybrid.run.")
    defaults = declared(model).run if isinstance(model, Model) else {}
    chosen: dict[str, Any] = {
        "engine": defaults["engine"] if defaults.get("engine") in (AUTO, *_ENGINES) else "hybrid",
        "replications": 1,
    }
    if env is not None and "start" not in defaults:
        chosen["start"] = env.now
    chosen.update({name: value for name, value in given.items() if value is not None})
    job, settings = plan(model, chosen, embedded=True)
    if job.engine_auto:
        # What the user's own code will do cannot be counted, and no step can be chosen.
        stepping, exact = auto_engines(job.model, job.individual, _ENGINES)
        engine = (stepping or exact) if settings.dt else (exact or stepping)
        job, settings = plan(model, {**chosen, "engine": engine or "hybrid"}, embedded=True)
        job = replace(job, engine_auto=True)
    if job.engine not in _ENGINES:
        able = " or ".join(reversed(_ENGINES))
        raise ModelError(f"engine: {job.engine} does not run in a SimPy environment. Use {able}.")
    if env is not None and job.start != env.now:
        raise ModelError(
            f"start: the model starts at {job.start:g}, and the environment is at {env.now:g}. "
            f"Give start=env.now, or use simpy.Environment(initial_time={job.start:g})."
        )
    if ENGINES[job.engine].stepped and job.dt is None:
        raise ModelError("dt: a Simulation cannot choose its step. Give a number, such as dt=0.1.")
    return job, settings
