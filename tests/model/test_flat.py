"""What the flat model keeps of its dimensions."""

from itertools import product

import pytest
from flat_values import flat_from

from hybrid.model.flat import DeclaredArray

MODEL = """
dimensions = { age = ["child", "adult"], region = 3 }
parameters.contacts = { over = ["age", "age"], value = [[1, 2], [3, 4]] }
variables.early = "force[adult,2] + I[adult,1]"
variables.force = { over = ["age", "region"], value = "contacts @ I" }
stocks.source = "2 * ward[1,adult]"
stocks.I = { over = ["age", "region"], initial = 5 }
stocks.lab = { initial = "steady", over = "region", stay = 1 }
stocks.ward = { over = ["region", "age"], initial = 1, servers = 2, stay = 1 }
flows.first = { from = "source", rate = "admit[2,adult]" }
flows.admit = { over = ["region", "age"], from = "I", to = "ward", rate = "force" }
flows.test = { over = "region", to = "lab", rate = 1 }
outputs.last = "most[adult,2]"
outputs.most = { over = ["age", "region"], value = "peak(I)" }
"""
ORDERED = {
    "stocks": ["stocks", "outcomes", "recorded"],
    "flows": ["flows", "outcomes"],
    "variables": ["recorded"],
    "outputs": ["outputs", "outcomes"],
}


@pytest.fixture(scope="module")
def flat():
    return flat_from(MODEL)


def test_dimensions_and_arrays_are_kept(flat):
    assert flat.dimensions == {"age": ("child", "adult"), "region": ("0", "1", "2")}
    assert list(flat.arrays) == ["contacts", "force", "I", "lab", "ward", "admit", "test", "most"]
    pairs = ("child,child", "child,adult", "adult,child", "adult,adult")
    assert flat.arrays["contacts"] == DeclaredArray(
        "parameters", ("age", "age"), (2, 2), tuple(f"contacts[{pair}]" for pair in pairs)
    )
    assert [flat.constants[name] for name in flat.arrays["contacts"].strata] == [1, 2, 3, 4]
    assert flat.arrays["ward"][:3] == ("stocks", ("region", "age"), (3, 2))


@pytest.mark.parametrize("name", ["force", "I", "lab", "ward", "admit", "test", "most"])
def test_the_strata_of_an_array_stand_together_in_row_major_order(flat, name):
    """The model reads some strata before their arrays are declared, which must not move them."""
    array = flat.arrays[name]
    labels = product(*(flat.dimensions[axis] for axis in array.axes))
    assert array.strata == tuple(f"{name}[{','.join(each)}]" for each in labels)
    for field in ORDERED[array.section]:
        names = tuple(getattr(flat, field))
        first = names.index(array.strata[0])
        assert names[first : first + len(array.strata)] == array.strata, field
