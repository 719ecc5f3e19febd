"""Replication k depends on the model, the settings, the seed and k alone."""

import numpy as np
import pytest
from kernel_models import CROWD, FLUIDS, PLAIN, STATIONS
from runners import assert_same, chunk_of, job_of, outcomes
from theory import assert_law, model_from

import hybrid

CASES = [(model, engine) for model in (PLAIN, STATIONS) for engine in ("pos", "ssa")]
CASES += [(FLUIDS, "pos"), (CROWD, "ssa")]
on_each_case = pytest.mark.parametrize(("model", "engine"), CASES, ids=range(len(CASES)))
SETTINGS = {"until": 12, "dt": 0.5}


@on_each_case
@pytest.mark.parametrize(
    "settings", [{}, {"scheme": "rk4", "antithetic": True}], ids=["default", "rk4 in pairs"]
)
def test_whatever_the_batch_and_the_lane(model, engine, settings):
    job = job_of(model, engine, **SETTINGS, **settings)
    whole = chunk_of(job, range(70))
    assert len(np.unique(whole.outcomes.astype(str), axis=0)) > 1
    # On ssa the short ones take the loop for single lanes.
    for places in ([0], [1], [2], [69, 33, 33], list(range(68, 0, -2))):
        assert_same(whole, places, chunk_of(job, places))


@on_each_case
def test_whatever_the_workers_the_first_and_the_recording(model, engine):
    def run(**settings):
        return hybrid.run(model_from(model), engine=engine, seed=1, **SETTINGS, **settings).outcomes

    whole = run(replications=70, workers=1)
    assert whole.equals(run(replications=70, workers=2, every=1.5, keep=0))
    assert whole[41:43].equals(run(replications=2, first=41, workers=1, every=0.5))


@on_each_case
def test_a_swept_value_gives_the_bits_that_it_gives_alone(model, engine):
    job = job_of(model, engine, swept=("pace",), **SETTINGS)
    replications, paces = np.tile(range(4), 3), np.repeat([0.5, 1, 2], 4)[:, None]
    whole = chunk_of(job, replications, paces)
    assert_same(whole, [4, 5, 6, 7], chunk_of(job, replications[:4], paces[4:8]))
    assert not np.array_equal(whole.outcomes[:4], whole.outcomes[8:])


@pytest.mark.parametrize("engine", ["pos", "ssa"])
def test_a_rate_that_is_nan_in_the_empty_lanes(engine):
    text = 'stocks = { S = 30, I = 3 }\nflows.catch = { from = "S", to = "I", rate = "S * I / (S + I)" }'
    job = job_of(text, engine, **SETTINGS)
    assert_same(chunk_of(job, range(32)), list(range(8)), chunk_of(job, range(8)))


@pytest.mark.parametrize("engine", ["pos", "ssa"])
def test_antithetic_pairs_keep_the_law_and_oppose_each_other(engine):
    counts = outcomes("flows.f.rate = 40", engine, 4000, until=1, dt=0.25, antithetic=True)["f"]
    assert_law(counts[0::2], 40, 40**0.5)
    assert_law(counts[1::2], 40, 40**0.5)
    assert np.corrcoef(counts[0::2], counts[1::2])[0, 1] < -0.5
