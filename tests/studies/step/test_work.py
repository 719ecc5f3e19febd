"""The count of events, held to theory."""

import numpy as np
import pytest
from theory import model_from

from hybrid.engines.plan import plan
from hybrid.studies.step.work import counted_work

ARRIVALS = 'parameters.r = 10\nstocks.x = 0\nflows.come = { to = "x", rate = "r" }\nrun.until = 100\n'
OUTBREAK = """
parameters = { N = 1e9, I0 = 100, beta = 0.5 }
stocks = { S = "N", I = "I0", R = 0 }
flows.infection = { from = "S", to = "I", rate = "beta * S * I / N" }
flows.recovery = { from = "I", to = "R", rate = "I / 4" }
run.until = 400
"""
# An outbreak that doubles in each generation reaches this share, and each case is two events.
ATTACKED = 0.7968


def job_of(text, swept=(), **settings):
    return plan(model_from(text), settings, swept=swept)[0]


@pytest.mark.parametrize("rate", [10, 1e4, 1e9])
@pytest.mark.parametrize("warmup", [0, 90])
def test_firings_are_counted_at_any_size_and_in_the_warm_up_too(rate, warmup):
    job = job_of(ARRIVALS, parameters={"r": rate}, warmup=warmup)
    assert counted_work(job).events == pytest.approx(100 * rate, rel=0.03)


def test_visits_and_events_are_counted():
    found = counted_work(job_of(ARRIVALS.replace("x = 0", "x = { stay = 2 }") + "events.bell.every = 0.5"))
    assert (found.events, found.visits, found.entities) == pytest.approx((2200, 1000, 20), rel=0.2)


def test_looking_ahead_in_time_is_not_taken_for_events():
    found = counted_work(job_of(ARRIVALS + 'outputs.most = "peak(x * sin(t))"'))
    assert found.events == pytest.approx(1000, rel=0.1) and found.runs_exactly


def test_the_busiest_point_decides():
    points = np.array([[1.0], [50.0], [5.0]])
    assert counted_work(job_of(ARRIVALS, swept=["r"]), points).events == pytest.approx(5000, rel=0.03)


@pytest.mark.parametrize("until", [400, 1e7])
@pytest.mark.parametrize("people", [1e4, 1e9])
def test_an_outbreak_is_not_taken_to_go_on_to_a_far_end(people, until):
    job = job_of(OUTBREAK, until=until, parameters={"N": people})
    assert counted_work(job).events == pytest.approx(2 * ATTACKED * people, rel=0.3)


def test_a_rare_outbreak_is_not_missed():
    """One in 20 takes off, and then infects a tenth of the people."""
    job = job_of(OUTBREAK, until=4000, parameters={"I0": 1, "beta": 0.25 / 0.95})
    assert 1e6 < counted_work(job).events < 1e9


def test_flows_that_are_too_fast_for_a_forecast():
    text = """
    stocks = { A = 5, B = 0 }
    flows.on = { from = "A", to = "B", rate = "1e9 * A" }
    flows.off = { from = "B", to = "A", rate = "1e9 * B" }
    run.until = 1000
    """
    assert 5e12 / 3 < counted_work(job_of(text)).events < 5e12 * 3


def test_an_explosion_counts_as_many_and_an_early_failure_as_few():
    assert counted_work(job_of(ARRIVALS.replace('"r"', '"1 + x"'))).events > 1e6
    failing = counted_work(job_of(ARRIVALS.replace('"r"', '"20 - 10 * t"')))
    assert (failing.events < 100, failing.runs_exactly) == (True, False)


def test_what_ssa_cannot_run_is_forecast():
    found = counted_work(
        job_of(ARRIVALS + 'stocks.y.continuous = true\nflows.fill = { to = "y", rate = 1e9 }')
    )
    assert (found.events, found.runs_exactly) == (pytest.approx(1000, rel=0.03), False)


def test_the_count_is_made_once_for_a_job_and_its_points():
    points = np.array([[1.0], [2.0]])
    job = job_of(ARRIVALS, swept=["r"], warmup=30)
    assert counted_work(job, points) is counted_work(job, points.copy())
    assert counted_work(job, 2 * points).events == pytest.approx(400, rel=0.05)
