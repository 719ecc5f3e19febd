"""Whether groups of stations that read one another's numbers must be followed together in a stage.

Otherwise they are advanced one after another, perhaps by strokes, and a key sees the others as they are at
one end of the stage. For a key that changes smoothly that is an error of the step, as it is for a rate. At an
edge, where a key jumps, it would send a whole stage's entities the wrong way.
"""

from hybrid.kernel.compiled.core.control import spend
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.interpreter import evaluate
from hybrid.kernel.compiled.stations.common import is_held
from hybrid.kernel.compiled.stations.protocol import is_heavy, random_moves, timed_moves
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import Edge, Station

# More random moves than this in one stage are never followed, or a billion people could not be run at all.
_MOST_FOLLOWED = 100_000.0


@compiled
def _is_near(m: Machine, station: Station, edge: Edge) -> bool:
    """Whether a change of any one count by `reach`, up or down, would matter."""
    own, value, room = m.own, evaluate(m, edge.value), evaluate(m, edge.room)
    for place in range(station.first_read, station.end_read):
        register = m.program.indices[place]
        count = own[register]
        own[register] = count + own[station.reach]
        above = evaluate(m, edge.value)
        own[register] = max(count - own[station.reach], 0.0)
        below = evaluate(m, edge.value)
        own[register] = count
        if abs(above - value) > room or abs(below - value) > room:
            return True
        spend(m, 2)
    return False


@compiled
def must_follow(m: Machine, first: int, last: int, end: float) -> bool:
    """For joined groups. A light load is always followed, since that costs no more."""
    if not is_heavy(m, first, last, end):
        return True
    station, random, timed = m.program.stations[first], 0.0, 0.0
    for index in range(first, last if station.first_edge < station.end_edge else first):
        if not is_held(m, index):
            random += random_moves(m, index, end)
            timed += timed_moves(m, index, end)
    # Twice the mean and a little more lies far beyond what chance could add.
    m.own[station.reach] = 2.0 * random + 32.0 + timed
    for place in range(station.first_edge, station.end_edge):
        if random <= _MOST_FOLLOWED and _is_near(m, station, m.program.edges[place]):
            return True
    return False
