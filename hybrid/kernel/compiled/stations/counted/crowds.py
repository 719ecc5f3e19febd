"""A crowd in service is stored without a calendar entry for each: in phases, or in a delay line."""

from hybrid.kernel.compiled.core.containers import compact, total_of
from hybrid.kernel.compiled.core.control import blur
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.stations.counted.delay_lines import (
    enter_delay_line,
    leave_delay_line,
    slot_at,
    slot_start,
    spread_over_delay_line,
)
from hybrid.kernel.compiled.stations.counted.phases import (
    enter_phases,
    fastest_phase,
    move_through_phases,
    spread_over_phases,
)
from hybrid.kernel.layout.machine import ALIGNED, RESIDUAL, SPREAD, Machine
from hybrid.kernel.layout.registers import T


@compiled
def store_cohort(m: Machine, index: int, count: float, residual: bool) -> float:
    """Entities whose service begins at this instant. Returns those whose stay takes no time."""
    station, now, done = m.program.stations[index], m.own[T], 0.0
    # Phases move by whole stages of a step, which would lengthen or shorten a stay that begins inside one.
    if station.phases and not residual and not m.scratch.inside_stage:
        done = enter_phases(m, index, count)
    else:
        aligned = now - slot_start(m, slot_at(m, now)) <= blur(m, now)
        enter_delay_line(m, index, count, now, RESIDUAL if residual else ALIGNED if aligned else SPREAD)
    m.own[station.stored] += count - done
    return done


@compiled
def store_spread(m: Machine, index: int, count: float, begin: float, end: float) -> float:
    """Entities whose service began at random moments of a stage. Returns those who were done by its end."""
    station = m.program.stations[index]
    if not station.phases:
        return spread_over_delay_line(m, index, count, begin, end)
    done = spread_over_phases(m, index, count, end - begin)
    m.own[station.stored] += count - done
    return done


@compiled
def about_to_leave(m: Machine, index: int, end: float) -> float:
    """No fewer than the stays that can be expected to end by `end`."""
    counted = m.state.stations[index].counted
    line, leaving = counted.delay_line, total_of(counted.phases.cohorts)
    if leaving > 0.0:
        leaving *= min(fastest_phase(m, index) * (end - m.own[T]), 1.0)
    for place in range(line.front, min(len(line.slots), slot_at(m, end) + 1 - line.dropped)):
        leaving += line.slots[place].count
    return leaving


@compiled
def release_stored(m: Machine, index: int, begin: float, end: float) -> float:
    """Take out those whose stay ends in a stage, and return how many."""
    stored, counted = m.program.stations[index].stored, m.state.stations[index].counted
    begin, line = max(begin, counted.released_until), counted.delay_line
    if end <= begin:
        return 0.0
    counted.released_until = end
    dropped = compact(line.slots, line.front)
    line.dropped += dropped
    line.front -= dropped
    done = move_through_phases(m, index, end - begin, leave_delay_line(m, line, begin, end))
    m.own[stored] = max(m.own[stored] - done, 0.0)
    return done
