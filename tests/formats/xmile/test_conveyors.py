"""XMILE's conveyors, and what stochastic=True makes of a model."""

import math

import numpy as np
import pytest
from formats.sources import flow, loaded, means, stock, xmile
from theory import AtMost, assert_law

import hybrid


def belt(inflow, initial=0, transit=2, options="", attributes="", leak=None, zone="", **specs):
    conveyor = f"<conveyor {attributes}><len>{transit}</len>{options}</conveyor>"
    parts = [
        stock("belt", initial, "on", "off" if leak is None else "lost off", conveyor),
        stock("done", 0, "off"),
        flow("on", inflow),
        flow("off", 0),
    ]
    if leak is not None:
        parts += [stock("dropped", 0, "lost"), flow("lost", leak, "<leak/>").replace(">", f" {zone}>", 1)]
    return xmile(*parts, **specs)


def slats(inflows, ticks, dt, leak, first, last, exponential):
    """A conveyor kept slat by slat: its content and its two outflows at each tick."""
    row, rows = [(0.0, 0.0)] * ticks, []
    for inflow in inflows:
        losses = [
            (now * leak * dt if exponential else entered * leak / (last - first)) * (first <= age < last)
            for age, (entered, now) in enumerate(row)
        ]
        content = sum(now for _, now in row)
        row = [(entered, now - loss) for (entered, now), loss in zip(row, losses, strict=True)]
        rows.append((content, row[-1][1] / dt, sum(losses) / dt))
        row = [(inflow * dt, inflow * dt), *row[:-1]]
    return rows


LEAKS = [
    ("", "", 0, 8),
    ("", 'leak_start="0.25" leak_end="0.75"', 2, 6),
    ('exponential_leak="true"', "", 0, 8),
]


@pytest.mark.parametrize(("attributes", "zone", "first", "last"), LEAKS)
def test_a_leaking_conveyor_equals_its_slats(tmp_path, attributes, zone, first, last):
    text = belt("3 + SIN(TIME)", leak=0.3, attributes=attributes, zone=zone, dt=0.25, stop=6)
    table = means(loaded(tmp_path, text))
    wanted = slats(table["on"], 8, 0.25, 0.3, first, last, bool(attributes))
    np.testing.assert_allclose(table[["belt", "off", "lost"]], wanted, atol=1e-9)


@pytest.mark.parametrize(("attributes", "zone", "first", "last"), LEAKS)
def test_a_conveyor_starts_in_its_steady_state(tmp_path, attributes, zone, first, last):
    steady = slats([3] * 9, 8, 0.25, 0.3, first, last, bool(attributes))[-1]
    text = belt(3, initial=steady[0], leak=0.3, attributes=attributes, zone=zone, dt=0.25)
    np.testing.assert_allclose(means(loaded(tmp_path, text))[["belt", "off", "lost"]], [steady] * 17)


def test_each_batch_keeps_the_transit_time_that_it_entered_with(tmp_path):
    table = means(
        loaded(tmp_path, belt("10^TIME * (TIME < 3)", initial=6, transit="MAX(3 - 2 * TIME, 1)", stop=5))
    )
    assert list(table["off"]) == [2, 2, 12, 101, 0, 0]
    assert table["belt"].iloc[-1] == 0


def test_capacity_and_inflow_limit_hold_the_inflow_back(tmp_path):
    table = means(
        loaded(tmp_path, belt(9, transit=3, options="<capacity>5</capacity><in_limit>4</in_limit>"))
    )
    assert list(table["on"]) == [4, 1, 0, 4, 1]
    assert list(table["belt"]) == [0, 4, 5, 5, 5]


@pytest.mark.parametrize(
    ("text", "stochastic", "words"),
    [
        (belt(1, options="<arrest>TIME > 1</arrest>"), False, "<arrest>"),
        (belt(1, attributes='discrete="true"'), False, "discrete conveyor"),
        (belt(1, transit=0), False, "transit time is 0"),
        (belt(1, transit="1 + TIME", leak=0.1), False, "transit time varies"),
        (belt(1, leak=1.5), False, "more than 1"),
        (belt(1, options="<capacity>5</capacity>"), True, "with a capacity"),
        (xmile(stock("debt", -3)), True, "starts at -3"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_what_cannot_be_built_is_refused_by_name(tmp_path, text, stochastic, words):
    with pytest.raises(hybrid.ModelError, match=words):
        loaded(tmp_path, text, stochastic)


def outcomes(model, engine, replications=2000, **settings):
    return hybrid.run(model, engine=engine, replications=replications, seed=1, workers=1, **settings).outcomes


def test_stochastic_flows_are_poisson_around_the_deterministic_answer(tmp_path):
    text = xmile(
        stock("x", 0, "arriving", "leaving"), flow("arriving", 20), flow("leaving", "x / 2"), dt=0.01
    )
    answer = means(loaded(tmp_path, text))["x"].iloc[-1]
    model = loaded(tmp_path, text, stochastic=True)
    contents = outcomes(model, "pos")["x"]
    assert (contents % 1 == 0).all()
    assert_law(contents, answer, math.sqrt(answer))
    assert means(model)["x"].iloc[-1] == pytest.approx(answer)
    with pytest.raises(AssertionError):
        assert_law(contents, answer, math.sqrt(answer / 2))


def test_a_flow_that_turns_negative_runs_backwards(tmp_path):
    text = xmile(stock("x", 500, "tide"), flow("tide", "IF TIME < 1 THEN 30 ELSE -10"))
    assert_law(outcomes(loaded(tmp_path, text, stochastic=True), "pos")["x"], 500, math.sqrt(60))


def test_a_rounded_stock_is_told(tmp_path):
    with pytest.warns(UserWarning, match="x: its initial value, 0.4, is rounded"):
        loaded(tmp_path, xmile(stock("x", 0.4)), stochastic=True)


@pytest.mark.parametrize("engine", ["pos", "des"])
@pytest.mark.parametrize("kind", [{"zone": 'leak_start="0.5"'}, {"attributes": 'exponential_leak="true"'}])
def test_a_stochastic_conveyor_follows_the_continuous_one(tmp_path, engine, kind):
    text = belt(10, initial=40, leak=0.4, dt=1 / 64, stop=2.5, **kind)
    wanted = means(loaded(tmp_path, text), every=1.25)
    model = loaded(tmp_path, text, stochastic=True)
    paths = hybrid.run(model, engine=engine, replications=100, keep=100, every=1.25, seed=1, workers=1).paths
    for time in (1.25, 2.5):
        for name in ("belt", "done", "dropped"):
            # Entities move independently, so each content is a binomial count and a Poisson one.
            mean = wanted[name][time]
            assert_law(paths[name].xs(time, level="time"), mean, AtMost(math.sqrt(mean)), bias=0.02)


@pytest.mark.parametrize("stochastic", [False, True])
def test_conveyors_in_a_row_may_be_arrays(tmp_path, stochastic):
    text = xmile(
        stock("early", 0, "starting", "passing", "<conveyor><len>N</len></conveyor>", over="N"),
        stock("late", "8 * N", "passing", "ending", "<conveyor><len>2</len></conveyor>", over="N"),
        stock("done", 0, "ending"),
        *(
            flow(name, rate, over="N")
            for name, rate in (("starting", 4), ("passing", None), ("ending", None))
        ),
        before='<dimensions><dim name="N" size="2"/></dimensions>',
        dt=0.125,
        stop=5,
    )
    end = means(loaded(tmp_path, text, stochastic)).iloc[-1]
    wanted = {"early[1]": 4, "early[2]": 8, "late[2]": 8, "passing[2]": 4, "ending[1]": 4, "done": 36}
    assert dict(end[list(wanted)]) == pytest.approx(wanted, rel=0.02 if stochastic else 1e-9)


def test_random_functions_are_drawn_anew_each_tick(tmp_path):
    text = xmile(
        flow("noise", "NORMAL(1, 2)"),
        stock("walk", 0, "noise"),
        flow("arrivals", "POISSON(3) / DT"),
        stock("count", 0, "arrivals"),
        flow("gap", "NORMAL(noise, 0) - noise"),
        stock("gaps", 0, "gap"),
        dt=0.25,
    )
    ends = outcomes(loaded(tmp_path, text), None)
    assert_law(ends["walk"], 4, 2 * 0.25 * math.sqrt(16))
    assert_law(ends["count"], 12, math.sqrt(12))
    assert not ends["gaps"].any()
