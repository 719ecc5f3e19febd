"""What a worker does with one piece of a study, in this process or on another machine."""

import threading
import time
from dataclasses import dataclass, replace

from hybrid.engines.job import Batch, Chunk, Job, Runner
from hybrid.errors import RunError
from hybrid.results.data.parts import Part, PartCollector, part_of
from hybrid.results.statistics.bands import block_size


@dataclass(frozen=True)
class Piece:
    start: int  # the row of the first replication in `batch`
    batch: Batch
    fold: bool  # reduce whole blocks of series to digests at once


def cells_of(job: Job) -> int:
    return len(job.times) * len(job.model.recorded)


def rows_of(batch: Batch, start: int, stop: int) -> Batch:
    swept = None if batch.swept is None else batch.swept[start:stop]
    return replace(batch, replications=batch.replications[start:stop], swept=swept)


def run_piece(job: Job, runner: Runner, piece: Piece, cancel: threading.Event | None) -> tuple[Part, float]:
    """The part, and the seconds that it took."""
    began, cells, rows = time.perf_counter(), cells_of(job), len(piece.batch.replications)
    collector = PartCollector(cells)
    stride = block_size(cells) if piece.fold and cells else rows
    for row in range(0, rows, stride):
        batch = rows_of(piece.batch, row, row + stride)
        kept = int((batch.replications < batch.keep_below).sum())
        collector.add(part_of(piece.start + row, _chunk(job, runner, batch, cancel), kept))
        if piece.fold:
            collector.bands.fold()
    return Part(piece.start, collector.chunk(), collector.bands), time.perf_counter() - began


def _chunk(job: Job, runner: Runner, batch: Batch, cancel: threading.Event | None) -> Chunk:
    """An engine's error names the replication, which many points share. Halving finds the point."""
    try:
        return runner.run(batch, cancel)
    except RunError as error:
        rows = len(batch.replications)
        if batch.swept is not None and rows == 1:
            pairs = zip(job.model.swept, batch.swept[0].tolist(), strict=True)
            error.args = (f"at {', '.join(f'{name} = {value!r}' for name, value in pairs)}: {error}",)
        if batch.swept is None or rows == 1:
            raise
        failure = error
    for half in (rows_of(batch, 0, rows // 2), rows_of(batch, rows // 2, rows)):
        _chunk(job, runner, half, cancel)
    raise failure
