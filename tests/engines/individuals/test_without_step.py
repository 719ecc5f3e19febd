"""The solver of `des` gives what `css` comes to as its step shrinks."""

import math
from dataclasses import replace

import numpy as np
import pytest
from runners import chunk_of, job_of
from theory import model_from

import hybrid
from hybrid.engines.individuals.without_step import solvable_model, solve_without_step
from hybrid.engines.job import batch_of
from hybrid.engines.plan import plan
from hybrid.studies.execution.replications import Replications

DECAY = 'parameters.k = 1\nstocks.x = 10\nflows.go = { from = "x", rate = "k * x" }\nrun.until = 2\n'
FLOWS = """
    parameters.k = "gamma(2, 1)"
    variables.both = "pairs + odd"
    stocks = { odd = "poisson(7)", pairs = 0, gene = 1, none = 0, made = 0, scarce = 2 }
    [flows]
    pair = { from = { odd = 2 }, to = "pairs", rate = "k * odd * (odd - 1) / 10" }
    loss = { from = "odd", rate = "odd / 2" }
    burst = { from = "gene", to = { gene = 1, made = "poisson(2)" }, rate = 4 }
    blocked = { from = "none", to = { none = 1, made = 1 }, rate = 100 }
    little = { from = "scarce", rate = 1 }
    much = { from = "scarce", to = "made", rate = 3 }
    [events]
    cull = { every = "exponential(2.5)", move = { from = "made", to = "odd", count = "binomial(4, 0.3)" } }
    [outputs]
    most = "peak(made)"
"""
STATIONS = """
    stocks.desk = { initial = 9, servers = 2, stay = "exponential(0.5)", then = { desk = 0.1, ward = 0.6 }, patience = "exponential(2)", abandon = "home" }
    stocks.ward = { initial = 4, stay = "erlang(2, 3)", then = { rest = "1 / (1 + t)", ward = "0.2 * (t > 2)" } }
    stocks.rest = { stay = "exponential(1 + home / 5)", then = "home" }
    stocks.home = 0
    flows.come = { to = { desk = 2 }, rate = "1 + rest / (1 + ward.entered)" }
    flows.die = { from = "ward", rate = "0.1 * ward" }
"""  # noqa: E501


@pytest.mark.parametrize(
    ("text", "warmup"), [(FLOWS, 0), (STATIONS, 0), (STATIONS, 1)], ids=["flows", "stations", "warm"]
)
def test_it_agrees_with_short_steps(text, warmup):
    job = job_of(text, "css", until=6, dt=2e-4, warmup=warmup)
    solved, stepped = solve_without_step(job, batch_of([0]), 1e6), chunk_of(job, [0])
    np.testing.assert_allclose(solved.outcomes, stepped.outcomes, rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(solved.series, stepped.series, rtol=1e-3, atol=2e-3)


@pytest.mark.parametrize(
    "station",
    [
        "stay = 2",
        'stay = "exponential(1)", capacity = 3',
        'stay = "erlang(1, 2)", servers = 1',
        'stay = "exponential(1)", servers = "1 + (t < 1)"',
        'stay = "exponential(1)", servers = 2, initial = "steady"',
    ],
)
def test_what_is_more_than_equations_is_left_alone(station):
    job = job_of(f'stocks.q = {{ {station} }}\nflows.come = {{ to = "q", rate = 1 }}', "css", until=2)
    assert solve_without_step(job, batch_of([0]), math.inf) is None
    with pytest.raises(hybrid.ModelError, match="needs a step"):
        chunk_of(replace(job, solver=True), [0])


def test_a_random_engine_is_solved_only_where_there_is_no_chance():
    fluid = DECAY.replace("x = 10", "x = { initial = 10, continuous = true }")
    assert solvable_model(job_of(DECAY, "pos")) is None
    assert solvable_model(job_of(fluid.replace("k = 1", 'k = "uniform(1, 2)"'), "pos")) is None
    for engine in ("pos", "hybrid"):
        chunk = solve_without_step(job_of(fluid, engine), batch_of([0, 1, 2]), 1e5)
        assert chunk.outcomes[:, 0] == pytest.approx([10 * math.exp(-2)] * 3)


@pytest.mark.parametrize(
    "more", ['flows.spin = { to = "x", rate = "1 + sin(1e4 * t)" }', "events.tick.every = 1e-6"]
)
def test_it_gives_up_at_the_work_that_it_is_allowed(more):
    assert solve_without_step(job_of(DECAY, "css"), batch_of([0]), 5e4) is not None
    assert solve_without_step(job_of(DECAY + more, "css"), batch_of([0]), 5e4) is None


def test_a_random_flow_still_cannot_run_backwards():
    job = job_of(DECAY.replace("k * x", "1 - t"), "css")
    with pytest.raises(hybrid.RunError, match=r"flows\.go: the rate is negative"):
        solve_without_step(job, batch_of([0]), math.inf)


def test_swept_values_and_recording():
    job, rates = (
        replace(job_of(DECAY, "css", swept=["k"], every=0.5), solver=True),
        np.array([2.0, 1e9, 2.0, 0.5]),
    )
    chunk = chunk_of(job, [0, 1, 2, 3], rates[:, None])
    assert chunk.series[:, 0] == pytest.approx(10 * np.exp(-np.outer(job.times, rates)), rel=1e-6, abs=1e-9)
    assert chunk.outcomes[:, 0] == pytest.approx(chunk.series[-1, 0])


def test_a_study_runs_it_on_workers():
    model = model_from(DECAY)
    job, settings = plan(model, {"engine": "css", "workers": 2, "replications": 3})
    with Replications(model, replace(job, solver=True), settings) as run:
        run.extend_to(3)
        assert run.outcomes()["x"].to_numpy() == pytest.approx([10 * math.exp(-2)] * 3, rel=1e-7)
