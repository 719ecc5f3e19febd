"""Draws rewritten: as their means, and as the sum of many."""

import math
from itertools import pairwise

import numpy as np

from hybrid.errors import ModelError
from hybrid.kernel.lowering.tape import weights_of
from hybrid.model.distributions import laws
from hybrid.model.distributions.stay_law import law_of
from hybrid.model.expressions.table import Table
from hybrid.model.expressions.tree import Draw, Expr, Lookup, Op, has_draw, op

# Solving for the mean doubles the size of an expression with each phase.
_MOST_VARYING_PHASES = 8


def at_means(expr: Expr) -> Expr:
    """With each draw replaced by its mean. The kernel does that itself for a steady queue."""
    if not has_draw(expr):
        return expr
    if isinstance(expr, Lookup):
        return Lookup(expr.table, at_means(expr.arg))
    assert isinstance(expr, Op | Draw)
    args = tuple(map(at_means, expr.args))
    return op(expr.op, *args) if isinstance(expr, Op) else _mean(expr._replace(args=args))


def _mean(draw: Draw) -> Expr:
    args = draw.args
    if draw.law in laws.RECORDS:
        return laws.RECORDS[draw.law].mean(*args)
    if draw.law == laws.MIXTURE:
        return op("+", *(op("*", *pair) for pair in zip(args[0::2], args[1::2], strict=True)))
    if draw.law == laws.PHASE_TYPE:
        return _phase_type_mean(draw)
    return _table_mean(draw.table) if draw.table else draw


def _table_mean(table: Table) -> float:
    points = list(zip(table.x, table.y, strict=True))
    moments = [x * y for x, y in points]
    if table.linear:
        moments = [(b - a) * (p * (2 * a + b) + q * (a + 2 * b)) / 6 for (a, p), (b, q) in pairwise(points)]
    return math.fsum(moments) / math.fsum(weights_of(table))


def _phase_type_mean(draw: Draw) -> Expr:
    size = laws.phases_of(draw)
    if size > _MOST_VARYING_PHASES and not all(isinstance(arg, float) for arg in draw.args):
        raise ModelError(
            f"the mean of a phase-type law with over {_MOST_VARYING_PHASES} phases is known only where its "
            "rates are constant. Give it constant rates, or fewer phases."
        )
    # Gaussian elimination on [-rates | 1], with the start chances as one more row.
    rows = [[*(op("neg", x) for x in draw.args[size * k : size * (k + 1)]), 1.0] for k in range(1, size + 1)]
    rows.append([*(op("neg", x) for x in draw.args[:size]), 0.0])
    for place, pivot in enumerate(rows[:-1]):
        for row in rows[place + 1 :]:
            if row[place] != 0.0:
                factor = op("/", row[place], pivot[place])
                row[:] = [
                    x if y == 0.0 else op("-", x, op("*", factor, y)) for x, y in zip(row, pivot, strict=True)
                ]
    return rows[-1][-1]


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
