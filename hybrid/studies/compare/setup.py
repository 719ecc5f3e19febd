"""Which engines a comparison runs, on which seeds and step, and which outcomes it judges."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hybrid.engines.job import Job
from hybrid.engines.plan import plan
from hybrid.engines.registry import ENGINES, REFERENCE, default_engine
from hybrid.errors import ModelError, suggest
from hybrid.model.declared.model import Model
from hybrid.model.declared.settings import Settings
from hybrid.model.expressions.tree import Expr, Name, has_draw
from hybrid.model.flat import FlatModel
from hybrid.results.data.names import listed_names, outcomes_named
from hybrid.results.statistics.distances import finite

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


def planned_engines(model: Model, engines: Any, given: Mapping[str, Any]) -> dict[str, ComparedEngine]:
    """Each engine's job, by its label. All are checked before any runs."""
    for name, why in _UNFIT.items():
        if given.get(name):
            raise ModelError(f"{name}: {why}")
    if engines is not None and given.get("engine") is not None:
        raise ModelError("engine: `engines` already names what to compare. Leave one of them out.")
    given = {**given, "antithetic": False}
    names = _default_engines(model, given) if engines is None else _named_engines(engines)
    compared = {}
    for position, name in enumerate(names):
        job, settings = plan(model, {**given, "engine": name})
        repeat = names[:position].count(name)
        compared[f"{name}-{repeat + 1}" if repeat else name] = ComparedEngine(
            job, replace(settings, precision=None)
        )
    return compared


def _default_engines(model: Model, given: Mapping[str, Any]) -> list[str]:
    job, _ = plan(model, given)
    usual = default_engine(job.model, job.individual)
    if not ENGINES[job.engine].random:
        return [REFERENCE, usual, job.engine]
    return [REFERENCE, usual if job.engine == REFERENCE else job.engine]


def _named_engines(engines: Any) -> list[str]:
    names = [name.strip() for name in engines.split(",")] if isinstance(engines, str) else engines
    if not isinstance(names, Sequence) or len(names) < 2:
        raise ModelError(f"engines: {engines!r:.80} cannot be compared. Name two or more, as in des,pos.")
    for name in names:
        if not isinstance(name, str) or name not in ENGINES:
            raise ModelError(f"engines: {name!r:.80} is unknown. {suggest(name, ENGINES)}")
        if not ENGINES[name].random and names.count(name) > 1:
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
    waiting = {
        label: engine
        for label, engine in compared.items()
        if engine.is_random and ENGINES[engine.job.engine].stepped and engine.job.dt is None
    }
    if len(waiting) < 2:
        return dict(compared)
    from hybrid.studies.step.choice import choose_step

    dt = min(choose_step(engine.job).dt or np.inf for engine in waiting.values())
    return {**compared, **{label: e._replace(job=replace(e.job, dt=dt)) for label, e in waiting.items()}}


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
