"""In any network, on every engine, entities are conserved, whole and never negative."""

import numpy as np
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st
from runners import chunk_of, job_of

from hybrid.engines.registry import ENGINES

STAYS = ["exponential(1)", "exponential(0.01)", "erlang(1, 3)", "uniform(0, 2)", 0.5, 0.7]


@st.composite
def stocks(draw, name, names, scale):
    keys = {"initial": draw(st.integers(0, 6)) * scale}
    if draw(st.booleans()):
        keys["stay"] = draw(st.sampled_from(STAYS))
        keys["then"] = dict(zip(draw(st.permutations(names)), (0.5, 0.25), strict=False))
        if draw(st.booleans()):
            keys["servers"] = draw(st.sampled_from([scale, 3 * scale, f"{scale} * floor(t % 3)"]))
            if draw(st.booleans()):
                keys |= {"patience": draw(st.sampled_from(STAYS)), "abandon": draw(st.sampled_from(names))}
        if draw(st.booleans()):
            keys |= {"capacity": 3 * scale, "overflow": draw(st.sampled_from(names[names.index(name) + 1 :]))}
    return keys


@st.composite
def networks(draw, scales):
    names, scale = [*"abcd"[: draw(st.integers(2, 4))], "end"], draw(st.sampled_from(scales))
    model = {"stocks": {name: draw(stocks(name, names, scale)) for name in names[:-1]} | {"end": {}}}
    model["flows"] = {"inflow": {"to": {draw(st.sampled_from(names)): 2}, "rate": scale}}
    for number in range(draw(st.integers(1, 4))):
        source, target, *_ = draw(st.permutations(names))
        amount, catalyst = draw(st.integers(1, 3)), draw(st.integers(0, 1))
        model["flows"][f"f{number}"] = {
            "from": {source: amount, **({target: 1} if catalyst else {})},
            "to": {target: amount + catalyst},
            "rate": draw(st.sampled_from([f"{source} / 2", f"5 * {source}", 4 * scale, f"{scale} * t"])),
        }
    source, target, *_ = draw(st.permutations(names))
    model["events"] = {"e": {"every": 0.9, "move": {"from": source, "to": target, "count": 2 * scale}}}
    # What is left of `then` leaves the model, and is told from the rest by going to a stock of its own.
    for keys in model["stocks"].values():
        if "then" in keys:
            keys["then"]["gone"] = 0.25
    model["stocks"]["gone"] = {}
    model["variables"] = {"present": f"{' + '.join(model['stocks'])} - 2 * inflow"}
    model["run"] = {"until": 3, "every": 1, "individual": names[:1], "dt": draw(st.sampled_from([1, 0.25]))}
    model["run"]["scheme"] = draw(st.sampled_from(["trapezoidal", "euler", "midpoint", "rk4"]))
    return model


@pytest.mark.parametrize("engine", ENGINES)
@given(data=st.data())
def test_entities_are_conserved(engine, data):
    model = data.draw(networks([1, 300] if ENGINES[engine].compiled else [1]))
    job = job_of(tomli_w.dumps(model), engine)
    chunk = chunk_of(job, range(2))
    end = dict(zip(job.model.outcomes, chunk.outcomes.T, strict=True))
    first = sum(keys.get("initial", 0) for keys in model["stocks"].values())
    np.testing.assert_allclose(chunk.series[:, -1], first, rtol=1e-9, atol=1e-7)
    contents = chunk.series[:, :-1]
    assert (contents >= 0).all()
    assert not ENGINES[engine].random or np.array_equal(contents, contents.round())
    for name, keys in model["stocks"].items():
        if "stay" in keys:
            np.testing.assert_allclose(end[f"{name}.waiting"] + end[f"{name}.busy"], end[name], atol=1e-7)
            assert min(end[f"{name}.waiting"].min(), end[f"{name}.busy"].min()) >= 0
            assert end[name].max() <= keys.get("capacity", np.inf) + 1e-7
