"""`Result`: what `run` returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from hybrid.engines.job import Chunk, Job
from hybrid.model.declared.model import Model, document_of
from hybrid.model.declared.settings import Settings
from hybrid.results.data.info import info_of
from hybrid.results.data.parts import joined, part_of
from hybrid.results.data.run import TABLES, RawRun, RunData, band_table
from hybrid.results.statistics.bands import STATISTICS, Floats
from hybrid.results.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hybrid.results.report.contents import Contents
    from hybrid.results.storage.store import Stored
    from hybrid.results.summaries.summary import Summary


class Result(RunData, Study):
    """What `run` returns. `info` holds what reproduces it, and any warnings."""

    _KIND = "run"

    def plot(self, names: str | Sequence[str] | None = None) -> Figure:
        """Bands over time for stocks and variables, and distributions for other outcomes: all, or `names`."""
        from hybrid.results.plots.runs import plot_result

        return plot_result(self, names)

    def _text_summary(self, outcomes: Sequence[str] | None = None) -> Summary:
        from hybrid.results.summaries.run import summarize_run

        return summarize_run(self, outcomes)

    def _report_contents(self, outcomes: Sequence[str] | None = None) -> Contents:
        from hybrid.results.report.contents import run_contents

        return run_contents(self, outcomes)

    def _stored_tables(self) -> dict[str, pd.DataFrame]:
        """Parquet has one level of column names, so stored bands have a row for each time and name."""
        wide = self.bands
        index = pd.MultiIndex.from_product([wide.index, wide.columns.unique("name")])
        values = wide.to_numpy().reshape(len(index), len(STATISTICS))
        tables = {name: self._table(name) for name in TABLES}
        return {**tables, "bands": pd.DataFrame(values, index=index, columns=list(STATISTICS))}

    @classmethod
    def _restored(cls, stored: Stored) -> Result:
        long = stored.tables["bands"]
        bands = band_table(long.to_numpy(), long.index.unique("time"), long.index.unique("name"))
        return cls(stored.info, stored.document, {**stored.tables, "bands": bands})


def result_of(
    model: Model, job: Job, settings: Settings, chunk: Chunk, times: Floats | None = None
) -> Result:
    """The result of one chunk, whose replications start at `settings.first`."""
    part = part_of(0, joined([chunk]), settings.keep)
    flat, times = job.model, job.times if times is None else times
    numbers = RawRun(part.chunk, part.bands, settings.first, times, list(flat.outcomes), flat.recorded)
    return Result(info_of(job, settings, part.stop, chunk.guards, chunk.steps), document_of(model), numbers)
