"""The scout: a copy of hybrid's lumped part that runs ahead, to tell SimPy when it must next look.

The true state stays at SimPy's last look, since an individual may touch the counts before the scout's time.
It later takes the same steps with the same random numbers, as far as SimPy has come. Nothing else depends on
what the scout found, so no law is biased. The two states are the batch's slots 0 and 1, in either order.
"""

from hybrid.kernel.compiled.core.containers import append, resized
from hybrid.kernel.compiled.core.control import fail, take_slot
from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.ownership import clear, copy
from hybrid.kernel.compiled.interpreter import evaluate_or
from hybrid.kernel.compiled.stepped.lumped_steps import arrive_unseen, open_traces, plan, travel
from hybrid.kernel.layout.fault_codes import IN_PYTHON, NO_MEMORY
from hybrid.kernel.layout.machine import TROUBLE, EarlyStop, Machine
from hybrid.kernel.layout.registers import CUT, CUTS, END, SLOT, T
from hybrid.kernel.layout.state import State

# What a scout has done is lost if an individual touches the counts.
_MOST_STEPS = 4096


@compiled
def _other_slot(m: Machine) -> int:
    return 1 - int(m.own[SLOT])


@compiled
def _keep_numbers(m: Machine, state: State) -> None:
    """The state's registers, and after them the counts of the guards."""
    own, registers, guards = m.own, m.program.state_registers, m.batch.guard_counts
    if resized(m, state.registers, len(registers) + len(guards)):
        kept = state.registers + 0
        for index in range(len(registers)):
            kept[index] = own[registers[index]]
        for index in range(len(guards)):
            kept[len(registers) + index] = guards[index]


@compiled
def _restore_guards(m: Machine) -> None:
    for index in range(len(m.batch.guard_counts)):
        m.batch.guard_counts[index] = int(m.state.registers[len(m.program.state_registers) + index])


@compiled
def _come_back(m: Machine) -> None:
    take_slot(m, _other_slot(m))
    own, registers, kept = m.own, m.program.state_registers, m.state.registers + 0
    for index in range(len(registers)):
        own[registers[index]] = kept[index]
    _restore_guards(m)
    clear(m.batch.departures)


@compiled
def _run_ahead(m: Machine, horizon: float) -> bool:
    """True where it came to the horizon, and found nothing on the way."""
    policing = m.program.policing
    m.own[CUT] = horizon
    evaluate_or(m, policing.note_heeded, 0.0)
    open_traces(m)
    for _ in range(_MOST_STEPS):
        plan(m, horizon)
        if travel(m):
            append(m, m.scratch.early_stops, EarlyStop(m.own[CUTS] - 1.0, m.own[T]))
        arrive_unseen(m)
        if m.fault or len(m.batch.departures) or evaluate_or(m, policing.heeded_turned, 0.0) > 0.0:
            return False
        if m.own[T] >= horizon:
            return True
    return False


@compiled
def scout(m: Machine, horizon: float) -> int:
    """Leaves in `END` the time up to which nothing happens that SimPy heeds. Returns `TROUBLE` or 0."""
    clear(m.scratch.early_stops)
    m.scratch.scouted_to = -INF
    _keep_numbers(m, m.state)
    if not copy(m.batch.states[_other_slot(m)], m.state):
        fail(m, NO_MEMORY, 0, 0.0)
    if m.fault:
        return TROUBLE
    take_slot(m, _other_slot(m))
    if _run_ahead(m, horizon):
        m.scratch.scouted_to = horizon
        _keep_numbers(m, m.state)
    if m.fault == IN_PYTHON:
        return TROUBLE
    if m.fault:
        # It is the run's fault only if the true state comes to it as well.
        m.fault, m.own[END], m.scratch.scouted_to = 0, horizon, -INF
    _come_back(m)
    return 0


@compiled
def adopt_scout(m: Machine) -> None:
    """In place of taking its steps again. What it has not changed may have been changed by SimPy since."""
    own, registers, before = m.own, m.program.state_registers, m.state.registers + 0
    take_slot(m, _other_slot(m))
    after = m.state.registers + 0
    for index in range(len(registers)):
        if after[index] != before[index]:
            own[registers[index]] = after[index]
    _restore_guards(m)
