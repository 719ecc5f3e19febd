"""Conveyors: what limits their inflows, and how a continuous one delays them by whole ticks."""

from hybrid.errors import ModelError, at
from hybrid.formats.draft import unsupported
from hybrid.formats.formula import added, apply, if_else, minus, over, times
from hybrid.formats.xmile.network import Belt, Leak, Level, Network
from hybrid.formats.xmile.stations import Stations
from hybrid.model.expressions.tree import Expr, Name


def declare_belts(network: Network, stochastic: bool) -> None:
    belts = {stock: level.belt for stock, level in network.levels.items() if level.belt}
    driven = {flow for belt in belts.values() for flow in (belt.outflow, *(leak.flow for leak in belt.leaks))}
    for stock, belt in belts.items():
        with at(belt.place):
            _check(network, belt)
            _limit_inflows(network, stock, belt, driven)
            if not stochastic:
                _continuous(network, stock, network.levels[stock], belt)
    if stochastic:
        Stations(network, belts).declare(driven)


def _check(network: Network, belt: Belt) -> None:
    draft = network.draft
    transit = draft.constant(belt.transit)
    if transit is not None and not transit > 0:
        raise ModelError(f"its transit time is {transit:g}. Give one above 0.")
    fractions = [draft.constant(leak.fraction) for leak in belt.leaks]
    if belt.leaks and transit is None:
        raise unsupported(
            "a leak from a conveyor whose transit time varies", "Make the transit time constant."
        )
    if len({(leak.start, leak.end) for leak in belt.leaks}) > 1:
        raise unsupported("a conveyor whose leaks have different zones", "Split it into one for each zone.")
    if belt.is_exponential and (None in fractions or any(leak[2:] != (0, 1) for leak in belt.leaks)):
        raise unsupported(
            "an exponential leak that varies, or has a zone", "Make it constant and whole, or linear."
        )
    known = [fraction for fraction in fractions if fraction is not None]
    if min(known, default=0) < 0 or (not belt.is_exponential and sum(known) > 1 + 1e-9):
        raise ModelError("its leak fractions are negative, or add up to more than 1. Correct them.")


def _limit_inflows(network: Network, stock: str, belt: Belt, driven: set[str]) -> None:
    """The inflows share the room in their order. What another conveyor gives is never held back."""
    variables, inflows = network.draft.variables, network.levels[stock].inflows
    earlier: list[Expr] = []
    for flow in (flow for flow in inflows if flow not in driven):
        rooms = [] if belt.inflow_limit is None else [minus(belt.inflow_limit, *earlier)]
        if belt.capacity is not None:
            free = added(over(minus(belt.capacity, Name(stock)), network.clock.dt), Name(belt.outflow))
            rooms.append(minus(free, *earlier, *(network.received(f) for f in inflows if f in driven)))
        if belt.capacity is not None:
            network.unlimited[flow] = apply("max", 0.0, variables[flow])
        rooms = [over(room, network.multipliers.get(flow, 1.0)) for room in rooms]
        variables[flow] = apply(
            "max", 0.0, apply("min", variables[flow], *rooms) if rooms else variables[flow]
        )
        earlier.append(network.received(flow))


def _continuous(network: Network, stock: str, level: Level, belt: Belt) -> None:
    """It starts as if a steady inflow had filled it."""
    draft, clock = network.draft, network.clock
    inflow = added(*map(network.received, level.inflows))
    ticks = clock.at_start(stock, "ticks", clock.ticks_in(belt.transit))
    lost = added(*(leak.fraction for leak in belt.leaks))
    kept: Expr = 1.0
    filled = ticks  # the content for an inflow of one each tick
    if belt.leaks and belt.is_exponential:
        kept = apply("^", minus(1.0, times(lost, clock.dt)), ticks)
        filled = if_else(apply(">", lost, 0.0), over(minus(1.0, kept), times(lost, clock.dt)), ticks)
    elif belt.leaks:
        first, last = _zone(belt.leaks[0], ticks)
        kept = minus(1.0, lost)
        filled = minus(ticks, times(lost, minus(ticks, over(added(first, last, 1.0), 2.0))))
    steady: Expr = 0.0
    if level.initial != 0.0:
        steady = clock.at_start(stock, "steady_inflow", over(Name(stock), times(filled, clock.dt)))
    if draft.constant(belt.transit) is None:
        draining = if_else(
            clock.reached(added(clock.specs.start, times(ticks, clock.dt)), clock.tick), 0.0, steady
        )
        draft.variables[belt.outflow] = added(
            clock.arriving(stock, "exit", inflow, clock.ticks_in(belt.transit)), draining
        )
    else:
        draft.variables[belt.outflow] = clock.delayed(
            stock, "exit", times(kept, inflow), ticks, _of(kept, steady)
        )
    for leak in belt.leaks:
        if belt.is_exponential:
            draft.variables[leak.flow] = times(leak.fraction, Name(stock))
        else:
            draft.variables[leak.flow] = _linear_leak(network, leak, inflow, steady, ticks)


def _of(share: Expr, amount: Expr) -> Expr:
    return 0.0 if amount == 0.0 else times(share, amount)


def _zone(leak: Leak, ticks: Expr) -> tuple[Expr, Expr]:
    """The ticks after which a cohort enters and leaves the leak's zone, which is at least one tick long."""
    first = apply("min", apply("round", times(leak.start, ticks)), minus(ticks, 1.0)) if leak.start else 0.0
    return first, apply(
        "max", apply("round", times(leak.end, ticks)), added(first, 1.0)
    ) if leak.end < 1 else ticks


def _linear_leak(network: Network, leak: Leak, inflow: Expr, steady: Expr, ticks: Expr) -> Expr:
    """A cohort leaks its fraction evenly across the zone. A stock holds that fraction of those there."""
    draft, clock = network.draft, network.clock
    first, last = _zone(leak, ticks)
    doomed, before = times(leak.fraction, inflow), _of(leak.fraction, steady)
    crossing = times(minus(last, first), clock.dt)
    entering = doomed
    if first != 0.0:
        delayed = clock.delayed(leak.flow, "zone_entry", doomed, apply("max", 1.0, first), before)
        entering = if_else(apply(">", first, 0.0), delayed, doomed)
    zone = draft.beside(leak.flow, "zone")
    draft.stocks[zone] = {"initial": _of(crossing, before), "continuous": True}
    leaving = clock.delayed(leak.flow, "zone_exit", doomed, last, before)
    draft.flows[draft.beside(zone, "change")] = {"to": Name(zone), "rate": minus(entering, leaving)}
    return over(Name(zone), crossing)
