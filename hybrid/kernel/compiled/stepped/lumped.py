"""The lumped part of one hybrid replication, in lane 0, as SimPy drives it. See `coupling.stepper`."""

from hybrid.kernel.compiled.core.control import select
from hybrid.kernel.compiled.core.native import exported
from hybrid.kernel.compiled.core.ownership import clear
from hybrid.kernel.compiled.replication.life_cycle import check_contents, clear_lane
from hybrid.kernel.compiled.stations.coupled import news
from hybrid.kernel.compiled.stations.moves import enter
from hybrid.kernel.compiled.stations.protocol import hand_over, take_out, take_over
from hybrid.kernel.compiled.stations.rounds import read_again
from hybrid.kernel.compiled.stepped.schemes import begin_step
from hybrid.kernel.compiled.stepped.step import take_step
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import AT_EACH_CHANGE, EACH_STAGE, NONE
from hybrid.kernel.layout.registers import CUT, END, T


@exported
def lumped_begin(m: Machine, replication: int, time: float) -> None:
    select(m, 0)
    m.fault = 0
    clear(m.batch.departures)
    clear_lane(m, replication, time)


@exported
def lumped_advance(m: Machine, end: float) -> int:
    """What is due at `end` itself is left to SimPy, which may have a tie with it."""
    own = m.own
    if end > own[T]:
        own[END] = own[CUT] = end
        m.scratch.words_ahead = False
        begin_step(m)
        take_step(m)
        check_contents(m)
        if m.program.dynamic:
            read_again(m, 0, len(m.program.stations), EACH_STAGE, AT_EACH_CHANGE)
    return news(m)


@exported
def lumped_admit(m: Machine, index: int, count: float, tag: int, first: bool) -> int:
    enter(m, index, count, tag, first)
    return news(m)


@exported
def lumped_place(m: Machine, index: int, tag: int, remaining: float, patience: float) -> int:
    take_over(m, index, tag, remaining, patience)
    return news(m)


@exported
def lumped_remove(m: Machine, index: int, count: float) -> int:
    take_out(m, index, min(count, m.own[m.program.stations[index].content]), NONE)
    return news(m)


@exported
def lumped_drain(m: Machine, index: int) -> int:
    hand_over(m, index)
    return news(m)
