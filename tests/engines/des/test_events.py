import math
import subprocess
import sys
import threading

import pytest
from running import outcomes, result, single
from theory import assert_law, model_from

import hybrid
from hybrid.engines.job import Cancelled, batch_of
from hybrid.engines.plan import plan
from hybrid.engines.registry import runner_for


def test_the_order_at_one_instant():
    """Each step appends a digit, and all fall at 0.3, which each reaches by another rounding."""
    text = """
        parameters.log = 0
        tables.late = { x = [0, 0.3], y = [0, 1] }
        variables.seen = "log"
        stocks.q = { initial = 3, servers = 1, stay = 0.1 }
        events.triggered = { when = "q == 0", set = { log = "10 * log + 4" } }
        events.first = { at = 0.3, set = { log = "100 * log + 10 * late(t) + q.served - 1" } }
        events.second = { every = 0.1, set = { log = "if_else(t > 0.25, 10 * log + 3, log)" } }
        events.strict = { when = "t > 0.3", set = { log = "10 * log + 5" } }
    """
    run = result(text, until=0.35, warmup=0.3, every=0.1)
    assert list(run.paths["seen"]) == [0, 0, 0, 1234, 12345]
    assert list(run.outcomes.iloc[0][["triggered", "first", "second", "strict", "q.served"]]) == [
        0,
        0,
        0,
        1,
        0,
    ]


@pytest.mark.parametrize(
    ("keys", "count", "x"),
    [
        ("at = [5, -1, 2, 11]", 2, 5),
        ("at = [2, 5], once = true", 1, 2),
        ("every = 3", 3, 9),
        ("every = 4, at = -1e9", 3, 8),
        ("every = 0.1", 100, 10),
        ("at = 1, delay = 2", 1, 3),
        ("at = 1, delay = 2, frozen = true", 1, 1),
        ('when = "t >= 0"', 1, 0),
        ('when = "t == 4"', 1, 4),
        ('when = "t > 10"', 0, -1),
        ('when = "t % 4 > 3"', 2, 7),
        ('when = "sin(t) > 0.5"', 2, 2 * math.pi + math.pi / 6),
        ('when = "t - x >= 2.5"', 4, 9),
        ('when = "t == x + 5"', 2, 9),
        ('when = "sin(t) - sin(t) > 0"', 0, -1),
    ],
)
def test_when_an_event_acts(keys, count, x):
    text = f'stocks.x = {{ initial = -1, continuous = true }}\nevents.e = {{ {keys}, set = {{ x = "t" }} }}'
    assert list(single(text, until=10)[["e", "x"]]) == pytest.approx([count, x], abs=1e-9)


def test_renewal_arrivals():
    text = 'stocks.x = 0\nevents.e = { every = "exponential(0.5)", move = { to = "x", count = 1 } }'
    assert_law(outcomes(text, 500, until=3)["x"], 6, math.sqrt(6))


def test_sets_are_all_evaluated_first_and_moves_take_what_is_there():
    text = """
        stocks = { a = 3, b = 5, c = 0, pot = { initial = 2.5, continuous = true } }
        [events.e]
        at = 1
        set = { a = "b", b = "a" }
        move = [{ from = "a", to = "c", count = 9 }, { from = "pot", to = "c", count = 9 }]
    """
    assert list(single(text, until=1)[["a", "b", "c", "pot"]]) == [0, 3, 7, 0.5]


def test_all_triggers_see_a_state_that_one_of_them_undoes():
    text = """
        stocks.x = 0
        flows.come = { to = "x", rate = 5 }
        events.reset = { when = "x >= 3", set = { x = 0 } }
        events.note = { when = "x >= 3", move = { to = "x", count = 0 } }
        outputs.most = "peak(x)"
    """
    found = single(text, until=20)
    assert found["reset"] == found["note"] == found["come"] // 3
    assert found["most"] == 3


def test_stop_comes_before_a_rate_that_would_fail_and_the_path_keeps_its_last_value():
    text = """
        stocks.x = 3
        flows.go = { from = "x", rate = "x / x" }
        outputs = { ended = "t", empty = "first_time(x == 0)" }
    """
    run = result(text, until=1000, stop="x == 0", every=500)
    assert run.outcomes["ended"].iloc[0] == run.outcomes["empty"].iloc[0] < 100
    assert list(run.paths["x"]) == [3, 0, 0]


def test_statistics_start_again_after_the_warm_up():
    text = """
        stocks.x = 9
        events.drop = { every = 1, move = { from = "x", count = 1 } }
        outputs = { most = "peak(x)", mean = "average(x)", low = "first_time(x < 9)", was = "initial(x)" }
    """
    found = single(text, until=4, warmup=2)
    assert list(found[["drop", "most", "mean", "low", "was"]]) == pytest.approx([2, 7, 6.5, 2, 9])


@pytest.mark.parametrize(
    ("events", "words"),
    [
        (
            'on = { when = "x == 0", set = { x = 1 } }, off = { when = "x == 1", set = { x = 0 } }',
            r"events\.o\w+, events\.o\w+: .* events at one instant",
        ),
        ('e = { every = "0 * x", move = { to = "x", count = 1 } }', "events.e: .* one instant"),
        ('e = { at = 1, set = { x = "x - 1" } }', "events.e: the new content of x is -1"),
        ('e = { at = 1, move = { to = "x", count = "t / 2" } }', "events.e: the count to move is 0.5"),
        ('e = { at = 1, set = { x = "1e300 * t" } }', "size of a count"),
        ('e = { at = 1, delay = "x - 1", set = { x = 1 } }', "events.e: `delay` is -1"),
    ],
)
def test_an_event_that_goes_wrong(events, words, monkeypatch):
    monkeypatch.setattr(hybrid.limits, "INSTANT", hybrid.limits.Limit("events at one instant", 1000, ""))
    with pytest.raises(hybrid.RunError, match=words):
        result(f"stocks.x = 0\nevents = {{ {events} }}", until=5)


def test_a_long_replication_can_be_cancelled():
    job, _ = plan(
        model_from("stocks.q.stay = 1\nflows.f = { to = 'q', rate = 9 }"), {"until": 1e9, "engine": "des"}
    )
    threading.Timer(0.05, (cancel := threading.Event()).set).start()
    with pytest.raises(Cancelled):
        runner_for(job).run(batch_of([0]), cancel)


def test_des_does_not_load_the_kernel():
    code = "import sys, hybrid.engines.individuals.runner\n"
    code += "sys.exit(any('kernel' in name for name in sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
