"""Random numbers by Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).

`layout.counter` says which number is for what.
"""

from hybrid.kernel.compiled.core.native import compiled, exported, generic
from hybrid.kernel.compiled.core.simd import Value, as_bits, from_bits
from hybrid.kernel.layout.counter import FOR_DRAWS, WORD
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.records import Array
from hybrid.kernel.layout.registers import REPLICATION, SIGN

_ONE = 0x3FF << 52


@generic
def _round(words: Value, keys: Array[int]) -> tuple[Value, Value, Value, Value]:
    a, b, c, d = words
    first, second = (a & WORD) * 0xD2511F53, (c & WORD) * 0xCD9E8D57
    return (second >> 32) ^ (b ^ keys[0]), second, (first >> 32) ^ (d ^ keys[1]), first


@generic
def _five_rounds(words: Value, keys: Array[int]) -> tuple[Value, Value, Value, Value]:
    return _round(_round(_round(_round(_round(words, keys), keys + 2), keys + 4), keys + 6), keys + 8)


@generic
def philox(a: Value, b: Value, c: Value, d: Value, keys: Array[int]) -> tuple[Value, Value, Value, Value]:
    """Four words from four words. Each is the low half of 64 bits, whose upper half means nothing."""
    return _five_rounds(_five_rounds((a, b, c, d), keys), keys + 10)


@exported
def philox_block(words: Array[int], keys: Array[int]) -> None:
    """Replace a counter by its block."""
    a, b, c, d = philox(words[0], words[1], words[2], words[3], keys)
    words[0], words[1], words[2], words[3] = a & WORD, b & WORD, c & WORD, d & WORD


@generic
def whole(number: Value) -> Value:
    """Bits whose lowest 52 are this whole number."""
    return as_bits(number + 2.0**52)


@generic
def chance(high: Value, low: Value, sign: Value) -> Value:
    """A number strictly between 0 and 1 from two words, or with a negative sign its mirror image."""
    centred = from_bits(_ONE | ((high & WORD) << 20) | ((low & WORD) >> 12)) - 1.5 + 2.0**-53
    return 0.5 + sign * centred


@compiled
def uniform(m: Machine) -> float:
    """The next number of the present lane's present stream."""
    own = m.own
    counter = m.program.positions + m.stream * m.program.stride
    position = int(own[counter])
    own[counter] += 1.0
    a, b, _, _ = philox(position, position >> 32, FOR_DRAWS | m.stream, int(own[REPLICATION]), m.batch.keys)
    result: float = chance(a, b, own[SIGN])
    return result
