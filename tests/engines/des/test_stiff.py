"""Stiff equations run on `des` in little work, to the usual accuracy, on the way as well as at the end."""

import math

import numpy as np
import pytest
from children import start_python
from runners import job_of
from running import outcomes, result, single
from scipy.integrate import solve_ivp
from theory import assert_law

from hybrid.engines.individuals.without_step import solve_without_step
from hybrid.engines.job import batch_of

ROBERTSON = """
    stocks = { a = { initial = 1, continuous = true }, b.continuous = true, c.continuous = true }
    flows.one = { from = "a", to = "b", rate = "0.04 * a" }
    flows.two = { from = "b", to = "a", rate = "1e4 * b * c" }
    flows.three = { from = "b", to = "c", rate = "3e7 * b^2" }
"""
# A third of what is left is bound, so it decays at 0.01.
BINDING = """
    stocks = { free = { initial = 1, continuous = true }, bound.continuous = true }
    flows.bind = { from = "free", to = "bound", rate = "PACE * free" }
    flows.release = { from = "bound", to = "free", rate = "2 * PACE * bound" }
    flows.decay = { from = "bound", rate = "0.03 * bound" }
"""


def robertson(_, y):
    one, two, three = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return two - one, one - two - three, three


@pytest.mark.parametrize("until", [4e5, 1e11])
def test_robertsons_reactions(until):
    path = result(ROBERTSON, until=until).paths.loc[0]
    known = solve_ivp(robertson, (0, until), [1, 0, 0], "LSODA", path.index, rtol=1e-11, atol=1e-22)
    np.testing.assert_allclose(path.to_numpy(), known.y.T, rtol=2e-6)


def test_van_der_pols_oscillator():
    text = """
        stocks = { x = { initial = 2, continuous = true }, v.continuous = true }
        flows = { move = { to = "x", rate = "v" }, pull = { to = "v", rate = "1000 * (1 - x^2) * v - x" } }
        events.down.when = "x < 0"
    """
    known = solve_ivp(
        lambda _, y: (y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]),
        (0, 3000),
        [2, 0],
        "LSODA",
        rtol=1e-11,
        atol=1e-13,
    )
    assert list(single(text, until=3000)[["x", "v", "down"]]) == pytest.approx([*known.y[:, -1], 2], rel=1e-6)


@pytest.mark.parametrize("pace", ["1e7", "1e13"])
def test_a_fast_equilibrium_beside_a_slow_decay(pace):
    job = job_of(BINDING.replace("PACE", pace), "css", until=100)
    chunk = solve_without_step(job, batch_of([0]), most_work=2e5, tolerance=1e-8)
    assert chunk.series[1:, 1, 0] == pytest.approx(np.exp(-job.times[1:] / 100) / 3, rel=2e-6)


def test_a_quick_stock_is_right_inside_a_long_step():
    text = 'stocks.x.continuous = true\nflows.follow = { to = "x", rate = "1e8 * (cos(t) - x)" }'
    path = result(text, until=10, every=0.01).paths.loc[0]["x"].iloc[1:]
    assert path.to_numpy() == pytest.approx(np.cos(path.index), abs=1e-6)


def test_a_removal_that_saturates_stops_at_0():
    text = (
        'stocks.x = { initial = 1.5, continuous = true }\nflows.go = { from = "x", rate = "x / (1e-4 + x)" }'
    )
    assert list(single(text, until=10)) == pytest.approx([0, 1.5], abs=1e-9)


def test_doses_and_a_random_flow_beside_a_stiff_part():
    text = BINDING.replace("PACE", "1e6")
    text += """
        events.dose = { at = 10, set = { free = "free + 1" } }
        flows.harm = { rate = "0.5 * bound" }
    """
    found = outcomes(text, 30, until=20)
    left = math.exp(-0.2) + math.exp(-0.1)
    assert found["bound"].to_numpy() == pytest.approx(left / 3, rel=1e-6)
    assert_law(found["harm"], mean := (2 - left) * 0.5 / 0.03, math.sqrt(mean))
    with pytest.raises(AssertionError, match=r"^mean"):
        assert_law(found["harm"], 2 * mean, math.sqrt(mean))  # as if it read the free part
    assert result(text, 1, until=20, first=7).outcomes.equals(found.loc[[7]])


def test_a_large_stiff_model_with_an_empty_stock_and_an_integral_of_nan():
    text = """
        dimensions.g = 30
        stocks.free = { over = "g", initial = 1, continuous = true }
        stocks.bound = { over = "g", continuous = true }
        stocks.sink = { continuous = true, nonnegative = true }
        flows.bind = { over = "g", from = "free", to = "bound", rate = "1e7 * (free - 2 * bound)" }
        flows.decay = { over = "g", from = "bound", to = "sink", rate = "0.03 * bound" }
        flows.drain = { from = "sink", rate = 5 }
        outputs.nothing = "total(sqrt(-1 - sink))"
    """
    found = single(text, until=100)
    assert list(found[["bound[7]", "sink", "drain"]]) == pytest.approx(
        [1 / 3 / math.e, 0, 30 - 30 / math.e], rel=1e-6
    )
    assert math.isnan(found["nothing"])


def test_scipy_is_not_loaded_for_equations_that_are_not_stiff():
    code = """if True:
        import sys, hybrid
        from hybrid.engines.individuals.without_step import solve_without_step
        from hybrid.engines.job import batch_of
        from hybrid.engines.plan import plan
        from hybrid.formats.scenarios import scenario_files
        for name in ("sir", "leaking_bucket"):
            job, _ = plan(hybrid.load(scenario_files()[name]), {"engine": "css"})
            assert solve_without_step(job, batch_of([0]), 1e6)
        sys.exit("scipy.integrate" in sys.modules)
    """
    assert start_python("-c", code).wait() == 0
