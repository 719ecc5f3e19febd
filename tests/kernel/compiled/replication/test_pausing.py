"""A run that pauses gives the bits of one that does not."""

import threading
from dataclasses import replace

import kernel_models as models
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from runners import assert_same, chunk_of, job_of, started

from hybrid.engines.job import Cancelled
from hybrid.errors import RunError

UNTIL, DT = 12, 0.25
SETTINGS = {"until": UNTIL, "dt": DT, "every": 0.7}
RANDOM = ("PLAIN", "STATIONS", "STORED_CROWDS", "RESTING", "MANY_FLOWS", "CROWD")
# 70 replications share 32 lanes. With 3, ssa takes its loop for a single lane.
CASES = [(name, engine, size) for name in RANDOM for engine, size in (("pos", 70), ("ssa", 70), ("ssa", 3))]
CASES += [("FLUIDS", "pos", 70), *((name, "css", 3) for name in ("PLAIN", "STATIONS", "STORED_CROWDS"))]
on_each_case = pytest.mark.parametrize(("name", "engine", "size"), CASES)


def pause_at(run, times):
    for time in sorted(times):
        run.advance(time)
        run.read()
    return run.finish()


@on_each_case
@pytest.mark.parametrize("settings", [{}, {"scheme": "euler", "antithetic": True}], ids=["default", "pairs"])
def test_at_random_ticks_and_on_ssa_at_any_time(name, engine, size, settings):
    job, random = job_of(getattr(models, name), engine, **SETTINGS, **settings), np.random.default_rng(1)
    # Some come twice, and some are the times of events.
    times = [0, 1, 4, 5.5, UNTIL, *(DT * random.integers(0, UNTIL / DT, 25))]
    times += list(random.uniform(0, UNTIL, 60)) if engine == "ssa" else []
    whole, paused = chunk_of(job, range(size)), pause_at(started(job, range(size)), times)
    assert_same(whole, slice(None), paused)
    assert (whole.steps, whole.guards) == (paused.steps, paused.guards)


@on_each_case
def test_at_times_that_were_given_to_start(name, engine, size):
    job, times = (
        job_of(getattr(models, name), engine, **SETTINGS),
        np.random.default_rng(2).uniform(0, UNTIL, 20),
    )
    whole = started(job, range(size), pauses=times).finish()
    assert_same(whole, slice(None), pause_at(started(job, range(size), pauses=times), times[:12]))


@pytest.mark.parametrize(("engine", "times"), [("pos", [0.3, 0.7, 2.9]), ("ssa", [0.31, 2.95])])
def test_a_time_that_is_given_cuts_no_step_unless_it_must(engine, times):
    job = job_of(models.STATIONS, engine, until=3, dt=0.1)
    assert_same(chunk_of(job, range(8)), slice(None), pause_at(started(job, range(8), pauses=times), times))


@pytest.mark.parametrize("name", ["PLAIN", "STORED_CROWDS", "RESTING"])
@pytest.mark.parametrize(("engine", "size"), [("pos", 40), ("css", 1), ("ssa", 40), ("ssa", 3)])
def test_a_reading_is_what_a_run_that_ends_there_gives(name, engine, size):
    job = job_of(getattr(models, name), engine, **SETTINGS)
    run = started(job, range(size))
    for time in (1.25, 4, 6.5) if engine != "ssa" else (1.3, 4, 6.51):
        run.advance(time)
        ended = chunk_of(replace(job, until=time, record=False), range(size))
        np.testing.assert_allclose(run.read(), ended.outcomes, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("engine", ["pos", "css", "ssa"])
def test_what_is_due_at_the_pause_is_done_and_nothing_later(engine):
    model = """
        stocks = { X = 5, q = { initial = 2, stay = 0.3, servers = 1 } }
        events.now = { at = 0.3, set = { X = 7 } }
        events.later = { at = 0.3001, set = { X = 9 } }
    """
    job = job_of(model, engine, until=1, dt=0.1)
    run, columns = started(job, [0]), [list(job.model.outcomes).index(name) for name in ("X", "q")]
    assert run.read()[0, columns].tolist() == [5, 2]
    run.advance(0.1 + 0.2)
    assert run.read()[0, columns].tolist() == [7, 1]


NETWORK = """
    stocks.home = 40
    stocks.q = { initial = 300, stay = "gamma(1, 0.8)", then = { r = 0.6, home = 0.4 } }
    stocks.r = { stay = 0.1, servers = 3, patience = "uniform(0, 2)", abandon = "home", then = "q" }
    flows.visit = { from = "home", to = "q", rate = "home / 2" }
"""


@given(st.sampled_from(["pos", "ssa"]), st.integers(0, 2**32), st.lists(st.integers(0, 16), max_size=5))
def test_entities_are_conserved_through_pauses_and_copies(engine, seed, ticks):
    job = job_of(NETWORK, engine, until=4, dt=0.25, seed=seed)
    run = started(job, range(4))
    for tick in sorted(ticks):
        run.advance(tick / 4)
        run.resample(np.random.default_rng(tick).integers(0, 4, 4))
    counts = run.finish().series

    assert (counts.sum(axis=1) == 340).all()
    assert (counts >= 0).all() and not (counts % 1).any()


def test_a_time_that_cannot_be_kept_is_refused_and_the_run_goes_on():
    job = job_of(models.PLAIN, "pos", **SETTINGS)
    run = started(job, range(3))
    run.advance(2)
    for time, words in ((2.1, "no tick"), (1, "not between"), (13, "not between"), (np.nan, "not between")):
        with pytest.raises(ValueError, match=words):
            run.advance(time)
    assert_same(chunk_of(job, range(3)), slice(None), run.finish())
    with pytest.raises(ValueError, match="finished"):
        run.read()


def test_an_empty_batch_finishes_but_does_not_pause():
    run = started(job_of(models.PLAIN, "pos", **SETTINGS), [])
    with pytest.raises(ValueError, match="no replications"):
        run.advance(1)
    assert len(run.finish().outcomes) == 0


@pytest.mark.parametrize("engine", ["pos", "ssa"])
def test_a_run_that_has_failed_gives_nothing_more(engine):
    run = started(job_of('flows.f.rate = "1 - 2 * (t > 2)"', engine, until=5, dt=0.5), range(8))
    run.advance(1)
    with pytest.raises(RunError, match="negative"):
        run.advance(3)
    for call in (run.read, run.finish, lambda: run.advance(4), lambda: run.resample(range(8))):
        with pytest.raises(ValueError, match="failed"):
            call()


def test_it_can_be_cancelled_between_pauses():
    cancel = threading.Event()
    run = started(job_of("flows.f.rate = 1e6", "ssa", until=1000), range(2), cancel)
    run.advance(0.001)
    cancel.set()
    with pytest.raises(Cancelled):
        run.advance(900)
