"""Taking entities out of a counted station at random, whether they wait or are in service."""

from typing import Any

from hybrid.kernel.compiled.core.containers import drop, reorder, total_of
from hybrid.kernel.compiled.core.control import spend
from hybrid.kernel.compiled.core.native import compiled, generic
from hybrid.kernel.compiled.core.ownership import shorten
from hybrid.kernel.compiled.random.draws import hypergeometric
from hybrid.kernel.compiled.random.philox import uniform
from hybrid.kernel.compiled.stations.routing import report
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.records import Array
from hybrid.kernel.layout.registers import T


@generic
def _thin(m: Machine, cohorts: Array[Any], total: float, picks: float) -> None:
    """Take `picks` at random from the `total` that these items count."""
    for index in range(len(cohorts)):
        if picks <= 0.0:
            break
        cohort = cohorts[index]
        total -= cohort.count
        taken = hypergeometric(m, cohort.count, total, picks)
        cohort.count -= taken
        picks -= taken


@generic
def _cohort_at(cohorts: Array[Any], position: float) -> int:
    """The item that holds an entity, when the entities of all are counted in turn."""
    place = 0
    while place < len(cohorts) - 1 and position >= cohorts[place].count:
        position -= cohorts[place].count
        place += 1
    return place


@generic
def _report_emptied(m: Machine, index: int, cohorts: Array[Any], target: int) -> None:
    for place in range(len(cohorts) if m.state.stations[index].tags else 0):
        cohort = cohorts[place]
        if cohort.tag and cohort.count == 0.0:
            report(m, index, target, m.own[T], 1.0, cohort.tag)
            cohort.tag = 0


@compiled
def pick_waiting(m: Machine, index: int) -> int:
    """Strike one entity at random from the line, and return its tag. It is still counted as waiting."""
    line = m.state.stations[index].counted.line
    if line.listed <= 0.0:
        return 0
    position = uniform(m) * m.own[m.program.stations[index].waiting]
    if position >= line.listed:
        return 0
    waiters = line.waiters + line.front
    waiter = waiters[_cohort_at(waiters, position)]
    waiter.count -= 1.0
    line.listed -= 1.0
    tag = waiter.tag
    waiter.tag = 0
    spend(m, len(waiters) >> 3)
    return tag


@compiled
def _from_line(m: Machine, index: int, picks: float, target: int) -> None:
    line, waiting = m.state.stations[index].counted.line, m.program.stations[index].waiting
    if picks == 1.0 and not m.program.means:
        tag = pick_waiting(m, index)
        if tag:
            report(m, index, target, m.own[T], 1.0, tag)
    elif picks > 0.0:
        listed = hypergeometric(m, line.listed, m.own[waiting] - line.listed, picks)
        _thin(m, line.waiters + line.front, line.listed, listed)
        line.listed -= listed
        _report_emptied(m, index, line.waiters + line.front, target)
    m.own[waiting] = max(m.own[waiting] - picks, 0.0)


@compiled
def _from_calendar(m: Machine, index: int, total: float, picks: float, target: int) -> None:
    calendar = m.state.stations[index].counted.calendar
    while picks > 0.0 and not m.program.means and (total == len(calendar) or picks <= 4.0):
        position = uniform(m) * total
        place = int(position) if total == len(calendar) else _cohort_at(calendar + 0, position)
        place = min(place, len(calendar) - 1)
        cohort = calendar[place]
        cohort.count -= 1.0
        if cohort.tag:
            report(m, index, target, m.own[T], 1.0, cohort.tag)
        if cohort.count == 0.0:
            drop(calendar, place)
        total -= 1.0
        picks -= 1.0
    if picks > 0.0:
        _thin(m, calendar + 0, total, picks)
        _report_emptied(m, index, calendar + 0, target)
        kept = 0
        for place in range(len(calendar)):
            if calendar[place].count > 0.0:
                calendar[kept] = calendar[place]
                kept += 1
        shorten(calendar, kept)
        reorder(calendar)


@compiled
def _from_crowd(m: Machine, index: int, picks: float) -> None:
    counted, stored = m.state.stations[index].counted, m.program.stations[index].stored
    in_phases = total_of(counted.phases.cohorts)
    in_line = m.own[stored] - in_phases
    from_phases = hypergeometric(m, in_phases, in_line, picks)
    from_line = picks - from_phases
    _thin(m, counted.phases.cohorts + 0, in_phases, from_phases)
    _thin(m, counted.delay_line.slots + counted.delay_line.front, in_line, from_line)
    m.own[stored] = max(m.own[stored] - from_phases - from_line, 0.0)


@compiled
def remove(m: Machine, index: int, count: float, target: int) -> None:
    station, own = m.program.stations[index], m.own
    m.stream = station.stream + 2
    busy, stored = own[station.busy], own[station.stored]
    serving = hypergeometric(m, busy, own[station.waiting], count)
    _from_line(m, index, count - serving, target)
    from_crowd = hypergeometric(m, stored, busy - stored, serving)
    if from_crowd > 0.0:
        _from_crowd(m, index, from_crowd)
    listed = busy - stored if station.mean == NONE else float(len(m.state.stations[index].counted.calendar))
    picks = hypergeometric(m, listed, busy - stored - listed, serving - from_crowd)
    _from_calendar(m, index, listed, picks, target)
    own[station.busy] = max(busy - serving, 0.0)
    own[station.content] = own[station.busy] + own[station.waiting]
