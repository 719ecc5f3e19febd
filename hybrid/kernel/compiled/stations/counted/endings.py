"""The end of a service or of a patience, at a counted station."""

from hybrid.kernel.compiled.core.containers import drop, earliest
from hybrid.kernel.compiled.core.control import fail
from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.interpreter import evaluate
from hybrid.kernel.compiled.random.philox import uniform
from hybrid.kernel.compiled.stations.counted.removal import pick_waiting
from hybrid.kernel.compiled.stations.counted.service import finish, give_up
from hybrid.kernel.layout.fault_codes import BAD_STAY
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE


@compiled
def _end_memoryless(m: Machine, index: int) -> None:
    """One clock stands for all services and patiences that have no memory. Find whose it was."""
    station, state = m.program.stations[index], m.state.stations[index]
    counted = state.counted
    pace, busy = counted.pace, m.own[station.busy]
    counted.pace, counted.memoryless_at = 0.0, INF
    m.stream = station.stream + 2
    if busy * state.service_rate < pace and uniform(m) * pace >= busy * state.service_rate:
        give_up(m, index, 1.0, pick_waiting(m, index), False)
        return
    if station.true_mean != NONE:
        mean = evaluate(m, station.true_mean)
        if not mean >= 0.0:
            fail(m, BAD_STAY, index, mean)
        if uniform(m) * state.service_rate * mean >= 1.0:
            return
    tag = 0
    if len(counted.calendar):
        place = int(uniform(m) * busy)
        if place < len(counted.calendar):
            tag = counted.calendar[place].tag
            drop(counted.calendar, place)
    finish(m, index, 1.0, tag, False)


@compiled
def _end_patience(m: Machine, index: int) -> None:
    line = m.state.stations[index].counted.line
    place = line.deadlines[0].place - line.dropped
    drop(line.deadlines, 0)
    if place >= line.front:
        waiter = line.waiters[place]
        count, tag = waiter.count, waiter.tag
        waiter.count, waiter.tag = 0.0, 0
        line.listed -= count
        give_up(m, index, count, tag, False)


@compiled
def end_first(m: Machine, index: int) -> None:
    counted, due = m.state.stations[index].counted, m.state.stations[index].ends_at
    if earliest(counted.calendar) <= due:
        count, tag = counted.calendar[0].count, counted.calendar[0].tag
        drop(counted.calendar, 0)
        finish(m, index, count, tag, False)
    elif counted.memoryless_at <= due:
        _end_memoryless(m, index)
    else:
        _end_patience(m, index)
