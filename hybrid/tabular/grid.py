"""`Grid`: the rows of cells that every kind of file is read into, before its header is looked for."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from hybrid.tabular.cells import is_blank

# The header, the delimiter and the decimal mark are looked for in this many rows.
HEAD = 300

_Item = TypeVar("_Item")


class Row(NamedTuple):
    number: Any
    cells: Sequence[Any]

    def cell(self, index: int) -> Any:
        return self.cells[index] if index < len(self.cells) else None

    @property
    def filled(self) -> list[int]:
        return [index for index, cell in enumerate(self.cells) if not is_blank(cell)]

    @property
    def is_comment(self) -> bool:
        first = self.cell(0)
        return isinstance(first, str) and first.lstrip().startswith(("#", "//", "```"))


@dataclass
class Grid:
    """One way to read a source: a sheet of a workbook, or text split at one delimiter."""

    source: str
    read: Callable[[], Iterable[Row]]
    size: int = 0  # about how many rows, where that is known without reading them
    delimiter: str | None = None  # None unless it is text
    sheet: str | None = None

    def rows(self) -> Iterator[Row]:
        """The rows that are not empty."""
        return (row for row in self.read() if not all(map(is_blank, row.cells)))

    @cached_property
    def head(self) -> list[Row]:
        return list(islice(self.rows(), HEAD))

    @property
    def row_word(self) -> str:
        return "row" if self.delimiter is None else "line"


def commonest(items: Sequence[_Item]) -> tuple[_Item, int]:
    """The commonest item and its count. The later wins a tie, since titles come before data."""
    return Counter(reversed(items)).most_common(1)[0]
