"""Trial runs of one job at any step, and what they cost. Cost is counted and never timed, so it repeats."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hybrid.engines.job import Batch, Chunk, Job, Runner
from hybrid.engines.registry import ENGINES, runner_for
from hybrid.model.expressions.piecewise import Floats
from hybrid.model.expressions.tree import Expr, has_draw, nodes
from hybrid.model.flat import HIDDEN, STATION_COUNTERS, STATION_STATE, Event, FlatModel

# Pilots have a stream of their own, so that a study has the same step whatever its seed.
SEED = 0x9E3779B97F4A7C15
_CUTS = f"{HIDDEN}cuts"
_ROUND = (1.0, 1.25, 2.0, 2.5, 4.0, 5.0, 8.0, 10.0)
_BAND_VALUES = 30_000
# Costs are in units of one flow in one step of one replication, a few nanoseconds.
_STATION, _ENTITY, _RECORDED, _INTERPRETED = 20, 40, 5, 3000
# A step costs about as much for one replication as for this many side by side.
_LANES = 32


class Pilot:
    """`points` holds a row of swept values for each point that is tried. `engine` stands in for the job's."""

    def __init__(self, job: Job, points: Floats | None, engine: str | None = None) -> None:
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
        self.is_random = ENGINES[job.engine].random and _has_chance(job.model)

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

    def is_seen_exactly(self, expr: Expr) -> bool:
        """Whether the run follows it among individuals, though a pilot may see it at ticks."""
        return self.model.reads(expr) <= self._exact

    @cached_property
    def exact_watches(self) -> set[str]:
        watches = self.model.watches.items()
        return {name for name, watch in watches if watch.kind != "total" and self.is_seen_exactly(watch.expr)}

    def least_cost(self, dt: float) -> float:
        lanes = self.fewest * self.width
        return self.span / dt * self.size * (max(lanes, _LANES) if self.is_compiled else lanes)

    def run(self, runner: Runner, first: int, after: int, *more: float) -> Chunk:
        """Each replication at every point in turn. `more` are further swept values, the same for all."""
        numbers = np.repeat(np.arange(first, after), self.width)
        points = np.empty((1, 0)) if self.points is None else self.points
        swept = np.tile(np.hstack([points, np.tile(more, (self.width, 1))]), (after - first, 1))
        return runner.run(Batch(numbers, swept if swept.size else None))

    def level(self, dt: float, cuts: Sequence[float] = ()) -> "Level":
        events = {**self.model.events, _CUTS: Event(_CUTS, at=tuple(cuts))}
        model = replace(self.model, events=events) if cuts else self.model
        level = Level(self, dt, runner_for(replace(self.job, model=model, dt=dt)))
        level.extend_to(self.fewest)
        return level

    def cost_of(self, chunk: Chunk) -> float:
        names = self.model.outcomes
        singly = [i for i, name in enumerate(names) if name.endswith(".entered") or name in self._marked]
        entities = float(np.nansum(chunk.outcomes[:, singly]))
        if not self.is_compiled:
            return chunk.steps * self.size + entities * _INTERPRETED
        entities = min(entities, 100.0 * chunk.steps * len(singly))
        return (
            chunk.steps * self.size
            + entities * _ENTITY
            + (chunk.series.size + chunk.outcomes.size) * _RECORDED
        )

    @cached_property
    def _marked(self) -> set[str]:
        flows = self.model.flows.values()
        return {f.name for f in flows if any(has_draw(m.takes) or has_draw(m.gives) for m in f.moves)}


@dataclass
class Level:
    """The replications that were run at one step."""

    pilot: Pilot
    dt: float
    runner: Runner
    values: Floats | None = None  # (replications, points, outcomes and then the bands, time after time)
    cost: float = 0.0

    @property
    def count(self) -> int:
        return 0 if self.values is None else len(self.values)

    def cost_to(self, count: int) -> float:
        return self.cost / self.count * max(count - self.count, 0)

    def extend_to(self, count: int) -> None:
        if count > self.count:
            chunk = self.pilot.run(self.runner, self.count, count)
            lanes = len(chunk.outcomes)
            rows = np.hstack([chunk.outcomes, chunk.series.reshape(-1, lanes).T])
            rows = rows.reshape(count - self.count, self.pilot.width, -1)
            self.values = rows if self.values is None else np.concatenate([self.values, rows])
            self.cost += self.pilot.cost_of(chunk)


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


def _has_chance(model: FlatModel) -> bool:
    if model.has_python or any(flow.stochastic for flow in model.flows.values()):
        return True
    drawn: list[Expr | None] = list(model.parameters.values())
    for station in (stock.station for stock in model.stocks.values() if stock.station):
        if any(chance != 1.0 for _, chance in station.then):
            return True
        drawn += [station.stay, station.patience]
    for event in model.events.values():
        drawn += [*event.at, event.every, event.delay, *(value for _, value in event.sets)]
        drawn += [move.count for move in event.transfers]
        if any(move.source and model.stocks[move.source].station for move in event.transfers):
            return True
    return any(expr is not None and has_draw(expr) for expr in drawn)
