"""Each replication of a point is that of a plain run with the point's parameters, bit for bit."""

import numpy as np
import pandas as pd
import pytest
from theory import model_from

import hybrid
from hybrid.engines.registry import ENGINES
from hybrid.studies.sweeps.points import shared_names

STEADY = """
parameters = { rate = 3, days = 1.3, luck = "uniform(0.9, 1)" }
stocks.triage = { initial = "steady", servers = 4, stay = "exponential(0.7)", then = { ward = 0.8 } }
stocks.ward = { initial = "steady", stay = "exponential(days)", then = { triage = 0.1 } }
stocks.other = { initial = "steady" }
flows.come = { to = "triage", rate = "rate" }
flows.arrive = { to = "other", rate = "5 * luck" }
flows.leave = { from = "other", rate = "other / days" }
"""
CASES = {
    "steady stocks": (STEADY, {"rate": [2, 3], "days": [0.7, 1.3]}),
    "time left": (STEADY.replace('"exponential(days)"', '"gamma(days, 0.5)"'), {"days": [0.7, 1.3]}),
    "a parameter that read a draw": (
        """
        parameters = { k = "2 * b", a = "uniform(0, 1)", b = "uniform(0, 1)" }
        outputs = { first = "a", second = "b * k" }
        """,
        {"k": [1, 2]},
    ),
    "a branch with a draw": (
        """
        parameters = { mode = 0, a = "if_else(mode, uniform(0, 1), 0.5)", b = "uniform(1, 2)" }
        stocks.q = { stay = "if_else(mode, exponential(a), uniform(0, b))" }
        flows.come = { to = "q", rate = 5 }
        """,
        {"mode": [0, 1]},
    ),
    "amounts": (
        'parameters.n = 1\nstocks.q = { stay = 1, servers = 3 }\nflows.come = { to = { q = "n" }, rate = 5 }',
        {"n": [1, 3]},
    ),
    "functions": (
        """
        parameters = { a = 1, n = 3, u = "uniform(1, 2)" }
        outputs = { power = "u^n", growth = "u * exp(a)", decades = "log(a)", cube = "a^3" }
        """,
        {"a": [0.37, 1.91, 2.3, 4.7, 0.053], "n": [3]},
    ),
    "patience and servers": (
        """
        parameters = { calm = 1, share = 0.29, slow = 1 }
        stocks.q = { initial = 60, servers = "share * 100", stay = 2, patience = "exponential(calm)" }
        stocks.x = 30
        flows.come = { from = "x", to = "q", rate = "x / slow" }
        events.ease = { at = 1, set = { slow = "3 * slow" } }
        """,
        {"calm": [0.7], "share": [0.29, 0.1], "slow": [1.1]},
    ),
}
SETTINGS = {"until": 2, "dt": 0.05, "seed": 1, "workers": 1}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("case", CASES)
def test_a_point_of_a_sweep_replays(case, engine):
    model, points = model_from(CASES[case][0]), CASES[case][1]
    settings = {**SETTINGS, "engine": engine, "replications": 4, "antithetic": engine == "pos"}
    study = hybrid.sweep(model, points, **settings)
    for number, point in enumerate(study.points.to_dict("records")):
        alone = hybrid.run(model, parameters=point, **settings).outcomes
        swept = study.outcomes.iloc[4 * number : 4 * number + 4, len(point) :]
        pd.testing.assert_frame_equal(swept, alone, check_exact=True)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("case", ["steady stocks", "a parameter that read a draw", "patience and servers"])
def test_ordinary_points_still_share_lanes(case, engine):
    model, names = model_from(CASES[case][0]), list(CASES[case][1])
    ones = np.ones((1, len(names)))
    assert shared_names(model, {**SETTINGS, "engine": engine}, names, ones, replay=True) == names


@pytest.mark.parametrize("engine", ["ssa", "pos"])
def test_a_row_of_a_sensitivity_analysis_replays(engine):
    model, settings = model_from(STEADY), {**SETTINGS, "engine": engine}
    rows = hybrid.sensitivity(model, {"rate": (1, 3), "days": (1, 2)}, "ward", replications=128, **settings)
    for number, row in rows.outcomes.iloc[::97].iterrows():
        alone = hybrid.run(model, parameters=dict(row[:2]), first=number, replications=1, **settings)
        pd.testing.assert_series_equal(row[2:], alone.outcomes.loc[number], check_exact=True)
