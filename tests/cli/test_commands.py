import html
import re
from pathlib import Path

import pandas as pd
import pytest

import hybrid
from hybrid.cli.parser import SETTINGS
from hybrid.formats.scenarios import scenario_files
from hybrid.model.declared.settings import SETTING_NAMES

MODEL = """
parameters = { k = 1, n = 5, idle = 0 }
stocks.x = "n"
flows.loss = { from = "x", rate = "k * x" }
outputs = { left = "x", never = "first_time(x > 100)" }
run = { until = 1, dt = 0.1, workers = 1 }
"""
PROCESS = """
import hybrid

model = hybrid.Model("desk")
model.stock("desk", 2)
model.defaults(until=2, replications=2, workers=1, engine="des")
print("loading")

@model.process("desk")
def serve(sim, entity):
    print("serving")
    yield sim.env.timeout(1)
    sim.tally("share", 1 / DIVISOR)

if __name__ == "__main__":
    raise SystemExit("only as a script")
"""


@pytest.fixture
def command(hybrid_command):
    Path("m.toml").write_text(MODEL)
    return hybrid_command


def test_every_setting_that_text_can_give_is_an_option():
    assert set(SETTINGS) == set(SETTING_NAMES) - {"executor"}


def test_run_gives_the_numbers_of_the_python_function(command):
    answer = command("run m.toml --seed 3 --replications 4e1 --set k=n/10 --until 2*k --json --csv o.csv")
    result = hybrid.run(hybrid.load("m.toml"), seed=3, replications=40, parameters={"k": 0.5}, until=1)
    summary = {row["outcome"]: row for row in answer.json["summary"]}
    assert (answer.status, answer.err) == (0, "")
    assert summary["left"]["mean"] == result.summary().loc["left", "mean"]
    assert summary["never"]["mean"] is None
    assert pd.read_csv("o.csv")["x"].tolist() == result.outcomes["x"].tolist()


def test_run_prints_the_answer_the_seed_and_only_the_outcomes_asked_for(command):
    out = command("run m.toml --seed 3 --outcomes loss --precision left=0.5 --antithetic").out
    assert "seed 3" in out
    assert "The mean of loss is" in out
    assert "never" not in out


def test_the_headline_tells_of_runs_with_no_value_or_an_infinite_one(command):
    Path("m.toml").write_text(MODEL.replace('left = "x"', 'gone = "first_time(x == 0)", each = "1 / x"'))
    answer = command("run m.toml --seed 1 --json --csv o.csv")
    share = f"{(pd.read_csv('o.csv')['x'] == 0).mean():.0%}"
    assert f"in the {share} of runs that have one. each is infinite in {share} of" in answer.json["headline"]


def test_an_imported_model_takes_names_in_any_case_and_says_what_is_not_random(command):
    Path("cup.xmile").write_text(
        "<xmile><sim_specs><start>0</start><stop>1</stop><dt>0.5</dt></sim_specs><model><variables>"
        '<stock name="Tea left"><eqn>5</eqn></stock></variables></model></xmile>'
    )
    assert "Tea left is 5" in command("run cup.xmile --outcomes tea_left --precision TeaLeft=0.1").out
    assert "--stochastic" in command("compare cup.xmile --engines pos,css --outcomes tea_left").out


@pytest.mark.parametrize(
    ("options", "status", "verdict"),
    [
        ("--tolerance 0.3", 0, "consistent"),
        ("--dt 4 --scheme euler", 1, "inconsistent"),
        ("--replications 30", 3, "inconclusive"),
    ],
)
def test_compare_tells_its_verdict_by_its_status(command, options, status, verdict):
    answer = command(f"compare sir --seed 1 --workers 1 --dt 0.25 --until 60 --json {options}")
    assert (answer.status, answer.json["verdict"]) == (status, verdict)


def test_sweep_takes_a_grid_or_a_list(command):
    grid = command(
        "sweep m.toml --vary k=0.1:0.3:0.1 --vary n=2,4 --outcomes left --replications 4 --json"
    ).json
    assert [row["point"] for row in grid["summary"]] == [
        {"k": k, "n": n} for k in (0.1, 0.2, 0.3) for n in (2, 4)
    ]
    assert len(grid["differences"]) == 5
    assert (
        "to 9 at k = 0, n = 9" in command("sweep m.toml --point k=1,n=2 --point k=0,n=9 --replications 4").out
    )


def test_sensitivity_names_the_parameter_that_matters(command):
    out = command(
        "sensitivity m.toml --vary k=0.1:3 --vary idle=0:1 --outcome left --engine css --replications 128"
    ).out
    assert "k matters most to left" in out


def test_check_says_which_engines_can_run_a_model(command):
    assert command("check volterra_mixed --json").json["engines"] == ["des", "pos", "hybrid", "css"]
    assert "deterministic flow" in command("check volterra_mixed --engine ssa").err
    Path("open.toml").write_text("stocks.x = 1")
    assert "It has no end" in command("check open.toml").out


def test_examples_lists_and_copies_but_loses_nothing(command):
    listed = command("examples --json").json["scenarios"]
    assert [row["name"] for row in listed if row["description"]] == list(scenario_files())
    assert command("examples sir").status == 0
    assert Path("sir.toml").read_text() == scenario_files()["sir"].read_text()
    assert command("examples sir m.toml").status == 2
    assert Path("m.toml").read_text() == MODEL
    assert command("examples sir m.toml --force").status == 0


def test_convert_writes_a_model_that_runs_alike(command):
    assert command("convert m.toml copy.toml").status == 0
    assert command("convert m.toml").out == Path("copy.toml").read_text()
    first, second = (command(f"run {name}.toml --seed 1 --json").json["summary"] for name in ("m", "copy"))
    assert first == second


def test_a_python_model_may_print_without_breaking_the_json(command):
    Path("desk.py").write_text(PROCESS.replace("DIVISOR", "4"))
    answer = command("run desk.py --outcomes share --json")
    assert answer.json["summary"][0]["mean"] == 0.25
    assert "loading" in answer.err
    assert "serving" in answer.err


def test_a_users_exception_comes_with_the_users_traceback_alone(command):
    Path("desk.py").write_text(PROCESS.replace("DIVISOR", "0"))
    Path("broken.py").write_text("model = 1 / 0")
    for name, status, line in (("desk.py", 4, 13), ("broken.py", 2, 1)):
        answer = command(f"run {name}")
        assert answer.status == status
        assert re.findall(r'File ".*?(\w+\.py)", line (\d+)', answer.err) == [(name, str(line))]
        assert "ZeroDivisionError" in answer.err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "usage"),
        ("rnu", "Did you mean 'run'"),
        ("run sirr", "Did you mean 'sir'"),
        ("run n.toml", "Did you mean 'm.toml'"),
        ("run m.toml --untl 3", "Did you mean '--until'"),
        ("run m.toml extra", "one argument too many"),
        ("run m.toml --replications many", "not a number"),
        ("run m.toml --replications 2.5", "whole number"),
        ("run m.toml --set k", "beta=0.3"),
        ("run m.toml --set k=1 --set k=2", "twice"),
        ("run m.toml --set kk=1", "kk"),
        ("run m.toml --precision 0.1,left=0.1", "Name each"),
        ("run m.toml --outcomes lef", "Did you mean 'left'"),
        ("run m.toml --csv m.toml", "would be lost"),
        ("run m.toml --out study --csv study/study.json", "would be lost"),
        ("run m.toml --out study --csv study", "would be lost"),
        ("run m.toml --report nowhere/r.html", "no folder"),
        ("run m.toml --plot p.doc", ".png"),
        ("run m.toml --table bands", "--csv"),
        ("run m.toml --csv o.csv --table band", "Did you mean 'bands'"),
        ("compare m.toml --engines des", "two or more"),
        ("sweep m.toml", "--vary"),
        ("sweep m.toml --vary k=3:1:1", "empty"),
        ("sweep m.toml --vary k=0:1:0", "not a range"),
        ("sweep m.toml --vary k=0:1e30:1", "longer step"),
        ("sensitivity m.toml --vary k=1 --outcome left", "LOW:HIGH"),
        ("fit stay none.csv", "none.csv"),
        ("report none", "no such folder"),
        ("examples sri", "Did you mean 'sir'"),
    ],
)
def test_bad_input_gets_a_message_and_status_2(command, line, words):
    answer = command(line)
    assert (answer.status, answer.out) == (2, "")
    assert words in answer.err
    assert "Traceback" not in answer.err


def test_a_failed_run_gets_status_4_and_leaves_no_file(command):
    answer = command("run m.toml --set k=-1 --json --csv o.csv")
    assert (answer.status, answer.out, Path("o.csv").exists()) == (4, "", False)
    assert "flows.loss" in answer.err


@pytest.mark.parametrize(
    ("error", "status"), [(KeyError("bug"), 4), (MemoryError(), 4), (KeyboardInterrupt(), 130)]
)
def test_no_exception_can_pass_for_a_verdict(command, monkeypatch, error, status):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(hybrid, "compare", fail)
    answer = command("compare m.toml")
    assert (answer.status, len(answer.err.splitlines())) == (status, 1)


@pytest.mark.parametrize(
    "line",
    [
        "run m.toml --set k=2 --start=-1 --warmup 0.5 --stop 'x < 2' --first 3 --precision left=0.5",
        "compare m.toml --engines pos,pos,css --outcomes x --tolerance 0.3 --budget 50 --dt 0.05",
        "sweep m.toml --point k=1,n=2 --point k=0.5,n=9 --replications 6 --antithetic",
        "sensitivity m.toml --vary k=0.1:3 --outcome left --replications 128",
        "fit arrivals log.csv --time came --bins 0,12",
        "fit stay log.csv --column n --unit day",
        "calibrate m.toml log.csv --fit k=0.01:2 --observe x=n --time day --set n=9",
    ],
    ids=lambda line: "-".join(line.split()[:2]),
)
def test_the_command_on_the_page_of_a_stored_study_reproduces_it(command, monkeypatch, line):
    monkeypatch.setattr("hybrid.results.plots.panel.svg_of", lambda panel: b"")
    rows = [
        f"2024-03-04 {hour:02}:30,{day},{n}"
        for day, (hour, n) in enumerate([(1, 9), (5, 7), (9, 4), (14, 3), (20, 2)])
    ]
    Path("log.csv").write_text("\n".join(["came,day,n", *rows]))
    first, stored = command(f"{line} --out study --json").json, command("report study --json").json
    shown = re.search(r'<pre id="command">(.*?)</pre>', Path("study.html").read_text())[1]
    again = command(html.unescape(re.sub("<.*?>", "", shown)).removeprefix("hybrid ") + " --json").json
    assert stored == first
    tables = first.keys() - {"info", "notes", "warnings"}
    assert {key: again[key] for key in tables} == {key: first[key] for key in tables}


def test_engine_auto(hybrid_command):
    assert hybrid_command("run decay --engine auto --replications 2 --json").json["info"]["engine"] == "ssa"
    facts = hybrid_command("check decay --engine auto --json").json
    assert (facts["engine"], facts["auto"]) == ("auto", ["ssa", "pos"])
    assert hybrid_command("check decay --engine auto --dt 1 --json").json["engine"] == "pos"


def test_a_large_model_is_compared_against_ssa(hybrid_command):
    facts = hybrid_command("compare outbreak_ward --dt 0.5 --replications 2 --workers 1 --json").json
    assert facts["info"]["engines"] == ["ssa", "hybrid"]
    assert facts["notes"][0].startswith("ssa is the reference")
