"""Times of day, and ranges of them, as seconds from midnight."""

import datetime as dt
import re
from typing import Any

from hybrid.tabular.cells import plain
from hybrid.tabular.units import DAY, SECONDS, known_unit

_CLOCK = re.compile(
    r"(?P<hour>\d{1,5})(?:(?P<mark>[:.]| ?h ?)(?P<minute>\d\d)?(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m?\.?|(?P<word>uhr|hrs?|h))?",
    re.ASCII,
)
_AMOUNT = re.compile(r"(\d{1,15}(?:\.\d+)?) ?([a-zA-Z]+)", re.ASCII)
_DAYS = re.compile(r"(\d{1,6}) ?d(?:ays?)?,? ?(.*)")
_WORDS = {"noon": "12pm", "midday": "12pm", "midnight": "12am"}
_RANGE = re.compile(r" ?(?:[-–—~]| to ) ?")
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_WEEKDAY = re.compile(rf"({'|'.join(_WEEKDAYS)})(?:s|rs?|(?:s|nes|rs|ur)?day)?\b\.?,? ?")
# Spreadsheets store a time of day as a moment on their first day.
_NO_DAY = (dt.date(1899, 12, 30), dt.date(1899, 12, 31), dt.date(1900, 1, 1), dt.date(1904, 1, 1))


def time_of_day_in(cell: Any, *, bare: bool = False) -> float | None:
    """Seconds in `06:00`, `6 PM`, `6h30` or `36:00:00`. With `bare`, also in `6` and `6.30`."""
    if isinstance(cell, dt.timedelta):
        return cell.total_seconds()
    if isinstance(cell, dt.datetime):
        return seconds_of(cell) if cell.date() in _NO_DAY else None
    if isinstance(cell, dt.time):
        return seconds_of(cell)
    if not isinstance(cell, str):
        return None
    text = plain(cell).lower()
    match = _CLOCK.fullmatch(_WORDS.get(text, text))
    if match is None:
        return None
    hour, mark, minute, second, half, word = match.groups()
    is_number = mark in (None, ".") and not (half or word or second)
    if (is_number and not bare) or (minute is None and (second or mark in (":", "."))):
        return None
    hours, minutes, seconds = int(hour), int(minute or 0), float((second or "0").replace(",", "."))
    if minutes > 59 or seconds >= 61 or (half and hours > 12):
        return None
    if half:
        hours = hours % 12 + 12 * (half == "p")
    return hours * 3600 + minutes * 60 + seconds


def duration_in(cell: Any) -> float | None:
    """Seconds in `1:30`, `36:00:00`, `45 min` or `2 days 01:30:00`."""
    if isinstance(cell, dt.datetime) and cell.year == 1900:
        # A spreadsheet shows a day or more as a date in its first year.
        return (cell - dt.datetime(1899, 12, 31, tzinfo=cell.tzinfo)).total_seconds()
    if not isinstance(cell, str):
        return time_of_day_in(cell)
    if (amount := _AMOUNT.fullmatch(plain(cell))) and (unit := known_unit(amount[2])):
        return float(amount[1]) * SECONDS[unit]
    match = _DAYS.fullmatch(plain(cell))
    days, rest = (int(match[1]), match[2] or "0:00") if match else (0, cell)
    seconds = None if re.search("[apn]", rest, re.IGNORECASE) else time_of_day_in(rest)
    return None if seconds is None else days * DAY + seconds


def seconds_of(moment: dt.time | dt.datetime) -> float:
    return moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6


def start_in(cell: Any) -> float | None:
    """Seconds to a clock time or to the start of a range; from Monday, where a weekday leads."""
    if not isinstance(cell, str):
        return time_of_day_in(cell)
    text = " ".join(plain(cell).lower().split())
    weekday = _WEEKDAY.match(text)
    if weekday is None:
        return _range_start(text)
    seconds = _range_start(text[weekday.end() :] or "0:00")
    return None if seconds is None else _WEEKDAYS.index(weekday[1]) * DAY + seconds


def is_range(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_RANGE.search(cell.lower())) and start_in(cell) is not None


def _range_start(text: str) -> float | None:
    first, *rest = _RANGE.split(text, maxsplit=1)
    if not rest:
        return time_of_day_in(first)
    start, end = time_of_day_in(first, bare=True), time_of_day_in(rest[0], bare=True)
    # Two plain numbers, as in 5-14, are more likely ages than hours.
    if start is None or end is None or (time_of_day_in(first) is None and time_of_day_in(rest[0]) is None):
        return None
    if re.search(r"[ap]", rest[0]) and not re.search(r"[apn]", first) and 3600 <= start < 13 * 3600:
        # In 11-1PM the start takes the half of the day that makes the range shortest.
        morning = start % (DAY / 2)
        return min((morning, morning + DAY / 2), key=lambda time: (end - time) % DAY or DAY)
    return start
