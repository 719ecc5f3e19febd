"""Stations followed exactly, from one instant at which something is due to the next."""

from hybrid.kernel.compiled.core.containers import drop, earliest, padded, second_earliest
from hybrid.kernel.compiled.core.control import blur, hair, spend
from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import greater, lesser
from hybrid.kernel.compiled.stations.due_times import clear_due_times, first_due, is_alone, next_due
from hybrid.kernel.compiled.stations.moves import enter, route
from hybrid.kernel.compiled.stations.protocol import end_only_service, reschedule, start_waiting
from hybrid.kernel.compiled.stations.rounds import (
    begin_round,
    finish_instant,
    first_turn,
    give_out,
    read_again,
    scatter_next,
)
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import AFTER_EVENTS, EACH_STAGE
from hybrid.kernel.layout.registers import T


@compiled
def clear_stations(m: Machine) -> None:
    """For a replication that begins, and whose state has just been cleared."""
    stations = m.program.stations
    if len(stations) and padded(m, m.state.stations, len(stations)):
        clear_due_times(m)
        for index in range(len(stations)):
            m.own[stations[index].due], m.own[stations[index].summed_until] = INF, m.own[T]


@compiled
def _handle_alone(m: Machine, index: int, reach: float) -> bool:
    """The usual instant, with one arrival or one end of service, needs no rounds. False for any other."""
    station, state, tie = m.program.stations[index], m.state.stations[index], m.state.tie
    if station.routes_singly or (station.cyclic and tie.round) or state.scattered_at <= reach:
        return False
    if state.ends_at > reach:
        count, tie.turn = state.inbox[0].count, state.inbox[0].turn
        if second_earliest(state.inbox) <= reach:
            return False
        drop(state.inbox, 0)
        enter(m, index, count, 0, False)
        return True
    count = end_only_service(m, index, reach) if earliest(state.inbox) > reach else 0.0
    if count == 0.0:
        return False
    tie.turn = first_turn(m) + station.stock
    route(m, index, count, 0)
    if m.program.dynamic or len(tie.unsettled) or station.starts_singly:
        reschedule(m, index)
    else:
        start_waiting(m, index, INF)
    return True


@compiled
def _let_in_scattered(m: Machine, index: int) -> None:
    m.state.stations[index].scattered -= 1.0
    scatter_next(m, index)
    enter(m, index, 1.0, 0, False)


@compiled
def follow(m: Machine, first: int, last: int, end: float, limit: float) -> None:
    """Go on from now, through all that is due before `limit` at some stations, with no time past `end`."""
    own = m.own
    while not m.fault:
        due = first_due(m, first, last)
        if not due.time < limit:
            return
        index, own[T] = due.station, lesser(greater(due.time, own[T]), end)
        if m.state.stations[index].scattered_at <= due.time:
            _let_in_scattered(m, index)
        else:
            reach = limit if own[T] == end else own[T] + blur(m, own[T])
            begin_round(m)
            if not (is_alone(m, index, first, last, reach) and _handle_alone(m, index, reach)):
                finish_instant(m, first, last, reach)
                continue
        if m.program.dynamic or len(m.state.tie.unsettled):
            give_out(m, first, last)
        spend(m, 4)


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
