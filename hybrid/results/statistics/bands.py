"""Means, spreads and quantiles over time, gathered as replications finish, in bounded memory.

A cell is one recorded name at one time. Replications are folded in fixed blocks, and the blocks are merged
pairwise along one fixed binary tree. So every bit depends on the replications alone, whoever ran which of
them and in whatever order they arrive. Quantiles come from evenly spaced order statistics, which are values
that occurred: their error is one of rank, so it is as small for counts and two-humped laws as for any other.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
STATISTICS = ("mean", "sd", *QUANTILES)

_MOST_POINTS = 1024
_FEWEST_POINTS = 32  # with fewer, quantiles would mislead
_ROOM = 2**23  # values in one block, or in one digest
_WIDE_ROOM = 2**25  # where it takes that many to keep the fewest points
_TILE = 2**16  # values that stay in the processor's cache


class Digest(NamedTuple):
    """What is kept of the blocks from `place * 2**level` up to `(place + 1) * 2**level`."""

    level: int
    place: int
    moments: Floats  # (3, cells): how many values are not NaN, their mean, their sum of squared deviations
    points: NDArray[Any]  # (cells, points): each stands for as many replications as any other


def block_size(cells: int) -> int:
    """How many replications are folded at once: a power of two."""
    fitting = min(_MOST_POINTS, 1 << (max(1, _ROOM // max(1, cells)).bit_length() - 1))
    return max(fitting, _FEWEST_POINTS) if cells * _FEWEST_POINTS <= _WIDE_ROOM else fitting


@np.errstate(all="ignore")
def narrowed(values: NDArray[Any]) -> NDArray[Any]:
    """The same values in single precision where that loses nothing, as with most counts."""
    narrow = values.astype(np.float32, order="C", copy=False)
    return narrow if narrow is values or np.array_equal(narrow, values) else np.ascontiguousarray(values)


class Bands:
    """Rows may be added in any order, each once. No array is changed after it is added."""

    def __init__(self, cells: int) -> None:
        self.cells = cells
        self.block = block_size(cells)
        self.digests: dict[tuple[int, int], Digest] = {}
        self.loose: dict[int, Floats] = {}  # by first row: (cells, rows), all within one block

    def add(self, row: int, values: Floats) -> None:
        """Take the values (cells, rows) of the replications from `row` on."""
        while values.size:
            room = self.block - row % self.block
            self.loose[row] = values[:, :room]
            row, values = row + room, values[:, room:]

    def absorb(self, other: "Bands") -> None:
        self.loose.update(other.loose)
        for digest in other.digests.values():
            self.insert(digest)

    def copy(self) -> "Bands":
        twin = Bands(self.cells)
        twin.absorb(self)
        return twin

    def fold(self) -> None:
        """Replace each block that is complete by its digest."""
        blocks: dict[int, list[int]] = {}
        for row in sorted(self.loose):
            blocks.setdefault(row // self.block, []).append(row)
        for place, rows in blocks.items():
            if sum(self.loose[row].shape[1] for row in rows) == self.block:
                moments, points = _reduced([self.loose.pop(row) for row in rows], self._points_at(0), place)
                self.insert(Digest(0, place, moments, narrowed(points)))

    def insert(self, digest: Digest) -> None:
        while other := self.digests.pop((digest.level, digest.place ^ 1), None):
            early, late = (digest, other) if digest.place < other.place else (other, digest)
            level, place = digest.level + 1, digest.place // 2
            points = _merged(early.points, late.points, self._points_at(level), place + level // 2)
            digest = Digest(level, place, _pooled(early.moments, late.moments), points)
        self.digests[digest.level, digest.place] = digest

    def statistics(self) -> Floats:
        """(cells, `STATISTICS`), over the values that are not NaN."""
        self.fold()
        digests = sorted(self.digests.values(), key=lambda digest: digest.place << digest.level)
        parts = [(digest.moments, digest.points, self.block << digest.level) for digest in digests]
        if self.loose:
            pieces = [self.loose[row] for row in sorted(self.loose)]
            rows = sum(piece.shape[1] for piece in pieces)
            parts.append((*_reduced(pieces, rows, 0), rows))
        table = np.full((self.cells, len(STATISTICS)), np.nan)
        if not parts:
            return table
        moments = parts[0][0]
        for later, _, _ in parts[1:]:
            moments = _pooled(moments, later)
        count, mean, squares = moments
        table[:, 0] = np.where(count > 0, mean, np.nan)
        table[:, 1] = np.where(count > 1, np.sqrt(squares / np.maximum(count - 1, 1)), np.nan)
        if self.has_quantiles(sum(rows for _, _, rows in parts)):
            weights = np.concatenate([np.full(p.shape[1], rows // p.shape[1]) for _, p, rows in parts])
            for tile in _tiles(self.cells, len(weights)):
                together = np.hstack([points[tile] for _, points, _ in parts], dtype=float)
                table[tile, 2:] = _quantiles(together, weights)
        return table

    def has_quantiles(self, rows: int) -> bool:
        return rows < self.block or self.block >= _FEWEST_POINTS

    def _points_at(self, level: int) -> int:
        """A digest of more replications keeps more points, since the quantiles' own error is smaller."""
        if self.block < _FEWEST_POINTS:
            return 0
        return min(self.block, 256 << (level + 1) // 2)


def _tiles(cells: int, width: int) -> list[slice]:
    height = max(1, _TILE // width)
    return [slice(top, top + height) for top in range(0, cells, height)]


def _reduced(pieces: Sequence[Floats], keep: int, turn: int) -> tuple[Floats, Floats]:
    """The moments of pieces that lie side by side, and `keep` of their order statistics."""
    cells, width = len(pieces[0]), sum(piece.shape[1] for piece in pieces)
    moments, points = np.empty((3, cells)), np.empty((cells, keep))
    for tile in _tiles(cells, width):
        # The order of summation follows the layout in memory, so that must not be the engine's choice.
        values = np.empty((len(points[tile]), width))
        np.concatenate([piece[tile] for piece in pieces], axis=1, out=values)
        values.sort(axis=1)
        if keep:
            points[tile] = _thinned(values, keep, turn)
        moments[:, tile] = _moments(values)
    return moments, points


def _merged(early: NDArray[Any], late: NDArray[Any], keep: int, turn: int) -> NDArray[Any]:
    if keep == 2 * early.shape[1]:
        return np.concatenate([early, late], axis=1)
    points = np.empty((len(early), keep), np.result_type(early, late))
    for tile in _tiles(len(early), 2 * keep):
        both = np.concatenate([early[tile], late[tile]], axis=1)
        both.sort(axis=1)
        points[tile] = _thinned(both, keep, turn)
    return points


def _thinned(ordered: Floats, keep: int, turn: int) -> Floats:
    """The middle of each run of neighbours: the upper and the lower one by turns, so as not to bias."""
    stride = ordered.shape[1] // keep
    return ordered[:, (stride - turn % 2) // 2 :: stride]


@np.errstate(all="ignore")
def _moments(ordered: Floats) -> Floats:
    """Of sorted rows, which it overwrites. Sums run from the median: a constant has no spread at all."""
    cells, width = ordered.shape
    missing = np.isnan(ordered) if np.isnan(ordered[:, -1]).any() else None
    count = np.full(cells, width) if missing is None else width - missing.sum(axis=1)
    centre = np.nan_to_num(ordered[np.arange(cells), count // 2], posinf=0.0, neginf=0.0)
    ordered -= centre[:, None]
    if missing is not None:
        ordered[missing] = 0.0
    total = ordered.sum(axis=1)
    shift = total / np.maximum(count, 1)
    squares = np.square(ordered, out=ordered).sum(axis=1) - total * shift
    return np.array([count, centre + shift, np.maximum(squares, 0.0)])


@np.errstate(all="ignore")
def _pooled(early: Floats, late: Floats) -> Floats:
    count, gap = early[0] + late[0], late[1] - early[1]
    share = late[0] / np.maximum(count, 1)
    mean = np.where(np.isfinite(gap), early[1] + gap * share, early[1] + late[1])
    return np.array([count, mean, early[2] + late[2] + gap * (early[0] * share) * gap])


@np.errstate(all="ignore")
def _quantiles(points: Floats, weights: NDArray[np.int64]) -> Floats:
    """As `numpy.nanquantile` would give them, were each point repeated as often as its weight."""
    order = np.argsort(points, axis=1)
    points = np.take_along_axis(points, order, axis=1)
    reach = np.cumsum(np.where(np.isnan(points), 0, weights[order]), axis=1)
    cells, columns = np.arange(len(points)), []
    for share in QUANTILES.values():
        rank = share * (reach[:, -1:] - 1)
        low, high = (points[cells, (reach > at).argmax(axis=1)] for at in (np.floor(rank), np.ceil(rank)))
        part = rank[:, 0] % 1
        columns.append(np.where(low == high, low, low * (1 - part) + high * part))
    return np.column_stack(columns)
