"""`fluid_twin`: every stock a fluid, every flow deterministic, and each draw its mean."""

from collections.abc import Iterator
from dataclasses import replace

from hybrid.model.distributions.means import at_means
from hybrid.model.expressions.tree import Expr, has_draw
from hybrid.model.flat import Event, FlatModel, Flow, Move, Stock
from hybrid.model.fluid.rates import fluid_rate, is_bounded
from hybrid.model.fluid.stations import without_stations


def fluid_twin(flat: FlatModel) -> FlatModel | None:
    """The model that `css` computes as its step shrinks, with the same outcomes and recorded names.

    None if that is more than differential equations and events, as with a fixed stay or a capacity.
    """
    if flat.has_python:
        return None
    twin = without_stations(
        replace(
            flat,
            parameters={name: at_means(expr) for name, expr in flat.parameters.items()},
            stocks={
                name: Stock(name, stock.initial, True, is_bounded(stock), stock.station)
                for name, stock in flat.stocks.items()
            },
            flows={name: _flow(flat, flow) for name, flow in flat.flows.items()},
            events={name: _event(event) for name, event in flat.events.items()},
        )
    )
    # The content of a queue at a steady start is a draw whose mean has no expression.
    return None if twin is None or has_chance(twin) else twin


def has_chance(flat: FlatModel) -> bool:
    """Whether two replications may differ. Any station is taken to let them."""
    if flat.has_python or any(stock.station for stock in flat.stocks.values()):
        return True
    return any(flow.stochastic for flow in flat.flows.values()) or any(map(has_draw, _may_draw(flat)))


def _may_draw(flat: FlatModel) -> Iterator[Expr]:
    yield from (expr for name, expr in flat.parameters.items() if name not in flat.swept)
    yield from (amount for flow in flat.flows.values() for move in flow.moves for amount in move[1:])
    for event in flat.events.values():
        counts = (transfer.count for transfer in event.transfers)
        parts = (*event.at, event.every, event.delay, *(value for _, value in event.sets), *counts)
        yield from (part for part in parts if part is not None)


def _flow(flat: FlatModel, flow: Flow) -> Flow:
    if not flow.stochastic:
        return flow
    moves = tuple(Move(stock, at_means(takes), at_means(gives)) for stock, takes, gives in flow.moves)
    return Flow(flow.name, fluid_rate(flat, flow), moves, stochastic=False)


def _event(event: Event) -> Event:
    def mean(expr: Expr | None) -> Expr | None:
        return None if expr is None else at_means(expr)

    return event._replace(
        at=tuple(map(at_means, event.at)),
        every=mean(event.every),
        delay=mean(event.delay),
        sets=tuple((name, at_means(value)) for name, value in event.sets),
        transfers=tuple(transfer._replace(count=mean(transfer.count)) for transfer in event.transfers),
    )
