"""Near a threshold, the flows and stations that seldom act are followed singly, as on an exact engine.

Their rates are set aside, so that a step draws nothing for them, and the step ends when the first of them
acts. For flows, that is when their rates, summed over time, use up an exponential draw: the hazard.
"""

from hybrid.kernel.compiled.core.control import hair, select_first
from hybrid.kernel.compiled.core.elementary import INF, hazard_of
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import (
    NARROW,
    as_bits,
    filled,
    greater,
    lanes_in,
    lesser,
    mask_of,
    narrow_of,
    rows_of,
    where,
)
from hybrid.kernel.compiled.random.philox import chance, philox, whole
from hybrid.kernel.compiled.stations.common import is_held
from hybrid.kernel.compiled.stations.protocol import schedule_ends
from hybrid.kernel.compiled.stations.stage import admit_incoming
from hybrid.kernel.compiled.stepped.guard import guard_firings
from hybrid.kernel.compiled.stepped.moves import move_by_lane, move_counts
from hybrid.kernel.layout.counter import FOR_SINGLES, WORD
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.registers import (
    CUTS,
    END,
    HAS_HAZARD,
    HAZARD,
    HAZARD_PICK,
    LANES,
    REPLICATION,
    SIGN,
    SINGLE_RATE,
    SPAN,
    TICK,
    T,
)

# Those that are followed singly may be expected to act so often in a step, all together.
FEW = 4.0
# In place of a rate that is set aside, for a flow that is drawn as usual.
_DRAWN = -1.0
# A step is planned with the rates of its start, but uses up hazard at those of its middle. A flow fires once
# no more than this is left, and the difference is carried over to the next hazard.
_NEARLY_USED = 1e-3


@compiled
def clear_aside(m: Machine) -> None:
    v, watched = rows_of(m.values), m.program.policing
    for place in range(len(watched.flows)):
        v[watched.flows[place].aside] = _DRAWN
    for place in range(len(watched.stations)):
        v[watched.stations[place].aside] = _DRAWN


@compiled
def set_aside(m: Machine, lanes: int) -> int:
    """In these lanes, set aside each source that acts seldom within `SPAN`, and sum their rates.

    Returns the lanes in which some other random source is left.
    """
    v, watched, among, others = rows_of(m.values), m.program.policing, mask_of(lanes), 0
    total = filled(v[T], 0.0)
    for place in range(len(watched.flows)):
        flow = watched.flows[place]
        if flow.random:
            rate = v[flow.rate]
            is_seldom = among & (rate * v[SPAN] <= FEW)
            v[flow.aside], v[flow.rate] = where(is_seldom, rate, v[flow.aside]), where(is_seldom, 0.0, rate)
            total += where(is_seldom, rate, 0.0)
            others |= lanes_in(~is_seldom)
    for place in range(len(watched.stations)):
        record = watched.stations[place]
        station = m.program.stations[record.station]
        is_seldom = among & (v[station.endings] <= FEW)
        v[record.aside] = where(is_seldom, v[station.leaving], v[record.aside])
        v[station.leaving] = where(is_seldom, 0.0, v[station.leaving])
        total += where(is_seldom, v[station.endings] / v[SPAN], 0.0)
        others |= lanes_in(~is_seldom)
    v[SINGLE_RATE] = where(among, total, v[SINGLE_RATE])
    return others & lanes


@compiled
def put_back(m: Machine, lanes: int) -> None:
    v, watched, among = rows_of(m.values), m.program.policing, mask_of(lanes)
    for place in range(len(watched.flows)):
        flow = watched.flows[place]
        v[flow.rate] = where(among & (v[flow.aside] >= 0.0), v[flow.aside], v[flow.rate])
        v[flow.aside] = where(among, _DRAWN, v[flow.aside])
    for place in range(len(watched.stations)):
        record = watched.stations[place]
        aside, leaving = record.aside, m.program.stations[record.station].leaving
        v[leaving] = where(among & (v[aside] >= 0.0), v[aside], v[leaving])
        v[aside] = where(among, _DRAWN, v[aside])


@compiled
def keep_aside(m: Machine, renewed: bool) -> None:
    """After the rates have been read again. If `renewed`, the new ones stand for the step."""
    v, flows = rows_of(m.values), m.program.policing.flows
    for place in range(len(flows)):
        flow = flows[place]
        is_aside = v[flow.aside] >= 0.0
        if renewed:
            v[flow.aside] = where(is_aside, v[flow.rate], _DRAWN)
        v[flow.rate] = where(is_aside, 0.0, v[flow.rate])


@compiled
def _sum_aside(m: Machine) -> None:
    v, flows = rows_of(m.values), m.program.policing.flows
    total = filled(v[T], 0.0)
    for place in range(len(flows)):
        total += greater(v[flows[place].aside], 0.0)
    v[SINGLE_RATE] = total


@compiled
def _draw_hazards(m: Machine) -> None:
    for first in range(0, LANES, NARROW):
        v = narrow_of(m.values + first)
        needs_one = (v[SINGLE_RATE] > 0.0) & (v[HAS_HAZARD] == 0.0)
        if lanes_in(needs_one):
            use, tick = as_bits(filled(v[TICK], 0.0)) | FOR_SINGLES, whole(v[TICK]) & WORD
            a, b, c, d = philox(tick, whole(v[CUTS]), use, whole(v[REPLICATION]), m.batch.keys)
            v[HAZARD] += where(needs_one, hazard_of(chance(a, b, v[SIGN])), 0.0)
            v[HAZARD_PICK] = where(needs_one, chance(c, d, v[SIGN]), v[HAZARD_PICK])
            v[HAS_HAZARD] = where(needs_one, 1.0, v[HAS_HAZARD])


@compiled
def _schedule_crowds(m: Machine) -> None:
    v, stations = rows_of(m.values), m.program.policing.stations
    for place in range(len(stations)):
        index = stations[place].station
        lanes = lanes_in((v[stations[place].aside] > 0.0) & (v[m.program.stations[index].stored] > 0.0))
        while lanes and not is_held(m, index):
            lanes = select_first(m, lanes)
            schedule_ends(m, index, m.own[END])


@compiled
def end_at_first_single(m: Machine) -> None:
    """Bring `END` forward to the first firing or station event of those that are set aside."""
    v, stations = rows_of(m.values), m.program.policing.stations
    _sum_aside(m)
    _draw_hazards(m)
    _schedule_crowds(m)
    wait = where(v[SINGLE_RATE] > 0.0, v[HAZARD] / v[SINGLE_RATE], INF)
    first = v[T] + greater(wait, 2.0 * hair(m, v[T]))
    for place in range(len(stations)):
        if not is_held(m, stations[place].station):
            due = v[m.program.stations[stations[place].station].due]
            first = where(v[stations[place].aside] >= 0.0, lesser(first, due), first)
    v[END] = where(first < v[END] - 0.75 * hair(m, v[END]), greater(first, v[T]), v[END])


@compiled
def use_hazards(m: Machine) -> int:
    """For a step of length `SPAN` that has reached `T`. Returns the lanes in which a flow is to fire now."""
    v, stations = rows_of(m.values), m.program.policing.stations
    _sum_aside(m)
    v[HAZARD] = greater(v[HAZARD] - v[SINGLE_RATE] * v[SPAN], -1.0)
    lanes: int = lanes_in((v[SINGLE_RATE] > 0.0) & (v[HAS_HAZARD] > 0.0) & (v[HAZARD] <= _NEARLY_USED))
    # A station that acts at this instant has it to itself, so that the thresholds see each change.
    for place in range(len(stations)):
        if not is_held(m, stations[place].station):
            due = v[m.program.stations[stations[place].station].due]
            lanes &= ~lanes_in((v[stations[place].aside] >= 0.0) & (due < v[T] + hair(m, v[T])))
    return lanes & m.scratch.singly


@compiled
def fire_singles(m: Machine, lanes: int) -> None:
    """In each of these lanes, one of the flows that are set aside fires at this instant."""
    v, flows, fires = rows_of(m.values), m.program.policing.flows, mask_of(lanes)
    v[HAS_HAZARD] = where(fires, 0.0, v[HAS_HAZARD])
    for index in range(len(m.program.flows)):
        v[m.program.flows[index].fired] = 0.0
    target = where(fires, v[HAZARD_PICK] * v[SINGLE_RATE], INF)
    reached = before = filled(target, 0.0)
    for place in range(len(flows)):
        reached += greater(v[flows[place].aside], 0.0)
        within = where(target < reached, 1.0, 0.0)
        v[flows[place].fired] = within - before
        before = within
    guard_firings(m)
    move_counts(m, False)
    if m.program.by_lane:
        move_by_lane(m, False)
    while lanes and len(m.program.stations) and not m.fault:
        lanes = select_first(m, lanes)
        admit_incoming(m)
