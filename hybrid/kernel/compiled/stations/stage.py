"""Stations over one stage of a step, a group at a time. A group is stations that feed one another.

A group that is not taken in bulk is followed entity by entity, with its arrivals at random moments.
Groups whose keys read what another changes are joined, and are followed as one wherever `edges` asks for it.
"""

from hybrid.kernel.compiled.core.control import blur, hair, select_first
from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import Row, lanes_in, rows_of
from hybrid.kernel.compiled.stations.common import is_held, read_keys
from hybrid.kernel.compiled.stations.due_times import update_due
from hybrid.kernel.compiled.stations.edges import must_follow
from hybrid.kernel.compiled.stations.moves import enter
from hybrid.kernel.compiled.stations.protocol import begin_stage, end_stage_in_bulk, reschedule
from hybrid.kernel.compiled.stations.rounds import give_out, scatter_next
from hybrid.kernel.compiled.stations.station_events import finish_move, follow, settle
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import EACH_STAGE
from hybrid.kernel.layout.registers import CUT, SPAN, STAGE_END, T


@compiled
def _advance_group(m: Machine, first: int, last: int, begin: float, may_stroke: bool) -> None:
    own, tie, end = m.own, m.state.tie, m.own[STAGE_END]
    tie.lagging, tie.instant = len(m.program.stations) - last, -INF
    own[T] = begin
    if m.program.dynamic:
        for index in range(first, last):
            if m.program.stations[index].dynamic == EACH_STAGE and not is_held(m, index):
                own[T] = 0.5 * (begin + end)
                read_keys(m, index)
                own[T] = begin
                reschedule(m, index)
        give_out(m, first, last)
    in_bulk = begin_stage(m, first, last, end, may_stroke)
    for index in range(first, first if in_bulk else last):
        incoming = m.program.stations[index].incoming
        if own[incoming] > 0.0 and not is_held(m, index):
            m.state.stations[index].scattered, own[incoming] = own[incoming], 0.0
            scatter_next(m, index)
            update_due(m, index)
    m.scratch.inside_stage = not m.program.means
    follow(m, first, last, end, end - blur(m, end))
    m.scratch.inside_stage = False
    own[T] = end
    if in_bulk:
        end_stage_in_bulk(m, first, last, begin)
    tie.lagging, tie.turn = 0, 0.0


@compiled
def _advance_lane(m: Machine) -> None:
    own, stations, first, apart_until = m.own, m.program.stations, 0, 0
    begin, end = own[T], own[STAGE_END]
    while first < len(stations) and not m.fault:
        last, together, stirred = stations[first].end_group, False, m.program.means
        if stations[first].joined and first >= apart_until:
            own[T], apart_until = begin, stations[first].end_joined
            together = m.program.means != 0 or must_follow(m, first, apart_until, end) != 0
            last = apart_until if together else last
        for index in range(first, last):
            station = stations[index]
            stirred |= station.dynamic | (own[station.incoming] + own[station.stored] > 0.0)
            stirred |= own[station.due] < end
        if stirred:
            _advance_group(m, first, last, begin, not together)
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
    """Do what is due at the instant at which a stage has ended.

    At a cut that is left to whoever attends it, since tables change first, and nothing may be seen between
    the services that end and the events.
    """
    v = rows_of(m.values)
    lanes = m.scratch.stirred & lanes_in(v[T] < v[CUT])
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
            enter(m, index, count, 0, False)
    finish_move(m)
    if m.own[T] < m.own[CUT]:
        settle(m, False)
