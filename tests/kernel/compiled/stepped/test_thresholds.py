"""A threshold is met as often as on an exact engine, and as early, however long the step."""

import math
from dataclasses import replace

import numpy as np
import pytest
from runners import assert_same, chunk_of, differences, job_of, only, outcomes, started
from scipy import stats
from theory import assert_law, law_of, law_with, model_from, share

import hybrid

SCHEMES = ["trapezoidal", "midpoint", "rk4"]
ARRIVALS = 'stocks = { X = 0, Y = 0 }\nflows.come = { to = "X", rate = 100 }\n'
BOXES = """
    stocks = { tray = 0, packed = 0 }
    flows.come = { to = "tray", rate = 2 }
    events.pack = { when = "tray >= 3", move = { from = "tray", to = "packed", count = 3 } }
    run.until = 480
"""
ICU = """
    parameters = { beds = 500, patients = 100 }
    stocks = { ICU = "beds", refused = 0 }
    flows.admit = { to = "ICU", rate = "if_else(ICU < beds, patients, 0)" }
    flows.refuse = { to = "refused", rate = "if_else(ICU < beds, 0, patients)" }
    flows.leave = { from = "ICU", rate = "ICU / 10" }
    outputs.all = "admit + refuse"
"""


def gamma(count, rate):
    return law_of(stats.gamma(count, scale=1 / rate))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_trigger_that_its_action_undoes_never_sticks(scheme):
    found = outcomes(BOXES, "pos", 400, dt=8, scheme=scheme)
    assert_law(found["pack"], 959 / 3, math.sqrt(960 + 2 / 3) / 3)
    assert_law(found["tray"], *law_with([1 / 3] * 3))


@pytest.mark.parametrize("engine", ["pos", "hybrid"])
def test_euler_at_a_given_step_looks_at_ticks_and_warns_of_a_stuck_trigger(engine):
    with pytest.warns(UserWarning, match=r"events\.pack: .*still true"):
        result = hybrid.run(model_from(BOXES), engine=engine, dt=8, scheme="euler", replications=20, seed=1)
    assert result.outcomes["pack"].mean() < 10
    assert "pack" not in result.info["guards"]


def test_euler_at_the_automatic_step_is_policed():
    result = hybrid.run(model_from(BOXES), engine="pos", scheme="euler", replications=400, seed=1, workers=1)
    assert_law(result.outcomes["pack"], 959 / 3, math.sqrt(960 + 2 / 3) / 3)


@pytest.mark.parametrize(("dt", "is_seen"), [(2.5, False), (2, True)])
def test_a_model_can_ask_for_ticks_alone_at_one_step(dt, is_seen):
    text = ARRIVALS + 'events.hit = { when = "X == 5000" }\nrun = { until = 100, ticks_only_at = 2.5 }'
    assert outcomes(text, "pos", 32, dt=dt)["hit"].all() == is_seen


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("rate", ["1000", "40 * t", "1e6 * (t > 7)", "1e5 * max(0, t - 31.3)"])
def test_a_count_that_passes_through_a_value(scheme, rate):
    text = (
        f'stocks.X = 0\nflows.come = {{ to = "X", rate = "{rate}" }}\nevents.hit = {{ when = "X == 5000" }}'
    )
    assert (outcomes(text, "pos", 64, dt=5, until=40, scheme=scheme)["hit"] == 1).all()


def test_a_stop_leaves_no_overshoot_and_comes_on_time():
    found = outcomes(ARRIVALS + 'outputs.end = "t"', "pos", 2000, dt=7, until=100, stop="X >= 250")
    assert (found["X"] == 250).all()
    assert_law(found["end"], *gamma(250, 100))


def test_the_first_time_of_a_flag_that_a_trigger_sets():
    text = """
        parameters.alarm = 0
        stocks.X = 0
        flows.come = { to = "X", rate = "10 * (t < 10)" }
        events.raise = { when = "X >= 20", once = true, set = { alarm = 1 } }
        outputs.at = "first_time(alarm == 1)"
    """
    assert_law(outcomes(text, "pos", 2000, dt=2.5, until=365)["at"], *gamma(20, 10))
    with pytest.raises(AssertionError):
        assert_law(outcomes(text, "pos", 2000, dt=2.5, until=365, scheme="euler")["at"], *gamma(20, 10))


def test_a_rate_that_is_followed_singly_may_rise_or_fall_within_a_step():
    for rate, time_of in (("t / 2", lambda x: 2 * np.sqrt(x)), ("10 / (1 + t)", lambda x: np.expm1(x / 10))):
        text = (
            f'stocks.X = 0\nflows.come = {{ to = "X", rate = "{rate}" }}\noutputs.at = "first_time(X == 6)"'
        )
        law = law_with(
            np.full(20_000, 1 / 20_000), time_of(stats.gamma(6).ppf(np.arange(0.5, 20_000) / 20_000))
        )
        assert_law(outcomes(text, "pos", 20_000, dt=0.25, until=40)["at"], *law, bias=0.005)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "window", ["t >= t0 + 2 and t < t0 + 2.5", "t0 + 2 < t <= t0 + 2.5", "abs(t - t0 - 9) < 0.25"]
)
def test_a_window_that_opens_after_an_event(scheme, window):
    text = f"""
        parameters.t0 = 1e9
        events.declared = {{ at = "uniform(20, 40)", set = {{ t0 = "t" }} }}
        flows.given.rate = "if_else({window}, 100, 0)"
    """
    assert_law(
        outcomes(text, "pos", 1000, dt=10, until=100, scheme=scheme)["given"], *law_of(stats.poisson(50))
    )
    assert only(text, "css", dt=10, until=100, scheme=scheme)["given"] == pytest.approx(50, rel=1e-6)


@pytest.mark.parametrize(
    "band", ["X >= 5000 and X < 5010", "floor(X / 10) == 500", "inside(X)", "come % 8000 >= 7990"]
)
def test_a_band_that_is_entered_and_left_within_a_step(band):
    text = f"""{ARRIVALS}
        tables.inside = {{ x = [0, 5000, 5010], y = [0, 1, 0] }}
        flows.bonus = {{ to = "Y", rate = "100 * ({band})" }}
        outputs.time = "total({band})"
    """
    found = outcomes(text, "pos", 1000, dt=5, until=100)
    assert_law(found["Y"], *law_of(stats.nbinom(10, 0.5)))
    assert_law(found["time"], *gamma(10, 100))
    assert only(text, "css", dt=5, until=100)["Y"] == pytest.approx(10, rel=1e-5)


def test_how_often_a_count_that_wanders_crosses_a_level():
    text = """
        stocks.X = 400
        flows = { come = { to = "X", rate = 400 }, go = { from = "X", rate = "X" } }
        events.up = { when = "X > 425" }
        outputs = { above = "total(X > 425)", first = "first_time(X < 380)" }
    """
    ours, exact = (outcomes(text, engine, 2000, dt=0.1, until=5) for engine in ("pos", "ssa"))
    assert not differences(ours, exact, bias=0.01)
    assert "mean of up" in differences(outcomes(text, "pos", 2000, dt=0.1, until=5, scheme="euler"), exact)


def test_a_rare_count_beside_a_billion_is_followed_singly_and_the_billion_is_not():
    text = """
        stocks = { S = 1e9, ward = 0 }
        flows = { lose = { from = "S", rate = "S / 100" }, admit = { to = "ward", rate = "S / 1e9" } }
        outputs.full = "first_time(ward == 3 and S > 0)"
    """
    chunk = chunk_of(job_of(text, "pos", dt=1, until=50), range(2000))
    assert chunk.steps < 2000 * 60
    hazards = 100 * -np.expm1(-chunk.outcomes[:, -1] / 100)
    assert_law(hazards, *gamma(3, 1))


@pytest.mark.parametrize(("beds", "dt"), [(500, 0.1), (500, 2), (5_000_000, 1)])
def test_two_gated_rates_keep_their_sum(beds, dt):
    # With millions the gate chatters too often to be followed, and is blurred.
    found = outcomes(ICU, "pos", 64, dt=dt, until=20, parameters={"beds": beds, "patients": beds / 5})
    assert_law(found["all"], *law_of(stats.poisson(4 * beds)))
    assert_law(found["leave"], 2 * beds, math.sqrt(2 * beds), bias=0.005)


@pytest.mark.parametrize("gate", ["I > 5e4", "share > 0.05", "20 * I > S + I + R"])
def test_a_lone_gate_on_large_counts_is_crossed_in_a_few_brief_steps(gate):
    text = f"""
        variables.share = "I / (S + I + R)"
        stocks = {{ S = 1e6, I = 3e4, R = 0 }}
        flows.infection = {{ from = "S", to = "I", rate = "if_else({gate}, 0.4, 0.5) * I" }}
        flows.recovery = {{ from = "I", to = "R", rate = "I / 4" }}
    """
    assert chunk_of(job_of(text, "pos", dt=0.1, until=4), range(64)).steps < 64 * 70
    assert not differences(
        *(outcomes(text, engine, 1000, dt=0.1, until=4) for engine in ("pos", "ssa")), 2e-4
    )


def test_two_gates_on_one_large_count_enclose_a_band_that_is_followed_exactly():
    text = 'flows = { X.rate = 1e4, Y.rate = "1e4 * (X >= 50000) * (X < 50100)" }'
    assert_law(outcomes(text, "pos", 2000, dt=1, until=9)["Y"], *law_of(stats.nbinom(100, 0.5)))


def test_a_gate_along_which_a_fluid_slides():
    found = only(ICU, "css", dt=0.25, until=20)
    assert found["all"] == pytest.approx(2000, rel=1e-9)
    assert (found["ICU"], found["admit"]) == pytest.approx((500, 1000), rel=2e-4)


@pytest.mark.parametrize("engine", ["pos", "css"])
def test_a_band_of_a_continuous_stock(engine):
    text = """
        stocks.level = { continuous = true }
        flows.rise = { to = "level", rate = 1 }
        events.passed = { when = "level >= 40.2 and level < 41" }
        outputs = { inside = "total(level >= 40.2 and level < 41)", at = "first_time(level > 77.7)" }
    """
    found = only(text, engine, dt=10, until=365)
    assert (found["passed"], found["inside"], found["at"]) == pytest.approx((1, 0.8, 77.7), rel=1e-6)


@pytest.mark.parametrize("engine", ["pos", "css"])
def test_a_real_value_equals_what_it_passes_through_but_not_what_it_tends_to(engine):
    text = """
        parameters.t0 = "uniform(1, 2)"
        variables.level = "2 * x + 1"
        stocks = { x = { continuous = true, initial = -3 }, y = { continuous = true, initial = 1 } }
        flows = { rise = { to = "x", rate = 0.37 }, fade = { from = "y", rate = "y" } }
        events = { zero.when = "x == 0", never.when = "y == 0", timer.when = "t == t0 + 2" }
        outputs.at = "first_time(level == 9 and t > 1)"
    """
    found = only(text, engine, dt=0.1, until=40)
    assert [found[name] for name in ("zero", "never", "timer", "at")] == pytest.approx([1, 0, 1, 7 / 0.37])


def test_amounts_that_are_drawn():
    text = """
        stocks.cost = { continuous = true }
        flows.claim = { to = { cost = "exponential(2)" }, rate = 50, stochastic = true }
        run.stop = "cost > 300"
    """
    found = outcomes(text, "pos", 1000, dt=2, until=100)
    assert_law(found["cost"] - 300, *law_of(stats.expon(scale=2)))
    assert_law(found["claim"] - 1, *law_of(stats.poisson(150)))


@pytest.mark.parametrize("stay", ["exponential(2)", "gamma(2, 1)", "lognormal(2, 1)", "2"])
@pytest.mark.parametrize("crowd", [30, 3000])
def test_those_who_leave_a_station_are_seen_one_by_one(stay, crowd):
    text = f"""
        stocks = {{ gone = 0, q = {{ stay = "{stay}", then = "gone" }} }}
        flows.come = {{ to = "q", rate = "{crowd} * (t < 1)" }}
        events.hit = {{ when = "gone == {crowd // 3}" }}
        outputs = {{ at = "first_time(gone >= {crowd // 3})", empty = "first_time(t > 1 and q == 0)" }}
    """
    ours, exact = (outcomes(text, engine, 300, dt=0.1, until=60) for engine in ("pos", "ssa"))
    assert (ours["hit"] == (ours["come"] >= crowd // 3)).all()
    assert not differences(
        *({name: found[name] for name in ("at", "empty")} for found in (ours, exact)), 0.01
    )


def test_the_line_of_a_queue_is_seen_between_ticks():
    text = """
        stocks.spare = 0
        stocks.q = { servers = 2, capacity = 5, stay = "gamma(1, 1.2)", patience = 1.5, overflow = "spare" }
        flows.come = { to = "q", rate = 2 }
        events = { line = { when = "q.waiting > 0" }, idle = { when = "q.busy == 0" } }
        outputs.lost = "first_time(spare > 0)"
        outputs.quit = "first_time(q.abandoned == 2)"
        outputs.full = "total(q == 5)"
    """
    ours, exact = (outcomes(text, engine, 3000, dt=5, until=30) for engine in ("pos", "ssa"))
    assert not differences(ours, exact)


def test_a_few_that_leave_a_crowd_by_a_rare_route_do_not_make_it_go_one_by_one():
    text = """
        stocks = { ward = 0, E = { initial = 1e8, stay = "exponential(10)", then = { ward = 1e-7 } } }
        events.two = { when = "ward == 2" }
        outputs.at = "first_time(ward > 0)"
    """
    chunk = chunk_of(job := job_of(text, "pos", dt=0.5, until=20), range(500))
    found = dict(zip(job.model.outcomes, chunk.outcomes.T, strict=True))
    assert chunk.steps < 500 * 2000
    assert (found["two"] == (found["ward"] >= 2)).all()
    assert_law(found["ward"], *law_of(stats.poisson(10 * -math.expm1(-2))))
    assert_law(found["at"] < 1, *share(-math.expm1(10 * math.expm1(-0.1))))


def test_a_threshold_that_is_never_near_changes_no_bit():
    plain, watched = (
        outcomes(ARRIVALS + more, "pos", 40, dt=1, until=20)
        for more in ("", 'events.e = { when = "X > 1e6" }')
    )
    assert np.array_equal(plain["X"], watched["X"])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_shortened_steps_depend_on_neither_neighbours_nor_pauses(scheme):
    job = job_of(ICU + 'events.e = { when = "refused == 40" }', "pos", dt=0.5, until=4, scheme=scheme)
    whole, run = chunk_of(job, range(40)), started(job, [39, 7])
    for time in (0.5, 1, 3.5):
        run.advance(time)
    assert_same(whole, [39, 7], run.finish())


def test_a_run_that_would_need_too_many_shortened_steps_fails_early():
    job = replace(job_of(BOXES, "pos", dt=8), most_shortened=100)
    with pytest.raises(hybrid.RunError, match="a threshold is met so often"):
        chunk_of(job, range(4))


def test_a_gate_that_shuts_off_a_large_count_stops_it_dead():
    text = 'flows.doses.rate = "if_else(doses < 2e7, 5e5, 0)"'
    assert (outcomes(text, "pos", 64, dt=2.5, until=60)["doses"] == 2e7).all()


def test_gates_on_two_counts_that_one_flow_moves_enclose_a_band():
    text = """
        stocks = { X = 4e6, Z = 4e6 }
        flows.come = { to = { X = 1, Z = 1 }, rate = 1e5 }
        flows.Y.rate = "1e5 * (X >= 5e6) * (Z < 5e6 + 100)"
    """
    assert_law(outcomes(text, "pos", 1000, dt=2.5, until=20)["Y"], *law_of(stats.nbinom(100, 0.5)))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("when", "warns"), [("X == 500", True), ("500 < Y < 505", True), ("X >= 500", False)]
)
def test_a_condition_that_mirrored_flows_can_pass_unseen_is_warned_of(when, warns):
    text = ARRIVALS + f'flows.twin = {{ to = "Y", rate = 100, mirror = "come" }}\nevents.hit.when = "{when}"'
    found = hybrid.run(model_from(text), dt=1, until=10, replications=2, seed=1).info["warnings"]
    assert any(warning.startswith("events.hit: its condition reads") for warning in found) == warns
