"""The lumped part of one hybrid replication, in lane 0, as SimPy drives it. See `coupling.stepper`."""

from hybrid.kernel.compiled.core.control import select
from hybrid.kernel.compiled.core.native import compiled, exported
from hybrid.kernel.compiled.core.ownership import clear
from hybrid.kernel.compiled.interpreter import evaluate_or
from hybrid.kernel.compiled.replication.life_cycle import check_contents, clear_lane
from hybrid.kernel.compiled.stations.coupled import news
from hybrid.kernel.compiled.stations.moves import enter
from hybrid.kernel.compiled.stations.protocol import hand_over, take_out, take_over
from hybrid.kernel.compiled.stations.rounds import read_again
from hybrid.kernel.compiled.stepped.lumped_steps import (
    arrive,
    arrive_unseen,
    cut_short,
    open_traces,
    plan,
    travel,
)
from hybrid.kernel.compiled.stepped.schemes import begin_step
from hybrid.kernel.compiled.stepped.scout import adopt_scout, scout
from hybrid.kernel.compiled.stepped.step import take_step
from hybrid.kernel.layout.machine import ABOUT_TO_JUMP, LOOK_SOONER, TROUBLE, Machine
from hybrid.kernel.layout.program import AT_EACH_CHANGE, EACH_STAGE, NONE
from hybrid.kernel.layout.registers import CUT, CUTS, END, TICK, T


@exported
def lumped_begin(m: Machine, replication: int, time: float) -> None:
    select(m, 0)
    m.fault = m.scratch.firing = 0
    clear(m.batch.departures)
    clear_lane(m, replication, time)


@compiled
def _news_of_steps(m: Machine) -> int:
    check_contents(m)
    if m.program.dynamic:
        read_again(m, 0, len(m.program.stations), EACH_STAGE, AT_EACH_CHANGE)
    return news(m)


@compiled
def _advance(m: Machine, end: float, horizon: float) -> int:
    """What is due at stations at `end` itself is left to SimPy, which may have a tie with it.

    `horizon` is that of the scout, if one has set out from this state, and otherwise below `end`.
    """
    own, stops, passed = m.own, m.scratch.early_stops, 0 if horizon >= end else len(m.scratch.early_stops)
    own[CUT] = end
    if end == horizon and end == m.scratch.scouted_to:
        adopt_scout(m)
    else:
        open_traces(m)
    while own[T] < end and not m.fault:
        plan(m, max(end, horizon))
        if passed < len(stops) and stops[passed].step == own[CUTS] and stops[passed].time <= end:
            passed += 1
        else:
            cut_short(m)
        if m.scratch.blurred and own[END] == end and horizon >= end:
            return ABOUT_TO_JUMP
        travel(m)
        if m.scratch.firing and own[T] == end and not m.fault:
            evaluate_or(m, m.program.policing.trace_totals, 0.0)
            return ABOUT_TO_JUMP
        arrive_unseen(m)
    return _news_of_steps(m)


@exported
def lumped_advance(m: Machine, end: float, horizon: float) -> int:
    return _advance(m, end, horizon)


@exported
def lumped_scout(m: Machine, horizon: float) -> int:
    return scout(m, horizon)


@exported
def lumped_tick(m: Machine, tick: float, horizon: float, next_tick: float) -> int:
    """Advance, and unless there is news, scout up to the next tick. One call costs less than two."""
    found = _advance(m, tick, horizon)
    if found:
        return found
    m.own[TICK] += 1.0
    m.own[CUTS] = 0.0
    if scout(m, next_tick):
        return TROUBLE
    return 0 if m.scratch.scouted_to == next_tick else LOOK_SOONER


@exported
def lumped_jump(m: Machine) -> int:
    """The rest of an advance that stopped short of a firing, or of a step so short that a gate may switch."""
    while m.own[T] < m.own[CUT] and not m.fault:
        travel(m)
        if m.own[T] < m.own[CUT]:
            arrive(m)
            plan(m, m.own[CUT])
    arrive(m)
    return _news_of_steps(m)


@exported
def lumped_idle(m: Machine, end: float) -> int:
    """Let a time pass in which nothing moves."""
    scratch = m.scratch
    m.own[END] = m.own[CUT] = end
    scratch.words_ahead = scratch.near = scratch.singly = scratch.wholly = scratch.brief = scratch.blurred = 0
    begin_step(m)
    take_step(m)
    m.own[T] = end
    return _news_of_steps(m)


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
