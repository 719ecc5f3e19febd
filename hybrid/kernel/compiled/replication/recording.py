"""What is kept of a replication as time passes: its series, and the totals of its watches."""

from hybrid.kernel.compiled.core.control import blur, select_first
from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import first_of, lane_numbers, lanes_in, rows_of, where
from hybrid.kernel.compiled.interpreter import run_lane, run_rows
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.registers import ALL_LANES, END, LIVE, RECORD_AT, RECORD_INDEX, SLOT, WEIGHT, T

_GAUSS = 0.15**0.5


@compiled
def record_lane(m: Machine, before: float) -> None:
    """Record the present state for every time that is due before another."""
    own, times, recorded, size = m.own, m.settings.times, m.program.recorded, len(m.batch.replications)
    now, index = own[T], int(own[RECORD_INDEX])
    while times[index] < before:
        if m.program.record_tape != NONE:
            own[T] = times[index] if before < INF else now
            run_lane(m, m.program.record_tape)
        first = index * len(recorded) * size + int(own[SLOT])
        for place in range(len(recorded)):
            m.batch.series[first + place * size] = own[recorded[place]]
        index += 1
    own[T], own[RECORD_INDEX], own[RECORD_AT] = now, index, times[index]


@compiled
def _record_in_step(m: Machine) -> bool:
    """Lanes that hold neighbours and are due at the same time are written as rows."""
    v, index, slot = rows_of(m.values), m.values[RECORD_INDEX + first_of(m.running)], m.values[SLOT]
    in_line = lanes_in(v[SLOT] == lane_numbers(v[SLOT]) + slot) == ALL_LANES
    if not in_line or lanes_in(v[RECORD_INDEX] != index) & m.running:
        return False
    if m.program.record_tape != NONE:
        now = v[T]
        v[T] = v[RECORD_AT]
        run_rows(m, m.program.record_tape)
        v[T] = now
    series, recorded, size = rows_of(m.batch.series), m.program.recorded, len(m.batch.replications)
    for place in range(len(recorded)):
        row = (int(index) * len(recorded) + place) * size + int(slot)
        series[row] = where(v[LIVE] > 0.0, v[recorded[place]], series[row])
    v[RECORD_INDEX] = index + 1.0
    v[RECORD_AT] = where(v[LIVE] > 0.0, m.settings.times[int(index) + 1], INF)
    return True


@compiled
def record_rows(m: Machine) -> None:
    """Record for the times before `END`, in each lane."""
    v = rows_of(m.values)
    before = v[END] - blur(m, v[END])
    lanes = lanes_in(v[RECORD_AT] < before) & m.running
    while lanes and lanes == m.running and _record_in_step(m):
        lanes = lanes_in(v[RECORD_AT] < before) & m.running
    while lanes:
        lanes = select_first(m, lanes)
        record_lane(m, m.own[END] - blur(m, m.own[END]))


@compiled
def _add_at(m: Machine, time: float, weight: float) -> None:
    m.own[T], m.own[WEIGHT] = time, weight
    run_lane(m, m.program.totals_tape)


@compiled
def pass_time(m: Machine, end: float) -> None:
    """From `T` to `end`, with nothing happening. An integrand that moves is read at Gauss's three points."""
    if m.program.totals_tape != NONE:
        span, smooth = end - m.own[T], m.program.smooth_totals
        middle = m.own[T] + 0.5 * span
        if smooth:
            _add_at(m, middle - _GAUSS * span, span * (5 / 18))
            _add_at(m, middle + _GAUSS * span, span * (5 / 18))
        _add_at(m, middle, span * (8 / 18) if smooth else span)
    m.own[T] = end
