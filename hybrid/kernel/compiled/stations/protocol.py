"""All that the rest of the kernel asks of a station, whatever its kind.

A kind has a folder beside `counted`, a record in `StationState`, and a branch in each of these functions.
It keeps the station's registers right, sends those who leave through `routing`, and ends each change by
setting `ends_at` and calling `update_due`. Each call acts on the present lane, at its time `T`.

The first four follow the phases of an instant: services end, and their entities are routed; those who
arrive find room or are turned away; and free servers take those who wait.
"""

from hybrid.kernel.compiled.core.control import fail
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import greater, lesser
from hybrid.kernel.compiled.stations.common import read_keys, sum_areas
from hybrid.kernel.compiled.stations.counted import bulk, endings, forecast, handover, removal, service
from hybrid.kernel.compiled.stations.routing import deliver
from hybrid.kernel.layout.constants import LARGEST_COUNT
from hybrid.kernel.layout.fault_codes import HUGE_COUNT
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import AT_EACH_CHANGE


@compiled
def end_due(m: Machine, index: int) -> None:
    """End the service or the patience that `ends_at` stands for."""
    endings.end_first(m, index)


@compiled
def room_for(m: Machine, index: int, count: float) -> float:
    """How many of so many arrivals would be let in."""
    free = m.state.stations[index].capacity - m.own[m.program.stations[index].content]
    return float(greater(lesser(count, free), 0.0))


@compiled
def arrive(m: Machine, index: int, count: float, tag: int, first: bool) -> None:
    """`first` is for those who are there at the start."""
    station, own = m.program.stations[index], m.own
    if bulk.takes_as_stream(m, index):
        own[station.incoming] += count
        return
    sum_areas(m, station)
    if station.dynamic == AT_EACH_CHANGE:
        read_keys(m, index)
    if tag:
        m.state.stations[index].tags += 1
    admitted = room_for(m, index, count)
    own[station.content] += admitted
    own[station.entered] += admitted
    if own[station.content] > LARGEST_COUNT and not m.program.means:
        fail(m, HUGE_COUNT, station.stock, own[station.content])
    service.admit(m, index, admitted, tag, first)
    if admitted < count:
        own[station.turned_away] += count - admitted
        deliver(m, index, station.overflow, count - admitted, tag, False)
    start_waiting(m, index)


@compiled
def start_waiting(m: Machine, index: int) -> None:
    """After any change: free servers take the next in line."""
    service.serve_next(m, index)


@compiled
def take_out(m: Machine, index: int, count: float, target: int) -> float:
    """Remove entities at random. Returns how many had a tag; those are reported as bound for `target`."""
    station, state = m.program.stations[index], m.state.stations[index]
    tags = state.tags
    sum_areas(m, station)
    removal.remove(m, index, count, target)
    start_waiting(m, index)
    return float(tags - state.tags)


@compiled
def scheduled_ends(m: Machine, index: int) -> int:
    """How many ends of service have a time of their own."""
    return len(m.state.stations[index].counted.calendar)


@compiled
def redraw_memoryless(m: Machine, index: int) -> None:
    """For a resampled copy: draw anew when the services and patiences that have no memory end."""
    service.redraw_clock(m, index)


@compiled
def foresee_ends(m: Machine, index: int, end: float) -> None:
    """Fill its registers `leaving` and `endings`, for the time from now to `end`."""
    forecast.foresee(m, index, end)


@compiled
def schedule_ends(m: Machine, index: int, end: float) -> None:
    """Give each service that ends before `end` a time of its own, so that `due` tells of it."""
    bulk.schedule_stored(m, index, end)
    service.schedule(m, index)


@compiled
def begin_stage(m: Machine, first: int, last: int, end: float) -> bool:
    """Get a group of stations ready for a stage of a step. True where it takes that stage in bulk."""
    return bulk.prepare_group(m, first, last, end)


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
