import math
import sys

import pytest
from formats.sources import event, loaded, means, parameter, reaction, rule, sbml, species
from formats.sources import math as mathml
from theory import assert_law

import hybrid
from hybrid.model.declared.model import document_of
from hybrid.model.flattening.flatten import constant_value, flatten

LEVELS = pytest.mark.parametrize("level", [2, 3])
MOLES = 'substanceUnits="mole"'


@pytest.fixture
def model(tmp_path):
    """The model of a file, which must also be that of its TOML."""

    def load(*parts, stochastic=False, **head):
        model = loaded(tmp_path, sbml(*parts, **head), stochastic)
        model.save(tmp_path / "converted.toml")
        assert document_of(hybrid.load(tmp_path / "converted.toml")) == document_of(model)
        return model

    return load


def outcomes(model, engine, until, replications=1, **settings):
    result = hybrid.run(
        model, engine=engine, until=until, replications=replications, seed=1, workers=1, **settings
    )
    return result.outcomes


def test_mathml_keeps_its_meaning(model):
    wanted = {
        "(2^3)^2 - (1 - 3) + -2^2": 62,
        "log(2, 8) + log10(100) + ln(exponentiale)": 6,
        "root(3, -8) + sqrt(9) + factorial(4)": 25,
        "piecewise(1, false, 2, 1 < 2 < 3, 3)": 2,
        "xor(true, true, true) + and() + or(false, not(false))": 3,
        "sec(0) + arccot(1) * 4 / pi + ceil(-1.5)": 1,
        "1.1e-3": 0.0011,
        "hill(2, hill(1, 1))": 0.8,
        " + ".join(["1"] * 400): 400,
    }
    hill = f'<functionDefinition id="hill">{mathml("lambda(x, k, x / (k + x))")}</functionDefinition>'
    parts = [
        part
        for i, text in enumerate(wanted)
        for part in (parameter(f"p{i}", 0), rule("initial", f"p{i}", text))
    ]
    flat = flatten(model(hill, species("A", 1), *parts))
    assert {text: constant_value(flat, f"p{i}") for i, text in enumerate(wanted)} == pytest.approx(wanted)


@LEVELS
def test_reactions_become_readable_flows(model, level):
    document = document_of(
        model(
            species("A", concentration=5),
            species("t", 0),
            species("F", 7, boundary=True),
            parameter("k", 1),
            reaction("pairing", {"A": 2, "F": 1}, "t", "cell * k * A^2 * F", k=0.5),
            level=level,
            size=4,
        )
    )
    assert document["parameters"] == {"cell": 4, "k": 1, "pairing_k": 0.5}
    assert document["stocks"] == {"A": "5 * cell", "t_": 0, "F": 7}
    assert document["variables"] == {"A_concentration": "A / cell"}
    rate = "cell * pairing_k * (A / cell)^2 * F"
    assert document["flows"] == {"pairing": {"from": {"A": 2}, "to": "t_", "rate": rate}}


@pytest.mark.parametrize(
    ("rate", "forward", "reverse"),
    [
        ("cell * (k * A - B / k)", "cell * (k * A)", "cell * (B / k)"),
        ("k * (A - B / 2) / (1 + A + B)", "k * A / (1 + A + B)", "k * (B / 2) / (1 + A + B)"),
        ("k * A * (A - 1) / 2 - (1 - k) * B", "k * A * (A - 1) / 2", "(1 - k) * B"),
        ("-k * B + A", "A", "k * B"),
        ("net", "A", "B"),
        ("k * A * (A - 1)", "k * A * (A - 1)", None),
    ],
)
def test_a_reversible_rate_is_split(model, rate, forward, reverse):
    parts = (parameter("k", 0.5), parameter("net", 0), rule("assignment", "net", "A - B"))
    flows = document_of(model(species("A", 9), species("B", 0), *parts, reaction("r", "A", "B", rate, True)))[
        "flows"
    ]
    assert flows["r"] == {"from": "A", "to": "B", "rate": forward}
    assert flows.get("r_reverse") == (reverse and {"from": "B", "to": "A", "rate": reverse})


@pytest.mark.parametrize("engine", ["ssa", "pos"])
def test_a_reversible_reaction_keeps_its_noise(model, engine):
    exchange = model(species("A", 50), species("B", 50), reaction("r", "A", "B", "A - B", reversible=True))
    contents = outcomes(exchange, engine, 4, 2000, dt=0.02)["A"]
    assert_law(contents, 50, 5)
    with pytest.raises(AssertionError):
        assert_law(contents, 50, 2.5)


def test_fractional_amounts_are_continuous_and_say_so(model):
    parts = (
        species("A", concentration=0.5),
        species("B", 0),
        reaction("r", "A", {"B": 1.5}, "cell * A", True),
    )
    decay = model(*parts, size=0.1)
    assert "A starts at 0.05" in decay.description
    ends = hybrid.run(decay, until=1, workers=1).outcomes
    assert list(ends[["A", "B"]].iloc[0]) == pytest.approx(
        [0.05 / math.e, 0.075 * (1 - 1 / math.e)], rel=1e-3
    )
    with pytest.raises(hybrid.ModelError, match=r"whole amounts, and A starts at 0\.05"):
        model(*parts, size=0.1, stochastic=True)


def test_moles_are_not_run_as_molecules_unasked(model):
    parts = (species("A", 2), species("B", 0), reaction("r", "A", "B", "A"))
    assert document_of(model(*parts, model=MOLES))["run"] == {"engine": "css"}
    assert "run" not in document_of(model(*parts, model=MOLES, stochastic=True))
    assert document_of(model(*parts, level=2))["run"] == {"engine": "css"}
    assert "A starts at 1e-12" in model(species("A", 1e-12), *parts[1:], root=COMP).description
    hard = model(*parts[:2], reaction("r", "A", "B", "sin(A - B)", reversible=True), model=MOLES)
    assert "cannot be split" in hard.description


@LEVELS
def test_rules_in_a_compartment_that_grows(model, level):
    growing = model(
        *(species(name, concentration=3) for name in ("diluted", "rising", "copied")),
        parameter("start", 0),
        parameter("flux", 0),
        species("made", 0),
        reaction("making", "", {"made": 1}, "time"),
        rule("initial", "start", "diluted * cell"),
        rule("rate", "cell", 2),
        rule("rate", "rising", 1),
        rule("assignment", "copied", "diluted + start"),
        rule("assignment", "flux", "2 * making"),
        level=level,
        size=2,
    )
    end = means(growing, until=1, dt=0.05, scheme="rk4").iloc[-1]
    wanted = {
        "cell": 4,
        "diluted": 6,
        "diluted_concentration": 1.5,
        "rising": 16,
        "copied": 30,
        "flux": 2,
        "made": 0.5,
    }
    assert dict(end[list(wanted)]) == pytest.approx(wanted, rel=1e-6)


def test_a_conversion_factor_scales_the_stoichiometry(model):
    scaled = model(
        species("A", 0), parameter("c", 3), reaction("r", "", "A", 1), model='conversionFactor="c"'
    )
    assert document_of(scaled)["flows"]["r"]["to"] == {"A": "c"}


def marks(model, engine, *events, level=3, until=10, **settings):
    """A and B at the end of a model that has nothing but events."""
    built = model(species("A", 0), species("B", 0), *events, level=level)
    return list(outcomes(built, engine, until, dt=0.25, **settings)[["A", "B"]].iloc[0])


ENGINES = pytest.mark.parametrize("engine", ["des", "css", "ssa"])


@ENGINES
@pytest.mark.parametrize("trigger", ["time >= 0", "B < 1"])
def test_a_trigger_that_starts_true_fires_only_where_level_3_says_so(model, engine, trigger):
    assert marks(model, engine, event("e", trigger, A=1), level=2) == [0, 0]
    assert marks(model, engine, event("e", trigger, A=1)) == [0, 0]
    assert marks(model, engine, event("e", trigger, initial=False, A=1)) == [1, 0]


@ENGINES
def test_a_trigger_fires_once_it_has_been_false(model, engine):
    events = (event("e", "B < 1", A="A + 1"), event("up", "time >= 1", B=1), event("down", "2 <= time", B=0))
    assert marks(model, engine, *events, level=2) == [1, 0]


@ENGINES
def test_a_strict_time_comes_after_that_moment(model, engine):
    events = (event("at", "time >= 2", A=1), event("after", "time > 2", B=1))
    assert marks(model, engine, *events, until=2) == [1, 0]
    assert marks(model, engine, *events, until=2.5) == [1, 1]


@ENGINES
@pytest.mark.parametrize(("frozen", "value"), [(True, 1), (False, 3)])
def test_a_delayed_event_reads_the_moment_that_it_names(model, engine, frozen, value):
    assert marks(model, engine, event("e", "time >= 1", delay=2, frozen=frozen, A="time")) == [value, 0]


@ENGINES
@pytest.mark.parametrize("trigger", ["time >= 1", "time >= 1 && time < 5"])
@pytest.mark.parametrize(("frozen", "value"), [(True, 1), (False, 6)])
def test_simultaneous_events_read_the_moment_that_they_name(model, engine, trigger, frozen, value):
    assert marks(model, engine, event("a", trigger, A=5), event("b", trigger, frozen=frozen, B="A + 1")) == [
        5,
        value,
    ]


@ENGINES
@pytest.mark.parametrize(("persistent", "value"), [(True, 1), (False, 0)])
def test_priority_orders_events_and_may_call_one_off(model, engine, persistent, value):
    late = event("late", "time >= 1 && A < 1", priority=1, persistent=persistent, B=1)
    assert marks(model, engine, late, event("early", "time >= 1", priority=2, A=1)) == [1, value]


@ENGINES
@pytest.mark.parametrize(("delay", "value"), [(1, 1), (3, 0)])
def test_a_delayed_event_is_called_off_when_its_trigger_fails(model, engine, delay, value):
    window = event("e", "time >= 1 && time < 3", delay=delay, persistent=False, A="time")
    assert marks(model, engine, window) == [value, 0]


A, B = species("A", 5), species("B", 0)
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
SUBMODEL = '<comp:listOfSubmodels><comp:submodel comp:id="s" comp:modelRef="n"/></comp:listOfSubmodels>'
DRAW = (
    '<functionDefinition id="u"><annotation><distribution xmlns="http://sbml.org/annotations/distribution"/>'
    f"</annotation>{mathml('lambda(a, a)')}</functionDefinition>"
)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            sbml(A, B, reaction("r", "A", "B", "sin(A - B)", True)),
            "reaction r: it is reversible.*cannot be split",
        ),
        (sbml(A, B, reaction("r", "A", "B", "(A - B) * (9 - A)", True)), "cannot be split"),
        (sbml(A, B, reaction("r", "A", "B", "B - A", True)), "cannot be split"),
        (sbml(A, B, reaction("r", "A", "B", "A", fast=True)), "fast reaction is not supported"),
        (sbml(A, B, reaction("r", "A", "B", "delay(A, 1)")), "delay function is not supported"),
        (sbml(A, B, DRAW, reaction("r", "A", "B", "u(1)")), "'u', which stands for a random draw"),
        (sbml(A, B, reaction("r", "A", "B", "factorial(A)")), "factorial"),
        (sbml(A, B, reaction("r", "A", "B", "cel * A")), "'cel' is not declared. Did you mean 'cell'"),
        (sbml(A, B, reaction("r", "A", "B", "cell"), size="NaN"), "compartment cell: it has no value"),
        (sbml(A, species("B", 0, constant=True), reaction("r", "A", "B", 1)), "'B', which is constant"),
        (sbml(A, f"<algebraicRule>{mathml('A - 1')}</algebraicRule>"), "algebraic rule is not supported"),
        (sbml(A, f"<constraint>{mathml('A > 1')}</constraint>"), "constraint is not supported"),
        (sbml(A, event("e", "A > 1", priority="A", A=1)), "priority that varies"),
        (sbml(A, *(event(e, "A > 1", priority=1, A=1) for e in "ef")), "equal priority"),
        (sbml(A, root=COMP).replace("</model>", SUBMODEL + "</model>"), "package 'comp' is not supported"),
        (sbml(A).replace('level="3"', 'level="1"'), "Level '1' is not supported"),
        (sbml(A).replace("<listOfSpecies>", "<listOfSpecies><spices/>"), "line 4: this is not valid SBML"),
        (sbml(A, rule("initial", "A", "A + 1")), "A"),
        (
            sbml(A, rule("initial", "A", "1 + 7").replace("<plus/>", "<plus/>" + "<cn>1</cn>" * 9000)),
            "limit on terms",
        ),
    ],
    ids=lambda value: "" if value.startswith("<?") else value[:30],
)
def test_what_cannot_be_read_is_refused_by_name(tmp_path, text, words):
    with pytest.raises(hybrid.ModelError, match=f"model.xml: .*{words}"):
        loaded(tmp_path, text)


def test_a_missing_extra_says_how_to_install_it(tmp_path, monkeypatch):
    text = sbml(A)
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(hybrid.ModelError, match=r"pip install \"hybrid-sim\[sbml\]\""):
        loaded(tmp_path, text)
