"""`des` is exact however a rate changes."""

import math

import pytest
from running import outcomes, result, single
from theory import assert_law

import hybrid


def test_decay_is_binomial_and_the_test_can_tell():
    left = outcomes('stocks.x = 20\nflows.decay = { from = "x", rate = "x" }', 1000, until=1)["x"]
    p = math.exp(-1)
    assert_law(left, 20 * p, math.sqrt(20 * p * (1 - p)))
    with pytest.raises(AssertionError, match=r"^mean"):
        assert_law(left, 20 * 0.8**5, math.sqrt(20 * p * (1 - p)))  # Euler's steps of 0.2
    with pytest.raises(AssertionError, match=r"^sd"):
        assert_law(left, 20 * p, math.sqrt(20 * p))  # Poisson's spread


@pytest.mark.parametrize(
    ("rate", "mean"),
    [
        ("2 * t", 9),
        ("3 * (1 + sin(2 * pi * t))", 9),
        ("4000 * exp(-((t - 1.7) / 0.001)^2)", 4 * math.sqrt(math.pi)),
        ("if_else(t > T and t < T + 0.001, 5000, 0)", 5),
        ("if_else(t % 1 > 0.75, 8, 0)", 6),
        ("ramp(t)", 6),
        ("1 / sqrt(t)", 2 * math.sqrt(3)),
    ],
)
def test_a_rate_that_changes_with_time(rate, mean):
    text = f"""
        parameters.T = "uniform(1, 2)"
        tables.ramp = {{ x = [0, 1, 2], y = [0, 6, 0], interpolate = "linear" }}
        stocks.x = 0
        flows.come = {{ to = "x", rate = "{rate}" }}
    """
    assert_law(outcomes(text, 250, until=3)["x"], mean, math.sqrt(mean))


def test_a_rate_that_reads_a_continuous_stock_which_it_changes():
    """A tank fills at rate 1, and is emptied at a rate equal to its level: Rayleigh times."""
    text = """
        stocks.level.continuous = true
        flows.fill = { to = "level", rate = 1 }
        flows.fail = { rate = "level", to = { level = 0 }, stochastic = true }
        outputs.first = "first_time(fail > 0)"
        run = { until = 50, stop = "fail > 0" }
    """
    found = outcomes(text, 500)
    assert_law(found["first"], math.sqrt(math.pi / 2), math.sqrt(2 - math.pi / 2))
    assert found["level"].to_numpy() == pytest.approx(found["first"].to_numpy())


def test_equations_and_their_statistics():
    text = """
        stocks = { x = { continuous = true }, v = { initial = 1, continuous = true } }
        flows.move = { to = "x", rate = "v" }
        flows.pull = { from = "v", rate = "x" }
        [outputs]
        top = "peak(x)"
        bottom = "trough(x)"
        area = "total(x)"
        half = "first_time(x > 0.5)"
        positive = "total(x > 0)"
        wave = "peak(sin(40 * t) * t)"
    """
    run = result(text, until=5, every=0.25)
    found = run.outcomes.iloc[0]
    expected = {"x": math.sin(5), "top": 1, "bottom": -1, "area": 1 - math.cos(5), "half": math.pi / 6}
    expected |= {"positive": math.pi, "wave": 4.90880, "move": math.sin(5)}
    assert found[list(expected)].to_dict() == pytest.approx(expected, rel=1e-5)
    path = run.paths.loc[0]["x"]
    assert path.to_numpy() == pytest.approx([math.sin(t) for t in path.index], abs=1e-7)


def test_a_nonnegative_stock_passes_on_only_what_it_gets():
    text = """
        stocks.tank = { initial = 2, continuous = true, nonnegative = true }
        stocks.a.continuous = true
        stocks.b.continuous = true
        flows.fill = { to = "tank", rate = "if_else(t < 3, 2, 5)" }
        flows.one = { from = "tank", to = "a", rate = 1 }
        flows.three = { from = "tank", to = "b", rate = 3 }
        outputs = { dry = "first_time(tank <= 0)", least = "trough(tank)" }
    """
    found = single(text, until=4)
    assert list(found[["tank", "a", "b", "dry", "least"]]) == pytest.approx([1, 3, 9, 1, 0], abs=1e-7)


def test_the_equations_do_not_stride_over_a_short_pulse():
    text = """
        parameters.T = "uniform(10, 90)"
        stocks.x.continuous = true
        flows.dose = { to = "x", rate = "if_else(t >= T and t < T + 0.001, 1000, 0) + 500 * (5 < t < 5.002)" }
    """
    assert outcomes(text, 5, until=100)["x"].to_numpy() == pytest.approx(2, rel=1e-5)


def test_a_rate_that_switches_back_and_forth_holds_its_stock():
    text = """
        stocks.heat.continuous = true
        flows.warm = { to = "heat", rate = "if_else(heat < 5, 3, 0)" }
        flows.cool = { from = "heat", rate = 1 }
    """
    found = single(text, until=10)
    assert list(found[["heat", "warm"]]) == pytest.approx([5, 15], rel=1e-3)


def test_an_exponential_stay_follows_its_mean():
    for mean, survive in (("if_else(t < 1, 1e9, 1)", math.exp(-1)), ("1 / t", math.exp(-2))):
        text = f'stocks.q = {{ initial = 20, stay = "exponential({mean})" }}'
        left = outcomes(text, 150, until=2)["q"]
        assert_law(left, 20 * survive, math.sqrt(20 * survive * (1 - survive)))


def test_marks_catalysts_and_pairs():
    text = """
        stocks = { gene = 1, none = 0, made = 0, never = 0, odd = 7, cost.continuous = true }
        [flows]
        burst = { from = "gene", to = { gene = 1, made = "poisson(2)", cost = "uniform(0, 2)" }, rate = 4 }
        blocked = { from = "none", to = { none = 1, never = 1 }, rate = 1e9 }
        pair = { from = { odd = 2 }, rate = 50 }
    """
    found = outcomes(text, 500, until=1)
    assert_law(found["made"], 8, math.sqrt(4 * 6))
    assert_law(found["cost"], 4, math.sqrt(4 * 4 / 3))
    assert (found[["gene", "never", "odd", "pair"]] == [1, 0, 1, 3]).all().all()


@pytest.mark.parametrize(
    ("flow", "words"),
    [
        ('from = "x", rate = "x - 1"', "flows.f: the rate is negative .* t = 0 in replication 0"),
        ('from = "x", rate = "1e-6 * (4 - t)"', "flows.f: the rate is negative .* t = 4"),
        ('to = "x", rate = "0 * sqrt(3 - t)"', "flows.f: the rate is not a number"),
        ('to = "x", rate = "1 / x"', "flows.f: the rate is infinite"),
        ('to = "x", rate = "w"', "flows.f: the rate is negative"),
        ('to = "w", rate = "log(w)"', "flows.f: the rate is"),
        ('to = "w", rate = "9 * w^2"', r"(stocks\.w|flows\.f): "),
        ('to = { x = "t % 1" }, rate = 9', "flows.f: the amount of x is 0.* be a whole number"),
        ("to = { x = 1e12 }, rate = 9", "stocks.x: .* live individuals"),
    ],
)
def test_a_rate_or_an_amount_that_goes_wrong(flow, words):
    text = f"""
        stocks = {{ x = 0, w = {{ initial = 1, continuous = true }} }}
        flows.leak = {{ from = "w", rate = 1 }}
        flows.f = {{ {flow} }}
    """
    with pytest.raises(hybrid.RunError, match=words):
        result(text, until=5)


def test_a_long_chain_of_variables_that_each_read_the_last_twice():
    model = hybrid.Model()
    model.stock("x", 3)
    model.variable("v0", "x")
    for i in range(1, 1500):
        model.variable(f"v{i}", f"(v{i - 1} + v{i - 1}) / 2")
    model.flow("go", "x", rate="v1499")
    assert single(model, until=100, every=100)["go"] == 3


def test_a_replication_depends_on_its_number_alone_and_not_on_recording():
    text = """
        stocks = { w = { initial = 5, continuous = true }, q = { servers = 1, stay = "gamma(1, 1)" } }
        flows.leak = { from = "w", rate = "w * q / 9" }
        flows.come = { to = "q", rate = "w / 3" }
    """
    whole = result(text, 4, until=9, every=0.01).outcomes
    assert result(text, 1, until=9, first=3, keep=0, every=9).outcomes.equals(whole.loc[[3]])


def test_swept_points_share_their_arrivals():
    model = hybrid.Model()
    model.parameter("beds", 1)
    model.stock("q", servers="beds", stay="exponential(1)")
    model.flow("come", None, "q", rate=2)
    swept = hybrid.sweep(model, {"beds": [1, 3]}, engine="des", until=9, replications=5, seed=1, workers=1)
    few, many = (points for _, points in swept.outcomes.groupby("beds"))
    assert list(few["come"]) == list(many["come"])
    assert few["q.served"].sum() < many["q.served"].sum()


@pytest.mark.parametrize(
    ("flows", "words"),
    [
        (
            'birth = { to = "x", rate = "60 * x" }, death = { from = "x", rate = "10 * x" }',
            "live individuals",
        ),
        ("f = { rate = 1e15 }", "flows.f: .* events in a replication"),
    ],
)
def test_a_run_that_is_bound_to_pass_a_limit_ends_early(flows, words, monkeypatch):
    monkeypatch.setattr("hybrid.engines.individuals.runner._FIRST_EXPLOSION_CHECK", 2000)
    monkeypatch.setattr("hybrid.engines.individuals.explosion_check._LARGE", 500)
    with pytest.raises(hybrid.RunError, match=words):
        result(f"stocks.x = 10\nflows = {{ {flows} }}", until=1)


def test_the_outlook_leaves_growth_that_levels_off_as_it_was(monkeypatch):
    text = 'stocks.x = 10\nflows.birth = { to = "x", rate = "50 * x * max(0, 1 - x / 3000) * (1 + t)" }'
    plain = result(text, until=1).paths
    monkeypatch.setattr("hybrid.engines.individuals.runner._FIRST_EXPLOSION_CHECK", 2000)
    monkeypatch.setattr("hybrid.engines.individuals.explosion_check._LARGE", 500)
    assert result(text, until=1).paths.equals(plain)
