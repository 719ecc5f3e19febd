"""Where entities go when they leave a station.

They never enter the next station at once, but are posted to its inbox. So no kind of station calls another.
"""

from hybrid.kernel.compiled.core.containers import append, push
from hybrid.kernel.compiled.core.control import fail
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.interpreter import evaluate
from hybrid.kernel.compiled.random.draws import binomial
from hybrid.kernel.compiled.random.philox import uniform
from hybrid.kernel.compiled.stations.due_times import update_due
from hybrid.kernel.layout.constants import MOST_SINGLE_DRAWS
from hybrid.kernel.layout.fault_codes import BAD_ROUTES, MANY_VISITS
from hybrid.kernel.layout.machine import Departure, Machine
from hybrid.kernel.layout.program import NONE
from hybrid.kernel.layout.registers import SPAN, T
from hybrid.kernel.layout.state import Arrival
from hybrid.model.flat import NEARLY_WHOLE


@compiled
def post(m: Machine, index: int, time: float, count: float) -> None:
    """Announce an arrival."""
    push(m, m.state.stations[index].inbox, Arrival(time, count))
    update_due(m, index)


@compiled
def report(m: Machine, index: int, target: int, time: float, count: float, tag: int) -> None:
    """Tell SimPy who has left."""
    append(m, m.batch.departures, Departure(time, count, index, target, tag))
    if tag:
        m.state.stations[index].tags -= 1


@compiled
def deliver(m: Machine, index: int, target: int, count: float, tag: int, spread: bool) -> None:
    """Pass entities on to a stock: at this instant, or `spread` over the stage that ends now."""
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
def route(m: Machine, index: int, count: float, tag: int, spread: bool) -> None:
    """Share those who have been served among the stocks in `then`."""
    station = m.program.stations[index]
    m.stream = station.stream + 1
    left = 1.0
    for place in range(station.first_route, station.end_route):
        share = evaluate(m, m.program.routes[place].chance)
        if not -NEARLY_WHOLE <= share <= left + NEARLY_WHOLE:
            fail(m, BAD_ROUTES, index, share if share < 0.0 else 1.0 - left + share)
            return
        some = count if share > 0.0 and share >= left - 1e-12 else binomial(m, count, share / left)
        deliver(m, index, m.program.routes[place].target, some, tag, spread)
        count -= some
        left -= share
    deliver(m, index, NONE, count, tag, spread)
