"""A law as its survival function and the integral of that, and ways to build one such law from others."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hybrid.model.expressions.piecewise import Floats


class Survival(NamedTuple):
    """The law of a value S. Both functions take any real x."""

    least: float
    above: Callable[[Floats], Floats]  # P(S > x)
    excess: Callable[[Floats], Floats]  # E[max(S - x, 0)]

    def chance_above(self, x: float) -> float:
        return float(self.above(np.array([x]))[0])

    def mean_excess(self, x: float) -> float:
        return float(self.excess(np.array([x]))[0])


def atoms(values: Floats, weights: Floats) -> Survival:
    kept = np.flatnonzero(weights > 0)
    kept = kept[np.argsort(values[kept])]
    values, weights = values[kept], weights[kept] / weights[kept].sum()
    mass, moment = (np.append(np.cumsum(part[::-1])[::-1], 0.0) for part in (weights, weights * values))

    def excess(x: Floats) -> Floats:
        first = np.searchsorted(values, x, side="right")
        return np.asarray(np.maximum(moment[first] - x * mass[first], 0.0))

    return Survival(float(values[0]), lambda x: mass[np.searchsorted(values, x, side="right")], excess)


def fixed(value: float) -> Survival:
    return atoms(np.array([value]), np.ones(1))


def polygon(x: Sequence[float], y: Sequence[float]) -> Survival:
    """The law whose density is straight between these points. Two may share their x."""
    xs, ys = np.array(x), np.array(y)
    widths = np.diff(xs)
    ys = ys / np.sum(widths * (ys[:-1] + ys[1:]) / 2)
    mass = np.append(np.cumsum((widths * (ys[:-1] + ys[1:]) / 2)[::-1])[::-1], 0.0)
    areas = widths * (mass[1:] + widths * (ys[:-1] + 2 * ys[1:]) / 6)
    area = np.append(np.cumsum(areas[::-1])[::-1], 0.0)

    def both(at: Floats) -> tuple[Floats, Floats]:
        inside = np.clip(at, xs[0], xs[-1])
        end = np.minimum(np.searchsorted(xs, inside, side="right"), len(xs) - 1)
        gap = xs[end] - inside
        here = ys[end] + (ys[end - 1] - ys[end]) * gap / np.where(gap > 0, widths[end - 1], 1.0)
        excess = area[end] + gap * (mass[end] + gap * (here + 2 * ys[end]) / 6)
        return mass[end] + gap * (here + ys[end]) / 2, excess + np.maximum(xs[0] - at, 0.0)

    least = xs[max(int(np.argmax(ys > 0)) - 1, 0)]
    return Survival(float(least), lambda at: both(at)[0], lambda at: both(at)[1])


def from_zero(above: Callable[[Floats], Floats], excess: Callable[[Floats], Floats]) -> Survival:
    """A law that is never negative, from its two functions for x of 0 or more."""
    return Survival(
        0.0,
        lambda x: np.where(x < 0, 1.0, above(np.maximum(x, 0.0))),
        lambda x: np.maximum(excess(np.maximum(x, 0.0)), 0.0) - np.minimum(x, 0.0),
    )


def phase_type(start: Floats, rates: Floats) -> Survival:
    """A phase-type law. The chances after x are built from those after powers of two of a short time."""
    unit = 0.25 / np.abs(rates).max()

    def briefly(rows: Floats, times: Floats) -> Floats:
        term = total = rows
        for order in range(1, 15):
            term = term @ rates * (times[:, None] / order)
            total = total + term
        return total

    def chances(x: Floats) -> Floats:
        units, rest = np.divmod(np.minimum(x, unit * 2.0**62), unit)
        rows = briefly(np.tile(start, (len(x), 1)), rest)
        power, units = briefly(np.eye(len(start)), np.full(len(start), unit)), units.astype(np.int64)
        while units.any():
            odd = units % 2 == 1
            rows[odd] = rows[odd] @ power
            power, units = power @ power, units // 2
        return rows

    remaining = np.linalg.solve(-rates, np.ones(len(start)))
    return from_zero(lambda x: chances(x).sum(axis=1), lambda x: chances(x) @ remaining)


def not_negative(law: Survival) -> Survival:
    """The law of a value that is drawn again while it is negative."""
    kept = law.chance_above(-5e-324)
    return from_zero(lambda x: law.above(x) / kept, lambda x: law.excess(x) / kept)


def mixed(weights: Sequence[float], laws: Sequence[Survival]) -> Survival:
    parts = [(weight / sum(weights), law) for weight, law in zip(weights, laws, strict=True) if weight > 0]
    return Survival(
        min(law.least for _, law in parts),
        lambda x: np.sum([weight * law.above(x) for weight, law in parts], axis=0),
        lambda x: np.sum([weight * law.excess(x) for weight, law in parts], axis=0),
    )


def stretched(law: Survival, scale: float, shift: float) -> Survival:
    return Survival(
        law.least * scale + shift,
        lambda x: law.above((x - shift) / scale),
        lambda x: scale * law.excess((x - shift) / scale),
    )


def at_least(law: Survival, floor: float) -> Survival:
    return Survival(
        max(law.least, floor),
        lambda x: np.where(x < floor, 1.0, law.above(x)),
        lambda x: law.excess(np.maximum(x, floor)) + np.maximum(floor - x, 0.0),
    )


def at_most(law: Survival, ceiling: float) -> Survival:
    return Survival(
        min(law.least, ceiling),
        lambda x: np.where(x < ceiling, law.above(x), 0.0),
        lambda x: np.where(x < ceiling, np.maximum(law.excess(x) - law.mean_excess(ceiling), 0.0), 0.0),
    )


def quantiles(law: Survival, chances: Floats) -> Floats:
    """The values that S passes with these chances, read off a fine table of a law without atoms."""
    reach = law.mean_excess(law.least) * 2.0 ** np.arange(-40, 60)
    last = reach[np.argmax(np.append(law.above(law.least + reach)[:-1] < 1e-15, True))]
    x = law.least + np.union1d(np.linspace(0, last, 4096), np.geomspace(last * 1e-12, last, 4096))
    hazard = np.maximum.accumulate(-np.log(law.above(x) + 1e-300))
    return np.asarray(np.interp(-np.log(chances), hazard, x))
