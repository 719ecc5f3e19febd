"""What was written for release 0.1.0 (commit c271497), and by it, still works.

`v0_1_0/stored` is what `program.py` wrote on that release, and one run that was interrupted. It is never
written again. A later version owes the same laws, not the same bits.
"""

import contextlib
import math
import runpy
import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats
from studies.support import contents
from theory import assert_law, law_of

import hybrid

RELEASE = Path(__file__).with_name("v0_1_0")
STUDIES = ["run", "process", "sweep", "sensitivity", "comparison", "calibration", "stay", "arrivals"]
WELL = stats.binom(50, math.exp(-0.4))


def atoms_left(k):
    return law_of(stats.binom(100, math.exp(-10 * k)))


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    """The program's variables, after it has run on today's code."""
    folder = tmp_path_factory.mktemp("program")
    shutil.copy(RELEASE / "clinic.toml", folder)
    with contextlib.chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        return runpy.run_path(str(RELEASE / "program.py"))


@pytest.fixture(scope="module")
def stored():
    return {name: hybrid.read(RELEASE / "stored" / name) for name in STUDIES}


@pytest.fixture(params=["stored then", "run today", "stored today"])
def studies(request, stored):
    if request.param == "stored then":
        return stored
    return request.getfixturevalue("program")["studies" if request.param == "run today" else "read_again"]


def test_the_model_file_has_its_law_on_each_engine(program):
    for result in program["on_engine"].values():
        assert_law(result.outcomes["still_well"], *law_of(WELL))
        assert_law(result.outcomes["arrival"], *law_of(stats.poisson(8)))
    assert program["deterministic"].outcomes["still_well"].item() == pytest.approx(WELL.mean(), rel=1e-3)


def test_the_rest_of_the_program(program):
    assert_law(program["reloaded"].outcomes["left"], *atoms_left(0.2), bias=0.02)
    assert program["unlike"].verdict == "inconsistent"
    assert program["seen"] == {"delivered": 2, "taken": 5, "bound for": "shelf"}
    assert (program["sim"]["price"], program["simulated"].outcomes["back"].item()) == (3, 4)
    assert "'kk'" in str(program["refusal"])


def test_the_runs(studies):
    run = studies["run"]
    ends = run.outcomes
    assert (run.info["engine"], run.info["seed"], len(ends)) == ("hybrid", 1, 20)
    assert_law(ends["still_well"], *law_of(WELL))
    assert (ends["ward"] + ends["home"] == ends["arrival"]).all()
    assert run.bands["home"]["mean"][4] == pytest.approx(run.summary().loc["home", "mean"])
    assert run.paths.loc[(1, 4), "healthy[child]"] == ends.loc[1, "healthy[child]"]
    assert len(run.entities.query("stock == 'ward'")) == ends["arrival"].head(2).sum()
    assert run.channels["to_individuals"].sum() == ends["arrival"].sum()
    assert studies["process"].outcomes[["done", "wait", "wait.max"]].to_numpy().tolist() == [[2, 2, 4]] * 2


def test_the_studies(studies):
    for k, ends in studies["sweep"].outcomes.groupby("k"):
        assert_law(ends["left"], *atoms_left(k))
    assert studies["sweep"].differences().loc[(0.2, "left"), "ci_high"] < 0
    totals = studies["sensitivity"].indices["total"]
    assert totals["k"] > 0.5 and totals["unused"] == 0
    assert studies["comparison"].verdict == "consistent"
    for engine in ("ssa", "pos"):
        assert_law(studies["comparison"].results[engine].outcomes["left"], *atoms_left(0.1))


def test_the_fits(studies):
    assert studies["calibration"].parameters == {"k": pytest.approx(0.3, rel=0.01)}
    assert studies["stay"].best.startswith("exponential(")
    assert studies["stay"].estimates.loc["mean", "value"] == pytest.approx(3, rel=0.01)
    assert studies["arrivals"].rates["rate"].tolist() == pytest.approx([2] * 4)


@pytest.mark.parametrize("name", STUDIES)
def test_a_stored_study_opens_whole_and_can_be_reported_and_saved(stored, program, name, tmp_path):
    study, today = stored[name], program["studies"][name]
    assert type(study) is type(today)
    assert study.info["version"] == "0.1.0"
    assert study.info.keys() <= today.info.keys()
    study.report(tmp_path / "page.html")
    assert "0.1.0" in (tmp_path / "page.html").read_text(encoding="utf-8")
    study.save(tmp_path / "copy")
    assert hybrid.read(tmp_path / "copy").info == study.info
    files = [path for path in (RELEASE / "stored" / name).rglob("*.parquet") if path.parent.name != "chunks"]
    assert files
    for path in files:
        table = pd.read_parquet(path)
        copy = pd.read_parquet(tmp_path / "copy" / path.relative_to(RELEASE / "stored" / name))
        pd.testing.assert_frame_equal(copy[table.columns], table, check_exact=True)


def test_an_interrupted_run_is_not_read_as_finished():
    with pytest.raises(hybrid.DataError, match="unfinished"):
        hybrid.read(RELEASE / "stored" / "unfinished")


@pytest.fixture
def as_version(monkeypatch):
    return lambda version: monkeypatch.setattr("hybrid.results.data.info.__version__", version)


def test_the_version_that_began_a_stored_run_goes_on_with_it(as_version, tmp_path):
    as_version("0.1.0")
    folder = shutil.copytree(RELEASE / "stored" / "run", tmp_path / "run")
    before = hybrid.read(folder).outcomes
    ends = hybrid.run(hybrid.load(folder / "model.toml"), replications=200, keep=2, out=folder).outcomes
    pd.testing.assert_frame_equal(ends.head(len(before)), before, check_exact=True)
    assert_law(ends["still_well"].tail(180), *law_of(WELL))


@pytest.mark.parametrize(
    ("name", "resume"),
    [
        ("run", lambda model, out: hybrid.run(model, replications=20, keep=2, out=out)),
        ("run", lambda model, out: hybrid.run(model, replications=40, keep=2, out=out)),
        ("unfinished", lambda model, out: hybrid.run(model, replications=5000, keep=0, out=out)),
        ("sweep", lambda model, out: hybrid.sweep(model, {"k": [0.1, 0.2]}, dt=0.25, out=out)),
    ],
    ids=["repeated", "extended", "unfinished", "sweep"],
)
def test_a_later_version_does_not_mix_its_numbers_into_a_stored_study(name, resume, as_version, tmp_path):
    as_version("99.0")
    folder = shutil.copytree(RELEASE / "stored" / name, tmp_path / name)
    before = contents(folder)
    with pytest.raises(hybrid.DataError, match=r"version \"0\.1\.0\".*Give another folder"):
        resume(hybrid.load(folder / "model.toml"), folder)
    assert contents(folder) == before
