"""The law of a duration, in the forms that lumping needs: its mean, a delay line, or phases.

A duration here is any expression of draws. Only `phases` takes one that still reads names.
"""

import math
from functools import lru_cache

import numpy as np

from hybrid import limits
from hybrid.errors import ModelError
from hybrid.model.distributions import survival
from hybrid.model.distributions.laws import MIXTURE, POSITIVE_NORMAL, RECORDS, is_redrawn
from hybrid.model.distributions.phase_type import phases
from hybrid.model.distributions.quadrature import weighted_values
from hybrid.model.distributions.survival import Survival
from hybrid.model.expressions.piecewise import Floats
from hybrid.model.expressions.table import CLOSE
from hybrid.model.expressions.tree import Draw, Expr, Op, has_draw, op

__all__ = ["delay_line", "law_of", "mean_of", "phases", "reach_of"]

_ROUNDING = 32 * np.finfo(float).eps


def mean_of(duration: Expr) -> float:
    with np.errstate(all="ignore"):
        return law_of(duration).mean_excess(0.0)


def delay_line(duration: Expr, width: float, aligned: bool = False) -> Floats:
    """The chance that a stay ends in each slot, for one that starts at a random moment of slot 0.

    The mean slot times `width` is then the mean stay. With `aligned` the stay starts as slot 0 does, and
    slot k holds the stays above k widths and up to k + 1.
    """
    with np.errstate(all="ignore"):
        law = law_of(duration)
        last = _last_slot(law, width)
        x = width * np.arange(last + 1, dtype=np.float64)
        excess = law.excess(x)
        # reached[k] is the chance to end in slot k or later.
        reached = law.above(x[1:] * (1 + CLOSE)) if aligned else -np.diff(excess) / width
    reached = np.minimum.accumulate(np.append(1.0, np.maximum(reached, 0.0)))
    noise = _ROUNDING * (reached if aligned else reached + (excess + x * reached) / width)
    chances = -np.diff(reached)
    chances[chances < noise[:-1]] = 0.0
    if reached[-1] > 0:
        beyond = max(excess[-1] / width / reached[-1] - aligned / 2, 0.0)
        chances = _with_tail(chances, float(reached[-1]), last + beyond, width)
    chances = np.trim_zeros(chances, "b")
    return np.asarray(chances / chances.sum())


def reach_of(law: Survival, *chances: float) -> list[float]:
    """For each chance, a duration that is passed more rarely than that, at most a tenth too long."""
    ladder = law.mean_excess(0.0) * 2.0 ** (np.arange(-8, 400) / 8)
    above = np.append(law.above(ladder[:-1]), 0.0)
    return [float(ladder[np.argmax(above < chance)]) for chance in chances]


def _last_slot(law: Survival, width: float) -> int:
    """Where the line ends. With a heavy tail it ends sooner, since every slot costs time and memory."""
    rare, rarer, rarest = reach_of(law, 1e-4, 1e-6, 1e-9)
    end = min(rarest, max(rarer, 30 * law.mean_excess(0.0)))
    if end / width > limits.DELAY_LINE.most / 2:
        end = rare
    _check_length(end / width, width)
    return math.ceil(end / width) + 1


def _check_length(slots: float, width: float) -> None:
    limits.DELAY_LINE.check(slots, f"the delay line of this stay, with {slots:.3g} slots of {width:g},")


def _with_tail(chances: Floats, chance: float, slot: float, width: float) -> Floats:
    """The stays that outlast the line, which have this `chance`, end in the two slots around their mean."""
    _check_length(slot, width)
    whole = math.floor(slot)
    line = np.append(chances, np.zeros(whole + 2 - len(chances)))
    line[whole:] = chance * (whole + 1 - slot), chance * (slot - whole)
    return line


@lru_cache(maxsize=64)
def law_of(duration: Expr) -> Survival:
    with np.errstate(all="ignore"):
        law = _closed_form(duration) or _numerical(duration)
        if law.least < 0 and is_redrawn(duration) and law.chance_above(-5e-324) > 1e-12:
            law = survival.not_negative(law)
        if law.least < 0:
            raise ModelError("this duration can be negative. Give a law that cannot, or use max(0, ...).")
        if not math.isfinite(law.mean_excess(0.0)):
            raise ModelError("this duration has no finite mean. Check the arguments of its law.")
    return law


def _numerical(duration: Expr) -> Survival:
    values, weights = weighted_values(duration)
    if np.isnan(values[weights > 0]).any():
        raise ModelError("this duration can be NaN. Check the arguments of its laws and functions.")
    return survival.atoms(values, weights)


def _closed_form(duration: Expr) -> Survival | None:
    if isinstance(duration, float):
        return None if math.isnan(duration) else survival.fixed(duration)
    if isinstance(duration, Draw) and duration.table is not None:
        return survival.polygon(duration.table.x, duration.table.y) if duration.table.linear else None
    if isinstance(duration, Draw) and duration.law in RECORDS:
        return _single_draw(duration)
    if isinstance(duration, Draw) and duration.law == MIXTURE:
        weights = [weight for weight in duration.args[::2] if isinstance(weight, float)]
        parts = [_closed_form(part) or _numerical(part) for part in duration.args[1::2]]
        return survival.mixed(weights, parts) if len(weights) == len(parts) else None
    if found := phases(duration):
        rates = np.array(found.rows(), float)
        if not np.isfinite(rates).all() or np.linalg.eigvals(rates).real.max() >= 0:
            raise ModelError("this duration may never end. Give every phase a way out, at a finite rate.")
        return survival.phase_type(np.array(found.start, float), rates)
    return _with_numbers(duration) if isinstance(duration, Op) else None


def _single_draw(draw: Draw) -> Survival | None:
    args = [arg for arg in draw.args if isinstance(arg, float)]
    if len(args) < len(draw.args):
        return None
    law = RECORDS[draw.law]
    if not (all(map(math.isfinite, args)) and law.valid(*args)):
        written = "normal" if draw.law == POSITIVE_NORMAL else draw.law
        given = ", ".join(f"{arg:g}" for arg in args)
        raise ModelError(f"{written}({given}) makes no sense. Give it {law.needs}.")
    return law.survival(*args) if law.survival else None


def _with_numbers(node: Op) -> Survival | None:
    """A law that is shifted, scaled or bounded by numbers."""
    numbers = [arg for arg in node.args if isinstance(arg, float)]
    drawn = [arg for arg in node.args if has_draw(arg)]
    if not numbers or node.op not in ("+", "-", "*", "/", "min", "max"):
        return None
    if node.op in ("-", "/") and isinstance(node.args[0], float):
        return None
    number = op(node.op, *numbers) if len(numbers) > 1 else numbers[0]
    law = _closed_form(drawn[0] if len(drawn) == 1 else Op(node.op, tuple(drawn)))
    if law is None or not isinstance(number, float) or not math.isfinite(number):
        return None
    if node.op in ("+", "-"):
        return survival.stretched(law, 1.0, number if node.op == "+" else -number)
    if node.op in ("min", "max"):
        return (survival.at_most if node.op == "min" else survival.at_least)(law, number)
    return survival.stretched(law, number if node.op == "*" else 1 / number, 0.0) if number > 0 else None
