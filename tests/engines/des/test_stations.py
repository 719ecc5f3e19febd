import math

import numpy as np
import pytest
from markov import bound_on_average_queue, bound_on_mean_wait
from running import outcomes, result, single
from scipy import stats
from theory import assert_law, law_of, share

import hybrid


def test_a_steady_queue_stays_geometric():
    text = """
        stocks.q = { initial = "steady", servers = 1, stay = "exponential(1)" }
        flows.come = { to = "q", rate = 0.6 }
    """
    found = outcomes(text, 1000, until=4)
    assert_law(found["q"], *law_of(stats.geom(0.4, loc=-1)))
    assert_law(found["q.served"], 2.4, math.sqrt(2.4))


def test_a_steady_delay_has_the_right_stays_left():
    text = 'stocks.q = { initial = "steady", stay = 2 }\nflows.come = { to = "q", rate = 3 }'
    assert_law(outcomes(text, 400, until=1)["q.served"], 3, math.sqrt(3))


def test_pollaczek_khinchine():
    text = 'stocks.q = { servers = 1, stay = "uniform(0, 2)" }\nflows.come = { to = "q", rate = 0.5 }'
    found = outcomes(text, 20, until=1020, warmup=20)
    queue = bound_on_average_queue(0.5, 20, 1020, stages=3)
    assert_law(found["q.wait"], 0.5 * 4 / 3, *bound_on_mean_wait(queue, 0.5))
    # The time at work is the work that came, which is a Poisson sum of stays.
    assert_law(found["q.utilization"], 0.5, math.sqrt(0.5 * 4 / 3 / 1000))


def test_every_visit_is_listed():
    text = """
        [stocks]
        lost = 0
        gone = 0
        done = 1
        [stocks.q]
        initial = 4
        servers = 1
        stay = 2
        then = "done"
        capacity = 3
        overflow = "lost"
        patience = 3
        abandon = "gone"
    """
    run = result(text, until=3.5)
    rows = run.entities.replace({np.nan: None}).sort_values(["entity", "entered"]).drop(columns="replication")
    assert rows.to_numpy().tolist() == [
        [0, "done", 0, 0, None, None],
        [1, "q", 0, 0, 2, "done"],
        [1, "done", 2, 2, None, None],
        [2, "q", 0, 2, None, None],
        [3, "q", 0, None, 3, "gone"],
        [3, "gone", 3, 3, None, None],
        [4, "lost", 0, 0, None, None],
    ]
    found = run.outcomes.iloc[0]
    assert list(found[["q.entered", "q.served", "q.abandoned", "q.turned_away"]]) == [3, 1, 1, 1]
    assert list(found[["q.wait", "q.time", "q.utilization"]]) == pytest.approx([5 / 3, 8.5 / 3, 1])


def test_a_server_that_frees_as_patience_ends_takes_the_entity():
    """The third has waited 0.1 + 0.1 + 0.1, which rounding makes longer than its patience of 0.3."""
    found = single("stocks.q = { initial = 5, servers = 1, stay = 0.1, patience = 0.3 }", until=0.4)
    assert list(found[["q.served", "q.abandoned"]]) == [4, 1]


@pytest.mark.parametrize(
    ("servers", "done"),
    [("staff(t)", 25), ("if_else(t > 15, 1, 2 * (t < 4))", 25), ("max(0, (t - 1) / 2)", 17), ("q > 0", 30)],
)
def test_servers_that_vary(servers, done):
    text = f"""
        tables.staff = {{ x = [0, 4, 8, 15], y = [2, 1, 0, 1] }}
        stocks.q = {{ initial = 3, servers = "{servers}", stay = 10 }}
        outputs.done = "first_time(q.served == 3)"
    """
    assert single(text, until=30)["done"] == pytest.approx(done)


def test_a_flow_takes_the_waiting_and_the_served_alike():
    text = """
        stocks.q = { initial = 4, servers = 1, stay = 1 }
        events.pull = { at = 0.5, move = { from = "q", count = 1 } }
    """
    found = outcomes(text, 600, until=1.2)
    assert_law(found["q.served"], *share(0.75))
    assert (found["q.busy"] == 1).all()


def test_feedback_goes_to_the_back_of_the_line():
    rows = result('stocks.q = { initial = 2, servers = 1, stay = 1, then = "q" }', until=4).entities
    assert list(rows.dropna().sort_values("left")["entity"]) == [0, 1, 0, 1]


def test_many_entities_may_move_at_one_instant(monkeypatch):
    monkeypatch.setattr(hybrid.limits, "INSTANT", hybrid.limits.Limit("events at one instant", 100, ""))
    text = 'stocks = { a = { initial = 500, stay = 1, then = "b" }, b = { servers = 1, stay = 0 } }'
    assert single(text, until=1)["b.served"] == 500


@pytest.mark.parametrize(
    ("stocks", "words"),
    [
        (
            'a = { initial = 1, stay = 0, then = "b" }, b = { stay = 0, then = "a" }',
            "stocks.*stocks.*instant",
        ),
        ('a = { initial = 1, stay = "exponential(0 * a)", then = "a" }', "stocks.a.*instant"),
        ('a = { initial = 1, stay = "-a" }', "stocks.a: the stay is -1"),
        ('a = { initial = 1, stay = "exponential(-a)" }', "stocks.a: the stay is -1"),
        ('a = { initial = 1, stay = 9, servers = "2 - t" }', "stocks.a: the number of servers is -"),
        ('a = { initial = 1, stay = 1, then = { a = "2 * t" } }', "stocks.a: the probabilities in `then`"),
        (
            'a = { initial = 3, stay = 1, capacity = 1, overflow = "b" }, '
            'b = { stay = 1, capacity = 1, overflow = "a" }',
            "circle of `overflow`",
        ),
        ("a = 1e12", "stocks.a: .* live individuals"),
        ("a = { initial = 1e12, stay = 1 }", "stocks.a: .* live individuals"),
    ],
)
def test_what_cannot_go_on(stocks, words, monkeypatch):
    monkeypatch.setattr(hybrid.limits, "INSTANT", hybrid.limits.Limit("events at one instant", 1000, ""))
    with pytest.raises(hybrid.RunError, match=words):
        result(f"stocks = {{ {stocks} }}", until=5, keep=0)
