"""The generator makes what it says, and the judge rejects engines that are wrong on purpose."""

from functools import cache

import numpy as np
import pytest
from random_models.bases import BASES
from random_models.features import FEATURES, random_model
from random_models.judge import disagreements
from theory import model_from

import hybrid
from hybrid.model.flattening.flatten import check_model

CLINIC = """
stocks = { desk = { servers = 1, stay = "exponential(0.5)", then = "gone" }, gone = 0, made = 0 }
flows.come = { to = { desk = 1, made = 1 }, rate = 1.5 }
outputs = { balance = "desk + gone - made", crowded = "first_time(desk >= 3)" }
run.until = 6
"""
CELL = """
stocks.size = { continuous = true, initial = 1 }
flows.grow = { to = "size", rate = "size" }
run.until = 2
"""


def test_models_are_valid_and_every_part_is_used():
    sketches = [random_model(number) for number in range(200)]
    for sketch in sketches:
        check_model(model_from(sketch.toml()))
    parts = {part.__name__ for part in (*BASES, *(function for function, _, _ in FEATURES))}
    assert {part for sketch in sketches for part in sketch.parts} == parts
    assert random_model(7).toml() == sketches[7].toml()


@cache
def run_text(text, **settings):
    return hybrid.run(model_from(text), **settings)


def judged(text, engine, wrong, has_chance=True):
    """`wrong` stands in for `engine`. It takes the settings of a run, and gives the result."""

    def run(model, **settings):
        return wrong(**settings) if settings["engine"] == engine else run_text(text, **settings)

    return "\n".join(disagreements(text, has_chance, engines=[engine], run=run))


def running(text, **changes):
    return lambda **settings: hybrid.run(model_from(text), **settings, **changes)


def spoiling(name, change):
    def wrong(**settings):
        result = hybrid.run(model_from(CLINIC), **settings)
        result.outcomes[name] = change(result.outcomes[name].to_numpy(copy=True))
        return result

    return wrong


def at_places(places, value):
    return lambda values: np.where(np.arange(len(values)) % places == 0, value, values)


def test_a_right_engine_passes():
    assert judged(CLINIC, "ssa", running(CLINIC)) == ""
    assert judged(CELL, "css", running(CELL), has_chance=False) == ""


@pytest.mark.parametrize(
    ("wrong", "said"),
    [
        (running(CLINIC.replace("rate = 1.5", "rate = 1.7")), "the mean of made is"),
        (running(CLINIC.replace('"exponential(0.5)"', "0.5")), "the variance of desk.time is"),
        (spoiling("made", lambda values: 9 + 1.3 * (values - 9)), "the variance of made is"),
        (spoiling("made", lambda values: 9 + 1000 * (values - 9)), "the variance of made is"),
        (spoiling("crowded", at_places(3, np.nan)), "the share of NaN of crowded is"),
        (spoiling("desk.wait", at_places(10, np.inf)), "the share of infinity of desk.wait is"),
        (spoiling("balance", at_places(10**6, -1)), "the balance is off by up to 1"),
        (running(CLINIC.replace("rate = 1.5", 'rate = "1.5 - made"')), "RunError"),
    ],
)
def test_a_wrong_engine_is_rejected(wrong, said):
    assert said in judged(CLINIC, "ssa", wrong)


def test_a_step_that_breaks_its_promise_is_rejected():
    assert "the mean of size is" in judged(CELL, "css", running(CELL, dt=0.1), has_chance=False)


def test_a_miss_that_does_not_come_again_does_not_count():
    sizes = []

    def unlucky(**settings):
        sizes.append(settings["replications"])
        return running(CLINIC.replace("1.5", "3") if len(sizes) == 1 else CLINIC)(**settings)

    assert judged(CLINIC, "ssa", unlucky) == "" and sizes[1] > sizes[0]
