"""The error of deterministic flows, and its control.

The rates at the start of a step and at its middle give two results for each fluid stock, whose difference
estimates the error. Where that shows `dt` to be too long for a lane, the lane is put under control for the
rest of its run: before each step a prediction finds a length that keeps the error within the tolerance.
Predictions move means, so chance never decides whether a step is kept.
"""

from hybrid.kernel.compiled.core.control import hair, shortest_step
from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import (
    WIDE,
    filled,
    greater,
    lanes_in,
    lesser,
    mask_of,
    multiply_add,
    rows_of,
    sqrt,
    where,
    wide_of,
)
from hybrid.kernel.compiled.stepped.moves import copy_counts, move
from hybrid.kernel.compiled.stepped.rates import mix_rates, try_rates
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.registers import CALM, END, ERROR, FLUID_SIZE, FLUID_SPAN, LANES, SPAN, T

# At so many times the error that is too large, the rest of a step would do more harm than good.
_GROSS = 10.0
# Where no rate changes by more than this share in half a step, the error is not worth estimating.
_STEADY = 0.05
# An error is a share of the stock's content, plus its change in so many steps, plus a share of the largest
# content that any fluid has had. So a stock may pass through 0, or die away.
_STEPS_AHEAD, _NEGLIGIBLE = 8.0, 1e-8
# The last trickle out of a stock is no reason to put a lane under control.
_TRICKLE = 1e-3


@compiled
def _estimate(m: Machine, leniently: bool) -> None:
    """Put the largest error in `ERROR`, half-way through a step of twice `SPAN`.

    A stock that sets off from 0 with growing speed has a large error by any measure, but a harmless one. That
    is passed over `leniently`, which is for deciding whether a lane needs control.
    """
    fluids, terms = m.program.policing.fluids, m.program.policing.terms
    for first in range(0, LANES, WIDE):
        v = wide_of(m.values + first)
        step, least = v[SPAN] + v[SPAN], (_TRICKLE if leniently else _NEGLIGIBLE) * v[FLUID_SIZE] + 1e-300
        worst = filled(step, 0.0)
        for index in range(len(fluids)):
            before = now = filled(step, 0.0)
            for place in range(fluids[index].first_term, fluids[index].end_term):
                term = terms[place]
                before = multiply_add(v[term.earlier], v[term.change], before)
                now = multiply_add(v[term.rate], v[term.change], now)
            content, bend = v[fluids[index].content], now - before
            error = abs(bend) * step / multiply_add(abs(before), step * _STEPS_AHEAD, abs(content) + least)
            if leniently:
                error = where(lesser(bend * before, bend * content) >= 0.0, 0.0, error)
            worst = greater(worst, lesser(filled(step, INF), error))  # NaN counts as infinite
        v[ERROR] = worst


@compiled
def _note_sizes(m: Machine, lanes: int) -> None:
    v, fluids = rows_of(m.values), m.program.policing.fluids
    size = v[FLUID_SIZE]
    for index in range(len(fluids)):
        size = greater(size, abs(v[fluids[index].content]))
    v[FLUID_SIZE] = where(mask_of(lanes), size, v[FLUID_SIZE])


@compiled
def _try_step(m: Machine, lanes: int) -> int:
    """Predict the middle of the step, and return those of these lanes that must try a shorter one."""
    v = rows_of(m.values)
    time, span = v[T], v[END] - v[T]
    v[SPAN] = 0.5 * span
    move(m, 0, True)
    v[T] = time + v[SPAN]
    try_rates(m, True)
    v[T] = time
    controlled = lanes & lanes_in(v[FLUID_SPAN] > 0.0)
    if lanes & ~controlled:
        _estimate(m, True)
        controlled |= lanes & lanes_in(v[ERROR] > m.settings.too_large)
    failed = 0
    if controlled:
        _estimate(m, False)
        tolerance, shortest = m.settings.tolerance, shortest_step(m, time)
        wanted = span * greater(0.9 * sqrt(tolerance / v[ERROR]), 0.1)
        longest = 2.0 * greater(span, lesser(v[FLUID_SPAN], m.settings.dt))
        v[FLUID_SPAN] = where(mask_of(controlled), greater(lesser(longest, wanted), shortest), v[FLUID_SPAN])
        failed = controlled & lanes_in((v[ERROR] > 1.5 * tolerance) & (span > 2.0 * shortest))
    copy_counts(m, True)
    for index in range(len(m.program.flows)):
        v[m.program.flows[index].rate] = v[m.program.flows[index].earlier]
    return failed


@compiled
def limit_by_error(m: Machine, lanes: int) -> None:
    """Where these lanes are under control, bring `END` forward to what the last estimate allows."""
    v = rows_of(m.values)
    end = v[T] + v[FLUID_SPAN]
    v[END] = where(mask_of(lanes) & (v[FLUID_SPAN] > 0.0) & (end < v[END] - hair(m, v[END])), end, v[END])


@compiled
def wary_lanes(m: Machine) -> int:
    """Those whose next step must be tried first: under control, or since something has happened."""
    return int(lanes_in(rows_of(m.values)[CALM] == 0.0))


@compiled
def try_steps(m: Machine, lanes: int) -> None:
    """Shorten the step in these lanes until its error will do. The rates stay as they are."""
    v, tried = rows_of(m.values), mask_of(lanes)
    _note_sizes(m, lanes)
    copy_counts(m, False)
    mix_rates(m, 0.0, 1.0, False)
    while lanes and not m.fault:
        lanes = _try_step(m, lanes)
        limit_by_error(m, lanes)
    v[CALM] = where(tried & (v[FLUID_SPAN] == 0.0), 1.0, v[CALM])


@compiled
def _unsteady_lanes(m: Machine) -> int:
    v, flows = rows_of(m.values), m.program.policing.fluid_flows
    excess = filled(v[T], 0.0)
    for place in range(len(flows)):
        flow = m.program.flows[flows[place]]
        excess = greater(
            excess, multiply_add(abs(v[flow.earlier]), -_STEADY, abs(v[flow.rate] - v[flow.earlier]))
        )
    return int(lanes_in(excess > 0.0))


@compiled
def review_half_step(m: Machine) -> int:
    """At the middle of a step. Returns the lanes that must not go on with it."""
    v = rows_of(m.values)
    lanes = _unsteady_lanes(m) & m.running & ~m.scratch.blurred
    if lanes:
        _estimate(m, True)
        lanes &= lanes_in(v[ERROR] > m.settings.too_large)
    if not lanes:
        return 0
    v[CALM] = where(mask_of(lanes), 0.0, v[CALM])
    return int(
        lanes & lanes_in((v[ERROR] > _GROSS * m.settings.too_large) & (v[SPAN] > shortest_step(m, v[T])))
    )
