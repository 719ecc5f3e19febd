import math

import pytest
from flat_values import assert_refused, values_at_start

import hybrid
from hybrid.model.expressions.syntax import quoted
from hybrid.model.expressions.tree import Draw, Name
from hybrid.model.flattening.flatten import constant_value, expression_in, flatten


def value_of(text, **stocks):
    model = hybrid.Model()
    for name, content in stocks.items():
        model.stock(name, content)
    model.output("result", text)
    return values_at_start(flatten(model))["result"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1/2", 0.5),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**3**2", 512),
        ("2^-1 * 4", 2),
        ("-x^2", -9),
        ("10 - x - 2 + 1", 6),
        ("36 / x / 2 * 5", 30),
        ("-7 % x", 2),
        ("- - x", 3),
        ("1_000 + .5 + 1.e1 + 2E-1", 1010.7),
        ("1 + 2 * x == 7", 1),
        ("not x == 4 and 0 or 1", 1),
        ("1 or 0 and 0", 1),
        ("not 0 + 1", 0),
        ("1 < x < 2", 0),
        ("2 < x <= 3 != 4", 1),
        ("min(x, 2, 5) + max(x)", 5),
        ("ln(exp(x)) + log10(100) + arctan(0)", 5),
        ("round(2.5) + floor(-0.5) + ceil(0.1)", 3),
        ("if_else(x > 5, 1 / 0, 7)", 7),
        ("cos(pi)\n\t+ 1", 0),
        ("9^9^9^9", math.inf),
    ],
)
def test_value(text, expected):
    assert value_of(text, x=3) == pytest.approx(expected)


@pytest.mark.parametrize(
    "name",
    ["lambda", "in", "β", "R₀", "患者", "रोगी", "gamma", "max", "pi", "<script>", "a b", "a`b", "=1", "q.x"],
)
def test_any_text_can_be_a_name(name):
    assert value_of(f"2 * {quoted(name)} + max(1, 0)", **{name: 3}) == 7


@pytest.mark.parametrize(("sign", "expected"), [("+", 5000), ("-", -4998), ("*", 1), ("or", 1), ("and", 1)])
def test_a_long_chain_is_not_deep(sign, expected):
    assert value_of(f" {sign} ".join(["x"] * 5000), x=1) == expected


def test_nesting_up_to_the_limit_is_read():
    assert value_of("abs(" * 100 + "x" + ")" * 100, x=3) == 3


def test_nested_comparisons_stay_small():
    assert value_of("(0 <= " * 30 + "x" + " <= 5)" * 30, x=3) == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", ["empty"]),
        ("2 x", ["character 3", "multiply"]),
        ("(x + 1", ["close"]),
        ("x + 1)", ["pair"]),
        ("x = 1", ["=="]),
        ("x && 1", ["`and`"]),
        ("1,5", ["point"]),
        ("2×x", ["multiply"]),
        ("x if x else 1", ["if_else"]),
        ("`x", ["backtick"]),
        ("x[0", ["not closed"]),
        ("x[0]", ["too many labels"]),
        ("x(2)", ["multiply"]),
        ("X", ["Did you mean 'x'"]),
        ("time", ["The time is t"]),
        ("sqr(x)", ["sqrt"]),
        ("sqrt(x, 2)", ["one argument"]),
        ("min()", ["one or more"]),
        ("x.waiting", ["not a station"]),
        ("1 + [1, 2]", ["list"]),
        ("normal(0, 1)", ["parameter"]),
        ("peak(average(x))", ["inside another"]),
        ("initial(peak(x))", ["initial"]),
        ("x.__class__", ["not a station"]),
        ("(" * 50_000 + "1" + ")" * 50_000, ["nesting"]),
        ("-" * 50_000 + "1", ["nesting"]),
        ("2^" * 50_000 + "1", ["nesting"]),
        ("x/" * 500 + "1", ["nesting"]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refused(text, words):
    assert_refused(lambda: value_of(text, x=3), "outputs", *words)


def drawn(text):
    model = hybrid.Model()
    model.table("sizes", [1, 2], [3, 1])
    model.parameter("p", text)
    model.stock("x")
    return flatten(model).parameters["p"]


def test_arguments_go_by_position_or_name():
    assert drawn("gamma(sd=4, mean=8)") == drawn("gamma(8, sd=4)") == Draw("gamma", (8, 4))
    assert drawn("phase_type(rates=[[-2, 2], [0, -3]], start=[1, 0])").args == (1, 0, -2, 2, 0, -3)
    assert drawn("mixture(0.3, exponential(2), 0.7, 5)").args == (0.3, Draw("exponential", (2,)), 0.7, 5)
    assert drawn("empirical(sizes)").table.y == (3, 1)
    assert drawn("if_else(1, 5 * uniform(0, 1), gamma(-1, 1))").op == "*"


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("gamma(shape=2, scale=1)", "gamma(mean, sd)"),
        ("gamma(2)", "gamma(mean, sd)"),
        ("gamma(2, mean=1)", "twice"),
        ("gamma(mean=2, 1)", "Name it"),
        ("1 + gamma(-2, 1)", "mean above 0"),
        ("erlang(2, 1.5)", "whole k"),
        ("uniform(0, 1/0)", "finite"),
        ("mixture(0.5, 1, 0.4, 2)", "0.9"),
        ("mixture(1.5, 1, -0.5, 2)", "0 to 1"),
        ("mixture(1)", "weight"),
        ("phase_type([1, 0], [[-1]])", "n by n"),
        ("phase_type([1, 0], [[-1, 2], [0, -1]])", "row 1"),
        ("phase_type([1, 0], [[-1, 1], [1, -1]])", "never ends"),
        ("empirical(size)", "sizes"),
        ("0 < normal(0, 1) < 1", "between"),
        ("0 / 0", "NaN"),
    ],
)
def test_refused_draw(text, word):
    assert_refused(lambda: drawn(text), "parameters.p", word)


def test_expressions_are_put_to_a_flat_model():
    model = hybrid.Model()
    model.parameter("T", 5)
    model.parameter("luck", "uniform(0, 1)")
    model.table("double", [0, 10], [0, 20], interpolate="linear")
    model.stock("the queue", 4, stay=1)
    flat = flatten(model, settable=True)
    assert expression_in(flat, "the queue") == Name("the queue")
    assert expression_in(flat, "`the queue`.busy") == Name("the queue.busy")
    assert expression_in(flat, "initial(`the queue`)") == 4
    assert expression_in(flat, "T") == Name("T")
    assert constant_value(flat, "double(T) + 1") == 11
    assert_refused(lambda: constant_value(flat, "luck"), "not constant")
    assert_refused(lambda: constant_value(flatten(model, swept=["T"]), "T"), "swept")
    assert_refused(lambda: expression_in(flat, "peak(T)"), "output")
