"""One step of Poisson simulation, by each of the schemes, in all lanes side by side."""

from hybrid.kernel.compiled.core.control import fail, hair, select_first
from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import (
    WIDE,
    greater,
    lanes_in,
    least_of,
    lesser,
    multiply_add,
    rows_of,
    sum_of,
    where,
    wide_of,
)
from hybrid.kernel.compiled.interpreter import run_rows
from hybrid.kernel.compiled.replication.firing import fire_lane
from hybrid.kernel.compiled.replication.life_cycle import check_contents
from hybrid.kernel.compiled.stations.stage import advance_stations
from hybrid.kernel.compiled.stepped.flow_draws import draw_firings, draw_words
from hybrid.kernel.compiled.stepped.guard import guard_amounts, guard_firings
from hybrid.kernel.layout.fault_codes import BAD_RATE
from hybrid.kernel.layout.machine import EULER, MIDPOINT, TRAPEZOIDAL, Machine
from hybrid.kernel.layout.registers import END, LANES, SPAN, T


@compiled
def _find_faulty_rate(m: Machine) -> None:
    for index in range(len(m.program.flows)):
        flow = m.program.flows[index]
        rate = rows_of(m.values)[flow.rate]
        faulty = lanes_in(~((rate >= flow.lowest) & (rate < INF))) & m.running
        if faulty:
            select_first(m, faulty)
            check_contents(m)
            fail(m, BAD_RATE, index, m.own[flow.rate])


@compiled
def read_rates(m: Machine, predicted: bool) -> None:
    """The rates at `T`, in a real state or a predicted one."""
    v = rows_of(m.values)
    run_rows(m, m.program.mean_rates_tape if predicted else m.program.rates_tape)
    total, lowest = 0.0, 0.0
    for index in range(len(m.program.flows)):
        flow = m.program.flows[index]
        if m.own[flow.held]:
            v[flow.rate] = 0.0
        elif predicted and flow.stochastic:
            v[flow.rate] = greater(v[flow.rate], 0.0)
        total += sum_of(v[flow.rate])
        if flow.stochastic:
            lowest = lesser(lowest, least_of(v[flow.rate]))
    if not (abs(total) < INF and lowest >= 0.0):
        _find_faulty_rate(m)


@compiled
def _move_counts(m: Machine, predicted: bool) -> None:
    v = rows_of(m.values)
    for index in range(len(m.program.flows)):
        flow = m.program.flows[index]
        if m.own[flow.held] or (flow.by_lane and not predicted):
            continue
        fired = v[flow.fired]
        v[flow.count] += fired
        for place in range(flow.first_move, flow.end_move):
            move = m.program.moves[place]
            if move.target < m.program.end_counts or not predicted:
                v[move.target] = multiply_add(fired, v[move.change], v[move.target])


@compiled
def _apply_by_lane(m: Machine) -> None:
    for index in range(len(m.program.flows)):
        flow = m.program.flows[index]
        lanes = lanes_in(rows_of(m.values)[flow.fired] != 0.0) & m.running if flow.by_lane else 0
        while lanes and not m.fault:
            lanes = select_first(m, lanes)
            fire_lane(m, index, m.own[flow.fired], True)


@compiled
def _move(m: Machine, stage: int, predicted: bool) -> None:
    """Move entities at the present rates for `SPAN`. A prediction moves their means, and no station."""
    v, drawn = rows_of(m.values), not (predicted or m.program.means)
    if m.fault:
        return
    draw_firings(m, stage, drawn)
    if drawn:
        guard_firings(m)
    if not drawn or m.program.real_guards:
        guard_amounts(m, drawn)
    _move_counts(m, predicted)
    for index in range(len(m.program.guards) if not drawn or m.program.real_guards else 0):
        # What was limited to the content can miss 0 by a rounding error.
        v[m.program.guards[index].content] = greater(v[m.program.guards[index].content], 0.0)
    if m.program.by_lane and not predicted:
        _apply_by_lane(m)


@compiled
def _copy_counts(m: Machine, restore: bool) -> None:
    v, saved = rows_of(m.values), rows_of(m.scratch.counts)
    for register in range(m.program.first_count, m.program.end_counts, LANES):
        if restore:
            v[register] = saved[register - m.program.first_count]
        else:
            saved[register - m.program.first_count] = v[register]


@compiled
def _predict(m: Machine, share: float) -> None:
    """Replace the rates by those that they lead to after a share of the step."""
    v = rows_of(m.values)
    time = v[T]
    v[SPAN] = (v[END] - time) * share
    _move(m, 0, True)
    v[T] = time + v[SPAN] if share < 1.0 else v[END] - hair(m, v[END])
    read_rates(m, True)
    v[T] = time
    _copy_counts(m, True)


@compiled
def _mix_rates(m: Machine, kept: float, present: float, as_rate: bool) -> None:
    """kept * the earlier rates + present * the present ones becomes the rates, or else the earlier ones."""
    v = rows_of(m.values)
    for index in range(len(m.program.flows)):
        flow = m.program.flows[index]
        mixed = v[flow.rate] * present
        if kept:
            mixed += v[flow.earlier] * kept
        if as_rate:
            v[flow.rate] = greater(mixed, flow.lowest)
        else:
            v[flow.earlier] = mixed


@compiled
def _extrapolate_rates(m: Machine) -> None:
    """A flow that slows or stops does not turn round, or a stock that has just run dry would fill again."""
    for index in range(len(m.program.flows)):
        flow = m.program.flows[index]
        for first in range(0, LANES, WIDE):
            v = wide_of(m.values + first)
            now, before = v[flow.rate], v[flow.earlier]
            ahead = now + now - before
            v[flow.rate] = (
                greater(ahead, 0.0)
                if flow.stochastic
                else where((ahead * before < 0.0) & (now * before >= 0.0), 0.0, ahead)
            )


@compiled
def _estimate_rates(m: Machine) -> None:
    """The papers' Runge-Kutta schemes: find the step's mean rates first, and draw once."""
    _copy_counts(m, False)
    if m.settings.scheme == MIDPOINT:
        _predict(m, 0.5)
        return
    _mix_rates(m, 0.0, 1.0, False)
    _predict(m, 0.5)
    _mix_rates(m, 1.0, 2.0, False)
    _predict(m, 0.5)
    _mix_rates(m, 1.0, 2.0, False)
    _predict(m, 1.0)
    _mix_rates(m, 1 / 6, 1 / 6, True)


@compiled
def begin_step(m: Machine) -> None:
    """Read the rates with which a step begins."""
    v = rows_of(m.values)
    if m.settings.scheme == EULER:
        read_rates(m, False)
        return
    time = v[T]
    v[T] = time + hair(m, time)
    read_rates(m, False)
    v[T] = time


@compiled
def take_step(m: Machine) -> None:
    """From `T` to `END`, after `begin_step`."""
    v, stage = rows_of(m.values), 0
    draw_words(m)
    if m.settings.scheme == TRAPEZOIDAL:
        # Anderson and Mattingly (2011): half a step at a(x), and half at 2a(x') - a(x).
        v[SPAN] = (v[END] - v[T]) * 0.5
        _mix_rates(m, 0.0, 1.0, False)
        _move(m, 0, False)
        if len(m.program.stations):
            advance_stations(m, v[T] + v[SPAN])
        else:
            v[T] += v[SPAN]
        read_rates(m, False)
        _extrapolate_rates(m)
        stage = 1
    elif m.settings.scheme != EULER:
        _estimate_rates(m)
    v[SPAN] = v[END] - v[T]
    _move(m, stage, False)
    if len(m.program.stations):
        advance_stations(m, v[END])
    v[T] = v[END]
