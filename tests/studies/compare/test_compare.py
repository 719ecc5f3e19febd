"""`compare` on real engines. A wide tolerance keeps the samples small."""

import numpy as np
import pytest
from theory import model_from

import hybrid
from hybrid.studies.compare import schedule, setup

DECAY = """
stocks.x = 6
flows.loss = { from = "x", rate = "x" }
run = { until = 1, dt = 0.05, workers = 1 }
"""


def compare(text=DECAY, **keywords):
    return hybrid.compare(model_from(text), **{"tolerance": 0.15, "seed": 1, **keywords})


@pytest.fixture(scope="module")
def usual():
    return compare()


def test_by_default_every_outcome_is_judged_on_des_and_pos(usual):
    assert usual.verdict == "consistent"
    assert list(usual.table.index) == ["x", "loss"]
    sizes = {name: len(result.outcomes) for name, result in usual.results.items()}
    assert sizes["des"] in schedule.look_sizes(0.15, None)
    assert sizes == {"des": sizes["des"], "pos": 4 * sizes["des"]}
    assert usual.table.loc["x", "mean"] == pytest.approx(usual.results["pos"].outcomes["x"].mean())


def test_outputs_are_judged_alone_unless_others_are_named():
    text = DECAY + 'outputs.few = "x < 2"'
    assert list(compare(text, replications=5).table.index) == ["few"]
    assert list(compare(text, replications=5, outcomes="loss").table.index) == ["loss"]


def test_engines_draw_independent_numbers():
    check = compare(engines=("pos", "pos"), replications=2000)
    first, second = (result.outcomes["x"] for result in check.results.values())
    assert abs(np.corrcoef(first, second)[0, 1]) < 4.5 / np.sqrt(2000)


@pytest.mark.filterwarnings("ignore:.*were reduced")
def test_a_long_step_is_inconsistent_and_gets_a_remedy():
    check = compare(dt=1, scheme="euler")
    assert check.verdict == "inconsistent"
    assert "dt = 0.25" in " ".join(str(check).split())


def test_css_is_shown_and_changes_nothing(usual):
    check = compare(engines=("css", "des", "pos"))
    assert check.table.drop(columns=["css", "css_quantile"]).equals(usual.table)
    assert check.table.loc["x", "css"] == pytest.approx(6 / np.e, rel=1e-3)
    assert check.table.loc["x", "css_quantile"] == (check.results["des"].outcomes["x"] <= 2).mean()


def test_css_beside_one_engine_gives_no_verdict():
    check = compare(engines="pos,css")
    assert check.verdict == "inconclusive"
    assert "The deterministic model gives" in str(check)


@pytest.mark.filterwarnings("ignore:.*were reduced")
def test_a_time_on_the_grid_is_not_held_against_a_step_that_keeps_its_mean():
    text = 'stocks.x = 1\nflows.loss = { from = "x", rate = "x" }\noutputs.gone = "first_time(x == 0)"'
    check = compare(text, until=20, dt=0.1, ticks_only_at=0.1, workers=1, replications=1500)
    bare = hybrid.compare_samples(*(result.outcomes["gone"] for result in check.results.values()))
    assert check.info["on_grid"] == ["gone"]
    assert check.table["gap"].iloc[0] < 0.05 < bare.table["gap"].iloc[0]
    assert compare(text, until=20, dt=1, ticks_only_at=1, workers=1).verdict == "inconsistent"


def test_a_model_without_chance_is_decided_by_one_run():
    text = DECAY.replace("stocks.x = 6", "stocks.x = { initial = 6, continuous = true }")
    fine, coarse = compare(text, scheme="rk4"), compare(text, scheme="euler")
    assert (fine.verdict, coarse.verdict) == ("consistent", "inconsistent")
    assert fine.info["sizes"] == {"des": 1, "pos": 1}


def test_the_budget_ends_it_and_is_stated():
    check = compare(budget=40, tolerance=0.05)
    assert (check.verdict, check.info["sizes"]["des"]) == ("inconclusive", 40)
    assert "budget of 40 replications" in str(check)


def test_a_slow_reference_ends_it_and_suggests_ssa():
    with pytest.warns(UserWarning, match="--engines ssa,pos"):
        check = compare(DECAY.replace("x = 6", "x = 2000"), minutes=1e-9)
    assert (check.verdict, check.info["ended"]) == ("inconclusive", "minutes")


LARGE = DECAY.replace("x = 6", "x = 200_000")


def test_ssa_is_the_reference_where_des_would_need_too_many_events(tmp_path):
    check = compare(LARGE, replications=2)
    assert check.info["engines"] == ["ssa", "pos"]
    # Of the entities 1 / e are left and the rest are lost, in each of 8.5 / 0.15² runs.
    assert check.info["des_events"] == pytest.approx(200_000 * 8.5 / 0.15**2)
    check.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "ssa is the reference" in str(check) and "ssa is the reference" in page
    assert "--engines ssa,pos" in check._report_contents().recipe.command


@pytest.mark.parametrize(
    ("text", "keywords", "engines"),
    [
        (LARGE, {"tolerance": 0.5}, ["des", "pos"]),
        (LARGE, {"engines": "des,pos"}, ["des", "pos"]),
        (LARGE + 'stocks.y.continuous = true\nflows.fill = { to = "y", rate = 1 }', {}, ["des", "pos"]),
        (LARGE, {"engine": "ssa"}, ["ssa", "pos"]),
        (LARGE, {"engine": "css"}, ["ssa", "pos", "css"]),
        (LARGE, {"engine": "auto", "dt": "auto"}, ["ssa", "pos"]),
        (DECAY, {"engine": "auto", "dt": "auto"}, ["des", "ssa"]),
        (DECAY, {"engine": "auto"}, ["des", "pos"]),
        (DECAY, {"engines": "auto,ssa", "dt": "auto"}, ["ssa", "ssa-2"]),
    ],
)
def test_which_engines_are_compared(text, keywords, engines):
    given = {"tolerance": 0.15, "engines": None, **keywords}
    tolerance, named = given.pop("tolerance"), given.pop("engines")
    assert list(setup.planned_engines(model_from(text), named, None, given, tolerance).engines) == engines


@pytest.mark.parametrize(
    ("text", "engines", "shares"),
    [(LARGE, "ssa,pos", [1, 4]), (LARGE, "ssa,hybrid", [1, 1]), (DECAY, "ssa,hybrid", [4, 1])],
)
def test_only_an_engine_that_is_far_cheaper_runs_more(text, engines, shares):
    compared = setup.planned_engines(model_from(text), engines, None, {}, 0.05).engines
    assert list(schedule.shares_of({name: one.job for name, one in compared.items()}).values()) == shares


@pytest.mark.parametrize(("atoms", "tolerance"), [(10_000, 0.05), (6, 0.005)])
def test_the_step_takes_at_most_half_of_the_limit_on_a_shift(atoms, tolerance):
    """Euler's mean is atoms * (1 - dt)^steps. With 6 atoms the tolerance is under the usual least error."""
    text, alive = DECAY.replace("x = 6", f"x = {atoms}"), 1 / np.e
    settings = {"dt": "auto", "scheme": "euler", "replications": 2}

    def shift(dt):
        return atoms * abs((1 - dt) ** (1 / dt) - alive) / np.sqrt(atoms * alive * (1 - alive))

    dt = compare(text, engines="ssa,pos", tolerance=tolerance, **settings).info["dt"]
    assert shift(dt) <= tolerance < shift(hybrid.run(model_from(text), **settings).info["dt"])


def test_a_stored_step_that_was_chosen_for_a_wider_tolerance_is_warned_of(tmp_path):
    first = compare(out=tmp_path, dt="auto", replications=2)
    with pytest.warns(UserWarning, match="chosen for a wider one"):
        assert compare(out=tmp_path, dt="auto", replications=2, tolerance=0.01).info["dt"] == first.info["dt"]


def test_out_resumes_with_the_stored_seed_and_refuses_another_study(tmp_path):
    first = compare(out=tmp_path, seed=None, budget=60)
    again, stored = compare(out=tmp_path, seed=None, budget=60), hybrid.read(tmp_path)
    assert first.table.equals(again.table)
    assert str(stored) == str(first)
    with pytest.raises(hybrid.DataError, match="another study"):
        compare(out=tmp_path, seed=None, dt=0.1)
    assert str(hybrid.read(tmp_path)) == str(first)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"engines": ["des"]}, "two or more"),
        ({"engines": ["des", "poss"]}, "Did you mean 'pos'"),
        ({"engines": ["css", "css"]}, "once"),
        ({"engines": ["des", "pos"], "engine": "pos"}, "Leave one"),
        ({"outcomes": ["los"]}, "Did you mean 'loss'"),
        ({"outcomes": []}, "list of names"),
        ({"precision": 0.1}, "tolerance"),
        ({"antithetic": True}, "independent"),
        ({"budget": 0.5}, "whole number"),
        ({"minutes": -1}, "above 0"),
        ({"budget": 10, "replications": 10}, "already fixes"),
        ({"untill": 3}, "until"),
    ],
)
def test_bad_input_is_refused(keywords, words):
    with pytest.raises(hybrid.ModelError, match=words):
        compare(**keywords)
