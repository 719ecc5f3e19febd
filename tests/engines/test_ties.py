"""What happens at one instant is the same on every engine, and on hybrid with every split of the stocks."""

import math
import random
import tomllib
from itertools import combinations

import numpy as np
import pytest
import tomli_w
from runners import differences, only, outcomes
from running import single
from scipy import integrate, linalg, stats
from theory import AtMost, assert_law, law_of, law_with, model_from

import hybrid
from hybrid.failures import Kind, facts_of


def ways(text):
    """Ties fall on ticks at the one step, and inside steps at the other."""
    names = list(tomllib.loads(text)["stocks"])
    splits = [list(split) for size in range(len(names) + 1) for split in combinations(names, size)]
    yield from (("des", {}), ("ssa", {}))
    for dt in (0.5, 2.3):
        yield from (("pos", {"dt": dt}), ("css", {"dt": dt}))
        yield from (("hybrid", {"dt": dt, "individual": split}) for split in splits)


CLOCKWORK = {
    "a station starts only while the next is empty": (
        """
        stocks.press = { initial = 10, servers = "oven == 0", stay = 1, then = "oven" }
        stocks.oven = { servers = 1, stay = 2 }
        outputs.most = "peak(oven)"
        run.until = 12.5
        """,
        {"press.served": 4, "most": 1},
    ),
    "a worker who is shared goes to the station declared first": (
        """
        stocks.late = { servers = "early.busy == 0", stay = 2 }
        stocks.early = { initial = 3, servers = "late.busy == 0", stay = 1, then = "late" }
        run.until = 6.5
        """,
        {"early.served": 2, "late.served": 2},
    ),
    "servers are counted again after each start": (
        """
        stocks.q = { initial = 6, servers = "1 + 9 * (q.waiting > 3)", stay = 5 }
        run.until = 1
        """,
        {"q.busy": 3},
    ),
    "each of a busload takes the shorter line": (
        """
        stocks.bus = { initial = 10, stay = 1, then = { left = "left <= right", right = "left > right" } }
        stocks.left = { servers = 1, stay = 1 }
        stocks.right = { servers = 1, stay = 1 }
        run.until = 20
        """,
        {"left.entered": 5, "right.entered": 5},
    ),
    "one who finds a free server starts before the next is routed": (
        """
        stocks.bus = { initial = 10, stay = 1, then = { desk = "desk.busy < 3", home = "desk.busy >= 3" } }
        stocks.desk = { servers = 3, stay = 1 }
        stocks.home = 0
        run.until = 20
        """,
        {"desk.entered": 3, "home": 7},
    ),
    "servers that follow the clock are taken at once": (
        """
        tables.rota = { x = [0, 1], y = [0, 3] }
        stocks.bus = { initial = 10, stay = 1, then = { desk = "desk.busy < 3" } }
        stocks.desk = { servers = "rota(t)", stay = 1 }
        run.until = 2.5
        """,
        {"desk.entered": 3},
    ),
    "servers that read a stock wait for the whole busload": (
        """
        stocks.bus = { initial = 10, stay = 1, then = { desk = "desk.busy < 3" } }
        stocks.desk = { servers = "staff", stay = 1 }
        stocks.staff = 3
        run.until = 1.5
        """,
        {"desk.entered": 10, "desk.busy": 3},
    ),
    "those who wait get new servers after the served have gone on": (
        """
        tables.rota = { x = [0, 1], y = [0, 2] }
        stocks.desk = { initial = 2, servers = "rota(t)", stay = 5 }
        stocks.bus = { initial = 3, stay = 1, then = { desk = "desk.busy == 0" } }
        run.until = 2
        """,
        {"desk.entered": 5, "desk.busy": 2},
    ),
    "the served has left when it is routed": (
        """
        stocks.a = { initial = 1, servers = 1, stay = 1, then = { full = "a > 0", empty = "a == 0" } }
        stocks.full = 0
        stocks.empty = 0
        run.until = 5
        """,
        {"empty": 1},
    ),
    "each is counted and then routed": (
        """
        stocks.a = { initial = 7, stay = 1, then = { odd = "a.served % 2", first = "a.served == 2" } }
        stocks.odd = 0
        stocks.first = 0
        run.until = 2
        """,
        {"odd": 4, "first": 1},
    ),
    "stations go on in the order declared, not in that of their routes": (
        """
        stocks.second = { initial = 1, stay = 1, then = { prize = "prize == 0" } }
        stocks.first = { initial = 1, stay = 1, then = { prize = "prize == 0", second = "prize > 0" } }
        stocks.prize = 0
        run.until = 1.5
        """,
        {"prize": 1, "second": 1},
    ),
    "a station that reads nothing keeps its turn": (
        """
        stocks.early = { initial = 2, stay = 1, then = "hall" }
        stocks.picky = { initial = 5, stay = 1, then = { hall = "hall < 4" } }
        stocks.late = { initial = 3, stay = 1, then = "hall" }
        stocks.hall = { stay = 9 }
        run.until = 2
        """,
        {"hall": 7},
    ),
    "a conveyor moves in step": (
        """
        stocks.a = { initial = 10, servers = 1, stay = 1, then = "b" }
        stocks.b = { servers = 1, capacity = 1, stay = 1 }
        run.until = 20
        """,
        {"b.turned_away": 0, "b.served": 10},
    ),
    "a ring of full stations turns": (
        """
        stocks.a = { initial = 1, capacity = 1, stay = 0.1, then = "b" }
        stocks.b = { initial = 1, capacity = 1, stay = 0.1, then = "c" }
        stocks.c = { initial = 1, capacity = 1, stay = 0.1, then = "a" }
        run.until = 1.25
        """,
        {"a": 1, "b": 1, "c": 1, "a.served": 12},
    ),
    "a stay of 0 ends in a further round": (
        """
        stocks.bus = { initial = 3, stay = 1, then = "gate" }
        stocks.gate = { servers = 1, stay = 0, then = "door" }
        stocks.door = { capacity = 1, stay = 0 }
        stocks.car = { initial = 2, stay = 1, then = "door" }
        run.until = 2
        """,
        {"door.served": 4, "door.turned_away": 1},
    ),
    "a capacity is read for each of a crowd": (
        """
        stocks.q = { stay = 9, capacity = "2 + floor(spill / 2)", overflow = "spill" }
        stocks.spill = 0
        events.crowd = { at = 1, move = { to = "q", count = 8 } }
        run.until = 2
        """,
        {"q": 4, "spill": 4},
    ),
    "a capacity is read for each who has given up": (
        """
        stocks.line = { initial = 8, servers = 0, stay = 1, patience = 1, abandon = "q" }
        stocks.q = { stay = 9, capacity = "2 + floor(spill / 2)", overflow = "spill" }
        stocks.spill = 0
        run.until = 2
        """,
        {"q": 4, "spill": 4},
    ),
    "stations settle between set and move": (
        """
        parameters.beds = 0
        stocks.away = 0
        stocks.q = { initial = 3, stay = 9, servers = "beds" }
        events.open = { at = 1, set = { beds = 3 }, move = { from = "q", to = "away", count = "q.waiting" } }
        run.until = 5
        """,
        {"away": 0, "q.busy": 3},
    ),
    "a stay of 0 ends between set and move": (
        """
        stocks.open = 0
        stocks.gate = { initial = 3, stay = 0, servers = "open", then = "yard" }
        stocks.yard = 0
        events.raise = { at = 1, set = { open = 1 }, move = { from = "yard", count = 2 } }
        run.until = 2
        """,
        {"yard": 1},
    ),
    "no watch looks between the end of a service and an event": (
        """
        stocks.q = { initial = 1, stay = 1 }
        events.next = { every = 1, move = { to = "q", count = 1 } }
        outputs.least = "trough(q)"
        run.until = 3.5
        """,
        {"least": 1},
    ),
}


@pytest.mark.parametrize("case", CLOCKWORK)
def test_a_tie_has_one_meaning(case):
    text, expected = CLOCKWORK[case]
    for engine, settings in ways(text):
        found = only(text, engine, **settings)
        assert {name: found[name] for name in expected} == pytest.approx(expected), (engine, settings)


def clockwork(seed):
    """Stations with fixed times, whose keys read one another, declared in any order."""
    rng, names = random.Random(seed), ["a", "b", "c"]

    def test():
        one, other = (rng.choice(names) + rng.choice(["", ".busy", ".waiting"]) for _ in range(2))
        return rng.choice([f"({one} < 2)", f"({one} <= {other})", f"({rng.choice(names)}.served % 2)"])

    stocks = {"done": {}, "lost": {}}
    for place, name in enumerate(names):
        onward, rule = [*names[place + 1 :], "done", "lost"], test()
        keys = {"initial": rng.randint(0, 5), "stay": rng.choice([0, 0.1, 0.2, 0.3])}
        one, other = rng.sample(onward, 2)
        keys["then"] = rng.choice([one, one, {one: rule, other: f"1 - {rule}"}])
        keys["servers"] = rng.choice([1, 2, 9, "rota(t)", test()])
        if rng.random() < 0.4:
            keys |= {"patience": rng.choice([0, 0.1, 0.3]), "abandon": rng.choice(onward)}
        if rng.random() < 0.5:
            keys |= {"capacity": rng.choice([1, 3, f"2 + {test()}"]), "overflow": rng.choice(onward)}
        stocks[name] = keys
    model = {
        "tables": {"rota": {"x": [0, 0.2, 0.5], "y": [1, 0, 3], "period": 0.7}},
        "stocks": dict(rng.sample(list(stocks.items()), len(stocks))),
        "events": {"come": {"every": 0.3, "move": {"to": "a", "count": rng.randint(1, 4)}}},
        "run": {"until": 1.5, "dt": 0.23, "individual": rng.sample(names, rng.randint(0, 2))},
    }
    return tomli_w.dumps(model)


@pytest.mark.parametrize("engine", ["ssa", "pos", "hybrid"])
def test_random_clockwork_is_as_on_des(engine):
    for text in map(clockwork, range(30)):
        found, reference = only(text, engine), only(text, "des")
        for name in (name for name in reference if not name.endswith("utilization")):
            assert found[name] == pytest.approx(reference[name], abs=1e-9, nan_ok=True), (name, text)


def test_the_utilization_of_servers_that_follow_a_station_needs_no_short_step():
    """The press is open for a third of the time, and at work whenever it is."""
    text = CLOCKWORK["a station starts only while the next is empty"][0]
    assert only(text, "pos", dt=2.3, warmup=1.7)["press.utilization"] == pytest.approx(1)


@pytest.mark.parametrize("individual", [[], ["bus"]])
def test_visitors_go_on_in_the_order_in_which_they_started(individual):
    model = model_from(
        """
        stocks.bus = { stay = 1, then = { front = "bus.served <= 2", back = "bus.served > 2" } }
        stocks.front = 0
        stocks.back = 0
        """
    )
    seen = []

    def rider(sim, number):
        seen.append((number, (yield sim.visit("bus"))))

    model.setup(lambda sim: [sim.env.process(rider(sim, number)) for number in range(6)])
    single(model, "hybrid", until=2, dt=0.3, individual=individual)
    assert seen == [(number, "front" if number < 2 else "back") for number in range(6)]


@pytest.mark.parametrize(("engine", "individual"), [("des", []), ("hybrid", []), ("hybrid", ["a"])])
def test_a_process_that_ends_makes_room_in_the_same_round(engine, individual):
    model = model_from(
        """
        stocks.a = { initial = 10, servers = 1, stay = 1, then = "b" }
        stocks.b = { capacity = 1, then = { alone = "b == 0" } }
        stocks.alone = 0
        """
    )

    @model.process("b")
    def visit(sim, entity):
        yield sim.env.timeout(1)

    found = single(model, engine, until=20, dt=0.5, individual=individual)
    assert (found["b.turned_away"], found["b.served"], found["alone"]) == (0, 10, 1)


@pytest.mark.parametrize("engine", ["ssa", "pos", "hybrid"])
def test_a_trillion_whose_routes_read_nothing_go_on_together(engine):
    text = """
        stocks.bus = { initial = 1e12, stay = 1, then = { a = 0.25, b = 0.75 } }
        stocks.a = { stay = 9, capacity = 1000 }
        stocks.b = { stay = 9, servers = "a" }
    """
    found = outcomes(text, engine, 40, until=2, dt=0.3)
    assert_law(found["b"], *law_of(stats.binom(10**12, 0.75)))
    assert set(found["b.busy"]) == {1000}


BLOCKED = """
    stocks.a = { initial = 200, servers = "b < 2", stay = "exponential(1)", then = "b" }
    stocks.b = { servers = 1, stay = "exponential(1)" }
    outputs.most = "peak(b)"
"""


def law_of_blocked(until, most=40):
    """Of the number served by `a`, which works while `b` holds less than 2."""
    rates = np.zeros((3 * most, 3 * most))
    for state in range(3 * most):
        if state % 3 < 2 and state + 4 < len(rates):
            rates[state, state + 4] = 1
        if state % 3:
            rates[state, state - 1] = 1
    chances = linalg.expm((rates - np.diag(rates.sum(axis=1))) * until)[0]
    return law_with(chances.reshape(most, 3).sum(axis=1))


@pytest.mark.parametrize(
    ("engine", "count", "individual"),
    [("ssa", 2000, []), ("pos", 2000, []), ("des", 200, []), ("hybrid", 100, ["a"]), ("hybrid", 100, ["b"])],
)
def test_a_station_is_blocked_by_the_next_at_any_step(engine, count, individual):
    found = outcomes(BLOCKED, engine, count, until=12, dt=6, individual=individual)
    assert_law(found["a.served"], *law_of_blocked(12))
    assert found["most"].max() == 2


def test_the_law_of_a_blocked_station_tells_one_place_more():
    found = outcomes(BLOCKED.replace("b < 2", "b < 3"), "ssa", 2000, until=12)
    with pytest.raises(AssertionError, match="mean"):
        assert_law(found["a.served"], *law_of_blocked(12))


@pytest.mark.parametrize(
    "rule",
    [
        'a = { stay = "exponential(0.5)", then = { b = "b < 150" } }\nb = { stay = "exponential(1)" }',
        'a = { stay = "erlang(0.5, 2)", then = { b = "b <= c", c = "b > c" } }\n'
        'b = { stay = "exponential(1)" }\nc = { stay = "exponential(1)" }',
        'a = { stay = "exponential(0.5)", capacity = "400 - b", then = "b" }\nb.stay = "exponential(1)"',
    ],
)
def test_a_heavy_load_near_an_edge_is_followed_on_pos(rule):
    text = f'flows.come = {{ to = "a", rate = 400 }}\n[stocks]\n{rule}'
    assert not differences(
        outcomes(text, "pos", 64, until=1.5, dt=1), outcomes(text, "ssa", 64, until=1.5, seed=2)
    )


def test_a_billion_far_from_an_edge_or_with_none_still_go_by_strokes():
    text = """
        stocks.a = { initial = 1e9, stay = "exponential(1 + 1e-18 * b)", then = { b = "b < 1e15" } }
        stocks.b = { stay = 9 }
    """
    assert_law(outcomes(text, "pos", 40, until=1, dt=0.1)["a"], *law_of(stats.binom(10**9, math.exp(-1))))


@pytest.mark.parametrize(("engine", "count"), [("ssa", 4000), ("pos", 4000), ("des", 300)])
@pytest.mark.parametrize(
    ("mean", "function"),
    [("1 + 0.8 * sin(t)", lambda t: 1 + 0.8 * math.sin(t)), ("0.2 + ramp(t)", lambda t: 0.2 + t / 2)],
)
def test_an_exponential_stay_follows_the_clock(engine, count, mean, function):
    """The content of a delay with Poisson arrivals is Poisson, and its mean m has m' = rate - m / stay."""
    text = f"""
        tables.ramp = {{ x = [0, 400], y = [0, 200], interpolate = "linear" }}
        stocks.a = {{ stay = "exponential({mean})" }}
        flows.come = {{ to = "a", rate = 0.82 }}
    """
    path = integrate.solve_ivp(lambda t, m: 0.82 - m / function(t), (0, 10), [0], rtol=1e-9, atol=1e-12)
    # In a long run the windows of ssa are wide, and its bounds on the mean loose.
    text += 'events.look = { at = 10, set = { seen = "a" } }\nstocks.seen = 0\nrun.stop = "t >= 10"'
    found = outcomes(text, engine, count, until=400, dt=0.05)["seen"]
    assert_law(found, *law_of(stats.poisson(path.y[0, -1])))


def test_the_mean_content_of_a_stay_that_follows_the_clock():
    text = 'stocks.a.stay = "exponential(1 + 0.8 * sin(t))"\nflows.come = { to = "a", rate = 0.82 }'
    path = integrate.solve_ivp(
        lambda t, y: [0.82 - y[0] / (1 + 0.8 * math.sin(t)), y[0] / 40],
        (0, 40),
        [0, 0],
        rtol=1e-9,
        atol=1e-12,
    )
    # The content's integral is a Poisson sum of stays, none of which is longer in law than exponential(1.8).
    spread = AtMost(math.sqrt(0.82 * 2 * 1.8**2 / 40))
    assert_law(outcomes(text, "ssa", 6000, until=40)["a.mean"], path.y[1, -1], spread)


# The share is 0 until the last entity leaves N at t = 2, and then 0 / 0.
EMPTIED = """
    stocks = { I = 0, N = 1 }
    events.leave = { at = 2, move = { from = "N" } }
"""
ENGINES = ["des", "ssa", "pos", "css", "hybrid"]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("text", "kind", "place"),
    [
        ('events.lockdown = { when = "I / N", once = true }', Kind.BAD_CONDITION, "events.lockdown"),
        ('events.lockdown.when = "1 + I / N"', Kind.BAD_CONDITION, "events.lockdown"),
        ('run.stop = "I / N"', Kind.BAD_STOP, "stop"),
        ('outputs.onset = "1 + first_time(if_else(I / N, 1, 0))"', Kind.BAD_FIRST_TIME, "outputs.onset"),
    ],
)
def test_a_condition_that_is_nan_stops_the_run(engine, text, kind, place):
    with pytest.raises(hybrid.RunError, match="NaN") as caught:
        only(EMPTIED + text, engine, until=5, dt=0.5)
    failure, time, *_ = facts_of(caught.value)
    assert (failure.kind, failure.place, time) == (kind, place, 2)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_condition_that_drifts_from_true_to_nan_stops_the_run(engine):
    with pytest.raises(hybrid.RunError, match=r"events\.e: `when` is not a number"):
        only('stocks.X = 0\nevents.e.when = "1 + sqrt(2 - t)"', engine, until=5, dt=0.5)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_comparison_with_nan_is_false_and_a_condition_that_is_done_with_is_not_read(engine):
    text = """
        events.never.when = "I / N > 0.1"
        events.done = { when = "1 + I / N", once = true }
        outputs = { late = "first_time(I / N >= 1)", early = "first_time(1 + I / N)", ended = "t" }
        run.stop = "I / N < 0"
    """
    found = only(EMPTIED + text, engine, until=5, dt=0.5)
    assert [found[name] for name in ("never", "done", "early", "ended")] == [0, 1, 0, 5]
    assert math.isnan(found["late"])


@pytest.mark.parametrize("engine", ["des", "hybrid"])
@pytest.mark.parametrize("asked_at", [0, 3])
def test_waiting_for_a_condition_that_is_nan_stops_the_run(engine, asked_at):
    model = model_from(EMPTIED)

    @model.setup
    def wait(sim):
        yield sim.env.timeout(asked_at)
        yield sim.when("I / N")

    with pytest.raises(
        hybrid.RunError, match=r"sim\.when\('I / N'\): the condition is not a number"
    ) as caught:
        single(model, engine, until=5, dt=0.5)
    assert facts_of(caught.value).time == max(asked_at, 2)
