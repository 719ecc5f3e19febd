"""Match values that come with labels, from a file or a table, to the labels of a dimension."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from hybrid.errors import ModelError, suggest
from hybrid.model.expressions.syntax import shown

# What R and pandas write where the data had no labels.
_NUMBERED = re.compile(r"[VX]?\.?([0-9]{1,9})")


def folded(label: str) -> str:
    """A label without regard to case and spacing."""
    return "".join(label.casefold().replace("–", "-").split())


def in_order_of(given: Mapping[str, Any], labels: Collection[str], dimension: str) -> list[Any]:
    """The values in the order of the dimension's labels."""
    if given.keys() == set(labels):
        return [given[label] for label in labels]
    loose = {folded(label): value for label, value in given.items()}
    wanted = dict.fromkeys(map(folded, labels))
    if len(given) == len(labels):
        if len(loose) == len(labels) and loose.keys() == wanted.keys():
            return [loose[label] for label in wanted]
        # Mere numbering names nothing, so order counts, unless the two sides share names in another order.
        numbered = [_is_numbering(given), _is_numbering(labels)]
        if all(numbered) or (any(numbered) and loose.keys().isdisjoint(wanted)):
            return list(given.values())
    for label in given:
        if folded(label) not in wanted:
            raise ModelError(f"{dimension} has no label {shown(label)}. {suggest(label, labels)}")
    missing = [label for label in labels if folded(label) not in loose]
    cause = (
        f"the label {shown(missing[0])} of {dimension} has no value" if missing else "two labels look alike"
    )
    raise ModelError(f"{cause}. Give one value for each label, spelled as in the dimension.")


def _is_numbering(labels: Collection[str]) -> bool:
    numbers = [int(match[1]) if (match := _NUMBERED.fullmatch(label)) else -1 for label in labels]
    return numbers in (list(range(len(labels))), list(range(1, len(labels) + 1)))
