"""Nobody is in two places or none, whatever ticks, channels, users and switches do at once."""

import simpy
from hypothesis import given, settings
from hypothesis import strategies as st

import hybrid

NAMES = ["a", "b", "c", "d"]
names = st.sampled_from(NAMES)
durations = st.sampled_from([0.25, 1, "exponential(0.7)", "gamma(1, 0.5)", "exponential(1 + a / 9)"])
kept_as = st.sampled_from([{}, {"individual": True}, {"individual_below": 3, "lumped_above": 5}])


@st.composite
def stocks(draw, name):
    keys = {"initial": draw(st.integers(0, 8)), **draw(kept_as)}
    kind = draw(st.sampled_from(["plain", "plain", "delay", "queue", "process"]))
    if kind == "process":
        return {"initial": keys["initial"], "process": True, "then": draw(names)}
    if kind != "plain":
        keys |= {"stay": draw(durations), "then": draw(names)}
    if kind == "queue":
        keys |= {"servers": draw(st.sampled_from([1, 2, "1 + (t % 2 < 1)", "1 + (b > 3)"]))}
        keys |= {"patience": draw(durations), "abandon": draw(names)}
        # Overflow goes down the alphabet, so that it cannot go round.
        keys |= {"capacity": 6, "overflow": chr(ord(name) + 1) if name != "d" else "sink"}
    return keys


flows = st.lists(
    st.tuples(names, names, st.sampled_from(["{}", "3", "{} * (1 + sin(t))"]), st.integers(1, 2))
)
calls = st.tuples(
    st.sampled_from([0, 0, 0.1, 0.25, 0.5, 1]),
    st.sampled_from(["put", "take", "visit"]),
    names,
    st.integers(0, 6),
)


def linger(sim, entity):
    yield sim.env.timeout(sim.rng.integers(1, 4) / 4)


def built(declared, links):
    model = hybrid.Model()
    model.stock("sink")
    for name, keys in declared.items():
        model.stock(
            name, **{key: value for key, value in keys.items() if key not in ("individual", "process")}
        )
        if "process" in keys:
            model.process(name)(linger)
    for number, (source, target, rate, amount) in enumerate(links[:5]):
        if source != target:
            model.flow(f"f{number}", {source: amount}, {target: amount}, rate=rate.format(source))
    model.event("shuffle", every=1.5, move={"from": "a", "to": "c", "count": 2})
    return model


@settings(max_examples=30)
@given(
    st.fixed_dictionaries({name: stocks(name) for name in NAMES}),
    flows,
    st.lists(calls, max_size=14),
    st.sampled_from([("hybrid", 0.25), ("hybrid", 1), ("hybrid", 3), ("des", 1)]),
    st.integers(0, 99),
)
def test_entities_are_conserved(declared, links, script, way, seed):
    env, (engine, dt) = simpy.Environment(), way
    individual = [name for name, keys in declared.items() if "individual" in keys]
    sim = hybrid.Simulation(
        built(declared, links), env, engine=engine, dt=dt, individual=individual, seed=seed
    )
    expected, visits = [sum(keys["initial"] for keys in declared.values())], []

    def check():
        contents = [sim[name] for name in [*NAMES, "sink"]]
        assert all(content >= 0 and content % 1 == 0 for content in contents)
        assert sum(contents) == expected[0] + sum(not visit.triggered for visit in visits)
        for name in (name for name, keys in declared.items() if "stay" in keys):
            assert sim[f"{name}.busy + {name}.waiting"] == sim[name]

    def user():
        for wait, call, name, count in script:
            yield env.timeout(wait)
            if call == "put":
                sim.put(name, count)
                expected[0] += count
            elif call == "take":
                # The first call takes nobody, and lets those leave who were due to.
                sim.take(name, 0)
                here = [visit for visit in visits if not visit.triggered]
                got = sim.take(name, count)
                expected[0] -= got - sum(visit.triggered and visit.value is None for visit in here)
            else:
                visits.extend(sim.visit(name) for _ in range(count))
            check()

    env.process(user())
    while env.peek() <= 8:
        env.step()
        check()
    check_audit(sim.result(), declared, individual)


def check_audit(result, declared, individual):
    """Those who were individuals at the start, and those who crossed, are the individuals at the end."""
    end, rows = result.outcomes.iloc[0], result.entities
    still_there = rows[rows["left"].isna()]
    assert still_there["entity"].is_unique
    if result.info["engine"] == "des":
        assert len(still_there) == end[[*NAMES, "sink"]].sum()
        return
    became = dict(zip(result.switches["stock"], result.switches["became"], strict=True))
    always = {name for name, keys in declared.items() if name in individual or "process" in keys}
    at_start = always | {
        n for n, keys in declared.items() if keys["initial"] < keys.get("individual_below", 0)
    }
    at_end = [name for name in NAMES if became.get(name, name in at_start) in (True, "individuals")]
    crossed = result.channels["to_individuals"].sum() - result.channels["from_individuals"].sum()
    assert sum(declared[name]["initial"] for name in at_start) + crossed == end[at_end].sum()
    assert still_there["stock"].isin(at_end).sum() == end[at_end].sum()
