"""Lock a study's `out` folder, and settle its seed, engine and step. A resumed study finds them there."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from hybrid.engines.job import Job
from hybrid.engines.registry import ENGINES
from hybrid.model.declared.model import Model, document_of
from hybrid.model.declared.settings import Settings
from hybrid.results.data.info import info_of
from hybrid.results.storage.folder import Folder, read_manifest
from hybrid.results.storage.identity import Identity, identity_of, short_text
from hybrid.studies.execution.fingerprint import fingerprints


class HeldFolder(NamedTuple):
    job: Job
    folder: Folder


def needs_step(job: Job) -> bool:
    return job.dt is None and not job.solver and ENGINES[job.engine].stepped


def settled(job: Job) -> Job:
    """The job with its engine and step, which are chosen where they are still open."""
    if not needs_step(job):
        return job
    from hybrid.studies.step.engine_choice import choose_engine_and_step

    return choose_engine_and_step([(job, None)])


def as_stored(job: Job, info: Mapping[str, Any]) -> Job | None:
    """The job with the engine and step of a stored study, if that one left the same choices open."""
    warnings = tuple(info.get("choice_warnings", ()))
    stepped = info.get("engine") == job.engine and info.get("dt_auto")
    exact = job.exact_engine and info.get("engine") == job.exact_engine and (job.engine_auto or warnings)
    if not (stepped or exact) or info.get("engine_auto", False) != job.engine_auto:
        return None
    return replace(
        job,
        engine=info["engine"],
        exact_engine=None,
        dt=info["dt"],
        solver=bool(stepped) and info["dt"] is None,
        dt_check=info.get("dt_check"),
        loosest_in_sd=info.get("dt_limit") or job.loosest_in_sd,
        warnings=warnings,
    )


def seed_of(job: Job, settings: Settings) -> int:
    """The seed that was given, else the one in `out`, else the one that was drawn."""
    manifest = read_manifest(settings.out) if settings.out and settings.seed is None else None
    stored = str(manifest["identity"].get("seed")) if manifest else ""
    return int(stored) if stored.isdecimal() else job.seed


@contextmanager
def held_folder(
    model: Model,
    job: Job,
    settings: Settings,
    kind: str,
    extra: Mapping[str, Any] | None = None,
    choose: Callable[[Job], Job] | None = None,
) -> Iterator[HeldFolder]:
    """Hold `settings.out`. `extra` is whatever else decides the numbers, and `choose` settles the job.

    Where the user left the seed, the engine or dt open, the job gets what the stored study was run with.
    """
    assert settings.out is not None
    document = document_of(model)
    more = {**fingerprints(model), **{name: short_text(value) for name, value in (extra or {}).items()}}

    def identity(job: Job) -> Identity:
        return {**identity_of(document, info_of(job, settings, 0, {}, 0)), **more}

    with Folder(settings.out, kind) as folder:
        stored = folder.manifest.get("identity", {})
        job = replace(job, seed=seed_of(job, settings))
        if choose and needs_step(job):
            # A folder that differs anyway is refused before the time that choosing takes.
            is_exact = job.exact_engine and folder.info.get("engine") == job.exact_engine
            likest = replace(job, engine=folder.info["engine"]) if is_exact else job
            folder.check({**identity(likest), "dt": stored.get("dt", "")})
            job = as_stored(job, folder.info) or choose(job)
        yield HeldFolder(job, folder.acquire(identity(job), info_of(job, settings, 0, {}, 0), document))
