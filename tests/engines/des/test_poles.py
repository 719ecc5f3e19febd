"""A run stops at a pole of a rate, and passes what is sharp but has an integral."""

import math

import pytest
from running import single

import hybrid

MODEL = """
    stocks = { x = { initial = 1, continuous = true }, clock.continuous = true }
    flows.tick = { to = "clock", rate = 1 }
    flows.f = { to = "x", rate = "RATE" }
"""


@pytest.mark.parametrize(
    ("rate", "time"),
    [
        ("1 / (t - 3.3)", "3.3"),
        ("1 / (t - 3.3)^2", "3.3"),
        ("1 / abs(t - 3.3)", "3.3"),
        ("1 / (clock - 3.3)", "3.3"),
        ("x / (3.3 - t)", "3.3"),
        ("-1 / x", "0.5"),
        ("tan(t)", "1.5707"),
        ("1 / t", "0"),
        ("1 / (10 - t)", "10"),
    ],
)
def test_a_pole_ends_the_run(rate, time):
    with pytest.raises(hybrid.RunError, match=rf"flows\.f: the rate is .*infinit.* at t = {time}.*division"):
        single(MODEL.replace("RATE", rate), until=10)


def test_a_pole_in_a_total_names_the_output():
    with pytest.raises(hybrid.RunError, match=r"outputs\.area: .* at t = 3\.3"):
        single(MODEL.replace("RATE", "0") + 'outputs.area = "total(1 / (clock - 3.3))"', until=10)


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("1 / sqrt(t)", 2 * math.sqrt(10)),
        ("1 / sqrt(abs(t - 3.3))", 2 * math.sqrt(3.3) + 2 * math.sqrt(6.7)),
        ("log(abs(t - 3.3))", 3.3 * math.log(3.3) + 6.7 * math.log(6.7) - 10),
        ("1 + (t - 3.3) / sqrt((t - 3.3)^2)", 2 * 6.7),
        ("max(0, t - 5)^7", 5**8 / 8),
        ("1e-6 / (1e-12 + (t - 3.3)^2)", math.pi),
    ],
)
def test_what_has_an_integral_is_passed(rate, integral):
    assert single(MODEL.replace("RATE", rate), until=10)["f"] == pytest.approx(integral, rel=2e-5)
