"""`Column`: cells as they stand in a file, and tests of one cell, such as whether it is blank or missing."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Any

from hybrid.errors import DataError

_MISSING = frozenset(["", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "\\n"]) | {
    *".-–—?"
}
_WEEKDAY_OR_MONTH = r"(?:[^\W\d_]{3,9}\.?,? +){1,2}(?=\d)|(?:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)-"
# Digits and signs with no more letters than a date, a clock time or an exponent has.
_VALUE = re.compile(r"[-+−]?(?:[Ii]nf(?:inity)?|[.,]?\d(?:[\d\W_]|[^\W\d_]{1,9}(?![^\W\d_]))*)")
_DATE_IN_WORDS = re.compile(rf"(?:{_WEEKDAY_OR_MONTH})\d+(?:st|nd|rd|th)?[,:/ -]+.*\d\d.*", re.IGNORECASE)


@dataclass
class Column:
    """Cells are text, numbers, dates, clock times, durations or None. `rows` says where each stands."""

    name: str
    source: str
    cells: list[Any]
    rows: list[Any]
    row_word: str = "row"
    notes: list[str] = field(default_factory=list)  # shared by the columns of one table

    @property
    def place(self) -> str:
        return f"{self.source}: column {self.name!r}"

    @property
    def first(self) -> Any:
        """The first cell that is not missing, else None."""
        return next((cell for cell in self.cells if not is_missing(cell)), None)

    def error(self, index: int, cause: str, remedy: str) -> DataError:
        cell = self.cells[index]
        shown = "an empty cell" if cell is None or cell == "" else f"{str(cell)!r:.60}"
        place = f"{self.source}: {self.row_word} {self.rows[index]}, column {self.name!r}"
        return DataError(f"{place}: {shown} {cause}. {remedy}")


def plain(text: str) -> str:
    """Text with one spelling for each digit, space and accent, and no space around it."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
        text = re.sub("[\u200b\u200e\u200f\ufeff]", "", text)
    return text.strip()


def folded(name: object) -> str:
    """A name without its case and spacing: `In Bed`, `in_bed` and `# in-bed` are one."""
    text = plain(str(name)).casefold()
    return re.sub(r"^#+|[\s_]+|(?<=[^\W\d])[-.](?=\w)", "", text) or text


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def is_missing(cell: Any) -> bool:
    if isinstance(cell, str):
        return cell.strip().lower() in _MISSING
    return cell is None or (isinstance(cell, float) and cell != cell)


def is_value(cell: Any) -> bool:
    """Whether this looks like a number, a date or a time, and not like a name."""
    if not isinstance(cell, str):
        return not is_missing(cell)
    text = plain(cell[:80])
    return bool(_VALUE.fullmatch(text) or _DATE_IN_WORDS.fullmatch(text))


def is_word(cell: Any) -> bool:
    return not is_missing(cell) and not is_value(cell)
