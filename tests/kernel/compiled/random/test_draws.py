"""Every law that the kernel draws from, its mean on css, and the sums that stand for many firings."""

import math

import numpy as np
import pytest
from runners import only, outcomes
from scipy import stats
from theory import assert_law, law_of

TABLES = """
    [tables]
    steps = { x = [0, 1, 2], y = [1, 2, 1] }
    peak = { x = [1, 2, 5], y = [0, 3, 0], interpolate = "linear" }
"""
LAWS = {
    "exponential(3)": stats.expon(scale=3),
    "gamma(6, 2)": stats.gamma(9, scale=2 / 3),
    "gamma(1, 2)": stats.gamma(0.25, scale=4),
    "gamma(1e6, 1)": stats.norm(1e6, 1),
    "erlang(6, 3)": stats.gamma(3, scale=2),
    "lognormal(2, 2)": stats.lognorm(math.sqrt(math.log(2)), scale=math.sqrt(2)),
    "normal(-1, 2)": stats.norm(-1, 2),
    "uniform(-1, 3)": stats.uniform(-1, 4),
    "triangular(1, 2, 5)": stats.triang(0.25, 1, 4),
    "triangular(1, 1, 5)": stats.triang(0, 1, 4),
    "weibull(1.5, 2)": stats.weibull_min(1.5, scale=2),
    "poisson(3)": stats.poisson(3),
    "poisson(500)": stats.poisson(500),
    "poisson(1e18)": stats.norm(1e18, 1e9),
    "poisson(1e26)": stats.norm(1e26, 1e13),
    "binomial(1, 0.3)": stats.binom(1, 0.3),
    "binomial(20, 0.8)": stats.binom(20, 0.8),
    "binomial(200, 0.3)": stats.binom(200, 0.3),
    "binomial(1e9, 0.6)": stats.binom(10**9, 0.6),
    "binomial(1e12, 2e-12)": stats.poisson(2),
    "hypergeometric(5, 7, 4)": stats.hypergeom(12, 5, 4),
    "hypergeometric(50, 70, 90)": stats.hypergeom(120, 50, 90),
    "hypergeometric(300, 900, 400)": stats.hypergeom(1200, 300, 400),
    "hypergeometric(1e12, 3e12, 100)": stats.binom(100, 0.25),
    "empirical(steps)": stats.binom(2, 0.5),
    "empirical(peak)": stats.triang(0.25, 1, 4),
    "mixture(0.25, uniform(0, 1), 0.5, uniform(1, 3), 0.25, uniform(3, 4))": stats.uniform(0, 4),
    "phase_type(start=[1, 0], rates=[[-2, 2], [0, -2]])": stats.gamma(2, scale=0.5),
    "phase_type(start=[0.3, 0.7], rates=[[-3, 2], [4, -5]])": stats.expon(),
}


def drawing(text):
    return f'[parameters]\nx = "{text}"\n[outputs]\nvalue = "x"\n{TABLES}'


def p_value(sample, law):
    """Ties are broken at random, so that one test serves whole numbers too."""
    values, places = np.unique(sample, return_inverse=True)
    chances = law.cdf(values)[places]
    if hasattr(law, "pmf"):
        chances -= law.pmf(values)[places] * np.random.default_rng(1).random(len(sample))
    return stats.kstest(chances, "uniform").pvalue


@pytest.mark.parametrize("text", LAWS)
def test_each_law(text):
    law, sample = LAWS[text], outcomes(drawing(text), "ssa", 20_000, until=0)["value"]
    assert p_value(sample, law) > 1e-4
    mean, *spread = law_of(law)
    assert_law(sample - mean, 0, *spread)
    assert p_value(np.maximum(sample, np.roll(sample, 1)), law) < 1e-4
    assert only(drawing(text), "css", until=1, dt=1)["value"] == pytest.approx(law.mean(), rel=1e-9)


def test_a_normal_duration_is_cut_at_0():
    model = '[stocks]\nq = { initial = 1, stay = "normal(1, 2)" }'
    sample = outcomes(model, "ssa", 20_000, until=99)["q.time"]
    assert p_value(sample, stats.truncnorm(-0.5, np.inf, 1, 2)) > 1e-4


@pytest.mark.parametrize("engine", ["pos", "ssa"])
def test_parameters_without_a_draw_leave_the_others_alone(engine):
    model = """
        [parameters]
        a = "normal(1, 2)"
        b = "a + 1"
        c = "b + 1"
        d = "normal(c, 0)"
        [outputs]
        first = "a"
        gap = "d - a"
    """
    found = outcomes(model, engine, 2000, until=1, dt=1)
    assert_law(found["first"], 1, 2)
    np.testing.assert_allclose(found["gap"], 2)


@pytest.mark.parametrize("rate", [2, 300])
@pytest.mark.parametrize(
    "amount",
    ["exponential(3)", "gamma(6, 2)", "normal(-1, 2)", "poisson(3)", "binomial(20, 0.8)", "uniform(-1, 3)"],
)
def test_amounts_are_drawn_for_each_firing(amount, rate):
    model = f"""
        [stocks]
        X = {{ continuous = true }}
        [flows]
        f = {{ to = {{ X = "{amount}" }}, rate = {rate}, stochastic = true }}
    """
    law = LAWS[amount]
    for engine in ("pos", "ssa"):
        sample = outcomes(model, engine, 1000, until=1, dt=0.5)["X"]
        variance = rate * law.moment(2)
        assert_law(sample, rate * law.mean(), math.sqrt(variance), 3 + rate * law.moment(4) / variance**2)
