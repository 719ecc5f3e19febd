import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hybrid.results.statistics.intervals import estimate, student, summary_of

TRIALS = 1500
ERROR = math.sqrt(0.95 * 0.05 / TRIALS)


def coverage(samples, truth, pairs=None):
    of = "proportions" if np.isin(samples, (0, 1)).all() else "values"
    found = (estimate(row, pairs, of=of) for row in samples)
    return np.mean([own.low <= truth <= own.high for own in found])


def test_students_quantile_is_scipys():
    for freedom in [*range(1, 40), 100, 10**6]:
        assert student(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=2e-5)


def test_the_summary_skips_nan_and_says_how_many_are_left():
    values = np.random.default_rng(1).gamma(2, size=50)
    row = summary_of(pd.DataFrame({"x": [*values, np.nan], "never": np.nan})).loc["x"]
    low, high = stats.t.interval(0.95, 49, values.mean(), stats.sem(values))
    expected = [
        values.mean(),
        values.std(ddof=1),
        low,
        high,
        *np.quantile(values, [0, 0.05, 0.25, 0.5, 0.75, 0.95, 1]),
    ]
    assert row.tolist() == pytest.approx([*expected, 50])


def test_one_replication_has_no_interval_unless_it_is_exact():
    assert math.isnan(estimate(np.array([3.0])).low)
    assert estimate(np.array([1.0]), exact=True)[:4] == (1, 0, 1, 1)


def test_intervals_of_small_samples_keep_their_coverage():
    assert coverage(np.random.default_rng(1).normal(3, 2, (TRIALS, 4)), 3) == pytest.approx(
        0.95, abs=4.5 * ERROR
    )


@pytest.mark.parametrize("count", [30, 200])
def test_intervals_of_proportions_keep_their_coverage(count):
    ones = np.arange(count + 1)
    found = np.array([estimate((np.arange(count) < k).astype(float), of="proportions")[2:4] for k in ones])
    error = 1.96 * np.sqrt(ones * (count - ones) / count**3)
    chances = np.geomspace(1e-4, 0.5, 200)[:, None]
    weights = stats.binom.pmf(ones, count, chances)
    ours = (weights * ((found[:, 0] <= chances) & (chances <= found[:, 1]))).sum(axis=1)
    naive = (weights * (abs(ones / count - chances) <= error)).sum(axis=1)
    assert ours.min() > 0.91 and ours.mean() > 0.95
    assert naive.min() < 0.1
    assert found[0, 0] == 0 < found[0, 1] and found[-1, 1] == 1


@pytest.mark.parametrize(
    ("shape", "truth"), [(np.exp, math.e - 1), (lambda u: abs(u - 0.5), 0.25), (lambda u: u < 0.6, 0.6)]
)
def test_intervals_from_antithetic_pairs_keep_their_coverage(shape, truth):
    halves = np.random.default_rng(2).random((TRIALS, 100, 1))
    samples = shape(np.concatenate([halves, 1 - halves], axis=2)).reshape(TRIALS, -1).astype(float)
    assert coverage(samples, truth, np.arange(200) // 2) == pytest.approx(0.95, abs=4.5 * ERROR)
    assert coverage(samples, truth) != pytest.approx(0.95, abs=4.5 * ERROR)
