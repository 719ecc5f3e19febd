"""The unknowns that are tiny now but can regrow, and the rounding that limits how well they can be known."""

import math
from functools import cached_property

from hybrid.engines.des.core import Core
from hybrid.engines.des.curves import Vector
from hybrid.engines.des.draws import Read
from hybrid.engines.des.equations import Equations
from hybrid.engines.des.regrowth import Regrowth
from hybrid.engines.des.rounding import Rounding
from hybrid.engines.des.signs import SignSet, signs_of
from hybrid.model.expressions.tree import Expr, Name, op
from hybrid.model.flat import HIDDEN

# As shares of its own greatest size, and of the greatest of all: below either, an unknown is a remainder.
FLOOR = 1e-6
_OF_ALL = 1e-8
_LAST_DIGIT = 2e-16


class Remainders:
    def __init__(self, core: Core, equations: Equations) -> None:
        self._core, self._equations = core, equations
        self._found: dict[tuple[SignSet, ...], set[int]] = {}  # what can regrow, by the signs of the state
        self._reads: dict[int, Read] = {}
        self._sizes = [0.0] * len(equations.names)  # for each unknown, the size whose last digit is in doubt

    def reset(self) -> None:
        self._can_regrow: set[int] | None = None
        self.noise: dict[int, float] = {}  # for each remainder, how much of its slope may be rounding

    def review(self, t: float, y: Vector, k1: Vector, largest: Vector, last_length: float) -> None:
        """At the start of a step."""
        equations, least = self._equations, _OF_ALL * max(largest, default=0.0)
        tiny = [
            index
            for index in (range(equations.fed) if self._can_regrow is None else self._can_regrow)
            if (y[index] or k1[index]) and abs(y[index]) < FLOOR * largest[index] + least
        ]
        if tiny and self._can_regrow is None:
            equations.look(t, y)
            self._can_regrow = self._find()
            tiny = [index for index in tiny if index in self._can_regrow]
        before, self.noise = self.noise, {}
        if not tiny:
            return
        self._sizes[:] = map(abs, y[: len(self._sizes)])
        for index, noise in before.items():
            # One that is little but rounding passes that on to all that reads it.
            if (blur := min(noise * last_length, _LAST_DIGIT * largest[index] + least)) > _OF_ALL * abs(
                y[index]
            ):
                self._sizes[index] += blur / _LAST_DIGIT
        equations.look(t, y)
        for index in tiny:
            if index not in self._reads:
                slope = equations.slope_of(equations.names[index])
                self._reads[index] = self._core.compile.shared(self._rounding.of(slope))
            size = self._reads[index]()
            self.noise[index] = _LAST_DIGIT * size if math.isfinite(size) else 0.0

    def _find(self) -> set[int]:
        core, flat, index_of = self._core, self._core.flat, self._equations.index
        if flat.has_python:
            # The users' code can multiply any stock.
            return set(range(self._equations.fed))
        names = (*flat.parameters, *(name for name, stock in flat.stocks.items() if stock.continuous))
        key = tuple(signs_of([core.values[core.slot[name]]]) for name in names)
        if key not in self._found:
            self._found[key] = {index_of[name] for name in Regrowth(core).find() if name in index_of}
        return self._found[key]

    @cached_property
    def _rounding(self) -> Rounding:
        core, index_of, sizes = self._core, self._equations.index, self._sizes

        def of_name(name: str) -> Expr:
            if name not in index_of:
                return op("abs", Name(name)) if name in core.flowing else 0.0
            given, index = f"{HIDDEN}size of {name}", index_of[name]
            core.compile.define(given, lambda: sizes[index])
            return Name(given)

        return Rounding(core.flat, core.compile.helpers, of_name)
