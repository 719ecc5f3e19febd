"""Which of a model's names can differ from one replication to the next."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from hybrid.model.expressions.tree import TIME, Expr, Name, has_draw, names_in
from hybrid.model.flat import HIDDEN, FlatModel
from hybrid.model.moves import keys_of, names_of, stations_of, targets_of

_CHANCE = Name(f"{HIDDEN}chance")


def names_under_chance(model: FlatModel) -> set[str]:
    """All that a draw can reach. It errs towards too many, and is empty only in a model without chance."""
    reached: dict[str, list[str]] = defaultdict(list)
    for number, (causes, effects) in enumerate(_influences(model)):
        # Through a node of its own, so that many causes with many effects cost their sum, not their product.
        node = f"{HIDDEN}influence {number}"
        reached[node] += effects
        for cause in (cause for cause in causes if cause is not None):
            for name in (*names_in(cause), *[_CHANCE.name] * has_draw(cause)):
                reached[name].append(node)
    found = [_CHANCE.name]
    for name in found:
        found += reached.pop(name, ())
    return set(found[1:])


def _influences(model: FlatModel) -> Iterator[tuple[Iterable[Expr | None], Iterable[str]]]:
    """Expressions, each time with the names whose values they can alter."""
    causes: list[Expr | None]
    for name, expr in (*model.parameters.items(), *model.variables.items()):
        yield [expr], [name]
    for name, watch in model.watches.items():
        yield [watch.expr], [name]
    for name, stock in model.stocks.items():
        yield [stock.initial], [name]
    for flow in model.flows.values():
        stocks = [model.stocks[move.stock] for move in flow.moves]
        limiting = (Name(stock.name) for stock in stocks if stock.nonnegative)
        amounts = (amount for move in flow.moves for amount in move[1:])
        causes = [_CHANCE] if flow.stochastic else [flow.rate, *amounts, *limiting]
        yield causes, [flow.name, *(stock.name for stock in stocks)]
    for name, station in stations_of(model).items():
        is_split = any(chance != 1.0 for _, chance in station.then)
        causes = [_CHANCE] if is_split else [Name(name), *keys_of(station)]
        yield causes, [*names_of(model, name), *targets_of(station)]
    for event in model.events.values():
        sources = [model.stocks[move.source] for move in event.transfers if move.source]
        causes = [_CHANCE if stock.station else Name(stock.name) for stock in sources]
        causes += [*event.at, *(value for _, value in event.sets)]
        keys = (event.every, event.when, event.delay, *(move.count for move in event.transfers))
        ends = (end for move in event.transfers for end in move[:2] if end)
        yield [*causes, *keys], [event.name, *dict(event.sets), *ends]
    everything = [TIME.name, *model.parameters, *model.stocks, *model.flows, *model.events, *model.watches]
    yield [_CHANCE if model.has_python else model.stop], everything
