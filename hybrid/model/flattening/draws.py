"""What can be known to be wrong with a value before any run: its draws, its sign, its wholeness."""

import math
from collections.abc import Sequence

from hybrid import limits
from hybrid.errors import ModelError
from hybrid.model.distributions import laws
from hybrid.model.expressions.table import Table
from hybrid.model.expressions.tree import Draw, Expr, nodes
from hybrid.model.flat import NEARLY_WHOLE

# Chances that were typed with a few decimals may miss their sum by this much.
SLACK = 1e-6
# A normal duration whose mean lies further below 0 than this many sd is hardly ever positive.
_HOPELESS = 3.0


def checked_value(expr: Expr, draws: bool = True) -> Expr:
    if isinstance(expr, float):
        if math.isnan(expr):
            raise ModelError(
                "the value is not a number (NaN), as from 0 / 0 or the root of a negative number. "
                "Check the values that it reads."
            )
    elif draws:
        for node in nodes(expr):
            if isinstance(node, Draw):
                _check_draw(node)
    return expr


def checked_count(expr: Expr, remedy: str) -> Expr:
    """A number of entities. A constant that rounding left a hair from a whole number becomes that number."""
    if isinstance(expr, Draw) and expr.law in laws.LAWS and not laws.LAWS[expr.law].whole:
        raise ModelError(f"{expr.law}(...) does not draw whole numbers. Write round(...) around it{remedy}.")
    if not isinstance(expr, float):
        return expr
    if expr < -NEARLY_WHOLE:
        raise ModelError(f"{expr:.12g} is negative, and a count cannot be. Give 0 or more{remedy}.")
    limits.COUNT.check(expr, f"{expr:g}")
    if abs(expr - round(expr)) > NEARLY_WHOLE:
        raise ModelError(f"{expr!r} is not a whole number of entities. Write round(...) around it{remedy}.")
    return float(round(expr))


def checked_duration(expr: Expr) -> Expr:
    """A stay, a patience or a delay. A normal one becomes the law that is drawn again while negative."""
    if isinstance(expr, Draw) and expr.law == laws.MIXTURE:
        args = [
            checked_duration(arg) if k % 2 and expr.args[k - 1] != 0 else arg
            for k, arg in enumerate(expr.args)
        ]
        return expr._replace(args=tuple(args))
    if isinstance(expr, Draw) and expr.law == "normal":
        mean, sd = expr.args
        if isinstance(mean, float) and isinstance(sd, float) and mean < -_HOPELESS * sd:
            raise ModelError(
                f"normal({mean:g}, {sd:g}) is a negative duration nearly always. Raise its mean."
            )
        return Draw(laws.POSITIVE_NORMAL, expr.args)
    least = _least(expr)
    if isinstance(least, float) and least < 0:
        verb = "is" if isinstance(expr, float) else "can be"
        raise ModelError(f"the duration {verb} negative ({least:g}). Give one of 0 or more.")
    return expr


def _least(expr: Expr) -> Expr:
    if isinstance(expr, Draw) and expr.law in laws.RECORDS:
        return laws.RECORDS[expr.law].least(*expr.args)
    if isinstance(expr, Draw) and expr.table:
        first = next(index for index, weight in enumerate(expr.table.y) if weight > 0)
        return expr.table.x[max(0, first - expr.table.linear)]
    return expr


def _check_draw(draw: Draw) -> None:
    known = [arg for arg in draw.args if isinstance(arg, float)]
    if draw.table:
        _check_empirical(draw.table)
    elif draw.law == laws.MIXTURE:
        _check_chances(draw.args[::2], "the weights of mixture")
    elif draw.law == laws.PHASE_TYPE:
        count = laws.phases_of(draw)
        _check_chances(draw.args[:count], "the chances to start of phase_type")
        if len(known) == len(draw.args):
            _check_rates([known[count * (row + 1) : count * (row + 2)] for row in range(count)])
    elif len(known) == len(draw.args):
        law = laws.LAWS[draw.law]
        is_in_range = law.may_be_infinite or all(map(math.isfinite, known))
        if not (is_in_range and law.valid(*known)):
            given = ", ".join(f"{name}={value:g}" for name, value in zip(law.arguments, known, strict=True))
            raise ModelError(f"{draw.law}({given}) is not a law. Give finite arguments: {law.needs}.")


def _check_chances(chances: Sequence[Expr], subject: str) -> None:
    known = [chance for chance in chances if isinstance(chance, float)]
    if not all(0 <= chance <= 1 + SLACK for chance in known):
        raise ModelError(f"{subject} do not all lie from 0 to 1. Give chances that add up to 1.")
    if len(known) == len(chances) and abs(sum(known) - 1) > SLACK:
        raise ModelError(f"{subject} add up to {sum(known):.10g}. Make them add up to 1.")


def _check_rates(rows: Sequence[Sequence[float]]) -> None:
    for index, row in enumerate(rows):
        others = [*row[:index], *row[index + 1 :]]
        fits = all(map(math.isfinite, row)) and row[index] < 0 <= min(others, default=0)
        if not fits or sum(row) > -row[index] * SLACK:
            raise ModelError(
                f"row {index + 1} of the rates of phase_type is not valid. Give rates of 0 or more off the "
                "diagonal, and on it minus the whole rate of leaving the phase."
            )
    ending = [index for index, row in enumerate(rows) if sum(row) < row[index] * 1e-12]
    endless = set(range(len(rows))).difference(ending)
    while ending:
        phase = ending.pop()
        feeders = [index for index in endless if rows[index][phase] > 0]
        endless.difference_update(feeders)
        ending += feeders
    if endless:
        raise ModelError(
            f"phase_type never ends from phase {min(endless) + 1}. Let a row add up to less than 0."
        )


def _check_empirical(table: Table) -> None:
    if min(table.y) < 0 or not 0 < sum(table.y) < math.inf:
        raise ModelError(
            f"empirical({table.name}) takes y as weights. Give each 0 or more, and some above 0."
        )
    if table.period is not None:
        raise ModelError(
            f"empirical({table.name}) cannot draw from a table that repeats. Leave out `period`."
        )
    if table.linear and len(table.x) < 2:
        raise ModelError(f"empirical({table.name}) has one point, which makes no density. Give two or more.")
