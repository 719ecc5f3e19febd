"""Trial runs of one job at any step, and what they cost. Cost is counted and never timed, so it repeats."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hybrid.engines.job import Batch, Chunk, Job, Runner
from hybrid.engines.registry import ENGINES, able_engines, runner_for
from hybrid.model.chance import names_under_chance
from hybrid.model.expressions.piecewise import Floats
from hybrid.model.expressions.tree import has_draw, nodes
from hybrid.model.flat import HIDDEN, STATION_COUNTERS, STATION_STATE, Event
from hybrid.studies.step.spread import LANES, spread

# Pilots have a stream of their own, so that a study has the same step whatever its seed.
SEED = 0x9E3779B97F4A7C15
_CUTS = f"{HIDDEN}cuts"
_ROUND = (1.0, 1.25, 2.0, 2.5, 4.0, 5.0, 8.0, 10.0)
_BAND_VALUES = 30_000
# Costs are in units of one flow in one step of one replication, a few nanoseconds.
_STATION, _ENTITY, _RECORDED, _INTERPRETED = 20, 40, 5, 3000
# A step near a threshold, or under control of its error, costs about as much as this many others.
CAREFUL_STEP = 3
# From one pilot's step to the next. A little over 2, so that two pilots share no ticks.
RATIO = 2.17
# The most that the first replications at any step may cost, and the most steps that one may take.
_AT_MOST, _MOST_STEPS = 1.5e9, 4_000_000
_ALWAYS_AFFORDABLE = 5000  # steps
# The first rows of `points` are the extreme ones.
MOST_EXTREMES = 16
_OF_MEANS = "css"


class Pilot:
    """`points` holds a row of swept values for each point that is tried. `engine` stands in for the job's."""

    def __init__(
        self, job: Job, points: Floats | None, engine: str | None = None, *, frugal: bool = False
    ) -> None:
        """A `frugal` pilot gives up early, since a step that will do is known already."""
        self.asked, self._frugal = job, frugal  # the job as it was given
        members = ("", *(f".{member}" for member in (*STATION_STATE, *STATION_COUNTERS)))
        individual = job.individual if ENGINES[job.engine].mixed else ()
        self._exact = {name + member for name in individual for member in members}
        self._exact |= job.model.parameters.keys()
        job = replace(job, engine=engine or job.engine)
        self.job = replace(
            job, seed=SEED, antithetic=False, every=_thinned(job), record=job.every is not None
        )
        self.model, self.span, self.points = job.model, job.until - job.start, points
        self.every = job.every
        self.width = 1 if points is None else len(points)
        self.is_compiled = ENGINES[job.engine].compiled
        self.is_random = is_random(job)

    @cached_property
    def size(self) -> float:
        """The cost of one step of one replication."""
        model = self.model
        expressions = (*(flow.rate for flow in model.flows.values()), *model.variables.values())
        operations = sum(1 for expr in expressions for _ in nodes(expr))
        stations = sum(stock.station is not None for stock in model.stocks.values())
        size = 1 + len(model.flows) + operations / 10 + _STATION * stations
        return size if self.is_compiled else size + _INTERPRETED

    @property
    def fewest(self) -> int:
        """The replications that each step is first tried with."""
        if not self.is_random:
            return 1
        return 8 if not self.is_compiled else 32 if self.size > 100 else 128

    @cached_property
    def exact_watches(self) -> set[str]:
        """Peaks and troughs that the run follows among individuals, though a pilot sees them at ticks."""
        extremes = (
            (name, x) for name, (kind, x, _) in self.model.watches.items() if kind in ("peak", "trough")
        )
        return {name for name, expr in extremes if self.model.reads(expr) <= self._exact}

    @cached_property
    def _most_steps(self) -> float:
        lanes = self.fewest * self.width
        cost = self.size * (max(lanes, LANES) if self.is_compiled else lanes)
        return max(_ALWAYS_AFFORDABLE, 0 if self._frugal else min(_MOST_STEPS, _AT_MOST / cost))

    def is_affordable(self, dt: float) -> bool:
        return self.span / dt <= self._most_steps

    def of_extremes(self) -> "Pilot":
        if self.points is None or self.width <= MOST_EXTREMES:
            return self
        return Pilot(replace(self.job, every=self.every), self.points[:MOST_EXTREMES])

    def of_means(self) -> "Pilot | None":
        """The same on the deterministic model, if there is one."""
        job = replace(self.job, every=self.every)
        return Pilot(job, self.points, _OF_MEANS) if _OF_MEANS in able_engines(self.model) else None

    def on_bands(self, dt: float) -> float:
        """Bands are read on ticks. An odd number of steps to each keeps the ticks of two levels apart."""
        every = self.job.every
        return dt if every is None else every / (max(1, math.ceil(every / dt - 0.4)) | 1)

    def runner_at(self, dt: float, **changes: Any) -> Runner:
        # Shortened steps are the kernel's, and cost SimPy nothing.
        most_shortened = self._most_steps if self.is_compiled else _MOST_STEPS
        return runner_for(replace(self.job, dt=dt, most_shortened=most_shortened, **changes))

    def batch(self, first: int, after: int, *more: float) -> Batch:
        """Each replication at every point in turn. `more` are further swept values, the same for all."""
        numbers = np.repeat(np.arange(first, after), self.width)
        if self.points is None and not more:
            return Batch(numbers)
        points = np.empty((1, 0)) if self.points is None else self.points
        swept = np.tile(np.hstack([points, np.tile(more, (self.width, 1))]), (after - first, 1))
        return Batch(numbers, swept if swept.size else None)

    def level(self, dt: float, cuts: Sequence[float] = (), like: "Level | None" = None) -> "Level":
        """`like` is a level whose replications cost no more."""
        events = {**self.model.events, _CUTS: Event(_CUTS, at=tuple(cuts))}
        model = replace(self.model, events=events) if cuts else self.model
        expected = max(self.span / dt * self.size, like.cost / like.count / self.width if like else 0.0)
        return Level(self, dt, self.runner_at(dt, model=model), expected).extended(self.fewest)

    def cost_of(self, chunk: Chunk) -> float:
        names = self.model.outcomes
        singly = [i for i, name in enumerate(names) if name.endswith(".entered") or name in self._marked]
        entities = float(np.nansum(chunk.outcomes[:, singly]))
        if not self.is_compiled:
            shortened = chunk.shortened * CAREFUL_STEP * LANES * (self.size - _INTERPRETED)
            return (chunk.steps - chunk.shortened) * self.size + shortened + entities * _INTERPRETED
        entities = min(entities, 100.0 * chunk.steps * len(singly))
        return (
            (chunk.steps + (CAREFUL_STEP - 1) * chunk.careful) * self.size
            + entities * _ENTITY
            + (chunk.series.size + chunk.outcomes.size) * _RECORDED
        )

    @cached_property
    def _marked(self) -> set[str]:
        flows = self.model.flows.values()
        return {f.name for f in flows if any(has_draw(m.takes) or has_draw(m.gives) for m in f.moves)}


@dataclass
class Level:
    """The replications that were run at one step. A witness has a `dt` of 0."""

    pilot: Pilot
    dt: float
    runner: Runner
    expected: float = 0.0  # the cost of a replication, as far as it is known before any has run
    values: Floats | None = None  # (replications, points, outcomes and then the bands, time after time)
    cost: float = 0.0
    careful: int = 0  # steps near a threshold or under control, over all its replications

    @property
    def count(self) -> int:
        return 0 if self.values is None else len(self.values)

    def cost_to(self, count: int) -> float:
        return self.cost / self.count * max(count - self.count, 0)

    @property
    def careful_each(self) -> float:
        return self.careful / (self.count * self.pilot.width)

    @property
    def rows(self) -> Floats:
        assert self.values is not None
        return self.values

    @property
    def outcomes(self) -> Floats:
        return self.rows[..., : len(self.pilot.model.outcomes)]

    def extended(self, count: int, turns: float = math.inf) -> "Level":
        self.extend_to(count, turns)
        return self

    def extend_to(self, count: int, turns: float = math.inf) -> None:
        """Raises `Cancelled` after so many turns of the kernel's work."""
        if count <= self.count:
            return
        pilot, more = self.pilot, count - self.count
        each = self.cost / self.count if self.count else self.expected * pilot.width
        batch = pilot.batch(self.count, count)
        chunks = spread(self.runner, batch, each * more * pilot.is_compiled, pilot.job.workers, turns)
        rows = np.vstack([np.hstack([x.outcomes, x.series.reshape(-1, len(x.outcomes)).T]) for x in chunks])
        rows = rows.reshape(more, pilot.width, -1)
        self.values = rows if self.values is None else np.concatenate([self.values, rows])
        self.cost += sum(map(pilot.cost_of, chunks))
        self.careful += sum(chunk.careful for chunk in chunks)


def round_step(step: float, every: float | None) -> float:
    """The longest round step that is no longer: it divides `every`, and puts round times on ticks."""
    if every is not None:
        parts = every / step * (1 - 1e-9)
        decade = 10.0 ** max(math.floor(math.log10(parts)), 0)
        counts = (decade * factor for factor in _ROUND)
        return every / next(count for count in counts if count >= parts and count % 1 == 0)
    power = math.floor(math.log10(step))
    steps = [float(f"{factor}e{power}") for factor in _ROUND if factor != 8.0]
    return max([candidate for candidate in steps if candidate <= step * (1 + 1e-9)], default=steps[0])


def _thinned(job: Job) -> float | None:
    """A multiple of `every` at which the bands are few enough to keep for each replication."""
    if job.every is None:
        return None
    times = max(10, _BAND_VALUES // max(1, len(job.model.recorded)))
    return job.every * max(1, math.ceil((job.until - job.start) / job.every / times))


def is_random(job: Job) -> bool:
    flows = job.model.flows.values()
    return ENGINES[job.engine].random and (
        any(flow.stochastic for flow in flows) or bool(names_under_chance(job.model))
    )
