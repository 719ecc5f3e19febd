"""Lock a study's `out` folder, and settle its seed and step, which a resumed study takes from that folder."""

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
    return job.dt is None and ENGINES[job.engine].stepped and not job.solver


def with_step(job: Job) -> Job:
    if not needs_step(job):
        return job
    from hybrid.studies.step.choice import choose_step

    return choose_step(job)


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
    """Hold `settings.out`. `extra` is whatever else decides the numbers, and `choose` finds a step.

    Where the user gave no seed or no dt, the job gets the one that the stored study was run with.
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
            folder.check({**identity(job), "dt": stored.get("dt", "")})
            job = replace(job, dt=folder.info["dt"]) if folder.info.get("dt_auto") else choose(job)
        yield HeldFolder(job, folder.acquire(identity(job), info_of(job, settings, 0, {}, 0), document))
