"""Which stations the kernel must advance together, and in which order."""

from collections.abc import Callable, Iterable, Iterator
from graphlib import CycleError, TopologicalSorter
from itertools import groupby
from typing import TypeAlias

from hybrid.model.distributions.laws import exponential_mean
from hybrid.model.expressions.functions import COMPARISONS
from hybrid.model.expressions.piecewise import LOGIC, ROUNDINGS
from hybrid.model.expressions.tree import Expr, Lookup, Name, Op, children, op
from hybrid.model.flat import FlatModel
from hybrid.model.moves import drawn_stay, keys_of, movers, names_of, stations_of, targets_of, tried_in_turn

Group: TypeAlias = tuple[str, ...]

# A limit that moves by less than this share of the count that it reads follows the crowd, not its members.
_WEAK = 1 / 8


def _in_order(group_of: dict[str, Group], targets: Callable[[str], Iterable[str]]) -> list[Group]:
    """The groups, merged where they feed one another, each after all that feed it."""
    while True:
        sorter: TopologicalSorter[str] = TopologicalSorter({group[0]: () for group in group_of.values()})
        for name in group_of:
            for target in targets(name):
                if target in group_of and group_of[target] is not group_of[name]:
                    sorter.add(group_of[target][0], group_of[name][0])
        try:
            return [group_of[first] for first in sorter.static_order()]
        except CycleError as error:
            _merge(group_of, error.args[1])


def _merge(group_of: dict[str, Group], names: Iterable[str]) -> None:
    groups = {group_of[name][0]: group_of[name] for name in names}
    if len(groups) > 1:
        merged = tuple(name for group in groups.values() for name in group)
        group_of.update(dict.fromkeys(merged, merged))


class Readers:
    """What the keys of stations read, of all that stations change."""

    def __init__(self, model: FlatModel) -> None:
        self._model, self._stations, self._movers = model, stations_of(model), movers(model)
        self._of = {name: self._moving(keys_of(station)) for name, station in self._stations.items()}
        self._at_starts = self._moving(
            key for station in self._stations.values() for key in (station.servers, drawn_stay(station))
        )

    def _moving(self, keys: Iterable[Expr | None]) -> set[str]:
        reads = {self._model.reads(key) for key in keys if key is not None and not isinstance(key, float)}
        return {name for names in reads for name in names if name in self._movers}

    def _at_arrival(self, stocks: Iterable[str]) -> set[str]:
        stations = (self._stations[name] for name in stocks if self._of.get(name))
        return self._moving(key for x in stations for key in (x.capacity, x.patience, drawn_stay(x)))

    def _changes_any(self, stocks: Iterable[str], reads: set[str]) -> bool:
        return bool(reads) and any(name in reads for stock in stocks for name in names_of(self._model, stock))

    def _reached(self, name: str) -> list[str]:
        return [stock for to, _ in self._stations[name].then for stock in tried_in_turn(self._model, to)]

    def enters_singly(self, name: str) -> bool:
        tried = tried_in_turn(self._model, name)
        return self._changes_any(tried, self._at_arrival(tried))

    def starts_singly(self, name: str) -> bool:
        return f"{name}.busy" in self._at_starts or f"{name}.waiting" in self._at_starts

    def routes_singly(self, name: str) -> bool:
        reached = self._reached(name)
        reads = self._moving(chance for _, chance in self._stations[name].then) | self._at_arrival(reached)
        return f"{name}.served" in reads or self._changes_any(reached, reads)

    def groups(self) -> list[list[Group]]:
        """A group is stations that feed one another. Groups are joined where one reads what another does."""

        def targets(name: str) -> list[str]:
            return targets_of(self._stations[name])

        groups = _in_order({name: (name,) for name in self._stations}, targets)
        if not any(self._of.values()):
            return [[group] for group in groups]
        group_of = {name: group for group in groups for name in group}
        places = {name: (place, group.index(name)) for place, group in enumerate(groups) for name in group}
        joined = dict(group_of)
        for name, reads in self._of.items():
            reached = self._reached(name) if self.routes_singly(name) else ()
            others = (*(mover for read in reads for mover in self._movers[read]), *reached)
            _merge(joined, (name, *(other for other in others if other in joined)))
        return [
            [group for group, _ in groupby(sorted(names, key=places.__getitem__), group_of.__getitem__)]
            for names in _in_order(joined, targets)
        ]

    def are_joined(self, names: Iterable[str]) -> bool:
        return any(self._of[name] for name in names)

    def edges(self, names: Iterable[str], reach: Expr) -> tuple[list[tuple[Expr, Expr]], list[str]]:
        """Where these stations' keys can jump, each as a value and its room; and the names that move them."""
        edges: dict[tuple[Expr, Expr], None] = {}
        pending: list[Expr] = []
        for name in names:
            station = self._stations[name]
            pending += [exponential_mean(station.stay) or 0.0, *(chance for _, chance in station.then)]
            for limit in (station.servers, station.capacity):
                if limit is not None and self._moving([limit]):
                    spare = op("-", op("-", limit, Name(name)), reach)
                    edges[limit, op("max", spare, op("*", reach, _WEAK))] = None
                    pending += limit.args if isinstance(limit, Op) and limit.op in ROUNDINGS else [limit]
        seen: set[Expr] = set()
        while pending:
            node = pending.pop()
            if node not in seen and self._moving([node]):
                seen.add(node)
                pending += (
                    [self._model.variables.get(node.name, 0.0)] if isinstance(node, Name) else children(node)
                )
                edges |= {(level, 0.0): None for level in _levels(node) if self._moving([level])}
        return list(edges), sorted(self._moving(value for value, _ in edges))


def _levels(node: Expr) -> Iterator[Expr]:
    """Stepwise expressions, one of which changes wherever this node jumps or has a corner."""
    if isinstance(node, Lookup) and not node.table.linear:
        yield node
    elif not isinstance(node, Op):
        return
    elif node.op in (*COMPARISONS, "min", "max"):
        for other in node.args[1:]:
            yield from (op(side, node.args[0], other) for side in ("<", ">"))
    elif node.op in (*LOGIC, "if_else"):
        for condition in node.args[: 1 if node.op == "if_else" else None]:
            yield from (op(side, condition, 0.0) for side in ("<", ">"))
    elif node.op in (*ROUNDINGS, "%"):
        yield op("floor", op("/", *node.args)) if node.op == "%" else node
