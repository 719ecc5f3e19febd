"""Chooses how each rate, condition and level is followed, by what can change it between events."""

from collections.abc import Callable

from hybrid.engines.des.agenda import STEP
from hybrid.engines.des.core import Core
from hybrid.engines.des.ode_solver import OdeSolver
from hybrid.engines.des.poisson_processes import Firings, PoissonProcess, ThinnedPoissonProcess
from hybrid.engines.des.threshold_search import ThresholdSearch
from hybrid.model.expressions.functions import COMPARISONS
from hybrid.model.expressions.tree import Expr, Op, op
from hybrid.model.time.timeline import drifts, reads_time


def truth(condition: Expr) -> Expr:
    is_test = isinstance(condition, Op) and condition.op in (*COMPARISONS, "and", "or", "not")
    return condition if is_test else op("!=", condition, 0.0)


class Changes:
    """A level is an expression that keeps its value for a while and then jumps, as a condition does."""

    def __init__(self, core: Core, ode_solver: OdeSolver) -> None:
        self._core, self.ode_solver = core, ode_solver
        self.poisson_processes: dict[str, PoissonProcess] = {}
        self._has_mirrors = any(flow.mirror for flow in core.flat.flows.values())

    def add_firings(self, firings: Firings) -> None:
        core = self._core
        if core.reads_flowing(firings.rate):
            self.ode_solver.add_firings(firings)
        else:
            kind = ThinnedPoissonProcess if drifts(core.flat, firings.rate) else PoissonProcess
            self.poisson_processes[firings.name] = kind(core, firings)

    def follow(self, level: Expr, stage: int, refresh: Callable[[], None]) -> int:
        """Call `refresh` at the start, and whenever the stepwise `level` may have changed."""
        core = self._core
        key = core.listen(stage, self._with_replanning(level, refresh), core.reads(level))
        core.resets.append(lambda: core.stale.add(key))
        if core.reads_flowing(level):
            self.ode_solver.add_threshold(level, key)
        elif drifts(core.flat, level):
            core.resets.append(ThresholdSearch(core, level, key).reset)
        elif self._is_heeded(level):
            core.heeded_keys.add(key)
        return key

    def _is_heeded(self, level: Expr) -> bool:
        """Whether the kernel sees every change that its steps make to it. A `!=` may hide a NaN."""
        flat = self._core.flat
        is_comparison = isinstance(level, Op) and level.op in COMPARISONS and level.op != "!="
        is_policed = not (self._core.job.at_ticks or self._has_mirrors)
        return is_comparison and is_policed and flat.watches.keys().isdisjoint(flat.reads(level))

    def follow_for_now(self, level: Expr, stage: int, refresh: Callable[[], None]) -> Callable[[], None]:
        """The same in the middle of a replication, until the function that this gives is called."""
        core, search = self._core, None
        names = core.reads(level)
        key = core.listen(stage, self._with_replanning(level, refresh), names)
        if core.reads_flowing(level):
            self.ode_solver.add_threshold(level, key)
        elif reads_time(core.flat, level):
            # Its jumps are not among those that are known for the model.
            search = ThresholdSearch(core, level, key)

        release = core.heed(level)

        def cease() -> None:
            release()
            core.unlisten(key, names)
            self.ode_solver.drop_threshold(key)
            if search is not None:
                search.close()

        return cease

    def _with_replanning(self, level: Expr, refresh: Callable[[], None]) -> Callable[[], None]:
        def both() -> None:
            self._core.stale.add(self.ode_solver.key)
            refresh()

        def on_fresh_counts() -> None:
            """Time alone may seem to have turned it, where the counts have moved on as well."""
            if not core.stepped.isdisjoint(names):
                core.cut(STEP)
            refresh()

        core, names = self._core, self._core.reads(level)
        if core.reads_flowing(level):
            return both
        return on_fresh_counts if drifts(core.flat, level) and not core.job.at_ticks else refresh
