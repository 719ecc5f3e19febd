"""Stays from a table: a column of durations, or the time between two columns."""

import math
from typing import Any

import numpy as np

from hybrid.errors import DataError
from hybrid.studies.fitting.common import HUGE, Floats, time_columns
from hybrid.tabular.cells import Column, is_missing
from hybrid.tabular.numbers import is_numeric, numbers_in
from hybrid.tabular.table import DataTable, complete_rows, open_table
from hybrid.tabular.time_of_day import duration_in
from hybrid.tabular.times import kind_of, moments_in, seconds_between, starts_in
from hybrid.tabular.units import SECONDS

_STILL_THERE = " If those stays had not ended, the rest are shorter than stays really are."


def stays_in_column(
    source: Any, name: object, unit: str | None, skip: bool, **reading: Any
) -> tuple[Floats, str | None, list[str]]:
    """The stays, their unit where it is known, and the reader's notes."""
    table = open_table(source, [] if name is None else [name], **reading)
    (column,) = table.columns_at([_only_durations(table)]) if name is None else table.columns([name])
    first = column.first
    if is_numeric(first) or duration_in(first) is None:
        stays = np.array(_numbers(table, column))
    else:
        unit = unit or "hour"
        if isinstance(first, str) and first.count(":") == 1 and "d" not in first:
            table.notes.append(
                f"{column.place}: {first.strip()!r} is read as hours and minutes. Write minutes and seconds "
                "with their hours, as in 0:03:25."
            )
        stays = np.array([_seconds(column, index) for index in range(len(column.cells))]) / SECONDS[unit]
    stays = _checked([column], stays, skip, "is negative")
    if np.count_nonzero(stays) > 10 and math.isclose(stays[-1], stays[:-1].sum(), rel_tol=1e-4):
        table.notes.append(f"{column.place}: left out the last value, which is the total of the others.")
        stays = stays[:-1]
    return stays, unit, table.notes


def stays_between(
    source: Any,
    entered: object,
    left: object,
    unit: str | None,
    skip: bool,
    date_format: str | None,
    **reading: Any,
) -> tuple[Floats, str | None, list[str]]:
    """The same, from when each stay began and ended."""
    names = [time_columns(entered, "entered"), time_columns(left, "left")]
    table = open_table(source, names[0] + names[1], **reading)
    columns = table.columns(names[0] + names[1])
    groups = columns[: len(names[0])], columns[len(names[0]) :]
    kind = "date" if len(columns) > 2 else kind_of(columns[0], table.style, date_format)
    if kind == "number":
        begin, end = (numbers_in(column, table.style) for column in columns)
        stays = np.array([late - early for early, late in zip(begin, end, strict=True)])
    else:
        unit = unit or "hour"
        if kind == "clock":
            seconds = np.subtract(starts_in(columns[1], date_format), starts_in(columns[0], date_format))
        else:
            pairs = zip(*moments_in(groups, table.style, date_format), strict=True)
            seconds = np.array([seconds_between(a, b) if a and b else math.nan for a, b in pairs])
        stays = seconds / SECONDS[unit]
    cause = f"is before {columns[0].name!r}" + " (a stay past midnight needs its dates)" * (kind == "clock")
    return _checked(columns, stays, skip, cause), unit, table.notes


def _numbers(table: DataTable, column: Column) -> list[float]:
    first = column.first
    if first is not None and not is_numeric(first) and kind_of(column, table.style, None) == "date":
        remedy = "Name the two ends of each stay as `entered` and `left`."
        raise column.error(column.cells.index(first), "is a date, not a duration", remedy)
    return numbers_in(column, table.style)


def _seconds(column: Column, index: int) -> float:
    cell = column.cells[index]
    seconds = math.nan if is_missing(cell) else duration_in(cell)
    if seconds is None:
        raise column.error(index, "is not a duration like those above it", "Write it as hours:minutes.")
    return seconds


def _checked(columns: list[Column], stays: Floats, skip: bool, negative: str) -> Floats:
    for wrong, cause in ((stays < 0, negative), (stays > HUGE, "is too large")):
        if len(rows := np.flatnonzero(wrong)):
            others = f", as in {len(rows) - 1:,} more rows" * (len(rows) > 1)
            raise columns[-1].error(rows[0], cause + others, "Correct it, or remove the row.")
    complete_rows(columns, np.isnan(stays).tolist(), skip, _STILL_THERE)
    return stays[~np.isnan(stays)]


def _only_durations(table: DataTable) -> int:
    """The place of the one column that can hold stays."""
    filled = [
        place
        for place in range(len(table.names))
        if any(not is_missing(row.cell(place)) for row in table.head)
    ]
    fitting = [
        place
        for place in filled
        if any(is_numeric(row.cell(place)) or duration_in(row.cell(place)) is not None for row in table.head)
    ]
    # pandas and R write the numbers of the rows in a first column without a name.
    named = [place for place in fitting if table.names[place]]
    for places in (filled, named or fitting):
        if len(places) == 1:
            return places[0]
    if not filled:
        raise DataError(f"{table.source}: there are no stays. Check that it was saved whole.")
    names = ", ".join(f"{name!r:.40}" for name in table.names[:24] if name)
    remedy = f"Name one as `column`, or two as `entered` and `left`. Its columns are: {names}."
    if not names:
        remedy = (
            'Put a row of names above them, or give decimal="," if they are one column with decimal commas.'
        )
    raise DataError(f"{table.source}: there are several columns, and none is plainly the stay. {remedy}")
