"""The tape means by each operation what the model layer does, on rows and in a single lane."""

import itertools
import math

import numpy as np
import pytest
from runners import chunk_of, job_of

from hybrid.kernel.layout.registers import LANES
from hybrid.model.expressions.functions import COMPARISONS, FUNCTIONS
from hybrid.model.expressions.table import Table

STANDS_FOR_NAN = 777.0
SIZES = [
    0.0,
    1e-310,
    1e-9,
    0.49999999999999994,
    0.5,
    1.0,
    1.5,
    2.0,
    2.5,
    3.0,
    37.3,
    709.9,
    1e17,
    1e308,
    math.inf,
]
VALUES = [*SIZES, *(-size for size in SIZES[1:]), STANDS_FOR_NAN]
INFIX = ("+", "-", "*", "/", "%", "^", "and", "or", *COMPARISONS)


def evaluated(texts, points, tables=""):
    """The expressions of x and y at each point: worked out in rows, and lane by lane."""
    variables = "\n".join(f'v{number} = "{text}"' for number, text in enumerate(texts))
    model = f"""
        [parameters]
        a = 0
        b = 0
        [variables]
        x = "if_else(a == {STANDS_FOR_NAN}, sqrt(-a), a)"
        y = "if_else(b == {STANDS_FOR_NAN}, sqrt(-b), b)"
        {variables}
        {tables}
    """
    job = job_of(model, "pos", swept=("a", "b"), until=1, dt=1)
    padded = np.resize(np.array(points, float), (-(-len(points) // LANES) * LANES, 2))
    # Full rows are recorded at once, and the end of a replication by its own lane.
    rows, lanes = chunk_of(job, range(len(padded)), padded).series[:, 2:, : len(points)]
    np.testing.assert_array_equal(rows, lanes)
    return rows


def meant(function, points):
    return [function(*(math.nan if x == STANDS_FOR_NAN else x for x in point)) for point in points]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_operation(name):
    apply, arity = FUNCTIONS[name]
    arguments = ["x", "y", "7"][: arity or 2]
    text = f"x {name} y" if name in INFIX else f"{name.replace('neg', '-')}({', '.join(arguments)})"
    points = list(itertools.product(VALUES, VALUES))
    expected = meant(lambda x, y: apply(*(x, y, 7.0)[: arity or 2]), points)
    np.testing.assert_allclose(evaluated([text], points)[0], expected, rtol=5e-16, atol=5e-324)


def test_operations_that_are_fused_or_simplified():
    shapes = {
        "x * y * x": lambda x, y: x * y * x,
        "y + x * y + x * x": lambda x, y: y + x * y + x * x,
        "x / 4 - y / -0.5": lambda x, y: x / 4 - y / -0.5,
        "(x + y)^2": lambda x, y: (x + y) ** 2,
        "(x + y)^3": lambda x, y: (x + y) ** 3,
        "(x + y)^4": lambda x, y: (x + y) ** 4,
        "min(x, y, x * y, 1) - max(-x, y, 0.5)": lambda x, y: min(x, y, x * y, 1) - max(-x, y, 0.5),
        "(x - y) * (x + y) / ((x - 9) * (y + 9))": lambda x, y: (x - y) * (x + y) / ((x - 9) * (y + 9)),
    }
    points = np.random.default_rng(1).normal(size=(64, 2)).tolist()
    for values, function in zip(evaluated(shapes, points), shapes.values(), strict=True):
        np.testing.assert_allclose(values, meant(function, points), rtol=1e-15)


def test_exp_and_log_are_within_two_units_of_the_last_place():
    random = np.random.default_rng(1)
    x = np.concatenate([random.uniform(-745, 709.7, 10_000), random.normal(size=10_000)])
    y = np.concatenate([10 ** random.uniform(-323, 308, 10_000), 1 + random.uniform(-0.5, 1, 10_000) ** 5])
    exps, logs = evaluated(["exp(x)", "log(y)"], np.column_stack([x, y]))
    np.testing.assert_array_max_ulp(exps, np.array([math.exp(value) for value in x]), 2)
    np.testing.assert_array_max_ulp(logs, np.array([math.log(value) for value in y]), 2)


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("period", [None, 6.0])
def test_tables(linear, period):
    table = Table("f", (-1.0, 0.3, 2.0, 4.0), (5.0, -2.0, 7.0, 1.0), linear, period)
    keys = f'interpolate = "{"linear" if linear else "step"}"' + (f"\nperiod = {period}" if period else "")
    points = [(x, 0) for x in (*table.x, 0.1 * 3, 0.7 - 0.4, *np.linspace(-14, 14, 113), STANDS_FOR_NAN)]
    values = evaluated(["f(x)"], points, f"[tables.f]\nx = {list(table.x)}\ny = {list(table.y)}\n{keys}")
    if linear and period:
        table = Table("f", (*table.x, table.x[0] + period), (*table.y, table.y[0]), linear, period)
    np.testing.assert_allclose(values[0], meant(lambda x, _: table(x), points), rtol=1e-14)
