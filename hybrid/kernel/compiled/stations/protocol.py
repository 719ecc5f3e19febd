"""All that the rest of the kernel asks of a station, whatever its kind.

A kind has a folder beside `counted`, a record in `StationState`, and a branch in each of these functions.
It keeps the station's registers right, and lists those who leave with `routing.leave`. Each call acts on the
present lane, at its time `T`, and on this station alone. `rounds` and `moves` make the calls in the order of
a tie: services end; the served arrive elsewhere, or find no room; free servers take those who wait; and
patience ends.
"""

from hybrid.kernel.compiled.core.control import fail
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import greater, lesser
from hybrid.kernel.compiled.stations.common import note_free_servers, read_for_arrival, sum_areas
from hybrid.kernel.compiled.stations.counted import (
    bulk,
    endings,
    forecast,
    handover,
    removal,
    service,
    visitors,
)
from hybrid.kernel.layout.constants import LARGEST_COUNT
from hybrid.kernel.layout.fault_codes import HUGE_COUNT
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE


@compiled
def reschedule(m: Machine, index: int) -> None:
    """After a change of its entities or its keys: set `ends_at`, and ask for a turn if somebody can start."""
    service.schedule(m, index)
    note_free_servers(m, index)


@compiled
def end_due(m: Machine, index: int, reach: float) -> None:
    """End the services that are due by `reach`, and ask for a turn if patience is. Then `reschedule`."""
    sum_areas(m, m.program.stations[index])
    endings.end_services(m, index, reach)


@compiled
def end_only_service(m: Machine, index: int, reach: float) -> float:
    """A short cut, where `ends_at` has come and stands for one service alone. Returns how many have left.

    They are not listed, so the caller routes them. A kind may always return 0, and do nothing.
    """
    sum_areas(m, m.program.stations[index])
    return endings.end_only_service(m, index, reach)


@compiled
def end_patience(m: Machine, index: int, reach: float) -> None:
    sum_areas(m, m.program.stations[index])
    endings.end_patience(m, index, reach)
    reschedule(m, index)


@compiled
def room_for(m: Machine, index: int, count: float) -> float:
    """How many of so many arrivals would be let in."""
    free = m.state.stations[index].capacity - m.own[m.program.stations[index].content]
    return float(greater(lesser(count, free), 0.0))


@compiled
def arrive(m: Machine, index: int, count: float, tag: int, first: bool) -> float:
    """Returns how many are turned away. `first` is for those who are there at the start."""
    station, own = m.program.stations[index], m.own
    if bulk.takes_as_stream(m, index):
        own[station.incoming] += count
        reschedule(m, index)
        return 0.0
    sum_areas(m, station)
    read_for_arrival(m, index)
    if tag:
        m.state.stations[index].tags += 1
    admitted = room_for(m, index, count)
    own[station.content] += admitted
    own[station.entered] += admitted
    own[station.turned_away] += count - admitted
    if own[station.content] > LARGEST_COUNT and not m.program.means:
        fail(m, HUGE_COUNT, station.stock, own[station.content])
    service.admit(m, index, admitted, tag, first)
    reschedule(m, index)
    return count - admitted


@compiled
def start_waiting(m: Machine, index: int, most: float) -> None:
    """Free servers take the next in line, up to so many. It sets `ends_at` too."""
    sum_areas(m, m.program.stations[index])
    service.serve_next(m, index, most)


@compiled
def take_out(m: Machine, index: int, count: float, target: int) -> float:
    """Remove entities at random. Returns how many had a tag; those are reported as bound for `target`."""
    station, state = m.program.stations[index], m.state.stations[index]
    tags = state.tags
    sum_areas(m, station)
    removal.remove(m, index, count, target)
    reschedule(m, index)
    return float(tags - state.tags)


@compiled
def redraw_memoryless(m: Machine, index: int) -> None:
    """For a resampled copy: draw anew when the services and patiences that have no memory end, and routes."""
    service.redraw_clock(m, index)
    for place in range(m.program.stations[index].first_route, m.program.stations[index].end_route):
        if m.program.routes[place].countdown != NONE:
            m.own[m.program.routes[place].countdown] = 0.0


@compiled
def foresee_ends(m: Machine, index: int, end: float) -> None:
    """Fill its registers `leaving` and `endings`, for the time from now to `end`."""
    forecast.foresee(m, index, end)


@compiled
def foresee_visitors(m: Machine, index: int, end: float) -> float:
    """On hybrid: fill its register `nearness`. Returns when a tagged entity is known to leave, or `end`."""
    return visitors.foresee(m, index, end)


@compiled
def schedule_ends(m: Machine, index: int, end: float) -> None:
    """Give each service that ends before `end` a time of its own, so that `due` tells of it."""
    bulk.schedule_stored(m, index, end)
    service.schedule(m, index)


@compiled
def is_heavy(m: Machine, first: int, last: int, end: float) -> bool:
    """Whether so many move in this stage that following each costs more than a stroke."""
    return bulk.is_heavy(m, first, last, end)


@compiled
def random_moves(m: Machine, index: int, end: float) -> float:
    """About how many arrive or leave at random moments before `end`."""
    return bulk.expected_moves(m, index, end)


@compiled
def timed_moves(m: Machine, index: int, end: float) -> float:
    """At most how many leave before `end` at times that are known."""
    station, own = m.program.stations[index], m.own
    timed = station.mean == NONE and m.state.stations[index].ends_at < end
    return own[station.content] - own[station.stored] if timed else 0.0


@compiled
def begin_stage(m: Machine, first: int, last: int, end: float, may_stroke: bool) -> bool:
    """Get a group of stations ready for a stage of a step. True where it takes that stage in bulk."""
    return bulk.prepare_group(m, first, last, end, may_stroke)


@compiled
def end_stage_in_bulk(m: Machine, first: int, last: int, begin: float) -> None:
    """Take in what is `incoming`, and let go those whose service has ended since `begin`."""
    bulk.take_strokes(m, first, last, begin)


@compiled
def take_over(m: Machine, index: int, tag: int, remaining: float, patience: float) -> None:
    """On hybrid: one entity that has entered already. `remaining` is its stay left, or NaN if it waits."""
    handover.place_entity(m, index, tag, remaining, patience)


@compiled
def hand_over(m: Machine, index: int) -> None:
    """On hybrid: report all as departures. Their `time` is the stay left, or with target 0 the patience."""
    handover.drain(m, index)
