"""The end of a service or of a patience, at a counted station."""

from hybrid.kernel.compiled.core.containers import drop, earliest, second_earliest
from hybrid.kernel.compiled.core.control import fail
from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.interpreter import evaluate
from hybrid.kernel.compiled.random.philox import uniform
from hybrid.kernel.compiled.stations.counted.removal import pick_waiting
from hybrid.kernel.compiled.stations.counted.service import finish, give_up
from hybrid.kernel.compiled.stations.routing import await_patience, leave, leave_late, leave_served
from hybrid.kernel.layout.fault_codes import BAD_STAY
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.state import Line


@compiled
def _end_memoryless(m: Machine, index: int) -> None:
    """One clock stands for all services and patiences that have no memory. Find whose it was."""
    station, state = m.program.stations[index], m.state.stations[index]
    counted = state.counted
    pace, busy = counted.pace, m.own[station.busy]
    counted.pace, counted.memoryless_at = 0.0, INF
    m.stream = station.stream + 2
    if busy * state.service_rate < pace and uniform(m) * pace >= busy * state.service_rate:
        leave(m, index, 1.0, pick_waiting(m, index), station.abandon, 0.0)
        give_up(m, index, 1.0)
        return
    if station.true_mean != NONE:
        mean = evaluate(m, station.true_mean)
        if not mean >= 0.0:
            fail(m, BAD_STAY, index, mean)
        if uniform(m) * state.service_rate * mean >= 1.0:
            return
    # The clock runs for the tagged too, but they have ends of their own.
    if len(counted.calendar) and uniform(m) * busy < len(counted.calendar):
        return
    finish(m, index, 1.0)
    leave_served(m, index, 1.0, 0, 0)


@compiled
def _is_impatient(line: Line, reach: float) -> bool:
    """Whether the first deadline has come. It drops the deadlines of those who no longer wait."""
    while earliest(line.deadlines) <= reach:
        place = line.deadlines[0].place - line.dropped
        if place >= line.front and line.waiters[place].count > 0.0:
            return True
        drop(line.deadlines, 0)
    return False


@compiled
def end_services(m: Machine, index: int, reach: float) -> None:
    counted = m.state.stations[index].counted
    while earliest(counted.calendar) <= reach:
        end = counted.calendar[0]
        finish(m, index, end.count)
        leave_served(m, index, end.count, end.tag, end.serial)
        drop(counted.calendar, 0)
    if counted.memoryless_at <= reach:
        _end_memoryless(m, index)
    if len(counted.line.deadlines) and not counted.patience_ends and _is_impatient(counted.line, reach):
        counted.patience_ends = True
        await_patience(m, index)


@compiled
def end_only_service(m: Machine, index: int, reach: float) -> float:
    station, state = m.program.stations[index], m.state.stations[index]
    counted, calendar, count = state.counted, state.counted.calendar, 1.0
    if state.tags or earliest(counted.line.deadlines) <= reach:
        return 0.0
    if station.mean != NONE:
        if state.quitting_rate > 0.0 or station.true_mean != NONE:
            return 0.0
        counted.pace, counted.memoryless_at = 0.0, INF
    else:
        if second_earliest(calendar) <= reach or counted.memoryless_at <= reach:
            return 0.0
        count = calendar[0].count
        drop(calendar, 0)
    finish(m, index, count)
    return count


@compiled
def end_patience(m: Machine, index: int, reach: float) -> None:
    counted = m.state.stations[index].counted
    counted.patience_ends, line = False, counted.line
    while _is_impatient(line, reach):
        place = line.deadlines[0].place - line.dropped
        drop(line.deadlines, 0)
        waiter = line.waiters[place]
        line.listed -= waiter.count
        give_up(m, index, waiter.count)
        leave_late(m, index, waiter.count, waiter.tag, m.program.stations[index].abandon, place - line.front)
        waiter.count, waiter.tag = 0.0, 0
