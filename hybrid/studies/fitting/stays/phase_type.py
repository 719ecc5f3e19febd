"""Phase-type laws for a stay: two phases in a row, or a choice between two or three Erlang branches."""

import math

import numpy as np
from scipy import optimize, special

from hybrid.studies.fitting.common import Floats
from hybrid.studies.fitting.stays.sample import Function, Law, Sample, mixture, written

_MOST_PHASES = 200
_ROUNDS = 60


def phase_type(sample: Sample) -> Law:
    """The best of them by the information criterion that ranks all laws."""

    def criterion(law: Law) -> float:
        return law.parameters * math.log(len(sample.values)) - 2 * sample.log_likelihood(law.above)

    laws = [_two_in_a_row(sample), _branches(sample, 2)]
    # A third branch costs three parameters, which it seldom earns where the second did not.
    if len(sample.values) >= 100 and criterion(laws[1]) < criterion(laws[0]):
        laws.append(_branches(sample, 3))
    return min(laws, key=criterion)


def _two_in_a_row(sample: Sample) -> Law:
    def means(point: Floats) -> tuple[float, float]:
        short = sample.mean * float(np.clip(special.expit(point[0]) / 2, 1e-3, 0.4999))
        return short, sample.mean - short

    def law_at(point: Floats) -> Function:
        short, long = means(point)
        return lambda x: (long * np.exp(-x / long) - short * np.exp(-x / short)) / (long - short)

    point = sample.best(law_at, [0])
    short, long = means(point)
    first, second = written(1 / short), written(1 / long)
    expression = f"phase_type(start=[1, 0], rates=[[-{first}, {first}], [0, -{second}]])"
    return Law(expression, law_at(point), sample.mean, math.hypot(short, long), 2)


def _branches(sample: Sample, count: int) -> Law:
    """Gamma branches by expectation-maximisation, then whole shapes, then the likeliest weights and means."""
    held = sample.groups > 0
    x = ((sample.edges[:-1] + sample.edges[1:]) / 2)[held] / sample.mean
    widths, shares = np.diff(sample.edges)[held] / sample.mean, sample.groups[held] / len(sample.values)
    below = np.cumsum(shares) - shares / 2
    cuts = [[0.5], [0.15], [0.85]] if count == 2 else [[0.33, 0.67], [0.6, 0.9], [0.1, 0.5]]
    guesses = [
        _expected(x, widths, shares, np.arange(count)[:, None] == np.searchsorted(cut, below)) for cut in cuts
    ]
    weights, means, shapes = max(guesses, key=lambda guess: sample.log_likelihood(_above(sample, *guess)))
    shapes = np.round(shapes)

    def arguments(point: Floats) -> tuple[Floats, Floats, Floats]:
        chances = special.softmax(np.log(weights) + np.append(0, point[: count - 1]))
        scaled = means * np.exp(np.append(0, point[count - 1 :]))
        return chances, scaled / (chances @ scaled), shapes

    def cost(point: Floats) -> float:
        return -sample.log_likelihood(_above(sample, *arguments(point))) / len(sample.values)

    free = 2 * count - 2
    found = optimize.minimize(cost, np.zeros(free), method="L-BFGS-B", bounds=[(-4, 4)] * free, tol=1e-8)
    return _law(sample, *arguments(found.x))


def _expected(x: Floats, widths: Floats, shares: Floats, start: Floats) -> tuple[Floats, Floats, Floats]:
    """Weights, means and shapes, from a first guess of which branch each group of stays belongs to."""
    logs, belongs = np.log(x), start + 0.01
    # No branch may be narrower than the groups, or it would shrink onto one of them.
    moments = (
        np.column_stack([np.ones_like(x), x, logs - np.minimum(widths / x, 1) ** 2 / 24]) * shares[:, None]
    )
    for _ in range(_ROUNDS):
        belongs = belongs / belongs.sum(axis=0)
        weights, total, total_log = (belongs @ moments).T
        means = total / weights
        gap = np.maximum(np.log(means) - total_log / weights, 1e-6)
        # The root of log(k) - digamma(k) = gap, to 1.5%.
        shapes = np.clip((3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap), 1, _MOST_PHASES)
        rates = shapes / means
        level = np.log(weights) + shapes * np.log(rates) - special.gammaln(shapes)
        density = level[:, None] + np.outer(shapes - 1, logs) - np.outer(rates, x)
        belongs = np.exp(np.maximum(density - density.max(axis=0), -40))
    return weights, means, shapes


def _above(sample: Sample, weights: Floats, means: Floats, shapes: Floats) -> Function:
    rates = shapes / (means * sample.mean)
    return lambda x: weights @ special.gammaincc(shapes[:, None], np.outer(rates, x))


def _law(sample: Sample, weights: Floats, means: Floats, shapes: Floats) -> Law:
    order = np.argsort(means)
    parts = [
        f"exponential({written(mean)})" if k == 1 else f"erlang(mean={written(mean)}, k={k:.0f})"
        for mean, k in zip(means[order] * sample.mean, shapes[order], strict=True)
    ]
    sd = sample.mean * math.sqrt(weights @ ((means - 1) ** 2 + means**2 / shapes))
    above = _above(sample, weights, means, shapes)
    return Law(mixture(weights[order], parts), above, sample.mean, sd, 3 * len(parts) - 1)
