import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hybrid.results.statistics import bands as module
from hybrid.results.statistics.bands import QUANTILES, Bands

SHARES = np.array(list(QUANTILES.values()))


def sample(count, seed=1):
    """Small counts, a heavy tail, two far humps, a large offset, a constant, and many a NaN."""
    random = np.random.default_rng(seed)
    return np.array(
        [
            random.poisson(3, count),
            random.lognormal(0, 3, count),
            np.where(random.random(count) < 0.3, 0, random.poisson(1e6, count)),
            1e12 + random.normal(0, 1, count),
            np.full(count, 0.1),
            np.where(random.random(count) < 0.5, np.nan, random.random(count)),
        ]
    )


def gathered(values, cuts=(), order=None, fold=True):
    bands, edges = Bands(len(values)), sorted({0, *cuts, values.shape[1]})
    pieces = list(itertools.pairwise(edges))
    if order:
        order.shuffle(pieces)
    for start, stop in pieces:
        part = Bands(len(values))
        part.add(start, values[:, start:stop])
        if fold:
            part.fold()
        bands.absorb(part)
        if fold:
            bands.fold()
    return bands


def test_fewer_replications_than_a_block_are_exact():
    values = sample(700)
    found = gathered(values, [3, 400]).statistics()
    np.testing.assert_allclose(found[:, 2:], np.nanquantile(values, SHARES, axis=1).T, rtol=1e-14)


@pytest.mark.parametrize("count", [1024, 1500, 10_000, 200_001])
def test_moments_are_exact_and_quantiles_are_close_in_rank(count):
    values = sample(count)
    found = gathered(values).statistics()
    np.testing.assert_allclose(found[:, 0], np.nanmean(values, axis=1), rtol=1e-12)
    np.testing.assert_allclose(found[:, 1], np.nanstd(values, axis=1, ddof=1), rtol=1e-5, atol=1e-12)
    for row, quantiles in zip(values, found[:, 2:], strict=True):
        low, high = np.nanquantile(row, SHARES - 0.005), np.nanquantile(row, SHARES + 0.005)
        assert (low <= quantiles).all() and (quantiles <= high).all()
    assert found[4].tolist() == [0.1, 0, *[0.1] * 5]
    assert (found[0, 2:] % 1 == 0).all()


@given(st.lists(st.integers(0, 9000), max_size=8), st.randoms(), st.booleans())
def test_no_bit_depends_on_chunks_or_their_order(cuts, order, fold):
    values = sample(9000)
    np.testing.assert_array_equal(
        gathered(values, cuts, order, fold).statistics(), gathered(values).statistics()
    )


def test_counts_in_single_precision_lose_nothing():
    values = sample(9000)
    counts = gathered(values[[0, 2]])
    assert {digest.points.dtype.itemsize for digest in counts.digests.values()} == {4}
    np.testing.assert_array_equal(counts.statistics(), gathered(values).statistics()[[0, 2]])


def test_no_bit_depends_on_the_layout_in_memory():
    values = sample(2500)
    np.testing.assert_array_equal(
        gathered(np.asfortranarray(values)).statistics(), gathered(values).statistics()
    )


def test_memory_grows_only_with_the_logarithm_of_the_replications():
    bands, values = Bands(1), sample(1024)[:1]
    for block in range(1023):
        bands.add(block * 1024, values)
        bands.fold()
    assert not bands.loose
    assert sum(digest.points.size for digest in bands.digests.values()) <= 10 * 1024


def test_missing_and_infinite_values():
    values = np.array([[np.nan] * 3000, [np.inf] * 3000, [np.inf, *[1.0] * 2999], [*[np.nan] * 2999, 2.0]])
    found = gathered(values).statistics()
    assert np.isnan(found[0]).all()
    assert found[1, 0] == found[1, 4] == found[2, 0] == np.inf
    assert found[2, 4] == 1
    assert found[3, 0] == found[3, 4] == 2 and np.isnan(found[3, 1])


def test_too_many_cells_give_no_quantiles_rather_than_poor_ones(monkeypatch):
    monkeypatch.setattr(module, "_ROOM", 50)
    monkeypatch.setattr(module, "_WIDE_ROOM", 100)
    values = sample(100)
    bands = gathered(values)
    assert not bands.has_quantiles(100)
    assert np.isnan(bands.statistics()[:, 2:]).all()
    np.testing.assert_allclose(bands.statistics()[:, 0], np.nanmean(values, axis=1))
