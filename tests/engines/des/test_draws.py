import math

import numpy as np
import pytest
from scipy import stats
from theory import assert_law, law_with_moments, model_from

import hybrid
from hybrid.engines.des import quantiles
from hybrid.engines.des.streams import Streams
from hybrid.model.expressions.table import Table

SHARES = [1e-9, 1e-4, *np.linspace(0.013, 0.987, 23), 1 - 1e-4, 1 - 1e-9]


@pytest.mark.parametrize(
    ("quantile", "args", "law"),
    [
        (quantiles.exponential, (3,), stats.expon(scale=3)),
        (quantiles.gamma, (8, 4), stats.gamma(4, scale=2)),
        (quantiles.erlang, (6, 3), stats.gamma(3, scale=2)),
        (quantiles.lognormal, (math.exp(0.5), math.sqrt(math.e**2 - math.e)), stats.lognorm(1)),
        (quantiles.normal, (-1, 2), stats.norm(-1, 2)),
        (quantiles.positive_normal, (1, 2), stats.truncnorm(-0.5, np.inf, 1, 2)),
        (quantiles.uniform, (2, 5), stats.uniform(2, 3)),
        (quantiles.triangular, (1, 2, 5), stats.triang(0.25, 1, 4)),
        (quantiles.weibull, (1.5, 2), stats.weibull_min(1.5, scale=2)),
        *[(quantiles.poisson, (mean,), stats.poisson(mean)) for mean in (1e-3, 3, 39.9, 40, 1e4)],
        *[
            (quantiles.binomial, args, stats.binom(*args))
            for args in ((1, 0.3), (30, 0.9), (100, 0.45), (10**6, 1e-5), (10**6, 0.75))
        ],
        (quantiles.hypergeometric, (7, 12, 15), stats.hypergeom(19, 7, 15)),
        (quantiles.hypergeometric, (700, 1200, 500), stats.hypergeom(1900, 700, 500)),
        (quantiles.steady_queue, (0.99, 1, 1, math.inf, 0), stats.geom(0.01, loc=-1)),
        (quantiles.steady_queue, (300, 1, 3, math.inf, 1), stats.poisson(300)),
        (quantiles.steady_queue, (1, 1, 1, 4, 0), stats.randint(0, 5)),
        (quantiles.empirical(Table("t", (1, 2, 5), (0, 7, 0), linear=True)), (), stats.triang(0.25, 1, 4)),
        (quantiles.empirical(Table("t", (0, 0.5, 1), (3, 0, 7))), (), stats.bernoulli(0.7)),
    ],
)
def test_quantiles_are_those_of_scipy(quantile, args, law):
    found = [quantile(u, *map(float, args)) for u in SHARES]
    assert found == pytest.approx(law.ppf(SHARES), rel=1e-6, abs=1e-8)


def test_a_queue_with_no_steady_state_gives_nan():
    assert math.isnan(quantiles.steady_queue(0.5, 2.0, 1.0, 1.0, math.inf, 0.0))


def test_streams_are_uniform_apart_and_rewound():
    streams = Streams(seed=1, antithetic=False)
    a, b = streams.named("a"), streams.named("b")
    drawn = {}
    for replication in (0, 1, 0):
        streams.begin(replication)
        values = [a() for _ in range(3000)], [b() for _ in range(3000)]
        assert drawn.setdefault(replication, values) == values
    rows = np.array([*drawn[0], *drawn[1]])
    assert stats.kstest(rows.ravel(), "uniform").pvalue > 1e-4
    assert np.abs(np.corrcoef(rows) - np.eye(4)).max() < 4.5 / math.sqrt(3000)


def test_mixtures_and_phases():
    model = model_from("""
        stocks.x = 0
        parameters.mixed = "mixture(0.3, exponential(2), 0.7, 5)"
        parameters.phased = "phase_type(start=[0.5, 0.5], rates=[[-2, 2], [0, -2]])"
        outputs = { a = "mixed", b = "phased" }
    """)
    outcomes = hybrid.run(model, engine="des", until=0, replications=2000, seed=1, workers=1).outcomes
    mixed = [0.3 * math.factorial(k) * 2**k + 0.7 * 5**k for k in (1, 2, 3, 4)]
    phased = [(math.factorial(k) + math.factorial(k + 1)) / 2 / 2**k for k in (1, 2, 3, 4)]
    assert_law(outcomes["a"], *law_with_moments(*mixed))
    assert_law(outcomes["b"], *law_with_moments(*phased))


def test_an_antithetic_pair_mirrors_its_draws():
    model = model_from('stocks.x = { initial = "uniform(0, 1)", continuous = true }')
    x = hybrid.run(model, engine="des", until=1, replications=6, antithetic=True, seed=1).outcomes["x"]
    assert list(x[::2].to_numpy() + x[1::2].to_numpy()) == [1, 1, 1]
    assert x.nunique() == 6
