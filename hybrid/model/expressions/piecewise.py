"""Arithmetic on functions of time that are straight between edges, so that their jumps can be solved for."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hybrid import limits
from hybrid.model.expressions.functions import COMPARISONS, FUNCTIONS
from hybrid.model.expressions.table import Table

Floats: TypeAlias = NDArray[np.float64]
ROUNDINGS = ("floor", "ceil", "round")
LOGIC = ("and", "or", "not")


class Pieces(NamedTuple):
    """Strictly between `edges[i]` and `edges[i + 1]` the value is `slope[i] * t + offset[i]`."""

    edges: Floats
    slope: Floats
    offset: Floats

    def at(self, times: Floats) -> Floats:
        """The value of each piece at its own one of `times`."""
        return self.slope * times + self.offset

    @property
    def middles(self) -> Floats:
        return self.edges[:-1] / 2 + self.edges[1:] / 2

    def on(self, edges: Floats) -> "Pieces":
        """The same function on finer edges."""
        index = np.searchsorted(self.edges, edges[:-1], side="right") - 1
        return Pieces(edges, self.slope[index], self.offset[index])

    def split_at(self, times: Floats) -> "Pieces":
        return self.on(np.union1d(self.edges, times[(times > self.edges[0]) & (times < self.edges[-1])]))

    def merged(self) -> "Pieces":
        """The same function without the edges at which nothing changes."""
        differs = (self.slope[1:] != self.slope[:-1]) | (self.offset[1:] != self.offset[:-1])
        first = np.append(True, differs)
        return Pieces(self.edges[np.append(first, True)], self.slope[first], self.offset[first])

    def jumps(self) -> Floats:
        inner = self.edges[1:-1]
        rise, shift = np.diff(self.slope) * inner, np.diff(self.offset)
        rounding = 1e-13 * (np.abs(self.offset[1:]) + np.abs(self.offset[:-1])) * (rise != 0)
        return np.asarray(inner[~(np.abs(rise + shift) <= rounding)])


def straight(start: float, until: float, slope: float, offset: float) -> Pieces:
    return Pieces(np.array([start, until]), np.array([slope]), np.array([offset]))


def applied(name: str, args: Sequence[Pieces]) -> Pieces:
    """An operation whose result is known to be straight between edges."""
    if name in ("+", "min", "max") and len(args) != 2:
        return reduce(lambda a, b: applied(name, (a, b)), args)
    args = _aligned(args)
    a, b = args[0], args[-1]
    if not any(arg.slope.any() for arg in args):
        return _level(name, args).merged()
    if name in ("+", "-"):
        sign = 1.0 if name == "+" else -1.0
        return Pieces(a.edges, a.slope + sign * b.slope, a.offset + sign * b.offset)
    if name == "neg":
        return Pieces(a.edges, -a.slope, -a.offset)
    if name in ("*", "/"):
        return _scaled(name, *((b, a) if b.slope.any() else (a, b)))
    if name == "%":
        return applied("-", (a, applied("*", (b, applied("floor", (applied("/", (a, b)),))))))
    if name == "abs":
        return applied("max", (a, applied("neg", (a,))))
    if name in ("min", "max"):
        return applied("if_else", (applied("<" if name == "min" else ">", (a, b)), a, b))
    if name == "if_else":
        taken = (a.slope != 0) | (a.offset != 0)
        slope, offset = np.where(taken, args[1].slope, b.slope), np.where(taken, args[1].offset, b.offset)
        return Pieces(a.edges, slope, offset).merged()
    if name in ROUNDINGS:
        return _level(name, (a.split_at(_lattice_crossings(a, 0.5 if name == "round" else 0.0, 1.0)),))
    # Not merged, so that the instant at which `t == 5` holds remains an edge.
    signed = (applied("-", (a, b)),) if name in COMPARISONS else args
    zeros = np.concatenate([_crossings(arg, np.zeros(1)) for arg in signed])
    return _level(name, [arg.split_at(zeros) for arg in args])


def _scaled(name: str, ramp: Pieces, level: Pieces) -> Pieces:
    apply = np.multiply if name == "*" else np.divide
    if not np.isfinite(apply(1.0, level.offset)).all():
        # An infinite result is level, and changes its sign with the ramp's.
        ramp = ramp.split_at(_crossings(ramp, np.zeros(1)))
        level = level.on(ramp.edges)
    finite = np.isfinite(apply(1.0, level.offset))
    offset = apply(np.where(finite, ramp.offset, ramp.at(ramp.middles)), level.offset)
    return Pieces(ramp.edges, np.where(finite, apply(ramp.slope, level.offset), 0.0), offset)


def looked_up(table: Table, arg: Pieces) -> Pieces:
    x, y = np.array(table.x), np.array(table.y)
    if table.period is not None:
        arg = arg.split_at(_lattice_crossings(arg, x[0], table.period))
        cycles = np.floor((_nudged(arg, table) - x[0]) / table.period)
        arg = arg._replace(offset=arg.offset - cycles * table.period)
    arg = arg.split_at(_crossings(arg, x if table.linear else x[1:][np.diff(y) != 0]))
    place = np.searchsorted(x, _nudged(arg, table), side="right")
    gradients = np.concatenate([[0.0], np.diff(y) / np.diff(x) * table.linear, [0.0]])
    gradient, before = gradients[place], np.maximum(place - 1, 0)
    return Pieces(arg.edges, gradient * arg.slope, y[before] + gradient * (arg.offset - x[before])).merged()


def _nudged(arg: Pieces, table: Table) -> Floats:
    """A value inside each piece. A level one may sit on a step of the table that rounding misses."""
    values = arg.at(arg.middles)
    return values if table.linear else values + 1e-12 * np.abs(values) * (arg.slope == 0)


def _aligned(args: Sequence[Pieces]) -> list[Pieces]:
    edges = np.unique(np.concatenate([arg.edges for arg in args]))
    return [arg.on(edges) for arg in args]


def _level(name: str, args: Sequence[Pieces]) -> Pieces:
    """An operation whose result does not change inside any piece."""
    middles = args[0].middles
    values = map(FUNCTIONS[name].apply, *(arg.at(middles).tolist() for arg in args))
    return Pieces(args[0].edges, np.zeros(len(middles)), np.fromiter(values, float, len(middles)))


def _span(pieces: Pieces) -> tuple[Floats, Floats]:
    ends = pieces.at(pieces.edges[:-1]), pieces.at(pieces.edges[1:])
    return np.minimum(*ends), np.maximum(*ends)


def _crossings(pieces: Pieces, levels: Floats) -> Floats:
    """The times at which a sloped piece meets one of the rising `levels`."""
    low, high = _span(pieces)
    first, after = np.searchsorted(levels, low), np.searchsorted(levels, high, side="right")
    piece, rank = _enumerated(pieces, (after - first).astype(float))
    return np.asarray((levels[first[piece] + rank] - pieces.offset[piece]) / pieces.slope[piece])


def _lattice_crossings(pieces: Pieces, origin: float, spacing: float) -> Floats:
    low, high = _span(pieces)
    first = np.ceil((low - origin) / spacing)
    piece, rank = _enumerated(pieces, np.floor((high - origin) / spacing) - first + 1)
    levels = origin + (first[piece] + rank) * spacing
    return np.asarray((levels - pieces.offset[piece]) / pieces.slope[piece])


def _enumerated(pieces: Pieces, counts: Floats) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """For `counts[i]` crossings in each sloped piece i: the piece of each crossing, and its rank there."""
    counts = np.where((pieces.slope != 0) & np.isfinite(pieces.slope + pieces.offset), counts, 0.0)
    limits.BREAKS.check(float(counts.sum()), "the number of its jumps in time")
    whole = counts.astype(np.int64)
    piece = np.repeat(np.arange(len(whole)), whole)
    return piece, np.arange(len(piece)) - (np.cumsum(whole) - whole)[piece]
