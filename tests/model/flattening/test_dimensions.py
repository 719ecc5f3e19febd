import numpy as np
import pandas as pd
import pytest
from flat_values import assert_refused, flat_from, values_at_start
from theory import model_from

import hybrid
from hybrid.model.expressions.tree import Name, nodes
from hybrid.model.flattening.flatten import flatten

RANDOM = np.random.default_rng(1)
CONTACTS, TRAVEL, PEOPLE = RANDOM.random((2, 2)), RANDOM.random((3, 3)), RANDOM.integers(1, 99, (2, 3))
WEIGHTS = RANDOM.random(3)
AGES = 'dimensions.age = ["child", "adult"]\n'


def computed(text, over):
    model = hybrid.Model()
    model.dimension("age", ["0-17", "18+"])
    model.dimension("region", 3)
    model.parameter("contacts", CONTACTS, over=["age", "age"])
    model.parameter("travel", TRAVEL, over=("region", "region"))
    model.parameter("w", WEIGHTS, over="region")
    model.stock("I", PEOPLE, over=["age", "region"])
    model.stock("J", PEOPLE.T, over=["region", "age"])
    model.variable("v", text, over=over)
    flat = flatten(model)
    values = values_at_start(flat)
    return [values[name] for name in (flat.arrays["v"].strata if over else ["v"])]


@pytest.mark.parametrize(
    ("text", "over", "expected"),
    [
        ("I * w + J", ["age", "region"], PEOPLE * WEIGHTS + PEOPLE),
        ("I", ["region", "age"], PEOPLE.T),
        ("w", ["region", "age"], WEIGHTS.repeat(2)),
        ("contacts @ I", ["age", "region"], CONTACTS @ PEOPLE),
        ("contacts @ J", ["age", "region"], CONTACTS @ PEOPLE),
        ("travel @ I", ["age", "region"], PEOPLE @ TRAVEL.T),
        ("I @ travel", ["age", "region"], PEOPLE @ TRAVEL),
        ("I * contacts @ (J / w) / 2", ["age", "region"], PEOPLE * (CONTACTS @ (PEOPLE / WEIGHTS)) / 2),
        ("(contacts * w) @ I", ["age", "region"], CONTACTS @ PEOPLE * WEIGHTS),
        ("(2 * contacts + contacts) @ I", ["age", "region"], 3 * CONTACTS @ PEOPLE),
        ("contacts @ contacts", ["age", "age"], CONTACTS @ CONTACTS),
        ("I @ w", "age", PEOPLE @ WEIGHTS),
        ("w @ w", [], WEIGHTS @ WEIGHTS),
        ("sum(I) + min(w) + max(J)", [], PEOPLE.sum() + WEIGHTS.min() + PEOPLE.max()),
        ("sum(I, over=age)", "region", PEOPLE.sum(0)),
        ("max(I, over=region)", "age", PEOPLE.max(1)),
        ("min(I, 50)", ["age", "region"], PEOPLE.clip(max=50)),
        ("I[18+]", "region", PEOPLE[1]),
        ("J[18+]", "region", PEOPLE[1]),
        ("I[0-17, 2] + I[`18+`,0]", [], PEOPLE[0, 2] + PEOPLE[1, 0]),
        ("contacts[*, 18+]", "age", CONTACTS[:, 1]),
        ("contacts[18+, age]", "age", CONTACTS[1]),
        (["w", "v[0-17] * 2"], ["age", "region"], [WEIGHTS, 2 * WEIGHTS]),
        ({"18+": 1, "0-17": "t + 2"}, "age", [2, 1]),
    ],
)
def test_arrays_agree_with_numpy(text, over, expected):
    assert computed(text, over) == pytest.approx(np.ravel(expected))


@pytest.mark.parametrize(
    ("text", "over", "word"),
    [
        ("I", "age", "region"),
        ("contacts", "age", "contacts @ I"),
        ("contacts * I", ["age", "age", "region"], "not clear"),
        ("contacts @ w", "age", "last dimension"),
        ("contacts[18+]", "age", "more than one"),
        ("I[18]", "region", "18+"),
        ("sum(w, over=age)", [], "region"),
        ("sum(contacts, over=age)", "age", "once"),
        ([1, 2, 3], "age", "2 labels"),
        ([1, 2], [], "over"),
        ({"0-17": 1}, "age", "18+"),
        (1, "ages", "age"),
        ("age", "age", "dimension"),
    ],
)
def test_refused(text, over, word):
    assert_refused(lambda: computed(text, over), "variables.v", word)


def test_stations_flows_and_events_follow_their_strata():
    flat = flat_from(
        AGES
        + """
        stocks.S = { over = "age", initial = 9 }
        stocks.R = 0
        stocks.ward = { over = "age", stay = [1, 2], servers = 3, then = { S = [0.1, 0.2], R = 0.5 } }
        flows.admit = { over = "age", from = "S", to = "ward", rate = "ward[child].waiting + ward.busy" }
        flows.grow = { from = "S[child]", to = "S[ adult ]", rate = 1 }
        events.jab = { at = 1, set = { "S[adult]" = 0 }, move = { from = "S", to = "R", count = [1, 2] } }
        outputs.wait = { over = "age", value = "ward.wait" }
        """
    )
    assert flat.stocks["ward[adult]"].station[:3] == (2, 3, (("S[adult]", 0.2), ("R", 0.5)))
    assert flat.reads(flat.flows["admit[adult]"].rate) == {"ward[child].waiting", "ward[adult].busy"}
    assert flat.flows["grow"].moves == (("S[child]", 1, 0), ("S[adult]", 0, 1))
    assert flat.events["jab"].sets == (("S[adult]", 0),)
    assert flat.events["jab"].transfers == (("S[child]", "R", 1), ("S[adult]", "R", 2))
    assert flat.outputs == ("wait[child]", "wait[adult]")


def test_a_flow_needs_the_dimensions_of_its_ends():
    text = AGES + 'stocks.S.over = "age"\nflows.f = { from = "S", rate = 1 }'
    assert_refused(lambda: flat_from(text), "flows.f: from", "over")


BETA = AGES + 'parameters.beta = { over = "age", value = [1, 2] }\nvariables.both = "sum(beta)"'


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [({"beta": 5}, 10), ({"beta": [3, 4]}, 7), ({"beta": "[3, 4]"}, 7), ({"beta[adult]": 9, "beta": 0}, 9)],
)
def test_overrides(overrides, expected):
    assert flat_from(BETA, overrides).variables["both"] == expected


@pytest.mark.parametrize(("name", "expected"), [("beta", 14), ("beta[adult]", 8)])
def test_a_swept_array_is_one_number(name, expected):
    flat = flat_from(BETA, swept=[name])
    assert flat.swept == (name,)
    assert values_at_start(flat, **{name: 7.0})["both"] == expected


def test_each_stratum_draws_for_itself():
    flat = flat_from(AGES + 'parameters.p = { over = "age", value = "2 * normal(0, 1)" }\nstocks.x = 0')
    assert list(flat.parameters) == ["p[child]", "p[adult]"]
    assert not any(isinstance(node, Name) for expr in flat.parameters.values() for node in nodes(expr))


def test_size_is_linear_in_the_strata():
    def size(count):
        flat = flat_from(f"""
            dimensions.place = {count}
            stocks.I = {{ over = "place" }}
            flows.f = {{ over = "place", to = "I", rate = "I * sum(I^2) / sum(I)" }}
        """)
        expressions = [*flat.variables.values(), *(flow.rate for flow in flat.flows.values())]
        return sum(1 for expr in expressions for _ in nodes(expr))

    assert size(200) <= 10 * size(20)


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        ("1,2\n3,4\n", {}, [1, 2, 3, 4]),
        (",Adult,Child\nadult,4,3\nchild,2,1\n", {}, [1, 2, 3, 4]),
        ("adult,child\n2,1\n4,3\n", {}, [1, 2, 3, 4]),
        ('"","V1","V2"\n"1",1,2\n"2",3,4\n', {}, [1, 2, 3, 4]),
        ("age,people\nadult,2\nchild,1\n", {"over": "age"}, [1, 2]),
        ("adult,child\n2,1\n", {"over": "age"}, [1, 2]),
        ("age,a,b\nadult,0,2\nchild,0,1\n", {"over": "age", "column": "B"}, [1, 2]),
        (",kid,adult\nkid,1,2\nadult,3,4\n", {}, "kid"),
        ("1,2,3\n4,5,6\n", {}, "3 values"),
        ("1,2\n3,4\n", {"over": "age"}, "column"),
    ],
)
def test_values_from_a_file(tmp_path, content, keys, expected):
    (tmp_path / "data.csv").write_text(content)

    def read():
        model = model_from(AGES + "stocks.x = 0")
        model.parameter("p", file=tmp_path / "data.csv", **{"over": ["age", "age"], **keys})
        return list(flatten(model).constants.values())

    if isinstance(expected, str):
        assert_refused(read, "parameters.p", expected)
    else:
        assert read() == expected


def test_pandas_labels_are_matched_by_name():
    model = model_from(AGES + "stocks.x = 0")
    frame = pd.DataFrame([[4, 3], [2, 1]], index=["adult", "child"], columns=["adult", "child"])
    model.parameter("c", frame, over=["age", "age"])
    model.parameter("unlabelled", pd.Series([5, 6]), over="age")
    assert list(flatten(model).constants.values()) == [1, 2, 3, 4, 5, 6]
