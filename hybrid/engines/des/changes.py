"""Chooses how each rate, condition and level is followed, by what can change it between events."""

from collections.abc import Callable, Iterator

from hybrid.engines.des.agenda import RATES
from hybrid.engines.des.core import Core
from hybrid.engines.des.ode_solver import OdeSolver
from hybrid.engines.des.poisson_processes import Firings, PoissonProcess, ThinnedPoissonProcess
from hybrid.engines.des.threshold_search import ThresholdSearch
from hybrid.model.expressions.functions import COMPARISONS
from hybrid.model.expressions.table import Table
from hybrid.model.expressions.tree import Expr, Lookup, Name, Op, children, op
from hybrid.model.time.timeline import drifts, reads_time


def truth(condition: Expr) -> Expr:
    is_test = isinstance(condition, Op) and condition.op in (*COMPARISONS, "and", "or", "not")
    return condition if is_test else op("!=", condition, 0.0)


class Changes:
    """A level is an expression that keeps its value for a while and then jumps, as a condition does."""

    def __init__(self, core: Core, ode_solver: OdeSolver) -> None:
        self._core, self.ode_solver = core, ode_solver
        self.poisson_processes: dict[str, PoissonProcess] = {}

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
        return key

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

        def cease() -> None:
            core.unlisten(key, names)
            self.ode_solver.drop_threshold(key)
            if search is not None:
                search.close()

        return cease

    def _with_replanning(self, level: Expr, refresh: Callable[[], None]) -> Callable[[], None]:
        def both() -> None:
            self._core.stale.add(self.ode_solver.key)
            refresh()

        return both if self._core.reads_flowing(level) else refresh

    def end_steps_at_corners(self) -> None:
        """End a step of the equations at each corner in time, so that none strides over a short pulse."""
        core, key = self._core, self.ode_solver.key
        for level in dict.fromkeys(self._corners(self.ode_solver.equations.expressions)):
            if not core.reads_flowing(level) and drifts(core.flat, level):
                self.follow(level, RATES, lambda: core.stale.add(key))

    def _corners(self, expressions: list[Expr]) -> Iterator[Expr]:
        flat, pending, seen = self._core.flat, list(expressions), set()
        while pending:
            node = pending.pop()
            pending += children(node)
            if isinstance(node, Name) and node.name in flat.variables and node.name not in seen:
                seen.add(node.name)
                pending.append(flat.variables[node.name])
            elif isinstance(node, Op) and node.op in (*COMPARISONS, "floor", "ceil", "round"):
                yield node
            elif isinstance(node, Op) and node.op == "%":
                yield op("floor", op("/", *node.args))
            elif isinstance(node, Lookup):
                yield Lookup(_segments(node.table), node.arg)


def _segments(table: Table) -> Table:
    """Numbers the stretches between the table's points."""
    if not table.linear:
        return table
    x = table.x if table.period is not None else (table.x[0] - abs(table.x[0]) - 1, *table.x)
    return Table(table.name, x, tuple(map(float, range(len(x)))), period=table.period)
