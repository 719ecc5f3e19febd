"""Putting a replication aside, reading it, copying it, and going on with it.

A replication pauses before any move that would take it past the time of the pause, and is left just as it
was. So a pause changes no bit. Its own time may then lie before that of the pause, as it does between two
firings on ssa. Only a reading or a copy is brought up to the pause.
"""

from hybrid.kernel.compiled.core.containers import resized
from hybrid.kernel.compiled.core.control import (
    fail,
    hair,
    occupy_lane,
    select,
    select_first,
    spend,
    take_slot,
    vacate_lane,
)
from hybrid.kernel.compiled.core.native import compiled, exported
from hybrid.kernel.compiled.core.ownership import copy
from hybrid.kernel.compiled.interpreter import evaluate_or
from hybrid.kernel.compiled.replication.events import redraw_appointments
from hybrid.kernel.compiled.replication.life_cycle import (
    check_contents,
    find_cut,
    set_replication,
    write_outcomes,
)
from hybrid.kernel.compiled.replication.recording import pass_time
from hybrid.kernel.compiled.stations.protocol import redraw_memoryless
from hybrid.kernel.layout.fault_codes import NO_MEMORY
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.records import Array
from hybrid.kernel.layout.registers import HAS_HAZARD, HAZARD, SLOT, T
from hybrid.kernel.layout.state import COPIED, ENDED, PAUSED, State


@compiled
def _limit_of(m: Machine, pause_at: float) -> float:
    return float(pause_at + hair(m, pause_at))


@compiled
def pause_limit(m: Machine) -> float:
    """No move may end later than this. All that is due at the instant of the pause is still done."""
    return _limit_of(m, m.batch.pause_at)


@compiled
def pause(m: Machine) -> None:
    state, own, registers = m.state, m.own, m.program.state_registers
    check_contents(m)
    if resized(m, state.registers, len(registers)):
        saved = state.registers + 0
        for index in range(len(registers)):
            saved[index] = own[registers[index]]
    state.progress, state.paused_at = PAUSED, m.batch.pause_at
    vacate_lane(m)


@compiled
def pause_lanes(m: Machine, lanes: int) -> None:
    while lanes:
        lanes = select_first(m, lanes)
        pause(m)


@compiled
def _load_registers(m: Machine) -> None:
    own, saved, registers = m.own, m.state.registers + 0, m.program.state_registers
    for index in range(len(registers)):
        own[registers[index]] = saved[index]


@compiled
def _catch_up(m: Machine, time: float) -> None:
    if m.own[T] < time:
        pass_time(m, time)


@compiled
def _part_from_source(m: Machine) -> None:
    """A copy knows what its source knew at the pause, and no more: not when a memoryless clock would end."""
    set_replication(m, m.batch.replications[int(m.own[SLOT])])
    # No clock ended up to the limit of the pause. One that began any earlier would get a second chance.
    quiet_until = _limit_of(m, m.state.paused_at)
    if m.program.exact:
        _catch_up(m, quiet_until)
    now, m.own[T] = m.own[T], quiet_until
    m.state.exact.hazard = -1.0
    m.own[HAZARD] = m.own[HAS_HAZARD] = 0.0
    for index in range(len(m.program.stations)):
        redraw_memoryless(m, index)
    redraw_appointments(m)
    m.own[T] = now
    find_cut(m)


@compiled
def resume(m: Machine) -> None:
    """The replication of the present lane's slot."""
    _load_registers(m)
    occupy_lane(m)
    if m.state.progress == COPIED:
        _part_from_source(m)
    spend(m, len(m.program.state_registers) >> 2)


@exported
def read_outcomes(m: Machine) -> None:
    """Write the outcomes that each paused replication would have if it ended now. No state changes."""
    select(m, 0)
    for slot in range(len(m.batch.states)):
        take_slot(m, slot)
        if m.state.progress != ENDED:
            _load_registers(m)
            _catch_up(m, m.state.paused_at)
            evaluate_or(m, m.program.observe, 0.0)
            write_outcomes(m)


@exported
def copy_states(m: Machine, copies: Array[State], sources: Array[int]) -> None:
    """Fill `copies` from the slots that `sources` names."""
    for slot in range(len(copies)):
        state = copies[slot]
        if not copy(state, m.batch.states[sources[slot]]):
            fail(m, NO_MEMORY, 0, 0.0)
            return
        if state.progress == PAUSED:
            state.progress = COPIED
