"""A run and a comparison: bands over time, and the distributions of outcomes."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hybrid.results.data.comparison import ComparisonData
from hybrid.results.data.run import RunData
from hybrid.results.plots.distribution import cdf_panel, pdf_panel
from hybrid.results.plots.panel import INK, Panel, colour, figure_of, legend, line_style
from hybrid.results.summaries.findings import by_concern
from hybrid.results.summaries.summary import shown_outcomes
from hybrid.results.summaries.words import counted, time_label


def plot_result(result: RunData, names: str | Sequence[str] | None = None) -> Figure:
    recorded, size = recorded_names(result), len(result.outcomes)
    if names is None:
        outcomes = result.info["outputs"][:3] if size > 1 else []
        over_time = recorded[: 9 - len(outcomes)]
    else:
        asked = shown_outcomes(names, [*recorded, *result.outcomes.columns], ())
        over_time = [name for name in asked if name in recorded]
        outcomes = [name for name in asked if name not in recorded]
    panels = [band_panel(name, {result.info["engine"]: result}) for name in over_time]
    panels += outcome_panels(result, outcomes if panels or outcomes else list(result.outcomes.columns[:6]))
    return figure_of(panels, f"{result.info['model']}: {counted(size, 'run')} on {result.info['engine']}")


def plot_comparison(comparison: ComparisonData, outcomes: str | Sequence[str] | None = None) -> Figure:
    names = shown_outcomes(outcomes, comparison.info["outcomes"], most_different(comparison, 4))
    title = f"{comparison.info.get('model', 'Two samples')}: {comparison.verdict}"
    judged = len(comparison.info["judged"]) > 1
    return figure_of(compared_panels(comparison, names), title if judged else comparison.info["model"], 2)


def most_different(comparison: ComparisonData, most: int) -> list[str]:
    """In the order declared."""
    worst = set(by_concern(comparison)["outcome"].drop_duplicates().head(most))
    return [name for name in comparison.info["outcomes"] if name in worst]


def outcome_panels(result: RunData, names: Sequence[str]) -> list[Panel]:
    return [pdf_panel(name, {result.info["engine"]: result.outcomes[name].to_numpy(float)}) for name in names]


def compared_panels(comparison: ComparisonData, names: Sequence[str]) -> list[Panel]:
    css = comparison.results["css"].outcomes.iloc[0] if "css" in comparison.results else {}
    panels = []
    for name in names:
        samples = {label: sample[name].to_numpy(float) for label, sample in comparison._samples.items()}
        panels += [draw(str(name), samples, css.get(name, math.nan)) for draw in (pdf_panel, cdf_panel)]
    return panels


def recorded_names(result: RunData) -> list[str]:
    """Stocks and variables, those that change first."""
    if result.bands.empty:
        return []
    means = result.bands.xs("mean", axis="columns", level=1)
    moves = (means.max() > means.min()) | (result.bands.xs("sd", axis="columns", level=1).max() > 0)
    return [*means.columns[moves], *means.columns[~moves]]


def band_panel(name: str, results: Mapping[str, RunData]) -> Panel:
    def draw(axes: Axes) -> None:
        entries: list[tuple[Any, str]] = []
        for index, (label, result) in enumerate(sorted(results.items(), key=lambda item: item[0] == "css")):
            band, alone = result.bands[name], len(results) == 1
            style = line_style(index) if label != "css" or alone else {"color": INK, "linestyle": ":"}
            (mean,) = axes.plot(band.index, band["mean"], marker="o" if len(band) == 1 else "", **style)
            if len(result.outcomes) == 1:
                entries += [] if alone else [(mean, label)]
                continue
            shade: dict[str, Any] = {"facecolor": colour(index), "alpha": 0.16, "linewidth": 0}
            outer = axes.fill_between(band.index, band["q05"], band["q95"], **shade)
            if alone:
                inner = axes.fill_between(band.index, band["q25"], band["q75"], **{**shade, "alpha": 0.3})
                entries += [(mean, "mean"), (inner, "half of runs"), (outer, "90% of runs")]
            else:
                axes.plot(band.index, band[["q05", "q95"]], **{**style, "linewidth": 0.6})
                entries.append(((outer, mean), f"{label}: mean, 90% of runs"))
        if entries:
            legend(axes, entries)

    return Panel(f"{name} over time", time_label(next(iter(results.values())).info), name, draw)
