"""Expressions with each draw replaced by its mean."""

import math
from collections.abc import Sequence
from itertools import pairwise

from hybrid.errors import ModelError
from hybrid.model.distributions import laws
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


def weights_of(table: Table) -> Sequence[float]:
    """As a law: the weight of each point, or of the stretch that ends there."""
    if not table.linear:
        return table.y
    points = pairwise(zip(table.x, table.y, strict=True))
    return [0.0, *((x1 - x0) * (y0 + y1) / 2 for (x0, y0), (x1, y1) in points)]
