"""A phase-type stay is a chain of exponential phases, so a crowd in service is a count for each phase."""

from hybrid.kernel.compiled.core.containers import padded
from hybrid.kernel.compiled.core.control import fail, spend
from hybrid.kernel.compiled.core.elementary import INF, c_exp, c_log, expm1
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import where
from hybrid.kernel.compiled.interpreter import run_lane
from hybrid.kernel.compiled.random.draws import binomial
from hybrid.kernel.layout.fault_codes import BAD_STAY
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import Station
from hybrid.kernel.layout.records import Array
from hybrid.kernel.layout.state import Phases


@compiled
def fastest_phase(m: Machine, index: int) -> float:
    station, stride = m.program.stations[index], m.program.stride
    run_lane(m, station.phase_tape)
    law, fastest = m.own + station.phase_law, 0.0
    for phase in range(station.phases):
        leaving = -law[(station.phases + phase * (station.phases + 1)) * stride]
        if not (0.0 < leaving < INF and law[phase * stride] >= 0.0):
            fail(m, BAD_STAY, index, 1.0 / leaving)
        fastest = max(fastest, leaving)
    return fastest


@compiled
def _find_chances(
    m: Machine, station: Station, row: int, mean: float, fastest: float, out: Array[float]
) -> None:
    """Where an entity of one phase is after a span, by uniformization. The last row is for arrivals.

    `mean` is the number of jumps that the fastest phase would make in that span.
    """
    size, law, stride = station.phases, m.own + station.phase_law, m.program.stride
    now, following = m.scratch.phase_shares + 0, m.scratch.phase_shares + size
    for phase in range(size):
        now[phase] = law[phase * stride] if row == size else where(phase == row, 1.0, 0.0)
        out[phase] = 0.0
    jumps, log_chance, beyond, inside = 0, -mean, -expm1(-mean), 1.0
    while inside > 1e-17 and (jumps <= mean or log_chance > -40.0) and not m.fault:
        weight = max(beyond, 0.0) / mean if row == size else c_exp(log_chance)
        inside = 0.0
        for phase in range(size):
            out[phase] += weight * now[phase]
            share = now[phase]
            for source in range(size):
                share += now[source] * law[(size + source * size + phase) * stride] / fastest
            following[phase] = max(share, 0.0)
            inside += share
        now, following = following, now
        jumps += 1
        log_chance += c_log(mean / jumps)
        beyond -= c_exp(log_chance)
        spend(m, size)


@compiled
def _make_room(m: Machine, phases: Phases, size: int) -> bool:
    own_room = padded(m, phases.cohorts, size) and padded(m, phases.chances, size * (size + 1))
    return own_room and padded(m, m.scratch.phase_shares, 2 * size) and padded(m, m.scratch.moving, size)


@compiled
def _ready_for(m: Machine, index: int, span: float) -> bool:
    station, phases = m.program.stations[index], m.state.stations[index].counted.phases
    size = station.phases
    if _make_room(m, phases, size) and abs(span - phases.span) > 1e-9 * span:
        fastest = fastest_phase(m, index)
        for row in range(size + 1):
            _find_chances(m, station, row, fastest * span, fastest, phases.chances + row * size)
        phases.span = span
    return not m.fault


@compiled
def _share_out(m: Machine, phases: Phases, chances: Array[float], count: float) -> float:
    """Returns those who end up in no phase."""
    left = 1.0
    for phase in range(len(phases.cohorts)):
        if chances[phase] > 0.0 and count > 0.0:
            some = binomial(m, count, chances[phase] / max(left, chances[phase]))
            phases.cohorts[phase].count += some
            count -= some
            left -= chances[phase]
    return count


@compiled
def enter_phases(m: Machine, index: int, count: float) -> float:
    """Entities whose service begins at this instant. Returns those whose stay takes no time."""
    station, phases = m.program.stations[index], m.state.stations[index].counted.phases
    if not (_make_room(m, phases, station.phases) and fastest_phase(m, index)):
        return 0.0
    chances = m.scratch.phase_shares + 0
    for phase in range(station.phases):
        chances[phase] = m.own[station.phase_law + phase * m.program.stride]
    return _share_out(m, phases, chances, count)


@compiled
def spread_over_phases(m: Machine, index: int, count: float, span: float) -> float:
    """Entities whose service began at random moments of a span. Returns those who were done by its end."""
    size, phases = m.program.stations[index].phases, m.state.stations[index].counted.phases
    return _share_out(m, phases, phases.chances + size * size, count) if _ready_for(m, index, span) else 0.0


@compiled
def move_through_phases(m: Machine, index: int, span: float, done: float) -> float:
    """Returns `done`, and those whose stay ends in the span."""
    size, phases = m.program.stations[index].phases, m.state.stations[index].counted.phases
    if len(phases.cohorts) and _ready_for(m, index, span):
        moving = m.scratch.moving
        for phase in range(size):
            moving[phase] = phases.cohorts[phase]
            phases.cohorts[phase].count = 0.0
        for phase in range(size):
            done += _share_out(m, phases, phases.chances + phase * size, moving[phase].count)
    return done
