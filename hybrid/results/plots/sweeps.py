"""A sweep's means over its points, and the indices of a sensitivity analysis."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hybrid.results.data.sensitivity import SensitivityData
from hybrid.results.data.sweep import SweepData
from hybrid.results.plots.panel import (
    INK,
    STYLES,
    Panel,
    bar_style,
    figure_of,
    legend,
    line_style,
    marker,
)
from hybrid.results.summaries.sweeps import point_in_words, rows_of, swept_outcomes
from hybrid.results.summaries.words import shortened

_MOST_MARKED = 30
_MOST_PARAMETERS = 12
# Values that span this ratio, evenly on a log axis, were meant for one.
_WIDE_RATIO = 50


def plot_sweep(sweep: SweepData, outcomes: str | Sequence[str] | None = None) -> Figure:
    names = swept_outcomes(sweep, outcomes)
    return figure_of(sweep_panels(sweep, names if outcomes else names[:6]), sweep.info["model"])


def plot_sensitivity(study: SensitivityData) -> Figure:
    return figure_of([indices_panel(study)], study.info["model"])


def sweep_panels(sweep: SweepData, names: Sequence[str]) -> list[Panel]:
    """Lines along the parameter with most values; a map where two have many; else point after point."""
    points, summary = sweep.points.reset_index(drop=True), sweep.summary()
    along = points.nunique().idxmax()
    others = [name for name in points if name != along and points[name].nunique() > 1]
    is_numeric = all(
        points[name].dtype.kind in "iuf" and np.isfinite(points[name]).all() for name in (along, *others)
    )
    lines = len(points.drop_duplicates(others)) if others else 1
    panels = []
    for name in names:
        rows = rows_of(summary, name).reset_index(drop=True)
        title, mean = f"{name}: mean and 95% interval", f"mean of {name}"
        if is_numeric and lines <= STYLES:
            panels.append(Panel(title, along, mean, partial(_lines, points[along], points[others], rows)))
        elif is_numeric and len(others) == 1:
            draw = partial(_map, points[along], points[others[0]], rows)
            panels.append(Panel(f"Mean of {name}", along, others[0], draw))
        else:
            order = pd.Series(np.arange(1, len(points) + 1))
            panels.append(Panel(title, "point", mean, partial(_lines, order, points[[]], rows, joined=False)))
    return panels


def _lines(x: pd.Series, others: pd.DataFrame, rows: pd.DataFrame, axes: Axes, joined: bool = True) -> None:
    names, entries = list(others.columns), []
    for index, (values, members) in enumerate(others.groupby(names) if names else [((), others)]):
        own = rows.loc[x[members.index].sort_values().index]
        style: dict[str, Any] = line_style(index) | ({} if joined else {"linestyle": "none"})
        is_marked = len(own) <= _MOST_MARKED or not joined
        (line,) = axes.plot(
            x[own.index], own["mean"], marker=marker(index) * is_marked, markersize=4, **style
        )
        if is_marked:
            axes.vlines(x[own.index], own["ci_low"], own["ci_high"], color=style["color"], linewidth=1.2)
        else:
            axes.fill_between(
                x[own.index], own["ci_low"], own["ci_high"], facecolor=style["color"], alpha=0.2
            )
        entries.append((line, point_in_words(names, values)))
    if x.min() > 0 and x.max() > _WIDE_RATIO * x.min() and x.median() < x.max() / 4:
        axes.set_xscale("log")
    elif (x % 1 == 0).all():
        axes.locator_params(axis="x", integer=True)
    if names:
        legend(axes, entries)


def _map(x: pd.Series, y: pd.Series, rows: pd.DataFrame, axes: Axes) -> None:
    drawn: Any
    if x.nunique() * y.nunique() <= 2 * len(rows):
        grid = rows["mean"].groupby([y, x]).mean().unstack()
        drawn = axes.pcolormesh(
            grid.columns, grid.index, grid, shading="nearest", cmap="cividis", rasterized=True
        )
    else:
        drawn = axes.scatter(x, y, c=rows["mean"], cmap="cividis")
    axes.grid(False)
    axes.figure.colorbar(drawn, ax=axes)


def indices_panel(study: SensitivityData) -> Panel:
    indices = study.indices.sort_values("total", ascending=False).head(_MOST_PARAMETERS)

    def draw(axes: Axes) -> None:
        places, entries = np.arange(len(indices)), []
        for index, (name, label) in enumerate(
            {"first": "alone (first)", "total": "with others (total)"}.items()
        ):
            heights = places + 0.36 * (index - 0.5)
            entries.append((axes.barh(heights, indices[name], 0.36, **bar_style(index))[0], label))
            axes.hlines(heights, indices[f"{name}_low"], indices[f"{name}_high"], color=INK, linewidth=1.2)
        axes.set_yticks(places, [""] * len(places))
        axes.set_yticklabels([shortened(name, 20) for name in indices.index], parse_math=False, usetex=False)
        axes.set_ylim(len(places) - 0.4, -0.6)
        legend(axes, entries)

    return Panel(f"What moves {study.info['outcome']}", "share of the variance, with 95% interval", "", draw)
