"""A busy counted station takes a stage of a step in bulk, wherever that gives the right law of its content.

A stroke advances one station over the whole stage with a few draws, however many entities pass. On css all
stations are fluid, and always go by strokes.
"""

from hybrid.kernel.compiled.core.containers import total_of
from hybrid.kernel.compiled.core.control import fail, spend
from hybrid.kernel.compiled.core.elementary import INF, expm1
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import sqrt
from hybrid.kernel.compiled.random.draws import binomial, poisson
from hybrid.kernel.compiled.random.philox import uniform
from hybrid.kernel.compiled.stations.common import is_held, sum_areas
from hybrid.kernel.compiled.stations.counted.crowds import about_to_leave, release_stored, store_spread
from hybrid.kernel.compiled.stations.counted.service import (
    book_end,
    call_forward,
    finish,
    give_up,
    join_line,
    schedule,
)
from hybrid.kernel.compiled.stations.routing import deliver, route_spread
from hybrid.kernel.layout.constants import LARGEST_COUNT, MOST_AT_INSTANT, MOST_SINGLE_DRAWS
from hybrid.kernel.layout.fault_codes import HUGE_COUNT, MANY_VISITS, STATION_LOOP
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.registers import SPAN, T

# Up to so many arrivals and departures in a stage, following each costs about as much as a stroke.
_LIGHT = 32.0
# A stroke blurs the moment at which a batch arrives, so the members of one count for little.
_LIGHT_BATCH = 256.0
_FREE, _QUEUE = 1, 2
_TRACE = 1e-13


@compiled
def _stroke_for(m: Machine, index: int) -> int:
    """_FREE where nobody can have to wait, _QUEUE where services end at a known pace, else 0."""
    station, state, own = m.program.stations[index], m.state.stations[index], m.own
    posted = total_of(state.inbox)
    arrivals = own[station.incoming] + posted
    most = INF if station.cyclic else own[station.content] + arrivals
    if state.capacity < most or (state.tags and station.mean != NONE):
        return 0
    if state.servers >= most:
        return _FREE
    impatient = station.patience != NONE or station.mean_patience != NONE
    if (
        station.mean == NONE
        or station.cyclic
        or impatient
        or posted != len(state.inbox)
        or state.counted.line.listed > 0.0
    ):
        return 0
    possible = state.servers * state.service_rate * own[SPAN]
    # The line dips this far with a chance below 1e-18.
    dip = max(possible - arrivals, 0.0) + 9.0 * sqrt(possible + arrivals) + 30.0
    pace_is_known = state.servers <= 1.0 or own[station.waiting] > dip
    return _QUEUE if pace_is_known and own[station.busy] <= state.servers and possible < 1e15 else 0


@compiled
def is_heavy(m: Machine, first: int, last: int, end: float) -> bool:
    own, load = m.own, 0.0
    for index in range(first, last):
        station, state = m.program.stations[index], m.state.stations[index]
        load += own[station.incoming] + len(state.inbox)
        load += own[station.stored] if state.counted.released_until < end else 0.0
        load += total_of(state.inbox) / _LIGHT_BATCH
        load += min(own[station.content], state.service_rate * own[SPAN] * own[station.busy])
    return load > _LIGHT


@compiled
def expected_moves(m: Machine, index: int, end: float) -> float:
    """About how many arrive or leave by `end`, other than by the calendar."""
    station, state, own = m.program.stations[index], m.state.stations[index], m.own
    moves = own[station.incoming] + total_of(state.inbox)
    moves += min(own[station.content], state.service_rate * own[SPAN] * own[station.busy])
    moves += own[station.waiting] * min(state.quitting_rate * own[SPAN], 1.0)
    return moves + (about_to_leave(m, index, end) if own[station.stored] > 0.0 else 0.0)


@compiled
def _pass_on(m: Machine, index: int, done: float) -> None:
    finish(m, index, done)
    route_spread(m, index, done)


@compiled
def _deepest_dip(m: Machine, arrivals: float, possible: float) -> float:
    """Of arrivals and possible departures in random order: P(dip >= d) = A! D! / ((A + d)! (D - d)!)."""
    dip, beyond, u = max(possible - arrivals, 0.0), 1.0, uniform(m)
    while True:
        beyond *= (possible - dip) / (arrivals + dip + 1.0)
        if beyond <= u:
            return dip
        dip += 1.0


@compiled
def _queue_stroke(m: Machine, index: int) -> None:
    station, state, own = m.program.stations[index], m.state.stations[index], m.own
    content, arrivals = own[station.content], own[station.incoming]
    own[station.incoming] = 0.0
    m.stream = station.stream
    possible = poisson(m, state.servers * state.service_rate * own[SPAN])
    done = possible - max(_deepest_dip(m, arrivals, possible) - content, 0.0)
    own[station.entered] += arrivals
    staying = min(content + arrivals - done, state.servers)
    own[station.waiting] = content + arrivals - done - staying
    own[station.busy] = staying + done
    _pass_on(m, index, done)


@compiled
def _done_early(m: Machine, index: int, count: float, begin: float) -> float:
    """Of those who start at random moments of the stage, the number who also finish in it."""
    station = m.program.stations[index]
    m.stream = station.stream
    if station.mean == NONE:
        return store_spread(m, index, count, begin, m.own[T])
    stays = m.state.stations[index].service_rate * m.own[SPAN]
    return binomial(m, count, 1.0 + expm1(-stays) / stays if stays > 1e-5 else stays * (0.5 - stays / 6.0))


@compiled
def _take_in(m: Machine, index: int, begin: float) -> None:
    station, state, own = m.program.stations[index], m.state.stations[index], m.own
    arriving = own[station.incoming]
    own[station.incoming] = 0.0
    while not m.fault:
        admitted = max(min(arriving, state.capacity - own[station.content]), 0.0)
        arriving -= admitted
        own[station.entered] += admitted
        free = max(state.servers - own[station.busy], 0.0)
        called = min(own[station.waiting], free)
        straight = min(admitted, free - called)
        call_forward(m, index, called, False)
        own[station.busy] += straight
        if admitted > straight:
            join_line(m, index, admitted - straight, 0, 0.5 * (begin + own[T]))
        done = _done_early(m, index, called + straight, begin) if called + straight > 0.0 else 0.0
        _pass_on(m, index, done)
        if done <= _TRACE * min(own[station.busy], 1.0) or arriving + own[station.waiting] <= 0.0:
            break
        spend(m, 10)
    own[station.turned_away] += arriving
    deliver(m, index, station.overflow, arriving, 0, True)


@compiled
def _fluid_quitting(m: Machine, index: int) -> None:
    station, rate = m.program.stations[index], m.state.stations[index].quitting_rate
    if rate > 0.0:
        count = -m.own[station.waiting] * expm1(-0.5 * rate * m.own[SPAN])
        give_up(m, index, count)
        deliver(m, index, station.abandon, count, 0, True)


@compiled
def _stroke(m: Machine, index: int, begin: float, again: bool) -> None:
    station, state, own = m.program.stations[index], m.state.stations[index], m.own
    sum_areas(m, station)
    waiting, busy = own[station.waiting], own[station.busy]
    if again:
        _take_in(m, index, begin)
    elif state.counted.stroke == _QUEUE:
        _queue_stroke(m, index)
    else:
        _fluid_quitting(m, index)
        m.stream = station.stream
        if station.mean == NONE:
            done = release_stored(m, index, begin, own[T])
        else:
            done = binomial(m, busy, -expm1(-state.service_rate * own[SPAN]))
        _pass_on(m, index, done)
        _take_in(m, index, begin)
        _fluid_quitting(m, index)
    waiting, busy = own[station.waiting] - waiting, own[station.busy] - busy
    own[station.waiting_area] += 0.5 * own[SPAN] * waiting
    own[station.busy_area] += 0.5 * own[SPAN] * busy
    own[station.content_area] += 0.5 * own[SPAN] * (waiting + busy)
    if own[station.content] > LARGEST_COUNT and not m.program.means:
        fail(m, HUGE_COUNT, station.stock, own[station.content])


@compiled
def take_strokes(m: Machine, first: int, last: int, begin: float) -> None:
    rounds, moved = 0, True
    while moved and not m.fault:
        moved = False
        for index in range(first, last):
            if m.state.stations[index].counted.stroke and (
                rounds == 0 or m.own[m.program.stations[index].incoming] > _TRACE
            ):
                _stroke(m, index, begin, rounds > 0)
                moved = True
        rounds += 1
        if rounds > MOST_AT_INSTANT:
            fail(m, STATION_LOOP, first, 0.0)
    for index in range(first, last):
        if m.state.stations[index].counted.stroke:
            m.state.stations[index].counted.stroke = 0
            schedule(m, index)


@compiled
def takes_as_stream(m: Machine, index: int) -> bool:
    """Whether those who are posted to it during a stroke count as arrivals at random moments.

    A fluid that came back in shares would be split again at every turn, so it joins the stream too.
    """
    station, stroke = m.program.stations[index], m.state.stations[index].counted.stroke
    return stroke != 0 and (station.mean != NONE or station.patience_shares > 1)


@compiled
def schedule_stored(m: Machine, index: int, end: float) -> None:
    """Give a time of its own to each stored stay that ends before `end`."""
    station, counted, own = m.program.stations[index], m.state.stations[index].counted, m.own
    m.stream = station.stream
    begin = max(own[T], counted.released_until)
    due = release_stored(m, index, own[T], end) if own[station.stored] > 0.0 else 0.0
    visits = due + own[station.incoming] + min(own[station.content], counted.pace * own[SPAN])
    if visits > MOST_SINGLE_DRAWS:
        fail(m, MANY_VISITS, index, visits)
    while due > 0.0 and not m.fault:
        book_end(m, counted, begin + uniform(m) * (end - begin), 1.0, 0)
        due -= 1.0


@compiled
def prepare_group(m: Machine, first: int, last: int, end: float, may_stroke: bool) -> bool:
    """True where all its stations go by strokes. Otherwise none does."""
    means = m.program.means
    in_bulk = means or (may_stroke and is_heavy(m, first, last, end))
    for index in range(first, last if in_bulk and not means else first):
        in_bulk = in_bulk and (is_held(m, index) or _stroke_for(m, index))
    for index in range(first, last):
        if not is_held(m, index):
            if in_bulk:
                m.state.stations[index].counted.stroke = _FREE if means else _stroke_for(m, index)
            else:
                schedule_stored(m, index, end)
            schedule(m, index)
    return bool(in_bulk)
