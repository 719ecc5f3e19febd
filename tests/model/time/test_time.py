import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hybrid.errors import ModelError
from hybrid.model.expressions.functions import FUNCTIONS
from hybrid.model.expressions.table import Table
from hybrid.model.expressions.tree import TIME, Lookup, Name, Op, nodes, op, substitute
from hybrid.model.flat import FlatModel, Flow
from hybrid.model.time.bounds import END, Bounds
from hybrid.model.time.timeline import drifts, table_steps, time_breaks

X = Name("x")
HOURS = Table("hours", (0.0, 8.0, 12.0, 16.0), (0.0, 3.0, 3.0, 0.0), period=24.0)
TABLES = [
    HOURS,
    Table("steps", (-1.0, 0.3, 2.0, 7.0), (0.1, -2.0, 0.7, 0.2)),
    Table("shifts", (0.5, 1.0, 2.0), (2.0, 0.0, 1.0), period=2.5),
    Table("ramp", (0.0, 1.0, 3.0, 4.0), (0.0, 0.0, 4.0, -1.0), linear=True),
    Table("wave", (1.0, 2.0, 3.0, 4.0), (0.0, 2.0, 0.5, 0.0), linear=True, period=3.0),
    Table("saw", (0.0, 2.0), (0.0, 5.0), linear=True, period=2.0),
]


def with_rate(rate, **variables):
    flows = {"f": Flow("f", rate, (), True)}
    return FlatModel("m", None, None, {}, {}, (), variables, {}, flows, {}, {}, None, {}, (), ())


def value(expr, values):
    return substitute(expr, lambda name: values[name.name])


def bounds_at(flat, expr, t, end, x=1.5):
    bounds = Bounds(flat)
    ends = bounds.of(expr)
    values = {"t": t, END.name: end, "x": x}
    for name, definition in bounds.variables.items():
        values[name] = value(definition, values)
    return [value(bound, values) for bound in ends]


def expressions(functions):
    def grown(inner):
        def call(name):
            size = FUNCTIONS[name].arity or 2
            return st.tuples(*[inner] * size).map(lambda args: op(name, *args))

        looked_up = st.builds(
            lambda table, arg: Lookup(table, op("+", arg, TIME)), st.sampled_from(TABLES), inner
        )
        return st.sampled_from(functions).flatmap(call) | looked_up

    return st.recursive(st.sampled_from([TIME, TIME, TIME, X, 0.0, 0.5, 2.0, 3.0, -1.0]), grown, max_leaves=6)


@pytest.mark.parametrize(
    ("rate", "breaks"),
    [
        (op(">", TIME, 5.0), [5]),
        (op("==", TIME, 5.0), [5]),
        (op(">=", TIME, 0.0), []),
        (op(">=", TIME, 48.0), [48]),
        (op("*", X, op("<", op("%", TIME, 24.0), 8.0)), [8, 24, 32, 48]),
        (op("floor", op("/", TIME, 20.0)), [20, 40]),
        (op("round", op("/", TIME, -20.0)), [10, 30]),
        (op("<", op("abs", op("-", TIME, 10.0)), 0.25), [9.75, 10, 10.25]),
        (op(">", Lookup(TABLES[3], TIME), 3.0), [1, 2.5, 3, 3.2, 4]),
        (Lookup(HOURS, TIME), [8, 16, 32, 40]),
        (Lookup(HOURS, op("-", TIME, 10.0)), [2, 18, 26, 42]),
    ],
)
def test_jumps_are_solved_for(rate, breaks):
    flat = with_rate(rate)
    assert time_breaks(flat, 0.0, 48.0).tolist() == pytest.approx(breaks, rel=1e-14)
    assert not drifts(flat, rate)


def test_table_steps_look_through_variables_and_leave_other_jumps_out():
    flat = with_rate(op("*", Lookup(HOURS, Name("late")), op(">", TIME, 5.0)), late=op("+", TIME, 1.0))
    assert table_steps(flat, 7.0, 31.0).tolist() == [15, 31]
    assert time_breaks(flat, 0.0, 10.0).tolist() == [5, 7]


@pytest.mark.parametrize(
    "rate",
    [op("sin", TIME), Lookup(TABLES[3], TIME), op(">", TIME, X), op("%", TIME, 2.0), Name("late")],
)
def test_what_drifts(rate):
    assert drifts(with_rate(rate, late=op("+", TIME, 1.0)), rate)


def test_a_run_without_an_end_has_its_breaks():
    assert time_breaks(with_rate(op(">", TIME, 5.0)), 0.0, math.inf).tolist() == [5]


def test_too_many_jumps_name_the_flow():
    with pytest.raises(ModelError, match=r"flows\.f: .*changes over time"):
        time_breaks(with_rate(op("floor", op("*", TIME, 1e9))), 0.0, 1.0)


STRAIGHT = [
    "+",
    "-",
    "*",
    "/",
    "%",
    "min",
    "max",
    "abs",
    "floor",
    "ceil",
    "round",
    "<",
    ">=",
    "if_else",
    "or",
]


@settings(max_examples=80)
@given(expressions(STRAIGHT))
def test_what_does_not_drift_is_level_between_breaks(inner):
    rate = op("floor", op("+", inner, 0.123))
    flat = with_rate(rate)
    if not drifts(flat, rate):
        edges = [-2.1, *time_breaks(flat, -2.1, 9.1), 9.1]
        for start, end in pairwise(edges[:200]):
            inside = np.interp([0.0013, 0.437, 0.9991], [0, 1], [start, end]).tolist()
            assert end - start < 1e-9 or len({str(value(rate, {"t": t, "x": 1.5}) + 0) for t in inside}) == 1


@settings(max_examples=150)
@given(expressions(sorted(FUNCTIONS)), st.integers(-40, 80), st.sampled_from([0.0, 0.01, 0.5, 2.0, 30.0]))
def test_bounds_hold(expr, eighths, width):
    low, high = bounds_at(with_rate(expr), expr, eighths / 8, eighths / 8 + width)
    for t in np.linspace(eighths / 8, eighths / 8 + width, 17).tolist():
        true = value(expr, {"t": t, "x": 1.5})
        if all(math.isfinite(value(node, {"t": t, "x": 1.5})) for node in nodes(expr)):
            assert low - 1e-12 * (1 + abs(true)) <= true <= high + 1e-12 * (1 + abs(true))


@pytest.mark.parametrize("name", sorted(FUNCTIONS))
def test_bounds_close_in(name):
    args = (op("+", TIME, 1.0) if name == "acosh" else TIME, op("*", TIME, 0.7), X)
    expr = Op(name, args[: FUNCTIONS[name].arity or 2])
    true = value(expr, {"t": 0.3, "x": 1.5})
    assert bounds_at(with_rate(expr), expr, 0.3, 0.3 + 1e-9) == pytest.approx([true, true], abs=1e-7)


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("t", [0.0, 2.0, 8.0, 1e6 + 0.7])
def test_bounds_of_a_table_close_in(table, t):
    expr = Lookup(table, TIME)
    assert bounds_at(with_rate(expr), expr, t, t + 1e-8) == pytest.approx([table(t)] * 2, abs=1e-7)


def test_a_narrow_pulse_is_not_missed_and_an_untaken_branch_cannot_fail():
    pulse = op("exp", op("neg", op("^", op("*", op("-", TIME, 50.0), 1e6), 2.0)))
    assert bounds_at(with_rate(pulse), pulse, 0.0, 100.0) == [0, 1]
    guarded = op("if_else", op(">", X, 0.0), op("/", TIME, X), op("sin", TIME))
    assert bounds_at(with_rate(guarded), guarded, 0.0, 3.0, x=0.0) == [0, 1]


def test_a_long_chain_of_variables_gives_bounds_of_linear_size():
    chain = {"v0": TIME} | {f"v{i}": op("*", Name(f"v{i - 1}"), Name(f"v{i - 1}")) for i in range(1, 1200)}
    bounds = Bounds(with_rate(Name("v1199"), **chain))
    bounds.of(Name("v1199"))
    assert sum(len(list(nodes(helper))) for helper in bounds.variables.values()) < 100 * len(chain)
