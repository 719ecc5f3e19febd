"""`Sensitivity`: what `sensitivity` returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from hybrid.results.data.sensitivity import SensitivityData
from hybrid.results.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hybrid.results.report.contents import Contents
    from hybrid.results.storage.store import Stored
    from hybrid.results.summaries.summary import Summary


class Sensitivity(SensitivityData, Study):
    """What `sensitivity` returns.

    `indices` has a row for each parameter, with 95% intervals. `first` is the share of the outcome's variance
    that the parameter explains alone, and `total` adds what it explains together with other parameters.
    `outcomes` has a row for each run.
    """

    _KIND = "sensitivity"

    def plot(self) -> Figure:
        """The indices, with their intervals."""
        from hybrid.results.plots.sweeps import plot_sensitivity

        return plot_sensitivity(self)

    def _text_summary(self, outcomes: Sequence[str] | None = None) -> Summary:
        from hybrid.results.summaries.sweeps import summarize_sensitivity

        return summarize_sensitivity(self)

    def _report_contents(self, outcomes: Sequence[str] | None = None) -> Contents:
        from hybrid.results.report.contents import sensitivity_contents

        return sensitivity_contents(self)

    def _stored_tables(self) -> dict[str, pd.DataFrame]:
        return {"indices": self.indices, "outcomes": self.outcomes}

    @classmethod
    def _restored(cls, stored: Stored) -> Sensitivity:
        return cls(stored.info, stored.document, stored.tables["indices"], stored.tables["outcomes"])
