"""A delay line keeps a crowd in service as counts: how many stays end in each slot of time."""

from hybrid.kernel.compiled.core.containers import padded
from hybrid.kernel.compiled.core.control import ask_python, blur, spend
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.ownership import clear
from hybrid.kernel.compiled.core.simd import floor
from hybrid.kernel.compiled.random.draws import binomial
from hybrid.kernel.layout.machine import SPREAD, Machine
from hybrid.kernel.layout.records import Array
from hybrid.kernel.layout.state import Cohort, DelayLine


@compiled
def slot_at(m: Machine, time: float) -> int:
    return int(floor((time - m.settings.start + blur(m, time)) / m.settings.slot_width))


@compiled
def slot_start(m: Machine, slot: int) -> float:
    return m.settings.start + slot * m.settings.slot_width


@compiled
def _chances_for(m: Machine, index: int, beginning: int) -> Array[float]:
    """Python works out a delay line's chances, again whenever a parameter of the stay has changed."""
    station = m.program.stations[index]
    chances = m.scratch.slot_chances[m.lane * len(m.program.stations) + index]
    known = len(chances.sums) > 0 and chances.beginning == beginning
    if padded(m, chances.shape, station.end_shape - station.first_shape):
        for place in range(len(chances.shape)):
            value = m.own[m.program.indices[station.first_shape + place]]
            known = known and chances.shape[place] == value
            chances.shape[place] = value
    if not known:
        # Emptied first, so that a request which fails leaves nothing that passes for an answer.
        chances.beginning, chances.sums = beginning, chances.sums + len(chances.sums)
        ask_python(m, index)
    return chances.sums


@compiled
def _deal(m: Machine, slots: Array[Cohort], sums: Array[float], size: int, count: float) -> None:
    """A multinomial draw by halves, whose cost follows the lesser of the count and the slots."""
    if size == 1:
        slots[0].count += count
    elif count > 0.0:
        half = size >> 1
        early = binomial(m, count, (sums[half] - sums[0]) / (sums[size] - sums[0]))
        if early > 0.0:
            _deal(m, slots, sums, half, early)
        if early < count:
            _deal(m, slots + half, sums + half, size - half, count - early)


@compiled
def enter_delay_line(m: Machine, index: int, count: float, time: float, beginning: int) -> None:
    if not padded(m, m.scratch.slot_chances, (m.lane + 1) * len(m.program.stations)):
        return
    line, sums = m.state.stations[index].counted.delay_line, _chances_for(m, index, beginning)
    slot, size = slot_at(m, time), len(sums) - 1
    if not len(line.slots) or m.own[m.program.stations[index].stored] == 0.0:
        clear(line)
        line.dropped = slot
    place = max(slot - line.dropped, 0)
    if not m.fault and padded(m, line.slots, place + size):
        line.front = min(line.front, place)
        _deal(m, line.slots + place, sums, size, count)
        spend(m, size)


@compiled
def leave_delay_line(m: Machine, line: DelayLine, begin: float, end: float) -> float:
    """Take out those whose stay ends by `end`, and return how many."""
    done = 0.0
    while line.front < len(line.slots):
        slot = line.slots[line.front]
        closes = slot_start(m, line.dropped + line.front + 1)
        if closes > end + blur(m, end):
            opens = max(begin, closes - m.settings.slot_width)
            if end > opens + blur(m, end):
                part = binomial(m, slot.count, (end - opens) / (closes - opens))
                slot.count -= part
                done += part
            break
        done += slot.count
        slot.count = 0.0
        line.front += 1
    return done


@compiled
def _count_in(line: DelayLine, slot: int) -> float:
    place = slot - line.dropped
    return line.slots[place].count if 0 <= place < len(line.slots) else 0.0


@compiled
def spread_over_delay_line(m: Machine, index: int, count: float, begin: float, end: float) -> float:
    """Slot by slot, since a stage that is cut need not be one. Returns those who are done by `end`.

    A stay that ends in the slot of its start is done at once, as in a whole slot, which keeps the mean.
    """
    line, stored, done = m.state.stations[index].counted.delay_line, m.program.stations[index].stored, 0.0
    last = slot_at(m, end - 2.0 * blur(m, end))
    passed = (end + blur(m, end) - m.settings.start) / m.settings.slot_width - last
    while count > 0.0 and not m.fault:
        slot = slot_at(m, begin)
        closes = slot_start(m, slot + 1)
        some = count if slot >= last else binomial(m, count, (closes - begin) / (end - begin))
        before = _count_in(line, last)
        enter_delay_line(m, index, some, begin, SPREAD)
        gone = binomial(m, _count_in(line, last) - before, 1.0 if slot >= last else passed)
        if gone > 0.0:
            line.slots[last - line.dropped].count -= gone
        m.own[stored] += some - gone
        count, done, begin = count - some, done + gone, closes
    ended = leave_delay_line(m, line, end, end)
    m.own[stored] = max(m.own[stored] - ended, 0.0)
    return done + ended
