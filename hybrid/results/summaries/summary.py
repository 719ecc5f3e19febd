"""`Summary`: a study in words and short tables, with helpers to write one. It is plain text, in no markup."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from hybrid.results.data.names import outcomes_named
from hybrid.results.summaries.words import digits_for, number, span

MOST_ROWS = 200


@dataclass(frozen=True)
class TextTable:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1  # this many columns at the left hold words, and the rest numbers
    omitted: int = 0


@dataclass(frozen=True)
class Summary:
    title: str
    subtitle: str
    headline: str
    tables: Sequence[TextTable]
    verdict: str = ""
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    snippet: str = ""  # lines for a model file
    details: Sequence[TextTable] = field(default=())  # for the page alone


def table_of(
    caption: str, frame: pd.DataFrame, columns: Mapping[str, Callable[[Any], str]], labels: int = 1
) -> TextTable:
    """`columns` gives each heading, and how to write its cell from a row, whose `name` is its index."""
    rows = [[write(row) for write in columns.values()] for _, row in frame.head(MOST_ROWS).iterrows()]
    return TextTable(caption, list(columns), rows, labels, len(frame) - len(rows))


def row_name(row: Any) -> str:
    return str(row.name)


def plain_number(column: str, digits: int = 4) -> Callable[[Any], str]:
    return lambda row: number(row[column], digits)


def estimate(column: str) -> Callable[[Any], str]:
    """With as many digits as its interval calls for."""
    return lambda row: number(row[column], digits_for(row[column], row["ci_high"] - row["ci_low"]))


def interval(row: Any) -> str:
    return span(row["ci_low"], row["ci_high"])


def engine_of(info: Mapping[str, Any]) -> str:
    return f"{info['engine']} (auto)" if info.get("engine_auto") else str(info["engine"])


def step_check(info: Mapping[str, Any]) -> list[str]:
    """The note on how the step was checked. An exact engine has none."""
    return [info["dt_check"]] if info.get("dt_check") else []


def step_of(info: Mapping[str, Any]) -> list[str]:
    if not info.get("dt"):
        return []
    return [f"dt {info['dt']:g} ({'auto, ' if info.get('dt_auto') else ''}{info['scheme']})"]


def shown_outcomes(
    asked: str | Iterable[str] | None, known: Sequence[str], usual: Sequence[str]
) -> list[str]:
    return list(usual) if asked is None else outcomes_named(asked, known)


def leading_outcomes(info: Mapping[str, Any], known: Sequence[str]) -> list[str]:
    """The outputs, then how stations perform, then the rest: the order in which a reader cares."""
    stations = [
        name for ending in (".wait", ".time", ".utilization") for name in known if name.endswith(ending)
    ]
    return list(dict.fromkeys([*info["outputs"], *stations, *known]))
