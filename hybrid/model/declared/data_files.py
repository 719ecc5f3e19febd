"""The data that a model takes from files, in the shape that it would have if it were typed in."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

from hybrid.errors import DataError, at, suggest
from hybrid.model.declared.labels import folded

_CLOCK = re.compile(r"\s*(?:\d{1,2}:\d|\d{1,2}(?:\.\d\d)?\s*[ap]\.?m\b)", re.IGNORECASE)


def points_from_file(
    path: Path, x: str, y: str, time_unit: str | None, **options: Any
) -> tuple[list[float], list[float]]:
    from hybrid.tabular.columns import read_points

    return read_points(path, x, y, time_unit, **options)


def with_clock_times(points: list[Any], time_unit: str | None) -> list[Any]:
    """Each clock time or range as a number. Any other text is left, as an expression."""
    clocks = [point for point in points if isinstance(point, str) and _CLOCK.match(point)]
    if not clocks:
        return points
    from hybrid.tabular.columns import clock_points

    with at("x"):
        times = dict(zip(clocks, clock_points(clocks, time_unit), strict=True))
    return [times.get(point, point) for point in points]


def array_from_file(path: Path, dimensions: int, column: str | None = None, **options: Any) -> Any:
    """Nested lists, or tables by label where the file has labels. Rows are the first dimension."""
    from hybrid.tabular.columns import read_array

    if dimensions not in (1, 2) or (column is not None and dimensions == 2):
        raise DataError(
            f"{path}: a file fills two dimensions, and a row or a `column` of it fills one, but `over` names "
            f"{dimensions}. Change `over`, or give nested lists."
        )
    values, rows, columns = read_array(path, **options)
    with at(str(path)):
        if dimensions == 2:
            return _by_label([_by_label(row, columns) for row in values], rows)
        if column is not None:
            index = _column_index(column, columns or [])
            return _by_label([row[index] for row in values], rows)
        if len(values[0]) == 1:
            return _by_label([row[0] for row in values], rows)
        if len(values) == 1:
            return _by_label(values[0], columns)
        raise DataError(
            f"it holds {len(values)} by {len(values[0])} numbers, and `over` names one dimension. "
            "Name two, or choose a `column`."
        )


def _column_index(column: str, columns: list[str]) -> int:
    known = [folded(name) for name in columns]
    if folded(column) not in known:
        raise DataError(f"there is no column {column!r}. {suggest(column, columns, 'Check its header.')}")
    return known.index(folded(column))


def _by_label(values: list[Any], labels: list[str] | None) -> Any:
    if labels is None:
        return values
    label, count = Counter(labels).most_common(1)[0]
    if count > 1:
        raise DataError(f"the label {label!r} stands {count} times. Keep one.")
    return dict(zip(labels, values, strict=True))
