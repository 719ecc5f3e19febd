"""The one way in for data: a CSV, TSV, Excel or Parquet file, a DataFrame or an array, as named columns."""

import gzip
import io
import os
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hybrid import limits
from hybrid.errors import DataError, at
from hybrid.tabular.binary import cells_of, parquet_frame, workbook_grids
from hybrid.tabular.cells import Column, is_blank, is_value
from hybrid.tabular.delimited import text_grids
from hybrid.tabular.grid import HEAD, Grid, Row
from hybrid.tabular.header import data_rows, guessed_header, listed, name_of, named_header, position_of
from hybrid.tabular.numbers import NumberStyle, check_decimal
from hybrid.tabular.text import decode, other_readings, read_bytes

_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_FILL_OR_SKIP = "Fill it in, or give `skip_missing` to leave such rows out."


@dataclass
class DataTable:
    """A table whose header is known, and whose columns are read on demand."""

    source: str
    names: list[str]
    head: list[Row]  # its first rows of data
    style: NumberStyle
    read: Callable[[Sequence[int], list[str]], tuple[list[Any], list[list[Any]]]]
    row_word: str = "row"
    notes: list[str] = field(default_factory=list)  # what the user must be told, such as rows left out

    def columns(self, wanted: Sequence[object]) -> list[Column]:
        return self.columns_at([position_of(name, self.names, self.source) for name in wanted])

    def columns_at(self, places: Sequence[int]) -> list[Column]:
        rows, cells = self.read(places, self.notes)
        if not rows:
            raise DataError(f"{self.source}: there are no rows of data. Check that it was saved whole.")
        names = [self.names[place] or str(place + 1) for place in places]
        pairs = zip(names, cells, strict=True)
        return [Column(name, self.source, one, rows, self.row_word, self.notes) for name, one in pairs]


def open_table(
    source: Any, wanted: Sequence[object] = (), *, sheet: str | None = None, decimal: str | None = None
) -> DataTable:
    """The table in `source`. The `wanted` names show which row is the header, and which sheet is meant."""
    check_decimal(decimal)
    if not isinstance(source, str | os.PathLike):
        _check_no_sheet(sheet, "the data")
        return _frame_table(_as_frame(source), "the data", decimal)
    name, data = str(source), read_data(source)
    if data.startswith(b"PAR1"):
        _check_no_sheet(sheet, name)

        def choose(names: list[str]) -> list[str]:
            plain_names = [name_of(one) for one in names]
            return list({names[position_of(one, plain_names, name)]: 0 for one in wanted}) or names

        return _frame_table(parquet_frame(data, name, choose), name, decimal)
    grids = grids_in(data, name, sheet, decimal)
    if wanted and (found := _with_names(grids, wanted) or _in_other_encoding(data, grids, wanted, decimal)):
        return _grid_table(*found, decimal)
    grid = likeliest(grids, strict=not wanted)
    header = guessed_header(grid)
    return _grid_table(grid, 0 if header is None else header, decimal)


def read_data(path: str | os.PathLike[str]) -> bytes:
    data = read_bytes(path)
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.FILE_SIZE.most + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"{path}: this gzip file is damaged ({error}). Save it again.") from None
    limits.FILE_SIZE.check(len(data), f"{path}: its unpacked content", DataError)
    return data


def grids_in(data: bytes, source: str, sheet: str | None, decimal: str | None) -> list[Grid]:
    """The sheets of a workbook, or the ways to split a text, that are not empty."""
    if data.startswith(_OLD_OFFICE):
        raise DataError(
            f"{source}: this is an old .xls workbook, or one with a password. Save it as .xlsx without one, "
            "or as CSV."
        )
    if data.startswith(b"PK\x03\x04"):
        grids = [grid for grid in workbook_grids(data, source, sheet) if grid.head]
    else:
        _check_no_sheet(sheet, source)
        with at(source):
            text = decode(data)
        grids = text_grids(text, source, decimal)
    if not grids or not grids[0].head:
        raise DataError(f"{source}: this is empty. Check that it was saved whole.")
    return grids


def likeliest(grids: list[Grid], strict: bool = True) -> Grid:
    """The grid to read when no name points to one: the best split of a text, or the sheet with values."""
    if grids[0].sheet is None:
        return grids[0]
    rows = [sum(any(map(is_value, row.cells)) for row in grid.head) for grid in grids]
    full = [grid for grid, count in zip(grids, rows, strict=True) if count >= min(3, max(rows))]
    if strict and len(full) > 1:
        raise _several_sheets(full, "values")
    return full[0]


def complete_rows(
    columns: Sequence[Column], missing: Sequence[bool], skip: bool | None, effect: str = ""
) -> None:
    """Refuse rows with a missing cell, or with `skip` note them. None means that there is no such option."""
    gone = [index for index, is_gone in enumerate(missing) if is_gone]
    if not gone:
        return
    first = columns[0]
    rows = listed(first.row_word, [first.rows[index] for index in gone])
    names = " or ".join(dict.fromkeys(repr(column.name) for column in columns))
    if not skip:
        remedy = "Fill it in, or remove the row." if skip is None else _FILL_OR_SKIP
        raise DataError(f"{first.source}: {rows}: there is no value in column {names}. {remedy}{effect}")
    if len(gone) == len(missing):
        raise DataError(f"{first.source}: no row has a value in column {names}. Name another column.")
    first.notes.append(f"{first.source}: left out {rows}, with no value in column {names}.{effect}")


def _several_sheets(grids: Sequence[Grid], what: str) -> DataError:
    titles = ", ".join(repr(grid.sheet) for grid in grids[:24])
    file = grids[0].source.removesuffix(f", sheet {grids[0].sheet!r}")
    return DataError(f"{file}: several sheets have {what}: {titles}. Name one as `sheet`.")


def _check_no_sheet(sheet: str | None, source: str) -> None:
    if sheet is not None:
        raise DataError(f"{source}: this is not a workbook, so it has no sheets. Leave out `sheet`.")


def _with_names(grids: list[Grid], wanted: Sequence[object]) -> tuple[Grid, int] | None:
    def matches() -> Iterator[tuple[Grid, int]]:
        for grid in grids:
            try:
                header = named_header(grid, wanted)
            except DataError:
                continue  # a wrong delimiter can leave a quote open
            # Split at spaces, any title would offer its words as names.
            if header is not None and (grid.delimiter != " " or grid is grids[0]):
                yield grid, header

    if grids[0].sheet is None:
        return next(matches(), None)
    found = list(matches())
    # A sheet of notes may explain the columns, but has no values below their names.
    full = [(g, top) for g, top in found if any(any(map(is_value, row.cells)) for row in g.head[top + 1 :])]
    if len(full) > 1:
        raise _several_sheets([grid for grid, _ in full], "these columns")
    return next(iter(full or found), None)


def _in_other_encoding(
    data: bytes, grids: list[Grid], wanted: Sequence[object], decimal: str | None
) -> tuple[Grid, int] | None:
    if grids[0].sheet is not None or all(str(name).isascii() for name in wanted):
        return None
    found = (_with_names(text_grids(text, grids[0].source, decimal), wanted) for text in other_readings(data))
    return next(filter(None, found), None)


def _grid_table(grid: Grid, header: int, decimal: str | None) -> DataTable:
    head = grid.head[header + 1 :]
    names = [name_of(cell) for cell in grid.head[header].cells] if header >= 0 else []
    width = max((len(row.cells) for row in head if not row.is_comment), default=0)

    def read(places: Sequence[int], notes: list[str]) -> tuple[list[Any], list[list[Any]]]:
        limits.TABLE_CELLS.check(grid.size * len(places), f"{grid.source}: the table", DataError)
        numbers: list[Any] = []
        columns: list[list[Any]] = [[] for _ in places]
        for row in data_rows(grid, header, places, notes):
            numbers.append(row.number)
            for place, column in zip(places, columns, strict=True):
                column.append(row.cell(place))
        return numbers, columns

    style = NumberStyle(decimal, grid.delimiter, tuple(cell for row in head for cell in row.cells))
    return DataTable(grid.source, names + [""] * (width - len(names)), head, style, read, grid.row_word)


def _as_frame(source: Any) -> Any:
    import pandas as pd

    if isinstance(source, pd.DataFrame):
        frame = source
    else:
        try:
            is_series = isinstance(source, pd.Series | Mapping) or getattr(source, "ndim", 1) == 2
            if isinstance(source, bytes | io.IOBase):
                raise TypeError
            frame = pd.DataFrame(source if is_series else {"values": pd.Series(list(source))})
        except (TypeError, ValueError, OverflowError):
            raise DataError(
                f"the data: {source!r:.60} is not a table. Give the path of a file, a DataFrame or an array."
            ) from None
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named and len(set(named)) == len(named) else frame


def _frame_table(frame: Any, source: str, decimal: str | None) -> DataTable:
    def read(places: Sequence[int], notes: list[str]) -> tuple[list[Any], list[list[Any]]]:
        limits.TABLE_CELLS.check(len(frame) * len(places), f"{source}: the table", DataError)
        # A row that is empty all along is no row of data, as in a file.
        kept = frame.dropna(how="all") if frame.shape[1] > 1 else frame
        return kept.index.tolist(), [cells_of(kept.iloc[:, place]) for place in places]

    top = [cells_of(frame.iloc[:HEAD, place]) for place in range(frame.shape[1])]
    head = [Row(*row) for row in enumerate(zip(*top, strict=True))]
    sample = tuple(cell for column in top for cell in column if not is_blank(cell))
    return DataTable(
        source, [name_of(name) for name in frame.columns], head, NumberStyle(decimal, None, sample), read
    )
