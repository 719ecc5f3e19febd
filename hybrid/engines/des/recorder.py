"""The state at the recording times. It is read in passing, so recording never changes a path."""

import math
from bisect import bisect_left
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hybrid import limits
from hybrid.engines.des.core import Core
from hybrid.engines.job import RECORDINGS
from hybrid.failures import Kind
from hybrid.model.expressions.tree import TIME, Name


class Recorder:
    def __init__(self, core: Core, times: list[float], move: Callable[[float], None]) -> None:
        """`move` gives whatever changes smoothly its value at a time."""
        self._core, self._move = core, move
        self._reads = [core.compile.shared(Name(name)) for name in core.flat.recorded]
        self._moves = any(
            TIME.name in (reads := core.flat.reads(Name(name))) or not core.flowing.isdisjoint(reads)
            for name in core.flat.recorded
        )
        self._set_times(times)
        core.resets.append(self._reset)

    def _set_times(self, times: list[float]) -> None:
        self.times = times
        # What happens within a hair of a recording time comes before it.
        self._edges = [*(time + self._core.shortest(time) / 4 for time in times), math.inf]

    def _reset(self) -> None:
        self._rows: list[list[float]] = []
        self._repeats: list[int] = []
        self._done = 0
        self.due_after = self._edges[0]

    def pass_to(self, time: float) -> None:
        """Record the times before this one."""
        end = bisect_left(self._edges, time, self._done)
        if self._moves:
            cell = self._core.compile.time
            now = cell[0]
            for moment in self.times[self._done : end]:
                cell[0] = moment
                if moment > self._core.agenda.now:
                    self._move(moment)
                self._add(1)
            cell[0] = now
        elif end > self._done:
            self._add(end - self._done)
        self._done, self.due_after = end, self._edges[end]

    def _add(self, repeats: int) -> None:
        self._rows.append(self._row())
        self._repeats.append(repeats)

    def _row(self) -> list[float]:
        self._core.compile.version[0] += 1
        return [read() for read in self._reads]

    def series(self, length: int) -> NDArray[np.float64]:
        """(times, recorded names), with the present values in all rows that are not recorded yet."""
        if not length:
            return np.empty((0, len(self._reads)))
        rows = np.array([*self._rows, self._row()], dtype=np.float64)
        return np.repeat(rows, [*self._repeats, length - self._done], axis=0)

    def times_so_far(self) -> list[float]:
        """Those that are recorded, and the present."""
        now, times = self._core.agenda.now, self.times[: self._done]
        return times if times and self._edges[self._done - 1] >= now else [*times, now]


class EndlessRecorder(Recorder):
    """For a run with no end. Without `every`, it keeps every other row whenever it has enough."""

    def __init__(self, core: Core, move: Callable[[float], None]) -> None:
        job = core.job
        self._every = job.every or job.dt or 2.0**-20
        super().__init__(core, [], move)
        self._lay_out(2 * RECORDINGS)

    def _lay_out(self, count: int) -> None:
        start = self._core.job.start
        self._set_times([float(f"{start + k * self._every:.15g}") for k in range(count)])

    def pass_to(self, time: float) -> None:
        super().pass_to(time)
        while self._done == len(self.times):
            if self._core.job.every is None:
                rows = np.repeat(np.array(self._rows), self._repeats, axis=0)[::2].tolist()
                self._rows, self._repeats, self._done = rows, [1] * len(rows), len(rows)
                self._every *= 2
                self._lay_out(len(self.times))
            else:
                room = limits.RECORDED_VALUES.most // max(1, len(self._reads)) - len(self.times)
                if room <= 0:
                    raise self._core.fail(Kind.MANY_RECORDED.at("every"))
                self._lay_out(len(self.times) + min(room, len(self.times)))
            super().pass_to(time)
