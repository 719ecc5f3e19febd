"""Firings of a flow in one lane: with drawn amounts, and into and out of stations."""

from hybrid.kernel.compiled.core.control import fail, spend
from hybrid.kernel.compiled.core.elementary import INF, NAN
from hybrid.kernel.compiled.core.native import compiled
from hybrid.kernel.compiled.core.simd import nearest
from hybrid.kernel.compiled.interpreter import evaluate
from hybrid.kernel.compiled.random.philox import uniform
from hybrid.kernel.compiled.stations.moves import enter
from hybrid.kernel.compiled.stations.protocol import take_out
from hybrid.kernel.compiled.stations.routing import post
from hybrid.kernel.compiled.stations.station_events import finish_move
from hybrid.kernel.layout.constants import LARGEST_COUNT, MOST_SINGLE_DRAWS
from hybrid.kernel.layout.fault_codes import BAD_AMOUNT, HUGE_COUNT, MANY_FIRINGS
from hybrid.kernel.layout.machine import Machine
from hybrid.kernel.layout.program import NONE, SIGNED, WHOLE, Flow
from hybrid.kernel.layout.registers import FIRINGS, SPAN, T
from hybrid.model.flat import NEARLY_WHOLE


@compiled
def fit_for(m: Machine, kind: int, amount: float) -> float:
    """What a stock of this kind can hold of `amount`: itself, the whole number next to it, or NaN."""
    if not abs(amount) < INF or (kind != SIGNED and amount < -NEARLY_WHOLE):
        return NAN
    if kind == WHOLE and not m.program.means:
        return abs(nearest(amount)) if abs(amount - nearest(amount)) <= NEARLY_WHOLE else NAN
    return amount if kind == SIGNED else max(amount, 0.0)


@compiled
def add_to(m: Machine, target: int, amount: float) -> None:
    """At this instant."""
    stock = m.program.stocks[target]
    if stock.station != NONE:
        if amount > 0.0:
            enter(m, stock.station, amount, 0, False)
        return
    m.own[stock.content] += amount
    if stock.kind == WHOLE and m.own[stock.content] > LARGEST_COUNT and not m.program.means:
        fail(m, HUGE_COUNT, target, m.own[stock.content])


@compiled
def take_from(m: Machine, source: int, amount: float, target: int) -> float:
    """Returns how many of those taken are followed by SimPy, and so are not passed on."""
    stock = m.program.stocks[source]
    if stock.station != NONE:
        return take_out(m, stock.station, amount, target)
    rest = m.own[stock.content] - amount
    m.own[stock.content] = rest if stock.kind == SIGNED else max(rest, 0.0)
    return 0.0


@compiled
def _amounts_are_there(m: Machine, index: int, firings: float) -> bool:
    flow, own, there = m.program.flows[index], m.own, True
    own[FIRINGS] = firings
    m.stream = flow.stream
    for place in range(flow.first_move, flow.end_move):
        move = m.program.moves[place]
        stock = m.program.stocks[move.stock]
        kind = stock.kind if flow.stochastic else SIGNED
        takes, gives = evaluate(m, move.takes), evaluate(m, move.gives)
        taken, given = fit_for(m, kind, takes), fit_for(m, kind, gives)
        if taken != taken or given != given:
            fail(m, BAD_AMOUNT, index, takes if taken != taken else gives)
            return False
        own[move.taken], own[move.given] = taken, given
        if (
            kind != SIGNED
            and not m.program.means
            and own[stock.content] < (taken if firings == 1.0 else taken - given)
        ):
            there = False
    return there


@compiled
def _carry_out(m: Machine, flow: Flow, firings: float, spread: bool) -> None:
    own, target, followed = m.own, NONE, 0.0
    for place in range(flow.first_move, flow.end_move):
        if target == NONE and own[m.program.moves[place].given] > own[m.program.moves[place].taken]:
            target = m.program.moves[place].stock
    for place in range(flow.first_move, flow.end_move):
        move = m.program.moves[place]
        if own[move.taken] > own[move.given]:
            followed += take_from(m, move.stock, own[move.taken] - own[move.given], target)
    for place in range(flow.first_move, flow.end_move):
        move = m.program.moves[place]
        amount = own[move.given] - own[move.taken] - (followed if move.stock == target else 0.0)
        station = m.program.stocks[move.stock].station
        if amount <= 0.0:
            continue
        if station == NONE or not spread:
            add_to(m, move.stock, amount)
        elif firings == 1.0 and amount > 1.0 and not m.program.means:
            m.stream = flow.stream
            post(m, station, own[T] + uniform(m) * own[SPAN], amount)
        else:
            own[m.program.stations[station].incoming] += amount
    own[flow.count] += firings
    finish_move(m)


@compiled
def fire_lane(m: Machine, index: int, firings: float, spread: bool) -> None:
    """Carry out firings: at this instant, or `spread` over the stage that begins now."""
    flow = m.program.flows[index]
    if (firings > flow.one_by_one or m.program.means) and _amounts_are_there(m, index, firings):
        _carry_out(m, flow, firings, spread)
        return
    if firings > MOST_SINGLE_DRAWS:
        fail(m, MANY_FIRINGS, index, firings)
    while firings > 0.0 and not m.fault:
        if _amounts_are_there(m, index, 1.0):
            _carry_out(m, flow, 1.0, spread)
        firings -= 1.0
        spend(m, 5)
