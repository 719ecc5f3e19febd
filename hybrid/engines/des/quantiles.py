"""Each law as its quantile function, so that mirrored uniform numbers give opposed draws."""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cache, lru_cache
from itertools import accumulate, pairwise
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybrid.model.distributions.laws import POSITIVE_NORMAL, STEADY_QUEUE
from hybrid.model.expressions.table import Table

_standard_normal = NormalDist().inv_cdf
# Below this mean a count is found by adding up its chances from 0.
_SMALL_MEAN = 40.0
# Above this sd a count is normal, once its skew is allowed for, to within 1e-9 in probability.
_LARGE_SD = 1e4
_WIDEST_WINDOW = 2**24


@cache
def _special() -> Any:
    # The same functions as in `scipy.special`, at a third of the cost for one value.
    from scipy.special import cython_special

    return cython_special


def exponential(u: float, mean: float) -> float:
    return -mean * math.log1p(-u)


def gamma(u: float, mean: float, sd: float) -> float:
    ratio = sd / mean
    return mean if ratio < 1e-100 else erlang(u, mean, 1 / (ratio * ratio))


def erlang(u: float, mean: float, k: float) -> float:
    return mean / k * float(_special().gammaincinv(k, u)) if k else math.nan


def lognormal(u: float, mean: float, sd: float) -> float:
    ratio = sd / mean
    variance = math.log1p(ratio * ratio)
    return mean * math.exp(math.sqrt(variance) * _standard_normal(u) - variance / 2)


def normal(u: float, mean: float, sd: float) -> float:
    return mean + sd * _standard_normal(u)


def positive_normal(u: float, mean: float, sd: float) -> float:
    if not sd > 0:
        return mean if sd == 0 and mean >= 0 else math.nan
    beyond = (1 - u) * math.erfc(-mean / sd / math.sqrt(2)) / 2
    return max(0.0, mean - sd * _standard_normal(beyond)) if beyond > 0 else math.nan


def uniform(u: float, low: float, high: float) -> float:
    return low + u * (high - low)


def triangular(u: float, low: float, mode: float, high: float) -> float:
    width = high - low
    if u * width < mode - low:
        return low + math.sqrt(u * width * (mode - low))
    return high - math.sqrt((1 - u) * width * (high - mode))


def weibull(u: float, shape: float, scale: float) -> float:
    try:
        return scale * math.pow(-math.log1p(-u), 1 / shape)
    except OverflowError:
        return math.inf


def poisson(u: float, mean: float) -> float:
    if mean < _SMALL_MEAN:
        return _from_zero(u, math.exp(-mean), lambda k: mean / (k + 1))
    if mean == math.inf:
        return mean
    sd = math.sqrt(mean)
    return _near_normal(u, mean, sd, 1 / sd, lambda k: _special().pdtr(k, mean), math.inf)


def binomial(u: float, n: float, p: float) -> float:
    if p > 0.5:
        return n - binomial(1 - u, n, 1 - p)
    if n * p < _SMALL_MEAN:
        return _from_zero(u, math.exp(n * math.log1p(-p)), lambda k: (n - k) / (k + 1) * p / (1 - p))
    sd = math.sqrt(n * p * (1 - p))
    return _near_normal(u, n * p, sd, (1 - 2 * p) / sd, lambda k: _special().betaincc(k + 1, n - k, p), n)


def hypergeometric(u: float, good: float, bad: float, draws: float) -> float:
    least, most, total = max(0.0, draws - bad), min(good, draws), good + bad
    if least == most:
        return least
    mean = draws * good / total
    sd = math.sqrt(mean * bad / total * (total - draws) / (total - 1))
    if sd > _LARGE_SD:
        return _skewed_normal(u, mean, sd, (bad - good) * (total - 2 * draws) / (total * (total - 2) * sd))
    reach = math.ceil(9 * sd + 25)
    k = np.arange(max(least, math.floor(mean) - reach), min(most, math.floor(mean) + reach))
    below = _cumulative((good - k) * (draws - k) / ((k + 1) * (bad - draws + k + 1)))
    return float(k[0] + np.searchsorted(below, u))


def steady_queue(u: float, rate: float, stay: float, servers: float, capacity: float, quits: float) -> float:
    if not (0 <= rate < math.inf and stay >= 0 and servers >= 0 and capacity >= 0 and quits >= 0):
        return math.nan
    if rate == 0 or (stay == 0 and servers >= 1) or capacity < 1:
        return 0.0
    if servers == capacity == math.inf:
        return poisson(u, rate * stay)
    first, below = _queue_law(rate, stay, float(np.floor(servers)), float(np.floor(capacity)), quits)
    return first + float(np.searchsorted(below, u))


@lru_cache(maxsize=8)
def _queue_law(
    rate: float, stay: float, servers: float, capacity: float, quits: float
) -> tuple[float, NDArray[np.float64]]:
    """The least content that matters, and the distribution function from there. NaN if there is none."""

    def odds(content: Any) -> Any:
        """Of one more than `content`, against `content`. They fall as it grows."""
        waiting = np.maximum(content + 1 - servers, 0)
        leaving = np.minimum(content + 1, servers) / (stay or 1) + np.where(waiting, waiting * quits, 0)
        return np.minimum(rate / leaving, 1e300)

    with np.errstate(all="ignore"):
        mode = bisect_left(range(int(min(capacity, 2**53))), True, key=lambda n: bool(odds(float(n)) < 1))
        reach = 64
        while reach <= _WIDEST_WINDOW and mode < 2**53:
            first, last = max(0, mode - reach), min(capacity, mode + reach)
            below = _cumulative(odds(np.arange(first, last, dtype=float)))
            if (first == 0 or below[0] < 1e-17) and (last == capacity or below[-2] == 1):
                return float(first), below
            reach *= 4
    return math.nan, np.ones(1)


def empirical(table: Table) -> Callable[[float], float]:
    x, y = table.x, table.y
    straight = table.linear and len(x) > 1
    areas = [(x[i + 1] - x[i]) * (a + b) / 2 for i, (a, b) in enumerate(pairwise(y))] if straight else y
    below = [0.0, *accumulate(areas)]

    def quantile(u: float) -> float:
        wanted = u * below[-1]
        if not wanted > 0:
            return math.nan
        i = bisect_left(below, wanted) - 1
        if not straight:
            return x[i]
        rest, slope = wanted - below[i], (y[i + 1] - y[i]) / (x[i + 1] - x[i])
        return x[i] + 2 * rest / (y[i] + math.sqrt(max(0.0, y[i] * y[i] + 2 * slope * rest)))

    return quantile


def _from_zero(u: float, chance: float, odds: Callable[[float], float]) -> float:
    k = 0.0
    # What rounding leaves of `u` must not lead far into the tail.
    while u > chance and (chance > 1e-18 or k < _SMALL_MEAN):
        u -= chance
        chance *= odds(k)
        if chance <= 0:
            break
        k += 1
    return k


def _skewed_normal(u: float, mean: float, sd: float, skew: float) -> float:
    z = _standard_normal(u)
    return float(round(mean + sd * (z + skew * (z * z - 1) / 6)))


def _near_normal(
    u: float, mean: float, sd: float, skew: float, below: Callable[[float], float], most: float
) -> float:
    k = min(max(_skewed_normal(u, mean, sd, skew), 0.0), most)
    if sd <= _LARGE_SD:
        while k < most and below(k) < u:
            k += 1
        while k > 0 and below(k - 1) >= u:
            k -= 1
    return k


def _cumulative(odds: NDArray[np.float64]) -> NDArray[np.float64]:
    """The distribution function of a count, from the odds of each value against the one before."""
    logs = np.concatenate([[0.0], np.cumsum(np.log(odds))])
    below: NDArray[np.float64] = np.cumsum(np.exp(logs - logs.max()))
    below /= below[-1]
    return below


QUANTILES: dict[str, Callable[..., float]] = {
    "exponential": exponential,
    "gamma": gamma,
    "erlang": erlang,
    "lognormal": lognormal,
    "normal": normal,
    "uniform": uniform,
    "triangular": triangular,
    "weibull": weibull,
    "poisson": poisson,
    "binomial": binomial,
    "hypergeometric": hypergeometric,
    POSITIVE_NORMAL: positive_normal,
    STEADY_QUEUE: steady_queue,
}
