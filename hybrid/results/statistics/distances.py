"""The two distances between two samples of one outcome, each with confidence bounds.

`risk` is the chance that the true distance lies above the upper bound, and again that it lies below the
lower one.
"""

import math
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainccinv, ndtr, ndtri, stdtrit

Values = NDArray[np.float64]

# Real values that agree to this share of their size count as equal.
CLOSE = 1e-4
# Below this many values a sample says too little about its own spread to bound a mean.
FEWEST_FOR_A_MEAN = 30
_KNOTS = 100
_ANGLES = np.linspace(0, math.pi / 2, 13)


class Distance(NamedTuple):
    estimate: float
    low: float
    high: float


class Slack(NamedTuple):
    """How far two values may lie apart and count as equal: a share of their size, and at least `least`."""

    share: float = 0.0
    least: float = 0.0

    def at(self, values: Values) -> Values:
        return np.maximum(self.share * np.abs(np.where(np.isfinite(values), values, 0.0)), self.least)


def finite(values: Values) -> Values:
    return values[np.isfinite(values)]


def is_whole(values: Values) -> bool:
    """Past 2^53 every float is whole, and none is a count."""
    return bool(np.all((values == np.rint(values)) & (np.abs(values) <= 2.0**53)))


def slack_for(a: Values, b: Values) -> Slack:
    """Counts get none. Near 0 a value has no size of its own, so there the outcome's size serves."""
    sizes = np.abs(np.concatenate([finite(a), finite(b)]))
    if is_whole(sizes):
        return Slack()
    middle, top = np.quantile(sizes, [0.5, 0.99])
    return Slack(CLOSE, CLOSE * max(middle, CLOSE * top))


def gap(a: Values, b: Values, slack: Slack, risk: float) -> Distance:
    """The largest gap between the distribution functions. NaN is a value of its own, above all others.

    The true gap is reached at one point, so the largest of the pointwise upper bounds covers it: no band
    is needed. The lower bound must hold at all points together, and takes Kolmogorov's band.
    """
    a, b = np.sort(a), np.sort(b)
    estimate, high = map(max, _excess(a, b, slack, risk), _excess(b, a, slack, risk))
    band = math.sqrt(math.log(2 / risk) / 2 * (1 / len(a) + 1 / len(b)))
    return Distance(estimate, max(0.0, estimate - band), min(1.0, high))


def _excess(a: Values, b: Values, slack: Slack, risk: float) -> tuple[float, float]:
    """How far the distribution function of sorted `a` rises above that of `b`, and its upper bound."""
    points = np.unique(a[~np.isnan(a)])
    with np.errstate(over="ignore"):
        reach = points + slack.at(points)
    # The leading 0 stands for what lies below every value seen.
    below_a = np.append(0, np.searchsorted(a, points, "right"))
    below_b = np.append(0, np.searchsorted(b, reach, "right"))
    excess = below_a / len(a) - below_b / len(b)
    return float(excess.max()), float(difference_at_most(below_a, len(a), below_b, len(b), risk).max())


def difference_at_most(
    count_a: NDArray[np.int64], size_a: int, count_b: NDArray[np.int64], size_b: int, risk: float
) -> Values:
    """An upper bound on the difference of two proportions, from Clopper and Pearson's bound on each.

    The normal score of `risk` is shared between the two in every way that keeps the sum of squares, and
    the widest result holds. Adding the two margins in quadrature instead covers too seldom near 0 and 1.
    """
    score = float(ndtri(risk))
    rooms = (
        np.interp(count_a, *_room_above(size_a, score * math.cos(angle)))
        + np.interp(size_b - count_b, *_room_above(size_b, score * math.sin(angle)))
        for angle in _ANGLES
    )
    return np.asarray(count_a / size_a - count_b / size_b + reduce(np.maximum, rooms))


@lru_cache(maxsize=256)
def _room_above(size: int, score: float) -> tuple[Values, Values]:
    """Counts, and the way from each one's proportion up to its bound: dear and smooth, so interpolated."""
    counts = np.unique(np.rint((size - 1) * np.sin(np.linspace(0, math.pi / 2, _KNOTS)) ** 2))
    room = betainccinv(counts + 1, size - counts, ndtr(score)) - counts / size
    return np.append(counts, size), np.append(room, 0.0)


def shift(a: Values, b: Values, slack: Slack, risk: float) -> Distance:
    """The difference of the means of finite values, less the slack, in pooled standard deviations."""
    if not len(a) or not len(b):
        return Distance(math.nan, 0.0, math.inf)
    # Squares of very large or very small values would leave the range of a float.
    unit = _power_of_two(max(np.abs(a).max(), np.abs(b).max()))
    forgiven = float((slack.at(a) / unit).mean() + (slack.at(b) / unit).mean()) / 2
    a, b = a / unit, b / unit
    origin = a[0]
    a, b = a - origin, b - origin
    difference = float(b.mean() - a.mean())
    pooled = math.sqrt((_variance(a) + _variance(b)) / 2)
    beyond = abs(difference) - forgiven
    size = beyond / pooled if pooled else math.inf if beyond > 0 else 0.0
    estimate, fewest = max(0.0, size), min(len(a), len(b))
    if fewest < FEWEST_FOR_A_MEAN:
        return Distance(estimate, 0.0, math.inf)
    error = _error_of_shift(a, b, math.copysign(estimate, difference), pooled) if pooled else 0.0
    margin = -float(stdtrit(fewest - 1, risk)) * error
    # Values too rare to have been seen, with chance p, can make a distance of up to sqrt(2 p).
    unseen = math.sqrt(2 * math.log(1 / risk) / fewest)
    return Distance(estimate, max(0.0, size - margin), max(size + margin, math.hypot(estimate, unseen)))


def _power_of_two(size: float) -> float:
    return math.ldexp(0.5, math.frexp(size)[1])


def _variance(values: Values) -> float:
    return float(values.var(ddof=1)) if len(values) > 1 and values.min() < values.max() else 0.0


def _error_of_shift(a: Values, b: Values, signed: float, pooled: float) -> float:
    """The delta method, which counts the error of the pooled sd too, whatever the skew and the tails."""
    a, b = (a - a.mean()) / pooled, (b - b.mean()) / pooled
    delta = _variance(a + signed * a * a / 4) / len(a) + _variance(b - signed * b * b / 4) / len(b)
    # A sample that missed its long tail understates its own spread, so each also borrows the other's.
    borrowed = _variance(b) / len(a) + _variance(a) / len(b)
    return math.sqrt(max(delta, borrowed))
