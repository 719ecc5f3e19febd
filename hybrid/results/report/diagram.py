"""The stock-and-flow diagram, which marks individuals, counts and the channels between them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Any

from rich.cells import cell_len

from hybrid.engines.registry import ENGINES, Engine
from hybrid.results.report.diagram_edges import (
    DiagramEdge,
    declared_name,
    diagram_edges,
    keys_of,
    stocks_read,
)
from hybrid.results.report.diagram_layout import Line, Node, arrange
from hybrid.results.summaries.words import shortened, visible

_MOST_STOCKS = 40
_MOST_EDGES = 80
_MOST_INFLUENCES = 16
_LONGEST_LABEL = 26
_LONGEST_DESCRIPTION = 2000
# The widths of a letter of the three sizes of text, in a font of even pitch.
_STOCK_LETTER, _FLOW_LETTER, _REMARK_LETTER = 8.5, 7.3, 6.7
_ARROW = 7
_HELD = ("individuals", "switches")


@dataclass(frozen=True)
class Diagram:
    width: float
    height: float
    nodes: list[Node]
    lines: list[tuple[Line, str]]  # each with its SVG path
    kinds: set[str]
    engine: str
    is_whole: bool
    description: str


def diagram_of(document: Mapping[str, Any], info: Mapping[str, Any]) -> Diagram | None:
    """The model as this run's engine holds it."""
    declared = document.get("stocks", {})
    individual, processes = (
        {declared_name(name, declared) for name in info.get(key, ())} for key in ("individual", "processes")
    )
    stocks = {name: keys_of(entry) for name, entry in islice(declared.items(), _MOST_STOCKS)}
    every = diagram_edges(document, processes)
    edges = [one for one in every if all(name in stocks for name in one.stocks)][:_MOST_EDGES]
    ranks = _ranks(list(stocks), edges)
    boxes = {
        name: _box(
            name,
            keys,
            ranks[name],
            _kind(keys, ENGINES[info["engine"]], name in individual),
            name in processes,
        )
        for name, keys in stocks.items()
    }
    nodes, lines = list(boxes.values()), list[Line]()
    for edge in _with_influences(edges, document, list(stocks)):
        _connect(edge, boxes, ENGINES[info["engine"]].mixed, nodes, lines)
    if not nodes:
        return None
    width, height = arrange(nodes, lines)
    kinds = {node.kind for node in nodes} | {line.kind for line in lines}
    is_whole = len(stocks) == len(declared) and len(edges) == len(every)
    description = shortened(document.get("description", ""), _LONGEST_DESCRIPTION)
    return Diagram(width, height, nodes, _with_paths(lines), kinds, info["engine"], is_whole, description)


def _with_influences(
    edges: list[DiagramEdge], document: Mapping[str, Any], stocks: list[str]
) -> list[DiagramEdge]:
    """A stock that a rate reads is drawn as a catalyst is, unless so many lines would hide the flows."""
    extra = []
    for one in edges:
        read = stocks_read(document["flows"][one.name]["rate"], document) if one.is_flow else ()
        extra.append([name for name in stocks if name in read and name not in one.stocks])
    if sum(map(len, extra)) > _MOST_INFLUENCES:
        return edges
    return [one._replace(catalysts=one.catalysts + more) for one, more in zip(edges, extra, strict=True)]


def _kind(keys: Mapping[str, Any], engine: Engine, is_individual: bool) -> str:
    if keys.get("continuous") or not engine.random:
        return "continuous"
    if engine.mixed and "lumped_above" in keys:
        return "switches"
    return "individuals" if not engine.counts or (engine.mixed and is_individual) else "count"


def _box(name: str, keys: Mapping[str, Any], rank: int, kind: str, has_process: bool) -> Node:
    over = keys.get("over", [])
    remarks = [
        kind,
        "process" if has_process else "queue" if "servers" in keys else "delay" * ("stay" in keys),
    ]
    remarks.append(f"by {over if isinstance(over, str) else ', '.join(over)}" if over else "")
    label, remark = _label(name), _label(", ".join(filter(None, remarks)), 36)
    half = max(76, cell_len(label) * _STOCK_LETTER + 24, cell_len(remark) * _REMARK_LETTER + 24) / 2
    return Node(kind, rank, half, half, 46, visible(name), label, remark)


def _label(text: str, most: int = _LONGEST_LABEL) -> str:
    return shortened(visible(text), most)


def _ranks(stocks: list[str], edges: list[DiagramEdge]) -> dict[str, int]:
    """Even rows, each stock below those that feed it, except where an edge closes a circle."""
    feeds: dict[str, list[str]] = {name: [] for name in stocks}
    for edge in edges:
        for source in edge.sources or edge.catalysts:
            feeds[source] += edge.targets
    finished: list[str] = []
    seen = set()

    def visit(name: str) -> None:
        if name not in seen:
            seen.add(name)
            for target in feeds[name]:
                visit(target)
            finished.append(name)

    for name in stocks:
        visit(name)
    ranks = dict.fromkeys(stocks, 0)
    for position, name in reversed(list(enumerate(finished))):
        for target in set(feeds[name]).intersection(finished[:position]):
            ranks[target] = max(ranks[target], ranks[name] + 2)
    return ranks


def _connect(
    edge: DiagramEdge, boxes: Mapping[str, Node], has_channels: bool, nodes: list[Node], lines: list[Line]
) -> None:
    sources, targets, catalysts = ([boxes[name] for name in names] for names in edge[2:])
    ends = sources + targets
    is_held = [box.kind in _HELD for box in ends]
    stays_held = bool(sources and targets) and all(box.kind == "individuals" for box in ends)
    kind = "channel" if has_channels and any(is_held) and not stays_held else "pipe"
    rank = _rank_between([box.rank for box in sources], [box.rank for box in targets or sources or catalysts])
    label = _label(edge.name)
    right = 14 + cell_len(label) * _FLOW_LETTER
    valve = Node("flow" if edge.is_flow else "link", rank, 9, right, 14, visible(edge.name), label)
    nodes.append(valve)
    for side, step in ((sources, -1), (targets, 1)):
        if not side:
            side.append(Node("cloud", rank + step, 17, 17, 20))
            nodes.append(side[0])
    lines += [Line([box, valve], kind, False) for box in sources]
    lines += [Line([valve, box], kind, True) for box in targets]
    lines += [Line([box, valve], "catalyst", False) for box in catalysts]


def _rank_between(sources: list[int], targets: list[int]) -> int:
    """An odd row: above the targets of an inflow, below the sources of most others."""
    if not sources:
        return min(targets, default=0) - 1
    return max(sources) - 1 if max(targets) < max(sources) else max(sources) + 1


def _with_paths(lines: list[Line]) -> list[tuple[Line, str]]:
    """Lines meet a box side by side, in the order of where they lead."""
    meeting = defaultdict(list)
    for line in lines:
        for end, following in ((line.nodes[0], line.nodes[1]), (line.nodes[-1], line.nodes[-2])):
            if end.remark:
                meeting[end, following.rank].append((following.x, line))
    ports = {}
    for (box, _), arrivals in meeting.items():
        apart = min(26, 2 * (box.left - 10) / len(arrivals))
        for place, (_, line) in enumerate(sorted(arrivals, key=lambda arrival: arrival[0])):
            ports[line, box] = box.x + apart * (place - (len(arrivals) - 1) / 2)
    return [(line, _path(line, ports)) for line in lines]


def _path(line: Line, ports: Mapping[tuple[Line, Node], float]) -> str:
    down = 1 if line.nodes[-1].rank > line.nodes[0].rank else -1
    steps = []
    for one, other in pairwise(line.nodes):
        x0, x1 = ports.get((line, one), one.x), ports.get((line, other), other.x)
        y0, y1 = one.y + down * one.height / 2, other.y - down * other.height / 2
        y1 -= down * _ARROW * (line.has_arrow and other is line.nodes[-1])
        middle = (y0 + y1) / 2
        steps.append(f"{x0:.1f} {y0:.1f}C{x0:.1f} {middle:.1f} {x1:.1f} {middle:.1f} {x1:.1f} {y1:.1f}")
    # A last short stretch turns the arrowhead straight at its box.
    return f"M{'L'.join(steps)}v{down * 0.5}"
