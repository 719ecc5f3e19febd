import math

import numpy as np
import pandas as pd
import pytest
from studies.support import assert_same, decay, ward

import hybrid
from hybrid.engines.plan import plan
from hybrid.results.statistics.intervals import estimate
from hybrid.studies.execution.precision import replicate


def reach(result, name):
    row = result.summary().loc[name]
    return max(row["ci_high"] - row["mean"], row["mean"] - row["ci_low"]) / row["mean"]


def test_a_run_stops_soon_after_it_is_precise_whatever_the_workers():
    result = hybrid.run(decay(), precision={"left": 0.001}, seed=1, workers=1)
    assert 0.0008 < reach(result, "left") <= 0.001
    assert result.info["precise"] and result.info["precision"] == {"left": 0.001}
    assert_same(hybrid.run(decay(), precision=0.001, seed=1, workers=3), result)
    plain = hybrid.run(decay(), replications=result.info["replications"], seed=1)
    pd.testing.assert_frame_equal(plain.bands, result.bands, check_exact=True)


def test_a_spent_budget_is_told():
    with pytest.warns(UserWarning, match=r"budget of 150 replications ended: left is known to 0\.\d+%"):
        result = hybrid.run(decay(), precision=0.0001, replications=150, seed=1)
    assert result.info["precise"] is False and len(result.outcomes) == 150


def test_a_rare_outcome_that_has_been_zero_is_not_precise():
    model = decay()
    model.output("rare", "X > 500")
    with pytest.warns(UserWarning, match="rare has been 0 so far"):
        result = hybrid.run(model, precision={"rare": 0.5}, replications=1000, seed=1)
    assert len(result.outcomes) == 1000
    assert result.summary().loc["rare", "ci_high"] > 0.003


def test_tallies_can_be_made_precise_and_unknown_names_are_refused():
    with pytest.raises(hybrid.ModelError, match=r"precision: 'lfet' is not an outcome\. Did you mean 'left'"):
        hybrid.run(decay(), precision={"lfet": 0.1})
    model = ward()
    model.setup(lambda sim: sim.tally("luck", sim.rng.random()))
    settings = {"engine": "des", "until": 0.1, "workers": 1, "seed": 1}
    assert reach(hybrid.run(model, precision={"luck": 0.09}, **settings), "luck") <= 0.09
    with pytest.raises(hybrid.ModelError, match="Did you mean 'luck'"):
        hybrid.run(model, precision={"lukc": 0.1}, **settings)


@pytest.mark.parametrize(
    ("draw", "truth", "share"),
    [
        (lambda random, count: random.exponential(2, count), 2, 0.1),
        (lambda random, count: random.random(count) < 0.03, 0.03, 0.4),
        (lambda random, count: random.lognormal(0, 1.2, count), math.exp(0.72), 0.3),
    ],
)
def test_intervals_keep_their_coverage_when_the_run_stops(draw, truth, share):
    job, settings = plan(decay(), {"precision": share, "replications": 6000})
    random, covered = np.random.default_rng(1), []
    for _ in range(200):
        values, counts = draw(random, 6000).astype(float), []
        replicate(
            job, settings, counts.append, lambda v=values, c=counts: {"": pd.DataFrame({"left": v[: c[-1]]})}
        )
        found = estimate(values[: counts[-1]], of="proportions" if values.max() == 1 else "values")
        covered.append(found.low <= truth <= found.high)
    assert np.mean(covered) == pytest.approx(0.95, abs=4.5 * math.sqrt(0.95 * 0.05 / 200))


def test_antithetic_pairs_cut_the_variance_and_the_interval_shows_it():
    plain, paired = (
        hybrid.run(decay(), replications=4000, seed=1, antithetic=mirror) for mirror in (False, True)
    )
    pair_means = paired.outcomes["left"].to_numpy().reshape(-1, 2).mean(axis=1)
    assert plain.outcomes["left"].var() / 2 > 5 * pair_means.var()
    row = paired.summary().loc["left"]
    assert row["ci_high"] - row["mean"] == pytest.approx(
        1.961 * pair_means.std(ddof=1) / math.sqrt(2000), rel=1e-3
    )
    assert row["sd"] == pytest.approx(plain.summary().loc["left", "sd"], rel=0.07)
    replayed = hybrid.run(decay(), first=7, replications=1, seed=1, antithetic=True)
    assert replayed.outcomes.loc[7].equals(paired.outcomes.loc[7])
