"""Each record of a law, part by part, and both its samplers, against the record's own quantiles.

A new law is tested here as soon as it has a record.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
from runners import job_of
from scipy import stats
from theory import assert_law

from hybrid.engines.des.quantiles import QUANTILES
from hybrid.engines.job import batch_of
from hybrid.engines.registry import runner_for
from hybrid.model.distributions.laws import RECORDS
from hybrid.model.distributions.remaining import remaining_stay
from hybrid.model.distributions.stay_law import delay_line, law_of, mean_of
from hybrid.model.expressions.functions import FUNCTIONS
from hybrid.model.expressions.tree import Draw, Op, nodes

SHARES = (np.arange(40_000) + 0.5) / 40_000


def values_of(draw, shares=SHARES):
    """Equally likely values of the law, in rising order. Its moments are theirs, to about 1e-3."""
    law = RECORDS[draw.law]
    args = [np.array([arg]) for arg in draw.args]
    if law.whole:
        # SciPy takes long over each quantile of a whole law.
        counts = np.arange(*law.quantiles(np.array([1e-12, 1 - 1e-12]), *args) + np.array([0, 1]))
        return counts[np.searchsorted(law.whole_law(*args).cdf(counts), shares)]
    return law.quantiles(shares, *args)


def example(name):
    return Draw(name, RECORDS[name].example)


def having(part):
    return [name for name, law in RECORDS.items() if getattr(law, part)]


def drawn(expr, engine, replications):
    """The expression is put into the flat model, since users cannot write every law."""
    job = job_of('parameters.x = "uniform(0, 1)"\noutputs.value = "x"', engine, until=1, dt=1)
    job = replace(job, model=replace(job.model, parameters={"x": expr}), record=False)
    outcomes = runner_for(job).run(batch_of(range(replications))).outcomes
    return outcomes[:, list(job.model.outcomes).index("value")]


def assert_follows(sample, values):
    assert_law(sample, values.mean(), values.std())
    assert stats.ks_2samp(sample, values, method="asymp").pvalue > 1e-4


@pytest.mark.parametrize("name", RECORDS)
def test_the_record_is_sound(name):
    law, values = RECORDS[name], values_of(example(name))
    assert len(law.example) == len(law.arguments) and law.valid(*law.example)
    assert not law.valid(*[math.nan] * len(law.example))
    assert (np.diff(values) >= 0).all() and values[0] >= law.least(*law.example)
    assert law.whole == (values % 1 == 0).all()
    scale = (law.scale or law.mean)(*law.example)
    unknown = [node.op for node in nodes(scale) if isinstance(node, Op) and node.op not in FUNCTIONS]
    assert not unknown, f"only the kernel knows {unknown}, so give {name} a `scale`"
    assert 0.1 < scale / values.mean() < 10


@pytest.mark.parametrize("name", RECORDS)
def test_the_sampler_of_des(name):
    assert name in QUANTILES, f"{name} has no sampler in engines/des/quantiles.py"
    shares = np.linspace(0.001, 0.999, 38)
    found = [QUANTILES[name](u, *RECORDS[name].example) for u in shares]
    assert found == pytest.approx(values_of(example(name), shares), rel=1e-6)
    assert_follows(drawn(example(name), "des", 1000), values_of(example(name)))


@pytest.mark.parametrize("name", RECORDS)
def test_the_sampler_of_the_kernel(name):
    missing = f"{name} has no sampler in kernel/compiled/random/draws.py"
    try:
        sample = drawn(example(name), "ssa", 10_000)
    except Exception as error:
        raise AssertionError(missing) from error
    assert_follows(sample, values_of(example(name)))


@pytest.mark.parametrize("name", RECORDS)
def test_css_takes_the_mean(name):
    assert drawn(example(name), "css", 1)[0] == pytest.approx(values_of(example(name)).mean(), rel=1e-3)


@pytest.mark.parametrize("name", RECORDS)
def test_as_a_lumped_stay(name):
    """Its survival function, the delay line made of it, and the time left of it at a steady start."""
    values, stay = values_of(example(name)), example(name)
    if values[0] < 0:
        values, stay = np.maximum(values, 0), Op("max", (stay, 0.0))
    x = np.quantile(values, [0.1, 0.5, 0.9]) + 1e-6
    assert law_of(stay).above(x) == pytest.approx((values > x[:, None]).mean(axis=1), abs=1e-3)
    line = delay_line(stay, 0.25)
    assert 0.25 * line @ np.arange(len(line)) == pytest.approx(values.mean(), rel=1e-3)
    left = remaining_stay(stay, 0.0)[1]
    assert mean_of(left) == pytest.approx((values**2).mean() / (2 * values.mean()), rel=2e-3)


@pytest.mark.parametrize("name", having("sum_of"))
def test_the_sum_of_many(name):
    law, values = RECORDS[name], values_of(example(name))
    assert_law(drawn(law.sum_of(5.0, *law.example), "des", 1000), 5 * values.mean(), 5**0.5 * values.std())


@pytest.mark.parametrize("name", having("by_length"))
def test_picked_by_length(name):
    law, values = RECORDS[name], values_of(example(name))
    picked = values_of(law.by_length(*law.example), np.array([0.1, 0.5, 0.9]))
    below = [values[values <= x].sum() / values.sum() for x in picked]
    assert below == pytest.approx([0.1, 0.5, 0.9], abs=1e-3)


@pytest.mark.parametrize("name", having("stages"))
def test_as_stages(name):
    mean, stages = RECORDS[name].stages(*RECORDS[name].example)
    shares = np.array([0.1, 0.5, 0.9])
    assert values_of(example(name), shares) == pytest.approx(
        stats.gamma(stages, 0, mean / stages).ppf(shares)
    )
