"""`Replications`: the run of one job, which can be extended until its caller has seen enough."""

from typing import Self

import numpy as np
import pandas as pd

from hybrid import limits
from hybrid.engines.job import Batch, Job
from hybrid.model.declared.model import Model, document_of
from hybrid.model.declared.settings import Settings
from hybrid.results.data.info import band_warnings, info_of
from hybrid.results.data.run import RawRun, outcome_table
from hybrid.results.result import Result
from hybrid.studies.execution.output_folder import settled
from hybrid.studies.execution.piece import cells_of
from hybrid.studies.execution.precision import PrecisionReached
from hybrid.studies.execution.supervisor import Rows, Supervisor


class Replications:
    """Use it in a `with`, which settles the engine and the step, and holds the workers and `out`."""

    def __init__(self, model: Model, job: Job, settings: Settings) -> None:
        self.job = job
        self._model, self._settings = model, settings
        self._document = document_of(model)

    def __enter__(self) -> Self:
        self._supervisor = Supervisor(self._settings)
        try:
            self.job = self._supervisor.begin(self._model, self.job, Result._KIND, settled)
            self._rows = Rows(self.job, self._batch)
        except BaseException:
            self._supervisor.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._supervisor.close()

    def extend_to(self, count: int) -> None:
        kept = min(count, self._settings.keep)
        limits.KEPT_VALUES.check(kept * cells_of(self.job), f"keep: keeping {kept:,} paths")
        self._supervisor.extend([self._rows], [count], count)

    def outcomes(self) -> pd.DataFrame:
        return outcome_table(
            self._rows.collector.chunk(), list(self.job.model.outcomes), self._settings.first
        )

    def finish(self, reached: PrecisionReached | None = None) -> Result:
        """The result of all that was run. Nothing can be added afterwards."""
        job, collector = self.job, self._rows.collector
        chunk, flat = collector.chunk(), job.model
        info = info_of(job, self._settings, collector.rows, chunk.guards, chunk.steps)
        info["warnings"] += band_warnings(collector.bands, collector.rows)
        if reached:
            reached.note_in(info)
        numbers = RawRun(
            chunk, collector.bands, self._settings.first, job.times, list(flat.outcomes), flat.recorded
        )
        result = Result(info, self._document, numbers)
        self._supervisor.finish(result)
        return result

    def _batch(self, start: int, stop: int) -> Batch:
        first = self._settings.first
        return Batch(
            np.arange(first + start, first + stop, dtype=np.int64), keep_below=first + self._settings.keep
        )
