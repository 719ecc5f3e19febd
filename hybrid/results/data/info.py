"""`info`: what reproduces a study, and what its reader should be warned of."""

import math
import sys
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hybrid.engines.job import Job
from hybrid.engines.registry import ENGINES
from hybrid.model.declared.sections import plain
from hybrid.model.declared.settings import Settings
from hybrid.model.expressions.tree import Op
from hybrid.results.data.kinds import NEVER_PROPORTIONS, never_proportions
from hybrid.results.statistics.bands import Bands
from hybrid.version import __version__

# A guard that acts in a larger share of the steps biases the outcomes noticeably.
FREQUENT_GUARD = 0.01
_PACKAGE = str(Path(__file__).parents[2])


def info_of(
    job: Job, settings: Settings, replications: int, guards: Mapping[str, int], steps: int
) -> dict[str, Any]:
    """Plain data, which JSON can hold."""
    flat, stepped = job.model, ENGINES[job.engine].stepped
    return {
        "version": __version__,
        "model": flat.name,
        "source": flat.source,
        "time_unit": flat.time_unit,
        "outputs": list(flat.outputs),
        NEVER_PROPORTIONS: never_proportions(flat),
        "processes": [name for name, stock in flat.stocks.items() if stock.process],
        "setups": len(flat.setups),
        "engine": job.engine,
        "engine_auto": job.engine_auto,
        "individual": [name for name in flat.stocks if name in job.individual],
        "seed": job.seed,
        "dt": job.dt,
        "dt_auto": stepped and settings.dt is None,
        "dt_check": job.dt_check,
        "dt_limit": job.loosest_in_sd if stepped and settings.dt is None else None,
        "scheme": job.scheme if stepped else None,
        "ticks_only_at": settings.ticks_only_at,
        "start": job.start,
        "until": job.until if math.isfinite(job.until) else None,
        "stop": settings.stop,
        "warmup": job.warmup,
        "every": job.every,
        "keep": settings.keep,
        "first": settings.first,
        "replications": replications,
        "antithetic": job.antithetic,
        "parameters": plain(dict(settings.parameters)),
        "precision": None,
        "precise": None,
        "steps": int(steps),
        "guards": {name: int(guards[name]) for name in sorted(guards) if name not in flat.events},
        "choice_warnings": list(job.warnings),
        "warnings": [
            *job.warnings,
            *_guard_warnings(job, guards, steps),
            *_stuck_warnings(job, guards),
            *_mirror_warnings(job),
            *_recording_warnings(job),
        ],
    }


def is_imported(info: Mapping[str, Any]) -> bool:
    """Whether the model came from an SBML or XMILE file."""
    return not (info["source"] or ".py").lower().endswith((".toml", ".py"))


def _guard_warnings(job: Job, guards: Mapping[str, int], steps: int) -> Iterable[str]:
    # To stop at 0 is what `nonnegative` asks for.
    stocks, events = job.model.stocks, job.model.events
    counts = [
        name for name in guards if name not in events and not (name in stocks and stocks[name].continuous)
    ]
    frequent = [name for name in counts if guards[name] > FREQUENT_GUARD * steps > 0]
    if frequent:
        worst = max(sorted(frequent), key=guards.__getitem__)
        others = f" So were those of {len(frequent) - 1} more." if len(frequent) > 1 else ""
        yield (
            f"stocks.{worst}: its outflows asked for more than it held, and were reduced, in "
            f"{guards[worst] / steps:.1%} of the steps.{others} The outcomes may be biased. Give a shorter "
            "dt, or a rate that falls to 0 with the stock."
        )


def _stuck_warnings(job: Job, guards: Mapping[str, int]) -> Iterable[str]:
    if stuck := sorted(guards.keys() & job.model.events.keys()):
        others = f" So were those of {len(stuck) - 1} more." if len(stuck) > 1 else ""
        yield (
            f"events.{stuck[0]}: its condition was still true after its action, so the trigger may be stuck: "
            f"it cannot act again until the condition has been false.{others} This run looks at thresholds "
            'only at its ticks, and a step can overshoot them. Give dt = "auto", which meets each threshold '
            "when it is reached."
        )


def _mirror_warnings(job: Job) -> Iterable[str]:
    """A plain inequality is then only met late, by less than a step."""
    flat = job.model
    paired = {name for flow in flat.flows.values() if flow.mirror for name in (flow.name, flow.mirror)}
    if not paired or not ENGINES[job.engine].random:
        return
    moved = paired | {move.stock for name in paired for move in flat.flows[name].moves}
    conditions = [(f"events.{name}", event.when) for name, event in flat.events.items()]
    conditions += [("first_time", x.expr) for x in flat.watches.values() if x.kind == "first_time"]
    for place, condition in (*conditions, ("stop", flat.stop)):
        is_plain = isinstance(condition, Op) and condition.op in ("<", "<=", ">", ">=")
        if condition is not None and not is_plain and (read := moved & flat.reads(condition)):
            yield (
                f"{place}: its condition reads {min(read)}, which a flow with a `mirror` moves in whole "
                "steps, so it may be passed unseen. Write it as one inequality, or remove the `mirror`."
            )


def _recording_warnings(job: Job) -> Iterable[str]:
    if job.record and job.every is not None and job.dt is not None and job.every < job.until - job.start:
        ticks = job.every / job.dt
        if abs(ticks - round(ticks)) > 1e-9 * ticks:
            yield (
                f"every: {job.every:g} is not a multiple of dt = {job.dt:g}, so some times are recorded "
                "between ticks, where a count shows its latest value. Give a multiple of dt."
            )


def band_warnings(bands: Bands, replications: int) -> list[str]:
    if bands.has_quantiles(replications):
        return []
    return [
        f"every: {bands.cells:,} recorded values are too many to follow their quantiles, so the bands hold "
        "only means and sds. Give a longer `every`."
    ]


def warn(messages: Iterable[str]) -> None:
    """Raise each as a warning from the user's own line."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    for message in messages:
        warnings.warn(message, stacklevel=level)
