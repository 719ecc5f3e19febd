"""Which engines a comparison runs, on which seeds and step, and which outcomes it judges."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hybrid.engines.job import Job
from hybrid.engines.plan import plan
from hybrid.engines.registry import ENGINES, REFERENCE, able_engines, can_run, default_engine, quickest_exact
from hybrid.errors import ModelError, suggest
from hybrid.model.declared.model import Model
from hybrid.model.declared.settings import AUTO, Settings
from hybrid.model.expressions.tree import Expr, Name, has_draw
from hybrid.model.flat import FlatModel
from hybrid.results.data.names import listed_names, outcomes_named
from hybrid.results.statistics.distances import finite
from hybrid.results.storage.folder import read_manifest
from hybrid.studies.compare.schedule import usual_size
from hybrid.studies.execution.output_folder import as_stored, settled

# Events, which take des about five minutes.
_MOST_ON_DES = 30_000_000
_UNFIT = {
    "precision": "`compare` runs until its verdict is clear. Give a smaller `tolerance` instead.",
    "antithetic": "the verdict needs independent replications. Leave it out.",
}


class ComparedEngine(NamedTuple):
    job: Job
    settings: Settings

    @property
    def is_random(self) -> bool:
        return ENGINES[self.job.engine].random


class Lineup(NamedTuple):
    engines: dict[str, ComparedEngine]  # by label, the reference first
    des_events: float | None = None  # what des would have needed, where it gave way as the reference


def planned_engines(
    model: Model, engines: Any, outcomes: Any, given: Mapping[str, Any], tolerance: float
) -> Lineup:
    """All are checked, and so are the outcomes, before any step is chosen."""
    for name, why in _UNFIT.items():
        if given.get(name):
            raise ModelError(f"{name}: {why}")
    if engines is not None and given.get("engine") is not None:
        raise ModelError("engine: `engines` already names what to compare. Leave one of them out.")

    def planned(name: str | None) -> ComparedEngine:
        job, settings = plan(model, {**given, "antithetic": False, "engine": name})
        # The verdict's limit on a shift is twice the tolerance, and the step may use half of it.
        job = replace(job, loosest_in_sd=min(job.loosest_in_sd, tolerance))
        return ComparedEngine(job, replace(settings, precision=None))

    if engines is None:
        lineup, des_events = _default_engines(planned(given.get("engine")), planned, tolerance)
    else:
        lineup, des_events = list(map(planned, _named_engines(engines))), None
    chosen_outcomes(lineup[0].job.model, outcomes, None)
    compared: dict[str, ComparedEngine] = {}
    for engine in map(_with_engine_chosen, lineup):
        name = engine.job.engine
        repeat = sum(other.job.engine == name for other in compared.values())
        compared[f"{name}-{repeat + 1}" if repeat else name] = engine
    return Lineup(compared, des_events)


def _default_engines(
    own: ComparedEngine, planned: Callable[[str], ComparedEngine], tolerance: float
) -> tuple[list[ComparedEngine], float | None]:
    """`own` is what `run` would take. Where that is the reference, an engine that steps takes its place."""
    job = own.job
    usual = default_engine(job.model, job.individual)
    reference, des_events = REFERENCE, None
    exact = quickest_exact(able_engines(job.model))
    if exact and exact != REFERENCE and (job.engine != exact or can_run(job.model, usual, job.individual)):
        events = _events_for_a_verdict(job, tolerance)
        if events > _MOST_ON_DES:
            reference, des_events = exact, events
    if not own.is_random:
        return [planned(reference), planned(usual), own], des_events
    if job.engine in (REFERENCE, reference):
        own = planned(usual)
    elif job.exact_engine == reference:
        own = own._replace(job=replace(job, exact_engine=None))
    return [planned(reference), own], des_events


def _events_for_a_verdict(job: Job, tolerance: float) -> float:
    """On des, where to make an entity is as much work as an event. 0 if no other engine will do."""
    from hybrid.studies.step.work import counted_work

    work = counted_work(job)
    if work.defeats_exact:
        return 0.0
    return (work.events + work.entities) * (1 if is_certain(job.model) else usual_size(tolerance))


def _with_engine_chosen(engine: ComparedEngine) -> ComparedEngine:
    """It comes before all else, since an engine's folder has its name."""
    job, out = engine.job, engine.settings.out
    if job.exact_engine is None:
        return engine
    manifests = (read_manifest(out / name) for name in (job.engine, job.exact_engine) if out and out.is_dir())
    stored = (as_stored(job, manifest["info"]) for manifest in manifests if manifest)
    return engine._replace(job=next(filter(None, stored), None) or settled(job))


def _named_engines(engines: Any) -> list[str]:
    names = [name.strip() for name in engines.split(",")] if isinstance(engines, str) else engines
    if not isinstance(names, Sequence) or len(names) < 2:
        raise ModelError(f"engines: {engines!r:.80} cannot be compared. Name two or more, as in des,pos.")
    for name in names:
        if not isinstance(name, str) or name not in (AUTO, *ENGINES):
            raise ModelError(f"engines: {name!r:.80} is unknown. {suggest(name, ENGINES)}")
        if name != AUTO and not ENGINES[name].random and names.count(name) > 1:
            raise ModelError(
                f"engines: {name} gives the same value each time. Name it once, beside a random engine."
            )
    return list(names)


def seeded(compared: Mapping[str, ComparedEngine], seed: int) -> Iterator[tuple[str, ComparedEngine]]:
    """The first random engine takes the seed, and each later one a seed of its own, made from it."""
    position = 0
    for label, engine in compared.items():
        own = seed
        if engine.is_random:
            if position:
                own = int(np.random.SeedSequence([position, seed]).generate_state(1, np.uint64)[0]) >> 12
            position += 1
        yield label, ComparedEngine(replace(engine.job, seed=own), replace(engine.settings, seed=own))


def on_one_step(compared: Mapping[str, ComparedEngine]) -> dict[str, ComparedEngine]:
    """Judged engines share the shortest step that any needs. Naming css must not change the verdict."""
    chosen = {
        label: engine
        for label, engine in compared.items()
        if engine.is_random and ENGINES[engine.job.engine].stepped and engine.settings.dt is None
    }
    if len(chosen) < 2:
        return dict(compared)
    jobs = {label: settled(engine.job) for label, engine in chosen.items()}
    dt = min(job.dt or np.inf for job in jobs.values())
    return {
        **compared,
        **{label: chosen[label]._replace(job=replace(job, dt=dt)) for label, job in jobs.items()},
    }


def chosen_outcomes(flat: FlatModel, asked: Any, known: Collection[str] | None) -> list[str]:
    """The names to judge. `known` is None before the first run, when any name may turn out a tally."""
    if asked is None:
        return list(flat.outputs or known or flat.outcomes)
    if known is None and flat.has_python:
        return listed_names(asked, "outcomes")
    return outcomes_named(asked, known or flat.outcomes)


def is_certain(flat: FlatModel) -> bool:
    """Whether every replication must give the same numbers."""
    if flat.has_python or any(stock.station for stock in flat.stocks.values()):
        return False
    exprs: list[Expr | None] = [*flat.parameters.values()]
    for event in flat.events.values():
        exprs += [*event.at, event.every, event.delay, *(value for _, value in event.sets)]
        exprs += [transfer.count for transfer in event.transfers]
    drawn = any(expr is not None and has_draw(expr) for expr in exprs)
    return not drawn and not any(flow.stochastic for flow in flat.flows.values())


def times_on_grid(job: Job, sample: pd.DataFrame) -> list[str]:
    """The outcomes that tell when something happened, and that this engine mostly saw at its ticks."""
    flat = job.model
    if job.dt is None:
        return []
    clocks = {name for name, watch in flat.watches.items() if watch.kind == "first_time"}
    if flat.stop is not None:
        clocks.add("t")
    timed = [name for name in sample if flat.reads(flat.outcomes.get(name, Name(name))) & clocks]
    return [name for name in timed if _on_lattice(sample[name].to_numpy(float), job.dt)]


def _on_lattice(values: Any, dt: float) -> bool:
    values = finite(values)
    if not len(values):
        return False
    # Measured from a value of its own, since a time is often counted from some other origin.
    steps = (values - np.sort(values)[len(values) // 2]) / dt
    return bool(np.mean(np.abs(steps - np.rint(steps)) < 1e-6) > 0.5)
