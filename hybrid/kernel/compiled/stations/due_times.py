"""When something is next due at each station, in a heap, so that finding the next event scans none.

The heap is a tournament: each station has a leaf of its own, and every other node holds the earlier of its
two children. So a station's time changes in place, and a group of stations can be asked by itself.
"""

from hybrid.kernel.compiled.core.containers import earliest, padded
from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import lesser, where
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.state import Due


@compiled
def clear_due_times(m: Machine) -> None:
    leaves, heap = 1, m.state.due
    while leaves < len(m.program.stations):
        leaves *= 2
    if padded(m, heap, 2 * leaves):
        for node in range(2 * leaves):
            heap[node] = Due(INF, NONE)


@compiled
def update_due(m: Machine, index: int) -> None:
    """After a change of a station's `ends_at`, or of the arrivals that it awaits."""
    state, heap = m.state.stations[index], m.state.due + 0
    time = lesser(lesser(state.ends_at, state.scattered_at), earliest(state.inbox))
    node, winner = (len(heap) >> 1) + index, index
    if time == heap[node].time:
        return
    m.own[m.program.stations[index].due] = time
    heap[node] = Due(time, index)
    while node > 1:
        rival = heap[node ^ 1]
        # Without branches, since the processor could not guess them.
        winner = where((rival.time < time) | ((rival.time == time) & (node & 1 == 1)), rival.station, winner)
        time = lesser(time, rival.time)
        node >>= 1
        heap[node] = Due(time, winner)


@compiled
def next_due(m: Machine) -> float:
    return m.state.due[1].time if len(m.state.due) else INF


@compiled
def _earlier(one: Due, other: Due) -> Due:
    return other if other.time < one.time or (other.time == one.time and other.station < one.station) else one


@compiled
def first_due(m: Machine, first: int, last: int) -> Due:
    """Among the stations from `first` up to `last`."""
    heap = m.state.due + 0
    if last - first == len(m.program.stations):
        return heap[1]
    low, high = (len(heap) >> 1) + first, (len(heap) >> 1) + last
    found = heap[low]
    low += 1
    while low < high:
        if low & 1:
            found = _earlier(found, heap[low])
        if high & 1:
            found = _earlier(found, heap[high - 1])
        low, high = (low + 1) >> 1, high >> 1
    return found


@compiled
def is_alone(m: Machine, index: int, first: int, last: int, reach: float) -> bool:
    """Whether no other station from `first` up to `last` has anything due by the time `reach`."""
    if index > first and first_due(m, first, index).time <= reach:
        return False
    return index + 1 == last or first_due(m, index + 1, last).time > reach
