"""Gillespie's direct method over lanes, for small models with no station and nothing that drifts."""

from hybrid.kernel.compiled.core.control import select_first, spend
from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import compiled, exported, generic
from hybrid.kernel.compiled.core.simd import (
    NARROW,
    WIDE,
    Value,
    filled,
    floor,
    greater,
    lanes_in,
    least_of,
    lesser,
    multiply_add,
    narrow_of,
    rows_of,
    where,
    wide_of,
)
from hybrid.kernel.compiled.interpreter import run_rows
from hybrid.kernel.compiled.replication.lanes import attend_lanes, fill_lanes
from hybrid.kernel.compiled.replication.pausing import pause_lanes, pause_limit
from hybrid.kernel.compiled.replication.recording import record_rows
from hybrid.kernel.compiled.ssa.rates import SLOWEST, draw_block, find_faulty_rate, total_rate
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.records import Array
from hybrid.kernel.layout.registers import (
    CUT,
    DRAWN,
    END,
    LANES,
    PICK,
    RECORD_AT,
    REPLICATION,
    SIGN,
    SLOT,
    WEIGHT,
    T,
)


@generic
def _let_pass(numbers: Value, lanes: Value) -> None:
    """Put in place of a firing's numbers a hazard that takes no time, and a pick that no flow meets."""
    numbers[0], numbers[LANES] = where(lanes, 0.0, numbers[0]), where(lanes, 2.0, numbers[LANES])


@compiled
def _draw_for_lanes(m: Machine) -> None:
    for first in range(0, LANES, NARROW):
        if m.running >> first:
            v, numbers = narrow_of(m.values + first), narrow_of(m.scratch.blocks + first)
            block = floor(v[DRAWN] * 0.5)
            draw_block(m, numbers, block, v[REPLICATION], v[SIGN])
            if m.batch.pauses:
                _let_pass(numbers, v[DRAWN] > block + block)  # it paused half-way through this block
            v[DRAWN] = block + block + 2.0


@compiled
def _find_firings(m: Machine, numbers: Array[float]) -> int:
    """Put each lane's next time in `END`, and in `PICK` the share of the rates that picks its flow.

    Returns the lanes that reach a cut first, and in the upper half those that must record first.
    """
    stopped = 0
    for first in range(0, LANES, WIDE):
        v, ahead = wide_of(m.values + first), wide_of(numbers + first)
        total, sound = total_rate(m, v)
        faulty = lanes_in(~sound) << first & m.running
        if faulty:
            select_first(m, faulty)
            find_faulty_rate(m)
        # An empty lane's total may be NaN, which in `least_of` would hide the others' cuts.
        firing = v[T] + ahead[0] / greater(SLOWEST, total)
        v[END], v[PICK] = lesser(v[CUT], firing), where(firing < v[CUT], ahead[LANES] * total, INF)
        if least_of(lesser(v[CUT], v[RECORD_AT]) - firing) <= 0.0:
            stopped |= (lanes_in(firing >= v[CUT]) | lanes_in(v[RECORD_AT] < firing) << LANES) << first
    return stopped


@generic
def _fire_without_branches(m: Machine, v: Value, target: Value) -> None:
    """Every flow fires, once or not at all."""
    flows, moves, values = m.program.flows, m.program.moves, m.values
    reached = before = filled(target, 0.0)
    for index in range(len(m.program.flows)):
        flow = flows[index]
        reached += v[flow.rate]
        within = where(target < reached, 1.0, 0.0)
        chosen = within - before
        before = within
        v[flow.count] += chosen
        for place in range(flow.first_move, flow.end_move):
            move = moves[place]
            v[move.target] = multiply_add(chosen, values[move.change], v[move.target])


@compiled
def _fire_lanes(m: Machine) -> None:
    for first in range(0, LANES, WIDE):
        v = wide_of(m.values + first)
        v[T] = v[END]
        _fire_without_branches(m, v, v[PICK])


@compiled
def _pause_late_lanes(m: Machine, unused: float) -> int:
    """Those whose next move would pass the pause. They give back the numbers of so many firings."""
    v = rows_of(m.values)
    late = v[END] > pause_limit(m)
    lanes: int = lanes_in(late) & m.running
    if lanes:
        v[DRAWN] -= where(late, unused, 0.0)
        pause_lanes(m, lanes)
    return lanes


@exported
def run_lanes(m: Machine) -> None:
    """Take each replication of the batch to the pause, or to its end. A block serves two rounds."""
    v, second = rows_of(m.values), True
    fill_lanes(m)
    while m.running and not m.fault:
        second = not second
        if not second:
            _draw_for_lanes(m)
        run_rows(m, m.program.rates_tape)
        due = _find_firings(m, m.scratch.blocks + 2 * LANES * second)
        paused = _pause_late_lanes(m, 2.0 - second) if m.batch.pauses else 0
        if due >> LANES & m.running:
            record_rows(m)
        if m.program.totals_tape != NONE:
            v[WEIGHT] = v[END] - v[T]
            v[T] += 0.5 * v[WEIGHT]
            run_rows(m, m.program.totals_tape)
        _fire_lanes(m)
        if m.program.observe != NONE:
            due |= lanes_in(v[run_rows(m, m.program.observe)] != 0.0)
        if due & m.running | paused:
            slots = v[SLOT]
            attend_lanes(m, due & m.running | paused, True)
            # A replication that comes to a lane between the two rounds lets the second pass.
            _let_pass(rows_of(m.scratch.blocks + 2 * LANES), v[SLOT] != slots)
        spend(m, m.program.step_work)
