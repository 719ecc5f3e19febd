import math

import numpy as np
import pytest
from studies.support import decay
from theory import model_from

import hybrid
from hybrid.studies.sweeps.sobol import shares, sobol_points

ISHIGAMI = """
[parameters]
a = 0
b = 0
c = 0
[outputs]
y = "sin(a) + 7 * sin(b)^2 + 0.1 * c^4 * sin(a)"
[run]
until = 1
dt = 1
"""

ARRIVALS = """
[parameters]
a = 1
b = 1
idle = 1
[stocks]
X = 0
[flows]
f = { to = "X", rate = "a + b" }
[run]
until = 1
dt = 1
"""


def allowed(study, low, high):
    """4.5 standard errors, as a 95% interval gives them, so long as that is no wider than theory allows.

    A share is a mean of products of two standardized outcomes or differences, whose sd is under 3.
    """
    error = (high - low) / 3.92
    assert np.all(error < 3 / math.sqrt(study.info["replications"]))
    return 4.5 * error + 1e-12


def assert_indices(study, first, total):
    indices = study.indices
    for name, expected in (("first", first), ("total", total)):
        most = allowed(study, indices[f"{name}_low"], indices[f"{name}_high"])
        assert (abs(indices[name] - expected) <= most).all(), indices


def test_the_indices_of_ishigamis_function():
    study = hybrid.sensitivity(
        model_from(ISHIGAMI), dict.fromkeys("abc", (-math.pi, math.pi)), "y", engine="css", seed=1
    )
    alone_a, alone_b, a_with_c = (1 + math.pi**4 / 50) ** 2 / 2, 49 / 8, 0.08 * math.pi**8 / 225
    variance = alone_a + alone_b + a_with_c
    first, total = np.array([[alone_a, alone_b, 0], [alone_a + a_with_c, alone_b, a_with_c]]) / variance
    assert_indices(study, first, total)
    assert study.indices["total"].tolist() == pytest.approx(total, abs=0.01)
    assert study.noise == 0


@pytest.mark.parametrize(("engine", "replications"), [("pos", 8192), ("des", 256)])
def test_the_models_own_noise_is_told_apart(engine, replications):
    """X is Poisson with mean a + b, so its variance is 3 from a, 12 from b and 9 from the noise."""
    ranges = {"a": (0, 6), "b": (0, 12), "idle": (0, 1)}
    study = hybrid.sensitivity(
        model_from(ARRIVALS), ranges, "X", engine=engine, replications=replications, seed=1, workers=1
    )
    assert_indices(study, np.array([3, 12, 0]) / 24, np.array([3, 12, 0]) / 24)
    assert study.noise == pytest.approx(
        9 / 24, abs=allowed(study, study.info["noise_low"], study.info["noise_high"])
    )
    assert len(study.outcomes) == 5 * replications and list(study.outcomes)[:3] == list(ranges)


def test_noise_that_is_not_common_inflates_no_index():
    points = sobol_points(2048, np.zeros(2), np.ones(2), seed=1)
    values = points[:, :, :1] + np.random.default_rng(1).normal(0, math.sqrt(1 / 12), (2048, 4, 2))
    assert shares(values, 1)[0] == pytest.approx([0.5, 0, 0.5, 0, 0.5], abs=0.07)
    assert shares(values[:, :, :1], 1)[0, 3] > 0.4


def test_a_rare_effect_that_was_not_seen_is_not_ruled_out():
    values = np.zeros((128, 3, 2))
    values[:20, :, 0] = values[20:22, 2, 0] = 1
    total, _, high = shares(values, 1)[:, 1]
    assert total == pytest.approx(0, abs=1e-12) and high > 0.1


def test_no_index_of_a_rare_outcome_has_an_interval_of_no_width():
    values = np.zeros((128, 3, 2))
    values[:2, ::2] = 1  # no run shows an effect, and only two show the event
    assert (shares(values, 1)[2, :2] > 0.5).all()


def test_an_outcome_without_a_variance_says_so():
    model = decay()
    model.output("fixed", "7")
    model.output("gone", "first_time(X < 400)")
    with pytest.warns(UserWarning, match="never varies"):
        assert (
            hybrid.sensitivity(model, {"k": (0, 0.2)}, "fixed", replications=128).indices.loc["k", "total"]
            == 0
        )
    with pytest.raises(hybrid.RunError, match=r"gone is not finite in .* at k = 0\.0"):
        hybrid.sensitivity(model, {"k": (0, 0.2)}, "gone", replications=128, seed=1)


@pytest.mark.parametrize(
    ("ranges", "outcome", "settings", "message"),
    [
        ({"atom": (1, 2)}, "left", {}, "Did you mean 'atoms'"),
        ({"k": (0.2, 0.2)}, "left", {}, "is empty"),
        ({"k": (0.2, 0.1)}, "left", {}, "is empty"),
        ({"k": (0, math.inf)}, "left", {}, "is not a range"),
        ({"k": [1, 2, 3]}, "left", {}, "is not a range"),
        ({}, "left", {}, "names no parameters"),
        ({"k": (0, 1)}, "lfet", {}, "Did you mean 'left'"),
        ({"k": (0, 1)}, ["left", "X"], {}, "names several"),
        ({"k": (0, 1)}, "left", {"antithetic": True}, "antithetic"),
        ({"k": (0, 1)}, "left", {"precision": 0.1}, "precision"),
        ({"k": (0, 1)}, "left", {"replications": 10**9}, "limit on points"),
    ],
)
def test_bad_input_is_refused(ranges, outcome, settings, message):
    with pytest.raises(hybrid.ModelError, match=message):
        hybrid.sensitivity(decay(), ranges, outcome, **settings)
