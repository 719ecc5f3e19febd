"""A gate that the equations push against from both sides holds the state at its edge."""

import math

import pytest
from running import outcomes, single
from theory import assert_law, model_from

from hybrid.engines.des.compiler import Compiler
from hybrid.engines.des.derivatives import Derivatives
from hybrid.model.expressions.functions import SPELLINGS
from hybrid.model.flattening.flatten import expression_in, flatten

# The ward is full from then on.
FILLED = 10 * math.log(1.2)


def ward(admit, refuse, more=""):
    return f"""
        stocks = {{ ward = {{ initial = 400, continuous = true }}, refused.continuous = true }}
        variables.free = "1 - ward / 500"
        flows.admit = {{ to = "ward", rate = "{admit}" }}
        flows.refuse = {{ to = "refused", rate = "{refuse}" }}
        flows.leave = {{ from = "ward", rate = "ward / 10" }}
        run.until = 100
        {more}
    """


@pytest.mark.parametrize(
    ("admit", "refuse"),
    [
        ("if_else(ward < 500, 100, 0)", "if_else(ward < 500, 0, 100)"),
        ("100 * (ward < 500)", "100 * (free <= 0)"),
        ("100 * (floor(ward) < 500)", "100 * min(1, floor(ward / 500))"),
    ],
)
def test_what_two_gated_rates_add_up_to_is_kept(admit, refuse):
    found = single(ward(admit, refuse))
    assert found["admit"] + found["refuse"] == pytest.approx(10_000, rel=1e-12)
    assert list(found[["ward", "refused"]]) == pytest.approx([500, 50 * (100 - FILLED)], rel=1e-8)


def test_conditions_and_random_rates_at_the_edge():
    more = """
        events = { full.when = "ward >= 500", over.when = "ward > 500" }
        flows.complain = { rate = "0.2 * (ward >= 500)" }
        outputs.shut = "total(ward >= 500)"
    """
    found = outcomes(ward("100 * (ward < 500)", 0, more), 40)
    assert (found["full"] == 1).all()
    assert (found["over"] == 0).all()
    assert found["shut"].to_numpy() == pytest.approx((100 - FILLED) / 2)
    assert_law(found["complain"], mean := (100 - FILLED) / 10, math.sqrt(mean))
    with pytest.raises(AssertionError, match=r"^mean"):
        assert_law(found["complain"], 2 * mean, math.sqrt(mean))  # as if the ward were full all the time


def test_an_edge_that_moves_is_followed_and_left():
    """x follows t^2 until that takes more than the inflow can give, at t = 2."""
    text = """
        stocks.x.continuous = true
        flows.fill = { to = "x", rate = "4 * (x < t^2)" }
    """
    assert [single(text, until=until)["x"] for until in (1.5, 5)] == pytest.approx([2.25, 16], rel=1e-6)


def test_two_edges_in_one_rate():
    """The server is free for routine work 70% of the time."""
    text = """
        stocks.urgent = { continuous = true, nonnegative = true }
        stocks.routine = { continuous = true, nonnegative = true }
        flows.a = { to = "urgent", rate = 0.3 }
        flows.b = { to = "routine", rate = "t / 100" }
        flows.first = { from = "urgent", rate = "urgent > 0" }
        flows.second = { from = "routine", rate = "urgent == 0 and routine > 0" }
    """
    assert list(single(text, until=100)[["first", "routine"]]) == pytest.approx([30, 4.5], rel=1e-6)


@pytest.mark.parametrize(("floor", "gate"), [("true", "1"), ("false", "(SOURCE > 0)")])
def test_a_line_of_buffers_that_starve_and_block(floor, gate):
    def gated(source):
        return gate.replace("SOURCE", source)

    text = "".join(f"stocks.{name} = {{ continuous = true, nonnegative = {floor} }}\n" for name in "abc")
    text += f"""
        flows.feed = {{ to = "a", rate = "5 * (a < 10)" }}
        flows.one = {{ from = "a", to = "b", rate = "4 * (b < 10) * {gated("a")}" }}
        flows.two = {{ from = "b", to = "c", rate = "6 * (c < 10) * {gated("b")}" }}
        flows.ship = {{ from = "c", rate = "if_else(t < 50, 1, 5) * {gated("c")}" }}
    """
    # The two later buffers are full at 50, and from then on the slowest machine never stands still.
    found = single(text, until=100)
    assert list(found[["a", "b", "c", "ship", "feed"]]) == pytest.approx([10, 0, 0, 270, 280], abs=1e-6)


def test_a_gate_that_acts_through_another_stock():
    text = """
        stocks.E.continuous = true
        stocks.I = { initial = 10, continuous = true }
        flows.infect = { to = "E", rate = "if_else(I > 1000, 0.1, 0.6) * I" }
        flows.sicken = { from = "E", to = "I", rate = "E / 3" }
        flows.recover = { from = "I", rate = "I / 4" }
    """
    assert list(single(text, until=365)[["E", "I"]]) == pytest.approx([750, 1000], rel=1e-6)


def test_a_gate_that_only_turns_is_not_held():
    text = """
        stocks = { x = { initial = 0.5, continuous = true }, v.continuous = true }
        flows = { move = { to = "x", rate = "v" }, push = { to = "v", rate = "if_else(x > 0, -1, 1)" } }
    """
    assert list(single(text, until=201)[["x", "v"]]) == pytest.approx([0, -1], abs=1e-7)


def test_a_gate_that_keeps_its_rate_sound():
    text = """
        stocks.x = { initial = 1, continuous = true }
        flows.leak = { from = "x", rate = "if_else(x > 0, sqrt(x), 0)" }
    """
    assert single(text, until=10)["leak"] == pytest.approx(1)


SPECIAL = {
    "if_else": "if_else(t > 0, t^2, t)",
    "min": "min(1, t^2, t)",
    "max": "max(t^2, t)",
    "acosh": "acosh(1 + t)",
}


@pytest.mark.parametrize(
    "text",
    [
        *(SPECIAL.get(name, f"{name}(t)") for name in dict.fromkeys(SPELLINGS.values())),
        *("t^t", "-t * y", "(1 - t) / y", "7 * t % y", "ramp(t)", "ramp(9 * t)", "again(9 * t)"),
    ],
)
def test_derivatives_agree_with_differences(text):
    flat = flatten(
        model_from("""
            variables.y = "t^2 + 1"
            tables.ramp = { x = [0, 1], y = [2, 5], interpolate = "linear" }
            tables.again = { x = [0, 1], y = [2, 5], interpolate = "linear", period = 1.5 }
        """)
    )
    compiler, expr = Compiler(flat, [], {}), expression_in(flat, text)
    slope = compiler.shared(Derivatives(flat, compiler.helpers, "slope", lambda name: 0.0).of(expr))
    before, after = (compiler.at(compiler.shared(expr), time) for time in (0.3 - 1e-6, 0.3 + 1e-6))
    assert compiler.at(slope, 0.3) == pytest.approx((after - before) / 2e-6, abs=1e-7)
