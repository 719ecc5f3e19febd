"""The generator, and Poisson draws that are exact at every mean."""

import math

import numpy as np
import pytest
from scipy import special, stats
from theory import model_from

import hybrid
from hybrid.kernel.layout.records import span_of_array
from hybrid.kernel.layout.registers import LANES
from hybrid.kernel.memory import philox_keys
from hybrid.kernel.toolchain.library import kernel

# Counter, key and result, from tests/kat_vectors of Random123 (D. E. Shaw Research).
KNOWN_ANSWERS = [
    "00000000 00000000 00000000 00000000 00000000 00000000 6627e8d5 e169c58d bc57ac4c 9b00dbd8",
    "ffffffff ffffffff ffffffff ffffffff ffffffff ffffffff 408f276d 41c83b0e a20bc7c6 6d5451fd",
    "243f6a88 85a308d3 13198a2e 03707344 a4093822 299f31d0 d16cfe09 94fdcceb 5001e420 24126ea1",
]
MEANS = [1e-6, 1e-3, 0.1, 1.0, 5.5, 11.99, 12.0, 23.9, 24.0, 100.0, 1234.5, 1e5, 1e7 + 0.25, 1e9, 1e12]
DRAWS = 200_000


@pytest.mark.parametrize("line", KNOWN_ANSWERS)
def test_philox_gives_its_published_answers(line):
    words = [int(word, 16) for word in line.split()]
    block, key = np.array(words[:4], np.int64), np.array(words[4:6], "<u4").view("<i8")[0]
    keys = philox_keys(int(key))
    kernel().philox_block(*span_of_array(block), *span_of_array(keys))
    assert block.tolist() == words[6:]


def quantiles(means, chances):
    means = np.ascontiguousarray(np.broadcast_to(means, chances.shape), float)
    counts = np.empty_like(chances)
    assert len(chances) % LANES == 0
    kernel().poisson_quantiles(*span_of_array(means), *span_of_array(chances), *span_of_array(counts))
    return counts


class Law:
    """By adding up the masses, from the ratios of neighbours. SciPy's tails are unsure at large means."""

    def __init__(self, mean):
        reach = 8.6 * math.sqrt(mean) + 30
        self.first = max(0, math.floor(mean - reach))
        counts = np.arange(self.first + 1, math.ceil(mean + reach), dtype=float)
        masses = np.append(0.0, -np.log1p((counts - mean) / mean)).cumsum()
        masses = np.exp(masses - masses.max())
        masses /= masses.sum()
        self.at_most, self.at_least = masses.cumsum(), masses[::-1].cumsum()

    def quantile(self, u):
        from_above = len(self.at_least) - 1 - np.searchsorted(self.at_least, 1 - u, "right")
        return self.first + np.where(u < 0.5, np.searchsorted(self.at_most, u), from_above)

    def p_value(self, sample):
        tail = np.array([1e-4, 1e-3, 0.01, 0.05, 0.15, 0.3])
        edges = np.unique(self.quantile(np.concatenate([tail, [0.5], 1 - tail])))
        chances = np.diff(self.at_most[edges - self.first], prepend=0, append=1)
        seen = np.bincount(np.searchsorted(edges, sample), minlength=len(chances))
        # Bin by bin, since some expect less than one draw.
        below, above = (
            stats.binom.cdf(seen, len(sample), chances),
            stats.binom.sf(seen - 1, len(sample), chances),
        )
        return 2 * len(chances) * np.minimum(below, above).min()


def rounded_normal(mean, u):
    return np.maximum(np.round(mean + math.sqrt(mean) * special.ndtri(u)), 0)


@pytest.fixture(scope="module", params=range(len(MEANS)), ids=map(str, MEANS))
def case(request):
    return request.param, MEANS[request.param], Law(MEANS[request.param])


@pytest.fixture(scope="module")
def drawn():
    model = model_from("[flows]\n" + "\n".join(f"f{n} = {{ rate = {mean} }}" for n, mean in enumerate(MEANS)))
    settings = {"until": 1, "dt": 1, "scheme": "euler", "seed": 1, "workers": 1, "keep": 0}
    return hybrid.run(model, engine="pos", replications=DRAWS, **settings).outcomes


def test_the_quantile_is_exact_far_into_both_tails(case):
    _, mean, law = case
    random = np.random.default_rng(1)
    tails = 10 ** random.uniform(-9, -1, 32 * LANES)
    u = np.concatenate([random.random(1000 * LANES), tails, 1 - tails])
    assert np.array_equal(quantiles(mean, u), law.quantile(u))
    assert not np.array_equal(rounded_normal(mean, u), law.quantile(u))


def test_a_run_draws_from_the_poisson_law(case, drawn):
    number, mean, law = case
    assert law.p_value(drawn[f"f{number}"].to_numpy()) > 1e-4
    if 1e-3 <= mean <= 100:
        assert law.p_value(rounded_normal(mean, np.random.default_rng(1).random(DRAWS))) < 1e-4


def test_flows_draw_independently(drawn):
    correlations = np.corrcoef(drawn.to_numpy()[:, 2:].T)
    assert np.abs(np.triu(correlations, 1)).max() < 4.5 / math.sqrt(DRAWS)


def test_the_quantile_turns_exactly_where_the_distribution_function_steps():
    random = np.random.default_rng(2)
    means = 10 ** random.uniform(-2, 5, 500 * LANES)
    counts = random.poisson(means).astype(float)
    steps = special.pdtr(counts, means)
    gap = 1e-5 * np.minimum(stats.poisson.pmf(counts, means), stats.poisson.pmf(counts + 1, means))
    assert np.array_equal(quantiles(means, steps - gap), counts)
    assert np.array_equal(quantiles(means, steps + gap), counts + 1)


@pytest.mark.parametrize("u", [2.0**-53, 1 - 2.0**-53, 1e-12, 1 - 1e-12])
def test_the_most_extreme_chances_give_counts_of_the_right_size(u):
    means = np.concatenate([np.linspace(1e-3, 30, 100 * LANES), np.geomspace(30, 1e5, 4 * LANES)])
    counts = quantiles(means, np.full(len(means), u))
    tail = special.pdtr(counts - 1, means) if u < 0.5 else special.pdtrc(counts, means)
    assert np.nanmax(np.append(tail, 0)) < 2e-12
    assert (np.abs(counts - means) < 9 * np.sqrt(means) + 30).all()
