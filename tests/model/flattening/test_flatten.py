import math
import pickle

import pytest
from flat_values import assert_refused, flat_from, values_at_start
from theory import model_from

import hybrid
from hybrid.model.declared.model import document_of
from hybrid.model.expressions.tree import Draw, Name
from hybrid.model.flat import HIDDEN, Move, Transfer, Watch
from hybrid.model.flattening.flatten import flatten

DECAY = """
parameters = { rate = "log(2) / half_life", half_life = 5, atoms = 100 }
stocks.x = "atoms"
flows.decay = { from = "x", rate = "rate * x" }
"""


def test_constants_are_worked_in_whatever_their_order():
    flat = flat_from(DECAY)
    assert not flat.parameters
    assert flat.stocks["x"].initial == 100
    assert flat.flows["decay"].rate.args == (math.log(2) / 5, Name("x"))


def test_overrides_reach_what_is_derived_and_leave_the_model_alone():
    model = model_from(DECAY)
    before = document_of(model)
    flat = flatten(model, {"Half Life": "atoms / 5", "atoms": 50})
    assert flat.constants == {"atoms": 50, "half_life": 10, "rate": math.log(2) / 10}
    assert document_of(model) == before


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"halflive": 1}, ["half_life"]),
        ({"x": 1}, ["stocks", "parameter"]),
        ({"atoms": None}, ["atoms", "missing"]),
        ({"atoms": math.nan}, ["atoms"]),
        ({"atoms": [1, 2]}, ["atoms", "for this run", "list"]),
        ({"atoms": 2.5}, ["stocks.x", "whole"]),
        ({"atoms": "atoms * 2"}, ["circle"]),
    ],
)
def test_refused_override(overrides, words):
    assert_refused(lambda: flat_from(DECAY, overrides), *words)


def test_what_is_made_from_a_swept_parameter_follows_it():
    flat = flat_from(DECAY, swept=["half_life", "atoms"])
    values = values_at_start(flat, half_life=1.0, atoms=7.0)
    assert flat.swept == ("half_life", "atoms")
    assert values["rate of decay"] == pytest.approx(7 * math.log(2))


def test_a_variable_that_is_a_number_can_be_set_and_swept():
    text = 'variables = { k = 2, twice = "2 * k" }'
    assert flat_from(text, {"k": 3}).variables == {"k": 3, "twice": 6}
    assert values_at_start(flat_from(text, swept=["k"]), k=4.0)["twice"] == 8
    assert_refused(lambda: flat_from(text, {"twice": 3}), "twice", "parameter")


def test_a_parameter_that_an_event_sets_changes_neither_derived_ones_nor_its_initial_value():
    flat = flat_from(
        DECAY + 'events.e = { at = 1, set = { half_life = 1 } }\noutputs.o = "initial(half_life)"'
    )
    assert flat.parameters == {"half_life": 5}
    assert flat.constants["rate"] == math.log(2) / 5
    assert flat.variables["o"] == 5


def test_python_may_set_any_parameter():
    model = model_from(DECAY)
    model.setup(print)
    assert set(flatten(model).parameters) == {"rate", "half_life", "atoms"}


def test_one_draw_serves_all_that_read_the_start():
    flat = flat_from("""
        parameters.share = "I / N"
        variables.N = "S + I"
        stocks = { S = "1000 - I", I = "poisson(10)" }
        outputs.start = "initial(I)"
    """)
    (draw,) = [name for name, expr in flat.parameters.items() if isinstance(expr, Draw)]
    values = values_at_start(flat, **{draw: 20.0})
    assert [values[name] for name in ("S", "I", "share", "start")] == [980, 20, 0.02, 20]


def test_a_station_at_the_start():
    members = ("entered", "turned_away", "busy", "waiting", "served")
    text = "".join(f'parameters.{member} = "q.{member}"\n' for member in members)
    flat = flat_from(text + "stocks.q = { initial = 9, capacity = 7, servers = 2.5, stay = 1 }")
    assert [flat.constants[member] for member in members] == [7, 2, 2, 5, 0]


@pytest.mark.parametrize("section", ["parameter", "variable"])
def test_a_long_chain_of_names(section):
    model = hybrid.Model()
    for index in range(3000):
        getattr(model, section)(f"v{index}", f"v{index + 1} + 1")
    model.stock("v3000", 5)
    flat = flatten(model)
    assert values_at_start(flat)["v0"] == 3005
    assert flat.reads(Name("v0")) == {"v3000" if section == "variable" else "v0"}


def test_outcomes_are_in_order():
    flat = flat_from("""
        outputs = { late = "early + q.wait", early = "peak(q)" }
        events.e = { at = 1 }
        flows.f = { to = "q", rate = 1 }
        variables.v = "q"
        stocks = { q = { stay = 1 }, x = 0 }
    """)
    station = ["waiting", "busy", "entered", "served", "abandoned", "turned_away"]
    station += ["mean", "wait", "time", "utilization"]
    assert list(flat.outcomes) == ["q", "x", "f", "e", *(f"q.{name}" for name in station), "late", "early"]
    assert (flat.outputs, flat.recorded) == (("late", "early"), ("q", "x", "v"))
    assert math.isnan(flat.outcomes["q.utilization"])
    assert list(pickle.loads(pickle.dumps(flat)).outcomes) == list(flat.outcomes)


def test_station_statistics_mean_what_the_manual_says():
    flat = flat_from("stocks.q = { stay = 1, servers = 4 }")
    watch = {value: name for name, value in flat.watches.items()}
    totals = {"q": 30.0, "q.waiting": 10.0, "q.busy": 20.0}
    state = {watch[Watch("total", Name(name))]: total for name, total in totals.items()}
    values = values_at_start(
        flat, t=12.0, **state, **{watch[Watch("opening", Name("t"))]: 2.0, "q.entered": 5.0}
    )
    assert [values[f"{HIDDEN}q.{name}"] for name in ("mean", "wait", "time", "utilization")] == [3, 2, 6, 0.5]


def test_a_process_replaces_stay_and_servers():
    model = model_from('stocks = { q = { stay = 1, servers = 2, then = "R" }, R = 0 }')

    @model.process("q")
    def patient(sim, entity):
        yield sim.env.timeout(1)

    flat = flatten(model)
    assert flat.stocks["q"].station[:3] == (None, None, (("R", 1),))
    assert {"q.waiting", "q.busy", "q.wait", "q.utilization"}.isdisjoint(flat.outcomes)
    model.output("queue", "q.waiting")
    assert_refused(lambda: flatten(model), "outputs.queue", "process")


def test_flows():
    flat = flat_from("""
        stocks = { G = 1, M = 0, a = { continuous = true }, b = { continuous = true } }
        flows.make = { from = "G", to = { M = 2, G = 1 }, rate = 1 }
        flows.leak = { from = "a", to = "b", rate = -1 }
        flows.mixed = { from = "a", to = "M", rate = 1 }
        flows.bare = { rate = 1 }
    """)
    assert flat.flows["make"].moves == (Move("G", 1, 1), Move("M", 0, 2))
    assert [flow.stochastic for flow in flat.flows.values()] == [True, False, True, True]


def test_events():
    flat = flat_from("""
        stocks.x = 4
        events.e = { at = "x / 2", every = "normal(x, 1)", move = [{ from = "x" }, { to = "x", count = 1 }] }
    """)
    event = flat.events["e"]
    assert (event.at, event.every) == ((2,), Draw("positive_normal", (Name("x"), 1)))
    assert event.transfers == (Transfer("x", None, None), Transfer(None, "x", 1))


def test_tables():
    flat = flat_from("""
        time_unit = "hour"
        parameters = { top = 10, half = "ramp(6)" }
        tables.ramp = { x = [0, 12], y = [0, "top"], interpolate = "linear", period = "2 * 12" }
        tables.clock = { x = ["06:30", "1PM-2PM", 14:15:00], y = [1, 2, 3] }
        stocks.x = 0
    """)
    assert (flat.constants["half"], flat.tables["ramp"](18), flat.tables["ramp"](24)) == (5, 5, 0)
    assert flat.tables["clock"].x == (6.5, 13, 14.25)


def test_rounding_does_not_make_a_route_negative():
    flat = flat_from('stocks = { q = { stay = 1, then = { x = "1 - 0.9 - 0.1" } }, x = 0 }')
    assert flat.stocks["q"].station.then == (("x", 0),)


def test_a_missing_threshold_is_twice_or_half_the_other():
    stocks = flat_from("stocks = { a = { individual_below = 10 }, b = { lumped_above = 10 } }").stocks
    assert [(stock.individual_below, stock.lumped_above) for stock in stocks.values()] == [(10, 20), (5, 10)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("flow.f = 1", ["flows"]),
        ("stocks.t = 1", ["time"]),
        ("parameters.x = 1", ["stocks.x", "taken"]),
        ("parameters.p = nan", ["parameters.p"]),
        ("parameters.p = {}", ["parameters.p", "value"]),
        ("parameters.p = 2020-01-01", ["parameters.p", "number"]),
        ('parameters.p = { value = 1, sheet = "a" }', ["parameters.p", "file"]),
        ('variables = { a = "b", b = "d", d = "a" }', ["'a' -> 'b' -> 'd' -> 'a'"]),
        ('stocks.y = "p"\nparameters.p = "initial(y) + 1"', ["circle at the start", "'y'", "'p'"]),
        ('variables.v = "peak(x)"', ["variables.v", "outputs"]),
        ('variables.v = "o"\noutputs.o = "x"', ["variables.v", "output"]),
        ('variables.v = "q.wait"\nstocks.q.stay = 1', ["variables.v", "outputs"]),
        ('variables.v = "q.wating"\nstocks.q.stay = 1', ["variables.v", "waiting"]),
        ('variables."q.busy" = 1\nstocks.q.stay = 1', ["two things"]),
        ('variables.v = "sqrt(-1)"', ["variables.v", "NaN"]),
        ("stocks.y = 1e17", ["stocks.y", "size of a count"]),
        ('stocks.y = "normal(9, 1)"', ["stocks.y", "round"]),
        ("stocks.y = true", ["stocks.y"]),
        ("stocks.y = { initial = -1, continuous = true, nonnegative = true }", ["stocks.y", "-1"]),
        ("stocks.y = { nonnegative = false }", ["stocks.y", "continuous"]),
        ("stocks.y = { stay = 1, continuous = true }", ["stocks.y", "stay"]),
        ("stocks.y = { servers = 1 }", ["stocks.y", "stay"]),
        ("stocks.y = { stay = -1 }", ["stocks.y: stay", "negative"]),
        ('stocks.y = { stay = "uniform(-1, 2)" }', ["stocks.y: stay", "negative"]),
        ('stocks.y = { stay = "mixture(0.5, -1, 0.5, 1)" }', ["stocks.y: stay", "negative"]),
        ('stocks.y = { stay = "normal(-9, 1)" }', ["stocks.y: stay", "negative"]),
        ("stocks.y = { stay = 1, servers = -1 }", ["stocks.y: servers", "negative"]),
        ('stocks.y = { stay = 1, servers = "poisson(2)" }', ["stocks.y: servers", "draw"]),
        ('stocks.y = { stay = 1, then = "z" }', ["stocks.y: then", "'z'"]),
        ("stocks.y = { stay = 1, then = { x = 0.7, y = 0.6 } }", ["stocks.y: then", "1.3"]),
        ("stocks.y = { stay = 1, then = { x = -0.1 } }", ["stocks.y: then", "negative"]),
        ('stocks.y = { stay = 1, overflow = "x" }', ["stocks.y", "capacity"]),
        ('stocks.y = { stay = 1, capacity = 1, overflow = "y" }', ["stocks.y: overflow"]),
        ('stocks.y = { stay = 1, abandon = "x" }', ["stocks.y", "patience"]),
        ("stocks.y = { individual_below = 9, lumped_above = 3 }", ["stocks.y", "back and forth"]),
        ('stocks.y = { lumped_above = "t" }', ["stocks.y: lumped_above", "not constant"]),
        ('flows.f = { to = "x" }', ["flows.f", "rate"]),
        ('flows.f = { to = "x", rate = -1 }', ["flows.f: rate", "negative"]),
        ('flows.f = { to = "x", rate = inf }', ["flows.f: rate", "infinite"]),
        ('flows.f = { to = "f", rate = 1 }', ["flows.f: to", "not a stock"]),
        ('flows.f = { to = ["x"], rate = 1 }', ["flows.f: to", "amount"]),
        ("flows.f = { to = { x = 0.5 }, rate = 1 }", ["flows.f: to: x", "whole"]),
        ('flows.f = { to = "x", rate = 1, stochastic = false }', ["flows.f", "continuous"]),
        ('flows.f = { to = { c = "poisson(1)" }, rate = 1 }', ["flows.f", "stochastic = true"]),
        ('flows.f = { to = "x", rate = 1, mirror = "f" }', ["flows.f: mirror"]),
        ('flows = { f = { rate = 1, mirror = "g" }, g = { to = "c", rate = 1 } }', ["deterministic"]),
        ("events.e = { once = true }", ["events.e", "when"]),
        ('events.e = { at = 1, when = "x" }', ["events.e", "Keep one"]),
        ("events.e = { at = [1, 2], every = 1 }", ["events.e", "one time"]),
        ("events.e = { every = 0 }", ["events.e: every"]),
        ("events.e = { at = 1, delay = -1 }", ["events.e: delay", "negative"]),
        ('events.e = { when = "uniform(0, 1) < 0.5" }', ["events.e: when", "draw"]),
        ("events.e = { at = 1, set = { x = 0.5 } }", ["events.e: set: x", "whole"]),
        ("events.e = { at = 1, set = { v = 1 } }\nvariables.v = 1", ["events.e: set", "variables"]),
        ("events.e = { at = 1, set = { q = 1 } }\nstocks.q.stay = 1", ["events.e: set: q", "move"]),
        ('events.e = { at = 1, move = { to = "x" } }', ["events.e: move", "count"]),
        ('events.e = { at = 1, move = { to = "x", cont = 1 } }', ["events.e: move", "count"]),
        ('events.e = { at = 1, move = { to = "c", count = -1 } }', ["events.e: move", "negative"]),
        ("tables.a = { x = [1, 1], y = [1, 2] }", ["tables.a", "rise"]),
        ("tables.a = { x = [1], y = [1, 2] }", ["tables.a", "pairs"]),
        ("tables.a = { x = [0, 9], y = [1, 2], period = 5 }", ["tables.a: period"]),
        ('tables.a = { x = [0], y = ["a(0)"] }', ["tables.a", "itself"]),
        ('tables.a = { x = [0], y = ["p"] }\nparameters.p = "poisson(1)"', ["tables.a: y", "not constant"]),
        ('tables.a = { file = "absent.csv", x = "a", y = "b" }', ["tables.a", "absent.csv"]),
        ('tables.a = { x = [0], y = [1] }\nvariables.v = "a"', ["variables.v", "a(t)"]),
    ],
)
def test_refused(text, words):
    assert_refused(lambda: flat_from(f"{text}\nstocks.x = 1\nstocks.c.continuous = true"), *words)


def test_an_empty_model_is_refused():
    assert_refused(lambda: flatten(hybrid.Model()), "stock")
