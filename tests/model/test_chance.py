"""Which names a draw can reach."""

import pytest
from runners import job_of

from hybrid.model.chance import names_under_chance

FLUIDS = """
    parameters.k = 1
    stocks = { x = { continuous = true, initial = 1 }, y = { continuous = true }, n = 0 }
    flows.decay = { from = "x", rate = "k * x" }
    flows.rise = { to = "y", rate = 1 }
"""
COUNTING = 'flows.count = { to = "n", rate = "x" }\n'


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ("", set()),
        (COUNTING, {"n"}),
        (COUNTING + 'flows.back = { to = "y", rate = "n" }', {"n", "y"}),
        (COUNTING + 'events.e = { when = "n > 2", set = { k = 2 } }', {"n", "x"}),
        (COUNTING + 'run.stop = "n > 2"', {"n", "x", "y"}),
        ('events.e = { every = "exponential(1)", set = { y = 0 } }', {"y"}),
        ('events.e = { at = 1, set = { k = "uniform(1, 2)" } }', {"x"}),
    ],
)
def test_chance_goes_the_way_of_rates_events_and_stops(more, expected):
    found = names_under_chance(job_of(FLUIDS + more, "pos", dt=1, until=5).model)
    assert found & {"x", "y", "n"} == expected
    assert bool(found) == bool(expected)


@pytest.mark.parametrize(
    ("keys", "is_random"),
    [
        ("stay = 1, then = 'n'", False),
        ("stay = 'exponential(1)', then = 'n'", True),
        ("stay = 1, then = { n = 0.5 }", True),
    ],
)
def test_a_station_passes_its_chance_on(keys, is_random):
    model = job_of(f"stocks = {{ q = {{ initial = 3, {keys} }}, n = 0 }}", "pos", dt=1, until=5).model
    assert ("n" in names_under_chance(model)) == is_random
