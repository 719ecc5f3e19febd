import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
from studies.support import DECAY, assert_same, contents, decay, ward
from theory import model_from

import hybrid
from hybrid.engines.registry import ENGINES
from hybrid.studies.execution.fingerprint import fingerprints
from hybrid.studies.execution.progress import reporting

SETTINGS = {"seed": 1, "every": 2, "workers": 1}


def computed(function, *arguments, **settings):
    """What the call returns, and how many replications it ran."""
    counts = []
    with reporting(lambda label, done, total: counts.append(done)):
        return function(*arguments, **settings), counts[-1] - counts[0] if counts else 0


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored") / "out"
    return hybrid.run(decay(), replications=5000, out=folder, **SETTINGS), folder


@pytest.fixture
def folder(unbroken, tmp_path):
    return Path(shutil.copytree(unbroken[1], tmp_path / "out"))


def test_pandas_opens_the_files_and_the_model_loads(unbroken, folder):
    result = unbroken[0]
    assert_same(result, hybrid.run(decay(), replications=5000, **SETTINGS))
    assert_same(hybrid.read(folder), result)
    pd.testing.assert_frame_equal(pd.read_parquet(folder / "outcomes.parquet"), result.outcomes)
    assert pd.read_parquet(folder / "bands.parquet").loc[(10, "X"), "mean"] == result.bands["X"]["mean"][10]
    assert pd.read_parquet(folder / "chunks")["left"].tolist() == result.outcomes["left"].tolist()
    assert json.loads((folder / "study.json").read_text())["format"] == 1
    assert_same(
        hybrid.run(hybrid.load(folder / "model.toml"), replications=5000, out=folder, every=2),
        hybrid.read(folder),
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_more_replications_extend_and_the_same_call_runs_nothing(engine, tmp_path):
    settings = {"engine": engine, "workers": 1, "out": tmp_path, "keep": 12}
    seed = hybrid.run(ward(), replications=9, **settings).info["seed"]
    extended, count = computed(hybrid.run, ward(), replications=25, **settings)
    assert count == 16
    assert_same(extended, hybrid.run(ward(), replications=25, **{**settings, "out": None, "seed": seed}))
    assert_same(hybrid.read(tmp_path), extended)
    before = contents(tmp_path)
    assert computed(hybrid.run, ward(), replications=25, **settings)[1] == 0
    assert contents(tmp_path) == before


def test_fewer_replications_lose_nothing(unbroken, folder):
    before = contents(folder)
    with pytest.warns(UserWarning, match="holds 5,000 replications"):
        result = hybrid.run(decay(), replications=2500, out=folder, **SETTINGS)
    assert_same(result, hybrid.run(decay(), replications=2500, **SETTINGS))
    assert contents(folder) == before


def test_precision_resumes_and_tightens(tmp_path):
    loose = hybrid.run(decay(), precision=0.002, out=tmp_path, **SETTINGS)
    assert computed(hybrid.run, decay(), precision=0.002, out=tmp_path, **SETTINGS)[1] == 0
    tight = hybrid.run(decay(), precision=0.001, out=tmp_path, **SETTINGS)
    assert len(tight.outcomes) > 3 * len(loose.outcomes)
    assert_same(hybrid.read(tmp_path), hybrid.run(decay(), precision=0.001, **SETTINGS))


def test_a_chosen_step_is_taken_from_the_folder(tmp_path, monkeypatch):
    chosen = hybrid.run(decay(), dt="auto", out=tmp_path).info["dt"]
    monkeypatch.delattr("hybrid.studies.step.choice.longest_good_step")
    assert hybrid.run(decay(), dt="auto", replications=200, out=tmp_path).info["dt"] == chosen


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def swap_for_another(path):
    shutil.copyfile(next(other for other in sorted(path.parent.glob("*.parquet")) if other != path), path)


@pytest.mark.parametrize(
    "damage", [flip_a_bit, swap_for_another, Path.unlink, lambda path: os.truncate(path, 100)]
)
def test_damage_is_noticed_and_mended(unbroken, folder, damage):
    chunk = sorted((folder / "chunks").iterdir())[1]
    rows = len(pd.read_parquet(chunk))
    damage(chunk)
    damage(folder / "outcomes.parquet")
    with pytest.raises(hybrid.DataError, match=r"outcomes\.parquet.*damaged"):
        hybrid.read(folder)
    result, count = computed(hybrid.run, decay(), replications=5000, out=folder, **SETTINGS)
    assert count == rows
    assert_same(result, unbroken[0])
    assert_same(hybrid.read(folder), result)


def test_an_interruption_at_any_write_resumes_to_the_same_bits(tmp_path, monkeypatch):
    settings = {"replications": 1500, **SETTINGS}
    expected, rename = hybrid.run(decay(), **settings), Path.replace
    for allowed in range(100):
        folder, left = tmp_path / str(allowed), iter(range(allowed))

        def rename_or_stop(path, target, left=left):
            if next(left, None) is None:
                raise KeyboardInterrupt
            return rename(path, target)

        try:
            with monkeypatch.context() as patch:
                patch.setattr(Path, "replace", rename_or_stop)
                hybrid.run(decay(), out=folder, **settings)
            break
        except KeyboardInterrupt:
            with pytest.raises(hybrid.DataError, match=r"unfinished|no stored study"):
                hybrid.read(folder)
            assert_same(hybrid.run(decay(), out=folder, **settings), expected)
    assert allowed > 8


def test_an_unfinished_extension_does_not_read_as_finished(folder):
    def interrupt(label, done, total):
        if done > 5000:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), reporting(interrupt):
        hybrid.run(decay(), replications=9000, out=folder, **SETTINGS)
    with pytest.raises(hybrid.DataError, match="unfinished"):
        hybrid.read(folder)


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (DECAY.replace("k = 0.1", "k = 0.2"), {}, r"parameters\.k is 0\.1 there and 0\.2 here"),
        (DECAY.replace("[outputs]", '[outputs]\ngone = "decay"'), {}, r"outputs\.gone is absent there"),
        (DECAY, {"seed": 2}, "seed is 1 there and 2 here"),
        (DECAY, {"dt": 0.5}, r"dt is 0\.25 there and 0\.5 here"),
        (DECAY, {"engine": "des", "until": 5}, "engine is .pos. there and .des. here.*until is 10 there"),
        (DECAY, {"parameters": {"k": 0.3}}, r"given for k is absent there and 0\.3 here"),
        (DECAY, {"antithetic": True}, "antithetic is false there"),
    ],
)
def test_another_study_is_refused_with_what_differs(folder, text, settings, message):
    before = contents(folder)
    with pytest.raises(hybrid.DataError, match=message):
        hybrid.run(model_from(text), out=folder, **{**SETTINGS, **settings})
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("notes.txt", "mine", "other files, such as 'notes.txt'|no stored study"),
        ("study.json", '{"format": 2}', "format 2, which is newer.*Upgrade"),
        ("study.json", '{"format": 1, "kin', "damaged"),
        ("study.json", "[1]", "not written by hybrid"),
    ],
)
def test_a_foreign_folder_is_refused_and_left_alone(unbroken, tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    for use in (lambda out: hybrid.run(decay(), out=out), unbroken[0].save, hybrid.read):
        with pytest.raises(hybrid.DataError, match=message):
            use(tmp_path)
        with pytest.raises(hybrid.DataError, match=r"is a file|no such folder"):
            use(tmp_path / name)
    assert contents(tmp_path) == {name: text.encode()}


def test_save_never_replaces_other_results(unbroken, folder, tmp_path):
    before = contents(folder)
    unbroken[0].save(folder)
    with pytest.raises(hybrid.DataError, match="other results"):
        hybrid.run(decay(), replications=10, **SETTINGS).save(folder)
    with pytest.raises(hybrid.DataError, match="holds a run, not a sweep"):
        hybrid.sweep(decay(), {"k": [0.1]}, out=folder)
    assert contents(folder) == before
    unbroken[0].save(tmp_path / "new" / "saved")
    assert_same(hybrid.read(tmp_path / "new" / "saved"), unbroken[0])
    assert (
        len(hybrid.run(decay(), replications=5001, every=2, out=tmp_path / "new" / "saved").outcomes) == 5001
    )


def test_names_that_the_files_use_themselves(tmp_path):
    model = model_from("[stocks]\nreplication = 1\ntime = 2\nname = 3\n_resume = 4\n[run]\nuntil = 1\ndt = 1")
    result = hybrid.run(model, out=tmp_path)
    assert_same(hybrid.read(tmp_path), result)
    assert_same(hybrid.run(model, out=tmp_path), result)


def test_a_sweep_and_a_sensitivity_analysis_are_stored_and_extended(tmp_path):
    points, settings = {"beds": [1, 2], "days": [1, 2]}, {"engine": "pos", "seed": 1}
    hybrid.sweep(ward(), points, replications=10, out=tmp_path / "sweep", **settings)
    assert (
        computed(hybrid.sweep, ward(), points, replications=30, out=tmp_path / "sweep", **settings)[1] == 80
    )
    expected = hybrid.sweep(ward(), points, replications=30, **settings)
    pd.testing.assert_frame_equal(
        hybrid.read(tmp_path / "sweep").differences(), expected.differences(), check_exact=True
    )
    with pytest.raises(hybrid.DataError, match="the list of points"):
        hybrid.sweep(ward(), {"beds": [1, 3], "days": [1, 2]}, out=tmp_path / "sweep", **settings)
    arguments = decay(), {"k": (0.1, 0.2)}, "left"
    seed = hybrid.sensitivity(*arguments, replications=128, out=tmp_path / "sobol").info["seed"]
    assert computed(hybrid.sensitivity, *arguments, replications=256, out=tmp_path / "sobol")[1] == 3 * 128
    expected = hybrid.sensitivity(*arguments, replications=256, seed=seed)
    pd.testing.assert_frame_equal(hybrid.read(tmp_path / "sobol").indices, expected.indices, check_exact=True)


def with_code(scale, table):
    class Helper:
        def value(self):
            return table["a"]

    model = ward()
    model.setup(lambda sim: sim.tally("x", scale * Helper().value()))
    return model


def test_changed_python_code_is_another_study(tmp_path):
    settings = {"engine": "des", "replications": 2, "workers": 1, "out": tmp_path}
    result = hybrid.run(with_code(2, {"a": 1}), **settings)
    assert_same(hybrid.run(with_code(2, {"a": 1}), **settings), result)
    other = ward()
    other.setup(lambda sim: sim.tally("x", 2))
    for model, name in (
        (with_code(3, {"a": 1}), "scale"),
        (with_code(2, {"a": 5}), "Helper"),
        (other, "setup function 1"),
    ):
        with pytest.raises(hybrid.DataError, match=f"another study: {name}"):
            hybrid.run(model, **settings)
    assert fingerprints(ward()) == {}


def test_results_stored_in_format_1_still_open():
    """These folders are never written again: every later version must read them as they are."""
    stored = Path(__file__).with_name("format_1")
    result = hybrid.read(stored / "run")
    assert (result.info["engine"], result.info["seed"], len(result.outcomes)) == ("des", 1, 8)
    assert (result.outcomes[["I", "ward", "R"]].sum(axis=1) == 12).all()
    assert result.bands["R"]["mean"][4] == result.summary().loc["R", "mean"] > 0
    assert result.paths.loc[(1, 4), "I"] == result.outcomes.loc[1, "I"]
    assert set(result.entities["stock"]) == {"I", "ward", "R"}
    assert hybrid.read(stored / "sweep").differences().loc[(3, "queue"), "mean"] < 0
    assert hybrid.read(stored / "sensitivity").indices.loc["a", "total"] > 0.9
