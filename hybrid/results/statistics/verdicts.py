"""The three verdicts, and how several make one. Unlike judging samples, this needs no SciPy."""

from collections.abc import Iterable

CONSISTENT, INCONSISTENT, INCONCLUSIVE = "consistent", "inconsistent", "inconclusive"


def overall(verdicts: Iterable[str]) -> str:
    found = set(verdicts)
    if INCONSISTENT in found:
        return INCONSISTENT
    return CONSISTENT if found == {CONSISTENT} else INCONCLUSIVE
