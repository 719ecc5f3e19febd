"""`Result`: the labelled tables of a run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hybrid.engines.job import Chunk, Job
from hybrid.engines.registry import ENGINES
from hybrid.model.declared.model import Model, document_of
from hybrid.model.declared.settings import Settings
from hybrid.results.bands import STATISTICS, Bands, Floats
from hybrid.results.info import info_of
from hybrid.results.record import joined, part_of
from hybrid.results.statistics import summary_of
from hybrid.results.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hybrid.results.store import Stored

_VISITS = {
    "replication": int,
    "entity": int,
    "stock": str,
    "entered": float,
    "started": float,
    "left": float,
    "to": None,
}
_CROSSINGS = {"replication": int, "channel": str, "to_individuals": int, "from_individuals": int}
_SWITCHES = {"replication": int, "time": float, "stock": str, "became": str, "content": int}
TABLES = ("outcomes", "bands", "paths", "entities", "channels", "switches")


@dataclass(frozen=True)
class Numbers:
    """A run's raw numbers with their labels. Each method makes one of `TABLES`."""

    chunk: Chunk  # with the series of the kept replications alone
    gathered: Bands
    first: int
    times: Floats
    outcome_names: Sequence[str]
    recorded: Sequence[str]

    def outcomes(self) -> pd.DataFrame:
        return outcome_table(self.chunk, self.outcome_names, self.first)

    def bands(self) -> pd.DataFrame:
        return _band_table(self.gathered.statistics(), self.times, self.recorded)

    def paths(self) -> pd.DataFrame:
        times, names, kept = self.chunk.series.shape
        replications = np.arange(self.first, self.first + kept)
        index = pd.MultiIndex.from_product([replications, self.times], names=["replication", "time"])
        values = self.chunk.series.transpose(2, 0, 1).reshape(kept * times, names)
        return pd.DataFrame(values, index=index, columns=list(self.recorded))

    def entities(self) -> pd.DataFrame:
        return _listed(self.chunk.entities, _VISITS)

    def channels(self) -> pd.DataFrame:
        return _listed(self.chunk.crossings, _CROSSINGS)

    def switches(self) -> pd.DataFrame:
        return _listed(self.chunk.switches, _SWITCHES)


def outcome_table(chunk: Chunk, names: Sequence[str], first: int) -> pd.DataFrame:
    index = pd.RangeIndex(first, first + len(chunk.outcomes), name="replication")
    values = np.column_stack([chunk.outcomes, *chunk.tallies.values()]) if chunk.tallies else chunk.outcomes
    return pd.DataFrame(values, index=index, columns=[*names, *chunk.tallies], copy=False)


def _band_table(values: Floats, times: Floats, names: Sequence[str]) -> pd.DataFrame:
    width = len(names) * len(STATISTICS)
    # Codes that rise, so that pandas finds a name quickly although the names are not sorted.
    codes = np.divmod(np.arange(width), len(STATISTICS))
    columns = pd.MultiIndex([list(names), list(STATISTICS)], codes, names=["name", "statistic"])
    return pd.DataFrame(
        values.reshape(len(times), width), index=pd.Index(times, name="time"), columns=columns
    )


def _listed(rows: Sequence[tuple[Any, ...]], columns: Mapping[str, type | None]) -> pd.DataFrame:
    types = {name: kind for name, kind in columns.items() if kind}
    return pd.DataFrame(rows, columns=list(columns)).astype(types)


class Result(Study):
    """What `run` returns. `info` holds what reproduces it, and any warnings."""

    _KIND = "run"

    def __init__(
        self,
        info: dict[str, Any],
        document: Mapping[str, Any] | None,
        tables: Numbers | dict[str, pd.DataFrame],
    ) -> None:
        self.info, self._document = info, document
        # Tables are made when they are first asked for: most runs are read for their outcomes alone.
        self._numbers = tables if isinstance(tables, Numbers) else None
        self._tables = {} if isinstance(tables, Numbers) else tables

    @property
    def outcomes(self) -> pd.DataFrame:
        """A row for each replication: end contents, counts, station statistics, outputs and tallies."""
        return self._table("outcomes")

    @property
    def bands(self) -> pd.DataFrame:
        """By time, over all replications: `bands["I"]["mean"]`, `"sd"`, and quantiles `"q05"` to `"q95"`."""
        return self._table("bands")

    @property
    def paths(self) -> pd.DataFrame:
        """The stocks and variables of the first `keep` replications, indexed by (replication, time)."""
        return self._table("paths")

    @property
    def entities(self) -> pd.DataFrame:
        """A row for each visit of an individual to a stock, in the first `keep` replications."""
        return self._table("entities")

    @property
    def channels(self) -> pd.DataFrame:
        """For each replication and channel, how many entities joined the individuals and left them."""
        return self._table("channels")

    @property
    def switches(self) -> pd.DataFrame:
        """When a stock became individuals or a count, and what it held, in the first `keep` replications."""
        return self._table("switches")

    def summary(self) -> pd.DataFrame:
        """A row for each outcome, over the replications where it is not NaN, with its mean's 95% interval."""
        exact = not ENGINES[self.info["engine"]].random
        return summary_of(self.outcomes, self.info["antithetic"], exact)

    def correlations(self) -> pd.DataFrame:
        """Pearson's correlation between each two outcomes that vary."""
        outcomes = self.outcomes
        return outcomes.loc[:, outcomes.max() > outcomes.min()].corr()

    def plot(self, names: str | Sequence[str] | None = None) -> Figure:
        """Bands over time for stocks and variables, and distributions for other outcomes: all, or `names`."""
        from hybrid.results.plots.runs import plot_result

        return plot_result(self, names)

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            self._tables[name] = getattr(self._numbers, name)()
        return self._tables[name]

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
        bands = _band_table(long.to_numpy(), long.index.unique("time"), long.index.unique("name"))
        return cls(stored.facts, stored.document, {**stored.tables, "bands": bands})


def result_of(
    model: Model, job: Job, settings: Settings, chunk: Chunk, times: Floats | None = None
) -> Result:
    """The result of one chunk, whose replications start at `settings.first`."""
    part = part_of(0, joined([chunk]), settings.keep)
    flat, times = job.model, job.times if times is None else times
    numbers = Numbers(part.chunk, part.bands, settings.first, times, list(flat.outcomes), flat.recorded)
    return Result(info_of(job, settings, part.stop, chunk.guards, chunk.steps), document_of(model), numbers)
