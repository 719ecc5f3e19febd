"""`hybrid`: what crosses between counts and individuals, and stocks that switch."""

import math

import pytest
from markov import bound_on_average_queue, bound_on_mean_wait
from running import outcomes, result, single
from theory import assert_law, share

import hybrid

DESK = 'stocks.desk = { servers = 1, stay = "exponential(0.1)" }\nrun = { dt = 1, individual = ["desk"] }\n'


@pytest.mark.parametrize(
    "feed",
    [
        'stocks.town = 1e6\nflows.come = { from = "town", to = "desk", rate = "town * 5e-6" }',
        *[
            f'stocks.road = {{ {keys} }}\nflows.come = {{ to = "road", rate = {rate} }}'
            for keys, rate in (
                ('stay = "exponential(0.05)", then = "desk"', 5),
                ('stay = 3, then = "desk"', 5),
                ('stay = "gamma(2, 1)", then = { desk = 0.001 }', 5000),
                ('stay = 1, capacity = 0, overflow = "desk"', 5),
            )
        ],
    ],
)
def test_entities_are_not_bunched_at_ticks(feed):
    """They would wait 0.27."""
    waits = outcomes(DESK + feed, 10, "hybrid", until=65, warmup=5)["desk.wait"]
    queue = bound_on_average_queue(0.5, 50, 650, stages=1)  # in mean stays
    assert_law(waits, 0.1, *bound_on_mean_wait(queue, 5), bias=0.02)


@pytest.mark.parametrize(("flow", "sign"), [('to = "x"', 1), ('from = "x"', -1)])
def test_a_channel_does_not_lag_behind_the_count_that_it_reads(flow, sign):
    text = f"""
        stocks = {{ x = 1e9, seen = 0 }}
        flows.change = {{ {flow}, rate = "x" }}
        flows.see = {{ to = "seen", rate = "x * {1e-9 if sign > 0 else 1e-8}" }}
        outputs.area = "total(x) / 1e9"
    """
    found = outcomes(text, 500, "hybrid", until=3, dt=0.2, individual=["seen"])
    area = sign * math.expm1(3 * sign)
    mean = area * (1 if sign > 0 else 10)
    assert_law(found["seen"], mean, math.sqrt(mean), bias=0.01)
    assert found["area"].to_numpy() == pytest.approx(area, rel=0.02)
    with pytest.raises(AssertionError):
        assert_law(found["seen"], mean * math.exp(-0.1 * sign), math.sqrt(mean))


def test_a_lumped_rate_follows_the_individuals_that_it_reads():
    text = """
        stocks = { lamp = { initial = 1, stay = 0.3 }, light.continuous = true }
        flows.shine = { to = "light", rate = "lamp" }
    """
    assert single(text, "hybrid", until=90, dt=1, individual=["lamp"])["light"] == pytest.approx(0.3)


def test_a_lumped_part_that_has_nothing_to_do_rests_until_it_has():
    text = """
        tables.on = { x = [0, 700.3, 700.4], y = [0, 10, 0] }
        stocks = { x = 0, y = 0, z.continuous = true, wait = { initial = 1, stay = 500.5, then = "x" } }
        flows.go = { from = "x", to = "y", rate = "x" }
        flows.fill = { to = "z", rate = "on(t) + (t > 900.5 and t < 902)" }
        outputs.gone = "first_time(y > 0)"
    """
    run = result(text, 1, "hybrid", until=1000, dt=0.5, individual=["wait"])
    assert 500.5 < run.outcomes["gone"].iloc[0] < 520
    assert run.outcomes["z"].iloc[0] == pytest.approx(2.5)
    assert run.info["steps"] < 200


def test_with_no_individuals_it_gives_the_numbers_of_pos():
    text = 'stocks = { x = 500, y = 0 }\nflows.f = { from = "x", to = "y", rate = "x * (1 + y) / 900" }'
    runs = [result(text, 5, engine, until=20, dt=0.5) for engine in ("hybrid", "pos")]
    assert runs[0].paths.equals(runs[1].paths)


@pytest.mark.parametrize("servers", ["staff(t)", "if_else(t > 15, 1, 2 * (t < 4))", "hired"])
def test_a_lumped_station_follows_its_servers(servers):
    text = f"""
        parameters.hired = 2
        tables.staff = {{ x = [0, 4, 8, 15], y = [2, 1, 0, 1] }}
        stocks = {{ q = {{ initial = 3, servers = "{servers}", stay = 10, then = "done" }}, done = 0 }}
        events.shift = {{ at = [4, 15], set = {{ hired = "t > 9" }} }}
        outputs.third = "first_time(done == 3)"
    """
    found = single(text, "hybrid", until=30, dt=0.7, individual=["done"], warmup=1)
    assert list(found[["third", "q.mean"]]) == pytest.approx([25, (9 * 2 + 24) / 29])


@pytest.mark.parametrize("stay", ["gamma(4, 1)", "exponential(2)", "exponential(2 + 0 * t)"])
def test_stays_survive_switches(stay):
    text = f"""
        tables.inflow = {{ x = [0, 2], y = [15, 0] }}
        stocks.transit = {{ stay = "{stay}", individual_below = 13, lumped_above = 15 }}
        flows.come = {{ to = "transit", rate = "inflow(t)" }}
    """
    run = result(text, 150, "hybrid", until=6, dt=0.1)
    mean = 5.673326 if "gamma" in stay else 30 * (math.exp(-2) - math.exp(-3))
    assert_law(run.outcomes["transit"], mean, math.sqrt(mean))
    assert set(run.switches["became"]) == {"count", "individuals"}


def test_a_queue_keeps_its_order_and_its_patience_through_switches():
    text = """
        [stocks.q]
        servers = 1
        stay = 2
        patience = 6.5
        individual_below = 4
        lumped_above = 4
        [events]
        come = { at = [0, 0.1, 0.2, 0.3, 0.4, 0.5], move = { to = "q", count = 1 } }
    """
    mixed, plain = (result(text, 1, engine, until=9, dt=0.5) for engine in ("hybrid", "des"))
    assert mixed.outcomes.iloc[0].to_dict() == pytest.approx(plain.outcomes.iloc[0].to_dict())
    assert mixed.switches[["time", "became", "content"]].to_numpy().tolist() == [
        [0.4, "count", 5],
        [6, "individuals", 3],
    ]


def test_a_small_outbreak_is_exact_at_any_step():
    text = """
        stocks = { S = 1000, I = { initial = 1, individual_below = 5, lumped_above = 10 }, R = 0 }
        flows.infection = { from = "S", to = "I", rate = "0.0003 * S * I" }
        flows.recovery = { from = "I", to = "R", rate = "I / 4" }
    """
    infected = outcomes(text, 1000, "hybrid", until=60, dt=3)["infection"]
    assert_law(infected == 0, *share(0.25 / 0.55))


def test_a_mirror_on_a_channel_is_refused():
    text = """
        stocks = { a = 0, b = 0 }
        flows = { f = { to = "a", rate = 1 }, g = { to = "b", rate = 1, mirror = "f" } }
    """
    with pytest.raises(hybrid.ModelError, match=r"flows\.g: .*mirror.*'a' has individuals"):
        result(text, 1, "hybrid", until=1, dt=1, individual=["a"])


@pytest.mark.parametrize("keys", ["", ", stay = 9"])
def test_a_crowd_that_arrives_at_once_never_becomes_individuals(keys):
    text = f"""
        stocks.x = {{ initial = 3, lumped_above = 50{keys} }}
        events.flood = {{ at = 1, move = {{ to = "x", count = 1e12 }} }}
    """
    assert single(text, "hybrid", until=2, dt=0.5)["x"] == 1e12 + 3


def test_the_peak_of_a_lumped_station_is_seen_inside_a_step():
    text = """
        stocks.road = { initial = 4, stay = 1.2, then = "q" }
        stocks.q = { servers = 1, stay = 0.1 }
        stocks.other = 0
        outputs = { most = "peak(q)", line = "peak(q.waiting)" }
    """
    for warmup, peaks in ((0, [4, 3]), (2, [0, 0])):
        found = single(text, "hybrid", until=3, dt=1, warmup=warmup, individual=["other"])
        assert list(found[["most", "line"]]) == peaks
