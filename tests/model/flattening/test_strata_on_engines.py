"""A model with dimensions has its exact law on every engine."""

import math

import pytest
from theory import assert_law, model_from

import hybrid
from hybrid.engines.registry import ENGINES

# The ill arrive as Poisson streams of rates (10 + 2 * 20) / 10 and (3 * 10 + 4 * 20) / 10, so that each stock
# downstream is Poisson too.
MODEL = """
dimensions.age = ["child", "adult"]
parameters.contacts = { over = ["age", "age"], value = [[1, 2], [3, 4]] }
stocks.I = { over = "age", initial = [10, 20] }
stocks.ward = { over = "age", stay = ["exponential(1)", 0.5], then = "R" }
stocks.R = { over = "age" }
flows.admit = { over = "age", to = "ward", rate = "contacts @ (3 * I / sum(I))" }
events.stop = { at = 2, set = { contacts = 0 } }
outputs.everyone = "sum(ward + R)"
run = { until = 2.25, dt = 0.01, individual = ["ward[child]"] }
"""
MEANS = {
    "admit[child]": 10,
    "admit[adult]": 22,
    "ward[child]": 5 * (1 - math.exp(-2)) * math.exp(-0.25),
    "ward[adult]": 11 * 0.25,
    "R[adult]": 11 * 1.75,
    "ward[adult].served": 11 * 1.75,
    "everyone": 32,
}


@pytest.mark.parametrize("engine", ENGINES)
def test_strata_have_their_exact_law(engine):
    count = 1 if engine == "css" else 4000 if ENGINES[engine].compiled else 300
    outcomes = hybrid.run(model_from(MODEL), engine=engine, replications=count, seed=1, workers=1).outcomes
    for name, mean in MEANS.items():
        if engine == "css":
            assert outcomes[name].item() == pytest.approx(mean, rel=0.01)
        else:
            assert_law(outcomes[name], mean, math.sqrt(mean))
    if engine != "css":
        with pytest.raises(AssertionError):
            assert_law(outcomes["admit[child]"], 14, math.sqrt(14))  # as if the matrix were transposed
