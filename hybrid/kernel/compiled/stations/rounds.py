"""The order of a tie at the stations, in rounds of three phases.

1. `end_services`: all services that are due end, and the served leave their stations.
2. `pass_on`: they go on one after another, by the order in which stations were declared and services began.
3. `give_out`: free servers take those who wait, always at the first declared station that has any.

A stay of 0 ends in a further round. When no more services end, patience does, at one station after another,
and what follows from that is done before the next. Each function acts on the stations from `first` up to
`last`, and takes all that is due by the time `reach` for this instant.
"""

from hybrid.kernel.compiled.core.containers import drop, earliest, push
from hybrid.kernel.compiled.core.control import blur, spend
from hybrid.kernel.compiled.core.elementary import INF, expm1
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import floor, lesser
from hybrid.kernel.compiled.random.draws import exponential
from hybrid.kernel.compiled.random.philox import uniform
from hybrid.kernel.compiled.stations.common import (
    could_start,
    is_held,
    note_free_servers,
    portion,
    read_keys,
)
from hybrid.kernel.compiled.stations.due_times import first_due
from hybrid.kernel.compiled.stations.moves import go_on
from hybrid.kernel.compiled.stations.protocol import end_due, reschedule, start_waiting
from hybrid.kernel.compiled.stations.routing import leave
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import AT_EACH_CHANGE
from hybrid.kernel.layout.registers import STAGE_END, T
from hybrid.kernel.layout.state import LATE, Leaver


@compiled
def scatter_next(m: Machine, index: int) -> None:
    """The earliest of the arrivals that are still to come, each at a uniform time until the stage ends."""
    state, now, end = m.state.stations[index], m.own[T], m.own[STAGE_END]
    state.scattered_at = INF
    if state.scattered > 0.0:
        m.stream = m.program.stations[index].stream + 2
        share = uniform(m) if state.scattered == 1.0 else -expm1(-exponential(m) / state.scattered)
        state.scattered_at = lesser(now + (end - now) * share, end - 2.0 * blur(m, end))


@compiled
def begin_round(m: Machine) -> None:
    tie, now = m.state.tie, m.own[T]
    if abs(now - tie.instant) > blur(m, now):
        tie.instant, tie.round, tie.loops, tie.crowd = now, 0, 0, 0.0
    elif (tie.round + 2) * len(m.program.stocks) < LATE:
        tie.round += 1


@compiled
def first_turn(m: Machine) -> float:
    """Of this round."""
    return float(m.state.tie.round * len(m.program.stocks))


@compiled
def next_turn(m: Machine) -> float:
    return m.state.tie.leavers[0].turn if len(m.state.tie.leavers) else INF


@compiled
def _take_due(m: Machine, index: int, reach: float) -> None:
    """List all who leave one station, or are announced to arrive there."""
    state, stock = m.state.stations[index], m.program.stations[index].stock
    if state.ends_at <= reach:
        end_due(m, index, reach)
    while earliest(state.inbox) <= reach:
        push(m, m.state.tie.leavers, Leaver(state.inbox[0].turn, state.inbox[0].count, index, stock, 0))
        drop(state.inbox, 0)
    if state.scattered_at <= reach:
        leave(m, index, 1.0, 0, stock, 0.0)
        state.scattered -= 1.0
        scatter_next(m, index)


@compiled
def end_services(m: Machine, first: int, last: int, reach: float) -> None:
    while first_due(m, first, last).time <= reach and not m.fault:
        index = first_due(m, first, last).station
        _take_due(m, index, reach)
        reschedule(m, index)
        spend(m, 4)


@compiled
def pass_on(m: Machine, before: float) -> None:
    """Those whose turn comes before this one."""
    while next_turn(m) < before and not m.fault:
        go_on(m)
        spend(m, 4)


@compiled
def read_again(m: Machine, first: int, last: int, least: int, most: int) -> None:
    """The keys of the stations whose `dynamic` is from `least` to `most`."""
    for index in range(first, last):
        if least <= m.program.stations[index].dynamic <= most and not is_held(m, index):
            read_keys(m, index)
            reschedule(m, index)


@compiled
def start_some(m: Machine, first: int, last: int, before: int) -> bool:
    """At stations declared before the stock `before`, until a start may have changed a key. False if none."""
    unsettled, started = m.state.tie.unsettled, False
    if m.program.dynamic:
        read_again(m, first, last, AT_EACH_CHANGE, AT_EACH_CHANGE)
    while len(unsettled) and unsettled[0] < before and not m.fault:
        index, started = m.program.stocks[unsettled[0]].station, True
        drop(unsettled, 0)
        m.state.stations[index].unsettled = False
        if m.program.stations[index].starts_singly:
            start_waiting(m, index, portion(m, could_start(m, index)))
            note_free_servers(m, index)
            break
        start_waiting(m, index, INF)
    return started


@compiled
def give_out(m: Machine, first: int, last: int) -> None:
    while start_some(m, first, last, len(m.program.stocks)):
        spend(m, 4)


@compiled
def finish_instant(m: Machine, first: int, last: int, reach: float) -> None:
    """The round that has begun, and all that follow it."""
    while not m.fault:
        end_services(m, first, last, reach)
        pass_on(m, first_turn(m) + len(m.program.stocks))
        give_out(m, first, last)
        while LATE <= next_turn(m) < INF and first_due(m, first, last).time > reach and not m.fault:
            pass_on(m, floor(next_turn(m)) + 1.0)
            give_out(m, first, last)
            begin_round(m)
        if next_turn(m) == INF and first_due(m, first, last).time > reach:
            return
        begin_round(m)
