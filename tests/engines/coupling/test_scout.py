"""`hybrid` sees crossings, visitors and thresholds on counts at their own times, however long its step."""

import math

import numpy as np
import pytest
import simpy
from running import outcomes, result, single
from scipy import stats
from theory import assert_law, law_of, model_from, share

import hybrid

# An individual that cuts the step at random moments, since it takes from a count.
MEDDLER = """
    stocks.pool = 1e6
    stocks.guest = { stay = "exponential(0.2)", then = "pool" }
    flows.drip = { to = "pool", rate = 1 }
    flows.call = { from = "pool", to = "guest", rate = 3 }
"""
COUNT = 'stocks.X = 0\nflows.come = { to = "X", rate = 20 }\n'
beside = pytest.mark.parametrize("meddler", ["", MEDDLER], ids=["alone", "beside an individual"])


def on_hybrid(text, meddler, replications, individual=(), **settings):
    held = [*individual, *(["guest"] if meddler else [])]
    return outcomes(text + meddler, replications, "hybrid", individual=held, **settings)


def time_of(number, rate):
    """The law of the time at which a Poisson process reaches a number."""
    return law_of(stats.gamma(number, scale=1 / rate))


def test_a_scanner_fed_by_a_ward_has_the_wait_of_poisson_arrivals():
    text = """
        stocks.ward = { initial = "steady", stay = "exponential(2)", then = { scan = 0.05 } }
        stocks.scan = { servers = 1, stay = 0.05 }
        flows.come = { to = "ward", rate = 20 }
    """
    waits = on_hybrid(text, "", 30, ["scan"], until=200, dt=2)["scan.wait"]
    # Pollaczek and Khinchine. Arrivals that were bunched at cuts waited twice as long.
    right, error = 0.05**2 / 1.9, waits.std() / math.sqrt(len(waits))
    assert abs(waits.mean() - right) < 4.5 * error < 0.5 * right


@beside
def test_the_first_overflow_comes_on_time(meddler):
    text = """
        stocks.ward = { servers = 3, capacity = 3, stay = "exponential(5)", overflow = "spare" }
        stocks.spare = { stay = "exponential(5)" }
        flows.come = { to = "ward", rate = 2 }
        outputs.first = "first_time(spare > 0)"
        run.stop = "spare > 0"
    """
    busy = np.arange(4)
    chain = np.diag(-2 - busy / 5) + np.diag([2.0] * 3, 1) + np.diag(busy[1:] / 5, -1)
    mean, square = ((math.factorial(k) * np.linalg.matrix_power(-chain, -k)).sum(axis=1)[0] for k in (1, 2))
    assert mean == pytest.approx(2.343, abs=1e-3)
    first = on_hybrid(text, meddler, 400, ["spare"], until=100, dt=4)["first"]
    assert_law(first, mean, math.sqrt(square - mean**2), 9)


@pytest.mark.parametrize(
    "keys",
    [
        'initial = 1e8, stay = "exponential(10)", then = { ward = 1e-7 }',
        'initial = 1e8, stay = "exponential(10)", then = { home = 0.5, ward = 1e-7 }',
        'initial = 1000, servers = 0, stay = 1, patience = "exponential(1000)", abandon = "ward"',
    ],
)
def test_the_first_to_leave_a_crowd_comes_on_time(keys):
    text = f"""
        stocks = {{ ward = 0, home = 0, crowd = {{ {keys} }} }}
        outputs.first = "first_time(ward > 0)"
    """
    run = result(text, 300, "hybrid", until=1, dt=1, individual=["ward"], keep=0)
    expected = 0.3 if "patience" in keys else -10 * math.expm1(-0.03)
    assert_law(run.outcomes["first"] < 0.3, *share(-math.expm1(-expected)))
    assert run.info["steps"] < 300 * 500


@beside
@pytest.mark.parametrize("condition", ["X >= 30", "X == 30", "X > 29 and X < 32"])
def test_a_condition_on_a_count_is_met_on_time(condition, meddler):
    text = f'{COUNT}events.hit = {{ when = "{condition}" }}\noutputs.at = "first_time({condition})"\n'
    found = on_hybrid(text, meddler, 200, until=4, dt=4)
    assert (found["hit"] == 1).all()
    assert_law(found["at"], *time_of(30, 20))


def test_a_stop_leaves_no_overshoot():
    assert (on_hybrid(f'{COUNT}run.stop = "X >= 30"\n', MEDDLER, 20, until=9, dt=3)["X"] == 30).all()


def test_a_condition_may_read_counts_and_individuals():
    text = f"""{COUNT}
        stocks.Y = 0
        flows.join = {{ to = "Y", rate = 10 }}
        outputs.at = "first_time(X + Y == 30)"
    """
    assert_law(on_hybrid(text, "", 200, ["Y"], until=3, dt=3)["at"], *time_of(30, 30))


def test_time_does_not_overtake_a_count_that_is_not_yet_brought_up_to_date():
    text = """
        stocks.X = { continuous = true, initial = 1 }
        flows.rise = { to = "X", rate = 9 }
        outputs.at = "first_time(X < 10 * t)"
    """
    assert single(text, "hybrid", until=5, dt=5)["at"] == pytest.approx(1)


@beside
def test_a_band_of_a_count_opens_a_channel_and_counts_in_a_total(meddler):
    text = f"""{COUNT}
        stocks.seen = 0
        flows.see = {{ to = "seen", rate = "20 * (X >= 30 and X < 33)" }}
        outputs.inside = "total(X >= 30 and X < 33)"
    """
    found = on_hybrid(text, meddler, 300, ["seen"], until=4, dt=4)
    assert_law(found["inside"], *time_of(3, 20))
    assert_law(found["seen"], *law_of(stats.nbinom(3, 0.5)))


def test_a_band_of_a_fluid():
    text = """
        stocks = { level.continuous = true, other = 0 }
        flows.rise = { to = "level", rate = 1 }
        events.passed = { when = "level >= 40.2 and level < 41" }
        outputs.inside = "total(level >= 40.2 and level < 41)"
    """
    found = single(text, "hybrid", until=100, dt=10, individual=["other"])
    assert list(found[["passed", "inside"]]) == pytest.approx([1, 0.8])


def test_the_servers_of_individuals_follow_a_count():
    text = f"""{COUNT}
        stocks.q = {{ initial = 1, servers = "X == 30", stay = 0.5 }}
        outputs.at = "first_time(q == 0)"
    """
    assert_law(on_hybrid(text, "", 200, ["q"], until=5, dt=5)["at"] - 0.5, *time_of(30, 20))


def test_a_rate_that_sets_off_inside_a_step_hides_no_threshold():
    text = """
        stocks.X = 0
        flows.come = { to = "X", rate = "1e4 * max(0, t - 1.3)" }
        events.hit = { when = "X == 5000" }
    """
    assert (outcomes(text, 10, "hybrid", until=5, dt=5)["hit"] == 1).all()


def test_a_fault_that_only_the_scout_comes_to_is_none():
    text = """
        parameters.k = 1
        stocks = { X = 0, lamp = { initial = 1, stay = 0.5 } }
        flows.come = { to = "X", rate = "1 - k * t" }
        events.off = { when = "lamp == 0", set = { k = 0 } }
        run.stop = "X > 1000"
    """
    assert single(text, "hybrid", until=8, dt=8, individual=["lamp"])["off"] == 1


def test_a_spent_condition_shortens_no_more_steps():
    text = 'stocks.X = 0\nflows.come = { to = "X", rate = 1000 }\noutputs.at = "first_time(X % 2 == 1)"'
    assert result(text, 1, "hybrid", until=100, dt=1).info["steps"] < 150


def test_a_threshold_that_is_never_near_changes_no_bit():
    runs = [on_hybrid(COUNT + more, MEDDLER, 5, until=5, dt=1) for more in ("", 'run.stop = "X > 1e6"\n')]
    assert runs[0].equals(runs[1])


def test_fluids_are_under_error_control():
    text = """
        stocks.x = { continuous = true, initial = 1 }
        stocks.v.continuous = true
        flows.moving = { to = "x", rate = "v" }
        flows.pulling = { to = "v", rate = "-x" }
        stocks.other = 0
    """
    assert single(text, "hybrid", until=50, dt=1, individual=["other"])["x"] == pytest.approx(
        math.cos(50), abs=0.01
    )


def waiting_for_levels(*levels):
    model = model_from(COUNT)

    def wait(sim, level):
        yield sim.when(f"X >= {level}")
        sim.tally(f"at {level}", sim.now)
        sim.tally("overshoot", sim["X"] - level)

    @model.setup
    def start(sim):
        for level in levels:
            sim.env.process(wait(sim, level))
        yield sim.env.timeout(0.1)
        yield sim.when("X == 20")
        yield from wait(sim, 25)

    return model


def test_when_resumes_on_time():
    found = outcomes(waiting_for_levels(30, 10, 40), 150, "hybrid", until=5, dt=5)
    assert (found["overshoot.count"] == 4).all() and (found["overshoot.max"] == 0).all()
    for level in (10, 25, 30, 40):
        assert_law(found[f"at {level}"], *time_of(level, 20))


def test_what_was_awaited_in_one_replication_leaves_the_next_alone():
    together = outcomes(model := waiting_for_levels(30, 10), 4, "hybrid", until=5, dt=1)
    alone = outcomes(model, 1, "hybrid", until=5, dt=1, first=3)
    assert together.iloc[3].equals(alone.iloc[0][together.columns])


def test_when_in_a_simulation_without_an_end():
    sim = hybrid.Simulation(model_from(COUNT), simpy.Environment(), dt=10, seed=1)
    for level in range(30, 600, 30):
        sim.env.run(until=sim.when(f"X >= {level}"))
        assert sim["X"] == level


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        ('initial = 300, stay = "exponential(2)"', stats.expon(scale=2)),
        ('initial = 300, stay = "gamma(2, 1)"', None),
        ('initial = 9, servers = 1, stay = "exponential(0.1)"', stats.gamma(10, scale=0.1)),
        ('initial = 9, servers = 0, stay = 1, patience = "exponential(0.5)"', stats.expon(scale=0.5)),
        ('initial = 9, servers = 0, stay = 1, patience = "uniform(1, 2)"', stats.uniform(1, 1)),
    ],
)
def test_a_visitor_leaves_a_lumped_station_on_time(keys, law):
    model = model_from(f"stocks.q = {{ {keys} }}")

    @model.setup
    def visit(sim):
        yield sim.visit("q")
        sim.tally("stay", sim.now)

    stays = outcomes(model, 200, "hybrid", until=40, dt=20)["stay"]
    assert_law(stays, *law_of(law or stats.gamma(4, scale=0.5)))


def test_a_visitors_stay_without_memory_follows_its_mean():
    model = model_from('parameters.mean = inf\nstocks.q = { initial = 5, stay = "exponential(mean)" }')

    @model.setup
    def visit(sim):
        left = sim.visit("q")
        yield sim.env.timeout(3)
        sim.set("mean", 0.5)
        yield left
        sim.tally("rest", sim.now - 3)

    assert_law(outcomes(model, 200, "hybrid", until=20, dt=20)["rest"], *law_of(stats.expon(scale=0.5)))
