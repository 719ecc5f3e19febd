"""Lumped stations against queueing theory: walked under a light load, and in strokes under a heavy one."""

import math
from functools import cache

import numpy as np
import pytest
from markov import bound_on_average_queue
from runners import differences, only, outcomes
from scipy import integrate, sparse, stats
from scipy.sparse.linalg import expm_multiply
from theory import AtMost, assert_law, law_of, law_with


def station(keys, rate, more=""):
    return f'[stocks]\nq = {{ {keys} }}\n{more}\n[flows]\ncome = {{ to = "q", rate = {rate} }}'


def assert_chances(sample, chances):
    """`chances` are those of 0, 1, 2 and so on."""
    assert_law(sample, *law_with(chances))
    assert stats.binomtest(int((sample == 0).sum()), len(sample), max(chances[0], 0)).pvalue > 1e-5


@cache
def queue_law(first, rate, servers, until, room=400, quitting=0.0):
    counts = np.arange(1, room + 1)
    leaving = np.minimum(counts, servers) + np.maximum(counts - servers, 0) * quitting
    rates = np.diag(np.full(room, float(rate)), 1) + np.diag(leaving, -1)
    generator = sparse.csr_array(rates - np.diag(rates.sum(axis=1)))
    return expm_multiply(generator.T * until, np.eye(room + 1)[first])


@pytest.mark.parametrize(
    ("first", "rate", "servers", "until", "steps"),
    [
        (0, 0.8, 1, 10, 20),
        (0, 0.8, 1, 200, 1),
        (50, 0.8, 1, 200, 2),
        (3, 1.2, 1, 100, 1),
        (2, 4, 5, 10, 1),
        (230, 4, 5, 20, 2),
        (100, 60, 1000, 1, 1),
        (100, 90, 110, 2, 5),
    ],
)
@pytest.mark.parametrize("scheme", ["euler", "trapezoidal"])
def test_the_content_of_a_markov_queue_is_exact_at_any_step(first, rate, servers, until, steps, scheme):
    model = station(f'initial = {first}, stay = "exponential(1)", servers = {servers}', rate)
    found = outcomes(model, "pos", 2000, until=until, dt=until / steps, scheme=scheme)
    assert_chances(found["q"], queue_law(first, rate, servers, until, room=330))
    assert np.array_equal(found["q.busy"], np.minimum(found["q"], servers))


def test_a_million_arrivals_in_a_step_leave_the_geometric_law():
    found = outcomes(station('stay = "exponential(8e-7)", servers = 1', 1e6), "pos", 4000, until=3, dt=1)
    assert_chances(found["q"], 0.2 * 0.8 ** np.arange(200))
    assert_law(found["q.served"], 3e6 - 4, math.sqrt(3e6))


@pytest.mark.parametrize("engine", ["pos", "ssa"])
def test_capacity_and_patience(engine):
    keys = 'stay = "exponential(1)", servers = 3, capacity = 7, patience = "exponential(2)"'
    model = station(f'{keys}, overflow = "A", abandon = "B", then = "C"', 5, "A = 0\nB = 0\nC = 0")
    found = outcomes(model, engine, 4000, until=5, dt=2.5)
    assert_chances(found["q"], queue_law(0, 5, 3, 5, room=7, quitting=0.5))
    for stock, counter in zip("ABC", ("turned_away", "abandoned", "served"), strict=True):
        assert np.array_equal(found[stock], found[f"q.{counter}"])


STAYS = {
    "exponential(2)": (2, stats.expon(scale=2).sf),
    "erlang(2, 4)": (2, stats.gamma(4, scale=0.5).sf),
    "mixture(0.5, exponential(1), 0.5, exponential(3))": (2, lambda t: (np.exp(-t) + np.exp(-t / 3)) / 2),
    "gamma(2, 1.3)": (2, stats.gamma(4 / 1.69, scale=1.69 / 2).sf),
    "uniform(0.2, 3)": (1.6, stats.uniform(0.2, 2.8).sf),
    "1.3": (1.3, lambda t: 1.0 * (t < 1.3)),
    "0.01": (0.01, lambda t: 1.0 * (t < 0.01)),
}


@pytest.mark.parametrize("rate", [3, 1e6])
@pytest.mark.parametrize("stay", STAYS)
def test_any_stay_keeps_its_mean_at_a_long_step(stay, rate):
    model, mean = station(f'stay = "{stay}"', rate), STAYS[stay][0]
    assert_law(outcomes(model, "pos", 300, until=60, dt=2)["q"], *law_of(stats.poisson(rate * mean)))
    assert only(model, "css", until=60, dt=2)["q"] == pytest.approx(rate * mean, rel=1e-6)


@pytest.mark.parametrize("size", [20, 10**7])
@pytest.mark.parametrize("stay", STAYS)
def test_a_cohort_leaves_by_the_law_of_its_stay(stay, size):
    model = f'stocks.q.stay = "{stay}"\nevents.e = {{ at = 1, move = {{ to = "q", count = {size} }} }}'
    share = STAYS[stay][1](2)
    left = outcomes(model, "pos", 300, until=3, dt=0.5)["q"]
    assert_law(left, *law_of(stats.binom(size, share)))
    assert only(model, "css", until=3, dt=0.5)["q"] == pytest.approx(size * share, rel=1e-6)


@pytest.mark.parametrize("stay", ["exponential(2)", "erlang(2, 4)", "gamma(2, 1.3)"])
@pytest.mark.parametrize(("size", "rate"), [(3, 1), (1000, 3), (1000, 500), (10**9, 3)])
def test_batches_keep_the_mean_stay(stay, size, rate):
    model = f'[stocks]\nq = {{ stay = "{stay}" }}\n[flows]\nf = {{ to = {{ q = {size} }}, rate = {rate} }}'
    contents = outcomes(model, "pos", 400, until=20, dt=1, scheme="euler")["q"]
    # The spread would be widest if each batch left as one, so that the number of batches were Poisson.
    assert_law(contents, 2 * size * rate, AtMost(size * math.sqrt(2 * rate)))


@pytest.mark.parametrize("rate", [2, 1e6])
def test_a_network_with_feedback_has_its_product_form(rate):
    more = 'r = { stay = "uniform(0, 1)", then = { q = 0.5, s = 0.25 } }\ns = { stay = "erlang(1, 2)" }'
    model = station('stay = "exponential(1)", then = "r"', rate, more)
    found, fluid = outcomes(model, "pos", 160, until=70, dt=1), only(model, "css", until=70, dt=1)
    for name, load in {"q": 2, "r": 1, "s": 0.5}.items():
        assert_law(found[name], load * rate, math.sqrt(load * rate))
        assert fluid[name] == pytest.approx(load * rate, rel=1e-6)


@pytest.mark.parametrize("engine", ["pos", "ssa"])
def test_one_server_with_any_stay_has_the_wait_of_pollaczek_and_khinchine(engine):
    model = station('stay = "lognormal(1, 0.5)", servers = 1', 0.7)
    found = outcomes(model, engine, 200, until=1100, warmup=100, dt=5)
    _, *spread = bound_on_average_queue(0.7, 100, 1100, stages=3, in_service=True)
    assert_law(found["q.mean"], 0.7 + 0.7**2 * 1.25 / 0.6, *spread)
    # The time at work is the work that came, which is a Poisson sum of stays.
    assert_law(found["q.utilization"], 0.7, math.sqrt(0.7 * 1.25 / 1000))


@pytest.mark.parametrize("size", [10, 10**6])
@pytest.mark.parametrize("stay", ["exponential(2)", "erlang(2, 4)", "uniform(0.2, 3)", "1.3"])
def test_a_flow_takes_entities_out_whatever_they_have_left(stay, size):
    model = f"""
        [stocks]
        q = {{ initial = {size}, stay = "{stay}" }}
        [flows]
        early = {{ from = "q", rate = "q / 2" }}
    """
    share, times = STAYS[stay][1](1.2) * math.exp(-0.6), np.arange(0.0005, 1.2, 0.001)
    early = size * (STAYS[stay][1](times) * np.exp(-times / 2)).sum() * 0.0005
    found = outcomes(model, "pos", 200 if size < 100 else 12, until=1.2, dt=0.02)
    assert_law(found["q"], size * share, math.sqrt(size * share * (1 - share)), bias=0.003)
    assert_law(found["early"], *law_of(stats.binom(size, early / size)), bias=0.005)


@pytest.mark.parametrize("engine", ["pos", "ssa"])
def test_an_exponential_stay_follows_its_mean(engine):
    model = '[stocks]\nq = { initial = 50, stay = "exponential(1 / (1 + sin(t)))" }'
    share = math.exp(-(2 + 1 - math.cos(2)))
    assert_law(
        outcomes(model, engine, 1000, until=2, dt=0.05)["q"], 50 * share, math.sqrt(50 * share * (1 - share))
    )


@pytest.mark.parametrize("engine", ["pos", "ssa", "css"])
def test_a_stay_is_fixed_when_its_service_starts(engine):
    model = """
        [parameters]
        mean = 2
        [stocks]
        q = { initial = 2000, stay = "erlang(mean, 4)" }
        [events]
        e = { at = 0.5, set = { mean = 1e-3 }, move = { to = "q", count = 2000 } }
    """
    mean, sd, _ = law_of(stats.binom(2000, stats.gamma(4).sf(4)))
    assert_law(outcomes(model, engine, 50, until=2, dt=0.5)["q"], mean, sd * (engine != "css"), bias=1e-6)


@pytest.mark.parametrize("patience", ["0.4", "exponential(0.5)", "erlang(0.5, 3)", "uniform(0, 2)"])
def test_a_crowded_queue_on_pos_and_css_is_as_on_ssa(patience):
    model = station(f'initial = 300, stay = "gamma(1, 0.7)", servers = 200, patience = "{patience}"', 500)
    exact, fluid = outcomes(model, "ssa", 60, until=3), only(model, "css", until=3, dt=0.01)
    assert not differences(outcomes(model, "pos", 60, until=3, dt=0.1, seed=2), exact)
    # No stay or patience varies more than an exponential one, which would make the content and the number
    # served about Poisson. Those who abandon are what is left of the 1,500 who come.
    variances = {name: fluid[name] for name in ("q", "q.served", "q.mean")}
    for name, variance in {**variances, "q.abandoned": 1500 + fluid["q.served"]}.items():
        assert_law(exact[name], fluid[name], AtMost(math.sqrt(variance)), bias=0.015)


def test_a_fluid_that_gives_up_and_joins_again_is_not_split_without_end():
    model = station('initial = 90, stay = 1, servers = 9, patience = "uniform(0, 0.2)", abandon = "q"', 20)
    assert only(model, "css", until=3, dt=0.02)["q"] == pytest.approx(90 + 60 - 27)


@pytest.mark.parametrize("stay", ["uniform(0.2, 3)", "1.3", "0.01"])
@pytest.mark.parametrize("scheme", ["euler", "trapezoidal"])
def test_steps_that_events_cut_keep_the_mean_stay(stay, scheme):
    model = station(f'stay = "{stay}"', 1e4, '[events]\ne = { every = "exponential(0.37)" }')
    settings = {"until": 50, "warmup": 10, "dt": 1, "scheme": scheme}
    mean, surviving = STAYS[stay]
    # The content's integral is a Poisson sum of 400,000 stays, each seen to within a step. Dividing it by
    # their number only narrows it.
    square = integrate.quad(lambda t: 2 * t * surviving(t), 0, 3, points=[mean])[0] + mean * settings["dt"]
    assert_law(outcomes(model, "pos", 32, **settings)["q.time"], mean, AtMost(math.sqrt(square / 4e5)))
    assert only(model, "css", **settings)["q.time"] == pytest.approx(mean, rel=1e-6)


@pytest.mark.parametrize("engine", ["pos", "ssa", "css"])
def test_those_turned_away_are_never_between_two_stations(engine):
    model = """
        stocks.a = { initial = 3, stay = 1, capacity = 1, overflow = "b" }
        stocks.b = { stay = 1 }
        stocks.C = 0
        events.e = { at = 0.5, move = [{ to = "a", count = 2 }, { from = "b", to = "C" }] }
        outputs.fewest = "trough(a + b + C)"
    """
    end = only(model, engine, until=0.7, dt=0.1)
    assert (end["b"], end["C"], end["fewest"]) == (0, 4, 3)
