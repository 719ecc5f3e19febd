"""Any expression and any model file gives a sound flat model or a HybridError."""

import ast
import tempfile
import tomllib
from pathlib import Path

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import hybrid
from hybrid.model.declared.model import document_of, model_of
from hybrid.model.declared.sections import SECTIONS
from hybrid.model.declared.writer import model_text
from hybrid.model.expressions.tree import has_draw, names_in
from hybrid.model.flat import HIDDEN
from hybrid.model.flattening.flatten import constant_value, flatten

BASE = """
dimensions = { age = ["a", "b"], place = 3 }
parameters = { p = 2, u = "uniform(0, 1)", m = { over = ["age", "age"], value = [[1, 0], [2, 3]] } }
tables.f = { x = [0, 1], y = [1, 2] }
variables.v = "x + p"
stocks.x = 3
stocks.c = { continuous = true }
stocks.I = { over = ["age", "place"], initial = 1 }
stocks.q = { stay = "exponential(p)", servers = 2, then = "x" }
flows.g = { to = "q", rate = "f(t)" }
events.e = { at = 1, set = { p = 1 } }
outputs.o = "peak(x)"
"""
NAMES = [*"tpumfvxcIqgeo", "age", "new", "pi", "steady", "I[a]", "I[b,2]", "m[*,a]", "q.busy", "q.wait"]
CALLS = ["f", "min", "max", "sum", "sqrt", "if_else", "initial", "peak", "average", "first_time"]
CALLS += ["normal", "poisson", "mixture", "empirical"]
SIGNS = ["+", "-", "*", "/", "%", "^", "@", "<", "==", "and", "or"]

EXPRESSIONS = st.recursive(
    st.sampled_from([*NAMES, "0", "1", "0.5", "1e308", "1e999"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from(SIGNS), inner),
        st.builds("{} {} {}".format, inner, st.sampled_from(SIGNS), inner),
        st.builds(
            "{}({})".format, st.sampled_from([*CALLS, "-"]), st.lists(inner, max_size=3).map(", ".join)
        ),
    ),
    max_leaves=8,
)
PIECES = [*NAMES, *CALLS, *SIGNS, *"()[],.=` ", "1", "not ", "over=", "phase_type(", "[["]
TEXTS = EXPRESSIONS | st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=12)
KEYS = st.sampled_from(
    sorted({key for section in SECTIONS.values() for key in section.keys} | {"count", "a", "b"})
)
VALUES = st.recursive(
    TEXTS | st.sampled_from(NAMES) | st.integers(-2, 5) | st.floats() | st.booleans() | st.just(10**400),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(KEYS | st.sampled_from(NAMES), inner, max_size=3)
    ),
    max_leaves=4,
)


@st.composite
def documents(draw):
    document = tomllib.loads(BASE)
    for _ in range(draw(st.integers(1, 2))):
        section = draw(st.sampled_from(list(SECTIONS)))
        name = draw(st.sampled_from([*document[section], "new"]))
        entry = document[section].get(name, {})
        keys = entry if isinstance(entry, dict) else {SECTIONS[section].short: entry}
        key = draw(st.sampled_from(list(SECTIONS[section].keys)))
        # A dimension of any size is valid, and only slow. No path is made up, so no file is opened.
        value = draw(VALUES.filter(lambda value: not isinstance(value, float) or not 50 < value < 3e6))
        document[section][name] = keys | {key: value} if key != "file" else value
    assume("'file'" not in repr(document))
    return document


def assert_sound(flat):
    known = {"t"}
    for name, expr in flat.parameters.items():
        assert known.issuperset(names_in(expr))
        known.add(name)
    known |= {*flat.stocks, *flat.flows, *flat.events, *flat.watches}
    known |= {name for name, expr in flat.outcomes.items() if expr == (name,) and name not in flat.outputs}
    for name, expr in flat.variables.items():
        assert known.issuperset(names_in(expr))
        known.add(name)
    steady = [*flat.variables.values(), *flat.outcomes.values(), *(flow.rate for flow in flat.flows.values())]
    for expr in (*steady, *(watch.expr for watch in flat.watches.values())):
        assert known.issuperset(names_in(expr))
        assert not has_draw(expr)


def check(build):
    try:
        model = build()
        flat = flatten(model)
    except hybrid.HybridError as error:
        assert HIDDEN not in str(error)
        return
    assert_sound(flat)
    document = document_of(model)
    assert document_of(model_of(tomllib.loads(model_text(document)))) == document


@pytest.mark.parametrize("section", ["parameters", "variables", "stocks", "outputs"])
@given(text=TEXTS, over=st.sampled_from([[], ["age", "place"]]))
def test_any_expression(section, text, over):
    document = tomllib.loads(BASE)
    document[section]["new"] = {SECTIONS[section].short: text, "over": over}
    check(lambda: model_of(document))


@given(documents())
def test_any_document(document):
    check(lambda: model_of(document))


@given(st.integers(0, len(BASE)), st.integers(0, 20), st.binary(max_size=8) | TEXTS.map(str.encode))
def test_any_damage_to_a_file(start, length, patch):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.toml")
        path.write_bytes(BASE[:start].encode() + patch + BASE[start + length :].encode())
        check(lambda: hybrid.load(path))


ARITHMETIC = {ast.Add: float.__add__, ast.Sub: float.__sub__, ast.Mult: float.__mul__}
ARITHMETIC |= {ast.Div: float.__truediv__, ast.Mod: float.__mod__, ast.Pow: float.__pow__}


def pythons_value(node):
    if isinstance(node, ast.BinOp):
        return ARITHMETIC[type(node.op)](pythons_value(node.left), pythons_value(node.right))
    return -pythons_value(node.operand) if isinstance(node, ast.UnaryOp) else node.value


@given(
    st.recursive(
        st.sampled_from(["2.0", "3.0", "0.5", "7.0"]),
        lambda inner: (
            st.builds("{} {} {}".format, inner, st.sampled_from([*"+-*/%", "**"]), inner)
            | inner.map("-{}".format)
            | inner.map("({})".format)
        ),
        max_leaves=8,
    )
)
def test_arithmetic_groups_as_in_python(text):
    try:
        expected = pythons_value(ast.parse(text, mode="eval").body)
    except (ArithmeticError, TypeError):
        expected = None
    assume(isinstance(expected, float) and expected == expected)
    assert constant_value(flatten(model_of({"stocks": {"x": 0}})), text) == expected
