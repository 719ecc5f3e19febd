"""The times at which the model jumps through `t` alone."""

import math
from bisect import bisect_right

from hybrid.engines.des.agenda import HAIR_LATER, TABLES
from hybrid.engines.des.core import Core
from hybrid.engines.des.ode_solver import OdeSolver
from hybrid.engines.des.recorder import Recorder
from hybrid.model.expressions.tree import TIME
from hybrid.model.time.timeline import time_breaks

# Without an end, breaks are sought in windows that are sized to hold about so many.
_IN_A_WINDOW = 1000


class Breaks:
    """Each is met twice: at its time, and a hair later, when a strict `t > 5` has come true."""

    def __init__(self, core: Core, ode_solver: OdeSolver, recorder: Recorder) -> None:
        self._core, self._ode_solver, self._recorder = core, ode_solver, recorder
        self._times: list[float] = []
        self._sought_to, self._window = core.job.start, core.span / _IN_A_WINDOW
        if core.job.until < math.inf:
            self._times = time_breaks(core.flat, core.job.start, core.job.until).tolist()

    def begin(self) -> None:
        core = self._core
        self._book_after(core.job.start)
        if core.readers[TIME.name]:
            core.agenda.add(core.job.start, HAIR_LATER, self._pass, core.job.start)

    def _book_after(self, time: float) -> None:
        core = self._core
        if core.job.until == math.inf and time >= self._sought_to:
            self._sought_to = time + max(self._window, core.shortest(time))
            # The window's end counts as a break, so that the search goes on from there.
            self._times = [*time_breaks(core.flat, time, self._sought_to).tolist(), self._sought_to]
            self._window *= 2 if len(self._times) < _IN_A_WINDOW else 1
        index = bisect_right(self._times, time)
        self._ode_solver.next_break = due = self._times[index] if index < len(self._times) else math.inf
        if due < math.inf:
            core.agenda.add(due, TABLES, self._reach, due)

    def _reach(self, time: float) -> None:
        self._core.cut(TABLES)
        self._core.read_time_as(time)
        self._core.agenda.add(time, HAIR_LATER, self._pass, time)
        self._book_after(time)

    def _pass(self, time: float) -> None:
        self._recorder.pass_to(time + self._core.shortest(time))
        self._core.read_time_as(self._core.hair_after(time))
