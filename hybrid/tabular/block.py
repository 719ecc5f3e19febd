"""A block of numbers in a file, with or without labels above it and beside it."""

import unicodedata
from typing import Any, NamedTuple

from hybrid import limits
from hybrid.errors import DataError
from hybrid.tabular.binary import cells_of, parquet_frame
from hybrid.tabular.cells import Column, is_blank, is_missing, is_word
from hybrid.tabular.grid import Grid, Row, commonest
from hybrid.tabular.header import data_rows, listed
from hybrid.tabular.numbers import NumberStyle, is_numeric, numbers_in
from hybrid.tabular.table import complete_rows

_DETAILS = 12


class Block(NamedTuple):
    values: list[list[float]]
    rows: list[str] | None  # the labels, where the file has them
    columns: list[str] | None


def block_in(grid: Grid, decimal: str | None, notes: list[str]) -> Block:
    names, body = _rows(grid, notes)
    left = min(row.filled[0] for row in body)
    places = range(left, max(row.filled[-1] for row in body) + 1)
    limits.TABLE_CELLS.check(len(body) * len(places), f"{grid.source}: the array", DataError)
    titles = _titles(names, places)
    numbers = [row.number for row in body]
    columns = [
        Column(title, grid.source, [row.cell(place) for row in body], numbers, grid.row_word, notes)
        for title, place in zip(titles or [str(place + 1) for place in places], places, strict=True)
    ]
    words = [column for column in columns if _holds_labels(column, columns, titles)]
    for column in words[1:]:
        notes.append(f"{column.place}: left out, since it holds no numbers.")
    kept = [column for column in columns if all(column is not other for other in words)]
    if not kept:
        raise DataError(f"{grid.source}: there is no column of numbers. Check that it is the right file.")
    style = NumberStyle(decimal, grid.delimiter, tuple(cell for row in body[:100] for cell in row.cells))
    for column in kept:
        complete_rows([column], [is_missing(cell) for cell in column.cells], None)
    return Block(
        [list(row) for row in zip(*(numbers_in(column, style) for column in kept), strict=True)],
        [_label(cell) for cell in words[0].cells] if words else None,
        [column.name for column in kept] if titles else None,
    )


def parquet_grid(data: bytes, source: str) -> Grid:
    frame = parquet_frame(data, source, list)
    # pandas stores the labels of the rows last, and numbers the columns that have none.
    order = sorted(frame.columns, key=lambda name: frame[name].dtype.kind in "biuf")
    rows = [Row(0, order)] if any(not is_numeric(name) for name in order) else []
    cells = zip(*(cells_of(frame[name]) for name in order), strict=True)
    rows += [Row(number, row) for number, row in enumerate(cells, 1)]
    return Grid(source, lambda: rows, len(rows))


def _label(cell: Any) -> str:
    return "" if cell is None else " ".join(unicodedata.normalize("NFC", str(cell)).split())


def _holds_labels(column: Column, columns: list[Column], titles: list[str] | None) -> bool:
    words = sum(not is_missing(cell) and not is_numeric(cell) for cell in column.cells)
    if column is not columns[0] or len(columns) == 1:
        return words == len(column.cells) > 1
    # Numbers are labels too under an empty corner, as pandas and R write them, or among 1-4 and 5-14.
    is_named = titles and (not titles[0] or titles[1:] == [_label(cell) for cell in column.cells])
    return bool(is_named) or 2 * words >= len(column.cells)


def _rows(grid: Grid, notes: list[str]) -> tuple[Row | None, list[Row]]:
    """The row of labels, if any, and the rows of numbers."""
    head = [row for row in grid.head if not row.is_comment]
    numeric = [row for row in head if any(map(is_numeric, row.cells))]
    if not numeric:
        raise DataError(f"{grid.source}: there are no rows of numbers. Check that it is the right file.")
    width, _ = commonest([len(row.filled) for row in numeric])
    usual = next(row for row in reversed(numeric) if len(row.filled) == width)
    limits.TABLE_CELLS.check(grid.size * width, f"{grid.source}: the array", DataError)
    left = usual.filled[0]
    # Titles and the details of an export are narrower than the block, and do not begin with a number.
    least = max(width - 1, 1 + (width == 2))
    wide = [row for row in head if len(row.filled) >= least or not is_word(row.cell(left))]
    while len(wide) > 2 and _is_detail(wide, left, width):
        wide.pop(0)
    start = next(index for index, row in enumerate(wide) if any(map(is_numeric, row.cells)))
    first, above = wide[start], wide[:start]
    names = max(above, key=lambda row: len(set(map(_label, row.cells)) - {""}), default=None)
    if names and (skipped := [row.number for row in above if row.number > names.number]):
        notes.append(f"{grid.source}: left out {listed(grid.row_word, skipped)}: units or names.")
    labels = [_label(row.cell(left)) for row in wide[start + 1 :]]
    is_square = [_label(first.cell(place)) for place in first.filled[1:]] == labels
    if labels and not names and (is_blank(first.cell(left)) or (is_square and is_word(first.cell(left)))):
        names = first
    top = first.number + (names is first)
    tail = Grid(grid.source, lambda: (row for row in grid.read() if row.number >= top), 0, grid.delimiter)
    body = list(data_rows(tail, -1, usual.filled, notes))
    if not body:
        raise DataError(f"{grid.source}: there are no rows of numbers. Check that it is the right file.")
    return names, body


def _is_detail(rows: list[Row], left: int, width: int) -> bool:
    """Whether the first row is such as "Year, 2024", with a full row of labels and then numbers below it."""
    first, top = rows[0], rows[:_DETAILS]
    is_pair = len(first.filled) == 2 and is_word(first.cell(left)) and width > 2
    headers = [i for i, row in enumerate(top) if len(row.filled) == width and all(map(is_word, row.cells))]
    return is_pair and bool(headers) and any(any(map(is_numeric, row.cells)) for row in rows[headers[0] :])


def _titles(names: Row | None, places: range) -> list[str] | None:
    """A label for each column. R leaves the corner out altogether."""
    if names is None:
        return None
    shift = int(names.filled[-1] + 1 == places[-1] and names.filled[0] == places[0])
    return [""] * shift + [_label(names.cell(place)) for place in places[: len(places) - shift]]
