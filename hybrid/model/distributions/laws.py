"""The laws that a draw can follow: their arguments, and when those make sense.

An engine that meets arguments which make no sense gives NaN for the draw, and fails where it is used.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from hybrid.model.expressions.tree import Draw, Expr, nodes


class Law(NamedTuple):
    arguments: tuple[str, ...]
    valid: Callable[..., bool]
    needs: str
    whole: bool = False


def _counts(*values: float) -> bool:
    return all(value >= 0 and math.isfinite(value) and value == round(value) for value in values)


_MEAN_AND_SD = Law(("mean", "sd"), lambda mean, sd: mean > 0 and sd >= 0, "mean above 0 and sd of 0 or more")

LAWS: dict[str, Law] = {
    "exponential": Law(("mean",), lambda mean: mean >= 0, "a mean of 0 or more"),
    "gamma": _MEAN_AND_SD,
    "erlang": Law(
        ("mean", "k"),
        lambda mean, k: mean > 0 and k >= 1 and _counts(k),
        "mean above 0 and a whole k of 1 or more",
    ),
    "lognormal": _MEAN_AND_SD,
    "normal": Law(("mean", "sd"), lambda mean, sd: sd >= 0, "an sd of 0 or more"),
    "uniform": Law(("low", "high"), lambda low, high: low <= high, "low <= high"),
    "triangular": Law(
        ("low", "mode", "high"), lambda low, mode, high: low <= mode <= high, "low <= mode <= high"
    ),
    "weibull": Law(("shape", "scale"), lambda shape, scale: shape > 0 < scale, "shape and scale above 0"),
    "poisson": Law(("mean",), lambda mean: mean >= 0, "a mean of 0 or more", whole=True),
    "binomial": Law(
        ("n", "p"), lambda n, p: _counts(n) and 0 <= p <= 1, "a whole n and p from 0 to 1", whole=True
    ),
    "hypergeometric": Law(
        ("good", "bad", "draws"),
        lambda good, bad, draws: _counts(good, bad, draws) and draws <= good + bad,
        "whole numbers, with draws <= good + bad",
        whole=True,
    ),
}

# These have no fixed list of arguments, or are made by `flatten` and cannot be written by users.

# `Draw.table`: in a step table, x are the values and y their weights; a linear table is the density's shape.
EMPIRICAL = "empirical"
# args: weight, value, weight, value, ... The weights add up to 1, and only the chosen value counts.
MIXTURE = "mixture"
# args: the n chances to start in each phase, then the n by n rates, row by row. Off the diagonal stands the
# rate from phase to phase, and on it minus the whole rate of leaving that phase.
PHASE_TYPE = "phase_type"
# args: mean, sd of the uncut law. A normal duration, drawn again while it is negative.
POSITIVE_NORMAL = "positive_normal"
# args: arrival rate, mean stay, servers, capacity, rate at which each waiting entity gives up. The
# stationary content of that birth-death chain. Servers and capacity may be infinite.
STEADY_QUEUE = "steady_queue"


def phases_of(draw: Draw) -> int:
    """The number of phases of a phase-type law."""
    return (math.isqrt(1 + 4 * len(draw.args)) - 1) // 2


def is_redrawn(duration: Expr) -> bool:
    """Whether a negative value of this duration, such as `5 + normal(0, 3)`, is drawn again, not an error."""
    return any(isinstance(node, Draw) and node.law == "normal" for node in nodes(duration))


def exponential_mean(duration: Expr | None) -> Expr | None:
    """The mean of a duration that is plainly exponential. Such a stay follows that mean as it changes."""
    if isinstance(duration, Draw) and duration.law == "exponential":
        mean = duration.args[0]
        return None if any(isinstance(node, Draw) for node in nodes(mean)) else mean
    return None
