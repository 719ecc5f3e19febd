"""Where entities go when they leave a station.

No kind of station calls another. Those who leave at an instant are listed with `leave`, and `moves` takes
them on in their turn. A stroke passes on a whole stage's entities with `deliver`.
"""

from hybrid.kernel.compiled.core.containers import append, push
from hybrid.kernel.compiled.core.control import fail
from hybrid.kernel.compiled.core.elementary import log1p
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import floor
from hybrid.kernel.compiled.interpreter import evaluate
from hybrid.kernel.compiled.random.draws import binomial, exponential
from hybrid.kernel.compiled.random.philox import uniform
from hybrid.kernel.compiled.stations.due_times import update_due
from hybrid.kernel.layout.constants import MOST_SINGLE_DRAWS, RARE_ROUTE
from hybrid.kernel.layout.fault_codes import BAD_ROUTES, MANY_VISITS
from hybrid.kernel.layout.machine import Departure, Machine
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.registers import SAFE_SPAN, SPAN, T
from hybrid.kernel.layout.state import IMPATIENT, LATE, ROUTED, Arrival, Leaver
from hybrid.model.flat import NEARLY_WHOLE


@compiled
def leave(m: Machine, index: int, count: float, tag: int, target: int, order: float) -> None:
    """List entities that have left at this instant. `order`, from 0 to below 1, is theirs in the station."""
    turn = m.state.tie.round * len(m.program.stocks) + m.program.stations[index].stock + order
    push(m, m.state.tie.leavers, Leaver(turn, count, index, target, tag))


@compiled
def leave_served(m: Machine, index: int, count: float, tag: int, serial: int) -> None:
    leave(m, index, count, tag, ROUTED, (serial & 0xFFFFFFFF) * 2.0**-32)


@compiled
def leave_late(m: Machine, index: int, count: float, tag: int, target: int, place: int) -> None:
    """The same for those whose patience has ended, by their `place` in the line."""
    turn = LATE + m.program.stations[index].stock + min(place * 2.0**-22, 0.5)
    push(m, m.state.tie.leavers, Leaver(turn, count, index, target, tag))


@compiled
def await_patience(m: Machine, index: int) -> None:
    """Have `end_patience` called when no more services end at this instant."""
    leave_late(m, index, 0.0, 0, IMPATIENT, 0)


@compiled
def post(m: Machine, index: int, time: float, count: float) -> None:
    """Announce an arrival."""
    push(m, m.state.stations[index].inbox, Arrival(time, count, m.state.tie.turn))
    update_due(m, index)


@compiled
def report(m: Machine, index: int, target: int, time: float, count: float, tag: int) -> None:
    """Tell SimPy who has left."""
    append(m, m.batch.departures, Departure(time, count, index, target, tag))
    if tag:
        m.state.stations[index].tags -= 1


@compiled
def deliver(m: Machine, index: int, target: int, count: float, tag: int, spread: bool) -> None:
    """Pass entities on, at this instant or `spread` over the stage that ends now. A station is only told."""
    own = m.own
    if count <= 0.0 or (target == NONE and not tag):
        return
    if tag or (own[m.program.stocks[target].held] and not spread):
        report(m, index, target, own[T], count, tag)
        return
    stock = m.program.stocks[target]
    if own[stock.held]:
        if count > MOST_SINGLE_DRAWS:
            fail(m, MANY_VISITS, index, count)
        while count > 0.0 and not m.fault:
            report(m, index, target, own[T] - uniform(m) * own[SPAN], 1.0, 0)
            count -= 1.0
    elif stock.station == NONE:
        own[stock.content] += count
    elif spread:
        own[m.program.stations[stock.station].incoming] += count
    else:
        post(m, stock.station, own[T], count)


@compiled
def _count_down(m: Machine, countdown: int, count: float, chance: float) -> float:
    """A binomial number, whose first success is found by the route's hazard."""
    own, each = m.own, -log1p(-chance)
    if own[countdown] == 0.0:
        own[countdown] = exponential(m)
    if count * each < own[countdown]:
        own[countdown] -= count * each
        return 0.0
    rest = count - 1.0 - floor(own[countdown] / each)
    # The short steps that closed in on this moment say nothing of the next.
    own[countdown], own[SAFE_SPAN] = exponential(m), 0.0
    return 1.0 + binomial(m, rest, chance) if rest > 0.0 else 1.0


@compiled
def choose_routes(m: Machine, index: int, count: float) -> float:
    """Share the served among the routes' `chosen`, before any goes on. Returns those who leave the model."""
    station = m.program.stations[index]
    m.stream = station.stream + 1
    left = 1.0
    for place in range(station.first_route, station.end_route):
        route = m.program.routes[place]
        share, some = evaluate(m, route.chance), 0.0
        if route.countdown != NONE and 0.0 < share < RARE_ROUTE * left:
            some = _count_down(m, route.countdown, count, share / left)
        elif -NEARLY_WHOLE <= share <= left + NEARLY_WHOLE:
            some = count if share > 0.0 and share >= left - 1e-12 else binomial(m, count, share / left)
        else:
            fail(m, BAD_ROUTES, index, share if share < 0.0 else 1.0 - left + share)
        m.own[route.chosen] = some
        count -= some
        left -= share
    return count


@compiled
def route_spread(m: Machine, index: int, count: float) -> None:
    """Count and pass on those who have been served in the stage that ends now."""
    station = m.program.stations[index]
    m.own[station.served] += count
    choose_routes(m, index, count)
    for place in range(station.first_route, station.end_route):
        route = m.program.routes[place]
        deliver(m, index, route.target, m.own[route.chosen], 0, True)
