"""The errors that users see. Each message reads "place: cause. Remedy."."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class HybridError(Exception):
    """Anything that hybrid refuses, or that fails while it runs."""


class ModelError(HybridError):
    """The model or a setting is wrong. Nothing was run."""


class DataError(HybridError):
    """A data file or a stored result cannot be used."""


class RunError(HybridError):
    """A run began and failed. It has no result."""


def suggest(word: object, known: Iterable[str], otherwise: str = "") -> str:
    """The remedy for an unknown word: the nearest known one, else `otherwise` or a short list."""
    choices = list(known)
    folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word)[:200].casefold(), folded, n=1)
    if nearest:
        return f"Did you mean {folded[nearest[0]]!r}?"
    if otherwise or not choices:
        return otherwise or "Declare it first."
    return f"Use one of: {', '.join(choices[:24])}{', ...' if len(choices) > 24 else ''}."


@contextmanager
def at(place: str | None) -> Iterator[None]:
    """Put `place` in front of the message of any error of ours that is raised inside."""
    try:
        yield
    except HybridError as error:
        if place:
            error.args = (f"{place}: {error}",)
        raise
