"""The stages of one step of Poisson simulation, by each of the schemes, in all lanes side by side."""

from hybrid.kernel.compiled.core.control import hair
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import WIDE, any_negative, greater, mask_of, rows_of, where, wide_of
from hybrid.kernel.compiled.stations.stage import advance_stations, settle_stations
from hybrid.kernel.compiled.stepped.error_control import review_half_step
from hybrid.kernel.compiled.stepped.flow_draws import draw_words
from hybrid.kernel.compiled.stepped.moves import copy_counts, move
from hybrid.kernel.compiled.stepped.rates import mix_rates, read_rates
from hybrid.kernel.compiled.stepped.singles import keep_aside
from hybrid.kernel.compiled.stepped.thresholds import surging_lanes, unsafe_lanes
from hybrid.kernel.layout.machine import EULER, MIDPOINT, TRAPEZOIDAL, Machine
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.registers import END, LANES, SPAN, T


@compiled
def _predict(m: Machine, share: float, reviews: bool) -> int:
    """Replace the rates by those that they lead to after a share of the step.

    If it `reviews` the error of the fluids, it returns the lanes that must not take the step.
    """
    v = rows_of(m.values)
    time = v[T]
    v[SPAN] = (v[END] - time) * share
    move(m, 0, True)
    v[T] = time + v[SPAN] if share < 1.0 else v[END] - hair(m, v[END])
    read_rates(m, True)
    if m.scratch.singly:
        keep_aside(m, share < 1.0)
    unsafe = review_half_step(m) if reviews else 0
    v[T] = time
    copy_counts(m, True)
    return unsafe


@compiled
def _estimate_rates(m: Machine) -> int:
    """The papers' Runge-Kutta schemes: find the step's mean rates first, and draw once.

    Returns the lanes whose step has turned out to be unsafe.
    """
    copy_counts(m, False)
    unsafe = 0
    if m.settings.scheme == MIDPOINT:
        _predict(m, 0.5, False)
    else:
        mix_rates(m, 0.0, 1.0, False)
        unsafe = _predict(m, 0.5, len(m.program.policing.fluids) > 0)
        mix_rates(m, 1.0, 2.0, False)
        _predict(m, 0.5, False)
        mix_rates(m, 1.0, 2.0, False)
        _predict(m, 1.0, False)
        mix_rates(m, 1 / 6, 1 / 6, True)
    return unsafe | unsafe_lanes(m, m.running) if m.program.policing.close_look != NONE else unsafe


@compiled
def _extrapolate_rates(m: Machine) -> None:
    """A flow that slows or stops does not turn round, or a stock that has just run dry would fill again."""
    for index in range(len(m.program.flows)):
        flow = m.program.flows[index]
        for first in range(0, LANES, WIDE):
            v = wide_of(m.values + first)
            now, before = v[flow.rate], v[flow.earlier]
            ahead = now + now - before
            if flow.stochastic:
                ahead = greater(ahead, 0.0)
            elif any_negative(ahead * before):
                ahead = where((ahead * before < 0.0) & (now * before >= 0.0), 0.0, ahead)
            v[flow.rate] = ahead


@compiled
def _forget_earlier_rates(m: Machine, lanes: int) -> None:
    """Where a gate may have switched, rates are used as they are, so that two gated ones keep their sum."""
    v = rows_of(m.values)
    for index in range(len(m.program.flows)):
        flow = m.program.flows[index]
        v[flow.earlier] = where(mask_of(lanes), v[flow.rate], v[flow.earlier])


@compiled
def _take_first_half(m: Machine) -> int:
    """Anderson and Mattingly (2011): half a step at a(x), and half at 2a(x') - a(x).

    Returns the lanes whose second half has turned out to be unsafe.
    """
    v, policing = rows_of(m.values), m.program.policing
    v[SPAN] = (v[END] - v[T]) * 0.5
    mix_rates(m, 0.0, 1.0, False)
    move(m, 0, False)
    if len(m.program.stations):
        advance_stations(m, v[T] + v[SPAN])
        settle_stations(m)
    else:
        v[T] += v[SPAN]
    read_rates(m, False)
    if m.scratch.singly:
        keep_aside(m, True)
    if m.scratch.blurred | m.scratch.brief:
        _forget_earlier_rates(m, m.scratch.blurred | m.scratch.brief)
    unsafe = review_half_step(m) if len(policing.fluids) and m.settings.tolerance else 0
    surging = surging_lanes(m) if len(policing.flows) else 0
    _extrapolate_rates(m)
    return unsafe | unsafe_lanes(m, surging) if surging | m.scratch.near else unsafe


@compiled
def begin_step(m: Machine) -> None:
    """Read the rates with which a step begins."""
    v = rows_of(m.values)
    if m.settings.scheme == EULER and not m.program.policing.is_on:
        read_rates(m, False)
        return
    time = v[T]
    v[T] = time + hair(m, time)
    read_rates(m, False)
    v[T] = time


@compiled
def take_stages(m: Machine) -> int:
    """From `T` to `END`, with what is due at stations just then left to do.

    A lane whose last stage turns out to be unsafe ends its step before that stage. Returns those lanes.
    """
    v, stage, unsafe = rows_of(m.values), 0, 0
    draw_words(m)
    if m.settings.scheme == TRAPEZOIDAL:
        stage, unsafe = 1, _take_first_half(m)
    elif m.settings.scheme != EULER:
        unsafe = _estimate_rates(m)
    if unsafe:
        v[END] = where(mask_of(unsafe), v[T], v[END])
    v[SPAN] = v[END] - v[T]
    move(m, stage, False)
    if len(m.program.stations):
        advance_stations(m, v[END])
    v[T] = v[END]
    return unsafe
