"""What a witness of 32 runs can tell, on samples whose laws are known."""

import numpy as np
import pytest
from runners import job_of

from hybrid.studies.step.accuracy import Accuracy
from hybrid.studies.step.contradiction import contradicted
from hybrid.studies.step.pilot import Level, Pilot

TRIALS = 200


def share_contradicted(draw, **evidence):
    """The witness is Poisson(100), whose standard deviation is 10."""
    pilot, rng = Pilot(job_of("flows.come.rate = 100", "pos", dt=1, until=1), None), np.random.default_rng(1)

    def level(dt, values):
        return Level(pilot, dt, None, values=values.astype(float).reshape(-1, 1, 1))

    pairs = ((level(1.0, draw(rng, 256)), level(0.0, rng.poisson(100, 32))) for _ in range(TRIALS))
    with np.errstate(all="ignore"):
        return np.mean([bool(contradicted(Accuracy(pilot, {}), *pair, False, **evidence)) for pair in pairs])


@pytest.mark.parametrize("mean", [100, 101])
def test_a_step_within_the_promise_is_seldom_contradicted(mean):
    assert share_contradicted(lambda rng, count: rng.poisson(mean, count)) <= 0.02


def test_wild_values_do_not_hide_a_wrong_law_that_has_the_right_mean():
    assert share_contradicted(lambda rng, count: rng.poisson(5000, count) * (rng.random(count) < 0.02)) == 1


def test_a_shift_too_small_to_reject_on_so_few_runs_still_calls_for_more():
    def shifted(rng, count):
        return rng.poisson(107, count)

    assert share_contradicted(shifted) < 0.7 < share_contradicted(shifted, on_suspicion=True)
