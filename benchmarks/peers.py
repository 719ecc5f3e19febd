"""Us beside each peer, on one core: `python -m benchmarks.peers [WORD]` runs the rows that hold WORD.

Each side has a fresh process, and they take turns. A ratio is given only where their answers agree.
"""

import math
import multiprocessing
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks import contenders as tools
from benchmarks.memory import own_peak_megabytes
from benchmarks.networks import oscillator, papers_sir, sir

TURNS = 5
STANDARD_ERRORS = 4.5
# COPASI's step control: its default, and the loosest at which its mean is as near the exact one as ours is.
COPASI_DEFAULT, COPASI_AT_OUR_BIAS = 0.001, 0.01


class Row(NamedTuple):
    work: str
    ours: Callable[[], tools.Work]
    our_runs: int
    peer_name: str
    peer: Callable[[], tools.Work]
    peer_runs: int  # fewer than ours only where each run is a call of its own, so that cost is in proportion
    target: float | None = None
    bias: float = 0.0  # the share by which two approximate methods may differ


def _rows() -> list[Row]:
    leap = (
        "SIR of a million, Euler, dt 0.1",
        partial(tools.ours, sir(), engine="pos", scheme="euler", dt=0.1),
        10_000,
    )
    exact = partial(tools.ours, sir(), engine="ssa")
    many = "SIR of a million, exact", exact, 256
    vilar = "Vilar oscillator, exact", partial(tools.ours, oscillator(), engine="ssa"), 256
    small = "The paper's SIR, exact", partial(tools.ours, papers_sir(), engine="ssa"), 10_000
    compiled_queue = "M/G/10 on ssa", partial(tools.our_queue, "ssa"), 100
    return [
        Row(
            "volterra_mixed, Euler, dt 0.25",
            tools.our_volterra,
            10_000,
            "NumPy",
            tools.numpy_volterra,
            10_000,
            10,
        ),
        Row(*leap, "NumPy", tools.numpy_sir, 10_000, 8),
        *(
            Row(*leap, f"COPASI, ε = {epsilon}", partial(tools.copasi, sir(), epsilon), 200, 300, bias=0.002)
            for epsilon in (COPASI_DEFAULT, COPASI_AT_OUR_BIAS)
        ),
        Row(*many, "rebop", partial(tools.rebop, sir()), 32, 5),
        Row("SIR of a million, exact", exact, 1, "rebop", partial(tools.rebop, sir()), 1, 1),
        Row(*many, "libRoadRunner", partial(tools.roadrunner, sir()), 4),
        Row(*vilar, "rebop", partial(tools.rebop, oscillator()), 48, 3),
        Row(*small, "GillesPy2 C++", partial(tools.gillespy, papers_sir()), 10_000, 10),
        Row(*compiled_queue, "SimPy", tools.simpy_queue, 4, 50),
        Row(*compiled_queue, "Ciw", tools.ciw_queue, 2),
        Row("M/G/10 on des", partial(tools.our_queue, "des"), 4, "SimPy", tools.simpy_queue, 4, 0.8),
    ]


_work: list[tools.Work] = []


def _prepare(make: Callable[[], tools.Work]) -> float:
    began = time.perf_counter()
    _work.append(make())
    _work[0](1)
    return time.perf_counter() - began


def _take_turn(runs: int) -> tuple[float, list[float]]:
    began = time.perf_counter()
    answers = _work[0](runs)
    return (time.perf_counter() - began) / runs, list(answers)


def _agree(ours: list[float], theirs: list[float], bias: float) -> bool:
    """In mean and in spread. Neither sample can widen what is allowed by being wild."""
    small, large = sorted((np.array(ours, float), np.array(theirs, float)), key=len)
    if not (np.isfinite(small).all() and np.isfinite(large).all()):
        return False
    scale = STANDARD_ERRORS * math.sqrt(1 / len(small) + 1 / len(large))
    if abs(small.mean() - large.mean()) > scale * large.std(ddof=1) + bias * abs(large.mean()):
        return False
    if not (small.std() and large.std()):
        return bool(small.std() == large.std())
    # The error in the logarithm of a variance depends on the law's shape, and not on its width.
    kurtosis = max(3.0, float(np.mean(((large - large.mean()) / large.std()) ** 4)))
    return abs(math.log(small.var(ddof=1) / large.var(ddof=1))) <= scale * math.sqrt(kurtosis - 1)


def duration(seconds: float) -> str:
    unit, name = next((u, n) for u, n in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (0, "")) if seconds >= u)
    return f"{seconds / unit:.3g} {name}" if unit else f"{seconds * 1e6:.2f} µs"


def measure(row: Row) -> list[str]:
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn) as us, ProcessPoolExecutor(1, spawn) as peer:
        try:
            their_first = peer.submit(_prepare, row.peer).result()
        except Exception as error:
            return [f"not measured: {type(error).__name__}: {str(error)[:60]}"]
        our_first = us.submit(_prepare, row.ours).result()
        turns = [
            (us.submit(_take_turn, row.our_runs).result(), peer.submit(_take_turn, row.peer_runs).result())
            for _ in range(TURNS * (3 if row.our_runs == 1 else 1))
        ]
        memory = [side.submit(own_peak_megabytes).result() for side in (us, peer)]
    ours, theirs = ([answer for turn in turns for answer in turn[side][1]] for side in (0, 1))
    if not _agree(ours, theirs, row.bias):
        shown = [f"{np.mean(side):.6g} (sd {np.std(side):.3g})" for side in (ours, theirs)]
        return [f"the answers differ: {' and '.join(shown)}"]
    ratios = [their[0] / our[0] for our, their in turns]
    ratio = statistics.median(ratios)
    return [
        f"{ratio:.3g} ({min(ratios):.3g} to {max(ratios):.3g})",
        f"{row.target:g}{'' if ratio >= row.target else ', missed'}" if row.target else "",
        " / ".join(duration(statistics.median(turn[side][0] for turn in turns)) for side in (0, 1)),
        f"{our_first:.1f} / {their_first:.1f} s",
        "{:.0f} / {:.0f} MB".format(*memory),
    ]


def main(word: str = "") -> None:
    print("| Work | Runs | Peer | Times as fast | Target | A run, ours / peer | First call | Peak memory |")
    print("|---" * 8 + "|")
    for row in _rows():
        if word in f"{row.work} {row.peer_name}":
            cells = [row.work, f"{row.our_runs:,}", row.peer_name, *measure(row)]
            print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:2])
