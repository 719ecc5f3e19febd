"""Read the observed series, and convert their times to those of the model."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybrid.errors import DataError, at
from hybrid.results.data.names import spelled_as
from hybrid.studies.fitting.common import HUGE, Floats, time_columns
from hybrid.tabular.cells import Column, folded, is_missing
from hybrid.tabular.header import listed
from hybrid.tabular.numbers import numbers_in
from hybrid.tabular.table import DataTable, complete_rows, open_table
from hybrid.tabular.times import kind_of, moments_in, since_first, starts_in
from hybrid.tabular.units import SECONDS, known_unit, unit_named

_CHANGE = re.compile(r"\s*change\s*\((.*)\)\s*", re.DOTALL)
_TIME_NAMES = ("date", "time", "t", "datetime", "timestamp", "day", "days", "week", "month", "year", "hour")


@dataclass(frozen=True)
class Observations:
    """Each observation is a value of one series at one of `times`, or its change since the row before."""

    observe: dict[str, str]  # the name of each series, and its column
    expressions: list[str]  # what the model records for each
    is_change: NDArray[np.bool_]  # for each series
    times: Floats  # distinct and in order, from the model's start
    series: NDArray[np.intp]
    moments: NDArray[np.intp]  # places in `times`
    values: Floats
    notes: list[str]

    def expected(self, recorded: Floats) -> Floats:
        """From (points, times, series) to (points, observations)."""
        earlier = recorded[:, np.maximum(self.moments - 1, 0), self.series]
        return np.asarray(
            recorded[:, self.moments, self.series] - np.where(self.is_change[self.series], earlier, 0)
        )


@dataclass(frozen=True)
class TimeAxis:
    """How the model counts time."""

    start: float
    unit: str | None


def read_observations(
    data: Any,
    observe: Mapping[str, Any] | None,
    time: object,
    known: list[str],
    clock: TimeAxis,
    loss: str,
    date_format: str | None,
    **reading: Any,
) -> Observations:
    """Without `observe`, the columns that have one of the model's `known` names are the series."""
    when = [] if time is None else time_columns(time, "time")
    table = open_table(data, [*when, *(observe or {}).values()], **reading)
    when = when or [_time_column(table)]
    observe = observe or _named_alike(table, known, when)
    columns = table.columns([*when, *observe.values()])
    complete_rows(columns[:1], [any(map(is_missing, row)) for row in _rows(columns[: len(when)])], None)
    row_times = _model_times(columns[: len(when)], table, clock, date_format)
    times, row_moments = np.unique(np.append(clock.start, row_times), return_inverse=True)
    changes = [_CHANGE.fullmatch(name) for name in observe]
    texts = [change[1] if change else name for name, change in zip(observe, changes, strict=True)]
    series, moments, values = [], [], []
    for index, column in enumerate(columns[len(when) :]):
        numbers = _values(column, table, loss, row_moments[1:] if changes[index] else None)
        rows = np.flatnonzero(~np.isnan(numbers))
        rows = rows[np.argsort(row_times[rows], kind="stable")]
        series.append(np.full(len(rows), index))
        moments.append(row_moments[1:][rows])
        values.append(numbers[rows])
    return Observations(
        observe={name: column.name for name, column in zip(observe, columns[len(when) :], strict=True)},
        expressions=[spelled_as(text.strip(), known) for text in texts],
        is_change=np.array([change is not None for change in changes]),
        times=times,
        series=np.concatenate(series),
        moments=np.concatenate(moments),
        values=np.concatenate(values),
        notes=table.notes,
    )


def _rows(columns: list[Column]) -> list[tuple[Any, ...]]:
    return list(zip(*(column.cells for column in columns), strict=True))


def _time_column(table: DataTable) -> str:
    found = [name for name in table.names if folded(name) in _TIME_NAMES]
    if len(found) != 1:
        names = ", ".join(f"{name!r:.40}" for name in table.names[:24])
        raise DataError(f"{table.source}: no column is plainly the time. Name one of {names} as `time`.")
    return found[0]


def _named_alike(table: DataTable, known: list[str], when: list[object]) -> dict[str, Any]:
    alike = {folded(name): name for name in known} | {name: name for name in known}
    times = {folded(name) for name in when}
    pairs = ((alike.get(name) or alike.get(folded(name)), name) for name in table.names)
    observe = {name: column for name, column in pairs if name and folded(column) not in times}
    if not observe:
        raise DataError(
            f"{table.source}: no column has the name of a stock, flow or variable. Pair them in `observe`, "
            'as in {"I": "in_bed"}.'
        )
    return observe


def _model_times(columns: list[Column], table: DataTable, clock: TimeAxis, date_format: str | None) -> Floats:
    first = columns[0]
    kind = "date" if len(columns) == 2 else kind_of(first, table.style, date_format)
    if kind == "number":
        times = np.array(numbers_in(first, table.style))
        if date_format is None and _are_years(first, times, clock):
            table.notes.append(
                f"{first.place}: these are read as years, with {times.min():g} as the model's start. If they "
                'are its own times, give date_format="number".'
            )
            years = SECONDS["year"] / SECONDS[known_unit(clock.unit) or "year"]
            times = clock.start + (times - times.min()) * years
    elif kind == "date":
        moments = [moment for moment in moments_in([columns], table.style, date_format)[0] if moment]
        with at(first.place):
            # A start before 0 gives the model a run-up to the first row.
            times = max(clock.start, 0) + np.array(since_first(moments, unit_named(clock.unit)))
    else:
        seconds = np.array(starts_in(first, date_format))
        with at(first.place):
            times = seconds / SECONDS[unit_named(clock.unit)]
    if times.min() < clock.start:
        raise first.error(
            int(times.argmin()), f"is before start = {clock.start:g}", "Give an earlier `start`."
        )
    if not clock.start < times.max() < HUGE:
        raise DataError(f"{first.place}: no row has a usable time after the start. Check the column.")
    return times


def _are_years(column: Column, times: Floats, clock: TimeAxis) -> bool:
    is_named = known_unit(clock.unit) in (None, "year") or "year" in folded(column.name)
    return bool(is_named and clock.start < 1000 and times.min() >= 1500 and times.max() <= 2200)


def _values(column: Column, table: DataTable, loss: str, moments: NDArray[np.intp] | None) -> Floats:
    """NaN for each row that is left out. `moments` are given for a series of changes."""
    values = np.array(numbers_in(column, table.style))
    complete_rows([column], np.isnan(values).tolist(), True)
    if moments is not None and len(rows := np.flatnonzero((moments == 0) & ~np.isnan(values))):
        if len(rows) == np.count_nonzero(~np.isnan(values)):
            raise DataError(f"{column.place}: there is no value after the start. Give an earlier `start`.")
        values[rows] = np.nan
        column.notes.append(
            f"{column.place}: left out {listed(column.row_word, [column.rows[row] for row in rows])}, since "
            "nothing has changed at the start. To use it, give a `start` one interval earlier."
        )
    faults = (
        (np.abs(values) > HUGE, "is too large", "Correct it."),
        ((values < 0) & (loss == "poisson"), "is negative, so it is no count", 'Use loss="squares".'),
        ((values <= 0) & (loss == "log"), "has no logarithm", 'Use loss="poisson" or "squares".'),
    )
    for wrong, cause, remedy in faults:
        if wrong.any():
            raise column.error(int(wrong.argmax()), cause, remedy)
    if loss == "poisson" and np.any(values % 1 > 0):
        column.notes.append(
            f"{column.place}: these are not whole counts, so the intervals of a Poisson loss do not hold. "
            'Use loss="log" or "squares".'
        )
    return values
