import functools
import math
import os
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from studies.support import assert_same, decay, ward
from theory import assert_law, model_from

import hybrid
from hybrid.engines.job import Batch
from hybrid.engines.plan import plan
from hybrid.engines.registry import ENGINES
from hybrid.studies.execution import supervisor, workers
from hybrid.studies.execution.batching import Batcher, Track
from hybrid.studies.execution.progress import reporting

LEFT = math.exp(-1)


def test_a_result_holds_labelled_tables():
    result = hybrid.run(decay(), replications=3000, seed=1, every=1, keep=3, first=5)
    assert list(result.outcomes) == ["X", "decay", "left"]
    assert result.outcomes.index.tolist() == list(range(5, 3005))
    assert_law(result.outcomes["left"], 1000 * LEFT, math.sqrt(1000 * LEFT * (1 - LEFT)), bias=0.002)
    assert result.bands.index.tolist() == list(range(11))
    assert result.bands["X"].loc[0].tolist() == [1000, 0, *[1000] * 5]
    end = result.bands["X"].loc[10]
    assert end.tolist() == pytest.approx(result.summary().loc["X", end.index].tolist(), abs=1)
    assert result.paths.index.names == ["replication", "time"]
    assert result.paths.xs(10, level="time")["X"].to_dict() == result.outcomes["X"].head(3).to_dict()
    assert result.correlations().loc["X", "decay"] == pytest.approx(-1)
    assert (result.info["engine"], result.info["dt"], result.info["seed"]) == ("pos", 0.25, 1)
    assert_same(pickle.loads(pickle.dumps(result)), result)


def test_names_stay_text_in_a_notebook():
    model = decay()
    model.name = "<script>"
    model.output("<b>", "X")
    result = hybrid.run(model, replications=2)
    assert "<script>" not in result._repr_html_() and "&lt;b&gt;" in result._repr_html_()
    assert "<script>" in repr(result) and "95% interval" in repr(result)


def test_a_drawn_seed_is_reported():
    result = hybrid.run(decay())
    assert len(result.outcomes) == 100
    assert_same(hybrid.run(decay(), seed=result.info["seed"]), result)
    assert not hybrid.run(decay()).outcomes.equals(result.outcomes)


def test_css_runs_once_and_has_no_uncertainty():
    row = hybrid.run(decay(), engine="css", precision=0.01).summary().loc["left"]
    assert row["replications"] == 1
    assert row["ci_low"] == row["ci_high"] == pytest.approx(1000 * LEFT, rel=1e-3)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_replication_depends_on_its_number_alone(engine):
    settings = {"engine": engine, "seed": 3, "workers": 1}
    whole = hybrid.run(ward(), replications=40, **settings)
    with ThreadPoolExecutor(3) as executor:
        assert_same(hybrid.run(ward(), replications=40, engine=engine, seed=3, executor=executor), whole)
    for changed in (
        {"replications": 7},
        {"first": 17, "replications": 1},
        {"replications": 9, "every": 0.5, "keep": 0},
    ):
        part = hybrid.run(ward(), **settings, **changed).outcomes
        pd.testing.assert_frame_equal(part, whole.outcomes.loc[part.index], check_exact=True)
    replayed = hybrid.run(ward(), first=17, replications=1, **settings)
    pd.testing.assert_frame_equal(replayed.paths.loc[17], whole.paths.loc[17], check_exact=True)


def test_threads_and_folding_change_no_bit(monkeypatch):
    settings = {"replications": 9000, "seed": 3, "keep": 300, "every": 1}
    alone = hybrid.run(decay(), workers=1, **settings)
    assert_same(hybrid.run(decay(), workers=3, **settings), alone)
    monkeypatch.setattr(supervisor, "_UNFOLDED", 0)
    assert_same(hybrid.run(decay(), workers=3, **settings), alone)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("hybrid")]


def with_tallies():
    model = ward()

    @functools.cache
    def process(depth):
        return process(depth - 1) if depth else os.getpid()

    @model.setup
    def note(sim):
        sim.tally("process", process(2))
        for name in ("rare", "also"):
            if sim.rng.random() < 0.2:
                sim.tally(name, 1.0)

    return model


def test_small_jobs_stay_in_this_process_and_others_leave_it(monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 2)
    monkeypatch.setattr(workers, "WORTH_PROCESSES", 1000)
    here = hybrid.run(with_tallies(), engine="des", replications=30, seed=1).outcomes
    monkeypatch.setattr(workers, "WORTH_PROCESSES", 0)
    spread = hybrid.run(with_tallies(), engine="des", replications=30, seed=1).outcomes
    assert set(here["process"]) == {os.getpid()} and set(spread["process"]) - {os.getpid()}
    same = [name for name in here if not name.startswith("process")]
    assert list(here) == list(spread)
    pd.testing.assert_frame_equal(here[same], spread[same], check_exact=True)
    assert set(here["rare.count"]) == {0, 1}
    assert here["rare"].isna().equals(here["rare.count"] == 0)


def test_an_error_on_a_worker_shows_the_users_own_line():
    model = ward()
    model.setup(lambda sim: 1 / sim["R"])
    with ThreadPoolExecutor(1) as executor, pytest.raises(hybrid.RunError) as caught:
        hybrid.run(model, engine="des", executor=executor)
    assert __file__ in str(caught.value) and '1 / sim["R"]' in str(caught.value)


def test_code_that_cannot_be_sent_says_so(monkeypatch):
    model, lock = ward(), threading.Lock()
    model.setup(lambda sim: lock.locked())
    with pytest.raises(hybrid.ModelError, match=r"cannot be sent.*workers=1"):
        hybrid.run(model, engine="des", workers=2)
    monkeypatch.setattr(workers, "cores", lambda: 2)
    monkeypatch.setattr(workers, "WORTH_PROCESSES", 0)
    with pytest.warns(UserWarning, match="one core"):
        assert len(hybrid.run(model, engine="des", replications=20).outcomes) == 20


def test_an_executor_that_is_shut_down_is_refused():
    with ThreadPoolExecutor(1) as executor:
        pass
    with pytest.raises(hybrid.ModelError, match="executor: it takes no work"):
        hybrid.run(decay(), executor=executor)


@pytest.mark.parametrize("count", [1, 2])
def test_long_exact_replications_fill_the_kernels_lanes(count):
    job, _ = plan(decay(), {"engine": "ssa"})
    batcher = Batcher([Track(job, [range(256)], lambda start, stop: Batch(np.arange(start, stop)), print)])
    while batcher.left:
        rows = len(batcher.next_piece(count)[1].batch.replications)
        assert rows % 32 == 0
        batcher.note(rows, rows * 0.007)


def test_progress_is_told():
    heard = []
    with reporting(lambda *news: heard.append(news)):
        hybrid.run(decay(), replications=2000)
    assert heard[0] == ("pos", 0, 2000) and heard[-1] == ("pos", 2000, 2000) and heard == sorted(heard)


def test_warnings_are_raised_from_the_users_line_and_kept():
    with pytest.warns(UserWarning, match="between ticks") as caught:
        result = hybrid.run(decay(), every=0.4)
    assert caught[0].filename == __file__
    assert result.info["warnings"] == [str(caught[0].message)]
    assert hybrid.run(decay(), every=0.75).info["warnings"] == []
    with pytest.warns(UserWarning, match=r"stocks\.X.*reduced.*shorter dt"):
        result = hybrid.run(decay(), parameters={"k": 6}, scheme="euler", until=1, seed=1)
    assert result.info["guards"]["X"] > 0


def test_a_failed_replication_fails_the_run():
    model = model_from('[stocks]\nX = 0\n[flows]\nf = { to = "X", rate = "2.5 - X" }')
    with pytest.raises(hybrid.RunError, match=r"flows\.f.*replication"):
        hybrid.run(model, until=50, dt=0.5, replications=5000, workers=2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"replications": 10**12}, "limit on replications"),
        ({"replications": 10**9}, "limit on outcome values"),
        ({"replications": 10**7, "keep": 10**7}, "limit on kept values"),
        ({"every": 1e-14}, "limit on recorded values"),
        ({"executor": ThreadPoolExecutor(1), "scheduler": "127.0.0.1:1"}, "one of the two"),
    ],
)
def test_what_cannot_be_run_is_refused_and_leaves_the_folder_free(settings, message, tmp_path):
    with pytest.raises(hybrid.ModelError, match=message):
        hybrid.run(decay(), out=tmp_path / "out", **settings)
    assert len(hybrid.run(decay(), seed=5, out=tmp_path / "out").outcomes) == 100
