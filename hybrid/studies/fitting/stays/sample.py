"""A sample of stays, grouped so that one likelihood serves exact times, rounded times and zeros."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from hybrid.studies.fitting.common import Floats, resolution_of

Function = Callable[[Floats], Floats]

# Groups are this much narrower than the bulk of the stays, which loses under 0.01% of the information.
_GROUPS_IN_BULK = 50
_MOST_GROUPS = 1500


class Law(NamedTuple):
    """A fitted law. `above` is the chance of a longer stay, which keeps its digits in the tail."""

    expression: str
    above: Function
    mean: float
    sd: float
    parameters: int


@dataclass(frozen=True)
class Sample:
    values: Floats  # in order
    mean: float
    sd: float
    edges: Floats  # of the groups, and of the gaps between them
    groups: Floats  # for each stretch between two edges, its number of stays
    step: float  # the stays were rounded to this, or 0

    def log_likelihood(self, above: Function) -> float:
        with np.errstate(all="ignore"):
            # A law may put stays at the lowest edge itself.
            chances = -np.diff(np.where(self.edges > 0, above(self.edges), 1.0))
        return float(self.groups @ np.log(np.fmax(chances, 1e-300)))

    def distance(self, above: Function) -> float:
        """The largest gap between the law's distribution function and the sample's."""
        observed = np.append(0, np.cumsum(self.groups)) / len(self.values)
        return float(np.abs(observed - np.where(self.edges > 0, 1 - above(self.edges), 0)).max())

    def best(self, law_at: Callable[[Floats], Function], start: list[float]) -> Floats:
        """The likeliest arguments near `start`. They should change the law about equally."""

        def cost(point: Floats) -> float:
            return -self.log_likelihood(law_at(np.clip(point, -30, 30))) / len(self.values)

        simplex = np.vstack([start, start + 0.1 * np.eye(len(start))])
        options = {"initial_simplex": simplex, "xatol": 1e-4, "fatol": 1e-8, "maxfev": 400}
        return np.asarray(
            np.clip(optimize.minimize(cost, start, method="Nelder-Mead", options=options).x, -30, 30)
        )


def sample_of(stays: Floats) -> Sample:
    """`stays` are not all the same."""
    values = np.sort(stays)
    step = resolution_of(values) if len(np.unique(values)) < len(values) else 0.0
    lower, median, upper = np.quantile(values, [0.25, 0.5, 0.75])
    bulk = min(scale for scale in (median, upper - lower, values.std()) if scale > 0)
    width = max(bulk / _GROUPS_IN_BULK, values[-1] * 1e-12)
    if step:
        # Each group takes the same number of the values that a rounded stay can have.
        width, origin = step * max(1, round(width / step)), values[0] - step / 2
    else:
        origin = max(0, values[0] - width / 2) if values[0] > width else 0.0
    index = np.unique(np.floor((values - origin) / width))
    edges = np.maximum(origin + np.union1d(index, index + 1) * width, 0)
    if len(edges) > _MOST_GROUPS:
        edges = edges[np.unique(np.linspace(0, len(edges) - 1, _MOST_GROUPS).round().astype(int))]
    inner = np.searchsorted(values, edges[1:-1])
    groups = np.diff(inner, prepend=0, append=len(values)).astype(float)
    return Sample(values, float(values.mean()), float(values.std(ddof=1)), edges, groups, step)


def written(value: float, spread: float = math.inf) -> str:
    """A number for an expression: five digits, and more where it is far larger than the `spread` about it."""
    extra = math.ceil(math.log10(abs(value) / spread)) if abs(value) > 10 * spread > 0 else 0
    return f"{value:.{min(5 + extra, 17)}g}"


def mixture(weights: Floats, parts: list[str]) -> str:
    """The weights are written so that they add up to 1."""
    millionths = np.maximum(1, np.round(weights * 1e6)).astype(int)
    millionths[millionths.argmax()] += 10**6 - millionths.sum()
    pairs = (f"{share / 1e6:g}, {part}" for share, part in zip(millionths, parts, strict=True))
    return f"mixture({', '.join(pairs)})"
