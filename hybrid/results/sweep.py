"""`Sweep`: what `sweep` returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from hybrid.results.data.sweep import SweepData
from hybrid.results.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hybrid.results.report.contents import Contents
    from hybrid.results.storage.store import Stored
    from hybrid.results.summaries.summary import Summary


class Sweep(SweepData, Study):
    """What `sweep` returns. `outcomes` is indexed by replication, with a column for each swept parameter."""

    _KIND = "sweep"

    def plot(self, outcomes: str | Sequence[str] | None = None) -> Figure:
        """Each outcome against the swept parameters."""
        from hybrid.results.plots.sweeps import plot_sweep

        return plot_sweep(self, outcomes)

    def _text_summary(self, outcomes: Sequence[str] | None = None) -> Summary:
        from hybrid.results.summaries.sweeps import summarize_sweep

        return summarize_sweep(self, outcomes)

    def _report_contents(self, outcomes: Sequence[str] | None = None) -> Contents:
        from hybrid.results.report.contents import sweep_contents

        return sweep_contents(self, outcomes)

    def _stored_tables(self) -> dict[str, pd.DataFrame]:
        return {"outcomes": self._outcomes}

    @classmethod
    def _restored(cls, stored: Stored) -> Sweep:
        return cls(stored.info, stored.document, stored.tables["outcomes"])
