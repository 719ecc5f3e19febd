"""The lumped part of one hybrid replication, in lane 0, as SimPy drives it. See `coupling.stepper`."""

from hybrid.kernel.compiled.core.control import select
from hybrid.kernel.compiled.core.native import compiled, exported
from hybrid.kernel.compiled.core.ownership import clear
from hybrid.kernel.compiled.replication.life_cycle import check_contents, clear_lane
from hybrid.kernel.compiled.stations.common import read_keys
from hybrid.kernel.compiled.stations.protocol import arrive, hand_over, take_out, take_over
from hybrid.kernel.compiled.stations.station_events import settle
from hybrid.kernel.compiled.stepped.schemes import begin_step
from hybrid.kernel.compiled.stepped.step import take_step
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.registers import END, T

TROUBLE = -1


@compiled
def _status(m: Machine) -> int:
    return TROUBLE if m.fault else len(m.batch.departures)


@exported
def lumped_begin(m: Machine, replication: int, time: float) -> None:
    select(m, 0)
    m.fault = 0
    clear(m.batch.departures)
    clear_lane(m, replication, time)


@exported
def lumped_settle(m: Machine) -> int:
    m.state.keys_read = True
    settle(m, True)
    return _status(m)


@exported
def lumped_advance(m: Machine, end: float) -> int:
    own = m.own
    if not m.state.keys_read:
        lumped_settle(m)
    if end > own[T]:
        own[END] = end
        m.scratch.words_ahead = False
        begin_step(m)
        take_step(m)
        check_contents(m)
    return _status(m)


@exported
def lumped_admit(m: Machine, index: int, count: float, tag: int, first: bool) -> int:
    read_keys(m, index)
    arrive(m, index, count, tag, first)
    if m.state.keys_read:
        settle(m, False)
    return _status(m)


@exported
def lumped_place(m: Machine, index: int, tag: int, remaining: float, patience: float) -> int:
    take_over(m, index, tag, remaining, patience)
    return _status(m)


@exported
def lumped_remove(m: Machine, index: int, count: float) -> int:
    take_out(m, index, min(count, m.own[m.program.stations[index].content]), NONE)
    return _status(m)


@exported
def lumped_drain(m: Machine, index: int) -> int:
    hand_over(m, index)
    return _status(m)
