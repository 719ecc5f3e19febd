"""Cells to numbers, with a decimal point or a decimal comma, and any mark between thousands."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

from hybrid.errors import DataError
from hybrid.tabular.cells import Column, is_missing, plain


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    # The second way to group is the Indian one: 12,34,567.
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_REMEDY = 'Give decimal="," or decimal="." to say which is the decimal mark.'


class NumberStyle(NamedTuple):
    """What is known of how a table writes its numbers."""

    decimal: str | None = None  # the user's word
    delimiter: str | None = None
    sample: tuple[Any, ...] = ()  # cells of all its columns


def number_in(cell: Any, mark: str = ".") -> float | None:
    """The number in a cell, or None if it holds none."""
    if type(cell) is float:
        return cell if cell == cell else None
    if isinstance(cell, str):
        if cell.isascii() and cell.replace(mark, "", 1).isdigit():
            return float(cell.replace(mark, "."))
        text = plain(cell)
        if not _PATTERNS[mark].fullmatch(text):
            return None
        try:
            return float(text.translate(_TO_PYTHON[mark]))
        except ValueError:
            return None
    if isinstance(cell, Real | Decimal) and not is_missing(cell):
        try:
            return float(cell)
        except (OverflowError, ValueError):
            return math.inf
    return None


def is_numeric(cell: Any) -> bool:
    return number_in(cell, ".") is not None or number_in(cell, ",") is not None


def numbers_in(column: Column, style: NumberStyle) -> list[float]:
    """A finite number for each cell, and NaN for each that is missing."""
    mark = style.decimal or _decimal_mark(column, style)
    values = []
    for index, cell in enumerate(column.cells):
        value = number_in(cell, mark)
        if value is None and is_missing(cell):
            value = math.nan
        elif value is None and is_numeric(cell):
            cause = f"does not have the decimal mark {mark!r} that the column is read with"
            raise column.error(index, cause, "Write all its numbers one way, and give that as `decimal`.")
        elif value is None or not math.isfinite(value):
            raise column.error(index, "is not a finite number", "Correct it, or remove the row.")
        values.append(value)
    return values


def check_decimal(decimal: object) -> None:
    if decimal not in (None, ".", ","):
        raise DataError(f'decimal: {decimal!r:.60} is not a decimal mark. Give "." or ",".')


def _marked(cell: Any) -> bool:
    return isinstance(cell, str) and ("." in cell or "," in cell or not cell.isascii())


def _proven_marks(cells: Iterable[Any]) -> Iterable[str]:
    """The mark of each cell that is a number with only one of them."""
    for cell in filter(_marked, cells):
        marks = [mark for mark in ".," if number_in(cell, mark) is not None]
        if len(marks) == 1:
            yield marks[0]


def _decimal_mark(column: Column, style: NumberStyle) -> str:
    for mark in _proven_marks(column.cells):
        return mark
    # What is left is like 1,234 or 1.234, which both marks can read.
    unsure = (
        index
        for index, cell in enumerate(column.cells)
        if _marked(cell) and number_in(cell, ".") != number_in(cell, ",")
    )
    index = next(unsure, None)
    if index is None:
        return "."
    elsewhere = set(_proven_marks(style.sample))
    if len(elsewhere) == 1:
        return elsewhere.pop()
    written = "," if "," in plain(column.cells[index]) else "."
    if written == ("," if style.delimiter == ";" else "."):
        return written
    if written == "." and all(_marked(cell) or is_missing(cell) for cell in column.cells):
        column.notes.append(
            f"{column.place}: the point in {plain(column.cells[index])} is read as a decimal point. "
            'If it marks thousands, give decimal=",".'
        )
        return "."
    raise column.error(index, "may have a decimal mark or a mark between thousands", _REMEDY)
