"""How often each flow fires in a stage of a step.

Of n random flows, flow f takes in stage s the word s * n + f of the step's blocks, and its last digits,
which are seldom needed, from the same place in other blocks. Where a step needs at most two words, an even
tick and the odd one after it share a block.
"""

from hybrid.kernel.compiled.core.control import select_first
from hybrid.kernel.compiled.core.native import compiled, generic
from hybrid.kernel.compiled.core.simd import (
    NARROW,
    WIDE,
    Registers,
    Value,
    as_bits,
    filled,
    lanes_in,
    narrow_of,
    narrow_singles_of,
    rows_of,
    signed_word,
    to_single,
    where,
    wide_of,
    wide_singles_of,
)
from hybrid.kernel.compiled.random.philox import chance, philox, whole
from hybrid.kernel.compiled.random.poisson import poisson_part, poisson_quantile
from hybrid.kernel.layout.constants import LARGEST_COUNT
from hybrid.kernel.layout.counter import FOR_LOW_BITS, FOR_STEPS, WORD
from hybrid.kernel.layout.machine import TRAPEZOIDAL, Machine
from hybrid.kernel.layout.program import Flow
from hybrid.kernel.layout.registers import CUTS, LANES, REPLICATION, SIGN, SPAN, TICK

_ROW = LANES // 2  # the room that a row of singles takes


@compiled
def _words_a_step(m: Machine) -> int:
    return m.program.random_flows * (2 if m.settings.scheme == TRAPEZOIDAL else 1)


@generic
def _block(m: Machine, v: Registers, stream: int) -> tuple[Value, Value, Value, Value]:
    tick = (whole(v[TICK]) & WORD) >> int(_words_a_step(m) <= 2)
    return philox(
        tick, whole(v[CUTS]), as_bits(filled(v[TICK], 0.0)) | stream, whole(v[REPLICATION]), m.batch.keys
    )


@generic
def _folded(word: Value, sign: Value) -> Value:
    return signed_word(word | 1) * (to_single(sign) * 2.0**-32)


@compiled
def draw_words(m: Machine) -> None:
    words, ready = _words_a_step(m), m.scratch.words_ahead
    m.scratch.first_word, m.scratch.words_ahead = 2 * ready, not ready and words <= 2
    for block in range(0 if ready else (words + 3) >> 2):
        for first in range(0, LANES, NARROW):
            if m.running >> first:
                v, out = (
                    narrow_of(m.values + first),
                    narrow_singles_of(m.scratch.words + (4 * _ROW * block + (first >> 1))),
                )
                a, b, c, d = _block(m, v, FOR_STEPS | block)
                if words <= 2 and lanes_in((whole(v[TICK]) & 1 != 0) | (v[CUTS] > 0.0)) << first & m.running:
                    odd, m.scratch.words_ahead = whole(v[TICK]) & 1 != 0, False
                    a, b = where(odd, c, a), where(odd, d, b)
                out[0], out[_ROW] = _folded(a, v[SIGN]), _folded(b, v[SIGN])
                out[2 * _ROW], out[3 * _ROW] = _folded(c, v[SIGN]), _folded(d, v[SIGN])


@compiled
def _word(m: Machine, use: int, word: int) -> int:
    if _words_a_step(m) <= 2:
        word += 2 * (int(m.own[TICK]) & 1)
    a, b, c, d = _block(m, m.own, use | word >> 2)
    chosen: int = where(word & 2 == 0, where(word & 1 == 0, a, b), where(word & 1 == 0, c, d))
    return chosen


@compiled
def _settle_doubts(m: Machine, flow: Flow, word: int, lanes: int) -> None:
    while lanes:
        lanes = select_first(m, lanes)
        own = m.own
        mean = own[flow.rate] * own[SPAN]
        u = chance(_word(m, FOR_STEPS, word), _word(m, FOR_LOW_BITS, word), own[SIGN] * flow.sign)
        # Past the largest count the guard or the limit takes over.
        own[flow.fired] = poisson_quantile(mean, u) if mean < 2.0 * LARGEST_COUNT else min(mean, 1e300)


@compiled
def draw_firings(m: Machine, stage: int, drawn: bool) -> None:
    """What is not `drawn` fires as often as its mean."""
    for index in range(len(m.program.flows)):
        flow = m.program.flows[index]
        if m.own[flow.held] or not (drawn and flow.stochastic):
            v = rows_of(m.values)
            v[flow.fired] = v[flow.rate] * v[SPAN]
            continue
        word, doubts = stage * m.program.random_flows + flow.source, 0
        for first in range(0, LANES, WIDE):
            part = wide_of(m.values + first)
            if m.running >> first:
                folded = (
                    wide_singles_of(m.scratch.words)[(m.scratch.first_word + word) * _ROW + (first >> 1)]
                    * flow.sign
                )
                part[flow.fired], unsure = poisson_part(part[flow.rate] * part[SPAN], folded)
                doubts |= unsure << first
            else:
                part[flow.fired] = 0.0
        if doubts & m.running:
            _settle_doubts(m, flow, word, doubts & m.running)
