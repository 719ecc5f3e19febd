"""A draw as a closure. Arguments that make no sense give NaN, which fails where it is used."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

from hybrid.engines.des.quantiles import QUANTILES, empirical
from hybrid.engines.des.streams import Uniform
from hybrid.model.distributions.laws import EMPIRICAL, LAWS, MIXTURE, PHASE_TYPE, phases_of
from hybrid.model.expressions.tree import Draw
from hybrid.model.flat import NEARLY_WHOLE

Read: TypeAlias = Callable[[], float]

_MOST_PHASE_CHANGES = 10_000_000


def sampler(draw: Draw, args: Sequence[Read], uniform: Uniform) -> Read:
    if draw.law == EMPIRICAL:
        assert draw.table is not None
        from_table = empirical(draw.table)
        return lambda: from_table(uniform())
    if draw.law == MIXTURE:
        return lambda: _mixture(args, uniform)
    if draw.law == PHASE_TYPE:
        return lambda: _phase_type([arg() for arg in args], phases_of(draw), uniform)
    quantile = QUANTILES[draw.law]
    valid: Callable[..., bool] = LAWS[draw.law].valid if draw.law in LAWS else lambda *_: True

    def sample() -> float:
        values = [arg() for arg in args]
        return quantile(uniform(), *values) if valid(*values) else math.nan

    if not all(isinstance(arg, float) for arg in draw.args) or not valid(*draw.args):
        return sample
    if len(args) == 1:
        (only,) = draw.args
        return lambda: quantile(uniform(), only)
    if len(args) == 2:
        first, second = draw.args
        return lambda: quantile(uniform(), first, second)
    return lambda: quantile(uniform(), *draw.args)


def chosen(chances: Sequence[float], u: float) -> int | None:
    """The index that the uniform number `u` falls on, or None if it falls on what is left of 1."""
    for index, chance in enumerate(chances):
        u -= chance
        if u < 0:
            return index
    return None


def are_chances(chances: Sequence[float]) -> bool:
    return all(chance >= -NEARLY_WHOLE for chance in chances) and sum(chances) <= 1 + NEARLY_WHOLE


def _mixture(args: Sequence[Read], uniform: Uniform) -> float:
    weights = [weight() for weight in args[::2]]
    total = sum(weights)
    if not are_chances(weights) or total < 1 - NEARLY_WHOLE:
        return math.nan
    return args[2 * (chosen(weights, uniform() * total) or 0) + 1]()


def _phase_type(values: list[float], phases: int, uniform: Uniform) -> float:
    if not are_chances(values[:phases]):
        return math.nan
    phase, time = chosen(values[:phases], uniform()), 0.0
    for _ in range(_MOST_PHASE_CHANGES):
        if phase is None:
            return time
        row = values[phases * (phase + 1) : phases * (phase + 2)]
        leaving, row[phase] = -row[phase], 0.0
        if not leaving > 0 or not are_chances(onward := [rate / leaving for rate in row]):
            break
        time -= math.log1p(-uniform()) / leaving
        phase = chosen(onward, uniform())
    return math.nan
