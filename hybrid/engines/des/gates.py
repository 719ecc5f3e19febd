"""Jumps that the unknowns themselves set off, as in `if_else(x < 500, 100, 0)`, and what happens at them."""

import math
from typing import NamedTuple

from hybrid.engines.des.compiler import is_jump
from hybrid.engines.des.core import Core
from hybrid.engines.des.corner_search import CornerSearch, Passage, Trace
from hybrid.engines.des.corners import behind, is_comparison
from hybrid.engines.des.curves import Step
from hybrid.engines.des.equations import Equations
from hybrid.engines.des.threshold_search import differ
from hybrid.model.expressions.functions import FUNCTIONS
from hybrid.model.expressions.tree import Op, children, op

# A rounding that is larger than this jumps by so small a share that the control of errors can follow it.
_LARGE_ROUNDING = 1e3


class Edge(NamedTuple):
    """Where a gate turns: there `gap` has the value `level`."""

    gate: "Gate"
    sides: tuple[float, float]  # the gate's values before the state came to the edge, and beyond
    on_edge: float
    gap: Trace
    level: float
    args: tuple[float, ...]  # where the gap is not the gate's own argument: that on each side


class Gate:
    """A jump in a rate or a condition. One in a rate is held through each step, to keep that smooth."""

    def __init__(self, core: Core, equations: Equations, search: CornerSearch) -> None:
        node = search.corner.jump
        assert node is not None
        self.search, self.value = search, Trace(core, equations, node)
        self.hold = core.compile.holds[node]
        self.comparison = node.op if isinstance(node, Op) and is_comparison(node) else None
        self._is_rounding = isinstance(node, Op) and not self.comparison
        self.in_rates = self.sliding = False
        # What jumps inside it, innermost first, each with the argument that makes it do so.
        self._inner: list[tuple[Trace, Trace]] = []
        self.is_compound = False  # another gate is inside it, which this one must follow as that slides
        for part in reversed([part for arg in children(node) for part in behind(core.flat, arg)]):
            if isinstance(part, Op) and part.op == "%":
                part = op("floor", op("/", *part.args))
            if is_jump(part) and core.reads_flowing(part):
                self.is_compound |= is_comparison(part)
                self._inner.append((Trace(core, equations, part), Trace(core, equations, children(part)[0])))

    def is_worth_holding(self, value: float) -> bool:
        return not (self._is_rounding and abs(value) > _LARGE_ROUNDING)

    def edge(self, step: Step, passage: Passage, around: Passage) -> Edge | None:
        """If it turns within `around`, which is a little wider than the passage."""

        def ends(trace: Trace) -> tuple[float, float]:
            return trace.at(step, around.before), trace.at(step, around.after)

        if self.is_compound or not differ(*ends(self.search.level)):
            return None
        sides, own = ends(self.value), self.search.arg
        gap = next((arg for part, arg in self._inner if differ(*ends(part))), own)
        if gap is own and self.comparison:
            return Edge(self, sides, FUNCTIONS[self.comparison].apply(0.0, 0.0), gap, 0.0, ())
        return Edge(self, sides, sides[1], gap, gap.at(step, passage.after), () if gap is own else ends(own))

    def is_met(self, step: Step, passage: Passage, around: Passage) -> bool:
        """Whether it is an equality whose sides meet at the passage, though no two floats may show that."""
        if self.comparison not in ("==", "!="):
            return False
        parts = (self.search.level, *(part for part, _ in self._inner))
        if not any(differ(part.at(step, step.start), part.at(step, passage.after)) for part in parts):
            return False
        gap = self.search.arg
        pairs = ([gap.at(step, time) for time in pair] for pair in zip(passage, around, strict=True))
        return any(abs(close) < abs(further - close) < math.inf for close, further in pairs)
