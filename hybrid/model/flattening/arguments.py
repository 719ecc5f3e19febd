"""The arguments of a call, matched to those that the function or law takes."""

from collections.abc import Sequence

from hybrid.errors import ModelError
from hybrid.model.distributions import laws
from hybrid.model.expressions.syntax import Call, Items, Node, shown


def arguments_of(call: Call, names: Sequence[str]) -> list[Node]:
    """The arguments in the order of `names`, whether they were given by position or by name."""
    usage = f"Write {call.name}({', '.join(names)})."
    found = dict(zip(names, call.args, strict=False))
    for key, node in call.keywords:
        if key not in names or key in found:
            cause = "is given twice" if key in found else "is unknown"
            raise ModelError(f"the argument {shown(key)} of {call.name} {cause}. {usage}")
        found[key] = node
    if len(call.args) > len(names) or len(found) < len(names):
        given = len(call.args) + len(call.keywords)
        raise ModelError(f"{call.name} takes {len(names)} argument(s), and has {given}. {usage}")
    return [found[name] for name in names]


def law_arguments(call: Call) -> Sequence[Node]:
    if call.name == laws.MIXTURE:
        if call.keywords or not call.args or len(call.args) % 2:
            raise ModelError(
                "mixture takes a weight and a value for each part. Write it as in "
                "mixture(0.3, exponential(2), 0.7, gamma(5, 1))."
            )
        return call.args
    if call.name != laws.PHASE_TYPE:
        return arguments_of(call, laws.LAWS[call.name].arguments)
    start, rates = arguments_of(call, ("start", "rates"))
    rows = [start, *rates.items] if isinstance(rates, Items) else []
    lists = [row.items for row in rows if isinstance(row, Items)]
    if len(rows) < 2 or [len(items) for items in lists] != [len(rows) - 1] * len(rows):
        raise ModelError(
            "phase_type takes n chances to start, and n by n rates. Write it as in "
            "phase_type(start=[1, 0], rates=[[-2, 2], [0, -3]])."
        )
    return [item for items in lists for item in items]
