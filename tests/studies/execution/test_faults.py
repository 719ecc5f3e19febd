"""Faults with real processes and real signals. The script has no main guard, as users' scripts have none."""

import os
import signal
import socket
import subprocess
import time

import psutil
import pytest
from children import start_python
from studies.support import DECAY, assert_same, contents, decay
from theory import model_from

import hybrid

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it sends POSIX signals")

SCRIPT = """
import json, resource, sys
import hybrid
settings = json.loads(sys.argv[1])
if room := settings.pop("room", None):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
model = hybrid.load("model.toml")
hybrid.run(model, seed=1, out="out", **settings)
"""
ENDLESS = 10**7
MODEL = DECAY.replace("atoms = 1000", "atoms = 10") + "every = 2"


@pytest.fixture
def start(tmp_path):
    started = []

    def start(*arguments):
        (tmp_path / "model.toml").write_text(MODEL)
        (tmp_path / "script.py").write_text(SCRIPT)
        started.append(
            start_python(*arguments, cwd=tmp_path, stderr=subprocess.PIPE, text=True, start_new_session=True)
        )
        return started[-1]

    yield start
    for process in started:
        for member in members(process):
            member.kill()
        process.communicate()


def members(process):
    """The live processes of its group: itself, its workers and their helpers."""
    found = []
    for other in psutil.process_iter():
        try:
            if os.getpgid(other.pid) == process.pid and other.status() != psutil.STATUS_ZOMBIE:
                found.append(other)
        except (ProcessLookupError, psutil.NoSuchProcess):
            continue
    return found


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def chunks(folder):
    return sorted((folder / "out" / "chunks").glob("*.parquet"))


def wait_for_chunks(process, folder, count):
    wait_until(lambda: len(chunks(folder)) >= count or process.poll() is not None)
    assert process.poll() is None, process.stderr.read()


def assert_resumes(folder, **settings):
    """To a little beyond the last chunk that was stored, with every chunk still there."""
    with pytest.raises(hybrid.DataError, match="unfinished"):
        hybrid.read(folder / "out")
    model, kept = model_from(MODEL), chunks(folder)
    settings.update(replications=int(kept[-1].name.split("-")[2]) + 5, seed=1, workers=1)
    assert_same(hybrid.run(model, out=folder / "out", **settings), hybrid.run(model, **settings))
    assert set(kept) < set(chunks(folder))


@pytest.mark.parametrize("engine", ["des", "pos"])
def test_ctrl_c_keeps_the_chunks_and_leaves_no_worker(start, tmp_path, engine):
    options = f"--engine {engine} --replications {ENDLESS} --workers 2 --seed 1 --out out".split()
    process = start("-m", "hybrid", "run", "model.toml", *options)
    wait_for_chunks(process, tmp_path, 3)
    os.killpg(process.pid, signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=20)[1]
    assert process.returncode == 130
    wait_until(lambda: not members(process), 10)
    assert_resumes(tmp_path, engine=engine)


def test_a_second_run_is_refused_and_a_kill_frees_the_folder(start, tmp_path):
    process = start("script.py", f'{{"engine": "des", "replications": {ENDLESS}, "workers": 2}}')
    wait_for_chunks(process, tmp_path, 3)
    os.killpg(process.pid, signal.SIGSTOP)
    wait_until(lambda: psutil.Process(process.pid).status() == psutil.STATUS_STOPPED)
    before = contents(tmp_path / "out")
    with pytest.raises(hybrid.DataError, match="another run is writing"):
        hybrid.run(model_from(MODEL), engine="des", out=tmp_path / "out")
    assert contents(tmp_path / "out") == before
    os.killpg(process.pid, signal.SIGCONT)
    process.kill()
    wait_until(lambda: not members(process), 20)
    assert_resumes(tmp_path, engine="des")


def test_a_lost_worker_fails_the_run(start, tmp_path):
    process = start("script.py", f'{{"engine": "des", "replications": {ENDLESS}, "workers": 2}}')
    wait_for_chunks(process, tmp_path, 3)
    next(member for member in members(process) if "LokyProcess" in " ".join(member.cmdline())).kill()
    assert "RunError: workers: a worker or its scheduler was lost" in process.communicate(timeout=20)[1]
    wait_until(lambda: not members(process), 10)
    assert_resumes(tmp_path, engine="des")


def test_a_full_disk_fails_the_run(start, tmp_path):
    """The system's limit on the size of a file stands in for the disk's."""
    process = start("script.py", '{"replications": 20000, "workers": 1, "room": 16000}')
    assert "cannot be written (File too large)" in process.communicate(timeout=60)[1]
    assert not list(tmp_path.rglob("*.partial"))
    assert_resumes(tmp_path)


def test_dask_gives_the_bits_of_one_worker():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        for engine, replications in (("pos", 5000), ("des", 20)):
            settings = {"engine": engine, "replications": replications, "seed": 1}
            found = hybrid.run(model_from(MODEL), scheduler=cluster.scheduler_address, **settings)
            assert_same(found, hybrid.run(model_from(MODEL), workers=1, **settings))


def test_an_unreachable_scheduler_is_told(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("hybrid.studies.execution.pools._CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(hybrid.ModelError, match=f"no Dask scheduler can be reached at '{address}'"):
            hybrid.run(decay(), scheduler=address, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
