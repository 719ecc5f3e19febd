"""The deterministic model at given times, for many sets of parameters side by side."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybrid.engines.job import Batch, Job, Runner
from hybrid.engines.registry import runner_for
from hybrid.errors import ModelError, RunError, at
from hybrid.model.declared.model import Model
from hybrid.model.flat import HIDDEN, Event
from hybrid.model.flattening.flatten import expression_in
from hybrid.studies.fitting.common import Floats
from hybrid.studies.sweeps.points import point_groups

# A search tries wild values, at which the equations may be so stiff that a run would never end. So a run may
# divide each of its steps into so many, on average.
DIVISIONS = 2000.0
_FEWEST_STEPS = 64


@dataclass(frozen=True)
class _UnevenJob(Job):
    wanted: tuple[float, ...] = ()

    @cached_property
    def times(self) -> NDArray[np.float64]:
        return np.array(self.wanted)


class Predictor:
    """Called with (points, parameters), it gives (points, times, expressions): NaN where a run fails."""

    def __init__(
        self,
        model: Model,
        given: Mapping[str, Any],
        ranges: Mapping[str, tuple[float, float]],
        expressions: Sequence[str],
        times: Floats,
        divisions: float = DIVISIONS,
    ) -> None:
        self.failure: Exception | None = None
        self._model, self._given, self._names = model, given, list(ranges)
        self._expressions, self._times, self._divisions = expressions, times, divisions
        inner = np.array([[0.6, 0.4], [0.4, 0.6]]) @ np.array(list(ranges.values())).T
        groups = point_groups(model, given, self._names, inner)
        self._runner = self._runner_for(groups[0].job)
        # A parameter that shapes a stay or the time of a jump needs a job for each of its values.
        self.shares_lanes = len(groups) == 1

    def __call__(self, points: Floats) -> Floats:
        if self.shares_lanes:
            return self._run(self._runner, points)
        recorded = np.full((len(points), len(self._times), len(self._expressions)), np.nan)
        try:
            for group in point_groups(self._model, self._given, self._names, points):
                swept = np.empty((len(group.points), 0)) if group.swept is None else group.swept
                recorded[group.points] = self._run(self._runner_for(group.job), swept)
        except ModelError as error:
            return self._in_halves(points, self, error)
        return recorded

    def _run(self, runner: Runner, swept: Floats) -> Floats:
        batch = Batch(np.zeros(len(swept), np.int64), np.ascontiguousarray(swept) if swept.size else None)
        try:
            return runner.run(batch).series.transpose(2, 0, 1)
        except RunError as error:
            return self._in_halves(swept, lambda half: self._run(runner, half), error)

    def _in_halves(self, points: Floats, run: Callable[[Floats], Floats], error: Exception) -> Floats:
        """A search tries values that the model cannot take, and one of those must not spoil the others."""
        if len(points) > 1:
            return np.concatenate([run(half) for half in np.array_split(points, 2)])
        self.failure = error
        return np.full((1, len(self._times), len(self._expressions)), np.nan)

    def _runner_for(self, job: Job) -> Runner:
        flat, watched = job.model, {}
        for index, text in enumerate(self._expressions):
            with at("observe"):
                watched[f"{HIDDEN}observed {index}"] = expression_in(flat, text)
        # Steps are cut at events, so one without an action makes each of the times a tick.
        tick = Event(f"{HIDDEN}observation", at=tuple(self._times[1:-1].tolist()))
        flat = replace(
            flat,
            variables={**flat.variables, **watched},
            events={**flat.events, tick.name: tick} if tick.at else flat.events,
            recorded=tuple(watched),
            outcomes={},
            outputs=(),
            stop=None,
        )
        settings = {field.name: getattr(job, field.name) for field in fields(Job)}
        steps = max((job.until - job.start) / (job.dt or math.inf), _FEWEST_STEPS)
        settings["most_shortened"] = min(job.most_shortened, self._divisions * steps)
        return runner_for(replace(_UnevenJob(**settings), model=flat, wanted=tuple(self._times.tolist())))
