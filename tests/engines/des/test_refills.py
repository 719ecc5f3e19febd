"""A `nonnegative` stock is exactly 0 until more comes in than would go out."""

import numpy as np
import pytest
from running import single

WATCHED = """
    outputs.empty = "total(x <= 0)"
    events = { dry.when = "x == 0", wet.when = "x > 0" }
"""
DIRECT = 'flows.come = { to = "x", rate = "INFLOW" }'
THROUGH_AN_EMPTY_STOCK = """
    stocks.pipe = { continuous = true, nonnegative = true }
    flows.come = { to = "pipe", rate = "INFLOW" }
    flows.on = { from = "pipe", to = "x", rate = 5 }
"""


def tank(initial, outflow, feed, inflow):
    return f"""
        stocks.x = {{ initial = {initial}, continuous = true, nonnegative = true }}
        flows.go = {{ from = "x", rate = "{outflow}" }}
        {feed.replace("INFLOW", inflow)}
    """


def reflected(initial, mean, swing):
    """Under an outflow of 2, the content is the free path less its lowest point below 0 so far."""
    t, dt = np.linspace(0, 50, 1_000_001, retstep=True)
    free = initial + (mean - 2) * t + swing * (1 - np.cos(t))
    empty = free <= np.minimum(np.minimum.accumulate(free), 0)
    turns = np.diff(empty.astype(int))
    gone = np.where(empty, np.maximum(mean + swing * np.sin(t), 0), 2)
    return {
        "empty": empty.sum() * dt,
        "dry": (turns > 0).sum(),
        "wet": (turns < 0).sum(),
        "go": gone.sum() * dt,
    }


@pytest.mark.parametrize(
    ("outflow", "feed", "mean", "swing"),
    [
        ("2", DIRECT, 1, 1.5),
        ("2", DIRECT, 1.0001, 1),
        ("2", THROUGH_AN_EMPTY_STOCK, 1.5, 1.5),
        ("2 * (x > 0)", DIRECT, 1, 1.5),
    ],
    ids=["an inflow that runs backwards at times", "a brief refill", "a cut upstream", "a gate besides"],
)
def test_a_tank_that_empties_and_refills(outflow, feed, mean, swing):
    text, known = tank(3.3, outflow, feed, f"{mean} + {swing} * sin(t)"), reflected(3.3, mean, swing)
    known["wet"] += 1  # it holds at the start
    if "x > 0" in outflow:
        del known["empty"]  # on a slide, a total takes the gate's share
    found = single(text + WATCHED, until=50)
    assert dict(found[list(known)]) == pytest.approx(known, abs=1e-3)
    assert single(text, until=50)["go"] == pytest.approx(found["go"], rel=1e-7)


def test_a_stock_fed_by_one_that_rises_from_rest_loses_nothing():
    text = """
        stocks.a = { continuous = true, nonnegative = true }
        stocks.x = { continuous = true, nonnegative = true }
        flows.come = { to = "a", rate = "t" }
        flows.on = { from = "a", to = "x", rate = "a" }
        flows.go = { from = "x", rate = 0.001 }
    """
    found = single(text, until=100)
    assert found["a"] + found["x"] + found["go"] == pytest.approx(100**2 / 2, abs=1e-8)
