"""Tells the kernel which conditions SimPy is waiting for, so that it finds their moments and no others.

Those of `sim.when` come and go. Each takes a *post* in the kernel's program, which serves one condition after
another if they differ only in the numbers that they compare with. So few of them call for a new program.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache, partial

from hybrid.engines.coupling.stepper import Stepper
from hybrid.engines.des.agenda import STEP
from hybrid.engines.des.core import Core
from hybrid.kernel.lowering.draft import met_name
from hybrid.model.expressions.functions import COMPARISONS
from hybrid.model.expressions.piecewise import LOGIC
from hybrid.model.expressions.tree import Expr, Name, Op
from hybrid.model.flat import HIDDEN


@lru_cache(maxsize=4096)
def _at_post(condition: Expr, post: str) -> tuple[Expr, dict[str, float]]:
    """The condition with a name for each number that it compares with, and those numbers."""
    levels: dict[str, float] = {}

    def named(expr: Expr) -> Expr:
        if isinstance(expr, float):
            levels[name := f"{HIDDEN}level {len(levels)} {post}"] = expr
            return Name(name)
        is_test = isinstance(expr, Op) and expr.op in (*COMPARISONS, *LOGIC)
        return Op(expr.op, tuple(map(named, expr.args))) if isinstance(expr, Op) and is_test else expr

    return named(condition), levels


class Heeding:
    def __init__(self, core: Core, stepper: Stepper, changed: Callable[[], None]) -> None:
        self._core, self._stepper, self._changed = core, stepper, changed
        self._reading = lru_cache(maxsize=None)(lambda name: core.compile(Name(name)))
        core.note_met, core.heed = self._note_met, self._heed

    def begin(self) -> None:
        """Without posts, as the steps of a replication must not depend on those that went before."""
        self._posts: dict[str, Expr] = {}
        self._vacant: dict[Expr, list[str]] = defaultdict(list)  # by the form of their conditions
        self._built: dict[Expr, int] = defaultdict(int)
        self._levels: dict[str, float] = {}
        self._met: set[str] = set()
        self._load()

    def _load(self) -> None:
        program, flat = self._stepper.heed_also(tuple(self._posts.items())), self._core.flat
        self._heeded, self._registers = program.heeded, program.names
        self._met &= self._heeded.keys()
        # The kernel must also be brought up to date before a parameter of a traced statistic changes.
        traced = (flat.reads(flat.watches[name].expr) & flat.parameters.keys() for name in program.traces)
        self.reads = frozenset[str]().union(*self._heeded.values(), *traced)
        self.watches = [(program.names[x], self._reading(x)) for x in self.reads if x in flat.watches]
        self._write({**self._levels, **{met_name(name): name in self._met for name in self._heeded if name}})

    def _write(self, values: dict[str, float]) -> None:
        for name, value in values.items():
            self._core.values[self._registers[name]] = value

    @property
    def is_waiting(self) -> bool:
        return len(self._met) < len(self._heeded)

    def show_watches(self) -> None:
        """The statistics that conditions read are SimPy's. The kernel takes them as they stand now."""
        for register, read in self.watches:
            self._core.values[register] = read()

    def _note_met(self, name: str, is_met: bool) -> None:
        if name in self._heeded and is_met != (name in self._met) and not self._core.agenda.ended:
            self._core.cut(STEP)
            self._met ^= {name}
            self._write({met_name(name): is_met})
            self._changed()

    def _heed(self, condition: Expr) -> Callable[[], None]:
        core = self._core
        if core.job.at_ticks or self._stepper.ever_stepped.isdisjoint(core.flat.reads(condition)):
            return lambda: None
        core.cut(STEP)
        form, _ = _at_post(condition, "")
        if not self._vacant[form]:
            self._add_posts(condition, form)
        post = self._vacant[form].pop()
        _, levels = _at_post(condition, post)
        self._levels |= levels
        self._write(levels)
        self._note_met(post, False)
        return partial(self._release, post, self._vacant[form])

    def _add_posts(self, condition: Expr, form: Expr) -> None:
        """As many again as there are of this form."""
        for _ in range(max(self._built[form], 1)):
            post = f"{HIDDEN}post {len(self._posts)}"
            self._posts[post] = _at_post(condition, post)[0]
            self._built[form] += 1
            self._vacant[form].append(post)
            self._met.add(post)
        self._load()

    def _release(self, post: str, vacant: list[str]) -> None:
        self._note_met(post, True)
        vacant.append(post)
