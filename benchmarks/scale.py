"""What a study costs beyond its engine: memory, storage, sweeps, a second core, and gathering the parts.

Run `python -m benchmarks.scale`, or with `--quick` at a tenth of the size. Each memory figure comes from a
fresh process, and each ratio from runs that take turns.
"""

import pickle
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import hybrid
from benchmarks.memory import own_peak_megabytes
from hybrid.engines.job import Batch
from hybrid.engines.plan import plan
from hybrid.engines.registry import runner_for
from hybrid.results.data.parts import PartCollector
from hybrid.results.storage.chunk_files import ChunkFiles
from hybrid.studies.execution.output_folder import held_folder
from hybrid.studies.execution.piece import Piece, cells_of, run_piece

ROOT = Path(__file__).parents[1]
REPEATS = 5


def small_sir() -> hybrid.Model:
    return hybrid.load(ROOT / "scenarios" / "sir.toml")


def large_sir() -> hybrid.Model:
    model = hybrid.Model("SIR of a million")
    model.parameter("beta", 0.5)
    model.stock("S", 1_000_000)
    model.stock("I", 100)
    model.stock("R")
    model.flow("infection", "S", "I", rate="beta * S * I / 1_000_100")
    model.flow("recovery", "I", "R", rate="I / 4")
    model.defaults(until=200, dt=0.1, scheme="euler", every=1, seed=1)
    return model


def peak_megabytes(model: str, replications: int) -> float:
    command = [sys.executable, "-m", "benchmarks.scale", "--peak", model, str(replications)]
    return float(subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout)


def _print_peak(model: str, replications: str) -> None:
    result = hybrid.run(
        {"small": small_sir, "large": large_sir}[model](), replications=int(replications), seed=1
    )
    assert len(result.summary()) and len(result.bands)
    print(own_peak_megabytes())


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def ratio(work: Callable[[], object], base: Callable[[], object]) -> str:
    work(), base()
    ratios = [seconds(work) / seconds(base) for _ in range(REPEATS)]
    return f"{statistics.median(ratios):.2f} times ({min(ratios):.2f} to {max(ratios):.2f})"


def run(replications: int, **settings: Any) -> Callable[[], object]:
    return lambda: hybrid.run(large_sir(), replications=replications, **settings)


def run_stored(replications: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        run(replications, out=folder)()


def kernel_alone(replications: int, **settings: Any) -> Callable[[], object]:
    runner = runner_for(plan(large_sir(), settings)[0])
    return lambda: runner.run(Batch(np.arange(replications)))


def print_gathering(rows: int) -> None:
    """What the one process that supervises a study pays for each piece that a worker sends back."""
    model = large_sir()
    with tempfile.TemporaryDirectory() as folder:
        job, settings = plan(model, {"out": folder})
        runner, collector = runner_for(job), PartCollector(cells_of(job))
        with held_folder(model, job, settings, "run") as held:
            files, taking, storing = ChunkFiles(held.folder), 0.0, 0.0
            count = max(8, 4096 // rows)
            for start in range(0, count * rows, rows):
                piece = Piece(start, Batch(np.arange(start, start + rows)), fold=True)
                sent = pickle.dumps(run_piece(job, runner, piece, None)[0])
                began = time.process_time()
                part = pickle.loads(sent)
                collector.add(part)
                collector.bands.fold()
                taken = time.process_time()
                files.store(0, job, piece.batch, part)
                taking, storing = taking + taken - began, storing + time.process_time() - taken
    print(
        f"A piece of {rows:,} runs: {len(sent) / 1e6:.2f} MB, {1e3 * taking / count:.2f} ms to merge, "
        f"{1e3 * storing / count:.1f} ms to store"
    )


def main(quick: bool = False) -> None:
    unit = 1000 if quick else 10_000
    print(f"{100 * unit:,} runs of sir: {peak_megabytes('small', 100 * unit):.0f} MB at the peak")
    few, many = (peak_megabytes("large", count * unit) for count in (5, 50))
    print(f"From {5 * unit:,} to {50 * unit:,} runs of the SIR of a million: {many - few:.0f} MB more")
    print(
        f"{50 * unit:,} runs with `out`, against without:",
        ratio(lambda: run_stored(50 * unit), run(50 * unit)),
    )
    print(
        f"{10 * unit:,} runs on one core, against two:",
        ratio(run(10 * unit, workers=1), run(10 * unit, workers=2)),
    )
    print(
        f"{unit:,} runs through `run`, against the kernel alone:",
        ratio(run(unit, workers=1), kernel_alone(unit)),
    )
    points = {"beta": np.linspace(0.49, 0.51, unit // 10)}
    print(
        f"A sweep of {unit // 10:,} points of 10 runs, against one point of {unit:,}:",
        ratio(lambda: hybrid.sweep(large_sir(), points, replications=10, workers=1), run(unit, workers=1)),
    )
    for rows in (8, 1024, 8192 if quick else 65_536):
        print_gathering(rows)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--peak"]:
        _print_peak(*sys.argv[2:])
    else:
        main(quick="--quick" in sys.argv)
