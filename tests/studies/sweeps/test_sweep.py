import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies.support import decay, ward
from theory import AtMost, assert_law, law_of, model_from

import hybrid
from hybrid.engines.registry import ENGINES
from hybrid.studies.sweeps.points import shared_names


def test_common_random_numbers_cut_the_variance_of_a_difference():
    study = hybrid.sweep(decay(), {"k": [0.1, 0.102]}, replications=4000, seed=1)
    slow, fast = (table["left"] for _, table in study.outcomes.groupby("k"))
    slow_law, fast_law = (stats.binom(1000, math.exp(-10 * k)) for k in (0.1, 0.102))
    independent = slow_law.var() + fast_law.var()
    assert_law(
        fast - slow, fast_law.mean() - slow_law.mean(), AtMost(math.sqrt(independent / 10)), bias=0.002
    )
    row = study.differences().loc[0.102, "left"]
    assert (row["mean"], row["sd"]) == pytest.approx(((fast - slow).mean(), (fast - slow).std()))
    assert study.summary().loc[(0.1, "left"), "mean"] == pytest.approx(slow.mean())


@pytest.mark.parametrize("engine", ENGINES)
def test_each_point_is_the_run_with_those_parameters(engine):
    settings = {"engine": engine, "replications": 5, "first": 2, "seed": 1, "workers": 1}
    study = hybrid.sweep(ward(), {"beds": [1, 3], "days": np.array([0.5, 2]), "onset": [0.25]}, **settings)
    assert study.points.to_numpy().tolist() == [[1, 0.5, 0.25], [1, 2, 0.25], [3, 0.5, 0.25], [3, 2, 0.25]]
    for number, point in enumerate(study.points.to_dict("records")):
        alone = hybrid.run(ward(), parameters=point, **settings).outcomes
        pd.testing.assert_frame_equal(
            study.outcomes.iloc[5 * number : 5 * number + 5, 3:], alone, check_exact=True
        )


SHAPED = """
[parameters]
speed = 1
mean = 1
delay = 1
twice = "2 * delay"
moment = 1
opens = 1
height = 1
end = 3
[tables]
profile = { x = [0, 1], y = ["height", 2] }
[stocks]
quick = { stay = "exponential(mean)" }
slow = { stay = "twice" }
[flows]
a = { to = "quick", rate = "speed * (t > opens) * profile(t)" }
b = { to = "slow", rate = "speed * exp(-speed * t)" }
[events]
e = { at = "moment", move = { to = "slow", count = 1 } }
[run]
until = "end"
"""


def test_points_share_lanes_unless_a_parameter_shapes_the_job():
    names = ["speed", "mean", "delay", "moment", "opens", "height", "end"]
    assert shared_names(model_from(SHAPED), {}, names, np.ones((1, 7))) == ["speed", "mean"]
    assert shared_names(model_from(SHAPED), {"engine": "des"}, names, np.ones((1, 7))) == names[:3]


def test_points_may_be_listed_and_hold_expressions_or_set_the_end():
    model = decay()
    model.parameter("end", 1)
    points = [{"k": "uniform(0, 0.2)", "end": 10}, {"k": 0, "end": 10}, {"end": 0, "k": 0.1}]
    study = hybrid.sweep(model, points, until="end", seed=1)
    assert study.points["k"].tolist() == ["uniform(0, 0.2)", "0", "0.1"]
    assert study.summary().xs("left", level="outcome")["min"].tolist()[1:] == [1000, 1000]
    table = pd.DataFrame({"k": [0.2, 0.1], "atoms": [10, 20]})
    pd.testing.assert_frame_equal(hybrid.sweep(decay(), table).points, table)


def test_a_parameter_with_dimensions_is_swept_whole_or_by_stratum():
    model = model_from(
        '[dimensions]\nage = ["young", "old"]\n[parameters]\nk = { over = "age", value = [1, 2] }\n'
        '[outputs]\ny = { over = "age", value = "k" }\n[run]\nuntil = 1\ndt = 1\nreplications = 1'
    )
    for points, expected in (({"k": [5]}, [5, 5]), ({"k[old]": [7]}, [1, 7]), ({"k": [[3, 4]]}, [3, 4])):
        assert hybrid.sweep(model, points).outcomes.iloc[0, 1:].tolist() == expected


def test_one_study_has_the_step_that_its_fastest_point_needs():
    settings = {"dt": "auto", "seed": 1, "until": 2, "scheme": "euler"}
    slow = hybrid.run(decay(), **settings).info["dt"]
    study = hybrid.sweep(decay(), {"k": [0.1, 2]}, replications=4000, **settings)
    assert study.info["dt"] < slow and study.info["dt_auto"]
    assert_law(study.outcomes.query("k == 2")["left"], *law_of(stats.binom(1000, math.exp(-4))), bias=0.02)


def test_every_point_reaches_the_precision():
    summary = (
        hybrid.sweep(decay(), {"k": [0.1, 0.4]}, precision=0.01, seed=1).summary().xs("left", level="outcome")
    )
    assert (summary["ci_high"] / summary["mean"]).max() <= 1.01 and summary["replications"].min() > 1000


def test_a_tally_may_have_the_name_of_a_swept_parameter():
    model = ward()
    model.setup(lambda sim: sim.tally("beds", 10 * sim["beds"]))
    outcomes = hybrid.sweep(model, {"beds": [1, 2]}, engine="des", replications=1, workers=1).outcomes
    assert outcomes[["beds", "beds.mean"]].to_numpy().tolist() == [[1, 10], [2, 20]]


def test_a_failure_names_its_point():
    with pytest.raises(hybrid.RunError, match=r"at k = -0\.5: .*flows\.decay.*replication"):
        hybrid.sweep(decay(), {"k": [0.1, 0.2, -0.5, 0.3]})
    with pytest.raises(hybrid.RunError, match=r"at k = uniform\(-1, 0\): .*flows\.decay"):
        hybrid.sweep(decay(), {"k": [0.1, "uniform(-1, 0)"]})


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ({"atom": [1, 2]}, "Did you mean 'atoms'"),
        ({"X": [1, 2]}, "X"),
        ({"k": []}, "the range of k is empty"),
        ({"k": range(5, 1)}, "the range of k is empty"),
        ({"k": 0.1}, "is not a list"),
        ({"k": [0.1, math.nan]}, "finite number"),
        ({"k": [None]}, "finite number"),
        ({"atoms": [10, 10.5]}, r"at atoms = 10\.5: .*whole"),
        ({"k": range(10**4), "atoms": range(10**4)}, "limit on points"),
        ({1: [2]}, "name of a parameter"),
        ({}, "names no points"),
        ([], "names no points"),
        ([{"k": 1}, {"atoms": 2}], "the same parameters"),
    ],
)
def test_bad_points_are_refused(points, message):
    with pytest.raises(hybrid.ModelError, match=message):
        hybrid.sweep(decay(), points)


def test_settings_that_a_sweep_cannot_follow_are_told():
    with pytest.raises(hybrid.ModelError, match="also varied"):
        hybrid.sweep(decay(), {"k": [1]}, parameters={"k": 2})
    with pytest.warns(UserWarning, match="outcomes alone"):
        hybrid.sweep(decay(), {"k": [0.1]}, keep=5)


STRATA = """
dimensions.age = ["young", "old"]
parameters = { death_rate = { over = "age", value = [1, 2] }, n = 5, N = 7 }
stocks.x = { over = "age", initial = "n + N" }
flows.loss = { over = "age", from = "x", rate = "death_rate * x" }
run = { until = 1, dt = 0.05, engine = "css" }
"""


@pytest.mark.parametrize(
    ("varied", "fixed"),
    [
        (["death_rate", "Death rate"], []),
        (["death_rate[old]", "death_rate"], []),
        (["death_rate"], ["Death rate"]),
        (["death_rate"], ["death_rate[old]"]),
    ],
)
def test_no_value_is_hidden_by_another(varied, fixed):
    with pytest.raises(hybrid.ModelError, match=r"the same value|also varied"):
        hybrid.sweep(
            model_from(STRATA), {name: [1, 2] for name in varied}, parameters=dict.fromkeys(fixed, 3)
        )


def test_one_stratum_and_a_name_in_other_case_are_varied_apart():
    points, fixed = {"death_rate[old]": [1], "n": [10]}, {"death_rate": 0, "N": 20}
    ends = hybrid.sweep(model_from(STRATA), points, parameters=fixed).outcomes.iloc[0]
    assert list(ends[["x[young]", "x[old]"]]) == pytest.approx([30, 30 / math.e], rel=1e-3)


def test_the_interval_of_a_rare_difference_keeps_its_coverage():
    """The points differ in 2 of 200 runs on average, so in none of them one time in seven."""
    model = model_from(
        'parameters = { p = 0, u = "uniform(0, 1)" }\noutputs.event = "u < p"\nrun = { until = 1, dt = 1 }'
    )
    rows = [
        hybrid.sweep(model, {"p": [0.2, 0.21]}, replications=200, seed=seed, workers=1).differences().iloc[0]
        for seed in range(60)
    ]
    assert sum(row["mean"] == 0 for row in rows) > 3
    assert sum(not row["ci_low"] <= 0.01 <= row["ci_high"] for row in rows) <= 3
