"""The moment at which an empty `nonnegative` stock begins to fill. Its slope bends there."""

import math
from collections.abc import Callable
from functools import partial

from hybrid.engines.des.core import Core
from hybrid.engines.des.corner_search import CornerSearch, bisected
from hybrid.engines.des.corners import sign_change
from hybrid.engines.des.curves import Slopes, Step, Vector
from hybrid.engines.des.equations import Equations

_EMPTY = (0.0, 0.0, 0.0, 0.0, 0.0)
# The shares of a step at which it reads the rates, and some between.
_SHARES = (0.0, 0.01, 0.1, 0.2, 0.3, 0.5, 0.65, 0.8, 8 / 9, 1.0)
_A_TRACE = math.ulp(0.0)


class Refills:
    """A stock's *surplus* is the slope that it would have if its own outflows were not cut."""

    def __init__(self, core: Core, equations: Equations) -> None:
        self._core, self._equations = core, equations
        self._searches: dict[int, list[CornerSearch]] = {}

    def searches(self, y: Vector) -> list[CornerSearch]:
        """For each empty stock, by the uncut rates. They find a refill however brief it is."""
        found = (search for stock in self._equations.empty_in(y) for search in self._searches_at(stock))
        # What rests at 0, as the surplus of two equal flows does, leaves it by a corner of its own.
        return [search for search in found if search.arg.read()]

    def _searches_at(self, stock: int) -> list[CornerSearch]:
        """The cut bends where the surplus passes 0, and where an inflow turns into an outflow."""
        if stock not in self._searches:
            core, equations = self._core, self._equations
            rates = [equations.expressions[flow] for flow in equations.flows_at(stock)]
            self._searches[stock] = [
                CornerSearch(core, equations, sign_change(expr))
                for expr in (equations.slope_of(equations.names[stock]), *rates)
                if core.moves(expr)
            ]
        return self._searches[stock]

    def first(self, slopes: Slopes, step: Step, y: Vector, k1: Vector) -> float | None:
        """The time at which the step should have ended, if any. It heeds cuts upstream, and slides.

        Where a refill begins right at the end, the rounding in the stock's curve is wiped out.
        """
        resting = [stock for stock in self._equations.empty_in(y) if not k1[stock]]
        if not (stirred := [stock for stock in resting if step.curves[stock] != _EMPTY]):
            return None
        held = [stock for stock in stirred if _surplus(slopes, step, [], stock, step.start) < 0]
        times = []
        for stock in stirred:
            if (time := _start(partial(_surplus, slopes, step, held, stock), step)) is None:
                continue
            if time + self._core.shortest(step.start) < step.start + step.length:
                times.append(time)
            else:
                step.curves[stock] = _EMPTY
        return min(times, default=None)


def _surplus(slopes: Slopes, step: Step, held: list[int], stock: int, time: float) -> float:
    state = step.at(time)
    for other in held:
        # The wiggles of an empty stock's curve must not open its outflows.
        state[other] = 0.0
    state[stock] = _A_TRACE
    return slopes(time, state)[stock]


def _start(surplus: Callable[[float], float], step: Step) -> float | None:
    """When the surplus passes 0 from below. None if it is not below at first, and infinite if it stays so."""
    short_at = None
    for share in _SHARES:
        if (found := surplus(time := step.start + share * step.length)) > 0:
            return None if short_at is None else bisected(lambda t: surplus(t) > 0, short_at, time).after
        short_at = time if found < 0 else short_at
    return None if short_at is None else math.inf
