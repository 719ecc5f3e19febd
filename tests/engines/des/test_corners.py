"""`des` misses nothing that happens between its events, however brief."""

import math

import pytest
from running import outcomes, single
from theory import assert_law, model_from

from hybrid.engines.des.curves import turns, value

CLOCK = """
    stocks = { level.continuous = true, pond.continuous = true }
    flows.rise = { to = "level", rate = 1 }
    parameters.t0 = 1e3
    events.begin = { at = 33.3, set = { t0 = "t" } }
    tables.once = { x = [0, 100, 100.5, 101], y = [0, 0, 60, 0], interpolate = "linear" }
    tables.often = { x = [0, 10, 10.01, 10.02], y = [0, 0, 100, 0], interpolate = "linear", period = 50 }
    run.until = 365
"""
SWING = """
    stocks = { x.continuous = true, v = { initial = 1, continuous = true } }
    flows = { move = { to = "x", rate = "v" }, pull = { from = "v", rate = "x" } }
"""
BELL = 0.001 * math.sqrt(math.pi)


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        ("once(t)", 30),
        ("once(t - t0)", 30),
        ("once(level)", 30),
        ("once(365 - level)", 30),
        ("often(t)", 8),
        ("often(level)", 8),
        ("(t > t0) * often(t - t0)", 7),
        ("exp(-((t - 123.4) / 0.001)^2)", BELL),
        ("2^(-((level - 123.4) / 0.001)^2)", BELL / math.sqrt(math.log(2))),
        ("1 / (1 + ((t - 200) / 0.01)^8)", 0.01 * math.pi / 4 / math.sin(math.pi / 8)),
        ("tanh((t - 50) / 0.001) - tanh((t - 50.1) / 0.001)", 0.2),
        ("max(0, 1 - abs(t - 77) / 0.01)", 0.01),
        ("max(0, 1 - ((level - 77) / 0.01)^2)", 0.04 / 3),
        ("if_else(t > t0, (t - t0) * exp((t0 - t) / 0.01), 0)", 1e-4),
        ("if_else(t >= t0 + 2 and t < t0 + 2.5, (t - t0 - 2) * (t0 + 2.5 - t), 0)", 0.5**3 / 6),
        ("floor(level) == 40", 1),
        ("level % 7 < 0.1", 5.3),
    ],
)
def test_a_brief_pulse_is_all_there(rate, area):
    found = single(f'{CLOCK}\nflows.fall = {{ to = "pond", rate = "{rate}" }}')
    assert found["pond"] == pytest.approx(area, rel=1e-6)
    assert single(f'{CLOCK}\noutputs.area = "total({rate})"')["area"] == pytest.approx(area, rel=1e-6)


def test_a_brief_peak_and_trough():
    text = CLOCK + 'outputs = { top = "peak(exp(-((t - 17) / 1e-3)^2))", low = "trough(5 - once(level))" }'
    assert list(single(text)[["top", "low"]]) == pytest.approx([1, -55], rel=1e-6)


@pytest.mark.parametrize(
    ("condition", "times", "first", "inside"),
    [
        ("level >= 40.2 and level < 41", 1, 40.2, 0.8),
        ("abs(level - 40) < 1e-4", 1, 39.9999, 2e-4),
        ("(level - 40) * (level - 40.001) < 0", 1, 40, 0.001),
        ("floor(level) == 40", 1, 40, 1),
        ("(level + 3) % 7 < 0.1", 52, 4, 5.2),
        ("level == 40.1", 1, 40.1, 0),
        ("level * level == 2", 1, math.sqrt(2), 0),
        ("(0.9 * level + 1) % 7 == 0", 47, 6 / 0.9, 0),
        ("level > 9 and t > t0 + 1 and t < t0 + 1.01", 1, 34.3, 0.01),
        ("once(level) > 59.4", 1, 100.495, 0.01),
    ],
)
def test_a_band_is_met_as_often_and_as_early(condition, times, first, inside):
    text = f"""{CLOCK}
        events.met.when = "{condition}"
        outputs = {{ first = "first_time({condition})", inside = "total({condition})" }}
    """
    found = single(text)
    assert list(found[["met", "first", "inside"]]) == pytest.approx([times, first, inside], abs=1e-8)
    assert single(CLOCK, stop=condition)["level"] == pytest.approx(first)


def test_a_threshold_that_is_barely_touched():
    text = f"""{SWING}
        events.top.when = "x > 0.999999"
        events.both.when = "x + v > 1.414212"
        events.never.when = "x + v > 1.414215"
        events.equal.when = "x == v"
    """
    assert list(single(text, until=30)[["top", "both", "never", "equal"]]) == [5, 5, 0, 10]


def test_a_stock_that_barely_runs_dry():
    text = """
        stocks.tank = { initial = 0.9999, continuous = true, nonnegative = true }
        flows.tide = { to = "tank", rate = "t - 1 - (1 - t)" }
        outputs.dry = "first_time(tank == 0)"
    """
    assert list(single(text, until=100)[["dry", "tank"]]) == pytest.approx([0.99, 99**2])


def test_a_random_rate_and_servers_in_a_band():
    text = """
        stocks = { level.continuous = true, q = { initial = 9, stay = 0.3, servers = "floor(level) == 40" } }
        flows.rise = { to = "level", rate = 1 }
        flows.bonus = { rate = "500 * (level > 20 and level < 20.01)" }
    """
    found = outcomes(text, 60, until=365)
    assert (found["q.served"] == 4).all()
    assert_law(found["bonus"], 5, math.sqrt(5))
    with pytest.raises(AssertionError, match=r"^mean"):
        assert_law(found["bonus"], 2.5, math.sqrt(5))


def test_users_code_waits_for_a_band_or_a_statistic():
    model = model_from(SWING + 'outputs = { top = "peak(x)", area = "total(x)" }')
    moments = {"abs(x - 0.5) < 1e-6": math.pi / 6, "x == 0.5": math.pi / 6}
    moments |= {"top > 0.99999": math.asin(0.99999), "area > 1.99999": math.acos(-0.99999)}

    @model.setup
    def wait(sim):
        for number, condition in enumerate(moments):
            sim.when(condition).callbacks.append(lambda _, name=f"at{number}": sim.tally(name, sim.now))

    found = single(model, until=20)
    assert [found[f"at{number}"] for number in range(4)] == pytest.approx(list(moments.values()), rel=1e-5)


def test_a_long_oscillation_keeps_its_size():
    assert list(single(SWING, until=100)[["x", "v"]]) == pytest.approx(
        [math.sin(100), math.cos(100)], abs=1e-6
    )


def test_a_cell_divides_each_time_it_has_doubled():
    text = """
        stocks.V = { continuous = true, initial = 1 }
        flows.grow = { to = "V", rate = "0.2 * V" }
        events.divide = { when = "V SIGN 2", set = { V = "V / 2" } }
    """
    for sign in (">=", "=="):
        found = single(text.replace("SIGN", sign), until=100)
        assert list(found[["divide", "V"]]) == pytest.approx([28, math.exp(20) / 2**28], rel=1e-6)


def test_the_turns_of_a_curve():
    assert turns((0.0, 1.0, 0.5, 0.2, 0.1)) == []
    curve = (0.0, 0.01, 1.0, 0.0, -4.5)
    assert len(turns(curve)) == 3
    for share in turns(curve):
        assert value(curve, share - 1e-6) == pytest.approx(value(curve, share + 1e-6), abs=1e-14)
