"""The tests' own yardsticks accept what is right, and reject what is wrong."""

import math

import numpy as np
import pytest
from markov import Chain, bound_on_average_queue
from runners import differences
from scipy import stats
from theory import AtMost, assert_law, law_of, law_with, share

LAWS = [stats.norm(10, 2), stats.expon(), stats.poisson(0.5), stats.geom(0.2), stats.uniform()]
on_each_law = pytest.mark.parametrize("law", LAWS, ids=lambda law: law.dist.name)


def normal(count, sd=2, seed=1):
    return np.random.default_rng(seed).normal(10, sd, count)


def with_last(values, value):
    return np.append(values[:-1], value)


@on_each_law
def test_samples_of_the_law_pass(law):
    expected = law_of(law)
    for sample in law.rvs((200, 1000), random_state=1):
        assert_law(sample, *expected)


@on_each_law
def test_a_wrong_mean_is_rejected(law):
    sample = law.rvs(4000, random_state=1)
    for shift in (-0.15, 0.15):
        with pytest.raises(AssertionError, match=r"^mean"):
            assert_law(sample + shift * law.std(), *law_of(law))


@on_each_law
def test_a_wrong_spread_is_rejected(law):
    sample = law.rvs(4000, random_state=1)
    for factor in (0, 0.8, 1.25):
        with pytest.raises(AssertionError, match=r"^sd"):
            assert_law(law.mean() + factor * (sample - law.mean()), *law_of(law))


@pytest.mark.parametrize("sd", [2, AtMost(2)], ids=["exact", "bound"])
@pytest.mark.parametrize("wild", [100, 1e9, math.inf, math.nan])
def test_one_wild_value_is_rejected(wild, sd):
    with pytest.raises(AssertionError), np.errstate(invalid="ignore"):
        assert_law(with_last(normal(1000), wild), 10, sd)


def test_a_bound_on_the_sd_holds_from_above_alone():
    assert_law(normal(1000), 10, AtMost(5))
    with pytest.raises(AssertionError, match=r"^sd"):
        assert_law(normal(1000), 10, AtMost(1.6))


def test_bias_is_a_share_of_the_mean_and_of_the_sd():
    assert_law(1.1 * normal(100_000), 10, 2, bias=0.1)
    with pytest.raises(AssertionError):
        assert_law(1.1 * normal(100_000), 10, 2, bias=0.08)


def test_a_law_without_spread_allows_only_rounding():
    assert_law([0.1] * 7, 0.1, 0)
    with pytest.raises(AssertionError, match=r"^sd"):
        assert_law([0.099, 0.101], 0.1, 0)


@pytest.mark.parametrize("chance", [0.05, 0.5, 0.95])
def test_a_share(chance):
    for flags in np.random.default_rng(1).random((200, 2000)) < chance:
        assert_law(flags, *share(chance))
    with pytest.raises(AssertionError, match=r"^mean"):
        assert_law(np.ones(2000), *share(chance))


def test_a_law_from_its_chances():
    assert law_with(stats.poisson(2).pmf(range(60))) == pytest.approx((2, math.sqrt(2), 3.5))


def test_a_chain_has_the_laws_that_are_known_in_closed_form():
    decay = Chain((20,), lambda left: [((left - 1,), left)])
    law = law_of(stats.binom(20, math.exp(-1)))
    assert decay.law_at(1, lambda left: left) == pytest.approx(law)
    assert decay.chances_near(1, 1000) @ decay.values(lambda left: left) == pytest.approx(law.mean, rel=1e-3)
    # One atom's share of a long time is its exponential life over that time.
    atom = Chain((1,), lambda left: [((0,), left)])
    assert atom.law_of_average(0, 50, lambda left: left) == pytest.approx((1 / 50, 1 / 50, 9))
    assert bound_on_average_queue(0.5, 200, 300, stages=3).mean == pytest.approx(0.25 * 4 / 3, rel=1e-4)


def test_two_samples_of_one_law_do_not_differ():
    rng = np.random.default_rng(1)
    for draw in (
        lambda: rng.normal(size=60),
        lambda: rng.exponential(size=500),
        lambda: rng.poisson(0.01, 99),
    ):
        assert not any(differences({"x": draw()}, {"x": draw()}) for _ in range(100))


@pytest.mark.parametrize(
    ("ours", "what"),
    [
        (normal(60) + 3, "mean"),
        (normal(60, sd=6), "variance"),
        (with_last(normal(60), 1e9), "mean"),
        (np.full(60, math.inf), "share of infinity"),
        (np.full(60, math.nan), "share of NaN"),
    ],
)
def test_a_sample_cannot_excuse_its_own_difference(ours, what):
    assert f"{what} of x" in differences({"x": ours}, {"x": normal(60, seed=2)})
