"""What the loops of ssa share: the total rate, and the random numbers of a firing.

A firing comes when the total rate, summed over time, reaches an exponential draw that is called its hazard.
"""

from hybrid.kernel.compiled.core.control import fail
from hybrid.kernel.compiled.core.elementary import INF, hazard_of
from hybrid.kernel.compiled.core.native import compiled, generic
from hybrid.kernel.compiled.core.simd import Value, as_bits, filled, lesser
from hybrid.kernel.compiled.interpreter import evaluate
from hybrid.kernel.compiled.random.philox import chance, philox, whole
from hybrid.kernel.compiled.replication.life_cycle import check_contents
from hybrid.kernel.layout.counter import FOR_FIRINGS
from hybrid.kernel.layout.fault_codes import BAD_RATE, UNBOUNDED
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.registers import LANES, T

# In place of a total rate of 0, so that a hazard of 0 takes no time.
SLOWEST = 1e-300


@generic
def draw_block(m: Machine, out: Value, block: Value, replication: Value, sign: Value) -> None:
    """For each of two firings: the hazard until it, and the uniform number that picks its flow.

    Each number leads with a word of its own, and takes its last digits from its partner's.
    """
    bits = whole(block)
    use = as_bits(filled(block, 0.0)) | FOR_FIRINGS
    a, b, c, d = philox(bits, (bits >> 32) & 0xFFFFF, use, whole(replication), m.batch.keys)
    out[0], out[LANES] = hazard_of(chance(a, b, sign)), chance(b, a, sign)
    out[2 * LANES], out[3 * LANES] = hazard_of(chance(c, d, sign)), chance(d, c, sign)


@compiled
def check_rate(m: Machine, index: int, rate: float) -> None:
    if not 0.0 <= rate < INF:
        fail(m, BAD_RATE, index, rate)


@compiled
def find_faulty_rate(m: Machine) -> None:
    check_contents(m)
    for index in range(len(m.program.flows)):
        flow = m.program.flows[index]
        check_rate(m, index, m.own[flow.rate] if flow.true_rate == NONE else evaluate(m, flow.true_rate))
    largest = 0
    for index in range(len(m.program.flows)):
        if not m.own[m.program.flows[index].rate] <= m.own[m.program.flows[largest].rate]:
            largest = index
    fail(m, UNBOUNDED, largest, m.own[m.program.flows[largest].rate])


@generic
def total_rate(m: Machine, v: Value) -> tuple[Value, Value]:
    """The sum of the rates, and whether all are sound."""
    total = lowest = filled(v[T], 0.0)
    for index in range(len(m.program.flows)):
        rate = v[m.program.flows[index].rate]
        total += rate
        lowest = lesser(lowest, rate)
    return total, (lowest >= 0.0) & (total < INF)
