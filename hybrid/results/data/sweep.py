"""The outcomes of a sweep at each point, and how the points differ."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hybrid.engines.registry import ENGINES
from hybrid.results.data.kinds import proportions_among
from hybrid.results.data.study import StudyData
from hybrid.results.statistics.bands import Floats
from hybrid.results.statistics.intervals import Kind, summary_row, summary_table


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
            (column, "proportions" if name in shares else "values")
            for point, shares in self._by_point()
            for name, column in zip(self._names, point.T, strict=True)
        )
        return self._summary(columns, self.points)

    def differences(self) -> pd.DataFrame:
        """The summary of each later point's outcomes minus the first point's, replication by replication."""
        (first, first_shares), *later = self._by_point()
        columns: Iterable[tuple[Floats, Kind]] = (
            (column, "differences of proportions" if name in shares and name in first_shares else "values")
            for point, shares in later
            for name, column in zip(self._names, (point - first).T, strict=True)
        )
        with np.errstate(invalid="ignore"):
            return self._summary(columns, self.points.iloc[1:])

    @property
    def _names(self) -> list[str]:
        return list(self._outcomes.columns[len(self.info["swept"]) :])

    def _by_point(self) -> list[tuple[Floats, set[str]]]:
        """The values, as (replications, outcomes), and the outcomes that are proportions there."""
        values: Floats = self._outcomes.iloc[:, len(self.info["swept"]) :].to_numpy(float)
        points = values.reshape(len(values) // self.info["replications"], self.info["replications"], -1)
        names = self._names
        return [(point, proportions_among(names, point, self.info)) for point in points]

    def _summary(self, columns: Iterable[tuple[Floats, Kind]], points: pd.DataFrame) -> pd.DataFrame:
        info, names = self.info, self._names
        pairs = (info["first"] + np.arange(info["replications"])) // 2 if info["antithetic"] else None
        exact = not ENGINES[info["engine"]].random
        rows = [summary_row(column, pairs, exact, kind) for column, kind in columns]
        levels = [*(column.repeat(len(names)) for _, column in points.items()), np.tile(names, len(points))]
        return summary_table(rows, pd.MultiIndex.from_arrays(levels, names=[*points.columns, "outcome"]))
