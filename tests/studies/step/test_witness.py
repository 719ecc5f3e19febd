"""A chosen step is proven by a witness, or the run says that it is not."""

import math
import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from theory import assert_law, model_from

import hybrid
from hybrid.studies.step import pilot, search

PULSE = (
    'stocks.x = 0\nflows.come = {{ to = "x", rate = "{size} * (1 + 1e4 * exp(-((t - 617.13) / 0.05)^2))" }}'
)
PULSE_MEAN = 1000 + 500 * math.sqrt(math.pi)
OSCILLATOR = """
    parameters.w = 1
    stocks = { x = { continuous = true, initial = 1 }, v = { continuous = true } }
    flows.moving = { to = "x", rate = "v" }
    flows.pulling = { to = "v", rate = "-w * w * x" }
"""
ROBERTSON = """
    parameters.k = 0.04
    stocks = { a = { continuous = true, initial = 1 }, b = { continuous = true }, c = { continuous = true } }
    flows.slow = { from = "a", to = "b", rate = "k * a" }
    flows.fast = { from = "b", to = "c", rate = "3e7 * b * b" }
    flows.back = { from = "b", to = "a", rate = "1e4 * b * c" }
    run.until = 4e5
"""
SIR = """
    parameters.N = 1e9
    stocks = { S = "N", I = 1000, R = 0 }
    flows.infection = { from = "S", to = "I", rate = "0.5 * S * I / N" }
    flows.recovery = { from = "I", to = "R", rate = "I / 4" }
    run.until = 200
"""


def quietly(text, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return hybrid.run(model_from(text), seed=1, workers=1, **settings)


@pytest.fixture
def blind_pilots(monkeypatch):
    """They begin with steps so long that all of them miss a pulse."""
    monkeypatch.setattr(search, "clock_step", lambda _: math.inf)


@pytest.mark.parametrize(
    ("text", "settings", "words"),
    [
        (SIR, {"parameters": {"N": 2000}}, "exact runs on engine ssa"),
        (SIR, {}, "on the deterministic model"),
        (SIR, {"engine": "css"}, "a solution that takes no step"),
        (
            'stocks.q = { initial = 9, stay = "uniform(0, 9)" }',
            {"engine": "css", "until": 5},
            "in shorter steps",
        ),
        (OSCILLATOR + 'flows.kick = { to = "v", rate = 1, stochastic = true }', {"until": 9}, "each firing"),
        (SIR, {"dt": 1}, "not checked"),
    ],
)
def test_info_says_how_the_step_was_checked(text, settings, words):
    assert words in quietly(text, **settings).info["dt_check"]


@pytest.mark.parametrize("size", [1, 1e7])
def test_a_witness_sees_what_every_pilot_misses(blind_pilots, size):
    found = quietly(PULSE.format(size=size), until=1000, engine="pos", replications=200).outcomes["x"]
    assert_law(
        found, size * PULSE_MEAN, math.sqrt(size * PULSE_MEAN), bias=0.2 / math.sqrt(size * PULSE_MEAN)
    )


def test_without_a_witness_those_pilots_are_wrong_and_the_run_says_that_it_is_not_proven(
    blind_pilots, monkeypatch
):
    monkeypatch.setattr(search.Witness, "on", lambda *_: None)
    with pytest.warns(UserWarning, match=r"dt: the step of .* is not proven.*engine ssa"):
        result = hybrid.run(model_from(PULSE.format(size=1)), until=1000, seed=1, workers=1)
    assert abs(result.outcomes["x"].mean() - PULSE_MEAN) > 200
    assert "not proven" in result.info["dt_check"]


def test_a_large_model_with_python_has_no_witness():
    model = model_from(SIR.replace("I = 1000, R = 0", "I = 1e8, R = 0, ward = 1"))

    @model.process("ward")
    def patient(sim, entity):
        yield sim.env.timeout(1)

    with pytest.warns(UserWarning, match="is not proven"):
        hybrid.run(model, until=2, replications=1, seed=1, workers=1)


def test_a_step_that_stays_contradicted_gives_way_to_the_exact_engine_or_is_doubted(
    blind_pilots, monkeypatch
):
    monkeypatch.setattr(search, "_MOST_CONTRADICTIONS", 0)
    model = model_from(PULSE.format(size=1))
    with pytest.warns(UserWarning, match=r"ran in place of pos.*(x|come) still differs"):
        assert_law(
            hybrid.run(model, until=1000, seed=1, workers=1).outcomes["x"], PULSE_MEAN, PULSE_MEAN**0.5
        )
    with pytest.warns(UserWarning, match="the outcomes may be wrong"):
        hybrid.run(model, until=1000, engine="pos", seed=1, workers=1)


@pytest.mark.parametrize("engine", ["pos", "css"])
def test_oscillators_poles_and_divisions_at_default_settings(engine):
    def ends(text, until):
        return quietly(text, engine=engine, until=until, replications=1).outcomes.iloc[0]

    assert ends(OSCILLATOR, 100)[["x", "v"]].tolist() == pytest.approx(
        [math.cos(100), -math.sin(100)], rel=1e-4
    )
    stock = "stocks.X = { initial = 1, continuous = true }\n"
    assert ends(stock + 'flows.f = { from = "X", rate = "X / (1e-4 + X)" }', 10)["X"] == pytest.approx(
        0, abs=1e-6
    )
    cell = 'flows.f = { to = "X", rate = "0.2 * X" }\nevents.e = { when = "X >= 2", set = { X = "X / 2" } }'
    assert ends(stock + cell, 100)["X"] == pytest.approx(math.exp(20) / 2**28, rel=1e-4)
    life = 'flows.f = { from = "X", rate = "X / 1000" }\noutputs.life = "total(X)"'
    assert ends(stock + life, 1e6)["life"] == pytest.approx(1000, rel=1e-4)


def test_an_oscillator_beside_a_random_flow_keeps_its_spread():
    kicks = 'flows.kick = { to = "v", rate = 20, stochastic = true }\nflows.drag = { from = "v", rate = 20 }'
    found = quietly(OSCILLATOR + kicks, until=100 * math.pi, replications=1000).outcomes
    assert_law(found["v"] + 1000, 1000, math.sqrt(20 * 50 * math.pi), bias=0.002)


def test_every_point_of_a_long_sweep_is_right():
    speeds = np.geomspace(0.01, 30, 60)
    found = hybrid.sweep(model_from(OSCILLATOR), {"w": speeds}, engine="css", until=10, workers=1).outcomes
    assert found["x"].to_numpy() == pytest.approx(np.cos(10 * speeds), abs=1e-4)


def robertson(k):
    def rates(_, y):
        slow, fast, back = k * y[0], 3e7 * y[1] ** 2, 1e4 * y[1] * y[2]
        return [back - slow, slow - fast - back, fast]

    return solve_ivp(rates, (0, 4e5), [1, 0, 0], "LSODA", rtol=1e-10, atol=1e-16).y[:, -1]


@pytest.mark.parametrize("engine", ["pos", "css"])
def test_very_stiff_equations_go_to_a_solver_and_resume(engine, tmp_path):
    first, again = (quietly(ROBERTSON, engine=engine, replications=n, out=tmp_path / "out") for n in (1, 2))
    assert first.outcomes[["a", "b", "c"]].iloc[0].tolist() == pytest.approx(robertson(0.04), rel=1e-4)
    assert (again.info["engine"], again.info["dt"], len(again.outcomes)) == (engine, None, 2)
    assert "A solver ran" in again.info["dt_check"] and "solver" in str(again)
    again.report(tmp_path / "report.html")


def test_a_sweep_of_stiff_equations():
    found = hybrid.sweep(model_from(ROBERTSON), {"k": [0.04, 0.4]}, engine="css", workers=1).outcomes
    assert found["a"].tolist() == pytest.approx([robertson(k)[0] for k in (0.04, 0.4)], rel=1e-4)


def test_stiff_equations_with_no_engine_named_run_on_des():
    with pytest.warns(UserWarning, match="des, which is exact, ran in place of pos.*stiff"):
        result = hybrid.run(model_from(ROBERTSON), replications=1, workers=1)
    assert result.outcomes["a"].iloc[0] == pytest.approx(robertson(0.04)[0], rel=1e-4)


def test_chaos_is_not_passed_off_as_accurate(monkeypatch):
    monkeypatch.setattr(pilot, "_MOST_STEPS", 20_000)
    text = """
        stocks = { x = { continuous = true, initial = 1 }, y.continuous = true, z.continuous = true }
        flows.a = { to = "x", rate = "10 * (y - x)" }
        flows.b = { to = "y", rate = "x * (28 - z) - y" }
        flows.c = { to = "z", rate = "x * y - 8 / 3 * z" }
    """
    with pytest.warns(UserWarning, match="not proven.*chaotic"):
        hybrid.run(model_from(text), engine="css", until=60, workers=1)


@pytest.mark.parametrize(("centre", "beside"), [(0, 1e9), (1e6, 1)])
def test_a_large_stock_does_not_loosen_the_digits_of_a_small_one(centre, beside):
    text = f"""
        stocks.x = {{ initial = {centre + 1}, continuous = true }}
        stocks.v = {{ continuous = true }}
        stocks.other = {{ initial = {beside}, continuous = true }}
        flows.dx = {{ to = "x", rate = "v" }}
        flows.dv = {{ to = "v", rate = "{centre} - x" }}
        flows.loss = {{ from = "other", rate = "other / 1000" }}
    """
    found = hybrid.run(model_from(text), engine="css", until=100).outcomes["v"].iloc[0]
    assert found == pytest.approx(-math.sin(100), rel=1e-4)


def test_quick_elimination_after_random_doses_gets_a_step_short_enough_for_it():
    text = """
        stocks.drug.continuous = true
        flows.cleared = { from = "drug", rate = "50 * drug" }
        events.dose = { every = "exponential(10)", set = { drug = "drug + 1" } }
        outputs.exposure = "50 * total(drug) + drug"
    """
    found = hybrid.run(model_from(text), engine="pos", until=365, replications=8, seed=1).outcomes
    assert found["exposure"].to_numpy() == pytest.approx(found["dose"].to_numpy(), rel=0.02)


def test_a_witness_sees_a_band_that_steps_hit_now_and_then():
    """No step polices this one. The few that land in it give values so wild that they hide the bias."""
    text = 'stocks.X = 0\nflows = { go = { to = "X", rate = 100 }, Y.rate = "1000 * (1 + (X - 5000)^2)^-1" }'
    # X stays at each value for an exponential time, in which Y fires a geometric number of times.
    means = 10 / (1 + np.arange(-5000.0, 5000.0) ** 2)
    found = quietly(text, engine="pos", until=100, replications=300).outcomes["Y"]
    assert_law(found, means.sum(), math.sqrt((means + means**2).sum()), 9, bias=0.02)


def test_the_errors_of_steps_do_not_pass_for_the_spread_of_a_deterministic_stock():
    """Firings end steps at random times, so `level` differs a little between replications."""
    text = """
        stocks.level.continuous = true
        flows.tide = { to = "level", rate = "cos(t)" }
        flows.flood.rate = "100 * (level > 0.9)"
    """
    result = quietly(text, engine="pos", until=100)
    assert result.info["dt"] > 0.001
    assert result.outcomes["level"].to_numpy() == pytest.approx(math.sin(100), rel=1e-4)
    mean = 16 * 100 * 2 * math.acos(0.9)
    assert_law(result.outcomes["flood"], mean, math.sqrt(mean))


@pytest.mark.parametrize(("pace", "until"), [(0.0849, 365), (0.0849 / 30, 365 * 30)])
def test_a_long_run_does_not_loosen_the_digits_of_an_average(pace, until):
    text = f"""
        stocks = {{ x = {{ continuous = true, initial = 20 }}, y = {{ continuous = true, initial = 100 }} }}
        flows.feed = {{ from = "x", to = "y", rate = "{pace} * x" }}
        flows.drain = {{ from = "y", rate = "y / {until}" }}
        outputs.level = "average(y)"
    """
    # At this drain the average is what has drained: all that there was, less what is left.
    left = (100 + 20 * pace / (pace - 1 / until)) / math.e
    found = quietly(text, engine="css", until=until).outcomes["level"].iloc[0]
    assert found == pytest.approx(120 - left, rel=0.8e-4)
