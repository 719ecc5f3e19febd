"""Models and comparisons that the tests of studies share."""

import pandas as pd
from theory import model_from

from hybrid.results.data.run import TABLES

DECAY = """
name = "decay"
[parameters]
k = 0.1
atoms = 1000
[stocks]
X = "atoms"
[flows]
decay = { from = "X", rate = "k * X" }
[outputs]
left = "X"
[run]
until = 10
dt = 0.25
"""

WARD = """
name = "ward"
[parameters]
beds = 2
days = 1
onset = 0.3
[variables]
ill = "I + ward"
[stocks]
I = 12
ward = { servers = "beds", stay = "gamma(mean=days, sd=0.5)", then = "R" }
R = 0
[flows]
admission = { from = "I", to = "ward", rate = "onset * I" }
[outputs]
queue = "peak(ward.waiting)"
[run]
until = 4
dt = 0.25
every = 1
individual = ["ward"]
"""


def decay():
    return model_from(DECAY)


def ward():
    return model_from(WARD)


def assert_same(result, other):
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(result, name), getattr(other, name), check_exact=True, obj=name)
    assert result.info == other.info


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
