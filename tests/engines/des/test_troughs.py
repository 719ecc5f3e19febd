"""A stock that can regrow keeps its relative accuracy in a trough, and no other stock pays for that."""

import math

import pytest
from runners import job_of
from running import outcomes, result, single
from theory import model_from

from hybrid.engines.individuals.without_step import solve_without_step
from hybrid.engines.job import batch_of


def equations(**stocks):
    """Each stock is given as its initial content and its slope."""
    return "".join(
        f"stocks.{name} = {{ initial = {initial}, continuous = true }}\n"
        f'flows.d{name} = {{ to = "{name}", rate = "{slope}" }}\n'
        for name, (initial, slope) in stocks.items()
    )


REGROWING = {
    "smoothly": (equations(x=(1, "x * (t - 10)")), 20),
    "at a jump": (equations(x=(1, "x * if_else(t < 40, -1, 1)")), 80),
    "from many": (equations(x=(1000, "x * if_else(t < 150, -0.2, 0.2)")), 300),
    "briefly, beside a large stock": (
        equations(x=(1, "x * if_else(t < 1, -100, if_else(t < 2, 100, 0))"), big=(1e9, "-big / 1000")),
        1000,
    ),
    "by a parameter": (
        equations(x=(1, "-k * x")) + "parameters.k = 1\nevents.e = { at = 50, set.k = -1 }",
        100,
    ),
    "by an event": (equations(x=(1, "-x")) + 'events.e = { at = 50, set.x = "x * exp(51)" }', 51),
    "by a stock that changes its sign": (equations(x=(1, "-x * y"), y=(10, "-1")), 20),
    "through a fast equilibrium": (
        equations(x=(1, "1e6 * (y - x) + x * (t - 10)"), y=(1, "1e6 * (x - y) + y * (t - 10)")),
        20,
    ),
    "beside a stiff stock": (equations(x=(1, "x * (t - 10)"), quick=(0, "1e7 * (cos(t) - quick)")), 20),
}


@pytest.mark.parametrize(("text", "until"), REGROWING.values(), ids=REGROWING)
def test_a_stock_comes_back_to_where_it_began(text, until):
    path = result(text, until=until).paths.loc[0]["x"]
    assert path.iloc[-1] == pytest.approx(path.iloc[0], rel=2e-6)


def test_a_remainder_that_seeds_another_stock():
    text = equations(seed=(1, "-seed"), x=(0, "if_else(t > 50, x + seed, 0)"))
    assert single(text, until=100)["x"] == pytest.approx((1 - math.exp(-100)) / 2, rel=2e-6)


def test_predators_and_prey_keep_their_invariant():
    found = single(equations(x=(1, "x * (1 - y)"), y=(50, "y * (x - 1)")), until=120)
    x, y = found["x"], found["y"]
    assert x + y - math.log(x * y) == pytest.approx(51 - math.log(50), rel=1e-6)


def test_each_replication_goes_by_its_own_parameters():
    text = (
        equations(x=(1, "k * x * (t > 40) - x * (t <= 40)"))
        + 'parameters.k = "uniform(-1, 1)"\noutputs.pace = "k"'
    )
    found = outcomes(text, 6, until=80)
    grown = found[found["pace"] > 0]
    assert 0 < len(grown) < len(found)
    assert list(grown["x"].map(math.log)) == pytest.approx(list(40 * grown["pace"] - 40), abs=2e-6)


def test_users_code_multiplies_a_remainder():
    model = model_from(equations(x=(1, "-x")))

    @model.setup
    def start(sim):
        def multiply():
            yield sim.env.timeout(50)
            sim.put("x", sim["x"] * math.expm1(51))

        sim.env.process(multiply())

    assert single(model, until=51)["x"] == pytest.approx(1, rel=2e-6)


CHEAP = {
    "a stiff decay": equations(x=(1, "-1e6 * x")),
    "a stiff reaction": equations(x=(1, "-1e5 * x * y"), y=(1, "0.01")),
    "a stiff spring": equations(x=(1, "v"), v=(0, "-1e6 * x - 1e3 * v")),
    "a drug that slows growth": equations(x=(1, "-1e3 * x"), y=(1, "y * (0.01 - x)")),
    "a difference that comes to rest": equations(x=(0, "v"), v=(0, "1 - x^3 - 3 * v")),
    "rounding in a rate": equations(x=(1, "1 - exp(-x) - 2 * x")),
    "rounding that is passed on": equations(
        y=(1, "sin(t)^2 + cos(t)^2 - 1 - y * (2 + sin(t))"), x=(1, "y - x * (2 + sin(t))")
    ),
}


@pytest.mark.parametrize("text", CHEAP.values(), ids=CHEAP)
def test_what_dies_away_for_good_or_into_rounding_is_little_work(text):
    assert solve_without_step(job_of(text, "css", until=100), batch_of([0]), most_work=1e5, tolerance=1e-8)
