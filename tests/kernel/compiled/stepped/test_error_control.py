"""Deterministic flows stay right where `dt` is far too long for them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from runners import assert_same, chunk_of, job_of, only, outcomes
from theory import assert_law

import hybrid

OSCILLATOR = """
    parameters.w = 1
    stocks = { x = { continuous = true, initial = 1 }, v = { continuous = true } }
    flows = { moving = { to = "x", rate = "v" }, pulling = { to = "v", rate = "-w * w * x" } }
    run.until = 100
"""
INVENTORY = """
    stocks.inventory = { continuous = true, initial = 300 }
    stocks.workers = { continuous = true, initial = 100 }
    flows.make = { to = "inventory", rate = "workers" }
    flows.sell = { from = "inventory", rate = 100, stochastic = true }
    flows.hire = { to = "workers", rate = "(300 - inventory) / 2" }
    run.until = 200
"""


@pytest.mark.parametrize("engine", ["pos", "css"])
@pytest.mark.parametrize(("scheme", "dt"), [("trapezoidal", 0.4), ("trapezoidal", 7), ("rk4", 4)])
def test_an_oscillator_keeps_its_swing(engine, scheme, dt):
    found = only(OSCILLATOR, engine, dt=dt, scheme=scheme)
    assert (found["x"], found["v"]) == pytest.approx((math.cos(100), -math.sin(100)), abs=3e-4)


def test_a_scheme_without_control_lets_it_grow():
    assert abs(only(OSCILLATOR, "css", dt=0.4, scheme="midpoint")["v"]) > 2


def test_each_lane_has_its_own_control():
    job, speeds = job_of(OSCILLATOR, "css", swept=["w"], dt=1, until=20), np.array([[0.001], [1], [8]])
    whole = chunk_of(job, [0] * 3, speeds)
    assert whole.outcomes[:, 0] == pytest.approx(np.cos(20 * speeds[:, 0]), abs=5e-4)
    for place in range(3):
        assert_same(whole, [place], alone := chunk_of(job, [0], speeds[[place]]))
        assert (alone.steps == 20) == (place == 0)


def test_beside_a_random_flow():
    # Campbell's theorem: the variance is 100 times the integral of cos(t / sqrt 2)^2.
    assert_law(outcomes(INVENTORY, "pos", 2000, dt=2)["inventory"], 300, 100.0175, bias=0.005)


@pytest.mark.parametrize("rate", ["X / (0.0001 + X)", "X * (0.001 + X)^-1"])
def test_a_pole_is_not_stepped_over(rate):
    text = f"""
        stocks.X = {{ initial = 1.5, continuous = true }}
        flows.removal = {{ from = "X", rate = "{rate}" }}
    """
    assert only(text, "css", dt=0.07, until=10)["X"] == pytest.approx(0, abs=1e-8)


def test_a_short_life_in_a_long_run():
    text = 'stocks.N = 1\nflows.die = { from = "N", rate = "0.001 * N" }\noutputs.life = "total(N)"'
    assert only(text, "css", dt=1e4, until=1e6)["life"] == pytest.approx(1000, rel=1e-5)


@pytest.mark.parametrize("change", ["events.heat = { at = 50.5, set = { k = 40 } }", ""])
def test_a_model_that_turns_fast_is_put_under_control_then(change):
    rate = "k" if change else "if_else(clock > 50.5, 40, 0)"
    text = f"""
        parameters.k = 0
        stocks = {{ x = {{ continuous = true, initial = 1 }}, clock = {{ continuous = true }} }}
        flows.tick = {{ to = "clock", rate = 1 }}
        flows.cool = {{ from = "x", rate = "{rate} * (x - 0.5)" }}
        outputs.excess = "total((x - 0.5) * (t > 50.5))"
        {change}
    """
    assert only(text, "css", dt=1, until=100)["excess"] == pytest.approx(0.5 / 40, rel=2e-3)


def test_a_chain_that_sets_off_from_nothing_keeps_its_step():
    text = """
        stocks = { gut = 100, blood = 0, tissue = 0 }
        flows.absorb = { from = "gut", to = "blood", rate = "gut" }
        flows.spread = { from = "blood", to = "tissue", rate = "blood" }
        flows.clear = { from = "tissue", rate = "tissue" }
    """
    assert chunk_of(job_of(text, "css", dt=0.05, until=5), [0]).steps == 100


def test_equations_that_are_too_stiff_for_a_given_step_fail_early_and_say_so():
    text = 'stocks.x = { continuous = true }\nflows.a = { to = "x", rate = "1e9 * (1 - x)" }'
    with pytest.raises(hybrid.RunError, match=r'dt: .*so stiff.*"auto"'):
        chunk_of(replace(job_of(text, "css", dt=0.1, until=10), most_shortened=1e5), [0])
