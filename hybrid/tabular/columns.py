"""What a model reads from files: the points of a table, and arrays over dimensions."""

import os
import warnings
from collections.abc import Sequence
from typing import Any

from hybrid.errors import DataError, at
from hybrid.tabular.block import Block, block_in, parquet_grid
from hybrid.tabular.cells import is_missing
from hybrid.tabular.dates import check_date_format
from hybrid.tabular.numbers import check_decimal, is_numeric, number_in, numbers_in
from hybrid.tabular.table import complete_rows, grids_in, likeliest, open_table, read_data
from hybrid.tabular.text import other_readings
from hybrid.tabular.time_of_day import start_in
from hybrid.tabular.times import kind_of, moments_in, since_first, starts_in
from hybrid.tabular.units import SECONDS, unit_named


def read_points(
    path: str | os.PathLike[str],
    x: str,
    y: str,
    time_unit: str | None,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
) -> tuple[list[float], list[float]]:
    """Two columns of a file. Clock times in `x` count from midnight, and dates from the earliest."""
    check_date_format(date_format)
    table = open_table(path, [x, y], sheet=sheet, decimal=decimal)
    xs, ys = table.columns([x, y])
    for column in (xs, ys):
        complete_rows([column], [is_missing(cell) for cell in column.cells], None)
    values = numbers_in(ys, table.style)
    # x need not be a time, so numbers are dates only where the user or the header says so.
    is_plain = date_format is None and is_numeric(xs.cells[0]) and "date" not in xs.name.lower()
    kind = "number" if is_plain else kind_of(xs, table.style, date_format)
    if kind == "number":
        points = numbers_in(xs, table.style)
    elif kind == "date":
        moments = [moment for moment in moments_in([[xs]], table.style, date_format)[0] if moment]
        with at(xs.place):
            points = since_first(moments, unit_named(time_unit))
    else:
        seconds = starts_in(xs, date_format)
        with at(xs.place):
            points = [value / SECONDS[unit_named(time_unit)] for value in seconds]
    if kind != "number":
        # A day that is listed from 6AM to 6AM, or a file with its latest date first.
        points, values = map(list, zip(*sorted(zip(points, values, strict=True)), strict=True))
    _tell(table.notes)
    return points, values


def clock_points(values: Sequence[Any], time_unit: str | None) -> list[float]:
    """Numbers as they are, and each clock time or range as the time from midnight to its start."""
    points = []
    for value in values:
        point = number_in(value)
        if point is None:
            seconds = start_in(value)
            if seconds is None:
                raise DataError(
                    f'{value!r:.60} is not a number or a clock time. Write 6, "06:00" or "6AM-7AM".'
                )
            point = seconds / SECONDS[unit_named(time_unit)]
        points.append(point)
    return points


def read_array(
    path: str | os.PathLike[str], *, sheet: str | None = None, decimal: str | None = None
) -> Block:
    """A block of numbers, with the labels above it and to its left, if there are any."""
    check_decimal(decimal)
    data = read_data(path)
    if data.startswith(b"PAR1") and sheet is None:
        grid = parquet_grid(data, str(path))
    else:
        grid = likeliest(grids_in(data, str(path), sheet, decimal))
    notes: list[str] = []
    array = block_in(grid, decimal, notes)
    foreign = [label for label in (*(array.rows or ()), *(array.columns or ())) if not label.isascii()]
    if foreign and grid.delimiter and any(other_readings(data)):
        notes.append(
            f"{path}: its code page had to be guessed, which gave the label {foreign[0]!r:.60}. If that is "
            "wrong, save the file as UTF-8."
        )
    _tell(notes)
    return array


def _tell(notes: list[str]) -> None:
    for note in dict.fromkeys(notes):
        warnings.warn(note, stacklevel=2)
