"""What SimPy reads of the continuous stocks that the kernel moves."""

import math

import pytest
from theory import model_from

import hybrid

GROWTH = """
    stocks.level = { continuous = true }
    flows.rise = { to = "level", rate = "1 + level / 10" }
    events.hit = { when = "level == 3.3" }
    outputs.at_four = "first_time(level == 4)"
    outputs.meets_clock = "first_time(level == t + 1)"
"""


def only(model, **settings):
    return hybrid.run(model, engine="hybrid", replications=1, seed=1, **settings).outcomes.iloc[0]


def test_an_equality_holds_as_a_fluid_passes():
    model = model_from(GROWTH)

    @model.setup
    def wait(sim):
        sim.when("level == 2.5").callbacks.append(lambda _: sim.tally("resumed", sim.now))

    found = only(model, dt=0.05, until=20)
    assert found["hit"] == 1
    assert (found["at_four"], found["resumed"]) == pytest.approx(
        (10 * math.log(1.4), 10 * math.log(1.25)), 1e-4
    )
    assert 10 * math.expm1(found["meets_clock"] / 10) == pytest.approx(found["meets_clock"] + 1, rel=1e-4)


def test_statistics_follow_the_steps_that_the_control_of_errors_shortens():
    text = """
        stocks = { x = { initial = 1, continuous = true }, v = { continuous = true } }
        flows = { dx = { to = "x", rate = "v" }, dv = { to = "v", rate = "-x" } }
        outputs = { area = "total(x)", fastest = "peak(v)" }
    """
    found = only(model_from(text), dt=1, until=8)
    assert (found["area"], found["fastest"]) == pytest.approx((math.sin(8), 1), rel=1e-4)


@pytest.mark.parametrize("engine", ["ssa", "pos", "hybrid"])
def test_an_equality_of_the_time_and_a_count(engine):
    text = """
        stocks.n = 2
        flows.come = { to = "n", rate = 1e-9 }
        outputs = { sum = "first_time(t == n + 0.3)", root = "first_time(t * t == n)" }
    """
    found = hybrid.run(model_from(text), engine=engine, dt=1, until=5, replications=1, seed=1).outcomes
    assert (found["sum"][0], found["root"][0]) == pytest.approx((2.3, math.sqrt(2)), rel=1e-7)
