"""The rates of all flows, in all lanes side by side."""

from hybrid.kernel.compiled.core.control import fail, select_first
from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import WIDE, filled, greater, lanes_in, lesser, rows_of, wide_of
from hybrid.kernel.compiled.interpreter import run_rows
from hybrid.kernel.compiled.replication.life_cycle import check_contents
from hybrid.kernel.layout.fault_codes import BAD_RATE
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.registers import LANES, T


@compiled
def _find_faulty_rate(m: Machine) -> None:
    for index in range(len(m.program.flows)):
        flow = m.program.flows[index]
        rate = rows_of(m.values)[flow.rate]
        faulty = lanes_in(~((rate >= flow.lowest) & (rate < INF))) & m.running
        if faulty:
            select_first(m, faulty)
            check_contents(m)
            fail(m, BAD_RATE, index, m.own[flow.rate])


@compiled
def try_rates(m: Machine, predicted: bool) -> bool:
    """The rates at `T`, in a real state or a predicted one. False where one of them may be faulty."""
    run_rows(m, m.program.mean_rates_tape if predicted else m.program.rates_tape)
    sound = True
    for first in range(0, LANES, WIDE):
        v = wide_of(m.values + first)
        total = lowest = filled(v[T], 0.0)
        for index in range(len(m.program.flows)):
            flow = m.program.flows[index]
            if m.own[flow.held]:
                v[flow.rate] = 0.0
            elif predicted and flow.stochastic:
                v[flow.rate] = greater(v[flow.rate], 0.0)
            total += v[flow.rate]
            if flow.stochastic:
                lowest = lesser(lowest, v[flow.rate])
        sound &= not lanes_in(~((abs(total) < INF) & (lowest >= 0.0))) << first & m.running
    return sound


@compiled
def read_rates(m: Machine, predicted: bool) -> None:
    if not try_rates(m, predicted):
        _find_faulty_rate(m)


@compiled
def mix_rates(m: Machine, kept: float, present: float, as_rate: bool) -> None:
    """kept * the earlier rates + present * the present ones becomes the rates, or else the earlier ones."""
    v = rows_of(m.values)
    for index in range(len(m.program.flows)):
        flow = m.program.flows[index]
        mixed = v[flow.rate] * present
        if kept:
            mixed += v[flow.earlier] * kept
        if as_rate:
            v[flow.rate] = greater(mixed, flow.lowest)
        else:
            v[flow.earlier] = mixed
