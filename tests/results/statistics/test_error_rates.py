"""The verdict on samples whose true distance is known, on both sides of each limit.

Most run at a tolerance of 0.1, where samples are a quarter the size and the reasoning is the same.
"""

import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hybrid.results.statistics import distances
from hybrid.results.statistics.distances import Slack, difference_at_most, gap, shift
from hybrid.results.statistics.judgement import RISK, judge
from hybrid.results.statistics.verdicts import overall
from hybrid.studies.compare.schedule import look_sizes

TOLERANCE = 0.1
TRIALS = 80


def at_most(share, trials):
    """The most wrong answers that a true rate of `share` explains."""
    return stats.binom.isf(1e-4, trials, share)


def verdicts(draw, trials=TRIALS):
    rng = np.random.default_rng(1)
    found = Counter()
    for _ in range(trials):
        a, b = map(pd.DataFrame, draw(rng))
        found[overall(judge({"a": a, "b": b}, TOLERANCE)["verdict"])] += 1
    return found


def normal_means(distance, size):
    """The shift is `distance`, and the gap only 0.4 of it."""
    return lambda rng: (rng.normal(size=size), rng.normal(distance, size=size))


def skewed_means(distance, size):
    return lambda rng: (rng.gamma(4, 0.5, size), rng.gamma(4, 0.5, size) + distance)


def equal_means(distance, size):
    """The gap is `distance`: that share moves from the middle to each side."""
    return lambda rng: (
        rng.choice(3, size, p=[0.3, 0.4, 0.3]),
        rng.choice(3, size, p=[0.3 + distance, 0.4 - 2 * distance, 0.3 + distance]),
    )


def missing_values(distance, size):
    def one(rng, share):
        return np.where(rng.random(size) < share, np.nan, rng.exponential(size=size))

    return lambda rng: (one(rng, 0.2), one(rng, 0.2 + distance))


CASES = [(normal_means, 0.2), (skewed_means, 0.2), (equal_means, 0.1), (missing_values, 0.1)]


@pytest.mark.parametrize(("pair", "limit"), CASES)
def test_at_the_limit_neither_verdict_is_given_too_often(pair, limit):
    found = verdicts(pair(limit, 1200))
    assert found["consistent"] <= at_most(RISK, TRIALS)
    assert found["inconsistent"] <= at_most(RISK, TRIALS)


@pytest.mark.parametrize(("pair", "limit"), CASES)
def test_clear_of_the_limit_the_right_verdict_is_given(pair, limit):
    assert verdicts(pair(0.6 * limit, 12_000), 6) == {"consistent": 6}
    assert verdicts(pair(1.5 * limit, 12_000), 6) == {"inconsistent": 6}


def test_judging_the_estimates_alone_would_fail_that_test():
    rng, draw = np.random.default_rng(1), normal_means(0.2, 1200)
    wrong = sum(shift(*draw(rng), Slack(), 0.5).high < 0.2 for _ in range(TRIALS))
    assert wrong > at_most(RISK, TRIALS)


def test_one_law_is_found_consistent_at_the_size_that_is_advised():
    assert verdicts(normal_means(0, 1400), 40)["consistent"] >= 38


def test_many_outcomes_at_the_limit_do_not_add_up_to_a_false_alarm():
    assert verdicts(normal_means(0.2, (400, 20)), 12)["inconsistent"] <= at_most(RISK, 12)


def test_looking_again_and_again_does_not_add_up_to_a_false_verdict():
    rng, sizes, found = np.random.default_rng(2), look_sizes(0.2, None), Counter()
    for _ in range(20):
        a, b = map(pd.DataFrame, normal_means(0.4, sizes[-1])(rng))
        for size in sizes:
            verdict = overall(judge({"a": a[:size], "b": b[:size]}, 0.2, looks=len(sizes))["verdict"])
            if verdict != "inconclusive":
                break
        found[verdict] += 1
    assert max(found["consistent"], found["inconsistent"]) <= at_most(RISK, 20)


@pytest.mark.parametrize("sizes", [(30, 30), (100, 400), (400, 30)])
@pytest.mark.parametrize("risk", [0.025, 0.001])
def test_the_bound_on_two_proportions_covers_by_exact_enumeration(sizes, risk):
    n, m = sizes
    counts_a, counts_b = np.arange(n + 1), np.arange(m + 1)
    bounds = difference_at_most(counts_a[:, None], n, counts_b[None, :], m, risk)
    for true in (0.02, 0.05, 0.2):
        shares = np.linspace(0, 1 - true, 41)[:, None]
        chances_a = stats.binom.pmf(counts_a, n, np.minimum(1, shares + true))
        missed = ((chances_a @ (bounds < true)) * stats.binom.pmf(counts_b, m, shares)).sum(axis=1)
        assert missed.max() <= 1.01 * risk


def test_the_lower_bound_on_the_gap_holds_at_all_points_together():
    """Two samples of one continuous law are its hardest case: the gap is at its largest everywhere."""
    rng = np.random.default_rng(3)
    wrong = sum(gap(rng.random(300), rng.random(200), Slack(), 0.05).low > 0 for _ in range(300))
    assert 0 < wrong <= at_most(0.05, 300)


def rare(rng, size, share):
    return (rng.random(size) < share).astype(float)


@pytest.mark.parametrize(
    ("draw", "true"),
    [
        (lambda rng: (np.zeros(500), rare(rng, 500, 0.005)), math.sqrt(2 * 0.005 / 0.995)),
        (lambda rng: (rare(rng, 2000, 0.03), rare(rng, 40, 0.03)), 0),
        (lambda rng: (rng.lognormal(0, 1.5, 2000), rng.lognormal(0, 1.5, 40)), 0),
        (
            lambda rng: (rng.lognormal(0, 1, 500), 1.2 * rng.lognormal(0, 1, 500)),
            0.2 / math.sqrt(1.22 * (math.e - 1)),
        ),
    ],
    ids=["rare against never", "rare and lopsided", "long tail and lopsided", "long tail"],
)
def test_the_bounds_on_the_shift_hold_where_means_are_hard(draw, true):
    rng = np.random.default_rng(4)
    found = [shift(*draw(rng), Slack(), 0.025) for _ in range(400)]
    assert sum(one.high < true for one in found) <= at_most(0.025, 400)
    assert sum(one.low > true for one in found) <= at_most(0.025, 400)


def test_the_gap_is_kolmogorov_and_smirnovs_statistic():
    rng = np.random.default_rng(5)
    a, b = rng.poisson(3, 500).astype(float), rng.poisson(3.3, 700).astype(float)
    assert gap(a, b, distances.slack_for(a, b), 0.05).estimate == pytest.approx(
        stats.ks_2samp(a, b).statistic
    )
