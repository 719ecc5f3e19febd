"""What every kind of station does alike: read its keys, sum its statistics, and ask for its turn."""

from hybrid.kernel.compiled.core.containers import push
from hybrid.kernel.compiled.core.control import fail
from hybrid.kernel.compiled.core.elementary import INF
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import floor, greater, lesser
from hybrid.kernel.compiled.interpreter import evaluate_or
from hybrid.kernel.layout.fault_codes import BAD_CAPACITY, BAD_PATIENCE, BAD_SERVERS, BAD_STAY
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import AT_EACH_CHANGE, Station
from hybrid.kernel.layout.registers import SINCE, T
from hybrid.model.flat import NEARLY_WHOLE

# Less of a fluid than this is a rounding error.
NOBODY = 1e-12
_FLUID_PORTIONS = 4096.0


@compiled
def is_held(m: Machine, index: int) -> bool:
    """Whether SimPy has this station's entities, so that the kernel leaves it alone."""
    return m.own[m.program.stations[index].held] != 0.0


@compiled
def sum_areas(m: Machine, station: Station) -> None:
    """Before any change of its numbers."""
    own = m.own
    elapsed = own[T] - own[station.summed_until]
    if elapsed > 0.0:
        content, waiting = own[station.content], own[station.waiting]
        own[station.summed_until] = own[T]
        own[station.content_area] += content * elapsed
        own[station.waiting_area] += waiting * elapsed
        own[station.busy_area] += own[station.busy] * elapsed
        own[station.content_peak] = greater(own[station.content_peak], content)
        own[station.waiting_peak] = greater(own[station.waiting_peak], waiting)


@compiled
def _rate_of(m: Machine, formula: int, fault: int, index: int) -> float:
    mean = evaluate_or(m, formula, INF)
    if not mean >= 0.0:
        fail(m, fault, index, mean)
    return 1.0 / max(mean, 1e-200)


@compiled
def _places(m: Machine, formula: int, fault: int, index: int) -> float:
    value = evaluate_or(m, formula, INF)
    if not value >= -NEARLY_WHOLE:
        fail(m, fault, index, value)
    return float(floor(value + NEARLY_WHOLE))


@compiled
def read_keys(m: Machine, index: int) -> None:
    station, state = m.program.stations[index], m.state.stations[index]
    state.servers = _places(m, station.servers, BAD_SERVERS, index)
    state.capacity = _places(m, station.capacity, BAD_CAPACITY, index)
    state.service_rate = _rate_of(m, station.mean, BAD_STAY, index)
    state.quitting_rate = _rate_of(m, station.mean_patience, BAD_PATIENCE, index)
    state.has_keys = True
    own = m.own
    if state.servers != own[station.servers_now]:
        own[station.servers_area] += (own[station.servers_now] - state.servers) * (own[T] - own[SINCE])
        own[station.servers_now] = state.servers


@compiled
def read_for_arrival(m: Machine, index: int) -> None:
    """Only what an arrival needs, since other keys may make no sense while entities are on their way."""
    station, state = m.program.stations[index], m.state.stations[index]
    if station.dynamic == AT_EACH_CHANGE:
        state.capacity = _places(m, station.capacity, BAD_CAPACITY, index)
        if station.starts_on_arrival:
            state.servers = _places(m, station.servers, BAD_SERVERS, index)
    elif not state.has_keys:
        read_keys(m, index)


@compiled
def could_start(m: Machine, index: int) -> float:
    """How many of those who wait have a free server."""
    station = m.program.stations[index]
    return float(lesser(m.own[station.waiting], m.state.stations[index].servers - m.own[station.busy]))


@compiled
def note_free_servers(m: Machine, index: int) -> None:
    """After a change that may let somebody start: have the station's servers given out in its turn."""
    state = m.state.stations[index]
    if could_start(m, index) > NOBODY and not state.unsettled:
        state.unsettled = True
        push(m, m.state.tie.unsettled, m.program.stations[index].stock)


@compiled
def portion(m: Machine, count: float) -> float:
    """How much of a crowd moves next, where it moves one by one. A great mass of fluid takes larger ones."""
    return float(lesser(count, greater(count / _FLUID_PORTIONS, 1.0) if m.program.means else 1.0))
