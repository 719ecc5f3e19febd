"""A column of times: dates, clock times or plain numbers, or a date column beside a clock column."""

import calendar
import datetime as dt
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

from hybrid.errors import DataError
from hybrid.tabular.cells import Column, is_missing, plain
from hybrid.tabular.dates import by_format, dates_in, is_date
from hybrid.tabular.numbers import NumberStyle, is_numeric, numbers_in
from hybrid.tabular.time_of_day import seconds_of, start_in, time_of_day_in
from hybrid.tabular.units import DAY, SECONDS

Moments = list[dt.datetime | None]

_EPOCHS = {"excel": dt.datetime(1899, 12, 30), "unix": dt.datetime(1970, 1, 1, tzinfo=dt.UTC)}


def kind_of(
    column: Column, style: NumberStyle, date_format: str | None
) -> Literal["date", "clock", "number"]:
    """What a column of times holds. Numbers that look like the dates of some program need `date_format`."""
    first = column.first
    if date_format == "number" or first is None:
        return "number"
    if date_format:
        return "date" if date_format in _EPOCHS or re.search("%[^HIMSfpz]", date_format) else "clock"
    if not is_numeric(first):
        return "date" if is_date(first) and time_of_day_in(first) is None else "clock"
    if all(is_date(cell) or is_missing(cell) for cell in column.cells):
        return "date"
    numbers = [value for value in numbers_in(replace(column, notes=[]), style) if value == value]
    low, high = min(numbers), max(numbers)
    for name, least, most in (("excel", 15e3, 75e3), ("unix", 5e8, 4e9), ("unix", 5e11, 4e12)):
        if least < low <= high < most and high < 2 * low:
            program = "a spreadsheet" if name == "excel" else "Unix"
            raise column.error(
                column.cells.index(first),
                f"may be a date as {program} counts them, or a plain time",
                f'Give date_format="{name}" or date_format="number".',
            )
    return "number"


def moments_in(
    groups: Sequence[Sequence[Column]], style: NumberStyle, date_format: str | None
) -> list[Moments]:
    """The moments of each group, which is a column, or a date column and a clock column."""
    if date_format == "number":
        raise DataError('date_format: "number" cannot be used with a date column. Leave it out.')
    groups = [_joined(group, date_format) for group in groups]
    if date_format in _EPOCHS:
        dates = [_counted(group[0], style, date_format) for group in groups]
    else:
        dates = dates_in([group[0] for group in groups], date_format)
    return [
        days if len(group) == 1 else _with_clock(days, group[1], style)
        for days, group in zip(dates, groups, strict=True)
    ]


def starts_in(column: Column, date_format: str | None = None) -> list[float]:
    """Seconds to each clock time, or to the start of each range. NaN where one is missing."""
    values = []
    for index, cell in enumerate(column.cells):
        moment = by_format(plain(str(cell)), date_format) if date_format else None
        value = seconds_of(moment) if moment else start_in(cell)
        if value is None and not is_missing(cell):
            raise column.error(
                index,
                "is not a number, a date or a clock time like the rest of its column",
                "Correct it, or give the layout of dates as `date_format`.",
            )
        values.append(math.nan if value is None else value)
    return values


def seconds_between(early: dt.datetime, late: dt.datetime) -> float:
    """The time that passed, where both have a time zone; else the difference between two clocks."""
    offsets = early.utcoffset(), late.utcoffset()
    shift = dt.timedelta() if offsets[0] is None or offsets[1] is None else offsets[1] - offsets[0]
    return (late.replace(tzinfo=None) - early.replace(tzinfo=None) - shift).total_seconds()


def since_first(moments: Sequence[dt.datetime], unit: str) -> list[float]:
    """Each moment as the time since the earliest. Monthly and yearly dates count by the calendar."""
    seconds = [seconds_between(moments[0], moment) for moment in moments]
    same_day = len({(moment.day, moment.time()) for moment in moments}) == 1
    month_ends = all(moment.day == calendar.monthrange(moment.year, moment.month)[1] for moment in moments)
    if unit in ("month", "quarter", "year") and (same_day or month_ends):
        seconds = [(moment.year * 12 + moment.month) * SECONDS["month"] for moment in moments]
    earliest = min(seconds)
    return [(value - earliest) / SECONDS[unit] for value in seconds]


def _joined(group: Sequence[Column], date_format: str | None) -> Sequence[Column]:
    """One column in place of two, where `date_format` describes them together."""
    if len(group) == 1 or not date_format or not re.search("%[HI]", date_format):
        return group
    cells = [
        None if is_missing(day) or is_missing(clock) else f"{plain(str(day))} {plain(str(clock))}"
        for day, clock in zip(group[0].cells, group[1].cells, strict=True)
    ]
    sample = next((cell for cell in cells if cell), "")
    return [replace(group[0], cells=cells)] if by_format(sample, date_format) else group


def _counted(column: Column, style: NumberStyle, system: str) -> Moments:
    moments: Moments = []
    for index, value in enumerate(numbers_in(column, style)):
        # A serial day holds a time to the second at best, and Unix times come in milliseconds too.
        seconds = round(value * DAY, 0) if system == "excel" else value / 1000 if value > 1e11 else value
        try:
            moments.append(None if value != value else _EPOCHS[system] + dt.timedelta(seconds=seconds))
        except OverflowError:
            raise column.error(index, f"is not a date in {system} form", "Check `date_format`.") from None
    return moments


def _with_clock(days: Moments, column: Column, style: NumberStyle) -> Moments:
    seconds = _numeric_clock(column, style) if is_numeric(column.first) else list(map(_clock, column.cells))
    moments: Moments = []
    for index, (day, value) in enumerate(zip(days, seconds, strict=True)):
        if day is None or value != value:
            moments.append(None)
        elif not 0 <= value <= DAY or day.date() == dt.date.max:
            raise column.error(index, "is not a time of day", "Write it as 08:15 or 8:15 AM.")
        else:
            midnight = day.replace(hour=0, minute=0, second=0, microsecond=0)
            moments.append(midnight + dt.timedelta(seconds=value))
    return moments


def _clock(cell: Any) -> float:
    """Seconds from midnight: NaN if the cell is missing, and negative if it is no clock time."""
    value = seconds_of(cell) if isinstance(cell, dt.datetime) else time_of_day_in(cell)
    return (math.nan if is_missing(cell) else -1.0) if value is None else value


def _numeric_clock(column: Column, style: NumberStyle) -> list[float]:
    """Clock times stored as numbers: shares of a day, whole hours, or 815 for 08:15."""
    values = numbers_in(column, style)
    known = [value for value in values if value == value]
    if all(value.is_integer() for value in known):
        if max(known) <= 24:
            return [value * 3600 for value in values]
        return [-1.0 if value % 100 >= 60 else value // 100 * 3600 + value % 100 * 60 for value in values]
    if max(known) <= 1:
        return [round(value * DAY, 0) for value in values]
    index = next(index for index, value in enumerate(values) if value % 1 > 0)
    raise column.error(
        index,
        "may be hours and minutes, or a decimal number of hours",
        'Write it as 08:15, or give both columns in `date_format`, as in "%d.%m.%Y %H.%M".',
    )
