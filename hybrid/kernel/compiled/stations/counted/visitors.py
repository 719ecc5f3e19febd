"""When the tagged entities of a counted station leave it, which SimPy must see at that very time."""

from hybrid.kernel.compiled.core.control import hair
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.state import CountedState, Line

# A visitor further back in the line is taken to stand at this place.
_PLACES_SEARCHED = 1024


@compiled
def _first_end(counted: CountedState, place: int, end: float) -> float:
    """Of a tagged service, at this place of the calendar's heap or below it; or else `end`."""
    calendar = counted.calendar
    while place < len(calendar) and calendar[place].time < end:
        if calendar[place].tag:
            return float(calendar[place].time)
        end = _first_end(counted, 2 * place + 1, end)
        place = 2 * place + 2
    return end


@compiled
def _first_deadline(line: Line, place: int, end: float) -> float:
    deadlines = line.deadlines
    while place < len(deadlines) and deadlines[place].time < end:
        waiter = deadlines[place].place - line.dropped
        if waiter >= line.front and line.waiters[waiter].tag and line.waiters[waiter].count > 0.0:
            return float(deadlines[place].time)
        end = _first_deadline(line, 2 * place + 1, end)
        place = 2 * place + 2
    return end


@compiled
def _nearness(m: Machine, index: int) -> float:
    state = m.state.stations[index]
    line = state.counted.line
    ahead = m.own[m.program.stations[index].waiting] - line.listed
    for place in range(line.front, len(line.waiters)):
        waiter = line.waiters[place]
        if (waiter.tag and waiter.count > 0.0) or place - line.front >= _PLACES_SEARCHED:
            # Where patience has no memory, the next to give up may stand anywhere.
            return 1.0 if state.quitting_rate > 0.0 else float(1.0 / (ahead + 1.0))
        ahead += waiter.count
    return 0.0


@compiled
def foresee(m: Machine, index: int, end: float) -> float:
    state, nearness = m.state.stations[index], m.program.stations[index].nearness
    if not state.tags:
        m.own[nearness] = 0.0
        return end
    m.own[nearness] = _nearness(m, index)
    limit = end - hair(m, end)
    first = _first_deadline(state.counted.line, 0, _first_end(state.counted, 0, limit))
    return first if first < limit else end
