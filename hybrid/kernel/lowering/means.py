"""Draws rewritten: as typical values, and as the sum of many."""

import numpy as np

from hybrid.model.distributions import laws
from hybrid.model.distributions.stay_law import law_of
from hybrid.model.expressions.tree import Draw, Expr, has_draw, op


def typical_values(duration: Expr, bits: int) -> list[float]:
    """The means of 2**bits equally likely bands of a law, in an order of which any stretch is typical too."""
    size = 1 << bits
    beyond = 1 - np.arange(size) / size
    with np.errstate(all="ignore"):
        law = law_of(duration)
        low, high = np.zeros(size), law.mean_excess(0.0) / beyond
        for _ in range(40):
            middle = (low + high) / 2
            low, high = np.where(law.above(middle) >= beyond, (middle, high), (low, middle))
        means = np.maximum(-np.diff(law.excess(low) + low * beyond, append=0.0) * size, 0.0)
    return [float(means[int(f"{band:0{bits}b}"[::-1], 2)]) for band in range(size)]


def summed(amount: Expr, count: Expr) -> Expr | None:
    """The sum of `count` independent values of `amount` in one draw, where its law allows that."""
    if not has_draw(amount):
        return op("*", amount, count) if amount != 0.0 else amount
    if not isinstance(amount, Draw) or any(map(has_draw, amount.args)):
        return None
    law = laws.RECORDS.get(amount.law)
    return law.sum_of(count, *amount.args) if law and law.sum_of else None
