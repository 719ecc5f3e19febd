"""`engine = "auto"`, the fall back to an exact engine, and what a study says of its step."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies.support import DECAY, WARD, assert_same, decay
from theory import assert_law, law_with, model_from

import hybrid
from hybrid.studies.step.search import Step, Unaffordable

SIR = """
parameters.N = 1000
stocks = { S = "round(N)", I = 100, R = 0 }
flows.infection = { from = "S", to = "I", rate = "0.5 * S * I / N" }
flows.recovery = { from = "I", to = "R", rate = "I / 4" }
run = { until = 200, engine = "auto" }
"""
SEARCH = "hybrid.studies.step.choice.longest_good_step"
DOUBT = "dt: the step is in doubt. Use engine ssa."


def run(text, **settings):
    return hybrid.run(model_from(text), **{"replications": 4, "seed": 1, "workers": 1, **settings})


def words(study):
    return " ".join(str(study).split())


@pytest.fixture
def no_step(monkeypatch):
    def search(*_, **__):
        raise Unaffordable("X still changes with the step", 1e-9)

    monkeypatch.setattr(SEARCH, search)


@pytest.fixture
def doubted_step(monkeypatch):
    monkeypatch.setattr(SEARCH, lambda *_, **__: Step(0.25, "Only pilots checked the step.", DOUBT))


def test_a_thousand_people_run_exactly_and_a_billion_in_steps():
    few, many = run(SIR), run(SIR, parameters={"N": 1e9})
    assert [few.info[key] for key in ("engine", "dt", "dt_check", "warnings")] == ["ssa", None, None, []]
    assert few.outcomes.equals(run(SIR, engine="ssa").outcomes)
    assert "on ssa (auto)" in words(few)
    assert (many.info["engine"], many.info["dt_auto"]) == ("pos", True)
    assert many.outcomes.equals(run(SIR, parameters={"N": 1e9}, engine="pos").outcomes)


@pytest.mark.parametrize("people", [2e5, 4e5])
def test_the_choice_is_the_same_for_any_seed_and_size(people):
    usual = run(SIR, parameters={"N": people})
    other = run(SIR, parameters={"N": people}, seed=2, replications=1, first=7, keep=0, workers=2)
    assert (other.info["engine"], other.info["dt"]) == (usual.info["engine"], usual.info["dt"])


def test_with_a_number_for_dt_it_steps():
    info = run(SIR, dt=0.1).info
    assert (info["engine"], info["dt"]) == ("pos", 0.1)
    assert info["dt_check"] == "The step was given, and was not checked."


@pytest.mark.parametrize(
    ("extra", "engine"),
    [
        ('stocks.y.continuous = true\nflows.fill = { to = "y", rate = 1 }', "pos"),
        ('stocks.q = { initial = 3, stay = "1 + I" }', "ssa"),
        (
            'stocks.q = { stay = "1 + I" }\nstocks.y.continuous = true\nflows.fill = { to = "y", rate = 1 }',
            "des",
        ),
        ("stocks.z = { initial = 3, individual_below = 5 }", "ssa"),
    ],
)
def test_simpy_runs_only_what_nothing_else_can(extra, engine):
    text = f'stocks.I = 5\nflows.recovery = {{ from = "I", rate = "I" }}\nrun.until = 3\n{extra}'
    assert run(text, engine="auto").info["engine"] == engine


@pytest.mark.parametrize(("ill", "onset", "engine"), [(12, 0.3, "des"), (1_000_000, 3e-6, "hybrid")])
def test_individuals_have_their_visits_listed(ill, onset, engine):
    result = run(WARD.replace("I = 12", f"I = {ill}"), engine="auto", dt="auto", parameters={"onset": onset})
    assert result.info["engine"] == engine
    assert (result.entities["stock"] == "ward").sum() == result.outcomes["ward.entered"].sum() > 0


def test_python_code_runs_on_simpy():
    model = model_from('stocks.ward = 0\nflows.come = { to = "ward", rate = 2 }\nrun.until = 5')

    @model.process("ward")
    def patient(sim, entity):
        yield sim.env.timeout(1)

    engines = [hybrid.run(model, engine="auto", dt=dt, replications=1).info["engine"] for dt in ("auto", 1)]
    assert engines == ["des", "hybrid"]


def test_a_study_has_one_engine_which_suits_its_largest_point():
    model, settings = model_from(SIR), {"replications": 4, "seed": 1, "workers": 1}
    assert hybrid.sweep(model, {"N": [500, 1000]}, **settings).info["engine"] == "ssa"
    assert hybrid.sweep(model, {"N": [1000, 1e9]}, **settings).info["engine"] == "pos"
    assert hybrid.sensitivity(model, {"N": (500, 1000)}, "R", **settings).info["engine"] == "ssa"


def test_points_that_need_jobs_of_their_own_share_the_engine():
    model = model_from(WARD.replace('individual = ["ward"]', "").replace("every = 1", ""))
    auto, exact = (
        hybrid.sweep(model, {"days": [1, 2]}, engine=engine, dt="auto", replications=8, seed=1)
        for engine in ("auto", "ssa")
    )
    assert auto.outcomes.equals(exact.outcomes)


def test_a_simulation_steps_if_it_is_given_a_step():
    model = model_from(SIR)
    assert [hybrid.Simulation(model, dt=dt).result().info["engine"] for dt in (0.5, None)] == [
        "hybrid",
        "des",
    ]


def test_calibrate_passes_over_the_files_engine_and_refuses_the_keyword():
    model = model_from(DECAY + 'engine = "auto"')
    data = pd.DataFrame({"t": [0, 2, 4, 6], "X": 1000 * np.exp(-0.2 * np.array([0, 2, 4, 6]))})
    fit = hybrid.calibrate(model, data, {"k": (0.05, 0.5)}, time="t")
    assert fit.parameters["k"] == pytest.approx(0.2, rel=1e-3)
    assert "halving" in fit.info["dt_check"] and fit.info["dt_check"] in words(fit)
    with pytest.raises(hybrid.ModelError, match=r"engine: .*css"):
        hybrid.calibrate(model, data, {"k": (0.05, 0.5)}, time="t", engine="auto")


def test_a_rate_that_ssa_cannot_bound_is_stepped():
    text = 'stocks.x = 0\nflows.come = { to = "x", rate = "1 + sin(t - 1.2345) / (t - 1.2345)" }'
    assert run(text, until=3, engine="auto").info["engine"] == "pos"


def test_a_fault_of_the_model_is_told_with_the_users_seed():
    with pytest.raises(hybrid.RunError, match=r"flows\.growth.*seed=7"):
        run('stocks.x = 0\nflows.growth = { to = "x", rate = "20 - 10 * t" }', until=5, engine="auto", seed=7)


@pytest.mark.filterwarnings("ignore:engine. ssa, which is exact")
@pytest.mark.parametrize(
    ("lives", "until", "engine"), [(100, 1e7, None), (100, 1e7, "auto"), (30, 1e12, "auto")]
)
def test_a_far_end_does_not_stop_a_run(lives, until, engine):
    """The last of n lives ends after a sum of exponential times, with means 1 / k."""
    text = (
        f'stocks.I = {lives}\nflows.die = {{ from = "I", rate = "I" }}\noutputs.over = "first_time(I == 0)"'
    )
    ends = run(text, until=until, engine=engine, replications=2000).outcomes["over"]
    means = 1 / np.arange(1, lives + 1)
    assert_law(ends, means.sum(), math.sqrt(means @ means), 5.6, bias=0.02 * (engine is None))


@pytest.mark.parametrize(("rate", "period"), [(100, 500), (20, 70)])
def test_a_trigger_on_every_nth_arrival(rate, period):
    text = f"""
    stocks.X = 0
    flows.come = {{ to = "X", rate = {rate} }}
    events.service.when = "X % {period} == {period - 1}"
    """
    services = run(text, until=365, engine="auto", replications=100).outcomes["service"]
    arrivals = np.arange(2 * 365 * rate)
    assert_law(services, *law_with(stats.poisson.pmf(arrivals, 365 * rate), (arrivals + 1) // period))


def test_with_no_affordable_step_the_default_engine_gives_way_and_says_why(no_step):
    with pytest.warns(UserWarning, match="ssa.*in place of pos.*X still changes"):
        result = run(DECAY, dt="auto")
    assert (result.info["engine"], result.info["dt"], len(result.info["warnings"])) == ("ssa", None, 1)
    assert result.outcomes.equals(run(DECAY, engine="ssa").outcomes)


def test_the_engine_that_takes_over_lists_the_same_visits(no_step):
    with pytest.warns(UserWarning, match="des.*in place of hybrid"):
        assert "ward" in set(run(WARD, dt="auto").entities["stock"])


def test_auto_gives_way_without_a_warning(no_step):
    info = run(SIR, parameters={"N": 1e6}, replications=1).info
    assert (info["engine"], info["warnings"]) == ("ssa", [])


@pytest.mark.parametrize(
    ("text", "settings", "remedy"),
    [
        (DECAY, {"engine": "pos"}, "Use engine ssa"),
        (DECAY + 'engine = "pos"', {}, "Use engine ssa"),
        (DECAY, {"parameters": {"atoms": 1e13}}, "too large for engine ssa"),
        (WARD.replace("I = 12", "I = 1e8"), {"parameters": {"onset": 1e-8}}, "too large for engine des"),
    ],
)
def test_a_named_engine_and_a_model_too_large_to_run_exactly_are_refused(text, settings, remedy, no_step):
    with pytest.raises(hybrid.ModelError, match=f"dt: no affordable step.*{remedy}"):
        run(text, dt="auto", **settings)


def test_auto_prefers_an_exact_answer_to_a_step_in_doubt(doubted_step):
    text = SIR.replace("until = 200", "until = 4000")
    assert run(text, parameters={"N": 1e6}, replications=1).info["engine"] == "ssa"


def studies(**settings):
    model, settings = decay(), {"dt": "auto", "seed": 1, "workers": 1, "replications": 4, **settings}
    return {
        "run": lambda: hybrid.run(model, **settings),
        "sweep": lambda: hybrid.sweep(model, {"k": [0.1, 0.2]}, **settings),
        "sensitivity": lambda: hybrid.sensitivity(model, {"k": (0.1, 0.2)}, "left", **settings),
        "compare": lambda: hybrid.compare(model, **settings),
    }


@pytest.mark.parametrize("kind", studies())
@pytest.mark.parametrize(("search", "said"), [("doubted_step", "in doubt"), ("no_step", "in place of pos")])
def test_what_came_of_the_choice_is_told_and_survives_resuming(kind, search, said, request, tmp_path):
    request.getfixturevalue(search)
    study = studies(out=tmp_path / "out")[kind]
    with pytest.warns(UserWarning, match=said):
        first = study()
    request.getfixturevalue("monkeypatch").delattr(SEARCH)
    with pytest.warns(UserWarning, match=said):
        again = study()
    assert first.info == again.info == hybrid.read(tmp_path / "out").info
    assert sum(said in text for text in again.info["warnings"]) == 1
    check = "Only pilots checked the step." if search == "doubted_step" else None
    assert again.info["dt_check"] == check
    assert (check or said) in words(again)


def test_a_resumed_run_keeps_its_engine_and_another_engine_is_refused(tmp_path, monkeypatch):
    whole = run(SIR, replications=8)
    run(SIR, out=tmp_path)
    with pytest.raises(hybrid.DataError, match='engine is "ssa" there'):
        run(SIR, out=tmp_path, engine="pos")
    monkeypatch.delattr("hybrid.studies.step.engine_choice.choose_engine_and_step")
    with warnings.catch_warnings(action="error"):
        assert_same(run(SIR, replications=8, out=tmp_path), whole)


def test_the_recipe_names_the_engine_that_ran():
    assert "--engine ssa" in run(SIR)._report_contents().recipe.command


def test_the_report_says_how_the_step_was_checked(tmp_path):
    run(DECAY, replications=1).report(tmp_path / "page.html")
    assert "was not checked" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_auto_weighs_a_gate_that_chatters():
    text = """
        stocks.ICU = 50000
        flows.admit = { to = "ICU", rate = "if_else(ICU < LIMIT, 10000, 0)" }
        flows.leave = { from = "ICU", rate = "ICU / 10" }
        run.until = 60
    """
    settings = {"engine": "auto", "replications": 1, "seed": 1, "workers": 1}
    full, roomy = (hybrid.run(model_from(text.replace("LIMIT", beds)), **settings) for beds in ("5e4", "5e6"))
    assert (full.info["engine"], roomy.info["engine"]) == ("ssa", "pos")


def test_auto_runs_a_small_model_exactly_however_many_waves_a_total_has():
    text = 'flows.come.rate = 0.01\noutputs.daylight = "total(max(0, sin(2 * pi * t)))"'
    result = hybrid.run(model_from(text), engine="auto", until=3650, replications=2, seed=1)
    assert result.info["engine"] == "ssa"
    assert result.outcomes["daylight"].mean() == pytest.approx(3650 / math.pi, rel=1e-4)
