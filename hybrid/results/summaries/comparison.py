"""The summary of a comparison."""

import math
from collections.abc import Callable
from typing import Any

import pandas as pd

from hybrid.results.data.comparison import ComparisonData
from hybrid.results.summaries import findings
from hybrid.results.summaries.summary import (
    MOST_ROWS,
    Summary,
    TextTable,
    plain_number,
    step_check,
    step_of,
    table_of,
)
from hybrid.results.summaries.words import NOTHING, counted, digits_for, listed, number, percent

_ROWS_IN_ORDER = 20


def summarize_comparison(comparison: ComparisonData) -> Summary:
    info = comparison.info
    reference, *later = info["judged"]
    rows = findings.by_concern(comparison)
    rows = rows if len(rows) > _ROWS_IN_ORDER else rows.sort_index()
    tables = [table(rows, info) for table in (_distances, _moments)] if later else []
    if later and info.get("certain"):
        tables = [_values(rows, info)]
    elif "css" in rows:
        tables.append(_deterministic(rows.drop_duplicates("outcome"), reference))
    sizes = listed(f"{counted(size, 'run')} of {label}" for label, size in info["sizes"].items())
    budget = f" (budget {info['budget']:,})" if "budget" in info else ""
    seed = [f"seed {info['seed']}"] if "seed" in info else []
    return Summary(
        title=info.get("model", "Two samples"),
        subtitle=", ".join([sizes + budget, *step_of(info), *seed]),
        verdict=comparison.verdict if later else "",
        headline=findings.headline(comparison),
        tables=tables,
        notes=[*findings.notes(comparison), *step_check(info)],
        warnings=info["warnings"],
    )


def _labels(info: dict[str, Any]) -> dict[str, Callable[[Any], str]]:
    names = ("outcome", "engine") if len(info["judged"]) > 2 else ("outcome",)
    return {name: _text(name) for name in names}


def _text(column: str) -> Callable[[Any], str]:
    return lambda row: str(row[column])


def _distances(rows: pd.DataFrame, info: dict[str, Any]) -> TextTable:
    tolerance, labels = info["tolerance"], _labels(info) | {"verdict": _text("verdict")}
    caption = (
        f"The gap between the distribution functions (limit {tolerance:g}), and the shift of the mean in "
        f"sds (limit {2 * tolerance:g}), with bounds at 95% over all outcomes"
    )
    columns = labels | {name: _bounded(name, tolerance) for name in ("gap", "shift")}
    return table_of(caption, rows, columns, len(labels))


def _bounded(name: str, tolerance: float) -> Callable[[Any], str]:
    decimals = max(2, 1 - math.floor(math.log10(tolerance)))

    def shown(value: float) -> str:
        return f"{value:.{decimals}f}" if value < 100 else number(value, 3)

    def write(row: Any) -> str:
        if math.isnan(row[name]):
            return NOTHING
        if math.isnan(high := row[f"{name}_high"]):
            return f"{shown(row[name])} (not judged)"
        return f"{shown(row[name])} ({shown(row[f'{name}_low'])} to {shown(high)})"

    return write


def _moments(rows: pd.DataFrame, info: dict[str, Any]) -> TextTable:
    reference, *later = info["judged"]
    other, labels = "" if later[1:] else f"{later[0]} ", _labels(info)
    header, lines = [*labels], [[write(row) for write in labels.values()] for row in _head(rows)]
    for moment in ("mean", "sd"):
        header += [f"{reference} {moment}", f"{other}{moment}", "difference"]
        for line, row in zip(lines, _head(rows), strict=True):
            digits = digits_for(row[moment], max(row["reference_sd"] / 100, abs(row[moment]) * 1e-5))
            line += [number(row[column], digits) for column in (f"reference_{moment}", moment)]
            line.append(number(row[f"{moment}_difference"], 3))
    return TextTable("Means and spreads", header, lines, len(labels), len(rows) - len(lines))


def _values(rows: pd.DataFrame, info: dict[str, Any]) -> TextTable:
    labels = _labels(info) | {"verdict": _text("verdict")}
    names = {
        info["judged"][0]: "reference_mean",
        "value" if "engine" in labels else info["judged"][1]: "mean",
    }
    names |= {"css": "css"} if "css" in rows else {}
    columns = labels | {heading: plain_number(name, 7) for heading, name in names.items()}
    return table_of("", rows, columns | {"difference": plain_number("mean_difference", 3)}, len(labels))


def _head(rows: pd.DataFrame) -> list[dict[str, Any]]:
    return list(rows.head(MOST_ROWS).to_dict("records"))


def _deterministic(rows: pd.DataFrame, reference: str) -> TextTable:
    columns = {
        "outcome": _text("outcome"),
        "css": plain_number("css"),
        f"{reference} mean": plain_number("reference_mean"),
        f"{reference} sd": plain_number("reference_sd"),
        "css - mean": lambda row: number(row["css"] - row["reference_mean"], 3),
        "runs at or below css": lambda row: percent(row["css_quantile"]),
    }
    return table_of("The deterministic value within the distribution", rows, columns)
