"""Pickle a job for workers in other processes, and load and run it there."""

import functools
import io
import linecache
import marshal
import pickle
import sys
import threading
from collections import OrderedDict
from types import CodeType
from typing import Any, NamedTuple

from hybrid.engines.job import Job, Runner
from hybrid.engines.registry import runner_for
from hybrid.errors import ModelError
from hybrid.results.data.parts import Part
from hybrid.studies.execution.piece import Piece, run_piece
from hybrid.version import __version__

_KEPT_RUNNERS = 8
_VERSIONS = f"hybrid {__version__} on Python {sys.version_info.major}.{sys.version_info.minor}"
_CACHED_FUNCTION = type(functools.cache(int))
_here = threading.local()
# An event cannot be pickled, so an executor's threads in this process find theirs by the study's key.
CANCELS: dict[str, threading.Event] = {}


class SerializedJob(NamedTuple):
    study: str
    number: int
    versions: str
    job: bytes
    sources: dict[str, list[str]]  # for tracebacks: a worker has neither the script nor the notebook


def serialize(study: str, number: int, job: Job) -> SerializedJob:
    """Functions of a script or a notebook travel by value, since no worker can import them."""
    import cloudpickle

    sources = {}

    class Packer(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, CodeType):  # cloudpickle would drop the name of its file
                sources[value.co_filename] = linecache.getlines(value.co_filename)
                return marshal.loads, (marshal.dumps(value),)
            if type(value) is _CACHED_FUNCTION and not _is_importable(value):
                return _cached, (value.__wrapped__, value.cache_parameters())
            return super().reducer_override(value)

    file = io.BytesIO()
    try:
        Packer(file).dump(job)
    except Exception as error:
        raise ModelError(
            f"workers: the model's Python code cannot be sent to other processes ({error}). Make such "
            "objects in a @model.setup function, or run with workers=1."
        ) from None
    return SerializedJob(study, number, _VERSIONS, file.getvalue(), sources)


def _is_importable(function: Any) -> bool:
    import cloudpickle

    by_value = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    return function.__module__ not in by_value and "<locals>" not in function.__qualname__


def _cached(function: Any, options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def run_serialized(serialized: SerializedJob, piece: Piece) -> tuple[Part, float]:
    return run_piece(*_job_and_runner(serialized), piece, CANCELS.get(serialized.study))


def try_loading(serialized: SerializedJob) -> None:
    _job_and_runner(serialized)


def _job_and_runner(serialized: SerializedJob) -> tuple[Job, Runner]:
    """Each thread of a worker makes a job ready once."""
    ready: OrderedDict[tuple[str, int], tuple[Job, Runner]] = vars(_here).setdefault("ready", OrderedDict())
    key = serialized.study, serialized.number
    if key not in ready:
        job = _loaded(serialized)
        ready[key] = job, runner_for(job)
        if len(ready) > _KEPT_RUNNERS:
            ready.popitem(last=False)
    return ready[key]


def _loaded(serialized: SerializedJob) -> Job:
    if serialized.versions != _VERSIONS:
        raise ModelError(
            f"workers: a worker has {_VERSIONS}, and the study has {serialized.versions}. "
            "Install the same versions everywhere."
        )
    for name, lines in serialized.sources.items():
        linecache.cache.setdefault(name, (sum(map(len, lines)), None, lines, name))
    try:
        job: Job = pickle.loads(serialized.job)
    except Exception as error:
        raise ModelError(
            f"workers: a worker cannot load the model's Python code ({error!r:.200}). Install what that "
            "code imports on every worker, or run with workers=1."
        ) from error
    return job
