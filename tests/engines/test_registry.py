"""What the registry says of each engine is true of it."""

import pytest
from running import result

from hybrid.engines.registry import ENGINES, quickest_exact
from hybrid.model.declared import settings

MODEL = 'stocks.q = { stay = "exponential(1)" }\nflows.come = { to = "q", rate = 20 }'


def test_the_settings_accept_just_the_engines_of_the_registry():
    assert tuple(ENGINES) == settings.ENGINES


@pytest.mark.parametrize("name", ENGINES)
def test_an_engine_does_what_its_row_says(name):
    engine = ENGINES[name]
    plain, listed = (result(MODEL, 8, name, until=2, dt=0.1, individual=held) for held in ([], ["q"]))
    assert (plain.info["dt"] is not None) == engine.stepped
    assert (plain.outcomes["come"].nunique() > 1) == engine.random
    assert plain.entities.empty == engine.counts
    assert listed.entities.empty != engine.lists_visits


def test_the_quickest_exact_engine():
    assert [quickest_exact(able) for able in (ENGINES, ["des", "pos"], ["pos"])] == ["ssa", "des", None]
