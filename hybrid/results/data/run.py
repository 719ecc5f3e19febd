"""The labelled tables of a run, and the raw numbers from which they are made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hybrid.engines.job import Chunk
from hybrid.engines.registry import ENGINES
from hybrid.results.data.kinds import proportions_in
from hybrid.results.data.study import StudyData
from hybrid.results.statistics.bands import STATISTICS, Bands, Floats
from hybrid.results.statistics.intervals import summary_of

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
class RawRun:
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
        return band_table(self.gathered.statistics(), self.times, self.recorded)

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


def band_table(values: Floats, times: Floats, names: Sequence[str]) -> pd.DataFrame:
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


class RunData(StudyData):
    def __init__(
        self,
        info: dict[str, Any],
        document: Mapping[str, Any] | None,
        tables: RawRun | dict[str, pd.DataFrame],
    ) -> None:
        self.info, self._document = info, document
        # Tables are made when they are first asked for: most runs are read for their outcomes alone.
        self._numbers = tables if isinstance(tables, RawRun) else None
        self._tables = {} if isinstance(tables, RawRun) else tables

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
        return summary_of(
            self.outcomes, self.info["antithetic"], exact, proportions_in(self.outcomes, self.info)
        )

    def correlations(self) -> pd.DataFrame:
        """Pearson's correlation between each two outcomes that vary."""
        outcomes = self.outcomes
        return outcomes.loc[:, outcomes.max() > outcomes.min()].corr()

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            self._tables[name] = getattr(self._numbers, name)()
        return self._tables[name]
