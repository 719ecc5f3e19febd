"""Read a log of arrivals as numeric times, and find the window of time in which it was kept."""

import datetime as dt
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hybrid import limits
from hybrid.errors import DataError
from hybrid.studies.fitting.common import HUGE, Floats
from hybrid.tabular.cells import Column
from hybrid.tabular.header import listed
from hybrid.tabular.numbers import NumberStyle, number_in, numbers_in
from hybrid.tabular.table import DataTable, complete_rows
from hybrid.tabular.time_of_day import is_range
from hybrid.tabular.times import kind_of, moments_in, starts_in
from hybrid.tabular.units import DAY

# A stretch with no arrivals is taken for a gap in the log when chance would leave it empty less often.
UNLIKELY = 1e-4
# An arrival that rounding puts this many seconds before the start of a bin belongs to that bin.
HAIR = 1e-5
_EMPTY_DAYS = 10_000
# A Monday, so that weeks start on one.
_MONDAY = dt.datetime(2001, 1, 1)


@dataclass
class Log:
    place: str
    times: Floats  # in seconds from a midnight before a Monday, in order
    unit: float  # in seconds
    origin: dt.datetime | None = None  # that midnight, where the log has dates
    notes: list[str] = field(default_factory=list)

    def label(self, time: float, clock: bool = False) -> str:
        if self.origin is None:
            return f"{time / self.unit:.10g}"
        days = min(
            max(time / DAY, (dt.datetime.min - self.origin).days), (dt.datetime.max - self.origin).days
        )
        moment = self.origin + dt.timedelta(seconds=round(days * DAY))
        return moment.isoformat(" ", "minutes") if clock or time % DAY else moment.date().isoformat()

    def time_of(self, value: Any, option: str, date_format: str | None) -> float:
        """The user's `start` or `until` on the log's clock."""
        column = Column(option, option, [value], [1])
        try:
            if self.origin is not None:
                layout = date_format if date_format and "%" in date_format else None
                moment = moments_in([[column]], NumberStyle(), layout)[0][0]
                time = (moment.replace(tzinfo=None) - self.origin).total_seconds() if moment else math.nan
            else:
                number = number_in(value)
                time = starts_in(column)[0] if number is None else number * self.unit
        except DataError:
            time = math.nan
        if not abs(time) < HUGE:
            wanted = 'a date such as "2024-01-31 08:00"' if self.origin else "a time like those of the log"
            raise DataError(f"{option}: {value!r:.60} cannot be used. Give {wanted}.")
        return time


def read_log(table: DataTable, names: list[object], unit: float, date_format: str | None, skip: bool) -> Log:
    columns = table.columns(names)
    first, origin = columns[0], None
    kind = "date" if len(columns) == 2 else kind_of(first, table.style, date_format)
    if kind == "date":
        moments = moments_in([columns], table.style, date_format)[0]
        # People arrive by the clock on the wall, so a time counts as it is written, in any zone.
        walls = [moment.replace(tzinfo=None) if moment and moment.tzinfo else moment for moment in moments]
        earliest = min(filter(None, walls), default=_MONDAY)
        origin = _MONDAY + dt.timedelta(weeks=(earliest - _MONDAY).days // 7)
        times = np.array([(wall - origin).total_seconds() if wall else math.nan for wall in walls])
    elif kind == "clock":
        times = np.array(starts_in(first, date_format))
        if is_range(first.first):
            remedy = "A file of rates needs no fit: name it as the `file` of a table in the model."
            raise first.error(first.cells.index(first.first), "is not the time of one arrival", remedy)
        _check_one_day(first, times)
    else:
        times = np.array([value * unit for value in numbers_in(first, table.style)])
    if len(large := np.flatnonzero(np.abs(times) > 1e15)):
        raise first.error(large[0], "is too large for a time", "Correct it, or remove the row.")
    complete_rows(columns, np.isnan(times).tolist(), skip)
    return Log(first.place, np.sort(times[~np.isnan(times)]), unit, origin, table.notes)


def _check_one_day(column: Column, times: Floats) -> None:
    known = np.flatnonzero(~np.isnan(times))
    steps = np.diff(times[known])
    if len(back := np.flatnonzero(steps < -3600)) and steps.max() > 0:
        raise column.error(
            known[back[0] + 1],
            "is earlier than the row above, and clock times alone do not tell how many days there are",
            "Give `time` as a list of the date column and this one. If it is all one day, sort the rows.",
        )


@dataclass(frozen=True)
class Window:
    """When the log was kept, in stretches of a day, or of a period that is not made of days."""

    edges: Floats
    kept: Floats  # 1 for each stretch that counts, else 0

    def observed(self, times: Floats) -> Floats:
        """How long the log had been kept by each of these times."""
        so_far = np.append(0, np.cumsum(np.diff(self.edges) * self.kept))
        return np.asarray(np.interp(times, self.edges, so_far))


def window_of(log: Log, period: float, start: float | None, until: float | None, skip_empty: bool) -> Window:
    """Whole days from the first arrival to the last, unless the user or the log itself says otherwise."""
    day = DAY if period % DAY == 0 else period
    times = log.times + HAIR
    first = math.floor(times[0] / day) * day if start is None else start
    last = (math.floor(times[-1] / day) + 1) * day if until is None else until
    if (last - first) / day > _EMPTY_DAYS + 100 * len(times):
        raise DataError(
            f"{log.place}: from {log.label(first)} to {log.label(last)} nearly every period is empty. Remove "
            "a stray time, or give `start` and `until` or a longer `period`."
        )
    limits.TABLE_CELLS.check((last - first) / day, f"{log.place}: the number of days", DataError)
    if start is None and _is_gap(times, first, times[0], period, first, last):
        first = log.times[0]
        log.notes.append(_cut(log, "begin", first, "start"))
    if until is None and _is_gap(times, times[-1] + HAIR, last, period, first, last):
        last = times[-1] + HAIR
        log.notes.append(_cut(log, "end", log.times[-1], "until"))
    inner = np.arange(math.floor(first / day) + 1, math.ceil(last / day)) * day
    edges = np.concatenate([[first], inner, [last]])
    busy = np.diff(np.searchsorted(times, edges)) > 0
    if skip_empty and not busy.all():
        log.notes.append(f"{log.place}: left out {days_listed(log, edges[:-1][~busy])}, with no arrivals.")
    return Window(edges, (busy | (not skip_empty)).astype(float))


def days_listed(log: Log, starts: Floats) -> str:
    labels = [log.label(start) for start in starts[:5]] + [""] * (len(starts) - 5)
    return listed("the day", labels if log.origin else [f"from {labels[0]}", *labels[1:]])


def _cut(log: Log, verb: str, time: float, option: str) -> str:
    return (
        f"{log.place}: the log seems to {verb} at {log.label(time, clock=True)}, in the middle of a day, so "
        f"the rest of that day is not counted. Give `{option}` to say otherwise."
    )


def _is_gap(times: Floats, low: float, high: float, period: float, first: float, last: float) -> bool:
    """Whether the other periods have too many arrivals in this stretch for it to be empty by chance."""
    others = round((last - first) / period) - 1
    if others < 2:
        return False
    elsewhere = np.count_nonzero((times - low) % period < high - low - 2 * HAIR)
    return bool(elsewhere * math.log(others / (others + 1)) < math.log(UNLIKELY))
