"""Sobol indices: how much of an outcome's variance each parameter accounts for."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from hybrid.results.data.study import StudyData


class SensitivityData(StudyData):
    def __init__(
        self,
        info: dict[str, Any],
        document: Mapping[str, Any] | None,
        indices: pd.DataFrame,
        outcomes: pd.DataFrame,
    ) -> None:
        self.info, self._document = info, document
        self.indices = indices
        self.outcomes = outcomes

    @property
    def noise(self) -> float:
        """The share of the variance that would stay if every parameter were known."""
        return float(self.info["noise"])
