"""What was observed, with what was fitted to it."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hybrid.results.data.fits import ArrivalsFitData, CalibrationData, FitData, StayFitData
from hybrid.results.plots.panel import INK, Panel, colour, figure_of, legend, line_style
from hybrid.results.summaries.words import time_label

_BEST_LAWS = 3
_MOST_SERIES = 12


def plot_fit(fit: FitData) -> Figure:
    return figure_of(fit_panels(fit))


def fit_panels(fit: FitData) -> list[Panel]:
    if isinstance(fit, ArrivalsFitData):
        return [_rates(fit), *([_days(fit)] if len(fit._counts) > 1 else [])]
    if isinstance(fit, StayFitData):
        return _laws(fit)
    assert isinstance(fit, CalibrationData)
    return [_series(fit, name) for name in fit.fitted["series"].unique()[:_MOST_SERIES]]


def _rates(fit: ArrivalsFitData) -> Panel:
    rates, unit, period = fit.rates, fit.info["unit"], fit.info["period"]
    edges = np.append(rates["start"], rates["start"].iloc[0] + period)

    def draw(axes: Axes) -> None:
        low, high = rates["ci_low"].to_numpy(), rates["ci_high"].to_numpy()
        band = axes.stairs(high, edges, baseline=low, fill=True, color=colour(0), alpha=0.2)
        line = axes.stairs(rates["rate"], edges, baseline=None, **line_style(0))
        axes.set_ylim(0, 1.05 * np.nanmax(high))
        if period in (24, 168):
            axes.set_xticks(np.arange(0, period + 1, 3 if period == 24 else 24))
        legend(axes, [(line, "rate"), (band, "95% interval")])

    return Panel("Arrival rate over the period", f"time in the period ({unit})", f"arrivals per {unit}", draw)


def _days(fit: ArrivalsFitData) -> Panel:
    def draw(axes: Axes) -> None:
        days, expected = np.arange(1, len(fit._counts) + 1), fit._counts["expected"].to_numpy()
        reach = 1.96 * np.sqrt(expected)
        low = np.maximum(0, expected - reach)
        band = axes.fill_between(days, low, expected + reach, step="mid", facecolor=colour(0), alpha=0.2)
        (dots,) = axes.plot(days, fit._counts["observed"].to_numpy(), "o", color=INK, markersize=3)
        legend(axes, [(dots, "observed"), (band, "about 95%, if Poisson")])

    return Panel("Arrivals from day to day", f"in order, from {fit._counts.index[0]}", "arrivals", draw)


def _laws(fit: StayFitData) -> list[Panel]:
    def drawer(table: pd.DataFrame, as_bars: bool) -> Panel:
        def draw(axes: Axes) -> None:
            x, observed = table.index.to_numpy(float), table["observed"].to_numpy(float)
            if as_bars:
                width = x[1] - x[0] if len(x) > 1 else 0.1 * abs(x[0]) or 1.0
                entries = [(axes.bar(x, observed, width, color="#c9ced4", edgecolor="white")[0], "observed")]
            else:
                entries = [
                    (axes.step(x, observed, where="post", color="#a9b0b8", linewidth=4)[0], "observed")
                ]
            laws = [law for law in fit.ranking.index if law in table][:_BEST_LAWS]
            lines = [
                (axes.plot(x, table[law], **line_style(index))[0], law) for index, law in enumerate(laws)
            ]
            legend(axes, [*entries, *lines])

        what = ("Density", "density") if as_bars else ("Distribution function", "share at or below")
        stay = f"stay ({fit.info['unit']})" if fit.info["unit"] else "stay"
        return Panel(f"{what[0]} of the stay", stay, what[1], draw)

    return [
        drawer(table, as_bars)
        for table, as_bars in ((fit._densities, True), (fit._curves, False))
        if len(table)
    ]


def _series(fit: CalibrationData, name: str) -> Panel:
    def draw(axes: Axes) -> None:
        seen = fit.fitted[fit.fitted["series"] == name]
        (line,) = axes.plot(fit._curves.index, fit._curves[name], **line_style(0))
        (dots,) = axes.plot(seen["time"], seen["observed"], "o", color=INK, markersize=4)
        legend(axes, [(dots, "observed"), (line, "fitted")])

    return Panel(f"{name}, observed and fitted", time_label(fit.info), name, draw)
