"""Standard output holds the answer alone. Warnings, errors and progress go to standard error."""

import io
import os
import shutil
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import Any

from hybrid.results.summaries.words import visible

_WIDEST = 110
# Work that ends sooner needs no bar, nor the time it takes to import one.
_QUIET_SECONDS = 0.5


def prepare_streams() -> None:
    for name in ("stdout", "stderr"):
        if (stream := getattr(sys, name)) is None:
            setattr(sys, name, io.StringIO())
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def width() -> int:
    return max(40, min(_WIDEST, shutil.get_terminal_size((_WIDEST, 24)).columns))


def stress(text: str) -> str:
    is_able = (
        sys.stdout.isatty() and "NO_COLOR" not in os.environ and os.environ.get("TERM", "dumb") != "dumb"
    )
    return f"\x1b[1m{text}\x1b[0m" if is_able else text


def say(text: str) -> None:
    """A reader that has seen enough, such as `head`, does not cost the files or the exit status."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def complain(text: str) -> None:
    print(visible(text), file=sys.stderr, flush=True)


@contextmanager
def warnings_as_lines() -> Iterator[None]:
    said = set()

    def show(message: object, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            complain(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield


@contextmanager
def working(as_json: bool) -> Iterator[None]:
    """Around all that may take long, or run a user's code."""
    with ExitStack() as stack:
        if as_json:
            stack.enter_context(_printing_aside())
        if sys.stderr.isatty():
            from hybrid.studies.execution.progress import reporting

            stack.enter_context(reporting(stack.enter_context(_Bars()).update))
        yield


@contextmanager
def _printing_aside() -> Iterator[None]:
    """What a user's code prints, here or in a worker, must not break the JSON."""
    sys.stdout.flush()
    kept = os.dup(1)
    try:
        os.dup2(2, 1)
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


class _Bars(ExitStack):
    def __init__(self) -> None:
        super().__init__()
        self._began = time.monotonic()
        self._progress: Any = None
        self._tasks: dict[str, Any] = {}

    def update(self, label: str, done: int, total: int) -> None:
        if self._progress is None:
            if time.monotonic() - self._began < _QUIET_SECONDS or done >= total:
                return
            self._progress = self.enter_context(_rich_progress())
        if label not in self._tasks:
            self._tasks[label] = self._progress.add_task(visible(label))
        self._progress.update(self._tasks[label], completed=done, total=total)


def _rich_progress() -> Any:
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True, markup=False, highlight=False, emoji=False),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
