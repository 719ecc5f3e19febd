"""How many events a replication holds. They are counted and never timed, so the answer repeats anywhere.

A few exact replications give the count. Where they pass a cap on the kernel's work, or no compiled exact
engine can run the model, a run in coarse steps forecasts it.
"""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from hybrid.engines.job import Batch, Cancelled, Job, PausingRunner
from hybrid.engines.registry import able_engines, runner_for
from hybrid.errors import HybridError
from hybrid.failures import Kind, facts_of
from hybrid.kernel.lowering.draft import Mode
from hybrid.kernel.lowering.lower import lowered
from hybrid.model.expressions.piecewise import Floats
from hybrid.model.flat import FlatModel
from hybrid.model.time.timeline import drifts
from hybrid.studies.step.spread import WorkCap

# The count has a stream of its own, so that it is the same whatever the study's seed.
_SEED = 0xD1B54A32D192ED03
_EXACT, _STEPPED = "ssa", "pos"
# After the first replication: up to so many in all, as far as they are likely to hold so many events. The
# last round looks for the rare outbreak among runs that die out.
_ROUNDS = ((32, 500_000), (256, 30_000))
# In firings: what a visit to a station adds, and one look ahead at what moves with time.
_VISIT, WINDOW = 4, 16
# Failures that are the exact engine's own, and say nothing against the model.
_BEYOND_IT = (Kind.UNBOUNDED_RATE, Kind.UNBOUNDED_IN_TIME, Kind.FULL_CALENDAR)
_MOST_VALUES = 4_000_000
# The kernel looks in after each fixed amount of work, which takes about as long as this many events.
_EVENTS_IN_A_TURN = 1_000_000
_POINTS_IN_A_TURN, _TURNS_FOR_STEPS = 4, 4
# A row of lanes counts as the same work however few of them are in use.
_TURNS_IN_ROWS = 4
# A forecast takes even steps. Before the first few it takes steps that grow by a tenth, since under a far end
# all may be over within one.
_STEPS = 256
_EARLY_CUTS = np.geomspace(1e-8, 10 / _STEPS, 160)
_OFTEN = 0.15


@dataclass(frozen=True)
class Work:
    """Means over replications, the warm-up included. Each is the largest over the points."""

    events: float  # firings, visits to stations, and events. Infinite where nothing could count them
    visits: float = 0.0  # to stations, which an engine that steps may have to follow singly too
    entities: float = 0.0  # in all stocks at the end
    runs_exactly: bool = False  # its first replications on the compiled exact engine came to their end
    defeats_exact: bool = False  # the compiled exact engine met something that it cannot follow


_recent: list[tuple[FlatModel, object, Work]] = []


def counted_work(job: Job, points: Floats | None = None) -> Work:
    """`points` has a row of swept values for each. The job's engine, step and seed play no part."""
    key = (job.start, job.until, job.warmup, None if points is None else points.tobytes())
    for model, known, work in tuple(_recent):
        if model is job.model and known == key:
            return work
    with np.errstate(all="ignore"):
        work = _Count(job, points).work()
    _recent[:] = [*_recent[-15:], (job.model, key, work)]
    return work


def work_in(job: Job, outcomes: Floats) -> Work:
    """From outcomes by replication and point. A warm-up is taken to be as busy as the rest."""
    events, visits, entities = (
        float(np.nan_to_num(outcomes[..., columns]).sum(axis=2).mean(axis=0).max())
        for columns in _columns(job.model)
    )
    whole = (job.until - job.start) / (job.until - job.start - job.warmup)
    return Work(events * whole, visits * whole, entities)


def _columns(model: FlatModel) -> list[list[int]]:
    """The outcomes that add up to each of the three numbers of a `Work`."""
    visits = {f"{name}.entered" for name, stock in model.stocks.items() if stock.station}
    events = {name for name, flow in model.flows.items() if flow.stochastic} | model.events.keys()
    whole = {name for name, stock in model.stocks.items() if not stock.continuous}
    return [
        [i for i, name in enumerate(model.outcomes) if name in kind]
        for kind in (events | visits, visits, whole)
    ]


def _without_drift(model: FlatModel) -> FlatModel:
    """To follow a statistic through time takes no event, and is no quicker in steps."""
    read = model.reads(model.stop or 0.0).union(*(model.reads(x.when or 0.0) for x in model.events.values()))
    still = {
        name: watch._replace(expr=0.0)
        for name, watch in model.watches.items()
        if watch.kind in ("total", "peak", "trough") and name not in read and drifts(model, watch.expr)
    }
    return replace(model, watches={**model.watches, **still}) if still else model


def _without_python(model: FlatModel, span: float) -> FlatModel:
    """The users' code is too slow to count with. A short stay stands in for each process."""
    if not model.has_python:
        return model
    stocks = dict(model.stocks)
    for name, stock in model.stocks.items():
        if stock.process and stock.station:
            stocks[name] = stock._replace(process=None, station=stock.station._replace(stay=span / _STEPS))
    return replace(model, stocks=stocks, setups=())


class _Count:
    def __init__(self, job: Job, points: Floats | None) -> None:
        self._span, self._points = job.until - job.start, points
        self._width = 1 if points is None else len(points)
        self._turns = math.ceil(self._width / _POINTS_IN_A_TURN)
        model = _without_python(job.model, self._span)
        self._able = able_engines(model)
        self._is_own = model is job.model
        self._job = Job(_without_drift(model), _EXACT, _SEED, job.start, job.until, job.warmup, record=False)
        self._most = max(1, _MOST_VALUES // (self._width * max(1, len(model.outcomes))))
        self._columns = _columns(model)

    def work(self) -> Work:
        if _EXACT not in self._able:
            return self._forecast(_ROUNDS[0][0])[0] or Work(math.inf)
        sums, count = np.empty((0, 3)), 1
        try:
            runner = _runner(self._job)
            windows = WINDOW * lowered(self._job.model, Mode(exact=True)).windows
            for most, events in (*_ROUNDS, (0, 0)):
                if count > len(sums) // self._width:
                    sums = np.vstack([sums, self._exactly(runner, len(sums) // self._width, count)])
                each = max(1.0, (sums[:, 0] + _VISIT * sums[:, 1]).mean() + windows) * self._width
                count = min(most, self._most, int(events / each))
        except Cancelled:
            return self._beyond_the_cap(count)
        except HybridError as error:  # the run itself will tell of it, under a seed that the user knows
            work = (
                self._means(sums) if len(sums) else self._forecast(count)[0] or Work(self._at_its_pace(count))
            )
            facts = facts_of(error)
            return replace(work, defeats_exact=facts is None or facts.failure.kind in _BEYOND_IT)
        return replace(self._means(sums), runs_exactly=self._is_own)

    def _batch(self, first: int, after: int) -> Batch:
        swept = None if self._points is None else np.tile(self._points, (after - first, 1))
        return Batch(np.repeat(np.arange(first, after), self._width), swept)

    def _cap(self, count: int) -> WorkCap:
        in_rows = count * self._width > 1 and lowered(self._job.model, Mode(exact=True)).over_lanes
        return WorkCap(self._turns * (_TURNS_IN_ROWS if in_rows else 1))

    def _sums(self, outcomes: Floats) -> Floats:
        """For each replication, the three numbers of a `Work`."""
        return np.column_stack([outcomes[:, columns].sum(axis=1) for columns in self._columns])

    def _means(self, sums: Floats) -> Work:
        events, visits, entities = sums.reshape(-1, self._width, 3).mean(axis=0).max(axis=0).tolist()
        return Work(events, visits, entities)

    def _exactly(self, runner: PausingRunner, first: int, after: int) -> Floats:
        job, run = self._job, runner.start(self._batch(first, after), self._cap(after - first))
        if not job.warmup:
            return self._sums(run.finish().outcomes)
        # Counts start again when the warm-up ends.
        run.advance(job.start + job.warmup * (1 - 1e-6))
        before = self._sums(run.read())
        return self._sums(run.finish().outcomes) + before * (1, 1, 0)

    def _beyond_the_cap(self, count: int) -> Work:
        """`count` replications were too much. A forecast takes more, as it may have been one of them."""
        work, is_resolved = self._forecast(min(max(_ROUNDS[0][0], 2 * count), max(count, self._most)))
        least = _EVENTS_IN_A_TURN * self._turns / (count * self._width)
        if work is not None and is_resolved and work.events >= least:
            return work
        work = work or Work(0.0)
        return replace(work, events=max(work.events, least, self._at_its_pace(count)))

    def _forecast(self, count: int) -> tuple[Work | None, bool]:
        """The work in coarse steps, and whether it is believed: not if they keep emptying a stock."""
        if _STEPPED not in self._able:
            return None, False
        dt = self._span / _STEPS or 1.0
        job = replace(self._job, engine=_STEPPED, dt=dt, scheme="euler", warmup=0.0, record=False)
        cuts = (job.start + self._span * _EARLY_CUTS).tolist()
        try:
            run = _runner(job).start(self._batch(0, count), WorkCap(_TURNS_FOR_STEPS), pauses=cuts)
            chunk = run.finish()
        except (Cancelled, HybridError):
            return None, False
        steps = len(chunk.outcomes) * (_STEPS + len(cuts))
        is_resolved = max(chunk.guards.values(), default=0) <= _OFTEN * steps
        return self._means(self._sums(chunk.outcomes)), is_resolved

    def _at_its_pace(self, count: int) -> float:
        """If exact replications went on as they do up to the cap. One that fails has no further to go."""
        job, events, reached = replace(self._job, warmup=0.0, record=False), 0.0, 1.0
        try:
            run = _runner(job).start(self._batch(0, count), self._cap(count))
            for tried in (2.0**power for power in range(-40, 1)):
                run.advance(min(job.start + self._span * tried, job.until))
                events, reached = self._means(self._sums(run.read())).events, tried
            run.finish()
        except Cancelled:
            return max(events / reached, _EVENTS_IN_A_TURN * self._turns / (count * self._width) / tried)
        except HybridError:
            return events
        return events


def _runner(job: Job) -> PausingRunner:
    return cast(PausingRunner, runner_for(job))
