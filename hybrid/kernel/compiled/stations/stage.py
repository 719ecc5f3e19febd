"""Stations over one stage of a step, a group at a time. A group is stations that feed one another.

A group that is not taken in bulk is followed entity by entity, with its arrivals at random moments.
"""

from hybrid.kernel.compiled.core.control import blur, hair, select_first
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import Row, lanes_in, rows_of
from hybrid.kernel.compiled.stations.common import is_held, read_keys
from hybrid.kernel.compiled.stations.due_times import update_due
from hybrid.kernel.compiled.stations.protocol import arrive, begin_stage, end_stage_in_bulk, start_waiting
from hybrid.kernel.compiled.stations.station_events import follow, pass_on_overflow, scatter_next, settle
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.registers import SPAN, STAGE_END, T


@compiled
def _advance_group(m: Machine, first: int, last: int, begin: float, end: float) -> None:
    own = m.own
    for index in range(first, last):
        if m.program.stations[index].dynamic and not is_held(m, index):
            own[T] = 0.5 * (begin + end)
            read_keys(m, index)
            own[T] = begin
            start_waiting(m, index)
    own[T] = begin
    in_bulk = begin_stage(m, first, last, end)
    for index in range(first, first if in_bulk else last):
        incoming = m.program.stations[index].incoming
        if own[incoming] > 0.0 and not is_held(m, index):
            m.state.stations[index].scattered, own[incoming] = own[incoming], 0.0
            scatter_next(m, index, end)
            update_due(m, index)
    m.scratch.inside_stage = not m.program.means
    follow(m, first, last, end, end - blur(m, end))
    m.scratch.inside_stage = False
    own[T] = end
    if in_bulk:
        end_stage_in_bulk(m, first, last, begin)


@compiled
def _advance_lane(m: Machine) -> None:
    own, stations, first = m.own, m.program.stations, 0
    begin, end = own[T], own[STAGE_END]
    while first < len(stations) and not m.fault:
        last, stirred = stations[first].end_group, m.program.means
        for index in range(first, last):
            station = stations[index]
            stirred |= station.dynamic | (own[station.incoming] + own[station.stored] > 0.0)
            stirred |= own[station.due] < end
        if stirred:
            _advance_group(m, first, last, begin, end)
        first = last
    own[T] = end


@compiled
def advance_stations(m: Machine, end: Row) -> None:
    """Take the stations of every lane from `T` to `end`, which becomes `T`. `settle_stations` must follow."""
    v, stations = rows_of(m.values), m.program.stations
    lanes = m.running if m.program.dynamic or m.program.means else 0
    for index in range(len(stations)):
        station = stations[index]
        lanes |= lanes_in(
            (v[station.incoming] + v[station.stored] > 0.0) | (v[station.due] < end + hair(m, end))
        )
    lanes &= m.running & lanes_in(v[SPAN] > 0.0)
    v[STAGE_END], m.scratch.stirred = end, lanes
    while lanes and not m.fault:
        lanes = select_first(m, lanes)
        _advance_lane(m)
    v[T] = end
    for index in range(len(stations)):
        station = stations[index]
        if not is_held(m, index):
            elapsed = end - v[station.summed_until]
            v[station.summed_until] = end
            v[station.content_area] += v[station.content] * elapsed
            v[station.waiting_area] += v[station.waiting] * elapsed
            v[station.busy_area] += v[station.busy] * elapsed


@compiled
def settle_stations(m: Machine) -> None:
    """Do what is due at the instant at which a stage has ended."""
    lanes = m.scratch.stirred
    while lanes and not m.fault:
        lanes = select_first(m, lanes)
        settle(m, False)


@compiled
def admit_incoming(m: Machine) -> None:
    """Those who are `incoming` in the present lane arrive at this instant, and not within a stage."""
    for index in range(len(m.program.stations)):
        incoming = m.program.stations[index].incoming
        if m.own[incoming] > 0.0 and not is_held(m, index):
            count, m.own[incoming] = m.own[incoming], 0.0
            arrive(m, index, count, 0, False)
    pass_on_overflow(m)
    settle(m, False)
