"""The summaries of a sweep and of a sensitivity analysis."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from hybrid.results.data.sensitivity import SensitivityData
from hybrid.results.data.sweep import SweepData
from hybrid.results.summaries.summary import (
    Summary,
    TextTable,
    engine_of,
    estimate,
    interval,
    leading_outcomes,
    plain_number,
    row_name,
    shown_outcomes,
    step_check,
    step_of,
    table_of,
)
from hybrid.results.summaries.words import NOTHING, counted, listed, number, percent, span

_MOST_TABLES = 3


def swept_outcomes(sweep: SweepData, asked: str | Sequence[str] | None) -> list[str]:
    """Those asked for, or the outputs, or else every outcome that differs between the points."""
    frame, info = sweep.outcomes, sweep.info
    known = [name for name in frame.columns if name not in info["swept"]]
    means = frame.groupby([frame[name].to_numpy() for name in info["swept"]])[known].mean()
    varying = [name for name in leading_outcomes(info, known) if means[name].max() > means[name].min()]
    return shown_outcomes(asked, known, info["outputs"] or varying or known)


def rows_of(table: pd.DataFrame, outcome: str) -> pd.DataFrame:
    """One outcome's rows of a sweep's summary or differences, each named by the tuple of its point."""
    rows = table[table.index.get_level_values(-1) == outcome]
    return rows.set_axis(pd.Index([point[:-1] for point in rows.index], tupleize_cols=False))


def point_in_words(names: Sequence[str], point: Sequence[Any]) -> str:
    return ", ".join(f"{name} = {_value(value)}" for name, value in zip(names, point, strict=True))


def _value(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def summarize_sweep(sweep: SweepData, outcomes: Sequence[str] | None = None) -> Summary:
    info, names = sweep.info, swept_outcomes(sweep, outcomes)
    shown = names if outcomes else names[:_MOST_TABLES]
    summary, differences = sweep.summary(), sweep.differences()
    notes = []
    if len(shown) < len(names):
        notes.append(
            f"The tables leave out {listed(names[len(shown) :], 4)}. --outcomes chooses what is shown."
        )
    size = f"{counted(len(sweep.points), 'point')} of {counted(info['replications'], 'replication')}"
    return Summary(
        title=info["model"],
        subtitle=_facts(size, info),
        headline=_range(shown[0], rows_of(summary, shown[0]), info["swept"])
        if shown
        else "There is no outcome.",
        tables=[_points(name, rows_of(summary, name), rows_of(differences, name), info) for name in shown],
        notes=[*notes, *step_check(info)],
        warnings=info["warnings"],
    )


def _facts(size: str, info: Mapping[str, Any]) -> str:
    return ", ".join([f"{size} on {engine_of(info)}", *step_of(info), f"seed {info['seed']}"])


def _range(name: str, rows: pd.DataFrame, swept: Sequence[str]) -> str:
    rows = rows[rows["mean"].notna()].sort_values("mean", kind="stable")
    if rows.empty:
        return f"{name} has no value at any point."
    low, high = rows.iloc[0], rows.iloc[-1]
    if low["mean"] == high["mean"]:
        return f"The mean of {name} is {number(low['mean'])} at every point."
    ends = [f"{estimate('mean')(row)} at {point_in_words(swept, row.name)}" for row in (low, high)]
    return f"The mean of {name} ranges from {ends[0]} to {ends[1]}."


def _points(name: str, rows: pd.DataFrame, differences: pd.DataFrame, info: Mapping[str, Any]) -> TextTable:
    changes = dict(zip(differences.index, differences.to_dict("records"), strict=True))

    def change(write: Callable[[Any], str]) -> Callable[[Any], str]:
        return lambda row: write(changes[row.name]) if row.name in changes else NOTHING

    def setting(position: int) -> Callable[[Any], str]:
        return lambda row: _value(row.name[position])

    # A space keeps a parameter that is called "mean" or "sd" apart from the statistic.
    columns = {f"{swept} ": setting(position) for position, swept in enumerate(info["swept"])}
    columns |= {"mean": estimate("mean")}
    if info["replications"] > 1:
        columns |= {"95% interval": interval, "sd": plain_number("sd")}
    columns |= {"difference": change(estimate("mean"))}
    if info["replications"] > 1:
        columns |= {"its 95% interval": change(interval)}
    return table_of(
        f"{name}, and its paired difference from the first point", rows, columns, len(info["swept"])
    )


def summarize_sensitivity(study: SensitivityData) -> Summary:
    info, indices = study.info, study.indices.sort_values("total", ascending=False)
    columns: dict[str, Callable[[Any], str]] = {"parameter": row_name}
    columns["range"] = lambda row: " to ".join(map(_value, info["ranges"][row.name]))
    columns |= {"alone (first)": _index("first"), "with the others (total)": _index("total")}
    top = indices.iloc[0]
    if not top["total_low"] > 0:
        headline = f"No parameter is seen to matter to {info['outcome']}."
    else:
        is_clear = not (indices["total_high"].iloc[1:] >= top["total_low"]).any()
        headline = (
            f"{top.name} {'matters' if is_clear else 'seems to matter'} most to {info['outcome']}: "
            f"it has a part in {percent(min(1.0, top['total']))} of the variance."
        )
    noise = (
        f" Chance alone makes about {min(1.0, study.noise):.0%} of the variance."
        if study.noise >= 0.005
        else ""
    )
    return Summary(
        title=info["model"],
        subtitle=_facts(counted(len(study.outcomes), "run"), info),
        headline=headline + noise,
        tables=[
            table_of(f"Shares of the variance of {info['outcome']}, with 95% intervals", indices, columns, 2)
        ],
        notes=step_check(info),
        warnings=info["warnings"],
    )


def _index(name: str) -> Callable[[Any], str]:
    def write(row: Any) -> str:
        value, low, high = (round(row[key], 3) for key in (name, f"{name}_low", f"{name}_high"))
        return f"{number(value)} ({span(low, high, 4)})"

    return write
