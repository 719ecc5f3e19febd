"""The path of the unknowns through one step: for each, a polynomial of degree 4 in the share of the step."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple, TypeAlias

Vector: TypeAlias = list[float]
Slopes: TypeAlias = Callable[[float, Vector], Vector]
# In the nested form that `value` spells out: the start, the rise, and three terms that vanish at both ends.
Curve: TypeAlias = tuple[float, float, float, float, float]


class Step(NamedTuple):
    start: float
    length: float
    curves: list[Curve]

    def at(self, time: float) -> Vector:
        return values(self.curves, (time - self.start) / self.length)


def value(curve: Curve, share: float) -> float:
    a, b, c, d, e = curve
    rest = 1 - share
    return a + share * (b + rest * (c + share * (d + rest * e)))


def values(curves: list[Curve], share: float) -> Vector:
    rest = 1 - share
    return [a + share * (b + rest * (c + share * (d + rest * e))) for a, b, c, d, e in curves]


def turns(curve: Curve) -> list[float]:
    """The shares of the step at which the curve turns, in order."""
    _, b, c, d, e = curve
    if not abs(b) < abs(c) + abs(d) + abs(e):
        return []
    p0, p1, p2, p3 = b + c, 2 * (d + e - c), -3 * (d + 2 * e), 4 * e
    # Between the zeros of its own slope, the slope passes 0 at most once.
    edges = [0.0, 1.0]
    if (square := p2 * p2 - 3 * p1 * p3) > 0:
        far = -p2 - math.copysign(math.sqrt(square), p2)
        edges[1:1] = sorted(share for share in (p1 / far, far / (3 * p3) if p3 else 0.0) if 0 < share < 1)
    rises = [p0 + share * (p1 + share * (p2 + share * p3)) > 0 for share in edges]
    return [
        _zero((p0, p1, p2, p3, 0.0), low, high, before)
        for (low, before), (high, after) in pairwise(zip(edges, rises, strict=True))
        if before != after
    ]


def root(curve: Curve, low: float, high: float) -> float:
    """The share of the step at which the curve passes 0, given that it does so between these two."""
    a, b, c, d, e = curve
    return _zero((a, b + c, d + e - c, -d - 2 * e, e), low, high, a > 0)


def _zero(powers: tuple[float, float, float, float, float], low: float, high: float, falls: bool) -> float:
    p0, p1, p2, p3, p4 = powers
    share = low
    for _ in range(100):
        found = p0 + share * (p1 + share * (p2 + share * (p3 + share * p4)))
        if not found and share:
            break
        low, high = (share, high) if (found > 0) == falls else (low, share)
        slope = p1 + share * (2 * p2 + share * (3 * p3 + share * 4 * p4))
        move = found / slope if slope else 1.0
        # Newton's method doubles the digits in each round, so this move is the last that matters.
        if abs(move) < 1e-8 * share:
            return min(max(share - move, low), high)
        share = share - move if low < share - move < high else (low + high) / 2
    return share
