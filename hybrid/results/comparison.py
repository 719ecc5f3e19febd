"""`Comparison`: what `compare` and `compare_samples` return."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from hybrid.results.data.comparison import ComparisonData, sample_of
from hybrid.results.result import Result
from hybrid.results.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hybrid.results.report.contents import Contents
    from hybrid.results.storage.store import Stored
    from hybrid.results.summaries.summary import Summary


class Comparison(ComparisonData, Study):
    """Whether samples agree in distribution.

    `verdict` is "consistent", "inconsistent" or "inconclusive". `table` has a row for each outcome and each
    engine after the first: `gap` is the distance between the distribution functions, and `shift` that
    between the means. `results` holds each engine's `Result` by name, and `info` what reproduces them.
    """

    _KIND = "comparison"

    results: dict[str, Result]

    def plot(self, outcomes: str | Sequence[str] | None = None) -> Figure:
        """The distributions laid over each other: of these outcomes, or of those that differ most."""
        from hybrid.results.plots.runs import plot_comparison

        return plot_comparison(self, outcomes)

    def _text_summary(self, outcomes: Sequence[str] | None = None) -> Summary:
        from hybrid.results.summaries.comparison import summarize_comparison

        return summarize_comparison(self)

    def _report_contents(self, outcomes: Sequence[str] | None = None) -> Contents:
        from hybrid.results.report.contents import comparison_contents

        return comparison_contents(self)

    def _stored_runs(self) -> dict[str, Result]:
        return self.results

    def _stored_tables(self) -> dict[str, pd.DataFrame]:
        return {"table": self.table, **({} if self.results else self._samples)}

    @classmethod
    def _restored(cls, stored: Stored) -> Comparison:
        table, info = stored.tables["table"], stored.info
        results = {
            label: Result._restored(stored.runs[label]) for label in info["engines"] if label in stored.runs
        }
        samples = {
            label: sample_of(results[label].outcomes, info["outcomes"]) if results else stored.tables[label]
            for label in info["judged"]
        }
        return cls(table, samples, info, results)
