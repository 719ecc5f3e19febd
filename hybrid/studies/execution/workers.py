"""`Workers`: runs the pieces of a study here, on threads, on processes or on the user's executor."""

import math
import multiprocessing
import threading
import time
import uuid
from collections import OrderedDict
from collections.abc import Callable, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import ExitStack
from functools import cache, partial
from typing import Any, Self, TypeVar

from hybrid.engines.job import Cancelled, Job
from hybrid.engines.registry import ENGINES, runner_for
from hybrid.errors import HybridError, ModelError, RunError, at
from hybrid.model.declared.settings import Settings
from hybrid.results.data.info import warn
from hybrid.results.data.parts import Part
from hybrid.results.statistics.bands import block_size
from hybrid.studies.cores import cores
from hybrid.studies.execution import pools
from hybrid.studies.execution.batching import Batcher, Track
from hybrid.studies.execution.piece import Piece, cells_of, run_piece
from hybrid.studies.execution.progress import report_progress
from hybrid.studies.execution.serialization import CANCELS, run_serialized, serialize, try_loading

_Value = TypeVar("_Value")
Submit = Callable[[Job, Piece], Future[tuple[Part, float]]]

# Starting processes takes about half as long.
WORTH_PROCESSES = 1.5
_KEPT_JOBS = 64
_VALUES_IN_WORK = 2**27


class Workers(ExitStack):
    """Use it in a `with`. Runners and pools last until that ends, and no worker outlives it."""

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        if settings.executor is not None and settings.scheduler is not None:
            raise ModelError("scheduler: an `executor` is given as well. Give one of the two.")
        self._settings = settings
        self._key, self._cancel = uuid.uuid4().hex, threading.Event()
        self._jobs: OrderedDict[int, _Ready] = OrderedDict()
        self._numbered = 0
        self._threads: Executor | None = None
        self._processes: Executor | None = None
        self._pool, self._started = self.enter_context(ExitStack()), 0
        self._client: Any = None
        self._cluster = -math.inf, 1
        self._alone = multiprocessing.current_process().daemon  # such a process may start no others
        self._done = self._total = 0

    def __enter__(self) -> Self:
        if self._settings.scheduler is not None:
            self._client = self.enter_context(pools.dask_client(self._settings.scheduler))
        elif hasattr(self._settings.executor, "get_executor"):
            self._client = self._settings.executor
        CANCELS[self._key] = self._cancel
        self.callback(CANCELS.pop, self._key)
        return self

    def run(self, tracks: Sequence[Track], done: int = 0) -> None:
        """Run every gap, and hand each part to its track on this thread. `done` rows count as progress."""
        batcher, job = Batcher(tracks), tracks[0].job
        if not batcher.left:
            return
        self._done, self._total = done, done + batcher.left
        # Before any worker starts, so that the kernel is compiled once and the engine can refuse the job.
        self._ready(job).runner()
        report_progress(job.engine, self._done, self._total)
        try:
            self._dispatch(batcher, job)
        except BaseException:
            self._cancel.set()
            raise
        finally:
            # Pieces that were given up keep the event that is set.
            if self._cancel.is_set():
                self._cancel = CANCELS[self._key] = threading.Event()

    def _dispatch(self, batcher: Batcher, job: Job) -> None:
        settings = self._settings
        if self._client is not None:
            executor = self._client.get_executor(pure=False)
            self._spread(batcher, partial(self._submit_to, executor), self._cluster_size)
        elif settings.executor is not None:
            size = settings.workers or getattr(settings.executor, "_max_workers", None) or cores()
            self._spread(batcher, partial(self._submit_to, settings.executor), lambda: size)
        elif batcher.total == 1 or (count := settings.workers or _affordable_cores(job)) == 1:
            self._run_here(batcher)
        elif ENGINES[job.engine].compiled and not job.solver:
            self._threads = self._threads or self.enter_context(ThreadPoolExecutor(count, "hybrid"))
            self._spread(batcher, partial(self._on_thread, self._threads), lambda: count)
        else:
            self._on_processes(batcher, job, count)

    def _on_processes(self, batcher: Batcher, job: Job, count: int) -> None:
        if self._processes is None and self._settings.workers is None:
            self._run_while_small(batcher)
        if not self._alone and min(count, batcher.left) > self._started:
            self._start_processes(job, min(count, batcher.left))
        if self._processes is None:
            self._run_here(batcher)
        else:
            self._spread(batcher, partial(self._submit_to, self._processes), lambda: self._started)

    def _start_processes(self, job: Job, count: int) -> None:
        """Unless the user asked for workers, code that cannot reach them is run here."""
        self._pool.close()
        try:
            serialized = self._ready(job).serialized()
            self._processes, self._started = self._pool.enter_context(pools.processes(count)), count
            _outcome(self._processes.submit(try_loading, serialized))
        except ModelError as error:
            self._pool.close()
            self._processes, self._started, self._alone = None, 0, True
            if self._settings.workers is not None:
                raise
            warn([f"{error} This run uses one core."])

    def _run_here(self, batcher: Batcher) -> None:
        while batcher.left:
            track, piece = batcher.next_piece(1)
            self._take(
                batcher, track, partial(run_piece, track.job, self._ready(track.job).runner(), piece, None)
            )

    def _run_while_small(self, batcher: Batcher) -> None:
        """Run pieces here until the rest proves worth starting processes for."""
        too_long = threading.Event()
        timer = threading.Timer(WORTH_PROCESSES, too_long.set)
        timer.start()
        try:
            taken = 0
            # The first piece also pays for whatever the model's own code imports.
            while (
                batcher.left
                and not too_long.is_set()
                and (taken < 3 or batcher.seconds_left < WORTH_PROCESSES)
            ):
                track, piece = batcher.next_piece(1)
                try:
                    self._take(
                        batcher,
                        track,
                        partial(run_piece, track.job, self._ready(track.job).runner(), piece, too_long),
                    )
                except Cancelled:
                    batcher.put_back(track, piece)
                taken += 1
        finally:
            timer.cancel()

    def _spread(self, batcher: Batcher, submit: Submit, size: Callable[[], int]) -> None:
        running: dict[Future[tuple[Part, float]], Track] = {}
        try:
            while batcher.left or running:
                count = size()
                # More than one each, so that no worker waits while this thread stores a part.
                while batcher.left and len(running) < 2 * count:
                    track, piece = batcher.next_piece(count)
                    running[submit(track.job, piece)] = track
                finished = wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done
                # Those that failed come last, so that the others are kept.
                for future in sorted(finished, key=lambda f: f.cancelled() or f.exception() is not None):
                    self._take(batcher, running.pop(future), partial(_outcome, future))
        finally:
            if self._processes is None:  # loky fails on futures that are cancelled before it ends its workers
                for future in running:
                    future.cancel()

    def _take(self, batcher: Batcher, track: Track, get: Callable[[], tuple[Part, float]]) -> None:
        with at(track.place):
            part, seconds = get()
        track.take(part)
        batcher.note(part.stop - part.start, seconds)
        self._done += part.stop - part.start
        report_progress(track.job.engine, self._done, self._total)

    def _on_thread(self, threads: Executor, job: Job, piece: Piece) -> Future[tuple[Part, float]]:
        return threads.submit(run_piece, job, self._ready(job).runner(), piece, self._cancel)

    def _submit_to(self, executor: Executor, job: Job, piece: Piece) -> Future[tuple[Part, float]]:
        serialized = self._ready(job).serialized()
        try:
            return executor.submit(run_serialized, serialized, piece)
        except Exception as error:
            if self._client is not None or isinstance(error, BrokenExecutor):
                raise _lost(error) from None
            raise ModelError(f"executor: it takes no work ({error}). Give one that is running.") from None

    def _cluster_size(self) -> int:
        """Workers come and go, so the scheduler is asked again each second."""
        asked, size = self._cluster
        if time.monotonic() > asked + 1:
            try:
                size = self._settings.workers or max(1, sum(self._client.nthreads().values()))
            except (OSError, RuntimeError) as error:
                raise _lost(error) from None
            self._cluster = time.monotonic(), size
        return size

    def _ready(self, job: Job) -> "_Ready":
        if id(job) not in self._jobs:
            self._numbered += 1
            self._jobs[id(job)] = _Ready(self._key, self._numbered, job)
            if len(self._jobs) > _KEPT_JOBS:
                self._jobs.popitem(last=False)
        return self._jobs[id(job)]


class _Ready:
    """A job with what is made from it once."""

    def __init__(self, study: str, number: int, job: Job) -> None:
        self.runner = cache(partial(runner_for, job))
        self.serialized = cache(partial(serialize, study, number, job))


def _affordable_cores(job: Job) -> int:
    """Each worker holds a block of series, which is large for a model with very many strata."""
    cells = max(1, cells_of(job))
    return min(cores(), max(2, _VALUES_IN_WORK // (cells * block_size(cells))))


def _outcome(future: Future[_Value]) -> _Value:
    try:
        return future.result()
    except HybridError:
        raise
    except Exception as error:
        # Dask is optional, so its errors are known by name.
        lost = type(error).__name__ in ("KilledWorker", "FutureCancelledError", "CommClosedError")
        if lost or isinstance(error, CancelledError | BrokenExecutor):
            raise _lost(error) from None
        raise


def _lost(error: Exception) -> RunError:
    cause = " ".join(str(error).split())[:300]
    return RunError(
        f"workers: a worker or its scheduler was lost ({type(error).__name__}: {cause}). "
        "If memory ran out, give fewer `workers`. With `out`, the same call goes on where this one stopped."
    )
