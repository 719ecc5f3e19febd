"""Stations followed exactly, from one instant at which something is due to the next."""

from hybrid.kernel.compiled.core.containers import padded
from hybrid.kernel.compiled.core.control import blur, hair, spend
from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import greater, lesser
from hybrid.kernel.compiled.stations.due_times import clear_due_times, first_due, is_alone, next_due
from hybrid.kernel.compiled.stations.moves import enter, go_on
from hybrid.kernel.compiled.stations.protocol import reschedule, start_waiting
from hybrid.kernel.compiled.stations.rounds import (
    begin_round,
    finish_instant,
    give_out,
    read_again,
    scatter_next,
    take_due,
)
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import AFTER_EVENTS, EACH_STAGE
from hybrid.kernel.layout.registers import T
from hybrid.kernel.layout.state import IMPATIENT


@compiled
def clear_stations(m: Machine) -> None:
    """For a replication that begins, and whose state has just been cleared."""
    stations = m.program.stations
    if len(stations) and padded(m, m.state.stations, len(stations)):
        clear_due_times(m)
        for index in range(len(stations)):
            m.own[stations[index].due], m.own[stations[index].summed_until] = INF, m.own[T]


@compiled
def _handle(m: Machine, index: int, first: int, last: int, reach: float) -> None:
    """An instant at which this station is due. Most have no tie, and need no more than one short round."""
    tie = m.state.tie
    begin_round(m)
    take_due(m, index, reach)
    one_by_itself = len(tie.leavers) == 0 or (len(tie.leavers) == 1 and tie.leavers[0].target != IMPATIENT)
    if not (one_by_itself and is_alone(m, index, first, last, reach)):
        reschedule(m, index)
        finish_instant(m, first, last, reach)
        return
    while len(tie.leavers) and not m.fault:
        go_on(m)
        spend(m, 4)
    if m.program.dynamic or len(tie.unsettled) or m.program.stations[index].starts_singly:
        reschedule(m, index)
        give_out(m, first, last)
    else:
        start_waiting(m, index, INF)


@compiled
def _let_in_scattered(m: Machine, index: int, first: int, last: int) -> None:
    m.state.stations[index].scattered -= 1.0
    scatter_next(m, index)
    enter(m, index, 1.0, 0, False)
    if m.program.dynamic:
        give_out(m, first, last)
    spend(m, 4)


@compiled
def follow(m: Machine, first: int, last: int, end: float, limit: float) -> None:
    """Go on from now, through all that is due before `limit` at some stations, with no time past `end`."""
    own = m.own
    while not m.fault:
        due = first_due(m, first, last)
        if not due.time < limit:
            return
        own[T] = lesser(greater(due.time, own[T]), end)
        if m.state.stations[due.station].scattered_at <= due.time:
            _let_in_scattered(m, due.station, first, last)
        else:
            _handle(m, due.station, first, last, limit if own[T] == end else own[T] + blur(m, own[T]))


@compiled
def finish_move(m: Machine) -> None:
    """After entities have been put into stations or taken out: free servers take those who wait.

    That comes before a stay of 0 ends. Where none does, keys that read the state are left to `settle`.
    """
    if len(m.state.tie.unsettled) or (m.program.dynamic and next_due(m) <= m.own[T]):
        give_out(m, 0, len(m.program.stations))


@compiled
def settle(m: Machine, after_events: bool) -> None:
    """Do all that is due at this instant, at every station."""
    now, stations = m.own[T], len(m.program.stations)
    if not stations:
        return
    if after_events or m.program.dynamic or len(m.state.tie.unsettled):
        # Keys that read the state wait for the round, as a clock must be judged by the bound that it ran at.
        read_again(m, 0, stations, AFTER_EVENTS if after_events else EACH_STAGE, EACH_STAGE)
        begin_round(m)
        finish_instant(m, 0, stations, now + hair(m, now))
    else:
        follow(m, 0, stations, now, now + hair(m, now))
