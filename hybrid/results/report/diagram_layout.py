"""Where the nodes of a ranked graph go: rows from top to bottom, with few crossings and straight lines."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import fmean

import numpy as np
from scipy.optimize import isotonic_regression

_BETWEEN_NODES = 18
_BETWEEN_ROWS = 24
_BETWEEN_PARTS = 30
_PAGE_WIDTH = 640
_SWEEPS = 8


@dataclass(eq=False)
class Node:
    """It reaches `left` and `right` of `x`, where its lines meet it."""

    kind: str
    rank: int
    left: float = 2
    right: float = 2
    height: float = 0
    name: str = ""
    label: str = ""
    remark: str = ""
    x: float = 0
    y: float = 0
    neighbours: list["Node"] = field(default_factory=list, repr=False)


@dataclass(eq=False)
class Line:
    nodes: list[Node]  # its two ends, and after `arrange` a bend in each row between them
    kind: str
    has_arrow: bool


def arrange(nodes: list[Node], lines: list[Line]) -> tuple[float, float]:
    """Set every `x` and `y`, and give the width and height of the whole."""
    for line in lines:
        start, end = line.nodes
        step = 1 if end.rank > start.rank else -1
        line.nodes[1:1] = [Node("bend", rank) for rank in range(start.rank + step, end.rank, step)]
        for one, other in pairwise(line.nodes):
            one.neighbours.append(other)
            other.neighbours.append(one)
    left = top = width = height = 0.0
    for part in _connected_parts(nodes):
        own_width, own_height = _arrange_part(part)
        if left and left + own_width > _PAGE_WIDTH:
            left, top = 0.0, height + _BETWEEN_PARTS
        for node in part:
            node.x, node.y = node.x + left, node.y + top
        width, height = max(width, left + own_width), max(height, top + own_height)
        left += own_width + _BETWEEN_PARTS
    return width, height


def _connected_parts(nodes: list[Node]) -> list[list[Node]]:
    parts: list[list[Node]] = []
    seen: set[Node] = set()
    for node in nodes:
        if node not in seen:
            seen.add(node)
            parts.append(part := [node])
            for member in part:
                part.extend(
                    fresh := [other for other in dict.fromkeys(member.neighbours) if other not in seen]
                )
                seen.update(fresh)
    return parts


def _arrange_part(part: list[Node]) -> tuple[float, float]:
    by_rank = defaultdict(list)
    for node in part:
        by_rank[node.rank].append(node)
    rows = [by_rank[rank] for rank in sorted(by_rank)]
    for row in rows:
        _place(row, [0.0] * len(row))
    for sweep in range(_SWEEPS):
        behind = -1 if sweep % 2 == 0 else 1
        for row in rows[::-behind]:
            wanted = {node: _pull(node, behind) for node in row}
            row.sort(key=wanted.__getitem__)
            _place(row, [wanted[node] for node in row])
    for row in rows * 4 * _SWEEPS:
        _place(row, [_pull(node, 0) for node in row])
    left, top = min(node.x - node.left for node in part), 0.0
    for row in rows:
        tallest = max(node.height for node in row)
        for node in row:
            node.x, node.y = node.x - left, top + tallest / 2
            node.height = node.height or tallest
        top += tallest + _BETWEEN_ROWS
    return max(node.x + node.right for node in part), top - _BETWEEN_ROWS


def _pull(node: Node, side: int) -> float:
    """The mean place of its neighbours in the row above (-1), below (1) or both (0)."""
    places = [other.x for other in node.neighbours if side in (0, other.rank - node.rank)]
    return fmean(places) if places else node.x


def _place(row: list[Node], wanted: list[float]) -> None:
    """As near to `wanted` as the nodes can come without touching or changing their order."""
    offsets = np.cumsum([0.0, *(one.right + _BETWEEN_NODES + other.left for one, other in pairwise(row))])
    # A cloud gives way, so that the main line of the model stays straight.
    weights = [0.02 if any(n.kind == "cloud" for n in (node, *node.neighbours)) else 1.0 for node in row]
    for node, x in zip(row, isotonic_regression(wanted - offsets, weights=weights).x + offsets, strict=True):
        node.x = float(x)
