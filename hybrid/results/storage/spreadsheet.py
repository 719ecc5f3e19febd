"""CSV in which a name stays text when a spreadsheet opens it."""

import csv
import os
from pathlib import Path
from typing import Any

import pandas as pd

from hybrid.errors import DataError

_STARTS_A_FORMULA = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Named levels of the index become columns, and the levels of a column's name are joined by dots."""
    levels = [name for name in table.index.names if name is not None]
    header = [".".join(map(str, name)) if isinstance(name, tuple) else name for name in table.columns]
    columns = [table.index.get_level_values(name) for name in levels] + [part for _, part in table.items()]
    try:
        # The mark at the start of utf-8-sig is how Excel knows that β is not two Western letters.
        with Path(path).open("w", encoding="utf-8-sig", newline="") as file:
            writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
            writer.writerow(map(_cell, [*levels, *header]))
            writer.writerows(zip(*(map(_cell, column) for column in columns), strict=True))
    except OSError as error:
        raise DataError(f"{path}: this cannot be written ({error.strerror}). Give another path.") from None


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        is_formula = value.lstrip().startswith(_STARTS_A_FORMULA) or value.startswith(("\t", "\r"))
        return f"'{value}" if is_formula else value
    return None if value is pd.NA or value != value else value
