"""Conveyors: what limits their inflows, and how a continuous one delays them by whole ticks."""

from hybrid.errors import ModelError, at
from hybrid.formats.draft import unsupported
from hybrid.formats.formula import added, apply, if_else, minus, over, times
from hybrid.formats.xmile.network import Conveyor, Leak, StockNetwork, XmileStock
from hybrid.formats.xmile.stations import Stations
from hybrid.model.expressions.tree import Expr, Name


def declare_conveyors(network: StockNetwork, stochastic: bool) -> None:
    conveyors = {stock: declared.conveyor for stock, declared in network.stocks.items() if declared.conveyor}
    driven = {
        flow
        for conveyor in conveyors.values()
        for flow in (conveyor.outflow, *(leak.flow for leak in conveyor.leaks))
    }
    for stock, conveyor in conveyors.items():
        with at(conveyor.place):
            _check(network, conveyor)
            _limit_inflows(network, stock, conveyor, driven)
            if not stochastic:
                _continuous(network, stock, network.stocks[stock], conveyor)
    if stochastic:
        Stations(network, conveyors).declare(driven)


def _check(network: StockNetwork, conveyor: Conveyor) -> None:
    draft = network.draft
    transit = draft.constant(conveyor.transit)
    if transit is not None and not transit > 0:
        raise ModelError(f"its transit time is {transit:g}. Give one above 0.")
    fractions = [draft.constant(leak.fraction) for leak in conveyor.leaks]
    if conveyor.leaks and transit is None:
        raise unsupported(
            "a leak from a conveyor whose transit time varies", "Make the transit time constant."
        )
    if len({(leak.start, leak.end) for leak in conveyor.leaks}) > 1:
        raise unsupported("a conveyor whose leaks have different zones", "Split it into one for each zone.")
    if conveyor.is_exponential and (None in fractions or any(leak[2:] != (0, 1) for leak in conveyor.leaks)):
        raise unsupported(
            "an exponential leak that varies, or has a zone", "Make it constant and whole, or linear."
        )
    known = [fraction for fraction in fractions if fraction is not None]
    if min(known, default=0) < 0 or (not conveyor.is_exponential and sum(known) > 1 + 1e-9):
        raise ModelError("its leak fractions are negative, or add up to more than 1. Correct them.")


def _limit_inflows(network: StockNetwork, stock: str, conveyor: Conveyor, driven: set[str]) -> None:
    """The inflows share the room in their order. What another conveyor gives is never held back."""
    variables, inflows = network.draft.variables, network.stocks[stock].inflows
    earlier: list[Expr] = []
    for flow in (flow for flow in inflows if flow not in driven):
        rooms = [] if conveyor.inflow_limit is None else [minus(conveyor.inflow_limit, *earlier)]
        if conveyor.capacity is not None:
            free = added(
                over(minus(conveyor.capacity, Name(stock)), network.ticker.dt), Name(conveyor.outflow)
            )
            rooms.append(minus(free, *earlier, *(network.received(f) for f in inflows if f in driven)))
        if conveyor.capacity is not None:
            network.unlimited[flow] = apply("max", 0.0, variables[flow])
        rooms = [over(room, network.multipliers.get(flow, 1.0)) for room in rooms]
        variables[flow] = apply(
            "max", 0.0, apply("min", variables[flow], *rooms) if rooms else variables[flow]
        )
        earlier.append(network.received(flow))


def _continuous(network: StockNetwork, stock: str, declared: XmileStock, conveyor: Conveyor) -> None:
    """It starts as if a steady inflow had filled it."""
    draft, ticker = network.draft, network.ticker
    inflow = added(*map(network.received, declared.inflows))
    ticks = ticker.at_start(stock, "ticks", ticker.ticks_in(conveyor.transit))
    lost = added(*(leak.fraction for leak in conveyor.leaks))
    kept: Expr = 1.0
    filled = ticks  # the content for an inflow of one each tick
    if conveyor.leaks and conveyor.is_exponential:
        kept = apply("^", minus(1.0, times(lost, ticker.dt)), ticks)
        filled = if_else(apply(">", lost, 0.0), over(minus(1.0, kept), times(lost, ticker.dt)), ticks)
    elif conveyor.leaks:
        first, last = _zone(conveyor.leaks[0], ticks)
        kept = minus(1.0, lost)
        filled = minus(ticks, times(lost, minus(ticks, over(added(first, last, 1.0), 2.0))))
    steady: Expr = 0.0
    if declared.initial != 0.0:
        steady = ticker.at_start(stock, "steady_inflow", over(Name(stock), times(filled, ticker.dt)))
    if draft.constant(conveyor.transit) is None:
        draining = if_else(
            ticker.reached(added(ticker.specs.start, times(ticks, ticker.dt)), ticker.tick), 0.0, steady
        )
        draft.variables[conveyor.outflow] = added(
            ticker.arriving(stock, "exit", inflow, ticker.ticks_in(conveyor.transit)), draining
        )
    else:
        draft.variables[conveyor.outflow] = ticker.delayed(
            stock, "exit", times(kept, inflow), ticks, _of(kept, steady)
        )
    for leak in conveyor.leaks:
        if conveyor.is_exponential:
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


def _linear_leak(network: StockNetwork, leak: Leak, inflow: Expr, steady: Expr, ticks: Expr) -> Expr:
    """A cohort leaks its fraction evenly across the zone. A stock holds that fraction of those there."""
    draft, ticker = network.draft, network.ticker
    first, last = _zone(leak, ticks)
    doomed, before = times(leak.fraction, inflow), _of(leak.fraction, steady)
    crossing = times(minus(last, first), ticker.dt)
    entering = doomed
    if first != 0.0:
        delayed = ticker.delayed(leak.flow, "zone_entry", doomed, apply("max", 1.0, first), before)
        entering = if_else(apply(">", first, 0.0), delayed, doomed)
    zone = draft.beside(leak.flow, "zone")
    draft.stocks[zone] = {"initial": _of(crossing, before), "continuous": True}
    leaving = ticker.delayed(leak.flow, "zone_exit", doomed, last, before)
    draft.flows[draft.beside(zone, "change")] = {"to": Name(zone), "rate": minus(entering, leaving)}
    return over(Name(zone), crossing)
