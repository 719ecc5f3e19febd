"""Run a model's text on one engine, with nothing between the test and the engine's runner."""

from dataclasses import replace

import numpy as np
from theory import STANDARD_ERRORS, model_from

from hybrid.engines.job import Batch
from hybrid.engines.plan import plan
from hybrid.engines.registry import runner_for

FEWEST = 30


def job_of(text, engine, swept=(), **settings):
    return plan(model_from(text), {"engine": engine, "seed": 1, **settings}, swept=swept)[0]


def chunk_of(job, replications, swept=None):
    return runner_for(job).run(Batch(np.array(replications, np.int64), swept))


def started(job, replications, cancel=None, swept=None, pauses=()):
    return runner_for(job).start(Batch(np.array(replications, np.int64), swept), cancel, pauses=pauses)


def outcomes(text, engine, replications=1, **settings):
    job = replace(job_of(text, engine, **settings), record=False)
    return dict(zip(job.model.outcomes, chunk_of(job, range(replications)).outcomes.T, strict=True))


def only(text, engine, **settings):
    """The outcomes of one replication."""
    return {name: values[0] for name, values in outcomes(text, engine, **settings).items()}


def differences(ours, reference, bias=0.0):
    """The outcomes whose mean or variance differs by more than chance and the share `bias` allow."""
    found = {}
    for name in ours:
        a, b = ours[name], reference[name]
        assert min(len(a), len(b)) > FEWEST, "the samples are too small to judge"
        pairs = {"share of NaN": (np.isnan(a), np.isnan(b)), "share of infinity": (np.isinf(a), np.isinf(b))}
        a, b = a[np.isfinite(a)], b[np.isfinite(b)]
        if min(len(a), len(b)) > FEWEST:
            pairs |= {"mean": (a, b), "variance": ((a - a.mean()) ** 2, (b - b.mean()) ** 2)}
        for what, (x, y) in pairs.items():
            error = _error_of_difference(x, y, is_count=y.dtype == bool or not (b % 1).any())
            allowed = STANDARD_ERRORS * error + (bias * (1 + (what == "variance")) + 1e-7) * abs(y.mean())
            if not abs(x.mean() - y.mean()) <= allowed + 1e-9:
                found[f"{what} of {name}"] = f"{x.mean():.6g}, not {y.mean():.6g} ± {allowed:.2g}"
    return found


def _error_of_difference(ours, reference, is_count):
    """The reference stands in for the law. Ours can widen the error that it gives, but only to twice."""
    # A small reference may have missed a rare count, so it is given one that is off by 1.
    most = 4 * (reference.var() + is_count / len(reference))
    variance = np.clip(ours.var(), reference.var(), most)
    return np.sqrt(variance * (1 / len(ours) + 1 / len(reference)))


def assert_same(chunk, places, other):
    np.testing.assert_array_equal(chunk.outcomes[places], other.outcomes)
    np.testing.assert_array_equal(chunk.series[:, :, places], other.series)
