"""The edges of the diagram: every way in which a model moves entities between stocks.

They are read from the declarations, so all strata of a stock count as one stock.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from hybrid.model.expressions.syntax import Call, Chain, Items, Prefix, Reference, parse


class DiagramEdge(NamedTuple):
    """A flow, an event's move, or a way out of a station. An end with no stock is the outside."""

    name: str
    is_flow: bool
    sources: list[str]
    targets: list[str]
    catalysts: list[str]

    @property
    def stocks(self) -> list[str]:
        return [*self.sources, *self.targets, *self.catalysts]


def declared_name(name: str, stocks: Collection[str]) -> str:
    """`S` for `S[child]`."""
    return name if name in stocks else name.rpartition("[")[0].strip().strip("`") or name.strip("`")


def keys_of(entry: Any) -> Mapping[str, Any]:
    return entry if isinstance(entry, Mapping) else {}


def diagram_edges(document: Mapping[str, Any], processes: Collection[str]) -> list[DiagramEdge]:
    stocks = document.get("stocks", {})
    found = [_flow(name, keys) for name, keys in document.get("flows", {}).items()]
    for name, entry in stocks.items():
        found += _exits(name, keys_of(entry), name in processes)
    for name, keys in document.get("events", {}).items():
        moves = keys.get("move", [])
        for move in moves if isinstance(moves, list) else [moves]:
            found.append(
                DiagramEdge(name, False, [*_amounts(move.get("from"))], [*_amounts(move.get("to"))], [])
            )

    def declared(names: list[str]) -> list[str]:
        return list(dict.fromkeys(declared_name(name, stocks) for name in names))

    return [DiagramEdge(one.name, one.is_flow, *map(declared, one[2:])) for one in found]


def stocks_read(value: Any, document: Mapping[str, Any]) -> set[str]:
    """The stocks that a declared value names, also through variables."""
    variables, names, waiting = document.get("variables", {}), set(), [value]
    while waiting:
        match item := waiting.pop():
            case str():
                waiting.append(parse(item))
            case Reference(name) if name not in names:
                names.add(name)
                entry = variables.get(name)
                waiting.append(entry.get("value") if isinstance(entry, Mapping) else entry)
            case Call(_, args, keywords):
                waiting += [*args, *(argument for _, argument in keywords)]
            case Prefix(_, operand):
                waiting.append(operand)
            case Chain(_, parts) | Items(parts):
                waiting += parts
            case list() | dict():
                waiting += item.values() if isinstance(item, dict) else item
    return names & set(document.get("stocks", ()))


def _amounts(end: Any) -> Mapping[str, Any]:
    return {end: 1} if isinstance(end, str) else end or {}


def _flow(name: str, keys: Mapping[str, Any]) -> DiagramEdge:
    """Only the difference moves where a stock stands on both sides."""
    takes, gives = _amounts(keys.get("from")), _amounts(keys.get("to"))

    def outweighed(stock: str, own: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
        pair = own[stock], other.get(stock)
        return pair[0] == pair[1] or (all(isinstance(n, int | float) for n in pair) and pair[0] < pair[1])

    sources = [stock for stock in takes if not outweighed(stock, takes, gives)]
    targets = [stock for stock in gives if not outweighed(stock, gives, takes)]
    return DiagramEdge(
        name, True, sources, targets, [stock for stock in takes if stock not in sources + targets]
    )


def _exits(name: str, keys: Mapping[str, Any], has_process: bool) -> Iterator[DiagramEdge]:
    if "stay" in keys or has_process:
        shares = _amounts(keys.get("then"))
        for target, share in shares.items():
            label = "served" if share == 1 or not isinstance(share, float | str) else f"served: {share}"
            yield DiagramEdge(label, False, [name], [target], [])
        is_known = all(isinstance(share, int | float) for share in shares.values())
        if not is_known or sum(shares.values()) < 1 - 1e-9:
            yield DiagramEdge("the rest" if shares else "served", False, [name], [], [])
    for cause, target, label in (
        ("capacity", "overflow", "turned away"),
        ("patience", "abandon", "abandoned"),
    ):
        if cause in keys:
            yield DiagramEdge(label, False, [name], [*_amounts(keys.get(target))], [])
