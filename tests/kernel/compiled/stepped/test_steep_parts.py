"""A band or a switch that is made of bends counts as much as one that is made of comparisons."""

import math

import pytest
from runners import chunk_of, job_of, only, outcomes
from theory import assert_law

RISING = 'tables.hat = { x = [0, 5110, 5120, 5130], y = [0, 0, 1, 0], interpolate = "linear" }\n'
BANDS = {
    "max(0, 1 - abs(X - 5120) / 10)": lambda gap: max(0, 1 - abs(gap) / 10),
    "hat(X)": lambda gap: max(0, 1 - abs(gap) / 10),
    "exp(-((X - 5120) / 6)^2)": lambda gap: math.exp(-((gap / 6) ** 2)),
    "1 / (1 + ((X - 5120) / 3)^4)": lambda gap: 1 / (1 + (gap / 3) ** 4),
    "1 / cosh(X - 5120)": lambda gap: 1 / math.cosh(gap),
    "max(0, min(X - 5110, 5130 - X, 4)) / 4": lambda gap: max(0, min(10 - abs(gap), 4)) / 4,
}


def law_in_band(weight):
    """X stays at each value for an exponential time, in which Y fires a geometric number of times."""
    weights = [weight(gap) for gap in range(-100, 100)]
    return sum(weights), math.sqrt(sum(w + w * w for w in weights))


def band(shape):
    return RISING + f'stocks.Y = 0\nflows = {{ X.rate = 100, come = {{ to = "Y", rate = "100 * {shape}" }} }}'


@pytest.mark.parametrize("shape", BANDS)
def test_a_band_that_a_count_crosses_within_a_step(shape):
    assert_law(
        outcomes(band(shape), "pos", 2000, dt=2.5, until=70)["Y"], *law_in_band(BANDS[shape]), bias=0.01
    )


def test_the_test_rejects_a_run_that_looks_at_ticks_alone():
    found = outcomes(band("hat(X)"), "pos", 2000, dt=2.5, ticks_only_at=2.5, until=70)["Y"]
    with pytest.raises(AssertionError):
        assert_law(found, *law_in_band(BANDS["hat(X)"]), bias=0.01)


@pytest.mark.parametrize("individual", [[], ["Y"]])
def test_the_same_on_hybrid(individual):
    found = outcomes(band("hat(X)"), "hybrid", 200, dt=2.5, until=70, individual=individual)
    assert_law(found["Y"], *law_in_band(BANDS["hat(X)"]), bias=0.01)


def test_a_ramp_of_time_after_an_event():
    text = """
        parameters.opened = 1e9
        events.open = { at = 3.3, set = { opened = "t" } }
        flows.come.rate = "100 * max(0, 1 - abs(t - opened - 1) / 0.01)"
    """
    assert only(text, "css", dt=2, until=10)["come"] == pytest.approx(1, rel=0.005)


def test_two_clamped_rates_keep_their_sum():
    text = """
        stocks.X = 500
        flows.admit = { to = "X", rate = "100 * min(1, max(0, 500 - X))" }
        flows.refuse.rate = "100 - 100 * min(1, max(0, 500 - X))"
        flows.leave = { from = "X", rate = "X / 10" }
        outputs.all = "admit + refuse"
    """
    assert_law(outcomes(text, "pos", 400, dt=0.1, until=10)["all"], 1000, math.sqrt(1000))


@pytest.mark.parametrize(
    "rate", ["1000 / (1 + (X / 4000)^2)", "min(X, 5000)", "max(0, min(X, 1e6))", "1000 * tanh(X / 1e4)"]
)
def test_a_gentle_slope_or_a_single_bend_costs_no_step(rate):
    text = f'stocks.X = 3000\nflows = {{ come = {{ to = "X", rate = 100 }}, Y.rate = "{rate}" }}'
    assert chunk_of(job_of(text, "pos", dt=0.5, until=50), range(32)).steps == 32 * 100
