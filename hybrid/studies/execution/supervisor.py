"""`Supervisor`: gets as many rows for each job as a study asks for.

It reads those that the study's folder already holds, has the workers run the rest, and stores what they give.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from hybrid import limits
from hybrid.engines.job import Batch, Job
from hybrid.model.declared.model import Model
from hybrid.model.declared.settings import Settings
from hybrid.results.data.info import warn
from hybrid.results.data.parts import Part, PartCollector
from hybrid.results.study import Study
from hybrid.studies.execution.batching import Track
from hybrid.studies.execution.output_folder import held_folder
from hybrid.studies.execution.piece import cells_of
from hybrid.studies.execution.workers import Workers

if TYPE_CHECKING:
    from hybrid.results.storage.chunk_files import ChunkFiles
    from hybrid.results.storage.folder import Folder

# Up to this many recorded values wait unfolded, in case nobody asks for the bands. The bits are the same.
_UNFOLDED = 6_000_000


def check_size(job: Job, settings: Settings, replications: int, runs: int) -> None:
    last = settings.first + replications - 1
    limits.REPLICATIONS.check(last + 1, f"replications: replication {last:,}")
    values = runs * max(1, len(job.model.outcomes))
    limits.OUTCOME_VALUES.check(values, f"replications: keeping the outcomes of {runs:,} runs")


@dataclass
class Rows:
    """What one job has run so far. `batch` says what the rows from `start` up to `stop` are."""

    job: Job
    batch: Callable[[int, int], Batch]
    place: str = ""
    collector: PartCollector = field(init=False)

    def __post_init__(self) -> None:
        self.collector = PartCollector(cells_of(self.job))


class Supervisor(ExitStack):
    """Call `begin` inside its `with`."""

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._settings = settings
        self._workers = Workers(settings)
        self._folder: Folder | None = None
        self._files: ChunkFiles | None = None

    def begin(
        self,
        model: Model,
        job: Job,
        kind: str,
        choose: Callable[[Job], Job],
        extra: Mapping[str, Any] | None = None,
    ) -> Job:
        """The job with its final seed, engine and step."""
        self.enter_context(self._workers)
        if self._settings.out is None:
            return choose(job)
        from hybrid.results.storage.chunk_files import ChunkFiles

        job, self._folder = self.enter_context(held_folder(model, job, self._settings, kind, extra, choose))
        self._files = ChunkFiles(self._folder)
        return job

    def extend(self, tracks: Sequence[Rows], wanted: Sequence[int], replications: int) -> None:
        """Bring each track up to its wanted rows, which makes so many replications of the study."""
        check_size(tracks[0].job, self._settings, replications, sum(wanted))
        if self._folder and replications > self._folder.info["replications"]:
            self._folder.reopen()
        work = [self._track(number, rows, wanted[number]) for number, rows in enumerate(tracks)]
        self._workers.run(work, done=sum(rows.collector.rows for rows in tracks))

    def finish(self, study: Study) -> None:
        """Store the study, end the workers, and only then warn: a warning may be set to raise."""
        folder, messages = self._folder, list(study.info["warnings"])
        stored = folder.info["replications"] if folder and folder.finished else 0
        if folder and stored > study.info["replications"]:
            messages.append(f"out: {folder.path} holds {stored:,} replications, and keeps them all.")
        elif folder:
            folder.finish(study._stored_tables(), study.info)
        self.close()
        warn(messages)

    def _track(self, number: int, rows: Rows, wanted: int) -> Track:
        settings, collector = self._settings, rows.collector
        elsewhere = settings.out or settings.executor or settings.scheduler
        fold = bool(elsewhere) or wanted * collector.bands.cells > _UNFOLDED
        gaps, reached = [], collector.rows
        for part in self._files.stored(number, reached, wanted) if self._files else ():
            gaps.append(range(reached, part.start))
            collector.add(part)
            collector.bands.fold()
            reached = part.stop
        gaps.append(range(reached, wanted))
        if self._files:
            gaps = [piece for gap in gaps for piece in self._files.split(number, gap)]
        return Track(rows.job, gaps, rows.batch, partial(self._take, number, rows, fold), fold, rows.place)

    def _take(self, number: int, rows: Rows, fold: bool, part: Part) -> None:
        if self._files:
            self._files.store(number, rows.job, rows.batch(part.start, part.stop), part)
        rows.collector.add(part)
        if fold:
            rows.collector.bands.fold()
