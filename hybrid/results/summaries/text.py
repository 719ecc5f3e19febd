"""A summary as text, for a terminal or a prompt."""

import textwrap
from collections.abc import Callable, Iterator

from rich.cells import cell_len

from hybrid.results.summaries.summary import Summary, TextTable
from hybrid.results.summaries.words import visible

_ROWS = 60


def as_text(
    summary: Summary, width: int = 100, *, warnings: bool = True, stress: Callable[[str], str] = str
) -> str:
    """Sentences are wrapped to `width`. Tables never are: a number that is cut reads as another."""
    verdict = f"{summary.verdict}: " if summary.verdict else ""
    blocks = [
        _wrapped(f"{summary.title}: {summary.subtitle}", width),
        stress(_wrapped(verdict + summary.headline, width)),
        *("\n".join(_lines(table, width)) for table in summary.tables),
        visible(summary.snippet),
        "\n".join(_wrapped(note, width, "- ") for note in summary.notes),
        "\n".join(_wrapped(warning, width, "Warning: ") for warning in summary.warnings if warnings),
    ]
    return "\n\n".join(filter(None, blocks))


def _wrapped(text: str, width: int, lead: str = "") -> str:
    return textwrap.fill(
        _one_line(text),
        width,
        initial_indent=lead,
        subsequent_indent="  " if lead else "",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _one_line(text: str) -> str:
    return visible(text).replace("\n", "\\n")


def _lines(table: TextTable, width: int) -> Iterator[str]:
    rows = [[_one_line(cell) for cell in row] for row in (table.header, *table.rows[:_ROWS])]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * min(size, width) for size in widths])
    if table.caption:
        yield _wrapped(f"{table.caption}:", width)
    for row in rows:
        pads = [" " * (size - cell_len(cell)) for cell, size in zip(row, widths, strict=True)]
        cells = zip(row, pads, strict=True)
        yield "  ".join(
            c + pad if at < table.labels else pad + c for at, (c, pad) in enumerate(cells)
        ).rstrip()
    if more := table.omitted + len(table.rows[_ROWS:]):
        yield f"... and {more:,} more rows, which its tables and --csv hold."
