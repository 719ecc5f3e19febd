"""The step of pos: held to a plain twin, and its schemes, guard and mirrors to theory."""

import math

import numpy as np
import pytest
from markov import Chain
from runners import chunk_of, job_of, only, outcomes
from scipy import integrate, stats
from theory import assert_law, law_of

SCHEMES = ["euler", "midpoint", "rk4", "trapezoidal"]
WORD = 2**32 - 1

TOWN = """
    [stocks]
    S = 3000
    I = 200
    R = 0
    Z = { initial = 1, continuous = true }
    [flows]
    infection = { from = { S = 1, I = 1 }, to = { I = 2 }, rate = "0.0003 * S * I" }
    recovery = { from = "I", to = "R", rate = "I / 4" }
    worry = { to = "Z", rate = "I / 64 - Z" }
    births = { to = { S = 2 }, rate = "1 + t" }
    imports = { to = "I", rate = 0.5 }
    visits = { rate = "Z * 1000" }
    calls = { rate = 30, mirror = "recovery" }
"""
CHANGES = np.array([[-1, 1, 0, 0], [0, -1, 1, 0], [0, 0, 0, 1], [2, 0, 0, 0], [0, 1, 0, 0], [0] * 4, [0] * 4])
# Whose numbers each flow uses, counted among the random ones, and whether it mirrors them.
STREAMS = [(0, 1), (1, 1), None, (2, 1), (3, 1), (4, 1), (1, -1)]
RANDOM_FLOWS = 6


def town_rates(state, t):
    s, i, _, z = state
    return np.array([0.0003 * s * i, i / 4, i / 64 - z, 1 + t, 0.5, z * 1000, 30])


def philox(a, b, c, d, seed):
    low, high = seed & WORD, seed >> 32
    for _ in range(10):
        first, second = a * 0xD2511F53, c * 0xCD9E8D57
        a, b, c, d = second >> 32 ^ b ^ low, second & WORD, first >> 32 ^ d ^ high, first & WORD
        low, high = (low + 0x9E3779B9) & WORD, (high + 0xBB67AE85) & WORD
    return a, b, c, d


def chance(seed, replication, step, stage, stream, sign):
    block, word = divmod(stage * RANDOM_FLOWS + stream, 4)
    high, low = (philox(step, 0, use | block, replication, seed)[word] for use in (0, 1 << 30))
    return 0.5 + sign * (((high << 20 | low >> 12) + 0.5) / 2**52 - 0.5)


def twin(scheme, seed, replication, dt, steps):
    state, counts = np.array([3000.0, 200, 0, 1]), np.zeros(len(STREAMS))
    random = np.array([stream is not None for stream in STREAMS])

    def move(rates, span, step, stage):
        fired = rates * span
        chances = [chance(seed, replication, step, stage, *stream) for stream in STREAMS if stream]
        fired[random] = stats.poisson.ppf(chances, np.maximum(fired[random], 0))
        state[:] += fired @ CHANGES
        counts[:] += fired

    for step in range(steps):
        rates = town_rates(state, step * dt)
        if scheme == "euler":
            move(rates, dt, step, 0)
        else:
            move(rates, dt / 2, step, 0)
            middle = town_rates(state, (step + 0.5) * dt)
            ahead = 2 * middle - rates
            move(np.where((ahead * rates < 0) & (middle * rates >= 0), 0, ahead), dt / 2, step, 1)
    return [*state, *counts]


@pytest.mark.parametrize("scheme", ["euler", "trapezoidal"])
def test_the_kernel_matches_its_plain_twin_bit_for_bit(scheme):
    seed, replications = 0x89ABCDEF12345, [*range(36), 3_999_999_999]
    chunk = chunk_of(job_of(TOWN, "pos", until=4, dt=0.25, scheme=scheme, seed=seed), replications)
    assert not chunk.guards
    assert chunk.outcomes.tolist() == [twin(scheme, seed, k, 0.25, 16) for k in replications]


def test_two_ticks_share_a_block_where_a_step_needs_two_words():
    seed, means = 0x123456789AB, [3.5, 900]
    model = f"flows.few.rate = {means[0]}\nflows.many.rate = {means[1]}"

    def counts(replication):
        words = [
            [philox(tick // 2, 0, use, replication, seed)[2 * (tick % 2) :][:2] for tick in range(7)]
            for use in (0, 1 << 30)
        ]
        high, low = np.array(words)
        return stats.poisson.ppf(((high << 20 | low >> 12) + 0.5) / 2**52, means).sum(axis=0).tolist()

    chunk = chunk_of(job_of(model, "pos", until=7, dt=1, scheme="euler", seed=seed), range(40))
    assert chunk.outcomes.tolist() == [counts(k) for k in range(40)]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_sir_of_a_million(scheme):
    model = """
        [stocks]
        S = 1_000_000
        I = 100
        [flows]
        infection = { from = "S", to = "I", rate = "5e-7 * S * I" }
        recovery = { from = "I", rate = "I / 4" }
    """
    infected = outcomes(model, "pos", 2000, until=200, dt=0.5, scheme=scheme)["infection"]
    assert infected.mean() == pytest.approx(804_000 if scheme == "euler" else 796_880, abs=200)
    assert infected.std() == pytest.approx(910, abs=70)


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("midpoint", 2), ("trapezoidal", 2), ("rk4", 4)])
def test_css_closes_in_on_the_differential_equations_at_the_order_of_its_scheme(scheme, order):
    def slopes(t, state):
        return town_rates(state, t) @ CHANGES

    exact = integrate.solve_ivp(slopes, (2, 8), [3000, 200, 0, 1], "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    ends = [only(TOWN, "css", start=2, until=8, dt=dt, scheme=scheme) for dt in (0.05, 0.025)]
    long, short = (np.abs([end[name] for name in "SIRZ"] - exact).sum() for end in ends)
    assert math.log2(long / short) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_rates_that_jump_with_a_count_are_right_at_a_short_step(scheme):
    model = """
        [variables]
        is_busy = "Q >= 1"
        [tables]
        occupied = { x = [0, 1], y = [0, 1] }
        [stocks]
        Q = 0
        A = 1
        [flows]
        come = { to = "Q", rate = 1 }
        go = { from = "Q", rate = "2 * is_busy" }
        idle = { rate = "Q == 0" }
        looked_up = { rate = "occupied(Q)" }
        chosen = { rate = "if_else(Q, 1, 0)" }
        catalysed = { from = "Q", to = "Q", rate = 1 }
        never = { from = { A = 2 }, to = { A = 2 }, rate = 1 }
    """
    found = outcomes(model, "pos", 640, until=30, warmup=20, dt=0.01, scheme=scheme)
    assert_law(found["Q"], *law_of(stats.geom(0.5, loc=-1)), bias=0.02)
    # Each count is Poisson, given the time for which Q was empty, or was not.
    queue = Chain((0,), lambda q: [((q + 1,), q < 40), ((q - 1,), 2 * (q > 0))])
    sd = math.sqrt(5 + (10 * queue.law_of_average(20, 30, lambda q: q > 0).sd) ** 2)
    for flow in ("idle", "looked_up", "chosen", "catalysed"):
        assert_law(found[flow], 5, sd, bias=0.02)
    assert not found["never"].any()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("rate", "total"), [("t > 0", 10), ("(t + 8) % 24 > 8", 10), ("t > 4", 6)])
def test_a_rate_that_is_0_until_just_after_some_time_is_not_slept_through(scheme, rate, total):
    model = f'[flows]\nf = {{ rate = "{rate}" }}'
    assert only(model, "css", until=10, dt=0.01, scheme=scheme)["f"] == pytest.approx(total, abs=0.011)
    assert_law(outcomes(model, "ssa", 500, until=10)["f"], total, math.sqrt(total))


RIVALS = """
    [stocks]
    X = 100
    A = 0
    B = 0
    [flows]
    a = {{ from = "X", to = "A", rate = {} }}
    b = {{ from = "X", to = "B", rate = {} }}
"""


@pytest.mark.parametrize("rates", [(100, 300), (300, 100), (1e9, 3e9), (3e20, 1e20)])
def test_the_guard_shares_a_stock_as_the_race_between_its_flows_would(rates):
    job = job_of(RIVALS.format(*rates), "pos", until=1, dt=1, scheme="euler")
    chunk = chunk_of(job, range(4000))
    left, first, second, *counts = chunk.outcomes.T
    assert not left.any()
    assert (first + second == 100).all()
    assert np.array_equal(counts, [first, second])
    assert_law(first, 100 * rates[0] / sum(rates), math.sqrt(100 * 0.25 * 0.75))
    assert chunk.guards == {"X": 4000}


def test_the_guard_minds_amounts_and_counts_only_what_a_catalyst_loses():
    model = """
        [stocks]
        X = 11
        gene = 1
        pairs = 9
        [flows]
        threes = { from = { X = 3 }, rate = 1000 }
        twos = { from = { X = 2 }, rate = 1000 }
        reading = { from = "gene", to = "gene", rate = 1000 }
        merging = { from = { pairs = 2 }, to = "pairs", rate = 1000 }
    """
    found, exact = (outcomes(model, engine, 4000, until=1, dt=1, scheme="euler") for engine in ("pos", "ssa"))
    assert set(found["X"]) == {0, 1}
    race = Chain((11, 0), lambda x, threes: [((x - 3, threes + 1), x >= 3), ((x - 2, threes), x >= 2)])
    law = race.law_at(1000, lambda x, threes: threes)
    assert_law(exact["threes"], *law)
    assert_law(found["threes"], *law, bias=0.02)
    assert_law(found["reading"], 1000, math.sqrt(1000))
    assert (found["pairs"] == 1).all()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_fluid_is_cut_in_proportion_and_none_is_made(scheme):
    cut = only(RIVALS.format(100, 300), "css", until=1, dt=0.3, scheme=scheme)
    assert [cut["X"], cut["A"], cut["B"]] == pytest.approx([0, 25, 75])
    model = """
        [stocks]
        q = { initial = 100, stay = 99 }
        A = 0
        [flows]
        early = { from = "q", to = "A", rate = 1 }
        onward = { from = "A", rate = 5 }
    """
    end = only(model, "css", until=10, dt=0.1, scheme=scheme)
    assert [end["q"], end["A"] + end["onward"]] == pytest.approx([90, 10])


def test_a_mirror_keeps_its_law_and_opposes_its_partner():
    found = outcomes(
        '[flows]\na = { rate = 50 }\nb = { rate = 200, mirror = "a" }', "pos", 4000, until=2, dt=1
    )
    assert_law(found["b"], 400, 20)
    assert np.corrcoef(found["a"], found["b"])[0, 1] < -0.98
