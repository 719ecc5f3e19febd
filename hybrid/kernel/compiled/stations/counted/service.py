"""How entities of a counted station join the line, begin service and leave."""

from hybrid.kernel.compiled.core.containers import append, compact, drop, earliest, push
from hybrid.kernel.compiled.core.control import fail, spend
from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.ownership import clear
from hybrid.kernel.compiled.core.simd import greater, lesser
from hybrid.kernel.compiled.interpreter import duration
from hybrid.kernel.compiled.random.draws import exponential
from hybrid.kernel.compiled.stations.common import NOBODY, could_start
from hybrid.kernel.compiled.stations.counted.crowds import store_cohort
from hybrid.kernel.compiled.stations.due_times import update_due
from hybrid.kernel.layout.constants import MOST_ENTRIES
from hybrid.kernel.layout.fault_codes import BAD_PATIENCE, BAD_STAY, FULL_CALENDAR
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE, Station
from hybrid.kernel.layout.registers import SHARE, T
from hybrid.kernel.layout.state import CountedState, Deadline, Line, ServiceEnd, Waiter

# A cohort larger than this is stored as a crowd, where the engine steps.
_COHORT = 256.0
# In place of a rate of 0, from which a stay could not be stretched back.
_SLOWEST = 1e-100


@compiled
def _wind_clock(m: Machine, station: Station, counted: CountedState, pace: float) -> None:
    """What is left on the memoryless clock is stretched to the new pace, which saves a draw."""
    now = m.own[T]
    if pace == 0.0:
        counted.memoryless_at = INF
    elif 1e-6 * pace < counted.pace < 1e6 * pace:
        counted.memoryless_at = now + greater(counted.memoryless_at - now, 0.0) * (counted.pace / pace)
    else:
        m.stream = station.stream
        counted.memoryless_at = now + exponential(m) / pace
    counted.pace = pace


@compiled
def _stretch_visits(m: Machine, index: int) -> None:
    """Where stays have no memory, the calendar holds the tagged ones alone, and they follow the rate."""
    state, now = m.state.stations[index], m.own[T]
    counted, rate = state.counted, greater(state.service_rate, _SLOWEST)
    if rate != counted.visitors_rate:
        for place in range(len(counted.calendar)):
            end = counted.calendar[place]
            end.time = now + greater(end.time - now, 0.0) * (counted.visitors_rate / rate)
        counted.visitors_rate = rate


@compiled
def schedule(m: Machine, index: int) -> None:
    """Find when a service or a patience next ends."""
    station, state, own = m.program.stations[index], m.state.stations[index], m.own
    counted, deadlines = state.counted, state.counted.line.deadlines
    pace = own[station.busy] * state.service_rate + own[station.waiting] * state.quitting_rate
    if counted.stroke or m.program.means:
        pace = 0.0
    if state.tags and station.mean != NONE:
        _stretch_visits(m, index)
    if pace != counted.pace:
        _wind_clock(m, station, counted, pace)
    state.ends_at = lesser(earliest(counted.calendar), counted.memoryless_at)
    if len(deadlines) and not counted.patience_ends:
        state.ends_at = lesser(state.ends_at, deadlines[0].time)
    update_due(m, index)


@compiled
def redraw_clock(m: Machine, index: int) -> None:
    counted = m.state.stations[index].counted
    counted.pace, counted.memoryless_at = 0.0, INF
    schedule(m, index)


@compiled
def book_end(m: Machine, counted: CountedState, time: float, count: float, tag: int) -> None:
    counted.booked += 1
    push(m, counted.calendar, ServiceEnd(time, count, tag, counted.booked))


@compiled
def book_visitor(m: Machine, index: int, tag: int) -> None:
    """A tagged stay without memory gets an end of its own, so that a step can end there."""
    counted = m.state.stations[index].counted
    _stretch_visits(m, index)
    m.stream = m.program.stations[index].stream
    book_end(m, counted, m.own[T] + exponential(m) / counted.visitors_rate, 1.0, tag)


@compiled
def finish(m: Machine, index: int, count: float) -> None:
    """They leave their servers. The caller passes them on."""
    station, own = m.program.stations[index], m.own
    own[station.busy] = greater(own[station.busy] - count, 0.0)
    own[station.content] = own[station.busy] + own[station.waiting]


@compiled
def give_up(m: Machine, index: int, count: float) -> None:
    """They leave the line. The caller passes them on."""
    station, own = m.program.stations[index], m.own
    own[station.waiting] = greater(own[station.waiting] - count, 0.0)
    own[station.content] = own[station.busy] + own[station.waiting]
    own[station.abandoned] += count


@compiled
def _begin_service(m: Machine, index: int, count: float, tag: int, first: bool) -> None:
    """Find when these entities, who are counted as busy already, will be done."""
    station, counted, now = m.program.stations[index], m.state.stations[index].counted, m.own[T]
    m.stream = station.stream
    if station.mean != NONE:
        if tag:
            book_visitor(m, index, tag)
        return
    residual = first and station.first_stay != NONE
    fixed = station.fixed_stay and not residual
    if not fixed and m.settings.slot_width > 0.0 and (m.program.means or count > _COHORT):
        count = store_cohort(m, index, count, residual)
        if count > NOBODY:
            book_end(m, counted, now, count, 0)
        return
    each = count if fixed else 1.0
    if len(counted.calendar) + (0.0 if fixed else count) > MOST_ENTRIES:
        fail(m, FULL_CALENDAR, index, count)
    while count > 0.0 and not m.fault:
        stay = duration(m, station.first_stay if residual else station.stay, station.redrawn_stay)
        if not stay >= 0.0:
            fail(m, BAD_STAY, index, stay)
        book_end(m, counted, now + stay, each, tag)
        count -= each
        spend(m, 4)


@compiled
def line_up(m: Machine, line: Line, count: float, tag: int, deadline: float) -> None:
    """Those with no tag and no deadline are not listed, unless somebody ahead of them is."""
    if (tag or deadline < INF or line.listed > 0.0) and append(m, line.waiters, Waiter(deadline, count, tag)):
        if deadline < INF:
            push(m, line.deadlines, Deadline(deadline, line.dropped + len(line.waiters) - 1))
        line.listed += count


@compiled
def join_line(m: Machine, index: int, count: float, tag: int, since: float) -> None:
    station, line = m.program.stations[index], m.state.stations[index].counted.line
    if station.patience == NONE:
        m.own[station.waiting] += count
        line_up(m, line, count, tag, INF)
        return
    m.stream = station.stream + 2
    parts = float(station.patience_shares) if station.fixed_patience else count
    each = count / parts
    if len(line.waiters) - line.front + parts > MOST_ENTRIES:
        fail(m, FULL_CALENDAR, index, count)
    while parts > 0.0 and not m.fault:
        parts -= 1.0
        m.own[SHARE] = parts
        patience = duration(m, station.patience, station.redrawn_patience)
        if not patience >= 0.0:
            fail(m, BAD_PATIENCE, index, patience)
        line_up(m, line, each, tag, since + patience)
        spend(m, 4)
    # Only now, so that a patience which reads the line sees those who are ahead.
    m.own[station.waiting] += count


@compiled
def call_forward(m: Machine, index: int, count: float, begin: bool) -> None:
    """The first in line become busy, and with `begin` their services are scheduled."""
    station, line, own = m.program.stations[index], m.state.stations[index].counted.line, m.own
    unlisted = lesser(count, own[station.waiting] - line.listed)
    own[station.waiting] -= count
    own[station.busy] += count
    if unlisted > 0.0:
        count -= unlisted
        if begin:
            _begin_service(m, index, unlisted, 0, False)
    if not len(line.waiters):
        return
    while line.front < len(line.waiters):
        waiter = line.waiters[line.front]
        some = lesser(waiter.count, count)
        waiter.count -= some
        line.listed -= some
        count -= some
        if begin and some > 0.0:
            _begin_service(m, index, some, waiter.tag, False)
        if waiter.count > 0.0:
            break
        line.front += 1
    # The deadline of one who has started would be an instant at which nothing happens.
    while len(line.deadlines) and line.deadlines[0].place < line.dropped + line.front:
        drop(line.deadlines, 0)
    dropped = compact(line.waiters, line.front)
    line.dropped += dropped
    line.front -= dropped
    if not len(line.waiters):
        clear(line)


@compiled
def serve_next(m: Machine, index: int, most: float) -> None:
    count = lesser(could_start(m, index), most)
    if count > NOBODY:
        call_forward(m, index, count, True)
    schedule(m, index)


@compiled
def admit(m: Machine, index: int, count: float, tag: int, first: bool) -> None:
    """Those who have been let in go straight to a free server, or else join the line."""
    station, own = m.program.stations[index], m.own
    straight = 0.0
    if station.starts_on_arrival and own[station.waiting] <= NOBODY:
        straight = lesser(count, greater(m.state.stations[index].servers - own[station.busy], 0.0))
    if straight > 0.0:
        own[station.busy] += straight
        _begin_service(m, index, straight, tag, first)
    if count > straight:
        join_line(m, index, count - straight, tag, own[T])
