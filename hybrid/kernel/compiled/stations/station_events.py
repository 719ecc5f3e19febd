"""Stations followed exactly, from one thing that is due to the next."""

from hybrid.kernel.compiled.core.containers import drop, earliest, padded
from hybrid.kernel.compiled.core.control import blur, fail, hair, spend
from hybrid.kernel.compiled.core.elementary import INF, expm1
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import greater, lesser
from hybrid.kernel.compiled.random.draws import exponential
from hybrid.kernel.compiled.random.philox import uniform
from hybrid.kernel.compiled.stations.common import is_held, read_keys, sum_areas
from hybrid.kernel.compiled.stations.due_times import clear_due_times, first_due
from hybrid.kernel.compiled.stations.protocol import arrive, end_due, scheduled_ends, start_waiting
from hybrid.kernel.layout.constants import MOST_AT_INSTANT
from hybrid.kernel.layout.fault_codes import STATION_LOOP
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import AFTER_EVENTS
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
def scatter_next(m: Machine, index: int, end: float) -> None:
    """The earliest of the arrivals that are still to come, each at a uniform time between now and `end`."""
    state, now = m.state.stations[index], m.own[T]
    state.scattered_at = INF
    if state.scattered > 0.0:
        m.stream = m.program.stations[index].stream + 2
        share = uniform(m) if state.scattered == 1.0 else -expm1(-exponential(m) / state.scattered)
        state.scattered_at = lesser(now + (end - now) * share, end - 2.0 * blur(m, end))


@compiled
def _open_inbox(m: Machine, index: int) -> None:
    state, now, inbox = m.state, m.own[T], m.state.stations[index].inbox
    count = inbox[0].count
    drop(inbox, 0)
    if m.program.stations[index].cyclic:
        if abs(now - state.instant) > blur(m, now):
            state.instant, state.at_instant = now, 0
        state.at_instant += 1
        # A crowd may well move at one instant; a loop moves far more often than it has members.
        if state.at_instant > MOST_AT_INSTANT + 4 * scheduled_ends(m, index):
            fail(m, STATION_LOOP, index, 0.0)
    arrive(m, index, count, 0, False)


@compiled
def pass_on_overflow(m: Machine) -> None:
    """Those just turned away reach their next station before anything else is done, or seen."""
    index = 0
    while index < len(m.program.stations) and not m.fault:
        if earliest(m.state.stations[index].inbox) <= m.own[T]:
            read_keys(m, index)
            _open_inbox(m, index)
            index = 0
        else:
            index += 1


@compiled
def _handle(m: Machine, index: int, begin: float, end: float) -> None:
    """Do what is due first at a station, at its own time but between `begin` and `end`."""
    station, state, own = m.program.stations[index], m.state.stations[index], m.own
    due = own[station.due]
    ends, scattered = state.ends_at <= due, state.scattered_at <= due
    own[T] = lesser(greater(due if ends or scattered else earliest(state.inbox), begin), end)
    sum_areas(m, station)
    if ends:
        end_due(m, index)
    elif scattered:
        state.scattered -= 1.0
        scatter_next(m, index, end)
        arrive(m, index, 1.0, 0, False)
        return
    else:
        _open_inbox(m, index)
    start_waiting(m, index)


@compiled
def follow(m: Machine, first: int, last: int, end: float, limit: float) -> None:
    """Go on from now, through all that is due before `limit` at some stations, with no time past `end`."""
    while not m.fault:
        due = first_due(m, first, last)
        if not due.time < limit:
            return
        _handle(m, due.station, m.own[T], end)
        spend(m, 4)


@compiled
def _read_again(m: Machine, least: int) -> None:
    for index in range(len(m.program.stations)):
        station = m.program.stations[index]
        if station.dynamic >= least and not is_held(m, index):
            sum_areas(m, station)
            read_keys(m, index)
            start_waiting(m, index)


@compiled
def settle(m: Machine, after_events: bool) -> None:
    """Do all that is due at this instant, at every station."""
    now, stations = m.own[T], len(m.program.stations)
    if not stations:
        return
    if after_events or m.program.dynamic:
        _read_again(m, AFTER_EVENTS if after_events else AFTER_EVENTS + 1)
    follow(m, 0, stations, now, now + hair(m, now))
    if m.program.dynamic and stations > 1:
        _read_again(m, AFTER_EVENTS + 1)
        follow(m, 0, stations, now, now + hair(m, now))
