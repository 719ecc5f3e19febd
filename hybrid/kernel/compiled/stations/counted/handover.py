"""On hybrid, a station that changes between individuals and a count hands its entities over."""

from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.ownership import clear
from hybrid.kernel.compiled.interpreter import run_lane
from hybrid.kernel.compiled.random.draws import time_to_leave
from hybrid.kernel.compiled.random.philox import uniform
from hybrid.kernel.compiled.stations.common import sum_areas
from hybrid.kernel.compiled.stations.counted.delay_lines import slot_start
from hybrid.kernel.compiled.stations.counted.service import book_end, book_visitor, line_up, schedule
from hybrid.kernel.compiled.stations.due_times import update_due
from hybrid.kernel.compiled.stations.routing import report
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.registers import T


@compiled
def place_entity(m: Machine, index: int, tag: int, remaining: float, patience: float) -> None:
    station, state, own = m.program.stations[index], m.state.stations[index], m.own
    sum_areas(m, station)
    state.tags += tag != 0
    own[station.content] += 1.0
    if remaining != remaining:
        own[station.waiting] += 1.0
        deadline = own[T] + patience if station.patience != NONE and patience >= 0.0 else INF
        line_up(m, state.counted.line, 1.0, tag, deadline)
    else:
        own[station.busy] += 1.0
        if station.mean == NONE:
            book_end(m, state.counted, own[T] + remaining, 1.0, tag)
        elif tag:
            book_visitor(m, index, tag)
    schedule(m, index)


@compiled
def _list_in_service(m: Machine, index: int) -> None:
    station, counted, own = m.program.stations[index], m.state.stations[index].counted, m.own
    now, unlisted, line = own[T], own[station.busy], counted.delay_line
    m.stream = station.stream
    for place in range(len(counted.calendar)):
        end = counted.calendar[place]
        report(m, index, NONE, max(end.time - now, 0.0) if station.mean == NONE else INF, end.count, end.tag)
        unlisted -= end.count
    for place in range(line.front, len(line.slots)):
        left = max(slot_start(m, line.dropped + place + 1) - now, 0.0)
        for _ in range(int(line.slots[place].count)):
            report(m, index, NONE, left - uniform(m) * min(left, m.settings.slot_width), 1.0, 0)
    for phase in range(len(counted.phases.cohorts)):
        run_lane(m, station.phase_tape)
        for _ in range(int(counted.phases.cohorts[phase].count)):
            report(m, index, NONE, time_to_leave(m, own + station.phase_law, station.phases, phase), 1.0, 0)
    if station.mean != NONE and unlisted > 0.0:
        report(m, index, NONE, INF, unlisted, 0)


@compiled
def drain(m: Machine, index: int) -> None:
    station, state, own = m.program.stations[index], m.state.stations[index], m.own
    line = state.counted.line
    sum_areas(m, station)
    _list_in_service(m, index)
    if own[station.waiting] > line.listed:
        report(m, index, 0, INF, own[station.waiting] - line.listed, 0)
    for place in range(line.front, len(line.waiters)):
        waiter = line.waiters[place]
        if waiter.count > 0.0:
            report(m, index, 0, max(waiter.deadline - own[T], 0.0), waiter.count, waiter.tag)
    clear(state)
    own[station.content] = own[station.waiting] = own[station.busy] = own[station.stored] = 0.0
    update_due(m, index)
