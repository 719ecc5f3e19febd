import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from theory import model_from

from hybrid.errors import ModelError
from hybrid.model.declared.model import Model
from hybrid.model.distributions.stay_law import mean_of
from hybrid.model.expressions.tree import Draw, substitute
from hybrid.model.flattening.flatten import flatten

INF = math.inf
FED = 'flows.come = { to = "q", rate = 2 }\n'


def start_of(flat, stock, **swept):
    """The draw that a stock starts from, with numbers as arguments."""
    values = dict(swept)
    for name, expr in flat.parameters.items():
        values.setdefault(name, substitute(expr, lambda node: values[node.name]))
    drawn = values[flat.stocks[stock].initial.name]
    return (drawn.law, *drawn.args) if isinstance(drawn, Draw) else drawn


def steady(keys, rest=""):
    return flatten(model_from(f'{FED}stocks.q = {{ initial = "steady"{keys and ", "}{keys} }}\n{rest}'))


@pytest.mark.parametrize(
    ("keys", "rest", "law"),
    [
        ('servers = 3, stay = "exponential(1)"', "", ("steady_queue", 2, 1, 3, INF, 0)),
        ('stay = "triangular(1, 2, 6)"', "", ("poisson", 6)),
        ('servers = 3, capacity = 3, stay = "lognormal(1, 2)"', "", ("steady_queue", 2, 1, 3, 3, 0)),
        ("capacity = 4, stay = 5", "", ("steady_queue", 2, 5, 4, 4, 0)),
        (
            'servers = 1, stay = "exponential(1)", patience = "exponential(4)"',
            'flows.die = { from = "q", rate = "q" }',
            ("steady_queue", 2, 0.5, 1, INF, 1.25),
        ),
        ('servers = 9, stay = "exponential(1)", then = { q = 0.75 }', "", ("steady_queue", 8, 1, 9, INF, 0)),
        (
            "",
            'flows.a = { from = "q", rate = "q / 4" }\nflows.b = { from = "q", rate = "q - 0.25 * q" }',
            ("poisson", 2),
        ),
        ("stay = 3", 'flows.die = { from = "q", rate = "q / 2" }', ("poisson", 4 * (1 - math.exp(-1.5)))),
        ('stay = "erlang(2, 2)"', 'flows.die = { from = "q", rate = "q" }', ("poisson", 1.5)),
        ("stay = 1", 'flows.more = { to = "q", rate = "if_else(t < 5, 1, 7)" }', ("poisson", 3)),
        (
            "stay = 1",
            'stocks.G = 2\nflows.make = { from = "G", to = { G = 1, q = 1 }, rate = "G" }',
            ("poisson", 4),
        ),
    ],
)
def test_the_stationary_law(keys, rest, law):
    name, *arguments = start_of(steady(keys, rest), "q")
    assert (name, arguments) == (law[0], pytest.approx(law[1:], rel=1e-5))


def test_a_continuous_stock_starts_at_its_equilibrium():
    assert start_of(steady("continuous = true", 'flows.leak = { from = "q", rate = "q / 5" }'), "q") == 10


@pytest.mark.parametrize(
    ("stay", "left"),
    [
        ("4", 2),
        ("gamma(8, 4)", 5),
        ("lognormal(1, 2)", 2.5),
        ("mixture(0.5, 1, 0.5, 3)", 1.25),
        ("2 + exponential(1)", 5 / 3),
    ],
)
def test_the_time_left_is_the_second_moment_over_twice_the_mean(stay, left):
    assert mean_of(steady(f'stay = "{stay}"').stocks["q"].station.first_stay) == pytest.approx(left, rel=1e-3)


def test_those_who_escaped_an_outflow_are_young():
    flat = steady("stay = 3", 'flows.die = { from = "q", rate = "q" }')
    age = 1 - 3 / math.expm1(3)
    assert mean_of(flat.stocks["q"].station.first_stay) == pytest.approx(3 - age, rel=1e-4)


@pytest.mark.parametrize("stay", ["gamma(m, 4)", "erlang(m, 4)", "lognormal(m, 4)"])
def test_the_time_left_follows_a_random_parameter(stay):
    flat = steady(f'stay = "{stay}"', 'parameters.m = "uniform(7, 9)"')
    left = substitute(flat.stocks["q"].station.first_stay, lambda _: 8.0)
    assert mean_of(left) == pytest.approx(5, rel=1e-3)


@given(st.integers(0, 10**6), st.integers(1, 6), st.booleans())
def test_a_network_with_feedback_solves_the_traffic_equations(seed, size, swept):
    routes = np.random.default_rng(seed).dirichlet(np.ones(size + 1), size)[:, :size]
    model = Model()
    model.parameter("share", 0.5)
    model.flow("come", None, "q0", rate="6 * share")
    for i, row in enumerate(routes.tolist()):
        model.stock(
            f"q{i}", "steady", stay=i + 1, then={f"q{j}": f"2 * share * {p}" for j, p in enumerate(row)}
        )
    flat = flatten(model, swept=["share"] * swept)
    rates = np.linalg.solve(np.eye(size) - routes.T, 3 * np.eye(size)[0])
    means = [start_of(flat, f"q{i}", share=0.5)[1] for i in range(size)]
    assert means == pytest.approx(rates * np.arange(1, size + 1))


def test_an_overloaded_queue_upstream_fails_the_replication():
    text = """
    parameters.demand = 1
    stocks.desk = { servers = 1, stay = "exponential(0.5)", then = "q" }
    stocks.q = { initial = "steady", stay = 3 }
    flows.come = { to = "desk", rate = "demand" }
    """
    flat = flatten(model_from(text), swept=["demand"])
    assert start_of(flat, "q", demand=1.0) == ("poisson", 3)
    assert math.isnan(start_of(flat, "q", demand=2.0)[1])


@pytest.mark.parametrize(
    ("keys", "rest", "words"),
    [
        ('servers = 2, stay = "exponential(1)"', "", "keep 2 servers busy and it has 2"),
        ("servers = 5, stay = 1", "", "stay is exponential"),
        ('servers = 5, stay = "exponential(1)", patience = 1', "", "patience is exponential"),
        ('stay = 1, then = "q"', "", "come back"),
        ("", "", "never settles"),
        ("", 'flows.go = { from = "q", rate = "q^2" }', "go is not its content times"),
        ("", 'flows.go = { from = "q", rate = "q * q" }', "go is not its content times"),
        ("", 'flows.go = { from = { q = 2 }, rate = "q" }', "several entities"),
        ("stay = 1", 'flows.more = { to = "q", rate = "1 + sin(t)" }', "keeps changing"),
        (
            "stay = 1",
            'variables.open = "t % 24 < 8"\nflows.more = { to = "q", rate = "open" }',
            "keeps changing",
        ),
        ("stay = 1", 'flows.more = { to = "q", rate = "1 / (1 + q)" }', "reads q"),
        ("stay = 1", 'events.bus = { every = 2, move = { to = "q", count = 1 } }', "event bus"),
        (
            "stay = 1",
            'stocks.town = 9\nflows.go = { from = "town", to = "q", rate = "town" }',
            "town, nothing reaches",
        ),
        (
            "stay = 1",
            'stocks.pbx = { capacity = 2, stay = 1, overflow = "q" }\nflows.a = { to = "pbx", rate = 1 }',
            "pbx, entities are turned away",
        ),
        ("stay = 1", 'parameters.n = "q"\nflows.more = { to = "q", rate = "n" }', "its own start"),
    ],
)
def test_it_says_why_it_cannot(keys, rest, words):
    with pytest.raises(ModelError, match=rf'stocks\.q: it cannot start "steady": .*{words}'):
        steady(keys, rest)
