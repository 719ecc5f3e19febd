"""Run a batch of trial replications on several threads, within a cap on their work."""

import math
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from hybrid.engines.job import Batch, Chunk, Runner
from hybrid.studies.cores import cores

# A step costs about as much for one replication as for this many side by side.
LANES = 32
# Fewer than this are run one after another, so they can be parted at no loss.
_FEWEST_SIDE_BY_SIDE = 6
# In the costs of `Pilot`. Each piece costs a little to start, so n pieces need n squared times this.
_FOR_A_PIECE = 3e5
_MOST_PIECES = 16


class WorkCap(threading.Event):
    """The kernel asks `is_set` when it begins, and after each turn of work. So this cancels by count."""

    def __init__(self, turns: float) -> None:
        super().__init__()
        self._left = turns

    def is_set(self) -> bool:
        self._left -= 1
        return self._left < 0 or super().is_set()


def spread(runner: Runner, batch: Batch, cost: float, workers: int | None, turns: float) -> list[Chunk]:
    """The chunks of the batch's pieces, in order. They share the cap of `turns` evenly.

    The pieces depend on the expected `cost` and not on `workers`, so neither does what the cap cancels.
    """
    pieces = _pieces(batch, cost)
    caps = [WorkCap(1 + (turns - 1) / len(pieces)) for _ in pieces]
    count = len(pieces) > 1 and min(len(pieces), workers or cores())
    if count <= 1:
        return list(map(runner.run, pieces, caps))
    with ThreadPoolExecutor(count, "hybrid") as threads:
        try:
            return list(threads.map(runner.run, pieces, caps))
        finally:
            for cap in caps:
                cap.set()


def _pieces(batch: Batch, cost: float) -> Sequence[Batch]:
    size = len(batch.replications)
    unit = 1 if size < _FEWEST_SIDE_BY_SIDE else LANES
    units = math.ceil(size / unit)
    most = min(math.sqrt(cost / _FOR_A_PIECE), _MOST_PIECES, units)
    # A power of two, which the usual numbers of cores divide.
    edges = unit * np.linspace(0, units, 2 ** int(math.log2(max(most, 1))) + 1).astype(int)
    rows = map(slice, edges[:-1], edges[1:])
    return [Batch(batch.replications[x], None if batch.swept is None else batch.swept[x]) for x in rows]
