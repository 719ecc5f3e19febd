"""Sobol indices of a random model: SciPy's estimators, less what the noise adds to them.

Every point is run twice. The two runs differ by the noise alone, which measures it.
"""

import numpy as np
from scipy import stats

from hybrid.results.statistics.bands import Floats

_RESAMPLES = 400


def sobol_points(samples: int, low: Floats, high: Floats, seed: int) -> Floats:
    """(samples, 2 + parameters, parameters): points A, points B, and A with each parameter in turn from B."""
    count = len(low)
    unit = stats.qmc.Sobol(2 * count, bits=64, seed=np.random.default_rng(seed)).random(samples)
    a, b = (low + (high - low) * half for half in (unit[:, None, :count], unit[:, None, count:]))
    return np.concatenate([a, b, np.where(np.eye(count, dtype=bool), b, a)], axis=1)


def shares(values: Floats, seed: int) -> Floats:
    """The first indices, the total indices and the noise, from outcomes (samples, 2 + parameters, repeats).

    Two more rows hold the ends of their 95% intervals, from resampling the samples.
    """
    samples, _, repeats = values.shape
    values = (values - values.mean()) / (values.std() or 1.0)
    # The noise at A and B, and then that of each mixed point's difference from A.
    noisy = np.concatenate([values[:, :2], values[:, 2:] - values[:, :1]], axis=1)
    means, noises = values.mean(axis=2).T, noisy.var(axis=2, ddof=min(1, repeats - 1)).T
    random = np.random.default_rng([seed, 1])
    picks = (random.integers(samples, size=samples) for _ in range(_RESAMPLES))
    again = [_shares(means.take(pick, axis=1), noises.take(pick, axis=1), repeats) for pick in picks]
    found = np.vstack([_shares(means, noises, repeats), np.quantile(again, [0.025, 0.975], axis=0)])
    unseen = np.tile(_unseen(values[:, 1:] - values[:, :1]), 2)
    found[2, :-1] = np.maximum(found[2, :-1], found[0, :-1].clip(0) + unseen)
    found[:, -1] = found[:, -1].clip(0, 1)
    return found


def _unseen(changes: Floats) -> Floats:
    """Resampling cannot find a change too rare to have come. Up to three such samples are plausible.

    `changes` are from point A: to B, and then to each mixed point. Where none came, one would be like B's.
    """
    changed = np.count_nonzero(changes, axis=(0, 2))
    half_square = np.square(changes).sum(axis=(0, 2)) / (2 * np.maximum(changed, 1))
    return np.where(changed, half_square, half_square[0] or 1.0)[1:] * (3.0 / len(changes))


def _shares(means: Floats, noises: Floats, repeats: int) -> Floats:
    """Mixed points have A's random numbers, and B has others, so noise leaves the first indices unbiased."""
    spread, noise = means[:2].var(), noises[:2].mean()
    if spread == 0:
        return np.append(np.zeros(2 * (len(means) - 2)), float(noise > 0))
    # SciPy fails on a single parameter, so A is added as one more, which changes nothing.
    mixed = np.vstack([means[2:], means[0]])[:, None]
    runs = {"f_A": means[:1].copy(), "f_B": means[1:2].copy(), "f_AB": mixed}
    found = stats.sobol_indices(func=runs, n=means.shape[1])
    first = found.first_order[:-1] * spread
    total = found.total_order[:-1] * spread - noises[2:].mean(axis=1) / (2 * repeats)
    found_shares: Floats = np.append([first, total], noise) / (spread + noise * (1 - 1 / repeats))
    return found_shares
