"""What all of the kernel needs: the present lane, instants, failing, and giving Python a turn."""

from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import call_back, compiled, generic
from hybrid.kernel.compiled.core.simd import Value, first_of, greater
from hybrid.kernel.layout.fault_codes import IN_PYTHON
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.registers import CUT, END, LIVE, RECORD_AT, SLOT, T
from hybrid.model.expressions.table import CLOSE

# A unit of work takes about 10 ns, so Ctrl-C is seen within a few hundredths of a second.
_BUDGET = 3_000_000


@compiled
def select(m: Machine, lane: int) -> None:
    m.lane = lane
    m.own = m.values + lane
    m.state = m.batch.states[int(m.own[SLOT]) if m.batch.pauses else lane]


@compiled
def take_slot(m: Machine, slot: int) -> None:
    """Give the present lane to one of the batch's replications."""
    m.own[SLOT] = slot
    select(m, m.lane)


@compiled
def occupy_lane(m: Machine) -> None:
    m.own[LIVE] = 1.0
    m.running |= 1 << m.lane


@compiled
def vacate_lane(m: Machine) -> None:
    """Rows go on through an empty lane, so it is left with nothing to wait for or record."""
    own = m.own
    own[LIVE], own[CUT], own[END], own[RECORD_AT] = 0.0, own[T], own[T], INF
    m.running &= ~(1 << m.lane)


@compiled
def select_first(m: Machine, lanes: int) -> int:
    """Select the first of some lanes, and return the others."""
    select(m, first_of(lanes))
    return lanes & (lanes - 1)


@generic
def blur(m: Machine, time: Value) -> Value:
    """Times this close to `time` are the same instant."""
    return CLOSE * (abs(time) + m.settings.origin)


@generic
def hair(m: Machine, time: Value) -> Value:
    """So little that it changes no rate, yet enough to read the right side of a jump."""
    return 4.0 * blur(m, time)


@generic
def shortest_step(m: Machine, time: Value) -> Value:
    """A step is never made shorter than this, which is how closely it finds the moment of a crossing."""
    return greater(4.0 * hair(m, time), 1e-9 * m.settings.dt)


@compiled
def fail(m: Machine, fault: int, index: int, value: float) -> None:
    """Note the first fault. Every loop that could go on for long looks at `m.fault`."""
    if not m.fault:
        m.fault, details = fault, m.fault_details
        details.index, details.value, details.lane, details.time = index, value, m.lane, m.own[T]


@compiled
def ask_python(m: Machine, request: int) -> None:
    if not m.fault:
        # Python clears this when all went well, so that no exception of its own can go unnoticed.
        fail(m, IN_PYTHON, request, 0.0)
        call_back(m.python, request)


@compiled
def spend(m: Machine, work: int) -> None:
    m.budget -= work
    if m.budget < 0:
        m.budget = _BUDGET
        ask_python(m, NONE)
