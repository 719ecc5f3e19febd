"""Cells to dates with times of day. A column settles the order of day and month as a whole."""

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

from hybrid.errors import DataError
from hybrid.tabular.cells import Column, is_missing, plain
from hybrid.tabular.time_of_day import time_of_day_in
from hybrid.tabular.units import DAY

# The first letters of each month in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan|jän|ene|gen",
    "feb|fév|fev",
    "mar|mär|mrz|maa|mrt",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|déc|dic",
)
_MONTH = re.compile("|".join(f"({names})" for names in _MONTHS))
_WEEKDAY = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th|er)?"
_NAME = r"(?P<month>[^\W\d_]{3,10})\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_REST = r"(?:(?:t|_|:|,? (?:at |- )?)(?P<rest>.+))?"
_DIGITS = re.compile(rf"(\d{{4}}|\d\d?) ?([-/.年년]) ?(\d\d?) ?[-/.月월] ?(\d{{4}}|\d\d?)[.日일]?{_REST}")
_NAMED = [
    re.compile(pattern + _REST)
    for pattern in (
        rf"{_DAY}(?: of | de |\. |[-/. ])?{_NAME}(?: de |, |[-/. ])?{_YEAR}",
        rf"{_NAME}[-/ ]?{_DAY}(?:, ?|[-/ ]){_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
    )
]
_C_TIME = re.compile(rf"{_NAME} {_DAY} (?P<rest>\d\d:.+) (?P<year>\d{{4}})")
_MONTH_ALONE = [
    re.compile(r"(?P<year>\d{4})[-/m](?P<month>\d\d)"),
    re.compile(r"(?P<month>\d\d?)/(?P<year>\d{4})"),
    re.compile(rf"{_NAME}[-/ ](?P<year>\d{{4}})"),
]
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d|$)|\d{8}(?:T\d{4}|$)")
_ZONE = re.compile(r" ?(?:(?:z|utc|gmt)|(?:utc|gmt)? ?([-+])(\d\d?):?(\d\d)?)$")
_ZONE_NAME = re.compile(r" (?:[ecmp][sd]t|[cew]es?t|bst|ae[sd]t|nz[sd]t|ist|jst)$")
_FORMATS = {"dmy": "%d{0}%m{0}{1}", "mdy": "%m{0}%d{0}{1}", "ymd": "{1}{0}%m{0}%d"}
_YEAR_FIRST = {order: itemgetter(*map(order.index, "ymd")) for order in _FORMATS}
_NOT_A_DATE = 'Correct it, or give its layout as `date_format`, such as "%d/%m/%Y %H:%M".'


class _Unordered(NamedTuple):
    """Three numbers, of which the first is not plainly the year."""

    parts: tuple[int, int, int]
    mark: str
    short_year: bool
    clock: tuple[float, dt.tzinfo | None]

    def read(self, order: str) -> dt.datetime | None:
        if order == "ymd" and not self.short_year:
            return None
        year, month, day = _YEAR_FIRST[order](self.parts)
        return _moment(_full_year(year) if self.short_year else year, month, day, self.clock)


_Parsed = dt.datetime | _Unordered | None


def is_date(cell: Any) -> bool:
    return _parsed(cell, None) is not None


def check_date_format(date_format: object) -> None:
    known = date_format in (None, "excel", "unix", "number")
    if not known and not (isinstance(date_format, str) and "%" in date_format):
        raise DataError(
            f"date_format: {date_format!r:.60} is not a layout of dates. Give one such as "
            '"%d/%m/%Y", or "excel", "unix" or "number" for a column of numbers.'
        )


def dates_in(columns: Sequence[Column], date_format: str | None) -> list[list[dt.datetime | None]]:
    """The moments of columns that write their dates alike, with None for each that is missing."""
    parsed = [_parsed_column(column, date_format) for column in columns]
    unordered = [
        (column, index, item)
        for column, items in zip(columns, parsed, strict=True)
        for index, item in enumerate(items)
        if isinstance(item, _Unordered)
    ]
    order = _order(unordered, date_format) if unordered else ""
    return [list(_in_order(column, items, order)) for column, items in zip(columns, parsed, strict=True)]


def _in_order(column: Column, items: list[_Parsed], order: str) -> Iterator[dt.datetime | None]:
    for index, item in enumerate(items):
        moment = item.read(order) if isinstance(item, _Unordered) else item
        if item and not moment:
            raise column.error(index, "is not a date", _NOT_A_DATE)
        yield moment


def by_format(text: str, date_format: str) -> dt.datetime | None:
    try:
        return dt.datetime.strptime(text, date_format)
    except (ValueError, re.error):
        return None


def _parsed_column(column: Column, date_format: str | None) -> list[_Parsed]:
    items = []
    for index, cell in enumerate(column.cells):
        item = _parsed(cell, date_format)
        if item is None and not is_missing(cell):
            raise column.error(index, "is not a date", _NOT_A_DATE)
        items.append(item)
    _check_not_half_converted(column, items)
    return items


def _check_not_half_converted(column: Column, items: list[_Parsed]) -> None:
    """A spreadsheet set to the other order swaps the dates that it can, and leaves the rest as text."""
    texts = [index for index, item in enumerate(items) if isinstance(item, _Unordered)]
    days = [cell.day for cell in column.cells if isinstance(cell, dt.date)] if texts else []
    late = all(max(item.parts[:2]) > 12 for item in items if isinstance(item, _Unordered))
    if days and max(days) <= 12 and late:
        raise column.error(
            texts[0],
            "is text among dates whose days are all 12 or less, so the spreadsheet may have swapped their "
            "days and months",
            "Import the original file into it again with the right order, or read that file directly.",
        )


def _parsed(cell: Any, date_format: str | None) -> _Parsed:
    if isinstance(cell, dt.datetime):
        return cell
    if isinstance(cell, dt.date):
        return dt.datetime(cell.year, cell.month, cell.day)
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    if not isinstance(cell, str | int) or len(text := plain(str(cell))) > 80:
        return None
    if date_format and (moment := by_format(text, date_format)):
        return moment
    if _ISO.match(text):
        try:
            return dt.datetime.fromisoformat(text)
        except ValueError:
            pass
    text = " ".join(text.lower().split())
    if weekday := _WEEKDAY.match(text):
        text = text[weekday.end() :]
    match = _DIGITS.fullmatch(text)
    return _from_digits(match) if match else _from_words(text)


def _from_digits(match: re.Match[str]) -> _Parsed:
    first, mark, second, third, rest = match.groups()
    clock = _clock_and_zone(rest)
    if clock is None or (len(first) < 4 and len(third) < 2):
        return None
    parts = int(first), int(second), int(third)
    return _moment(*parts, clock) if len(first) == 4 else _Unordered(parts, mark, len(third) == 2, clock)


def _from_words(text: str) -> dt.datetime | None:
    for pattern in (_C_TIME, *_NAMED, *_MONTH_ALONE):
        if match := pattern.fullmatch(text):
            found = match.groupdict()
            name, clock = _MONTH.match(found["month"]), _clock_and_zone(found.get("rest"))
            month = int(found["month"]) if found["month"].isdecimal() else name and name.lastindex
            if month and clock:
                year = int(found["year"]) if len(found["year"]) == 4 else _full_year(int(found["year"]))
                return _moment(year, month, int(found.get("day", 1)), clock)
    return None


@lru_cache(maxsize=2**17)
def _clock_and_zone(text: str | None) -> tuple[float, dt.tzinfo | None] | None:
    if text is None:
        return 0.0, None
    text, zone = _ZONE_NAME.sub("", text), None
    if match := _ZONE.search(text):
        sign, hours, minutes = match.groups()
        if int(hours or 0) > 14:
            return None
        offset = dt.timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
        text, zone = text[: match.start()], dt.timezone(-offset if sign == "-" else offset)
    if re.fullmatch(r"\d{4}", text):
        text = f"{text[:2]}:{text[2:]}"
    seconds = time_of_day_in(text, bare=True)
    return None if seconds is None or seconds > DAY else (seconds, zone)


def _full_year(year: int) -> int:
    return year + (1900 if year >= 69 else 2000)


def _moment(year: int, month: int, day: int, clock: tuple[float, dt.tzinfo | None]) -> dt.datetime | None:
    try:
        return dt.datetime(year, month, day, tzinfo=clock[1]) + dt.timedelta(seconds=clock[0])
    except (ValueError, OverflowError):
        return None


def _order(unordered: list[tuple[Column, int, _Unordered]], date_format: str | None) -> str:
    """The one order of day, month and year that fits all these dates."""
    # The clock has no say, and a long log has few days.
    firsts: dict[tuple[Any, ...], tuple[Column, int, _Unordered]] = {}
    for entry in unordered:
        firsts.setdefault(entry[2][:3], entry)
    days = {item._replace(clock=(0.0, None)): (column, index) for column, index, item in firsts.values()}
    first = next(iter(days))
    orders = _orders_to_try(first, date_format)
    for day, (column, index) in days.items():
        fitting = [order for order in orders if day.read(order)]
        if not fitting:
            other = any(day.read(order) for order in _FORMATS)
            against = f"date_format={date_format!r}" if date_format else "the dates above it"
            cause = f"has its day and month in another order than {against}" if other else "is not a date"
            raise column.error(index, cause, _NOT_A_DATE)
        orders = fitting
    readings = {order: [day.read(order) or dt.datetime.min for day in days] for order in orders}
    spans = {order: max(moments) - min(moments) for order, moments in readings.items()}
    # Few write a short year first, so that is a rival only where the other orders scatter the dates.
    if len(orders) > 1 and "ymd" in orders and spans["ymd"] * 10 >= min(spans[o] for o in orders[:-1]):
        orders.remove("ymd")
    if all(readings[order] == readings[orders[0]] for order in orders):
        return orders[0]
    day = next(day for day in days if len({day.read(order) for order in orders}) > 1)
    column, index = days[day]
    meanings = " or ".join(dict.fromkeys(f"{day.read(order):%d %B %Y}".lstrip("0") for order in orders))
    layouts = [_FORMATS[order].format(day.mark, "%y" if day.short_year else "%Y") for order in orders]
    options = " or ".join(f'date_format="{layout}"' for layout in layouts)
    raise column.error(index, f"may be {meanings}, and no other date settles it", f"Give {options}.")


def _orders_to_try(first: _Unordered, date_format: str | None) -> list[str]:
    if date_format:
        letters = "".join(re.findall(r"%-?([dmyY])", date_format)).lower()
        return [letters] if letters in _FORMATS else []
    # Nobody puts the month first in a date with points.
    return ["dmy", "ymd"] if first.mark == "." else list(_FORMATS)
