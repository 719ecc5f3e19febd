"""Peaks, troughs and totals of what drifts with time, on the exact engine."""

import math
from dataclasses import replace

import numpy as np
import pytest
from running import outcomes, result, single
from scipy.integrate import quad

import hybrid
from hybrid.engines.counts import timing
from hybrid.model.expressions.functions import FUNCTIONS
from hybrid.model.expressions.piecewise import ROUNDINGS

SMOOTH = [n for n, f in FUNCTIONS.items() if f.arity == 1 and n not in ("neg", "not", *ROUNDINGS)]
SELDOM = 'stocks.Y = 0\nflows.y = {to = "Y", rate = 0.001}\n'
TABLES = """
tables.storm = {x = [0, 100, 100.5, 101], y = [0, 0, 60, 0], interpolate = "linear"}
tables.pulse = {x = [0, 100, 100.01, 100.02], y = [0, 0, 60, 0], interpolate = "linear"}
tables.daily = {x = [0, 0.3, 0.31, 0.32], y = [1, 1, 101, 1], interpolate = "linear", period = 1}
parameters.at = 100
"""


def value_of(output, until, extra="", **settings):
    return single(f'{SELDOM}{TABLES}{extra}\noutputs.x = "{output}"', "ssa", until=until, **settings)["x"]


@pytest.mark.parametrize(
    ("output", "until", "right"),
    [
        ("peak(storm(t))", 3650, 60),
        ("total(storm(t))", 3650, 30),
        ("peak(pulse(t))", 365, 60),
        ("total(pulse(t))", 365, 0.6),
        ("trough(5 - pulse(t^2))", 365, -55),
        ("total(pulse(t^2) * 2 * t)", 365, 0.6),
        ("total(daily(t))", 500, 1000),
        ("total(max(0, sin(2 * pi * t)))", 4096, 4096 / math.pi),
        ("average(abs(cos(2 * pi * t)))", 1024, 2 / math.pi),
        ("total(sin(2 * pi * t)^2)", 4096, 2048),
        ("total(exp(-0.03 * t))", 1e6, 1 / 0.03),
        ("total(t * exp(-t))", 1e9, 1),
        ("total(exp(-((t - at) / 0.001)^2))", 1e4, 0.001 * math.sqrt(math.pi)),
        ("peak(1 + exp(-((t - at) / 0.001)^2))", 1e4, 2),
        ("total(1 / (1 + exp(-50 * (t - at))))", 1e3, 900),
        ("peak(t * exp(-t))", 1e6, 1 / math.e),
        ("trough(sin(2 * pi * t) * t / 4096)", 4096, -4095.75 / 4096),
        ("peak(t % 7)", 1e3, 7),
        ("peak(t^2 % 7)", 30, 7),
        ("total(floor(t^2))", 10, sum(10 - math.sqrt(k) for k in range(1, 100))),
        ("total(sin(t) > 0.5)", 200 * math.pi, 200 * math.pi / 3),
        ("peak(sin(t) > 0.999999)", 1e3, 1),
        ("total(if_else(t > at, sqrt(t - at), 0))", 200, 2000 / 3),
        ("total(sqrt(max(0, t - at)) + cos(t))", 200, 2000 / 3 + math.sin(200)),
        ("total(1 / sqrt(t))", 100, 20),
        ("total((t - 5)^(1 + (t > 3)))", 10, -10.5 + 133 / 3),
        ("total(2^(-t))", 1e5, 1 / math.log(2)),
        ("total(sin(t) - sin(t))", 20, 0),
        ("peak(sin(t)^2 + cos(t)^2)", 20, 1),
        ("first_time(pulse(t^2) > 30)", 3650, math.sqrt(100.005)),
    ],
)
def test_a_statistic_of_time_alone_is_right(output, until, right):
    assert value_of(output, until) == pytest.approx(right, rel=2e-5)


@pytest.mark.parametrize("name", SMOOTH)
def test_each_function_has_its_peak_and_total(name):
    """A wave in the argument, and a tilt, put the peak where no window would end by itself."""
    middle = 1.5 if name == "acosh" else 0.5
    inner = f"{name}({middle} + 0.45 * sin(t)) + 0.1 * cos(t)"

    def value(t):
        return FUNCTIONS[name].apply(middle + 0.45 * math.sin(t)) + 0.1 * math.cos(t)

    wave = [value(t) for t in np.linspace(0, math.tau, 20_000)]
    found = single(
        f'{SELDOM}variables.v = "{inner}"\noutputs = {{a = "peak(v)", b = "trough(v)", c = "total(v)"}}',
        "ssa",
        until=256 * math.tau,
    )
    right = [max(wave), min(wave), 256 * quad(value, 0, math.tau)[0]]
    assert list(found[["a", "b", "c"]]) == pytest.approx(right, rel=1e-6, abs=1e-7)


def test_the_automatic_engine_discounts_a_long_run_exactly():
    model = f'{SELDOM}outputs = {{a = "total(exp(-0.03 * t))", b = "total((1 + 0 * Y) * exp(-0.03 * t))"}}'
    found = result(model, 2, "auto", until=1e6)
    assert found.info["engine"] == "ssa"
    assert found.outcomes[["a", "b"]].to_numpy() == pytest.approx(1 / 0.03, rel=2e-5)


def test_statistics_begin_again_after_the_warm_up():
    assert value_of("peak(storm(t) + pulse(t / 10) / 2)", 3650, warmup=200) == pytest.approx(30)


def test_a_pulse_moves_with_a_parameter_that_an_event_sets():
    event = "events.e = {at = 50, set = {at = 700}}"
    assert value_of("total(pulse(t - at))", 3650, event) == pytest.approx(0.6, rel=2e-5)


def assert_mean(values, right):
    assert abs(values.mean() - right) < 4 * values.sem()


@pytest.mark.parametrize("integrand", ["Y * exp(-0.03 * t)", "worth / 2", "exp(log(Y) - 0.03 * t)"])
def test_a_discounted_count_has_its_mean(integrand):
    model = f"""
    stocks.Y = 10
    flows.y = {{from = "Y", rate = "Y / 20"}}
    variables.worth = "(Y * exp(-0.01 * t) + Y / exp(0.01 * t)) * exp(-0.02 * t)"
    outputs.x = "total({integrand})"
    """
    assert_mean(outcomes(model, 400, "ssa", until=1e6)["x"], 10 / (0.03 + 1 / 20))


def test_a_firing_can_set_off_a_pulse():
    model = f"""{TABLES}
    stocks = {{A = 1, B = 0}}
    flows.f = {{from = "A", to = "B", rate = "A"}}
    outputs = {{a = "total(pulse(t * B))", b = "peak(pulse(t * B))"}}
    """
    found = outcomes(model, 10, "ssa", until=1e5)
    assert found[["a", "b"]].to_numpy() == pytest.approx(np.tile([0.6, 60], (10, 1)), rel=2e-5)


def test_a_peak_just_before_a_firing_is_seen():
    model = """
    stocks.A = 1
    flows.f = {from = "A", rate = "A"}
    outputs = {top = "peak(A * t)", lifetime = "total(A)"}
    """
    found = outcomes(model, 20, "ssa", until=1e4)
    assert list(found["top"]) == pytest.approx(list(found["lifetime"]), rel=1e-9)


def test_a_wave_that_needs_too_many_windows_is_refused(monkeypatch):
    fields = timing.clock_fields
    monkeypatch.setattr(
        "hybrid.engines.counts.runner.clock_fields", lambda job: fields(replace(job, most_shortened=10_000))
    )
    with pytest.raises(hybrid.HybridError, match="cannot be followed"):
        value_of("total(sin(1e9 * t))", 100)


@pytest.mark.parametrize("output", ["peak(v)", "-trough(-v * (1 + 0 * Y))"])
def test_steps_end_at_the_corners_of_a_peak(output):
    model = f'{SELDOM}{TABLES}variables.v = "pulse(t)"\noutputs.x = "{output}"'
    assert single(model, "pos", until=365, dt=1)["x"] == pytest.approx(60)
