"""A replication that fails says the same on every engine, and its error carries the facts."""

import pickle

import pytest
from runners import chunk_of, job_of
from theory import model_from

import hybrid
from hybrid.errors import RunError, at
from hybrid.failures import Kind, facts_of

# `bad` is 1 until t = 1, and then -1. Two entities enter q at t = 2.
BASE = """
    parameters.bad = 1
    parameters.random = "uniform(-2, -2)"
    stocks.X = 5
    events.spoil = { at = 1, set = { bad = -1 } }
    events.enter = { at = 2, move = { to = "q", count = 2 } }
"""
# On hybrid the stocks are counts in one run, and individuals in the other.
WAYS = [("des", []), ("ssa", []), ("pos", []), ("hybrid", []), ("hybrid", ["X", "q"])]
SHARED = [
    ('flows.f = { to = "X", rate = "bad" }', Kind.NEGATIVE_RATE, "flows.f"),
    ('flows.f = { to = "X", rate = "sqrt(bad)" }', Kind.NAN_RATE, "flows.f"),
    ('flows.f = { to = "X", rate = "1 / (bad + 1)" }', Kind.INFINITE_RATE, "flows.f"),
    ('flows.f = { to = { X = "bad" }, rate = 50 }', Kind.BAD_AMOUNT, "flows.f"),
    ('flows.f = { to = { X = "(3 + bad) / 4" }, rate = 50 }', Kind.BAD_AMOUNT, "flows.f"),
    ('parameters.p = "sqrt(random)"', Kind.BAD_PARAMETER, "parameters.p"),
    ('stocks.Y = "random"', Kind.BAD_INITIAL, "stocks.Y"),
    ('stocks.Y = "sqrt(uniform(-2, -1))"', Kind.BAD_INITIAL, "stocks.Y"),
    ('stocks.q = { stay = "random" }', Kind.BAD_STAY, "stocks.q"),
    ('stocks.q = { initial = 50, stay = "exponential(bad)" }', Kind.BAD_STAY, "stocks.q"),
    ('stocks.q = { stay = 1, servers = 1, patience = "bad" }', Kind.BAD_PATIENCE, "stocks.q"),
    ('stocks.q = { stay = 1, servers = "bad" }', Kind.BAD_SERVERS, "stocks.q"),
    ('stocks.q = { stay = 1, capacity = "bad" }', Kind.BAD_CAPACITY, "stocks.q"),
    ('stocks.q = { stay = 1, then = { X = "bad" } }', Kind.BAD_PROBABILITY, "stocks.q"),
    ('stocks.q = { stay = 1, then = { X = "sqrt(bad)" } }', Kind.BAD_PROBABILITY, "stocks.q"),
    ('stocks.q = { stay = 1, then = { X = "1 - bad" } }', Kind.PROBABILITIES_OVER_1, "stocks.q"),
    ('stocks.q = { stay = 0, then = "q" }', Kind.ENDLESS_LOOP, "stocks.q"),
    ('events.e = { at = "sqrt(random)" }', Kind.BAD_TIME, "events.e"),
    ('events.e = { every = "bad" }', Kind.BAD_PERIOD, "events.e"),
    ('events.e = { at = 2, delay = "bad" }', Kind.BAD_DELAY, "events.e"),
    ('events.e = { at = 2, set = { X = "bad" } }', Kind.BAD_NEW_CONTENT, "events.e"),
    ('events.e = { at = 2, set = { bad = "sqrt(bad)" } }', Kind.BAD_NEW_VALUE, "events.e"),
    ('events.e = { at = 2, move = { to = "X", count = "bad" } }', Kind.BAD_MOVE, "events.e"),
    ('events.e = { at = 2, set = { X = "1e20 * t" } }', Kind.HUGE_COUNT, "stocks.X"),
    (
        'events.a = { when = "X == 5", set = { X = 6 } }\nevents.b = { when = "X == 6", set = { X = 5 } }',
        Kind.ENDLESS_LOOP,
        "events.a, events.b",
    ),
]
BACKWARDS = 'parameters.k = 1\nstocks.X = 0\nflows.f = { to = "X", rate = "k * if_else(t < 2, 1, -3)" }'


def failure_on(engine, text, **settings):
    with pytest.raises(RunError) as caught:
        chunk_of(job_of(text, engine, until=5, dt=0.5, **settings), [3])
    return facts_of(caught.value).failure


@pytest.mark.parametrize(("text", "kind", "place"), SHARED)
def test_every_engine_gives_the_same_kind_place_and_words(text, kind, place, monkeypatch):
    # So that des need not go round a loop 100,000 times.
    monkeypatch.setattr(hybrid.limits, "INSTANT", hybrid.limits.Limit("events at one instant", 1000, ""))
    model = BASE + text + ("" if "stocks.q" in text else "\nstocks.q.stay = 1")
    found = [failure_on(engine, model, individual=individual) for engine, individual in WAYS]
    said = [(failure.kind, failure.place, failure.cause, failure.remedy) for failure in found]
    assert said == [(kind, place, found[0].cause, found[0].remedy)] * len(WAYS)


def test_a_content_that_overflows_is_worded_alike():
    model = 'stocks.w = { initial = 1e308, continuous = true }\nflows.f = { to = "w", rate = 1e308 }'
    des, pos = (failure_on(engine, model) for engine in ("des", "pos"))
    assert (des.kind, des.place, des.remedy) == (pos.kind, pos.place, pos.remedy)
    assert (des.kind, des.place) == (Kind.BAD_CONTENT, "stocks.w")


def test_a_value_that_is_nearly_whole_does_not_look_whole():
    assert Kind.BAD_MOVE.at("events.e", 2.0000001).cause == "the count to move is 2.0000001"
    assert Kind.BAD_MOVE.at("events.e", 1 / 3).cause == "the count to move is 0.333333"


def test_the_facts_survive_a_longer_place_and_pickling():
    with pytest.raises(RunError) as caught, at("outer"):
        chunk_of(job_of(BACKWARDS, "des", until=5, seed=7), [3])
    error = pickle.loads(pickle.dumps(caught.value))
    failure, time, replication, seed = facts_of(error)
    assert type(error) is RunError and str(error).startswith("outer: flows.f: the rate is negative (-3)")
    assert (failure.kind, failure.place, failure.value) == (Kind.NEGATIVE_RATE, "flows.f", -3)
    assert (time, replication, seed) == (pytest.approx(2), 3, 7)


def test_the_facts_survive_the_choice_of_a_step_and_a_sweep():
    model, settings = model_from(BACKWARDS), {"until": 5, "replications": 2, "seed": 7, "workers": 1}
    with pytest.raises(RunError, match="while the step was chosen") as choosing:
        hybrid.run(model, **settings)
    with pytest.raises(RunError, match="at k = 2") as sweeping:
        hybrid.sweep(model, {"k": [0, 2]}, dt=0.5, **settings)
    assert [facts_of(caught.value).failure.value for caught in (choosing, sweeping)] == [-3, -6]
    assert facts_of(choosing.value).seed == 7


def test_an_exception_of_the_user_has_facts_and_other_errors_have_none():
    model = model_from("stocks.X = 0")
    model.setup(lambda sim: 1 / sim["X"])
    with pytest.raises(RunError, match="Traceback") as caught:
        hybrid.run(model, engine="des", until=1, replications=1, workers=1)
    assert facts_of(caught.value).failure.kind is Kind.RAISED
    assert facts_of(RunError("workers: one was lost.")) is None
