import math
import threading

import numpy as np
import pytest

import hybrid
from hybrid.engines.job import Batch, Cancelled
from hybrid.engines.plan import plan
from hybrid.engines.registry import runner_for
from hybrid.studies.step.spread import spread


def births(rate, engine):
    model = hybrid.Model()
    model.stock("x")
    model.flow("birth", None, "x", rate=rate)
    return runner_for(plan(model, {"engine": engine, "until": 1, "dt": 0.1, "seed": 1})[0])


@pytest.mark.parametrize("engine", ["pos", "ssa"])
@pytest.mark.parametrize("size", [4, 70, 1000])
def test_pieces_add_up_to_the_whole_batch(engine, size):
    runner, batch = births(50, engine), Batch(np.arange(size))
    chunks = spread(runner, batch, 1e9, 2, math.inf)
    assert len(chunks) > 1
    assert (np.vstack([chunk.outcomes for chunk in chunks]) == runner.run(batch).outcomes).all()


@pytest.mark.parametrize("workers", [1, 3])
def test_the_cap_cancels_whatever_the_number_of_workers(workers):
    runner, batch = births(5e6, "ssa"), Batch(np.arange(4))
    assert len(spread(runner, batch, 1e9, workers, 1000)) == 4
    with pytest.raises(Cancelled):
        spread(runner, batch, 1e9, workers, 4)


def test_one_worker_starts_no_thread():
    class Whereabouts:
        def run(self, batch, cancel):
            return threading.current_thread()

    batch = Batch(np.arange(1000))
    assert set(spread(Whereabouts(), batch, 1e9, 1, math.inf)) == {threading.current_thread()}
    assert threading.current_thread() not in spread(Whereabouts(), batch, 1e9, 2, math.inf)
