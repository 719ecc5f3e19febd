"""Any XMILE gives a model or a HybridError."""

import contextlib
import math
import warnings

import pytest
from formats.sources import aux, flow, stock, xmile
from hypothesis import given
from hypothesis import strategies as st

from hybrid.errors import HybridError
from hybrid.formats.formula import written
from hybrid.formats.load import text_document
from hybrid.formats.xmile.builtins import BUILTINS
from hybrid.model.declared.model import model_of
from hybrid.model.expressions.tree import Op, substitute
from hybrid.model.flattening.flatten import check_model, constant_value, flatten

SHARED = """<dimensions><dim name="D"><elem name="p"/><elem name="q"/></dim>
<dim name="N" size="3"/></dimensions>
<macro name="twice"><parm>x</parm><parm default="2">by</parm><eqn>x * by</eqn></macro>"""
GRAPH = '<gf type="extrapolate"><xscale min="0" max="2"/><ypts>0,1,4</ypts></gf>'
CONVEYOR = "<conveyor><len>2</len><in_limit>9</in_limit></conveyor>"
MODULE = '<module name="m"><connect to="m.in" from=".k"/></module>'
INNER = f'<model name="m"><variables>{aux("in", 1)}{aux("out", "in * 2")}</variables></model>'
ATOMS = [
    "0",
    "1",
    "2.5",
    "1e308",
    "1e999",
    "k",
    "S",
    "f",
    "x",
    "A",
    "A[p]",
    "A[*]",
    "A[D]",
    "B[D,*]",
    "B[1,2:3]",
]
ATOMS += [
    "B'",
    "A[k]",
    "A[@1]",
    "A[*:D]",
    "D",
    "D.q",
    "TIME",
    "DT",
    "SELF",
    "m.out",
    '"k"',
    "INF",
    "belt",
    "g",
]
FUNCTIONS = [name.replace(" ", "_") for name in BUILTINS]
FUNCTIONS += ["sum", "min", "max", "mean", "size", "rank", "lookup", "g", "twice"]
SIGNS = ["+", "-", "*", "/", "//", "^", " MOD ", "<", "=", "<>", " AND ", " OR "]
WORDS = [*ATOMS, *FUNCTIONS, *SIGNS, *"()[],;:'\"{}@.\\", " IF ", " THEN ", " ELSE ", " NOT "]


def compound(inner):
    return st.one_of(
        st.builds("({}{}{})".format, inner, st.sampled_from(SIGNS), inner),
        st.builds("{}({})".format, st.sampled_from(FUNCTIONS), st.lists(inner, max_size=4).map(",".join)),
        st.builds("(IF {} THEN {} ELSE {})".format, inner, inner, inner),
        st.builds("B[{},{}]".format, inner, inner),
    )


equations = st.recursive(st.sampled_from(ATOMS), compound, max_leaves=8)
scraps = st.lists(st.sampled_from(WORDS) | st.text(max_size=3), max_size=10).map("".join)


def whole_file(equation="k", over="", transit="2"):
    return xmile(
        aux("k", 2),
        aux("g", "TIME", GRAPH),
        aux("A", {"p": 1, "q": "A[p] + 1"}, over="D"),
        aux("B", "A * N", over="D N"),
        aux("x", equation, over=over),
        stock("S", 10, "", "f", "<non_negative/>"),
        flow("f", "SMTH1(S, k)", "<non_negative/>"),
        stock("belt", 4, "f", "off lost", CONVEYOR.replace(">2<", f">{transit.replace('<', '&lt;')}<")),
        flow("off"),
        flow("lost", 0.1, "<leak/>"),
        MODULE,
        before=SHARED,
        after=INNER,
    )


def read(text, stochastic=False):
    check_model(model_of(text_document(text, stochastic)))


def attempt(text, stochastic):
    with contextlib.suppress(HybridError), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        read(text, stochastic)


@pytest.mark.parametrize("stochastic", [False, True])
def test_the_file_that_is_varied_is_sound(stochastic):
    assert "x" in text_document(whole_file(), stochastic)["variables"]
    read(whole_file(), stochastic)


@given(equations | scraps, st.sampled_from(["", "D", "N D", "D D"]), st.booleans())
def test_any_equation(equation, over, stochastic):
    attempt(whole_file(equation, over), stochastic)


@given(equations, st.booleans())
def test_any_transit_time(transit, stochastic):
    attempt(whole_file(transit=transit), stochastic)


PIECES = whole_file().replace("><", ">\0<").replace('"', '\0"\0').split("\0")
edits = st.tuples(st.integers(0, len(PIECES) - 1), st.sampled_from(["", *PIECES, *ATOMS, "-1", "nan"]))


@given(st.lists(edits, min_size=1, max_size=3), st.booleans())
def test_any_damaged_file(changes, stochastic):
    pieces = list(PIECES)
    for position, piece in changes:
        pieces[position] = piece
    attempt("".join(pieces), stochastic)


@pytest.mark.parametrize(
    "equation",
    [
        "(" * 50_000 + "1" + ")" * 50_000,
        "-" * 50_000 + "1",
        "k" + "*k" * 5_000,
        "SMTHN(k, 1, 1e9)",
    ],
    ids=["brackets", "signs", "product", "order"],
)
def test_what_is_too_large_names_its_limit(equation):
    with pytest.raises(HybridError, match="limit on"):
        read(whole_file(equation))


def trees(inner):
    binary = st.sampled_from(["+", "-", "*", "/", "%", "^", "<", "==", "and", "or", "min"])
    return st.builds(Op, binary, st.tuples(inner, inner)) | st.builds(
        Op, st.sampled_from(["neg", "not"]), st.tuples(inner)
    )


@given(st.recursive(st.sampled_from([-2.0, 0.0, 0.5, 3.0]), trees, max_leaves=10))
def test_a_tree_keeps_its_value_when_written_and_read(tree):
    value = substitute(tree, None)
    if math.isfinite(value):
        flat = flatten(model_of({"variables": {"x": 1}}))
        assert constant_value(flat, written(tree)) == pytest.approx(value)
