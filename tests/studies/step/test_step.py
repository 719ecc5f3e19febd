import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from theory import assert_law, model_from

import hybrid
from hybrid.engines.plan import plan
from hybrid.studies.step.choice import _extremes, choose_step
from hybrid.studies.step.pilot import round_step

SIR = """
parameters = { S0 = 1e6, I0 = 100, p = 5e-7 }
stocks = { S = "S0", I = "I0", R = 0 }
flows.infection = { from = "S", to = "I", rate = "p * S * I" }
flows.recovery = { from = "I", to = "R", rate = "I / 4" }
run.until = 200
"""
DECAY = """
parameters = { unit = 1, k = 0.1, atoms = 10000 }
stocks.x = "atoms"
flows.decay = { from = "x", rate = "k / unit * x" }
run.until = "30 * unit"
"""


def step_of(text, **settings):
    return choose_step(plan(model_from(text), settings)[0]).dt


def outcomes_of(text, replications=128, **settings):
    return hybrid.run(model_from(text), replications=replications, seed=1, workers=1, **settings).outcomes


def assert_accurate(values, mean, sd):
    allowed = np.clip(0.02 * abs(mean), 0.02 * sd, 0.2 * sd)
    assert_law(values, mean, sd, bias=allowed / abs(mean))


def test_the_step_for_a_million_is_accurate_and_not_needlessly_short():
    dt = step_of(SIR)
    assert dt >= 0.1
    assert_accurate(outcomes_of(SIR, 1000, dt=dt)["infection"], 796_880, 910)
    with pytest.raises(AssertionError):
        assert_accurate(outcomes_of(SIR, 1000, dt=2)["infection"], 796_880, 910)


def test_a_cruder_scheme_gets_a_shorter_step():
    alive = math.exp(-3)
    assert step_of(DECAY, scheme="euler") < step_of(DECAY)
    assert_accurate(
        outcomes_of(DECAY, 4000, scheme="euler")["x"], 1e4 * alive, math.sqrt(1e4 * alive * (1 - alive))
    )


@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_any_time_scale(unit):
    scaled = step_of(DECAY, scheme="euler", parameters={"unit": unit}) / unit
    assert scaled == pytest.approx(step_of(DECAY, scheme="euler"), rel=0.4)


def test_the_step_depends_on_model_and_settings_alone():
    assert step_of(DECAY, seed=1, replications=3, workers=1) == step_of(
        DECAY, seed=2, replications=999, workers=2
    )


def test_steps_that_are_all_far_too_long_do_not_pass_by_agreeing():
    assert_accurate(outcomes_of(SIR, 100, until=20_000)["infection"], 796_880, 910)


def test_a_model_that_is_fast_only_late():
    text = """
    parameters.k = 0.001
    stocks.x = 10000
    flows.decay = { from = "x", rate = "k * x" }
    events.heat = { at = 19.9, set = { k = 20 } }
    run.until = 20
    """
    alive = math.exp(-0.0199 - 2)
    assert_accurate(outcomes_of(text)["x"], 1e4 * alive, math.sqrt(1e4 * alive * (1 - alive)))


@pytest.mark.parametrize(
    "spell",
    [
        'variables.k = "if_else(5 < t < 5.02, 100, 0)"',
        """parameters = { k = 0, T = "uniform(1, 9)" }
        events = { on = { at = "T", set = { k = 100 } }, off = { at = "T + 0.02", set = { k = 0 } } }""",
    ],
)
def test_a_short_spell_of_growth_between_two_cuts(spell):
    text = f'{spell}\nstocks.x = 1000\nflows.birth = {{ to = "x", rate = "k * x" }}\nrun.until = 10'
    growth = math.exp(2)
    assert_accurate(outcomes_of(text)["x"], 1e3 * growth, math.sqrt(1e3 * growth * (growth - 1)))


def test_jumps_that_euler_sees_only_at_ticks():
    text = 'stocks.x = 0\nflows.come = { to = "x", rate = "1000 * (t % 24 < 0.3)" }\nrun.until = 240'
    assert_accurate(outcomes_of(text, scheme="euler")["x"], 3000, math.sqrt(3000))


def test_steps_that_events_cut_short_do_not_pass_by_agreeing():
    assert step_of(SIR + "events.day = { every = 1 }") < 0.8


@pytest.mark.parametrize(
    ("rate", "mean"),
    [("1 + 1e4 * exp(-((t - 617) / 0.5)^2)", 1000 + 5e3 * math.sqrt(math.pi)), ("1 + cos(4 * pi * t)", 1000)],
)
def test_pulses_and_cycles_are_not_stepped_over(rate, mean):
    text = f'stocks.x = 0\nflows.come = {{ to = "x", rate = "{rate}" }}\nrun.until = 1000'
    assert_accurate(outcomes_of(text, 64)["x"], mean, math.sqrt(mean))


@pytest.mark.parametrize("scheme", ["euler", "trapezoidal", "rk4"])
def test_a_deterministic_model_is_right_to_four_digits(scheme):
    found = outcomes_of(DECAY, 1, engine="css", scheme=scheme)["x"].iloc[0]
    assert found == pytest.approx(1e4 * math.exp(-3), rel=1e-4)


def test_a_time_that_is_seen_at_ticks_is_right_to_four_digits():
    found = outcomes_of(DECAY + 'outputs.half = "first_time(x < atoms / 2)"', 1, engine="css")["half"].iloc[0]
    assert found == pytest.approx(10 * math.log(2), rel=1e-4)


def test_a_stiff_model_that_ends_on_zero():
    text = """
    stocks = { x = { continuous = true }, y = { continuous = true } }
    flows = { a = { to = "x", rate = "1000 * (1 - x)" }, b = { to = "y", rate = "cos(pi * t)" } }
    run.until = 10
    """
    assert outcomes_of(text, 1).iloc[0][["x", "y"]].tolist() == pytest.approx([1, 0], abs=1e-4)


def test_it_divides_every_and_holds_the_bands():
    settings = {"engine": "css", "parameters": {"k": 3}, "every": 0.3}
    result = hybrid.run(model_from(DECAY), **settings)
    assert 0.3 / result.info["dt"] == pytest.approx(round(0.3 / result.info["dt"]))
    band = result.bands["x"]["mean"]
    assert band.to_numpy() == pytest.approx(1e4 * np.exp(-3 * band.index.to_numpy()), abs=1)


def test_a_sweep_takes_the_step_of_its_fastest_point():
    swept = hybrid.sweep(model_from(DECAY), {"k": [0.001, 0.3, 0.01]}, engine="css", workers=1).outcomes
    assert swept["x"].to_numpy() == pytest.approx(1e4 * np.exp(-30 * swept["k"].to_numpy()), rel=1e-4)


def test_where_no_step_is_affordable_it_names_ssa():
    text = """
    stocks = { A = 5, B = 0 }
    flows.on = { from = "A", to = "B", rate = "1e9 * A" }
    flows.off = { from = "B", to = "A", rate = "1e9 * B" }
    run.until = 1000
    """
    with pytest.raises(hybrid.ModelError, match=r"dt: no affordable step.*engine ssa"):
        step_of(text)


def test_a_fault_of_the_model_is_told_as_the_run_would_tell_it():
    with pytest.raises(hybrid.RunError, match=r"flows\.growth.*seed=7"):
        step_of('stocks.x = 0\nflows.growth = { to = "x", rate = "20 - 10 * t" }\nrun.until = 5', seed=7)


def test_a_model_with_python_is_piloted_as_a_hybrid():
    model = model_from(
        DECAY.replace("k = 0.1", "k = 10") + 'stocks.ward = 1\nflows.come = { to = "x", rate = 1000 }'
    )

    @model.process("ward")
    def patient(sim, entity):
        yield sim.env.timeout(1)

    assert hybrid.run(model, until=5, replications=1, seed=1, workers=1).info["dt"] <= 0.05


@given(st.floats(1e-12, 1e12), st.floats(1, 1e6))
def test_rounding_never_lengthens_the_step_nor_halves_it(step, ratio):
    every = step * ratio
    for rounded in (round_step(step, None), round_step(step, every)):
        assert step / 2.01 <= rounded <= step * (1 + 1e-8)
    assert every / rounded == pytest.approx(round(every / rounded))


def test_the_corners_of_a_grid_are_tried():
    grid = np.array([(a, b) for a in range(5) for b in range(5)], float)
    assert {0, 24} <= set(_extremes(grid))
    assert len(_extremes(grid)) <= 7
