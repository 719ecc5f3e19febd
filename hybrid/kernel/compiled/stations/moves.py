"""Entities on their way from one stock to the next, at one instant."""

from hybrid.kernel.compiled.core.containers import drop
from hybrid.kernel.compiled.core.control import fail, hair, spend
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.stations.common import portion
from hybrid.kernel.compiled.stations.protocol import arrive, end_patience
from hybrid.kernel.compiled.stations.routing import choose_routes, deliver
from hybrid.kernel.layout.constants import MOST_AT_INSTANT
from hybrid.kernel.layout.fault_codes import OVERFLOW_CIRCLE, STATION_LOOP
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.registers import T
from hybrid.kernel.layout.state import IMPATIENT, ROUTED


@compiled
def _station_at_hand(m: Machine, target: int, tag: int) -> int:
    """The station that entities bound for this stock can enter at once, or NONE."""
    if tag or target == NONE:
        return NONE
    stock = m.program.stocks[target]
    lags = stock.station >= len(m.program.stations) - m.state.tie.lagging
    return NONE if lags or m.own[stock.held] else stock.station


@compiled
def _turn_away(m: Machine, index: int, count: float, tag: int) -> None:
    """Those who are turned away reach their next station before anything else is done, or seen."""
    for _ in range(len(m.program.stations)):
        overflow = m.program.stations[index].overflow
        following = _station_at_hand(m, overflow, tag)
        if following == NONE:
            deliver(m, index, overflow, count, tag, False)
            return
        index, count = following, arrive(m, following, count, tag, False)
        if count <= 0.0:
            return
    fail(m, OVERFLOW_CIRCLE, index, 0.0)


@compiled
def enter(m: Machine, index: int, count: float, tag: int, first: bool) -> None:
    """Arrivals at a station. `first` is for those who are there at the start. `give_out` must follow."""
    while True:
        some = portion(m, count) if m.program.stations[index].enters_singly else count
        refused = arrive(m, index, some, tag, first)
        if refused > 0.0:
            _turn_away(m, index, refused, tag)
        count -= some
        if not count > 0.0 or m.fault:
            return
        spend(m, 4)


@compiled
def _send(m: Machine, index: int, target: int, count: float, tag: int) -> None:
    if count > 0.0:
        station = _station_at_hand(m, target, tag)
        if station == NONE:
            deliver(m, index, target, count, tag, False)
        else:
            enter(m, station, count, 0, False)


@compiled
def route(m: Machine, index: int, count: float, tag: int) -> None:
    """Count those who have been served, and send them on together."""
    station = m.program.stations[index]
    m.own[station.served] += count
    if tag or station.first_route < station.end_route:
        rest = choose_routes(m, index, count)
        for place in range(station.first_route, station.end_route):
            way = m.program.routes[place]
            _send(m, index, way.target, m.own[way.chosen], tag)
        _send(m, index, NONE, rest, tag)


@compiled
def _count_loop(m: Machine, index: int) -> None:
    """A crowd may well move at one instant; a loop moves far more often than it has members."""
    tie = m.state.tie
    tie.loops += 1
    tie.crowd = max(tie.crowd, len(tie.leavers) + m.own[m.program.stations[index].waiting])
    if tie.loops > MOST_AT_INSTANT + 4.0 * tie.crowd:
        fail(m, STATION_LOOP, index, 0.0)


@compiled
def _goes_singly(m: Machine, index: int, target: int) -> bool:
    if target == ROUTED:
        return m.program.stations[index].routes_singly != 0
    station = _station_at_hand(m, target, 0)
    return station != NONE and m.program.stations[station].enters_singly != 0


@compiled
def go_on(m: Machine) -> None:
    """The leaver whose turn it is. Of a crowd that goes singly, only the first."""
    tie = m.state.tie
    leaver = tie.leavers[0]
    index, count, target, tag = leaver.station, leaver.count, leaver.target, leaver.tag
    station, tie.turn = m.program.stations[index], leaver.turn
    if count > 1.0 and _goes_singly(m, index, target):
        count = portion(m, count)
        leaver.count -= count
    else:
        drop(tie.leavers, 0)
        if tie.round and station.cyclic:
            _count_loop(m, index)
    if target == ROUTED:
        route(m, index, count, tag)
    elif target == IMPATIENT:
        end_patience(m, index, m.own[T] + hair(m, m.own[T]))
    else:
        _send(m, index, target, count, tag)
