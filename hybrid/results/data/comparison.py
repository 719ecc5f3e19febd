"""The verdict of a comparison, with the table and the samples that it rests on."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from hybrid.results.data.run import RunData
from hybrid.results.data.study import StudyData
from hybrid.results.statistics.verdicts import overall


class ComparisonData(StudyData):
    def __init__(
        self,
        table: pd.DataFrame,
        samples: dict[str, pd.DataFrame],
        info: dict[str, Any],
        results: Mapping[str, RunData],
    ) -> None:
        self.verdict = overall(table["verdict"])
        self.table = table
        self.results = results
        self.info = info
        self._samples = samples  # the judged outcomes of each random engine, the reference first
        self._document = next((result._document for result in results.values()), None)


def sample_of(outcomes: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """These columns. A tally that no replication made has a count of 0, and no other value."""
    sample = outcomes.reindex(columns=list(names))
    return sample.fillna({name: 0.0 for name in names if name not in outcomes and name.endswith(".count")})
