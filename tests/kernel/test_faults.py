"""Whatever stops the kernel names its place, its cause, the time and the replication."""

import re
import threading

import numpy as np
import pytest
from runners import chunk_of, job_of, outcomes
from theory import model_from

import hybrid
from hybrid.engines.job import Cancelled, batch_of
from hybrid.engines.registry import runner_for
from hybrid.errors import ModelError, RunError

# `bad` is 1 until t = 1, and then -1.
BASE = """
    parameters.bad = 1
    parameters.random = "uniform(-2, -1)"
    stocks.X = 5
    events.spoil = { at = 1, set = { bad = -1 } }
    events.enter = { at = 2, move = { to = "q", count = 2 } }
"""
NAN = "not a number (NaN)"
ALL, RANDOM = ("pos", "ssa", "css"), ("pos", "ssa")
FAULTS = [
    ('flows.f = { to = "X", rate = "bad" }', "flows.f: the rate is negative (-1) at t = 1 ", ALL),
    ('flows.f = { from = "X", rate = "sqrt(bad)" }', f"flows.f: the rate is {NAN} at t = 1 ", ALL),
    ('flows.f = { to = "X", rate = "1 / (bad + 1)" }', "flows.f: the rate is infinite at t = 1 ", ALL),
    ('flows.f = { to = "X", rate = "0.5 - t^2" }', "flows.f: the rate is negative", ALL),
    ('flows.f = { to = { X = "sqrt(bad)" }, rate = 50 }', f"flows.f: the amount of X is {NAN}", RANDOM),
    ('flows.f = { to = { X = "sqrt(bad)" }, rate = 50 }', f"stocks.X: the content is {NAN}", ["css"]),
    ('flows.f = { to = { X = "bad" }, rate = 50 }', "flows.f: the amount of X is -1 ", RANDOM),
    ('flows.f = { to = { X = "(3 + bad) / 4" }, rate = 50 }', "flows.f: the amount of X is 0.5", RANDOM),
    ('parameters.p = "exponential(random)"', f"parameters.p: its value is {NAN} at t = 0 ", RANDOM),
    ('parameters.p = "sqrt(random)"', f"parameters.p: its value is {NAN} at t = 0 ", ALL),
    ('stocks.Y = "floor(random)"', "stocks.Y: the initial content is -2 at t = 0 ", ALL),
    ('stocks.Y = "-random"', "stocks.Y: the initial content is 1.", RANDOM),
    ('stocks.Y = "sqrt(random)"', f"stocks.Y: the initial content is {NAN}", ALL),
    ('stocks.q = { stay = "bad" }', "stocks.q: the stay is -1 at t = 2 ", ALL),
    ('stocks.q = { stay = "exponential(bad)" }', "stocks.q: the stay is -1 at t = 1 ", ALL),
    ('stocks.q = { stay = "gamma(bad, 1)" }', f"stocks.q: the stay is {NAN} at t = 2 ", RANDOM),
    ('stocks.q = { stay = 1, servers = 1, patience = "bad" }', "stocks.q: the patience is -1 at t = 2 ", ALL),
    ('stocks.q = { stay = 1, servers = "bad" }', "stocks.q: the number of servers is -1 at t = 1 ", ALL),
    ('stocks.q = { stay = 1, capacity = "bad" }', "stocks.q: the capacity is -1 at t = 1 ", ALL),
    ('stocks.q = { stay = 1, then = { X = "1 - bad" } }', "q: the probabilities in `then` come to 2", ALL),
    ('stocks.q = { stay = 0, then = "q" }', "stocks.q: a loop that takes no time passes", ALL),
    ('events.e = { at = "sqrt(random)" }', f"events.e: `at` is {NAN}", ALL),
    ('events.e = { every = "bad" }', "events.e: `every` is -1 at t = 1 ", ALL),
    ('events.e = { at = 2, delay = "bad" }', "events.e: `delay` is -1 at t = 2 ", ALL),
    ('events.e = { when = "sqrt(bad)" }', f"events.e: `when` is {NAN} at t = 1 ", ALL),
    ('events.e = { at = 2, set = { X = "bad" } }', "events.e: the new content of X is -1 at t = 2 ", ALL),
    ('events.e = { at = 2, set = { bad = "sqrt(bad)" } }',
     f"events.e: the new value of bad is {NAN}", ALL),
    ('events.e = { at = 2, move = { to = "X", count = "bad" } }', "events.e: the count to move is -1", ALL),
    ('events.e = { every = 0.01, set = { X = "2 * X" } }', "stocks.X: the content passes the limit", RANDOM),
    ('run.stop = "sqrt(bad) - 1"', f"stop: the condition is {NAN} at t = 1 ", ALL),
    (
        'events.a = { when = "X == 5", set = { X = 6 } }\nevents.b = { when = "X == 6", set = { X = 5 } }',
        "events.a, events.b: a loop that takes no time passes",
        ALL,
    ),
    ('events.e = { at = 1, move = { to = "r", count = 3e7 } }\nstocks.r.stay = "gamma(1, 2)"',
     "stocks.r: the station passes the limit on calendar entries", ["ssa"]),
    ('flows.f = { to = { X = "1 + poisson(1)" }, rate = 1e12 }', "flows.f: drawing its amounts", ["pos"]),
    ('flows.f = { to = "q", rate = 1e12 }\nstocks.q = { stay = 1, servers = 1 }',
     "stocks.q: following its entities passes", ["pos"]),
]  # fmt: skip


@pytest.mark.parametrize(
    ("text", "message", "engine"),
    [(text, message, engine) for text, message, engines in FAULTS for engine in engines],
)
def test_each_fault(text, message, engine):
    model = BASE + text + ("" if "stocks.q" in text else "\nstocks.q.stay = 1")
    job = job_of(model, engine, until=5, dt=0.5, seed=7)
    for replications in ([3], range(3, 40)):
        with pytest.raises(RunError, match=re.escape(message)) as caught:
            chunk_of(job, replications)
        assert re.search(r"in replication (\d+)\. .*seed=7, first=\1,", str(caught.value))


@pytest.mark.parametrize("engine", RANDOM)
@pytest.mark.parametrize("antithetic", [False, True])
def test_the_replication_that_is_named_fails_again_alone(engine, antithetic):
    job = job_of(
        'stocks.X = 0\nflows.f = { to = "X", rate = "(X < 6) - 0.01" }',
        engine,
        until=2,
        dt=0.1,
        antithetic=antithetic,
    )
    with pytest.raises(RunError) as in_batch:
        chunk_of(job, range(1000))
    with pytest.raises(RunError) as alone:
        chunk_of(job, [int(re.search(r"first=(\d+)", str(in_batch.value))[1])])
    assert str(alone.value) == str(in_batch.value)


@pytest.mark.parametrize(("engine", "replications"), [("pos", 40), ("css", 1), ("ssa", 1), ("ssa", 40)])
@pytest.mark.parametrize("rate", ["X", "X^2", "exp(X)"])
def test_an_explosion_ends_in_an_error_that_names_the_stock(engine, replications, rate):
    model = model_from(
        f'stocks.rabbits = 10\nflows.f = {{ to = "rabbits", rate = "{rate.replace("X", "rabbits")}" }}'
    )
    with pytest.raises(RunError, match="rabbits"):
        hybrid.run(model, engine=engine, until=1000, dt=0.1, replications=replications, seed=1, workers=1)


def test_ssa_does_not_take_a_distant_end_for_an_explosion_where_chance_will_stop_the_run():
    model = """
        stocks.X = 30
        flows.birth = { to = "X", rate = "2 * X" }
        flows.death = { from = "X", rate = "X + X^2 / 28" }
    """
    found = outcomes(model, "ssa", 32, until=1e9, stop="X == 0")
    assert not found["X"].any()
    assert found["birth"].max() > 200_000


@pytest.mark.parametrize("engine", ALL)
def test_a_long_run_can_be_cancelled(engine):
    cancel = threading.Event()
    cancel.set()
    with pytest.raises(Cancelled):
        runner_for(job_of("flows.f.rate = 10", engine, until=1e8, dt=1)).run(batch_of([0]), cancel)


@pytest.mark.parametrize("engine", ALL)
def test_a_start_so_far_from_0_that_instants_blur_is_refused(engine):
    with pytest.raises(ModelError, match=r"start: .* Count time from"):
        outcomes("flows.f.rate = 10", engine, start=1e12, until=1e12 + 1, dt=0.01)
    assert np.isfinite(outcomes("flows.f.rate = 10", engine, start=1.7e9, until=1.7e9 + 3600, dt=1)["f"])
