"""How many of those who are in a counted station may leave it soon."""

from hybrid.kernel.compiled.core.control import blur
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import lesser
from hybrid.kernel.compiled.stations.counted.delay_lines import slot_start
from hybrid.kernel.compiled.stations.counted.phases import fastest_phase
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.registers import T


@compiled
def _add_service_ends(m: Machine, index: int, place: int, end: float) -> None:
    """Those at this place of the calendar's heap, and below it."""
    station, calendar = m.program.stations[index], m.state.stations[index].counted.calendar
    while place < len(calendar) and calendar[place].time < end:
        m.own[station.leaving] += calendar[place].count
        m.own[station.endings] += 1.0
        _add_service_ends(m, index, 2 * place + 1, end)
        place = 2 * place + 2


@compiled
def _deadlines(m: Machine, index: int, place: int, end: float) -> float:
    deadlines, found = m.state.stations[index].counted.line.deadlines, 0.0
    while place < len(deadlines) and deadlines[place].time < end:
        found += 1.0 + _deadlines(m, index, 2 * place + 1, end)
        place = 2 * place + 2
    return found


@compiled
def _from_crowd(m: Machine, index: int, end: float) -> float:
    station, counted = m.program.stations[index], m.state.stations[index].counted
    begin, line, expected = max(m.own[T], counted.released_until), counted.delay_line, 0.0
    if end <= begin:
        return 0.0
    for place in range(line.front, len(line.slots)):
        closes = slot_start(m, line.dropped + place + 1)
        opens = max(begin, closes - m.settings.slot_width)
        if opens >= end:
            break
        expected += line.slots[place].count * ((end - opens) / (closes - opens) if end < closes else 1.0)
    if len(counted.phases.cohorts):
        expected += m.own[station.stored] * lesser(1.0, fastest_phase(m, index) * (end - begin))
    return expected


@compiled
def foresee(m: Machine, index: int, end: float) -> None:
    station, state, own = m.program.stations[index], m.state.stations[index], m.own
    pace = own[station.busy] * state.service_rate + own[station.waiting] * state.quitting_rate
    by_chance = pace * (end - own[T]) + (_from_crowd(m, index, end) if own[station.stored] > 0.0 else 0.0)
    own[station.leaving] = own[station.endings] = 0.0
    _add_service_ends(m, index, 0, end - blur(m, end))
    deadlines = _deadlines(m, index, 0, end - blur(m, end))
    # Those who wait may have a short stay, or may all have the same deadline.
    if deadlines or (station.mean == NONE and own[station.endings] + by_chance > 0.0):
        own[station.leaving] += own[station.waiting]
    own[station.leaving] += by_chance
    own[station.endings] += by_chance + deadlines
