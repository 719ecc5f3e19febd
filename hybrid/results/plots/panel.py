"""One set of axes, the look that all share, and the two ways to show them."""

import io
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import ScalarFormatter

from hybrid.errors import ModelError
from hybrid.results.summaries.words import shortened, visible

# Okabe and Ito's colours. Each comes with a dash, a marker and a hatch of its own, so that none is needed.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#000000")
_DASHES = ("-", (0, (4, 2)), (0, (5, 1.5, 1, 1.5)), (0, (1, 1)))
_MARKERS = "os^DvPX*"
_HATCHES = ("", "////", "....", "xxxx")
INK = "#1b1f24"
STYLES = len(_COLOURS)
_SIZE = (4.4, 3.3)
_LEGEND_LETTERS = 52
_LEGEND: dict[str, Any] = {
    "loc": "lower center",
    "bbox_to_anchor": (0.5, 1),
    "borderaxespad": 0,
    "labelspacing": 0.3,
    "columnspacing": 1.2,
    "handletextpad": 0.5,
    "fontsize": 9,
    "frameon": False,
}
_LONGEST_LABEL = 48
_WIDE_FONTS = ("Noto Sans CJK JP", "Arial Unicode MS", "Hiragino Sans", "Microsoft YaHei", "Malgun Gothic")


@dataclass(frozen=True)
class Panel:
    title: str
    xlabel: str
    ylabel: str
    draw: Callable[[Axes], None]


def line_style(index: int) -> dict[str, Any]:
    return {"color": _COLOURS[index % STYLES], "linestyle": _DASHES[index % len(_DASHES)], "linewidth": 1.7}


def marker(index: int) -> str:
    return _MARKERS[index % STYLES]


def bar_style(index: int) -> dict[str, Any]:
    colour, hatch = _COLOURS[index % STYLES], _HATCHES[index % len(_HATCHES)]
    return {"facecolor": "white" if hatch else (colour, 0.6), "edgecolor": colour, "hatch": hatch}


def colour(index: int) -> str:
    return _COLOURS[index % STYLES]


def legend(axes: Axes, entries: Sequence[tuple[Any, str]]) -> None:
    """Above the axes, where it hides nothing."""
    widths = [min(len(label), _LONGEST_LABEL) + 6 for _, label in entries]
    columns = len(entries) if sum(widths) <= _LEGEND_LETTERS else max(1, _LEGEND_LETTERS // max(widths))
    # Labels are set afterwards, because Matplotlib drops one that begins with an underscore.
    handles, blanks = [handle for handle, _ in entries], ["-"] * len(entries)
    box = axes.legend(handles, blanks, ncols=columns, **_LEGEND)
    axes.set_title("", pad=9 + 12 * math.ceil(len(entries) / columns))
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        as_typed(text, label)


def as_typed(text: Text, words: str) -> None:
    text.set(text=shortened(visible(words), _LONGEST_LABEL), parse_math=False, usetex=False)
    if not words.isascii():
        text.set_fontfamily([*text.get_fontfamily(), *_installed_wide_fonts()])


@cache
def _installed_wide_fonts() -> list[str]:
    return sorted({font.name for font in font_manager.fontManager.ttflist}.intersection(_WIDE_FONTS))


def figure_of(panels: Sequence[Panel], title: str = "", columns: int | None = None) -> Figure:
    """One figure, which `plt.show()` shows, and a notebook shows once."""
    from matplotlib import pyplot

    if not panels:
        raise ModelError("plot: there is nothing to show. Name an outcome, or declare a stock or an output.")
    columns = columns or (2 if len(panels) == 4 else min(3, len(panels)))
    rows = math.ceil(len(panels) / columns)
    scale = 1.4 if len(panels) == 1 else 1
    size = (_SIZE[0] * columns * scale, _SIZE[1] * rows * scale + 0.3)
    figure = pyplot.figure(figsize=size, layout="constrained")
    for position, panel in enumerate(panels, 1):
        _fill(figure.add_subplot(rows, columns, position), panel)
    heading = figure.suptitle("", fontweight="bold")
    as_typed(heading, title)
    if "inline" in matplotlib.get_backend():
        pyplot.close(figure)
    return figure


def svg_of(panel: Panel) -> bytes:
    """The panel alone. Its text stays text, which the browser sets in a font that has the letters."""
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "hybrid"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=_SIZE, layout="constrained")
        _fill(figure.add_subplot(), panel)
        figure.savefig(file := io.BytesIO(), format="svg", metadata={"Date": None})
    return file.getvalue()


def _fill(axes: Axes, panel: Panel) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25, linewidth=0.6)
    axes.set_axisbelow(True)
    axes.locator_params(nbins=6)
    panel.draw(axes)
    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_powerlimits((-4, 7))
    axes.title.set_fontsize(11)
    as_typed(axes.title, panel.title)
    as_typed(axes.xaxis.label, panel.xlabel)
    as_typed(axes.yaxis.label, panel.ylabel)
