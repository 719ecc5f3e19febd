"""What SimPy reads of the continuous stocks that the kernel moves."""

import math

import pytest
from theory import model_from

import hybrid
from hybrid.kernel.lowering import heeded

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


WINDOW = """
    stocks.V.continuous = true
    stocks.clock.continuous = true
    flows.tick = { to = "clock", rate = 1 }
    flows.fill = { to = "V", rate = "100 * (clock >= 4.5 and clock < 4.6)" }
    outputs = { plain = "total(V)", weighted = "total(t * V)" }
"""


def test_a_total_does_not_spread_a_change_over_the_time_before_a_gate_opened():
    found = only(model_from(WINDOW), dt=1, until=10)
    assert found["plain"] == pytest.approx(54.5, rel=1e-6)
    assert found["weighted"] == pytest.approx(5 * (100 - 4.6**2) + 0.5 * (4.5 + 0.2 / 3), rel=2e-5)


def test_without_chance_the_witness_judges_a_run_on_hybrid_itself(monkeypatch):
    """Its steps near a threshold are not quite those of the pilots on `pos`. Here they are made far worse."""
    monkeypatch.setattr(heeded, "_followed", lambda *_: [])
    model = model_from(WINDOW.replace("4.5", "4.53").replace("4.6", "4.54"))
    right = 0.5 * (100 - 4.54**2) + 0.005 * (4.53 + 0.02 / 3)
    piloted = hybrid.run(model, engine="pos", until=10, replications=1).info["dt"]
    assert only(model, dt=piloted, until=10)["weighted"] != pytest.approx(right, rel=1e-4)
    assert only(model, until=10)["weighted"] == pytest.approx(right, rel=1e-4)
