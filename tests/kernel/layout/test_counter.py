"""No two purposes share a counter of Philox, and no two generations a key."""

from hybrid import limits
from hybrid.kernel.layout import counter
from hybrid.kernel.layout.opcodes import law_code
from hybrid.kernel.memory import philox_keys
from hybrid.model.distributions.laws import RECORDS


def test_the_uses_leave_room_for_the_streams_of_the_largest_model():
    uses = sorted(value for name, value in vars(counter).items() if name.startswith("FOR_"))
    gaps = [after - before for before, after in zip(uses, [*uses[1:], counter.WORD + 1], strict=True)]
    # A station has three streams, and a hidden parameter for what it holds at the start.
    assert min(gaps) > 4 * limits.STRATA.most
    assert max(limits.REPLICATIONS.most, limits.STEPS.most) <= counter.WORD


def test_each_generation_of_each_seed_has_a_key_of_its_own():
    keys = {tuple(philox_keys(seed, generation)) for seed in range(30) for generation in range(30)}
    assert len(keys) == 900


def test_each_distribution_has_a_code_of_its_own():
    assert len(set(map(law_code, RECORDS))) == len(RECORDS)
