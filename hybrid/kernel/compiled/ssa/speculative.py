"""Speed for a single exact run: its idle lanes work on its next firings.

Where counts are large, the rates hardly move from one firing to the next. So the next flows are guessed at
the present rates, lane k gets the state after k guessed firings, and all are checked at once. Those before
the first wrong guess are just what one lane would have done, to the bit.
"""

from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import (
    WIDE,
    filled,
    first_of,
    greater,
    lanes_in,
    multiply_add,
    rows_of,
    sums_before,
    where,
    wide_of,
)
from hybrid.kernel.compiled.interpreter import run_rows
from hybrid.kernel.compiled.ssa.rates import SLOWEST, total_rate
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.records import Array
from hybrid.kernel.layout.registers import LANES, WAIT, T


@compiled
def _guess(m: Machine, picks: Array[float], total: float) -> None:
    own, v = m.own, rows_of(m.values)
    v[T] = own[T]
    for register in range(m.program.first_count, m.program.positions, LANES):
        v[register] = own[register]
    low = 0.0
    for index in range(len(m.program.flows)):
        flow = m.program.flows[index]
        high, targets = low + own[flow.rate], rows_of(picks)[0] * total
        v[flow.fired] = where(targets < high, 1.0, 0.0) - where(targets < low, 1.0, 0.0)
        before = sums_before(v[flow.fired])
        v[flow.count] += before
        for place in range(flow.first_move, flow.end_move):
            move = m.program.moves[place]
            v[move.target] = multiply_add(before, own[move.change], v[move.target])
        low = high


@compiled
def _wrong_guesses(m: Machine, hazards: Array[float], picks: Array[float]) -> int:
    """Also puts the wait for each firing in `WAIT`."""
    run_rows(m, m.program.rates_tape)
    lanes = 0
    for first in range(0, LANES, WIDE):
        v = wide_of(m.values + first)
        total, sound = total_rate(m, v)
        v[WAIT] = wide_of(hazards)[first] / greater(total, SLOWEST)
        target = wide_of(picks)[first] * total
        reached = guessed = wrong = filled(total, 0.0)
        for index in range(len(m.program.flows)):
            reached += v[m.program.flows[index].rate]
            guessed += v[m.program.flows[index].fired]
            wrong += abs(where(target < reached, 1.0, 0.0) - guessed)
        lanes |= lanes_in(~sound | (wrong > 0.0)) << first
    return lanes


@compiled
def fire_guessed(m: Machine, hazards: Array[float], picks: Array[float], total: float, limit: float) -> int:
    """Carry out up to LANES - 1 firings before the time `limit`, and return how many."""
    _guess(m, picks, total)
    right = first_of(_wrong_guesses(m, hazards, picks) | 1 << (LANES - 1))
    own, done = m.own, 0
    now = own[T]
    while done < right and now + own[WAIT + done] < limit:
        now += own[WAIT + done]
        done += 1
    own[T] = now
    for register in range(m.program.first_count, m.program.end_counts, LANES):
        own[register] = own[register + done]
    return done
