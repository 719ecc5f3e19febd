"""On `hybrid`, a statistic of counts holds what happens in the kernel's steps between two ticks."""

import math

import pytest
from running import outcomes, single
from scipy import stats
from theory import assert_law, law_of

from hybrid.kernel.lowering import heeded, lower

# V fills for half a day, and is emptied again before the next tick of a step of 5.
BETWEEN_TICKS = """
    parameters.opened = 1e9
    stocks.V = 0
    stocks.gone = 0
    events.open = { at = 10, set = { opened = "t" } }
    flows.fill = { to = "V", rate = "40 * (opened + 1 <= t < opened + 1.5)" }
    flows.empty = { from = "V", to = "gone", rate = "2000 * (t >= opened + 3) * (V > 0)" }
    outputs = { most = "peak(V)", least = "trough(-V)", came = "total(V + gone)" }
    run = { until = 15, dt = 5 }
"""
MEDDLER = """
    stocks.pool = 1e6
    stocks.guest = { stay = "exponential(0.2)", then = "pool" }
    flows.drip = { to = "pool", rate = 1 }
    flows.call = { from = "pool", to = "guest", rate = 1 }
"""
# Campbell's theorem: each of those who come stays for a time that is uniform between 3.5 and 4.
TOTAL = 40 * (4**2 - 3.5**2) / 2, math.sqrt(40 * (4**3 - 3.5**3) / 3)


@pytest.mark.parametrize(
    ("more", "settings"),
    [
        ("", {}),
        ('events.never = { when = "V > 1000" }', {}),
        (MEDDLER, {"individual": ["guest"]}),
        ("", {"warmup": 7}),
    ],
    ids=["alone", "with a scout", "beside an individual", "after a warm-up"],
)
def test_a_count_that_rises_and_falls_between_two_ticks(more, settings):
    found = outcomes(BETWEEN_TICKS + more, 300, "hybrid", **settings)
    assert_law(found["most"], *law_of(stats.poisson(20)))
    assert (found["most"] == found["fill"]).all() and (found["least"] == -found["fill"]).all()
    assert_law(found["came"], *TOTAL)


def test_the_test_rejects_statistics_that_are_read_at_ticks_alone(monkeypatch):
    monkeypatch.setattr(lower, "reserve_traces", lambda _: None)
    monkeypatch.setattr(heeded, "untraced", lambda _: [])
    found = outcomes(BETWEEN_TICKS, 300, "hybrid")
    assert (found["most"] == 0).all()
    with pytest.raises(AssertionError):
        assert_law(found["came"], *TOTAL)


def test_statistics_that_also_read_the_time_or_individuals():
    text = BETWEEN_TICKS.replace("peak(V)", "peak(V + idle)").replace("(V + gone)", "((V + gone) * t / t)")
    found = outcomes(text + "stocks.idle = 0", 150, "hybrid", individual=["idle"], start=5)
    assert (found["most"] == found["fill"]).all()
    assert_law(found["came"], *TOTAL)


def test_the_warm_up_forgets_what_the_kernel_has_kept():
    found = single(BETWEEN_TICKS, "hybrid", warmup=14)
    assert (found["most"], found["least"]) == (0, 0)
    assert found["came"] == pytest.approx(found["gone"])


def test_a_stock_that_switches_has_the_peak_of_both_its_forms():
    text = BETWEEN_TICKS.replace("V = 0", "V = { individual_below = 3, lumped_above = 8 }")
    found = outcomes(text, 30, "hybrid")
    assert (found["most"] == found["fill"]).all()


def test_a_count_overshoots_a_trigger_that_only_turns_its_drift():
    """From 50 on it goes up with chance 1/3 a move, so it gets k further with chance 2^-k."""
    text = """
        parameters.inflow = 400
        stocks.X = 0
        flows.come = { to = "X", rate = "inflow" }
        flows.leave = { from = "X", rate = "100 * (X > 0)" }
        events.brake = { when = "X >= 50", set = { inflow = 50 } }
        outputs.over = "peak(X) - 50"
    """
    found = outcomes(text, 400, "hybrid", dt=0.5, until=1)
    assert_law(found["over"], *law_of(stats.geom(0.5, loc=-1)))
