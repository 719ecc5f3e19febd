"""A steady start stays as it is, and lets go at the rate at which it is fed from the first moment."""

import math

import numpy as np
import pytest
from scipy import stats
from theory import assert_law, law_of, law_with, model_from

import hybrid

NETWORK = """
parameters.m = "uniform(2, 2.000001)"
stocks.desk = { initial = "steady", servers = 1, stay = "exponential(0.25)", then = "lab" }
stocks.lab = { initial = "steady", stay = "triangular(1, 2, 3)", then = { desk = 0.5, ward = 0.5 } }
stocks.ward = { initial = "steady", stay = "gamma(mean=m, sd=0.5)" }
stocks.lines = { initial = "steady", capacity = 3, stay = 1 }
stocks.queue = { initial = "steady", servers = 1, stay = "exponential(1)", patience = "exponential(1)" }
stocks.frail = { initial = "steady", stay = 2 }
flows.come = { to = "desk", rate = 1 }
flows.call = { to = "lines", rate = 2 }
flows.join = { to = "queue", rate = 2 }
flows.age = { to = "frail", rate = 3 }
flows.die = { from = "frail", rate = "frail" }
run = { until = 0.8, dt = 0.02 }
"""
FRAIL = 3 * (1 - math.exp(-2))
LINES = np.array([3, 6, 6, 4]) / 19  # Poisson with mean 2, cut off at 3
LAWS = {
    "desk": law_of(stats.geom(0.5, loc=-1)),
    "lab": law_of(stats.poisson(4)),
    "lab.served": law_of(stats.poisson(1.6)),
    "ward": law_of(stats.poisson(2)),
    "ward.served": law_of(stats.poisson(0.8)),
    "lines": law_with(LINES),
    # Each call that is there at the start has a uniform time left, and no later one ends in time.
    "lines.served": law_with([LINES @ stats.binom.pmf(ended, range(4), 0.8) for ended in range(4)]),
    "queue": law_of(stats.poisson(2)),
    "frail": law_of(stats.poisson(FRAIL)),
    "frail.served": law_of(stats.poisson(0.8 * 3 * math.exp(-2))),
}


@pytest.mark.parametrize(("engine", "replications"), [("des", 500), ("pos", 4000), ("ssa", 4000)])
def test_a_steady_network_stays_steady(engine, replications):
    outcomes = hybrid.run(
        model_from(NETWORK), engine=engine, replications=replications, seed=1, workers=1
    ).outcomes
    for name, law in LAWS.items():
        assert_law(outcomes[name], *law, bias=0.01 * (engine == "pos"))


def test_fresh_stays_would_be_told_from_it():
    fresh = model_from(NETWORK.replace('lab = { initial = "steady"', 'lab = { initial = "poisson(4)"'))
    outcomes = hybrid.run(fresh, engine="des", replications=100, seed=1, workers=1).outcomes
    with pytest.raises(AssertionError):
        assert_law(outcomes["lab.served"], *LAWS["lab.served"])
