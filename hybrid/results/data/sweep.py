"""The outcomes of a sweep at each point, and how the points differ."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hybrid.engines.registry import ENGINES
from hybrid.results.data.study import StudyData
from hybrid.results.statistics.bands import Floats
from hybrid.results.statistics.intervals import Kind, is_proportion, summary_row, summary_table


class SweepData(StudyData):
    def __init__(
        self, info: dict[str, Any], document: Mapping[str, Any] | None, outcomes: pd.DataFrame
    ) -> None:
        self.info, self._document = info, document
        self._outcomes = outcomes
        # A table of its own, so that the order of the rows holds whatever a user does with it.
        self.outcomes = outcomes.copy()

    @property
    def points(self) -> pd.DataFrame:
        """A row for each point."""
        firsts = self._outcomes.iloc[:: self.info["replications"], : len(self.info["swept"])]
        return firsts.reset_index(drop=True)

    def summary(self) -> pd.DataFrame:
        """A row for each point and outcome, as in `Result.summary`."""
        columns: Iterable[tuple[Floats, Kind]] = (
            (column, "values") for point in self._values() for column in point.T
        )
        return self._summary(columns, self.points)

    def differences(self) -> pd.DataFrame:
        """The summary of each later point's outcomes minus the first point's, replication by replication."""
        first, *later = self._values()
        columns = (_difference(*pair) for point in later for pair in zip(point.T, first.T, strict=True))
        return self._summary(columns, self.points.iloc[1:])

    def _values(self) -> Floats:
        """(points, replications, outcomes)"""
        values: Floats = self._outcomes.iloc[:, len(self.info["swept"]) :].to_numpy(float)
        return values.reshape(len(values) // self.info["replications"], self.info["replications"], -1)

    def _summary(self, columns: Iterable[tuple[Floats, Kind]], points: pd.DataFrame) -> pd.DataFrame:
        info, names = self.info, self._outcomes.columns[len(self.info["swept"]) :]
        pairs = (info["first"] + np.arange(info["replications"])) // 2 if info["antithetic"] else None
        exact = not ENGINES[info["engine"]].random
        rows = [summary_row(column, pairs, exact, kind) for column, kind in columns]
        levels = [*(column.repeat(len(names)) for _, column in points.items()), np.tile(names, len(points))]
        return summary_table(rows, pd.MultiIndex.from_arrays(levels, names=[*points.columns, "outcome"]))


@np.errstate(invalid="ignore")
def _difference(later: Floats, first: Floats) -> tuple[Floats, Kind]:
    is_share = all(is_proportion(values[~np.isnan(values)]) for values in (later, first))
    return later - first, "differences of proportions" if is_share else "differences"
