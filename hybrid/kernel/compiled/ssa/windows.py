"""What the exact engine needs where something changes with time between events.

It looks ahead by windows. Over a window, rates have true upper bounds to thin under, no condition can
turn, and a few readings give each statistic. A window shrinks until that holds, and so closes in on the
moment at which a condition does turn.
"""

from hybrid.kernel.compiled.core.control import blur, fail, spend
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.interpreter import evaluate
from hybrid.kernel.compiled.ssa.rates import check_rate
from hybrid.kernel.compiled.stations.station_events import settle
from hybrid.kernel.layout.constants import MOST_AT_INSTANT
from hybrid.kernel.layout.fault_codes import UNBOUNDED
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.registers import BOUNDS_END, CUT, T


@compiled
def open_window(m: Machine) -> None:
    own, exact = m.own, m.state.exact
    now, width = own[T], min(2.0 * exact.window_width, m.settings.longest_window * m.program.window_stretch)
    if now >= exact.window_start + exact.window_width:
        exact.outlasted += 1
    narrowest = 4.0 * blur(m, now) + 1e-15 * m.settings.longest_window
    for index in range(len(m.program.flows)):
        if m.program.flows[index].true_rate != NONE:
            check_rate(m, index, evaluate(m, m.program.flows[index].true_rate))
    while True:
        end = min(now + width, own[CUT])
        # A jump at the cut itself is no part of the window.
        own[BOUNDS_END] = end if end < own[CUT] else max(end - 4.0 * blur(m, end), now)
        spend(m, m.program.step_work)
        if evaluate(m, m.program.slack) * (end - now) <= 1.0 and evaluate(m, m.program.unsure) == 0.0:
            exact.narrow_windows = 0
            break
        if width <= narrowest:
            exact.narrow_windows += 1
            break
        width = max(0.25 * (end - now), narrowest)
    if exact.narrow_windows > MOST_AT_INSTANT or exact.outlasted > m.settings.most_shortened:
        fail(m, UNBOUNDED, NONE, 0.0)
    exact.window_start, exact.window_width, exact.window_end, exact.misses = now, width, end, 0
    if m.program.dynamic:
        settle(m, False)
