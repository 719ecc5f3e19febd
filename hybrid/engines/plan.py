"""From a model and what the user asked for, to a checked job."""

import math
import secrets
from collections.abc import Mapping, Sequence
from typing import Any

from hybrid import limits
from hybrid.engines.job import Job
from hybrid.engines.registry import ENGINES, auto_engines, check_engine, default_engine, exact_stand_in
from hybrid.errors import ModelError, at, suggest
from hybrid.model.declared.model import Model, declared
from hybrid.model.declared.settings import AUTO, Settings, finished_settings, merged_settings
from hybrid.model.flat import FlatModel
from hybrid.model.flattening.flatten import constant_value, flatten

_GIVEN = "The step was given, and was not checked."


def plan(
    model: Model, given: Mapping[str, Any], *, swept: Sequence[str] = (), embedded: bool = False
) -> tuple[Job, Settings]:
    """Check the whole model and its settings. `Job.dt` is None where the step is still to be chosen.

    So is the engine, where the job has an `exact_engine`. Until then, `Job.engine` is the one that steps.

    `swept` parameters get their values from each batch. An `embedded` job is for `Simulation`: it may
    have no end, and any parameter may be set.
    """
    if not isinstance(model, Model):
        raise ModelError(f"model: {model!r:.80} is not a Model. Read a file with hybrid.load(path) first.")
    merged = merged_settings(declared(model).run, given)
    flat = flatten(
        model,
        merged["parameters"],
        swept=swept,
        settable=embedded,
        stop=merged.get("stop"),
        start=merged.get("start", 0.0),
    )
    settings = finished_settings(merged, lambda text: constant_value(flat, text))
    if settings.until is None and not embedded:
        with at(flat.source):
            raise ModelError("until: the run has no end. Give `until` in [run], as a keyword or as --until.")
    individual = _individual_stocks(flat, settings.individual)
    engine, exact_engine = _engines(flat, settings, individual)
    check_engine(flat, engine, individual)
    until = math.inf if settings.until is None else settings.until
    dt = settings.dt if ENGINES[engine].stepped else None
    if dt is not None and settings.until is not None:
        limits.STEPS.check((until - settings.start) / dt, f"dt: a step of {dt:g} up to {until:g}")
    if settings.until is not None:
        _check_repeats(flat, until - settings.start)
    job = Job(
        model=flat,
        engine=engine,
        seed=secrets.randbits(32) if settings.seed is None else settings.seed,
        start=settings.start,
        until=until,
        warmup=settings.warmup,
        dt=dt,
        scheme=settings.scheme,
        at_ticks=dt is not None and (settings.scheme == "euler" or dt == settings.ticks_only_at),
        individual=individual,
        every=settings.every,
        antithetic=settings.antithetic,
        engine_auto=settings.engine == AUTO,
        exact_engine=exact_engine,
        workers=settings.workers,
        dt_check=None if dt is None else _GIVEN,
    )
    return job, settings


def _engines(flat: FlatModel, settings: Settings, individual: frozenset[str]) -> tuple[str, str | None]:
    """The engine, and the exact one that may take its place when the step is chosen."""
    if settings.engine not in (None, AUTO):
        return str(settings.engine), None
    usual = default_engine(flat, individual)
    stepping, exact = (
        auto_engines(flat, individual) if settings.engine else (usual, exact_stand_in(flat, usual))
    )
    if stepping is None:
        return exact or usual, None
    return stepping, exact if settings.dt is None else None


def _check_repeats(flat: FlatModel, span: float) -> None:
    for event in flat.events.values():
        if isinstance(event.every, float) and not event.once:
            place = flat.place("events", event.name)
            limits.REPEATS.check(span / event.every, f"{place}: an interval of {event.every:g}")


def _individual_stocks(flat: FlatModel, named: Sequence[str]) -> frozenset[str]:
    names: list[str] = []
    for name in named:
        names += flat.arrays[name].strata if name in flat.arrays else [name]
    for name in names:
        if name not in flat.stocks:
            raise ModelError(f"individual: {name!r} is not a stock. {suggest(name, flat.stocks)}")
        if flat.stocks[name].continuous:
            raise ModelError(f"individual: {name!r} is continuous, so it has no individuals. Leave it out.")
    return frozenset(names) | {name for name, stock in flat.stocks.items() if stock.process}
