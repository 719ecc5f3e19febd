"""On models that nobody chose, every engine agrees with `des`, and a sweep's point with a plain run."""

import pytest
from random_models.features import random_model
from random_models.judge import disagreements, engines_for
from theory import model_from

import hybrid


def report(sketch, lines, scale=1):
    again = f"python -m pytest tests/random_models --models {sketch.number} --scale {scale}"
    pytest.fail("\n".join([*lines, "", sketch.toml(), f"To try it again: {again}"]), pytrace=False)


def test_each_engine_agrees_with_des(number, pytestconfig):
    sketch, scale = random_model(number), pytestconfig.getoption("scale")
    if lines := disagreements(sketch.toml(), "chance" in sketch.traits, scale):
        report(sketch, lines, scale)


@pytest.mark.filterwarnings("ignore::UserWarning")  # the step is far too long, which does not matter here
def test_a_point_of_a_sweep_is_a_plain_run(number):
    sketch = random_model(number)
    sketch.begin("sweep")
    numbers = {name: value for name, value in sketch["parameters"].items() if isinstance(value, int | float)}
    point = {name: value for name, value in numbers.items() if sketch.happens(0.6)} or {sketch.pace: 0.1}
    model, lines = model_from(sketch.toml()), []
    for engine in engines_for(sketch.toml(), has_chance=False):
        settings = {"engine": engine, "dt": sketch.until / 40, "replications": 2, "seed": 1, "workers": 1}
        alone = hybrid.run(model, parameters=point, **settings).outcomes
        swept = hybrid.sweep(model, [point], **settings).outcomes
        if differing := [name for name in alone if not alone[name].equals(swept[name])]:
            lines.append(f"{engine}: at {point}, these differ: {', '.join(differing)}")
    if lines:
        report(sketch, lines)
