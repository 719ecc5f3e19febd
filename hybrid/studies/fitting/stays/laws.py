"""The named laws and the empirical one, each fitted to a sample by maximum likelihood.

Where the likeliest mean of exact stays is the sample's mean, that is the mean for rounded stays too: it
keeps the load on a station, however the stays were rounded.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from hybrid.studies.fitting.common import Floats
from hybrid.studies.fitting.stays.sample import Function, Law, Sample, mixture, written

_MOST_BARS = 40


def gamma_above(mean: float, shape: float) -> Function:
    return lambda x: special.gammaincc(shape, x * (shape / mean))


def exponential(sample: Sample) -> Law:
    mean = sample.mean
    return Law(f"exponential({written(mean)})", gamma_above(mean, 1), mean, mean, 1)


def _gamma_shape(sample: Sample) -> float:
    start = [2 * math.log(sample.mean / sample.sd)]
    return math.exp(sample.best(lambda point: gamma_above(sample.mean, math.exp(point[0])), start)[0])


def gamma(sample: Sample) -> Law:
    mean, shape = sample.mean, _gamma_shape(sample)
    sd = mean / math.sqrt(shape)
    return Law(f"gamma(mean={written(mean, sd)}, sd={written(sd)})", gamma_above(mean, shape), mean, sd, 2)


def erlang(sample: Sample) -> Law:
    mean, shape = sample.mean, _gamma_shape(sample)
    near = sorted({max(1, math.floor(shape)), math.ceil(shape)})
    k = max(near, key=lambda k: sample.log_likelihood(gamma_above(mean, k)))
    sd = mean / math.sqrt(k)
    return Law(f"erlang(mean={written(mean, sd)}, k={k})", gamma_above(mean, k), mean, sd, 2)


def shifted_gamma(sample: Sample) -> Law:
    """A least time, and a gamma time on top of it."""
    first, sd = float(sample.edges[1]), sample.sd
    room = min(first, sample.mean)

    def arguments(point: Floats) -> tuple[float, float, float]:
        least = room * float(special.expit(min(point[0], 15)))
        mean = sample.mean - least
        return least, mean, (mean / sd) ** 2 * math.exp(point[1])

    def law_at(point: Floats) -> Function:
        least, mean, shape = arguments(point)
        return lambda x: gamma_above(mean, shape)(np.maximum(x - least, 0))

    point = sample.best(law_at, [math.log(max(1, 4 * room / sd)), 0])
    least, mean, shape = arguments(point)
    sd = mean / math.sqrt(shape)
    expression = f"{written(least, sd)} + gamma(mean={written(mean, sd)}, sd={written(sd)})"
    return Law(expression, law_at(point), sample.mean, sd, 3)


def lognormal(sample: Sample) -> Law:
    logs = np.log(np.maximum(sample.values, sample.edges[1] / 4) / sample.mean)
    scale = max(float(logs.std()), 1e-9)

    def arguments(point: Floats) -> tuple[float, float]:
        return float(logs.mean() + scale * point[0]), min(scale * math.exp(point[1]), 8.0)

    def law_at(point: Floats) -> Function:
        mu, sigma = arguments(point)
        return lambda x: special.ndtr((mu - np.log(np.maximum(x / sample.mean, 1e-300))) / sigma)

    point = sample.best(law_at, [0, 0])
    mu, sigma = arguments(point)
    mean = sample.mean * math.exp(min(max(mu + sigma**2 / 2, -100), 100))
    sd = mean * math.sqrt(math.expm1(sigma**2))
    return Law(f"lognormal(mean={written(mean, sd)}, sd={written(sd)})", law_at(point), mean, sd, 2)


def weibull(sample: Sample) -> Law:
    guess = (sample.mean / sample.sd) ** 1.086

    def arguments(point: Floats) -> tuple[float, float]:
        shape = max(guess * math.exp(point[0]), 0.05)
        return shape, sample.mean * math.exp(point[1] / max(guess, 1)) / math.gamma(1 + 1 / max(guess, 0.05))

    def law_at(point: Floats) -> Function:
        shape, scale = arguments(point)
        return lambda x: np.exp(-np.exp(np.minimum(shape * np.log(np.maximum(x / scale, 1e-300)), 50)))

    point = sample.best(law_at, [0, 0])
    shape, scale = arguments(point)
    mean = scale * math.gamma(1 + 1 / shape)
    sd = mean * math.sqrt(max(0, math.expm1(math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape))))
    expression = f"weibull(shape={written(shape)}, scale={written(scale, sd)})"
    return Law(expression, law_at(point), mean, sd, 2)


def normal(sample: Sample) -> Law:
    """As a stay it is cut at 0. Its centre is kept from going below that, so that few draws are repeated."""

    def arguments(point: Floats) -> tuple[float, float]:
        return max(0.0, float(sample.mean + sample.sd * point[0])), sample.sd * math.exp(point[1])

    def law_at(point: Floats) -> Function:
        centre, width = arguments(point)
        return lambda x: special.ndtr((centre - x) / width) / special.ndtr(centre / width)

    point = sample.best(law_at, [0, 0])
    centre, width = arguments(point)
    z = centre / width
    hazard = math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / special.ndtr(z)
    mean, sd = centre + width * hazard, width * math.sqrt(1 - z * hazard - hazard**2)
    return Law(f"normal(mean={written(centre, width)}, sd={written(width)})", law_at(point), mean, sd, 2)


def _bars_above(edges: Floats, weights: Floats) -> Function:
    return lambda x: np.interp(x, edges, np.append(np.cumsum(weights[::-1])[::-1], 0))


def uniform(sample: Sample) -> Law:
    low, high = sample.edges[[0, -1]]
    sd = (high - low) / math.sqrt(12)
    above = _bars_above(np.array([low, high]), np.ones(1))
    return Law(f"uniform({written(low, sd)}, {written(high, sd)})", above, (low + high) / 2, sd, 2)


def triangular(sample: Sample) -> Law:
    first, last = sample.edges[1], sample.edges[-2]

    def arguments(point: Floats) -> tuple[float, float, float]:
        low = max(0.0, first - sample.sd * math.exp(point[0]))
        high = max(first, last) + sample.sd * math.exp(point[1])
        return low, low + (high - low) * float(special.expit(point[2])), high

    def law_at(point: Floats) -> Function:
        low, mode, high = arguments(point)

        def above(x: Floats) -> Floats:
            rising = np.clip(x - low, 0, mode - low) ** 2 / max((high - low) * (mode - low), 1e-300)
            falling = np.clip(high - x, 0, high - mode) ** 2 / max((high - low) * (high - mode), 1e-300)
            return np.where(x < mode, 1 - rising, falling)

        return above

    peak = (3 * sample.mean - 2 * sample.edges[0] - sample.edges[-1]) / np.ptp(sample.edges)
    point = sample.best(law_at, [-1, -1, special.logit(np.clip(peak, 0.05, 0.95))])
    low, mode, high = corners = arguments(point)
    sd = math.sqrt(((high - low) ** 2 + (mode - low) ** 2 + (high - mode) ** 2) / 36)
    expression = f"triangular({', '.join(written(corner, sd) for corner in corners)})"
    return Law(expression, law_at(point), sum(corners) / 3, sd, 3)


def empirical(sample: Sample) -> Law:
    """The values themselves where a few recur, else a histogram with the sample's mean."""
    values, counts = np.unique(sample.values, return_counts=True)
    if len(values) > _MOST_BARS or 2 * len(values) > len(sample.values):
        return _histogram(sample)
    weights = counts / counts.sum()
    tails = np.append(np.cumsum(weights[::-1])[::-1], 0)
    expression = mixture(weights, [f"{value:.12g}" for value in values])

    def above(x: Floats) -> Floats:
        return tails[np.searchsorted(values, x, side="left")]

    # A value that has no neighbour on the grid is a parameter too.
    places = np.count_nonzero(np.diff(values) > 1.5 * sample.step)
    return Law(expression, above, sample.mean, float(sample.values.std()), len(values) - 1 + int(places))


def _histogram(sample: Sample) -> Law:
    n = len(sample.values)
    bars = min(_MOST_BARS // 2, max(3, round(1.5 * n ** (1 / 3))))
    # Bars of equal weight, then ever lighter ones, because a long tail sets the queue.
    halves = 1 - 0.5 ** np.arange(1, min(12, max(1, math.log2(n / bars / 2)))) / bars
    shares = np.append(0, np.cumsum(sample.groups)) / n
    cuts = np.searchsorted(shares, np.append(np.arange(1, bars) / bars, halves))
    cuts = np.union1d(cuts[shares[cuts] < 1], [0, len(shares) - 1])
    edges, weights = sample.edges[cuts], np.diff(shares[cuts])
    middles = (edges[:-1] + edges[1:]) / 2
    weights = _tilted(weights, (middles - sample.mean) / np.ptp(edges))
    mean = float(weights @ middles)
    sd = math.sqrt(weights @ ((middles - mean) ** 2 + np.diff(edges) ** 2 / 12))
    ends = [written(edge, np.diff(edges).min() * 100) for edge in edges]
    parts = [f"uniform({ends[index]}, {ends[index + 1]})" for index in range(len(weights))]
    expression = mixture(weights, parts) if len(parts) > 1 else parts[0]
    return Law(expression, _bars_above(edges, weights), mean, sd, len(weights) + 1)


def _tilted(weights: Floats, offsets: Floats) -> Floats:
    """The nearest weights under which the offsets have a mean of 0."""

    def at(tilt: float) -> Floats:
        return np.asarray(special.softmax(np.log(np.maximum(weights, 1e-300)) + tilt * offsets))

    if not at(-50) @ offsets < 0 < at(50) @ offsets:
        return weights
    return at(optimize.brentq(lambda tilt: at(tilt) @ offsets, -50, 50))


def with_zeros(law: Law, share: float) -> Law:
    """This law for all but a share of stays, which take no time."""
    mean = (1 - share) * law.mean
    sd = math.sqrt((1 - share) * (law.sd**2 + share * law.mean**2))
    expression = mixture(np.array([share, 1 - share]), ["0", law.expression])
    return Law(expression, lambda x: (1 - share) * law.above(x), mean, sd, law.parameters + 1)


# At equal fit the earlier wins.
NAMED_LAWS: tuple[Callable[[Sample], Law], ...] = (
    exponential,
    erlang,
    gamma,
    shifted_gamma,
    lognormal,
    weibull,
    normal,
    uniform,
    triangular,
)
