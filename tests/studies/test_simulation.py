"""`Simulation`, in an environment that the user runs."""

import math

import numpy as np
import pytest
import simpy
from running import result
from scipy import stats
from theory import assert_law, model_from, share

import hybrid

DECAY = """
    parameters.k = 0.5
    stocks = { x = 1000, y = 0, water = { initial = 2, continuous = true } }
    flows.decay = { from = "x", to = "y", rate = "k * x" }
    outputs.mean = "average(x)"
"""


def simulation(text, env=None, **settings):
    return hybrid.Simulation(model_from(text), env=env, **{"dt": 0.5, "seed": 1, **settings})


@pytest.mark.parametrize("engine", ["des", "hybrid"])
def test_it_is_the_replication_that_run_gives(engine):
    sim = simulation(DECAY, until=4, engine=engine, first=3)
    sim.env.run(until=4)
    alone = result(DECAY, engine=engine, until=4, dt=0.5, first=3)
    assert sim.result().outcomes.equals(alone.outcomes)
    assert sim.result().paths.equals(alone.paths)


def test_put_take_set_and_when():
    env = simpy.Environment(initial_time=100)
    sim = simulation(DECAY, env)
    seen = {}

    def user():
        yield sim.when("x > 0")
        seen["at once"] = env.now
        yield sim.when("x < 500")
        sim.set("k", 0)
        seen["half"], x = env.now, sim["x"]
        assert x == 499
        yield sim.when("t > 107.2")
        seen["late"] = env.now
        sim.put("x", 5)
        seen["got"] = sim.take("x", 10**6) - x, sim.take("water", 3.5), sim["x + y"] + x

    env.process(user())
    env.run(until=110)
    # The count halves in 2 log 2, and the 501st of 1,000 lives ends with an sd of 0.063.
    half = pytest.approx(100 + 2 * math.log(2), abs=4.5 * 0.063)
    assert seen == {"at once": 100, "half": half, "late": pytest.approx(107.2), "got": (5, 2, 1000)}
    assert sim.result().info["start"] == 100


def test_reading_and_asking_for_the_result_change_nothing():
    quiet, asked = simulation(DECAY, until=3), simulation(DECAY, until=3)
    for time in np.arange(0.13, 3, 0.13):
        asked.env.run(until=time)
        assert asked["x"] == asked.result().outcomes["x"].iloc[0]
    assert asked.result().paths.index[-1] == (0, time)
    for sim in (quiet, asked):
        sim.env.run()
    assert quiet.result().outcomes.equals(asked.result().outcomes)


def test_two_share_an_environment_and_pass_entities():
    env = simpy.Environment()
    here, there = simulation(DECAY, env, until=20), simulation(DECAY, env, dt=0.3, seed=2)

    def ferry():
        while True:
            yield env.timeout(1)
            there.put("x", here.take("y", 50))

    env.process(ferry())
    env.run(until=30)
    assert here["x + y"] + there["x + y"] == 2000
    assert (here.result().info["until"], there.result().info["until"]) == (20, 30)


def test_without_an_end_the_record_stays_small_and_tables_go_on():
    text = """
        tables.open = { x = [0, 1], y = [1, 0], period = 2 }
        stocks.hours.continuous = true
        flows.work = { to = "hours", rate = "open(t)" }
    """
    for engine in ("des", "hybrid"):
        sim = simulation(text, dt=0.7, engine=engine)
        sim.env.run(until=1000.5)
        sim.put("hours", 0)
        path = sim.result().paths.loc[0]["hours"]
        assert 100 <= len(path) <= 201
        assert path.to_numpy() == pytest.approx(path.index / 2, abs=1)
        assert sim["hours"] == pytest.approx(500.5)


def test_one_who_is_put_in_is_exposed_from_that_instant():
    sim = simulation(DECAY, dt=0.4, parameters={"k": 0})
    sim.take("x", 1000)
    sim.set("k", 1)
    sim.env.run(until=0.3)
    sim.put("x", 10**8)
    sim.env.run(until=0.4)
    assert sim["x"] == pytest.approx(10**8 * math.exp(-0.1), rel=1e-3)


def stays_of_visitors(sim, stock, count, gap):
    stays, targets = [], []

    def visitor():
        came = sim.now
        targets.append((yield sim.visit(stock)))
        stays.append(sim.now - came)

    def source():
        for _ in range(count):
            yield sim.env.timeout(gap)
            sim.env.process(visitor())

    sim.env.process(source())
    sim.env.run(until=count * gap + 50)
    assert len(stays) == count
    return np.array(stays), targets


@pytest.mark.parametrize("individual", [[], ["q"]])
def test_visitors_to_a_queue_stay_for_an_exponential_time(individual):
    text = 'stocks.q = { servers = 1, stay = "exponential(0.1)" }\nflows.come = { to = "q", rate = 5 }'
    sim = simulation(text, dt=1, individual=individual, keep=0)
    stays, targets = stays_of_visitors(sim, "q", 600, 4.1)
    assert stats.kstest(stays, "expon", (0, 0.2)).pvalue > 1e-4
    assert stats.kstest(stays, "gamma", (2, 0, 0.1)).pvalue < 1e-4
    assert set(targets) == {None}


def test_visitors_to_a_plain_count_leave_as_its_members_do():
    text = """
        stocks = { pool = 200, a = 0, b = { stay = 999 } }
        flows.come = { to = "pool", rate = 200 }
        flows.to_a = { from = "pool", to = "a", rate = "0.75 * pool" }
        flows.to_b = { from = "pool", to = "b", rate = "0.25 * pool" }
    """
    sim = simulation(text, dt=1)
    stays, targets = stays_of_visitors(sim, "pool", 800, 0.02)
    assert_law(stays, 1, 1, kurtosis=9, bias=0.01)
    assert_law([target == "b" for target in targets], *share(0.25))
    assert sim["pool + a + b - come"] == 200
    assert sim["b.entered"] == sim["b"] == sim["to_b"] - targets.count("b")


@pytest.mark.parametrize("individual", [[], ["q"]])
def test_a_visitor_is_told_where_it_was_bound_and_does_not_go_there(individual):
    text = """
        [stocks]
        q = { servers = 1, stay = 3, capacity = 3, patience = 4, then = "a", abandon = "b", overflow = "c" }
        a = 0
        b = 0
        c = 0
    """
    sim = simulation(text, dt=0.7, individual=individual)
    stays, targets = stays_of_visitors(sim, "q", 4, 0.25)
    assert targets == ["c", "a", "b", "a"]
    assert stays == pytest.approx([0, 3, 4, 5.75])
    assert sim["a + b + c + q"] == 0


def test_a_failure_leaves_no_result():
    sim = simulation(DECAY)
    sim.set("k", -1)
    with pytest.raises(hybrid.RunError, match=r"flows\.decay"):
        sim.env.run(until=2)
    with pytest.raises(hybrid.RunError, match="no result"):
        sim.result()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda sim: sim.put("x", 1.5), "fractional"),
        (lambda sim: sim.put("x", -1), "negative"),
        (lambda sim: sim.put("x", "1"), "number"),
        (lambda sim: sim.put("x", 1e300), "size of a count"),
        (lambda sim: sim.take("xx"), "Did you mean 'x'"),
        (lambda sim: sim.set("x", 1), "put and take"),
        (lambda sim: sim.set("k", math.nan), "Give a number"),
        (lambda sim: sim.visit("water"), "continuous"),
        (lambda sim: sim["kk"], "Did you mean 'k'"),
        (lambda sim: sim.when(True), "in quotes"),
    ],
)
def test_a_bad_call_is_refused_and_the_simulation_goes_on(call, words):
    sim = simulation(DECAY, until=1)
    with pytest.raises(hybrid.ModelError, match=words):
        call(sim)
    sim.env.run()
    assert sim["x + y"] == 1000


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"dt": "auto"}, "dt: .* Give a number"),
        ({"engine": "pos"}, "hybrid or des"),
        ({"replications": 5}, "one replication"),
        ({"out": "folder"}, "one replication"),
        ({"start": 5}, "environment is at 0"),
    ],
)
def test_settings_that_cannot_hold(settings, words):
    with pytest.raises(hybrid.ModelError, match=words):
        simulation(DECAY, simpy.Environment(), **settings)
