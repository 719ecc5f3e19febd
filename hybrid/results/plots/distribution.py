"""The distribution of one outcome, for one sample or for several laid over each other."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hybrid.results.plots.panel import INK, Panel, bar_style, colour, legend, line_style
from hybrid.results.statistics.distances import CLOSE, Values, finite, is_whole
from hybrid.results.summaries.words import number, percent

_FEW_VALUES = 8
_MOST_BINS = 60
# Where the tallest bar is this many times the usual one, a linear axis would show that bar alone.
_TOWERING = 25
_CURVE_POINTS = 600
# Beyond this the width of an axis is no longer a float.
_LARGEST = 1e300


def pdf_panel(name: str, samples: Mapping[str, Values], css: float = math.nan) -> Panel:
    known = {label: _drawable(values) for label, values in samples.items()}
    pooled = np.concatenate(list(known.values()))
    distinct = np.unique(pooled)
    is_few = is_whole(distinct) and 0 < len(distinct) <= _FEW_VALUES and np.ptp(distinct) <= 2 * _FEW_VALUES

    def draw(axes: Axes) -> None:
        if not len(pooled):
            return _say_empty(axes)
        edges = None if is_few else bin_edges(pooled, min(map(len, samples.values())))
        entries, heights = [], []
        for index, (label, values) in enumerate(known.items()):
            size = len(samples[label])
            if edges is None:
                shares = np.array([np.sum(values == value) for value in distinct]) / size
                width = 0.7 / len(known)
                places = distinct + (index - (len(known) - 1) / 2) * width
                handle: Any = axes.bar(places, shares, width, **bar_style(index))
            else:
                shares = np.histogram(values, edges)[0] / size / np.diff(edges)
                axes.stairs(shares, edges, fill=True, color=colour(index), alpha=0.3 / (1 + 2 * index))
                handle = axes.stairs(shares, edges, **line_style(index))
            entries.append((handle, _with_missing(label, len(values), size)))
            heights.append(shares[shares > 0])
        if edges is None:
            axes.set_xticks(distinct, [number(value) for value in distinct])
            axes.set_xlim(distinct[0] - 0.8, distinct[-1] + 0.8)
        elif (bars := np.concatenate(heights)).max() > _TOWERING * np.median(bars):
            axes.set_yscale("log")
        return _finish(axes, entries, css, len(pooled) < sum(map(len, samples.values())))

    return Panel(f"Distribution of {name}", name, "share of runs" if is_few else "density", draw)


def cdf_panel(name: str, samples: Mapping[str, Values], css: float = math.nan) -> Panel:
    def draw(axes: Axes) -> None:
        known = {label: np.sort(_drawable(values)) for label, values in samples.items()}
        pooled = np.concatenate(list(known.values()))
        if not len(pooled):
            return _say_empty(axes)
        points = np.unique(np.quantile(pooled, np.linspace(0, 1, _CURVE_POINTS), method="lower"))
        margin = 0.04 * np.ptp(points) if _has_width(points) else _room_around(points[0])
        points = np.concatenate([[points[0] - margin], points, [points[-1] + margin]])
        entries = []
        for index, (label, values) in enumerate(known.items()):
            size = len(samples[label])
            shares = np.searchsorted(values, points, "right") / size
            (line,) = axes.step(points, shares, where="post", **line_style(index))
            entries.append((line, _with_missing(label, len(values), size)))
        axes.set_ylim(-0.03, 1.03)
        return _finish(axes, entries, css, True)

    return Panel(f"Distribution function of {name}", name, "share of runs at or below", draw)


def bin_edges(values: Values, size: int) -> Values:
    """Equal bins. For counts each holds as many whole numbers, or the bars would rise and fall by turns."""
    low, high = float(values.min()), float(values.max())
    bins = int(np.clip(2 * size ** (1 / 3) + 4, 8, _MOST_BINS))
    if is_whole(values) and high < 2.0**51 and low > -(2.0**51):
        distinct = np.unique(values)
        unit = float(np.gcd.reduce(np.diff(distinct).astype(np.int64))) or 1.0
        width = unit * math.ceil((high - low + unit) / unit / bins)
        return low - unit / 2 + width * np.arange(math.ceil((high - low + unit) / width) + 1)
    if not _has_width(values):
        return np.linspace(low - _room_around(low), high + _room_around(low), 16)
    return np.linspace(low, high, bins + 1)


def _has_width(values: Values) -> bool:
    return bool(np.ptp(values) > max(CLOSE * CLOSE * np.abs(values).max(), 1 / _LARGEST))


def _room_around(value: float) -> float:
    return 0.05 * abs(value) if abs(value) > 1 / _LARGEST else 1.0


def _drawable(values: Values) -> Values:
    return np.clip(finite(values), -_LARGEST, _LARGEST)


def _with_missing(label: str, known: int, size: int) -> str:
    return label if known == size else f"{label} ({percent(1 - known / size)} have no value)"


def _finish(axes: Axes, entries: list[tuple[Any, str]], css: float, needs_legend: bool) -> None:
    if abs(css) < _LARGEST:
        entries.append((axes.axvline(css, color=INK, linestyle=":", linewidth=1.6), f"css: {number(css)}"))
    if len(entries) > 1 or needs_legend:
        legend(axes, entries)


def _say_empty(axes: Axes) -> None:
    axes.text(0.5, 0.5, "No run has a value.", ha="center", va="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])
