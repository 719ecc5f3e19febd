import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from theory import assert_law, model_from

import hybrid
from hybrid import DataError, ModelError, RunError, calibrate
from hybrid.studies.fitting.calibration.estimates import estimates_of
from hybrid.studies.fitting.calibration.misfit import Box, Misfit
from hybrid.studies.fitting.calibration.observations import Observations
from hybrid.studies.fitting.calibration.search import descend

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TIMES = np.array([0.3, 1, 1.1, 2.75, 4, 6.5, 7, 9.01])
DECAY = """
time_unit = "day"
parameters = { k = 1, share = 1, idle = 1, n = 500 }
stocks.N = "n"
flows.decay = { from = "N", rate = "k * share * N" }
"""
LEFT = {"t": TIMES, "N": 500 * np.exp(-0.3 * TIMES)}
K = {"k": (0.01, 5)}


def test_exact_data_at_uneven_times_give_the_truth(tmp_path):
    data = {"t": TIMES[::-1], "left": 412.5 * np.exp(-0.3 * TIMES[::-1])}
    fit = calibrate(model_from(DECAY), data, K | {"n": (0, 2000)}, {"N": "left"}, "t")
    assert fit.parameters == pytest.approx({"k": 0.3, "n": 412.5}, rel=2e-4)
    assert fit.info["warnings"] == []
    assert fit._curves["N"].to_numpy() == pytest.approx(412.5 * np.exp(-0.3 * fit._curves.index), rel=1e-3)
    fit.save(tmp_path / "fit")
    assert str(hybrid.read(tmp_path / "fit")) == str(fit)


def test_a_linear_model_has_the_intervals_of_regression():
    model = model_from("""
        parameters = { a = 0, b = 0 }
        stocks.x = { initial = "a", continuous = true }
        flows.drift = { to = "x", rate = "b" }
    """)
    x = 2 - 0.5 * TIMES + np.random.default_rng(1).normal(0, 0.3, len(TIMES))
    fit = calibrate(model, {"t": TIMES, "x": x}, {"a": (-10, 10), "b": (-10, 10)})
    line, t = stats.linregress(TIMES, x), stats.t.ppf(0.975, len(TIMES) - 2)
    for name, value, error in (("a", line.intercept, line.intercept_stderr), ("b", line.slope, line.stderr)):
        expected = [value, value - t * error, value + t * error]
        assert fit.estimates.loc[name].tolist()[:3] == pytest.approx(expected, abs=1e-4)


def test_a_model_that_cycles_is_fitted_from_wide_ranges():
    model = model_from("""
        parameters = { a = 2, b = 0.2, c = 2, d = 0.2 }
        stocks = { x = { initial = 30, continuous = true }, y = { initial = 4, continuous = true } }
        flows.prey = { to = "x", rate = "x * (a - b * y)" }
        flows.hunters = { to = "y", rate = "y * (d * x - c)" }
    """)
    years = np.arange(21)
    x, y = integrate.odeint(lambda s, _: s * [0.6 - 0.03 * s[1], 0.025 * s[0] - 0.8], [30, 4], years).T
    ranges = {"a": (0.05, 3), "b": (0, 0.5), "c": (0.05, 3), "d": (0, 0.5)}
    fit = calibrate(model, {"Year": 1900 + years, "x": x, "y": y}, ranges, loss="log")
    assert fit.parameters == pytest.approx({"a": 0.6, "b": 0.03, "c": 0.8, "d": 0.025}, rel=1e-3)
    assert "read as years" in fit.info["warnings"][0]


def test_daily_counts_by_date_with_a_gap():
    days = np.arange(8)
    counts = (-np.diff(5e6 * np.exp(-0.3 * np.arange(9)))).round()
    counts[3] = np.nan
    data = pd.DataFrame({"Date": pd.Timestamp("2024-02-27") + pd.to_timedelta(days, "D"), "new": counts})
    settings = {"start": -1, "parameters": {"n": 5e6}}
    fit = calibrate(model_from(DECAY), data, K, {"change(decay)": "new"}, loss="poisson", **settings)
    assert fit.parameters["k"] == pytest.approx(0.3, rel=1e-3)
    assert fit.fitted["time"].tolist() == [0, 1, 2, 4, 5, 6, 7]
    assert "left out row 3" in fit.info["warnings"][0]


def test_a_parameter_of_a_stay_is_fitted_too():
    model = model_from('parameters.m = 1\nstocks.ward = { initial = 100, stay = "erlang(mean=m, k=3)" }')
    fit = calibrate(model, {"t": TIMES, "ward": 100 * stats.gamma.sf(TIMES, 3, scale=4 / 3)}, {"m": (1, 9)})
    assert fit.parameters["m"] == pytest.approx(4, rel=2e-3)


def test_the_level_of_a_trigger_is_fitted_though_it_fires_on_ticks():
    text = DECAY.replace("idle = 1", "level = 400") + 'events.slow = { when = "N < level", set.share = 0.25 }'
    slowed = np.log(500 / 210) / 0.3
    left = 500 * np.exp(-0.3 * (np.minimum(TIMES, slowed) + np.maximum(TIMES - slowed, 0) / 4))
    fit = calibrate(model_from(text), {"t": TIMES, "N": left}, K | {"level": (50, 450)}, dt=0.02)
    assert fit.parameters == pytest.approx({"k": 0.3, "level": 210}, rel=0.01)


def test_a_parameter_at_a_bound_is_named():
    fit = calibrate(model_from(DECAY), LEFT, {"k": (0.5, 5)})
    assert fit.estimates.loc["k", ["value", "status"]].tolist() == [0.5, "at lower bound"]
    assert "k sits at its lower bound" in fit.info["warnings"][0]


def test_parameters_that_cannot_be_identified_are_named():
    data = {"t": TIMES, "N": LEFT["N"] + np.random.default_rng(2).normal(0, 3, len(TIMES))}
    fit = calibrate(model_from(DECAY), data, K | {"share": (0, 1), "idle": (0, 2), "n": (100, 900)})
    assert fit.estimates["status"].tolist() == ["not identified"] * 3 + ["ok"]
    assert fit.parameters["k"] * fit.parameters["share"] == pytest.approx(0.3, rel=0.05)
    assert any("k and share cannot be identified" in warning for warning in fit.info["warnings"])


def test_a_rate_that_is_only_known_to_be_fast_is_open_above():
    data = {"t": TIMES + 5, "N": np.random.default_rng(3).normal(0, 3, len(TIMES))}
    row = calibrate(model_from(DECAY), data, K).estimates.loc["k"]
    assert row["status"] in ("open above", "at upper bound")
    assert row["ci_high"] == 5


def test_two_separate_optima_are_both_told():
    model = model_from(DECAY.replace("k * share", "k^2"))
    fit = calibrate(model, LEFT, {"k": (-2, 2)})
    assert fit.estimates.loc["k", "ci_low"] < -0.547 < 0.547 < fit.estimates.loc["k", "ci_high"]
    assert "other values fit" in fit.info["warnings"][0]


def test_values_at_which_the_model_fails_do_not_spoil_the_search():
    fit = calibrate(model_from(DECAY), LEFT, {"k": (-1, 1)})
    assert fit.parameters["k"] == pytest.approx(0.3, rel=1e-3)
    with pytest.raises(RunError, match=r"every value.*decay"):
        calibrate(model_from(DECAY), LEFT, {"k": (-2, -1)})


def test_a_step_that_is_given_is_kept_and_its_error_told():
    fit = calibrate(model_from(DECAY), {"t": [1, 2, 3], "N": [250, 125, 62.5]}, K, dt=1, scheme="euler")
    assert fit.parameters["k"] == pytest.approx(0.5)
    assert "half the step" in fit.info["warnings"][0]


@pytest.mark.parametrize("loss", ["squares", "poisson", "log"])
def test_intervals_cover(loss):
    """On two series in closed form, of which one is the noisier, so that it is quick."""
    rng, times, truth = np.random.default_rng(4), np.linspace(1, 10, 10), np.array([0.3, 200])

    def expected(points):
        left = points[:, 1:] * np.exp(-points[:, :1] * times)
        return np.hstack([left, points[:, 1:] - left])

    mean, spread = expected(truth[None])[0], np.repeat([1, 4], 10)
    noises = {"squares": lambda: rng.normal(mean, spread), "poisson": lambda: rng.poisson(mean) * 1.0}
    draw = noises.get(loss, lambda: mean * rng.lognormal(0, 0.03 * spread))
    box, errors = Box(np.array([0.01, 10]), np.array([3, 1000])), []
    for _ in range(100):
        misfit = Misfit(expected, draw(), loss, box)
        seen = Observations({"a": "a", "b": "b"}, [], None, times, spread // 4, None, misfit.observed, [])
        table, _, _ = estimates_of(misfit, seen, [descend(misfit, box.places(truth))], ["k", "n"])
        errors.append((table["value"] - truth) / (table["ci_high"] - table["ci_low"]) * 2)
    # An interval that covers 95% reaches about two standard errors to each side.
    for column in np.transpose(errors):
        assert_law(column, 0, 0.5)
        with pytest.raises(AssertionError, match=r"^sd"):
            assert_law(column / 2, 0, 0.5)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"fit": {"kk": (0, 1)}}, ModelError, "Did you mean 'k'"),
        ({"fit": {"k": (2, 1)}}, ModelError, "low end first"),
        ({"fit": {"N": (1, 2)}}, ModelError, "N0"),
        ({"observe": {"M": "N"}}, ModelError, "observe"),
        ({"observe": {"N": "left"}}, DataError, "no column 'left'"),
        ({"loss": "poison"}, ModelError, "Did you mean 'poisson'"),
        ({"replications": 5}, ModelError, "no such setting"),
        ({"parameters": {"k": 1}}, ModelError, "also varied"),
        ({"start": 1}, DataError, "before start"),
        ({"data": {"t": [1], "N": [5]}}, DataError, "cannot settle"),
        ({"data": {"t": [1, 2], "N": [5, 0]}, "loss": "log"}, DataError, "row 1.*no logarithm"),
        ({"data": {"when": [1, 2], "N": [5, 4]}}, DataError, "`time`"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        calibrate(model_from(DECAY), **{"data": LEFT, "fit": K, **options})


def test_a_model_with_a_repeated_event_is_fitted():
    model = model_from(DECAY + 'events.dose = { every = 2, move = { to = "N", count = 100 } }')
    doses = sum(100 * np.exp(-0.3 * (TIMES - time)) * (time < TIMES) for time in (2, 4 + 1e-9, 6, 8))
    data = {"t": TIMES[TIMES != 4], "N": (LEFT["N"] + doses)[TIMES != 4]}
    assert calibrate(model, data, K).parameters == pytest.approx({"k": 0.3}, rel=1e-3)


def test_names_match_in_any_case_and_spacing():
    model = model_from(
        DECAY.replace("stocks.N", 'stocks."Atoms left"')
        .replace('"N"', '"Atoms left"')
        .replace(" N", " `Atoms left`")
    )
    fit = calibrate(model, LEFT, {"K": (0.01, 5)}, {"atoms_left": "N"})
    assert fit.parameters == pytest.approx({"K": 0.3}, rel=1e-3)
    with pytest.raises(ModelError, match="also varied"):
        calibrate(model, LEFT, {"K": (0.01, 5)}, {"atoms_left": "N"}, parameters={"k": 1})


@pytest.mark.parametrize(("k", "most"), [(3, 1e9), (4000, 1e4)])
def test_a_range_that_reaches_into_stiff_equations(k, most):
    text = 'parameters.k = 2\nstocks.x.continuous = true\nflows.f = { to = "x", rate = "1000 * t - k * x" }'
    times = np.arange(1.0, 9)
    data = {"t": times, "x": 1000 / k * (times + np.expm1(-k * times) / k)}
    fit = calibrate(model_from(text), data, {"k": (1, most)}, loss="log")
    assert fit.parameters["k"] == pytest.approx(k, rel=1e-3)
