"""The executors that a study starts for itself: worker processes, and a client of a Dask scheduler."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from hybrid.errors import ModelError
from hybrid.results.data.info import warn

_CONNECT_SECONDS = 4
_WORKER_SECONDS = 5


@contextmanager
def processes(count: int) -> Iterator[Executor]:
    """Fresh processes, which hold no stale copy of the user's modules. They never import `__main__`."""
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(count, initializer=_serve, initargs=(os.getpid(),))
    try:
        _start_deaf(pool)
        yield pool
    finally:
        pool.shutdown(wait=True, kill_workers=True)


def _start_deaf(pool: Executor) -> None:
    """Ctrl-C reaches all of a terminal's processes. Workers inherit a mask, and the parent ends them."""
    if not hasattr(signal, "pthread_sigmask"):
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        pool.submit(int)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed cannot end its workers."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


@contextmanager
def dask_client(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise ModelError(
            "scheduler: Dask is not installed. Install hybrid-sim with its extra `dask`."
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ModelError(
            f"scheduler: no Dask scheduler can be reached at {address!r} ({error!s:.200}). Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            warn([f"scheduler: {address} has no workers, so the run waits. Start `dask worker {address}`."])
        yield client
