"""The loop of pos and css. Each lane has its own time, so a cut or an early end in one holds up no other."""

from hybrid.kernel.compiled.core.control import blur, spend
from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import compiled, exported, generic
from hybrid.kernel.compiled.core.simd import (
    NARROW,
    Value,
    all_negative,
    count_of,
    floor,
    lanes_in,
    lesser,
    mask_of,
    multiply_add,
    narrow_of,
    rows_of,
    where,
)
from hybrid.kernel.compiled.interpreter import run_rows
from hybrid.kernel.compiled.replication.lanes import attend_lanes, check_lanes, fill_lanes
from hybrid.kernel.compiled.replication.pausing import pause_lanes, pause_limit
from hybrid.kernel.compiled.replication.recording import record_rows
from hybrid.kernel.compiled.stepped.schemes import begin_step
from hybrid.kernel.compiled.stepped.step import count_shortened, plan_step, take_step
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.registers import (
    ALARM,
    ALL_LANES,
    CALM,
    CUT,
    CUTS,
    END,
    LANES,
    LIVE,
    RECORD_AT,
    TICK,
)

_CHECK_EVERY = 64
# Empty lanes are filled once they have stood idle for as long as this many would have, all along.
_PATIENCE = LANES // 4


@generic
def _time_of(m: Machine, tick: Value) -> Value:
    return m.settings.start + multiply_add(tick, m.settings.dt, tick * m.settings.dt_error)


@compiled
def _resting_lanes(m: Machine) -> int:
    """Those in which nothing can happen before the next cut."""
    v, lanes, index = rows_of(m.values), m.running if m.settings.can_rest else 0, 0
    if not lanes or (len(m.program.flows) and all_negative(0.0 - abs(v[m.program.flows[0].rate]))):
        return 0
    while lanes and index < len(m.program.flows):
        lanes &= lanes_in(v[m.program.flows[index].rate] == 0.0)
        index += 1
    for index in range(len(m.program.stations) if lanes else 0):
        lanes &= lanes_in(v[m.program.stations[index].content] == 0.0)
    return lanes


@compiled
def _end_at_cuts(m: Machine, resting: int) -> None:
    for first in range(0, LANES, NARROW):
        v = narrow_of(m.values + first)
        at_tick, cut = _time_of(m, v[TICK] + 1.0), v[CUT]
        v[END] = where(at_tick < cut - blur(m, cut), at_tick, cut)
    if resting:
        rows = rows_of(m.values)
        rows[END] = where(mask_of(resting), rows[CUT], rows[END])


@compiled
def _count_ticks(m: Machine, resting: int) -> int:
    """After a step that may have ended anywhere. Returns the lanes that have reached a cut."""
    due = 0
    for first in range(0, LANES, NARROW):
        v = narrow_of(m.values + first)
        at_tick = _time_of(m, v[TICK] + 1.0) <= v[END] + blur(m, v[END])
        v[CUTS] = where(at_tick, 0.0, v[CUTS] + 1.0)
        v[TICK] = where(at_tick, v[TICK] + 1.0, v[TICK])
        due |= lanes_in(v[END] == v[CUT]) << first
    for lane in range(LANES if resting else 0):
        if resting >> lane & 1:
            own = m.values + lane
            own[TICK] = floor((own[END] - m.settings.start + blur(m, own[END])) / m.settings.dt)
    return due


@compiled
def _set_alarms(m: Machine) -> None:
    for first in range(0, LANES, NARROW):
        v = narrow_of(m.values + first)
        alarm = lesser(v[CUT] - 2.0 * blur(m, v[CUT]), v[RECORD_AT] + 0.5 * blur(m, v[RECORD_AT]))
        v[ALARM] = where(v[LIVE] > 0.0, lesser(alarm, pause_limit(m)), INF)


@compiled
def _find_ends(m: Machine, resting: int) -> bool:
    """Put where each lane's step ends in `END`, and pause and record. True where all go to the next tick."""
    v = rows_of(m.values)
    v[END] = lesser(_time_of(m, v[TICK] + 1.0), v[CUT])
    if not resting and not lanes_in(v[ALARM] <= v[END]):
        return True
    _end_at_cuts(m, resting)
    pause_lanes(m, lanes_in(v[END] > pause_limit(m)) & m.running)
    record_rows(m)
    return False


@compiled
def _step(m: Machine, plain: bool, resting: int) -> int:
    """Returns the lanes in which something has become due."""
    v, due = rows_of(m.values), 0
    shortened = plan_step(m, m.running & ~resting)
    shortened |= take_step(m)
    if shortened:
        m.scratch.words_ahead = False
        count_shortened(m, shortened)
    if plain and not shortened:
        v[TICK] += 1.0
        v[CUTS] = 0.0
    else:
        due = _count_ticks(m, resting)
    if m.program.observe != NONE:
        due |= lanes_in(v[run_rows(m, m.program.observe)] != 0.0)
    if due and len(m.program.policing.fluids):
        v[CALM] = where(mask_of(due), 0.0, v[CALM])
    m.batch.steps += count_of(m.running)
    return due


@exported
def run_steps(m: Machine) -> None:
    """Take each replication of the batch to the pause, or to its end."""
    rounds, idle, filled_at = 0, 0, 0
    fill_lanes(m)
    _set_alarms(m)
    while m.running and not m.fault:
        begin_step(m)
        resting = _resting_lanes(m)
        plain = _find_ends(m, resting)
        due = _step(m, plain, resting) if m.running else 0
        rounds += 1
        if rounds & (_CHECK_EVERY - 1) == 0:
            check_lanes(m)
        if due & m.running:
            attend_lanes(m, due & m.running, False)
        # Lanes that keep step draw alike and record together, which is worth some waiting.
        idle += LANES - count_of(m.running)
        waiting = m.batch.next_slot < len(m.batch.replications)
        if waiting and (idle > _PATIENCE * (rounds - filled_at) or not m.running):
            attend_lanes(m, ALL_LANES & ~m.running, True)
            idle, filled_at, due = 0, rounds, ALL_LANES
        if due or not plain:
            m.scratch.words_ahead = False
            _set_alarms(m)
        spend(m, m.program.step_work)
