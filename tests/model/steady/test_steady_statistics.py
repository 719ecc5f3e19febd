"""After a steady start, a station's mean wait and time are those of theory."""

import math

import numpy as np
import pytest
from running import outcomes, single
from theory import AtMost, assert_law

WARD = """
stocks.ward = { stay = 28, initial = "steady" }
flows.come = { to = "ward", rate = 2 }
run = { until = 90, dt = 1 }
"""
# The 56 present have 14 days left each. Later ones are seen for 28 days, less 28 * 14 / 90 that the end cuts
# off. There are Poisson(180) of those, and the mean of one over their number is 1 / 179.
WARD_TIME = 56 * 14 / 179 + 28 - 28 * 14 / 90
WARD_SD = math.sqrt(56 * 28**2 / 3 + 784**2 / 180 + 28**3 / 3 * 2 - 180 * (28 * 14 / 90) ** 2) / 180


@pytest.mark.parametrize(
    ("engine", "count", "individual"),
    [("des", 100, []), ("ssa", 2000, []), ("pos", 2000, []), ("hybrid", 60, []), ("hybrid", 60, ["ward"])],
)
def test_those_present_at_the_start_are_not_counted_as_visits(engine, count, individual):
    found = outcomes(WARD + 'outputs.all = "total(ward)"', count, engine, individual=individual)
    assert_law(found["ward.time"], WARD_TIME, WARD_SD, bias=0.002 + 0.002 * (engine != "ssa"))
    assert (found["ward.entered"] > found["come"]).all()
    with pytest.raises(AssertionError):
        assert_law(found["all"] / found["ward.entered"], WARD_TIME, WARD_SD, bias=0.004)


@pytest.mark.parametrize("warmup", [0, 20])
def test_the_deterministic_model_has_the_stay_itself(warmup):
    assert single(WARD, "css", warmup=warmup)["ward.time"] == pytest.approx(28, rel=1e-4)


MIXED = """
dimensions.side = ["east", "west"]
stocks.hall = { initial = 4, stay = 0, then = "lab" }
stocks.lab = { initial = "steady", stay = "uniform(0, 4)", then = "rest" }
stocks.rest = { initial = 3, stay = 1 }
stocks.ward = { over = "side", initial = ["steady", 5], servers = 3, stay = "exponential(1)" }
flows.come = { to = "hall", rate = 3 }
flows.admit = { over = "side", to = "ward", rate = 2.5 }
outputs.lab_at_first = "initial(lab)"
outputs.east_at_first = "initial(ward[east])"
outputs.in_lab = "total(lab)"
outputs.in_rest = "total(rest)"
outputs.in_line = { over = "side", value = "total(ward.waiting)" }
outputs.hours = "24 * lab.time"
run = { until = 8, dt = 0.1, individual = ["lab"] }
"""


@pytest.mark.parametrize("engine", ["des", "ssa", "pos", "hybrid", "css"])
@pytest.mark.parametrize(
    ("settings", "is_restarted"),
    [({}, False), ({"warmup": 2}, True), ({"warmup": 6, "stop": "t >= 5"}, False), ({"start": -3}, False)],
)
def test_only_a_steady_station_leaves_them_out_and_only_once(engine, settings, is_restarted):
    ends = outcomes(MIXED, 5, engine, **settings)
    lab, east = (ends[name] * (not is_restarted) for name in ("lab_at_first", "east_at_first"))
    for name, expected in {
        "lab.time": ends["in_lab"] / (ends["lab.entered"] - lab),
        "hours": 24 * ends["lab.time"],
        "rest.time": ends["in_rest"] / ends["rest.entered"],
        "ward[east].wait": ends["in_line[east]"] / (ends["ward[east].entered"] - east),
        "ward[west].wait": ends["in_line[west]"] / ends["ward[west].entered"],
    }.items():
        np.testing.assert_allclose(ends[name], expected, rtol=1e-12, equal_nan=False, err_msg=name)


@pytest.mark.parametrize(("servers", "rate", "wait", "content_sd"), [(1, 0.5, 1, 1.42), (3, 2, 4 / 9, 2.56)])
def test_a_queue_has_erlangs_wait(servers, rate, wait, content_sd):
    """Each replication is weighted by its visits, since the mean of ratios from so few would be biased."""
    ends = outcomes(
        f"""
        stocks.q = {{ initial = "steady", servers = {servers}, stay = "exponential(1)" }}
        flows.come = {{ to = "q", rate = {rate} }}
        run.until = {16 / rate}
        """,
        20_000,
        "ssa",
    )
    sd = AtMost(content_sd / rate)  # an average of the content varies less than the content does
    for name, mean in (("q.wait", wait), ("q.time", wait + 1)):
        assert_law(ends[name] * ends["come"] / 16, mean, sd)
    with pytest.raises(AssertionError):
        assert_law(ends["q.time"] * ends["come"] ** 2 / ends["q.entered"] / 16, wait + 1, sd)


@pytest.mark.parametrize("engine", ["des", "ssa", "pos"])
@pytest.mark.parametrize("start", ['initial = "steady"', "initial = 3"])
def test_without_a_visit_there_is_no_time(engine, start):
    model = f'stocks.q = {{ {start}, stay = 30 }}\nflows.come = {{ to = "q", rate = 0.5 }}'
    ends = outcomes(model, 30, engine, until=2, dt=0.1, warmup=0 if "steady" in start else 1)
    assert 0 < (ends["come"] == 0).sum() < 30
    assert (np.isnan(ends["q.time"]) == (ends["come"] == 0)).all()


@pytest.mark.parametrize("engine", ["des", "ssa", "pos"])
def test_utilization_counts_the_servers_that_serve(engine):
    model = """
        parameters.share = 0.29
        stocks.q = { initial = 40, servers = "share * 100", stay = 9 }
        events.same = { at = 1, set = { share = 0.29 } }
        outputs.at_first = "initial(q.busy)"
    """
    ends = single(model, engine, until=2, dt=0.5)
    assert list(ends[["q.busy", "at_first", "q.utilization"]]) == pytest.approx([29, 29, 1])
