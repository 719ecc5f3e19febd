"""Conditions: a `when`, a `stop` or a `first_time`."""

from collections.abc import Callable

from hybrid.engines.des.core import Core
from hybrid.failures import Failure
from hybrid.model.expressions.tree import Expr


def checked(core: Core, condition: Expr, if_nan: Callable[[], Failure]) -> Callable[[], bool]:
    """A closure that says whether the condition holds. A value that is NaN ends the replication."""
    read = core.compile(condition)

    def holds() -> bool:
        if (value := read()) != value:
            core.agenda.end(error := core.fail(if_nan()))
            raise error
        return value != 0

    return holds
