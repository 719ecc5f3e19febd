"""Events, statistics over time, the order at ties, and what ssa does where things move with time."""

import math

import numpy as np
import pytest
from runners import chunk_of, job_of, only, outcomes
from theory import assert_law

on_each_engine = pytest.mark.parametrize("engine", ["pos", "ssa", "css"])


@on_each_engine
@pytest.mark.parametrize(("start", "unit"), [(0, 1), (0, 0.1), (-0.3, 0.1), (2020, 0.1), (0, 1e-9), (0, 1e9)])
def test_the_order_at_one_instant(engine, start, unit):
    instant = start + 3 * unit
    model = f"""
        [parameters]
        seen = 0
        [tables]
        staff = {{ x = [{start}, {instant}], y = [1, 2] }}
        [stocks]
        q = {{ initial = 4, stay = {3 * unit}, servers = "staff(t)", patience = {3 * unit}, then = "done" }}
        done = 0
        order = 0
        [events]
        triggered = {{ when = "done > 0", set = {{ order = "10 * order + 3" }} }}
        first = {{ at = {instant}, set = {{ order = "10 * order + 1", seen = "q.abandoned + 10 * q.busy" }} }}
        second = {{ every = {unit}, set = {{ order = "if_else(done, 10 * order + 2, 0)" }} }}
        [outputs]
        saw = "seen"
    """
    job = job_of(
        model, engine, start=start, until=start + 3.5 * unit, warmup=3 * unit, dt=unit / 2, every=unit
    )
    chunk = chunk_of(job, [0])
    end = dict(zip(job.model.outcomes, chunk.outcomes[0], strict=True))
    assert (end["order"], end["saw"]) == (123, 21)
    assert end["q.served"] == end["first"] == end["triggered"] == 0
    assert chunk.series[2:4, :, 0].tolist() == [[4, 0, 0], [2, 1, 123]]


@on_each_engine
def test_delayed_frozen_and_single_actions(engine):
    model = """
        [stocks]
        X = 0
        late = 0
        kept = 0
        [events]
        count = { every = 1, set = { X = "X + 1" } }
        thawed = { at = [1.5, 2.5], delay = 3, move = { to = "late", count = "X" } }
        frozen = { at = [1.5, 2.5], delay = 3, frozen = true, move = { to = "kept", count = "X" } }
        odd = { when = "X % 2 == 1" }
        once = { when = "X % 2 == 1", once = true }
        phased = { at = -0.5, every = 4 }
    """
    end = only(model, engine, until=10, dt=0.7)
    assert [end[name] for name in ("X", "late", "kept", "odd", "once", "phased")] == [10, 9, 3, 5, 1, 2]


@on_each_engine
def test_statistics_over_time_with_a_warm_up_and_a_stop(engine):
    model = """
        [stocks]
        X = 9
        [events]
        e = { every = 1, set = { X = "(X + 1) % 10" } }
        [outputs]
        top = "peak(X)"
        bottom = "trough(X)"
        area = "total(X)"
        mean = "average(X)"
        first = "first_time(X > 2)"
        ended = "t"
    """
    end = only(model, engine, until=99, dt=0.3, warmup=2.5, stop="X == 5")
    assert list(end.values()) == pytest.approx([5, 4, 5, 1, 9.5, 9.5 / 3.5, 4, 6])


@pytest.mark.parametrize("engine", ["pos", "ssa"])
def test_a_drawn_period_gives_renewal_arrivals(engine):
    found = outcomes('[events]\ne = { every = "exponential(0.5)" }', engine, 2000, until=10, dt=1)
    assert_law(found["e"], 20, math.sqrt(20))


def test_ssa_finds_the_moment_at_which_a_drifting_condition_turns():
    model = """
        [parameters]
        level = "uniform(0.1, 0.999)"
        [stocks]
        q = { initial = 1, stay = 1, servers = "t / 3" }
        [events]
        e = { when = "sin(t) > level" }
        [outputs]
        error = "first_time(sin(t) > level) - asin(level)"
        above = "total(sin(t) > 0.5)"
        area = "total(cos(t))"
    """
    found = outcomes(model, "ssa", 20, until=10)
    assert (found["e"] == 2).all()
    np.testing.assert_allclose(found["error"], 0, atol=1e-9)
    np.testing.assert_allclose(found["above"], 4 * math.pi / 3)
    np.testing.assert_allclose(found["area"], math.sin(10))
    np.testing.assert_allclose(found["q.wait"], 3)
    np.testing.assert_allclose(found["q.utilization"], 1 / 12)


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("3 + 3 * sin(5 * t)", 30 + 0.6 * (1 - math.cos(50))),
        ("1e4 * exp(-((t - 7.123) / 1e-3)^2)", 10 * math.sqrt(math.pi)),
        ("exp(t - 7)", math.exp(3) - math.exp(-7)),
        ("max(0, t - 8)^2", 8 / 3),
        ("5 * (t % 2 > 1.5)", 12.5),
    ],
)
def test_ssa_follows_a_rate_that_changes_between_events(rate, total):
    assert_law(
        outcomes(f'[flows]\nf = {{ rate = "{rate}" }}', "ssa", 1000, until=10)["f"], total, math.sqrt(total)
    )


@pytest.mark.parametrize("engine", ["pos", "ssa"])
@pytest.mark.parametrize(("pace", "exposure"), [("k", 3), ("k * t", 3.5)])
def test_a_long_chain_whose_rates_read_variables_events_and_a_station(engine, pace, exposure):
    stocks = "\n".join(f"X{n} = 0" for n in range(1, 71))
    flows = "\n".join(f'f{n} = {{ from = "X{n}", to = "X{n + 1}", rate = "pace * X{n}" }}' for n in range(70))
    model = f"""
        [parameters]
        k = 1
        [variables]
        pace = "{pace}"
        watched = "2 * q"
        [stocks]
        q = {{ initial = 10, stay = 1e-6, then = "X0" }}
        X0 = 0
        {stocks}
        [flows]
        {flows}
        visits = {{ rate = "1e6 * watched" }}
        [events]
        e = {{ at = [1e-6, 1], set = {{ k = "1 + (t > 0.5)" }} }}
    """
    found = outcomes(model, engine, 96, until=2, dt=0.02)
    assert_law(sum(found[f"f{n}"] for n in range(70)), 10 * exposure, math.sqrt(10 * exposure), bias=0.01)
    if engine == "ssa":
        assert_law(found["visits"], 20, math.sqrt(20))
