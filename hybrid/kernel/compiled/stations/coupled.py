"""The phases of a tie one at a time, for hybrid, where SimPy fits its own stations in between.

`rounds` has their order. A stock's number is its place in the order of declaration.
"""

from hybrid.kernel.compiled.core.control import hair, spend
from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import compiled, exported
from hybrid.kernel.compiled.stations.due_times import next_due
from hybrid.kernel.compiled.stations.moves import go_on
from hybrid.kernel.compiled.stations.rounds import (
    begin_round,
    end_services,
    first_turn,
    next_turn,
    read_again,
    start_some,
)
from hybrid.kernel.layout.machine import DEPARTED, ENDING, GIVING_UP, STARTING, TROUBLE, Machine
from hybrid.kernel.layout.program import AFTER_EVENTS, AT_EACH_CHANGE
from hybrid.kernel.layout.registers import T
from hybrid.kernel.layout.state import LATE


@compiled
def news(m: Machine) -> int:
    if m.fault:
        return TROUBLE
    found = DEPARTED if len(m.batch.departures) else 0
    found += ENDING if next_due(m) <= m.own[T] + hair(m, m.own[T]) else 0
    found += STARTING if len(m.state.tie.unsettled) else 0
    return found + (GIVING_UP * (int(next_turn(m) - LATE) + 1) if LATE <= next_turn(m) < INF else 0)


@exported
def lumped_read_keys(m: Machine) -> int:
    read_again(m, 0, len(m.program.stations), AFTER_EVENTS, AT_EACH_CHANGE)
    return news(m)


@exported
def lumped_end_services(m: Machine) -> int:
    begin_round(m)
    end_services(m, 0, len(m.program.stations), m.own[T] + hair(m, m.own[T]))
    return news(m)


@compiled
def _pass_on(m: Machine, before: float) -> None:
    """It stops when somebody departs for SimPy, since the next may look at where that one went."""
    while next_turn(m) < before and not (len(m.batch.departures) or m.fault):
        go_on(m)
        spend(m, 4)


@exported
def lumped_pass_on(m: Machine, before: int) -> int:
    """The served of the stations before this stock."""
    _pass_on(m, first_turn(m) + before)
    return news(m)


@exported
def lumped_start_some(m: Machine, before: int) -> int:
    """1 if it gave out servers at a station before this stock, and else 0. `lumped_news` tells the rest."""
    return start_some(m, 0, len(m.program.stations), before)


@exported
def lumped_end_patience(m: Machine, stock: int) -> int:
    _pass_on(m, LATE + stock + 1.0)
    begin_round(m)
    return news(m)


@exported
def lumped_news(m: Machine) -> int:
    return news(m)
