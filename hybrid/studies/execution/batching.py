"""Which rows of a study are run next, and how many at once. No choice made here changes a number."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hybrid.engines.job import Batch, Job
from hybrid.engines.registry import ENGINES, REFERENCE
from hybrid.results.data.parts import Part
from hybrid.results.statistics.bands import block_size
from hybrid.studies.execution.piece import Piece, cells_of

LANES = 32
_LONGEST = 0.5  # seconds for a piece: what an interruption loses, and how often progress shows
_PIECES_A_SECOND = 100  # from all workers together, which one process can still take in
_SHORTEST = 0.02  # seconds, below which handing a piece out costs too much
_MOST_ROWS = 2**18


@dataclass(frozen=True)
class Track:
    """The rows of one job that are still to be run."""

    job: Job
    gaps: Sequence[range]
    batch: Callable[[int, int], Batch]  # for the rows from `start` up to `stop`
    take: Callable[[Part], None]
    fold: bool = True
    place: str = ""  # what tells this job from the study's others, in an error


class Batcher:
    """Splits tracks into pieces that grow with the measured speed, and shrink towards the end."""

    def __init__(self, tracks: Sequence[Track]) -> None:
        self._gaps = deque((track, gap) for track in tracks for gap in track.gaps if gap)
        self.left = self.total = sum(len(gap) for _, gap in self._gaps)
        self._engine = ENGINES[REFERENCE if tracks[0].job.solver else tracks[0].job.engine]
        # Replications differ widely in length, so a few quick ones do not earn a long piece at once.
        self._allowed = 1 if not self._engine.compiled else 256 if self._engine.stepped else LANES
        self._rows = self._seconds = 0.0

    @property
    def seconds_left(self) -> float:
        return self.left * self._seconds / self._rows if self._rows else 0.0

    def note(self, rows: int, seconds: float) -> None:
        self._rows, self._seconds = self._rows * 0.7 + rows, self._seconds * 0.7 + max(seconds, 1e-6)
        self._allowed = max(self._allowed, min(_MOST_ROWS, rows * (32 if self._engine.compiled else 4)))

    def next_piece(self, workers: int) -> tuple[Track, Piece]:
        track, gap = self._gaps.popleft()
        rows = min(self._size(workers), len(gap))
        if track.fold and cells_of(track.job):
            rows = _aligned(gap.start, rows, block_size(cells_of(track.job)))
        if rows < len(gap):
            self._gaps.appendleft((track, gap[rows:]))
        self.left -= rows
        return track, Piece(gap.start, track.batch(gap.start, gap.start + rows), track.fold)

    def put_back(self, track: Track, piece: Piece) -> None:
        rows = len(piece.batch.replications)
        self._gaps.appendleft((track, range(piece.start, piece.start + rows)))
        self.left += rows

    def _size(self, workers: int) -> int:
        speed = self._rows / self._seconds if self._rows else math.inf
        size = min(self._allowed, max(_LONGEST, workers / _PIECES_A_SECOND) * speed)
        if workers > 1:
            shortest = _SHORTEST * speed if self._rows else 0
            size = min(size, max(self.left / (2 * workers), shortest))
        least = min(LANES, math.ceil(self.total / workers)) if self._engine.compiled else 1
        # Stepped engines fill wider rows of lanes, and whole blocks are folded where they are run.
        unit = next(unit for unit in (1024, 256, least) if unit <= size or unit == least)
        return max(1, round(size / unit)) * unit


def _aligned(start: int, rows: int, block: int) -> int:
    """Rows within one block, or a branch of the tree of blocks, which a worker reduces to one digest."""
    if start % block or rows < block:
        return min(rows, block - start % block)
    branch = 1 << (rows.bit_length() - 1)
    return min(branch, start & -start) if start else branch
