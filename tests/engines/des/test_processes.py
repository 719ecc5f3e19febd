"""Users' own SimPy code, under `run`."""

import math
from functools import cache

import pytest
import simpy
from markov import Chain, bound_on_mean_wait
from running import outcomes, result, single
from theory import assert_law, model_from

import hybrid

ENGINES = pytest.mark.parametrize("engine", ["des", "hybrid"])


def ward_model(text=""):
    return model_from(f"stocks = {{ town = 3, ward = 0, home = 0 }}\nrun = {{ dt = 1, until = 10 }}\n{text}")


@cache
def spreads_of_priority_waits():
    def moves(busy, urgent, routine):
        if not busy:
            return [((1, 0, 0), 0.6)]
        served = (1, urgent - 1, routine) if urgent else (1, 0, routine - 1) if routine else (0, 0, 0)
        coming = 0.3 * (urgent + routine < 30)
        return ((1, urgent + 1, routine), coming), ((1, urgent, routine + 1), coming), (served, 1)

    desk = Chain((0, 0, 0), moves)
    queues = (lambda busy, urgent, routine: urgent), (lambda busy, urgent, routine: routine)
    return [bound_on_mean_wait(desk.law_of_average(50, 850, queue), 0.3) for queue in queues]


@ENGINES
def test_cobhams_waits_at_a_step_of_five_services(engine):
    model = model_from("""
        stocks = { town = 1000, away = 0, desk = 0 }
        flows.come = { from = "town", to = "desk", rate = 0.6 }
        flows.travel = { from = "town", to = "away", rate = "town / 5000" }
        flows.back = { from = "away", to = "town", rate = "away / 50" }
    """)

    @model.setup
    def open_desk(sim):
        sim.state.desk = simpy.PriorityResource(sim.env, 1)

    @model.process("desk")
    def customer(sim, entity):
        urgency = int(sim.rng.random() < 0.5)
        with sim.state.desk.request(priority=urgency) as turn:
            yield turn
            sim.tally(f"wait{urgency}", sim.now - entity.entered)
            yield sim.env.timeout(sim.rng.exponential(1))
        return "town"

    found = outcomes(model, 12, engine, dt=5, until=850, warmup=50)
    urgent, routine = spreads_of_priority_waits()
    assert_law(found["wait0"], 0.6 / 0.7, *urgent)
    assert_law(found["wait1"], 0.6 / 0.7 / 0.4, *routine)
    assert (found["town"] + found["away"] + found["desk"] == 1000).all()
    with pytest.raises(AssertionError):
        assert_law(found["wait0"], 0.6 / 0.4, *urgent)  # first come, first served


@ENGINES
def test_attributes_go_with_the_entity_and_returns_choose_the_way(engine):
    model = model_from("""
        stocks = { first = { initial = 3, then = "hall" }, hall = 0, second = 0, home = 0 }
        flows.on = { from = "hall", to = "second", rate = "9 * hall" }
        run = { dt = 1, until = 50, individual = ["hall"] }
    """)

    @model.process("first")
    def first(sim, entity):
        entity.square = entity.id**2
        yield sim.env.timeout(1)

    @model.process("second")
    def second(sim, entity):
        sim.tally("square", entity.square)
        yield sim.env.timeout(1)
        return "home" if entity.square else hybrid.OUT

    found = single(model, engine)
    columns = ["home", "second.served", "square", "square.count", "square.sd", "square.min", "square.max"]
    assert list(found[columns]) == pytest.approx([2, 3, 5 / 3, 3, math.sqrt(13 / 3), 0, 4])


@ENGINES
@pytest.mark.parametrize("careful", [True, False])
def test_removal_interrupts_the_process_and_frees_what_it_held(engine, careful):
    model = ward_model("""
        events.admit = { at = [0, 2], move = { from = "town", to = "ward", count = 2 } }
        events.clear = { at = 1, move = { from = "ward", to = "home" } }
    """)
    causes = []

    @model.setup
    def beds(sim):
        sim.state.beds = simpy.Resource(sim.env, 1)

    @model.process("ward")
    def patient(sim, entity):
        if careful:
            with sim.state.beds.request() as bed:
                try:
                    yield bed
                    yield sim.env.timeout(5)
                except simpy.Interrupt as interrupt:
                    causes.append(interrupt.cause)
        else:
            bed = sim.state.beds.request()
            yield bed | sim.env.timeout(99)
            yield sim.env.timeout(5)
            sim.state.beds.release(bed)
        sim.tally("done", sim.now)
        return "town"

    found = single(model, engine)
    assert list(found[["town", "ward", "home", "ward.served", "done.max"]]) == [1, 0, 2, 1, 7]
    assert causes == ["clear"] * 2 * careful


def test_a_process_may_take_its_own_entity():
    model = ward_model('events.admit = { at = 0, move = { from = "town", to = "ward", count = 1 } }')

    @model.process("ward")
    def patient(sim, entity):
        sim.tally("got", sim.take("ward", 5))
        yield sim.env.timeout(1)
        sim.tally("never", 1)

    found = single(model)
    assert list(found[["got", "ward", "ward.served"]]) == [1, 0, 0]
    assert "never" not in found


def test_a_tally_that_some_replications_lack_and_the_warm_up():
    model = ward_model()

    @model.setup
    def count(sim):
        sim.tally("early", 1)
        yield sim.env.timeout(5)
        if sim.rng.random() < 0.5:
            sim.tally("rare", 2)

    found = outcomes(model, 20, warmup=1)
    assert set(found["rare.count"]) == {0, 1}
    assert found["rare"].isna().equals(found["rare.count"] == 0)
    assert (found["early.count"] == 0).all()


def test_a_process_that_is_left_waiting_cannot_reach_a_later_replication():
    model = ward_model()
    left = []

    @model.setup
    def meddle(sim):
        for earlier in left:
            earlier.put("home", 7)
            earlier.tally("ghost", 1)
        left.append(sim)

    found = outcomes(model, 3)
    assert (found["home"] == 0).all()
    assert "ghost" not in found


def test_what_happens_at_the_very_end_is_included():
    model = ward_model('events.last = { at = 10, move = { from = "town", to = "ward", count = 1 } }')

    @model.setup
    def watch(sim):
        yield sim.env.timeout(10)
        sim.put("home")
        yield sim.when("ward > 0")
        sim.put("home")

    assert single(model)["home"] == 2


class Picky(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} and {second}")


@pytest.mark.parametrize("workers", [1, 2])
def test_an_exception_comes_with_its_traceback_and_how_to_replay_it(workers):
    model = ward_model('events.admit = { at = 2, move = { to = "ward", count = 1 } }')

    @model.process("ward")
    def patient(sim, entity):
        yield sim.env.timeout(0.5)
        return {}["bed"]

    with pytest.raises(hybrid.RunError) as caught:
        result(model, 4, workers=workers, seed=5)
    message = str(caught.value)
    for words in (
        "stocks.ward",
        "KeyError: 'bed'",
        "t = 2.5",
        'return {}["bed"]',
        "seed=5, first=",
        "in patient",
    ):
        assert words in message
    assert "simpy" not in message.replace(__file__, "")


@pytest.mark.parametrize(
    ("last_step", "words"),
    [
        (lambda sim: "wrad", "'wrad', which is an unknown stock.*Did you mean 'ward'"),
        (lambda sim: 3, "returned 3"),
        (lambda sim: sim.put("home", 0.5), "(?s)t = 1 .*fractional"),
        (lambda sim: sim.env.timeout(math.nan), "(?s)the delay is not a number"),
        (lambda sim: sim.tally("home", 1), "already an outcome 'home'"),
        (lambda sim: sim.tally("x", math.nan), "finite number"),
        (lambda sim: sim["ward.waiting"], "process"),
    ],
)
def test_a_process_that_goes_wrong(last_step, words):
    model = ward_model('events.admit = { at = 0, move = { to = "ward", count = 1 } }')

    @model.process("ward")
    def patient(sim, entity):
        yield sim.env.timeout(1)
        return last_step(sim)

    with pytest.raises(hybrid.RunError, match=words):
        result(model)


def test_other_processes_that_go_wrong(monkeypatch):
    monkeypatch.setattr(hybrid.limits, "INSTANT", hybrid.limits.Limit("events at one instant", 1000, ""))

    def picky(sim):
        yield sim.env.timeout(3)
        raise Picky("this", "that")

    def idle(sim):
        while True:
            yield sim.env.timeout(0)

    def at_once(sim):
        return 1 / 0

    for setup, words in (
        (picky, "(?s)raised Picky at t = 3 .*in picky.*this and that"),
        (idle, "events at one instant"),
        (at_once, "(?s)setup.at_once: .*1 / 0"),
    ):
        model = ward_model()
        model.setup(setup)
        with pytest.raises(hybrid.RunError, match=words):
            result(model)


def test_a_yield_of_a_number_and_a_preemption_that_is_not_caught():
    def bare(sim, entity):
        yield 5

    def preempted(sim, entity):
        with sim.state.bed.request(priority=-sim.now) as bed:
            yield bed
            yield sim.env.timeout(9)

    for function, words in ((bare, "(?s)yield 5.*not a SimPy event"), (preempted, "Catch simpy.Interrupt")):
        model = ward_model('events.admit = { every = 1, move = { to = "ward", count = 1 } }')
        model.setup(lambda sim: setattr(sim.state, "bed", simpy.PreemptiveResource(sim.env)))
        model.process("ward")(function)
        with pytest.raises(hybrid.RunError, match=words):
            result(model)
