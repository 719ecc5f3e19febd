"""What `fit_arrivals`, `fit_stay` and `calibrate` return."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Self

import pandas as pd

from hybrid.results.data.fits import ArrivalsFitData, CalibrationData, FitData, StayFitData
from hybrid.results.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hybrid.results.report.contents import Contents
    from hybrid.results.storage.store import Stored
    from hybrid.results.summaries.summary import Summary


class Fit(FitData, Study):
    """`info` says what reproduces it, and its `warnings` what to know before relying on it."""

    def plot(self) -> Figure:
        """What was observed, with what was fitted to it."""
        from hybrid.results.plots.fits import plot_fit

        return plot_fit(self)

    def _report_contents(self, outcomes: Sequence[str] | None = None) -> Contents:
        from hybrid.results.report.contents import fit_contents

        return fit_contents(self, self._KIND)

    def _stored_tables(self) -> dict[str, pd.DataFrame]:
        return {item.name.lstrip("_"): getattr(self, item.name) for item in fields(self)[1:]}

    @classmethod
    def _restored(cls, stored: Stored) -> Self:
        return cls(stored.info, *(stored.tables[item.name.lstrip("_")] for item in fields(cls)[1:]))


class ArrivalsFit(ArrivalsFitData, Fit):
    """Arrival rates that are constant within each bin of a period."""

    _KIND = "arrivals"

    def _text_summary(self, outcomes: Sequence[str] | None = None) -> Summary:
        from hybrid.results.summaries.fits import summarize_arrivals

        return summarize_arrivals(self)


class StayFit(StayFitData, Fit):
    """Candidate laws for a stay, the best first."""

    _KIND = "stay"

    def _text_summary(self, outcomes: Sequence[str] | None = None) -> Summary:
        from hybrid.results.summaries.fits import summarize_stay

        return summarize_stay(self)


class Calibration(CalibrationData, Fit):
    """Parameters with which the deterministic model comes nearest to observed series."""

    _KIND = "calibration"

    def _text_summary(self, outcomes: Sequence[str] | None = None) -> Summary:
        from hybrid.results.summaries.fits import summarize_calibration

        return summarize_calibration(self)
