"""The stock-and-flow diagram, which marks individuals, counts and the channels between them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Any

from rich.cells import cell_len

from hybrid.results.report.diagram_edges import (
    DiagramEdge,
    declared_name,
    diagram_edges,
    keys_of,
    stocks_read,
)
from hybrid.results.report.diagram_layout import Edge, Node, arrange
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
    lines: list[tuple[Edge, str]]  # each edge with its SVG path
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
    links = [one for one in every if all(name in stocks for name in one.stocks)][:_MOST_EDGES]
    ranks = _ranks(list(stocks), links)
    boxes = {
        name: _box(
            name, keys, ranks[name], _kind(keys, info["engine"], name in individual), name in processes
        )
        for name, keys in stocks.items()
    }
    nodes, edges = list(boxes.values()), list[Edge]()
    for link in _with_influences(links, document, list(stocks)):
        _connect(link, boxes, info["engine"] == "hybrid", nodes, edges)
    if not nodes:
        return None
    width, height = arrange(nodes, edges)
    kinds = {node.kind for node in nodes} | {edge.kind for edge in edges}
    is_whole = len(stocks) == len(declared) and len(links) == len(every)
    description = shortened(document.get("description", ""), _LONGEST_DESCRIPTION)
    return Diagram(width, height, nodes, _lines(edges), kinds, info["engine"], is_whole, description)


def _with_influences(
    links: list[DiagramEdge], document: Mapping[str, Any], stocks: list[str]
) -> list[DiagramEdge]:
    """A stock that a rate reads is drawn as a catalyst is, unless so many lines would hide the flows."""
    extra = []
    for one in links:
        read = stocks_read(document["flows"][one.name]["rate"], document) if one.is_flow else ()
        extra.append([name for name in stocks if name in read and name not in one.stocks])
    if sum(map(len, extra)) > _MOST_INFLUENCES:
        return links
    return [one._replace(catalysts=one.catalysts + more) for one, more in zip(links, extra, strict=True)]


def _kind(keys: Mapping[str, Any], engine: str, is_individual: bool) -> str:
    if keys.get("continuous") or engine == "css":
        return "continuous"
    if engine == "hybrid" and "lumped_above" in keys:
        return "switches"
    return "individuals" if engine == "des" or (engine == "hybrid" and is_individual) else "count"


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


def _ranks(stocks: list[str], links: list[DiagramEdge]) -> dict[str, int]:
    """Even rows, each stock below those that feed it, except where a link closes a circle."""
    feeds: dict[str, list[str]] = {name: [] for name in stocks}
    for link in links:
        for source in link.sources or link.catalysts:
            feeds[source] += link.targets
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
    link: DiagramEdge, boxes: Mapping[str, Node], has_channels: bool, nodes: list[Node], edges: list[Edge]
) -> None:
    sources, targets, catalysts = ([boxes[name] for name in names] for names in link[2:])
    ends = sources + targets
    is_held = [box.kind in _HELD for box in ends]
    stays_held = bool(sources and targets) and all(box.kind == "individuals" for box in ends)
    kind = "channel" if has_channels and any(is_held) and not stays_held else "pipe"
    rank = _rank_between([box.rank for box in sources], [box.rank for box in targets or sources or catalysts])
    label = _label(link.name)
    right = 14 + cell_len(label) * _FLOW_LETTER
    valve = Node("flow" if link.is_flow else "link", rank, 9, right, 14, visible(link.name), label)
    nodes.append(valve)
    for side, step in ((sources, -1), (targets, 1)):
        if not side:
            side.append(Node("cloud", rank + step, 17, 17, 20))
            nodes.append(side[0])
    edges += [Edge([box, valve], kind, False) for box in sources]
    edges += [Edge([valve, box], kind, True) for box in targets]
    edges += [Edge([box, valve], "catalyst", False) for box in catalysts]


def _rank_between(sources: list[int], targets: list[int]) -> int:
    """An odd row: above the targets of an inflow, below the sources of most others."""
    if not sources:
        return min(targets, default=0) - 1
    return max(sources) - 1 if max(targets) < max(sources) else max(sources) + 1


def _lines(edges: list[Edge]) -> list[tuple[Edge, str]]:
    """Lines meet a box side by side, in the order of where they lead."""
    meeting = defaultdict(list)
    for edge in edges:
        for end, following in ((edge.nodes[0], edge.nodes[1]), (edge.nodes[-1], edge.nodes[-2])):
            if end.remark:
                meeting[end, following.rank].append((following.x, edge))
    ports = {}
    for (box, _), arrivals in meeting.items():
        apart = min(26, 2 * (box.left - 10) / len(arrivals))
        for place, (_, edge) in enumerate(sorted(arrivals, key=lambda arrival: arrival[0])):
            ports[edge, box] = box.x + apart * (place - (len(arrivals) - 1) / 2)
    return [(edge, _path(edge, ports)) for edge in edges]


def _path(edge: Edge, ports: Mapping[tuple[Edge, Node], float]) -> str:
    down = 1 if edge.nodes[-1].rank > edge.nodes[0].rank else -1
    steps = []
    for one, other in pairwise(edge.nodes):
        x0, x1 = ports.get((edge, one), one.x), ports.get((edge, other), other.x)
        y0, y1 = one.y + down * one.height / 2, other.y - down * other.height / 2
        y1 -= down * _ARROW * (edge.has_arrow and other is edge.nodes[-1])
        middle = (y0 + y1) / 2
        steps.append(f"{x0:.1f} {y0:.1f}C{x0:.1f} {middle:.1f} {x1:.1f} {middle:.1f} {x1:.1f} {y1:.1f}")
    # A last short stretch turns the arrowhead straight at its box.
    return f"M{'L'.join(steps)}v{down * 0.5}"
