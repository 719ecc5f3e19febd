"""A resampled copy knows what its source knew at the pause, and goes on by itself."""

import math
from dataclasses import replace

import kernel_models as models
import numpy as np
import pytest
from markov import Chain
from runners import job_of, started
from scipy import stats
from theory import STANDARD_ERRORS, assert_law, law_of, law_with, share

COPIES = 4000
# A station that nobody visits makes ssa take its loop for a single lane.
LOOPS = {"pos": ("pos", ""), "ssa in rows": ("ssa", ""), "ssa singly": ("ssa", "stocks.idle.stay = 1\n")}
in_each_loop = pytest.mark.parametrize(("engine", "extra"), LOOPS.values(), ids=LOOPS)
on_both = pytest.mark.parametrize("engine", ["pos", "ssa"])


def named(job, outcomes):
    return dict(zip(job.model.outcomes, outcomes.T, strict=True))


def copies_of_one(model, engine, at=1, until=2, replications=range(COPIES), choose=lambda outcomes: 0):
    """The outcomes of one replication at the pause, and those of its copies at the end."""
    job = job_of(model, engine, until=until, dt=0.25)
    run = started(job, replications)
    run.advance(at)
    paused = run.read()
    source = choose(named(job, paused))
    run.resample([source] * len(replications))
    return named(job, paused[source]), named(job, run.finish().outcomes)


@in_each_loop
@pytest.mark.parametrize("rate", [0.7, 60])
def test_firings_are_drawn_anew_from_the_time_of_the_pause(engine, extra, rate):
    source, copies = copies_of_one(f"{extra}flows.f.rate = {rate}", engine)
    assert_law(copies["f"] - source["f"], *law_of(stats.poisson(rate)))


@in_each_loop
def test_copies_that_share_their_numbers_are_rejected(engine, extra):
    source, copies = copies_of_one(f"{extra}flows.f.rate = 60", engine, replications=[5] * COPIES)
    assert copies["f"].std() == 0
    with pytest.raises(AssertionError):
        assert_law(copies["f"] - source["f"], *law_of(stats.poisson(60)))


@on_both
def test_a_rate_that_moves_with_time(engine):
    source, copies = copies_of_one('flows.f.rate = "2 * t"', engine)
    assert_law(copies["f"] - source["f"], *law_of(stats.poisson(3)))


@in_each_loop
def test_a_copy_is_independent_of_what_its_source_goes_on_to_do(engine, extra):
    job = job_of(f"{extra}flows.f.rate = 2", engine, until=2, dt=0.25)
    sources, copies = started(job, range(COPIES)), started(job, range(COPIES))
    gains = []
    for run in (sources, copies):
        run.advance(1)
        before = run.read()
        if run is copies:
            run.resample(range(COPIES))
        gains.append(named(job, run.finish().outcomes - before)["f"])
    assert abs(np.corrcoef(*gains)[0, 1]) < STANDARD_ERRORS / math.sqrt(COPIES)


def test_each_generation_has_numbers_of_its_own():
    """All three runs go on from the same place in their streams."""
    job = job_of('stocks.X = 0\nflows.f = { to = "X", rate = 3 }', "ssa", until=2)
    first, second = started(job, range(COPIES)), started(job, range(COPIES))
    first.resample(range(COPIES))
    second.resample(range(COPIES))
    second.resample(range(COPIES))
    counts = [named(job, run.finish().outcomes)["X"] for run in (first, second, started(job, range(COPIES)))]
    correlations = np.corrcoef(counts)[np.triu_indices(3, 1)]
    assert abs(correlations).max() < STANDARD_ERRORS / math.sqrt(COPIES)


@on_both
@pytest.mark.parametrize(
    "keys",
    ['stay = "exponential(2)"', 'stay = 9, servers = 0, patience = "exponential(2)"'],
    ids=["stay", "patience"],
)
@pytest.mark.parametrize("crowd", [4, 400])
def test_a_memoryless_clock_of_a_station_is_drawn_anew(engine, keys, crowd):
    model = f"stocks.q = {{ initial = {crowd}, {keys} }}"
    source, copies = copies_of_one(model, engine, choose=lambda outcomes: outcomes["q"].argmax())
    assert_law(copies["q"], *law_of(stats.binom(int(source["q"]), math.exp(-0.5))))


@on_both
@pytest.mark.parametrize("crowd", [30, 600], ids=["on the calendar", "on pos in a delay line"])
def test_the_ends_of_stays_that_have_begun_are_shared_and_later_stays_are_not(engine, crowd):
    model = f"""
        stocks.q = {{ initial = {crowd}, stay = "uniform(0.5, 3)" }}
        stocks.r.stay = "uniform(0, 2)"
        events.later = {{ at = 1.5, move = {{ to = "r", count = 20 }} }}
    """
    source, copies = copies_of_one(model, engine, replications=range(1000))
    assert 0 < copies["q"].min() == copies["q"].max() < source["q"]
    assert_law(copies["r"], *law_of(stats.binom(20, 0.75)))


@in_each_loop
def test_memoryless_periods_and_delays_are_drawn_anew_and_others_are_kept(engine, extra):
    model = f"""{extra}
        events.shock = {{ every = "exponential(0.8)", set = {{ X = 1 }} }}
        events.answer = {{ at = 0.5, delay = "exponential(2)", set = {{ X = 2 }} }}
        events.planned = {{ at = 0.5, delay = "uniform(1, 2)", set = {{ X = 3 }} }}
        events.begins = {{ at = 1.5, every = "exponential(1e9)", set = {{ X = 4 }} }}
        stocks.X = 0
    """
    source, copies = copies_of_one(model, engine, choose=lambda outcomes: outcomes["answer"].argmin())
    assert_law(copies["shock"] - source["shock"], *law_of(stats.poisson(1.25)))
    assert_law(copies["answer"], *share(-math.expm1(-0.5)))
    assert copies["planned"].std() == 0
    assert (copies["begins"] == 1).all()


@in_each_loop
def test_a_total_runs_through_the_pause(engine, extra):
    model = f"{extra}stocks.X = 3\nflows.f.rate = 0.5\nevents.e = {{ at = 1.5, set = {{ X = 5 }} }}\n"
    _, copies = copies_of_one(model + 'outputs.area = "total(X)"', engine, replications=range(40))
    np.testing.assert_allclose(copies["area"], 3 * 1.5 + 5 * 0.5)


@on_both
def test_a_queue_keeps_its_law_through_many_generations(engine):
    model = """
        stocks.q = { stay = "exponential(1)", servers = 2, capacity = 6, patience = "exponential(2)" }
        flows.come = { to = "q", rate = 3 }
    """
    job, random = job_of(model, engine, until=4, dt=0.25), np.random.default_rng(1)
    run = started(job, range(COPIES))
    for time in np.arange(0, 4, 0.25):
        run.advance(time)
        run.resample(random.permutation(COPIES))
    chain = Chain((0,), lambda n: [((n + 1,), 3 * (n < 6)), ((n - 1,), min(n, 2) + max(n - 2, 0) / 2)])
    law = law_with(chain.chances_at(4), chain.values(lambda n: n))
    assert_law(named(job, run.finish().outcomes)["q"], *law)


@in_each_loop
@pytest.mark.parametrize(
    ("model", "law"),
    [
        ("flows.n.rate = 2", stats.poisson(100)),
        ('stocks.X = 0\nevents.n = { every = "exponential(0.5)", set = { X = 1 } }', stats.poisson(100)),
        ('stocks.n = { initial = 25, stay = "exponential(50)" }', stats.binom(25, math.exp(-1))),
    ],
    ids=["firings", "periods", "stays"],
)
def test_no_moment_counts_twice_where_times_are_so_large_that_an_instant_is_long(engine, extra, model, law):
    start = 1.7e9  # an instant is then 0.003 long, and a pause reaches four times as far
    job = replace(job_of(extra + model, engine, start=start, until=start + 50, dt=0.5), record=False)
    run = started(job, range(2000))
    for tick in range(100):
        run.advance(start + tick / 2)
        run.resample(np.arange(2000))
    assert_law(named(job, run.finish().outcomes)["n"], *law_of(law))


@pytest.mark.parametrize("name", ["PLAIN", "STATIONS", "STORED_CROWDS", "RESTING", "MANY_FLOWS"])
@on_both
def test_a_copy_has_the_past_of_its_source_and_owes_nothing_to_its_neighbours(name, engine):
    job, sources = job_of(getattr(models, name), engine, until=12, dt=0.25), np.arange(40) // 3 * 3
    plain, chunks = started(job, range(40)).finish(), []
    for others in (sources, np.where(np.arange(40) % 2, 0, sources)):
        run = started(job, range(40))
        run.advance(9)
        before = run.read()
        run.resample(others)
        np.testing.assert_array_equal(run.read(), before[others])
        run.advance(10 if others is sources else 11.5)
        chunks.append(run.finish())
    past = job.times <= 9
    np.testing.assert_array_equal(chunks[0].series[past], plain.series[past][:, :, sources])
    np.testing.assert_array_equal(chunks[0].outcomes[::2], chunks[1].outcomes[::2])
    assert not np.array_equal(chunks[0].series, plain.series[:, :, sources])


@on_both
def test_a_copy_has_the_parameters_of_its_source(engine):
    job = job_of('parameters.k = 1\nflows.f.rate = "k"', engine, swept=("k",), until=2, dt=0.5)
    run = started(job, range(COPIES), swept=np.arange(COPIES)[:, None] * 5.0)
    run.resample([2] * COPIES)
    assert_law(named(job, run.finish().outcomes)["f"], *law_of(stats.poisson(20)))


@pytest.mark.parametrize("sources", [[0, 1], [0, 1, 3], [0, -1, 1], [0.0, 1.0, 2.0]])
def test_sources_that_name_no_place_are_refused(sources):
    with pytest.raises(ValueError, match="a source for each of 3 places"):
        started(job_of("flows.f.rate = 1", "ssa", until=1), range(3)).resample(sources)
