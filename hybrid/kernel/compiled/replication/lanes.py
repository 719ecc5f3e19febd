"""A batch has more replications than there are lanes, so they take turns."""

from hybrid.kernel.compiled.core.control import select_first, take_slot
from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import compiled, exported
from hybrid.kernel.compiled.core.ownership import free
from hybrid.kernel.compiled.core.simd import rows_of
from hybrid.kernel.compiled.replication.life_cycle import attend, begin, check_contents
from hybrid.kernel.compiled.replication.pausing import resume
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.records import Array
from hybrid.kernel.layout.registers import ALL_LANES, CUT, RECORD_AT, T
from hybrid.kernel.layout.state import ENDED, NEW, State


@compiled
def refill(m: Machine) -> bool:
    """Give the present lane to the batch's next replication that has further to go. False where none has."""
    batch = m.batch
    while batch.next_slot < len(batch.replications) and not m.fault:
        take_slot(m, batch.next_slot)
        batch.next_slot += 1
        if not batch.pauses or m.state.progress == NEW:
            begin(m)
            if not m.fault and attend(m):
                return True
        elif m.state.progress != ENDED:
            resume(m)
            return True
    return False


@compiled
def attend_lanes(m: Machine, lanes: int, refills: bool) -> None:
    """With `refills`, those of them that are empty, or become so, get another replication."""
    while lanes and not m.fault:
        lanes = select_first(m, lanes)
        if not (m.running >> m.lane & 1 and attend(m)) and refills:
            refill(m)


@compiled
def fill_lanes(m: Machine) -> None:
    v = rows_of(m.values)
    v[T], v[CUT], v[RECORD_AT] = m.settings.start, m.settings.start, INF
    attend_lanes(m, ALL_LANES, True)


@compiled
def check_lanes(m: Machine) -> None:
    lanes = m.running
    while lanes:
        lanes = select_first(m, lanes)
        check_contents(m)


@exported
def free_states(states: Array[State]) -> None:
    for index in range(len(states)):
        free(states[index])


@exported
def free_machine(m: Machine) -> None:
    """Give back the memory of its own vectors. Those of the states are freed by whoever made them."""
    free(m)
