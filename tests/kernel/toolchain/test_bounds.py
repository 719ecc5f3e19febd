"""The build that checks bounds. A fault ends the process, so each try has one of its own."""

import subprocess

import pytest
from children import start_python

from hybrid.kernel.toolchain.library import present_target

pytestmark = pytest.mark.skipif(not present_target().checks_bounds, reason="this build checks no bounds")
PROBE = """
import ctypes, sys
from hybrid.kernel.toolchain.library import kernel
numbers = (ctypes.c_double * 40)(*range(40))
print(getattr(kernel(), sys.argv[1])(ctypes.addressof(numbers), 40, int(sys.argv[2])))
"""


def probe(function, index):
    child = start_python("-c", PROBE, function, str(index), stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    printed, complaint = child.communicate()
    return child.returncode, printed.decode(), complaint.decode()


@pytest.mark.parametrize(
    ("function", "last", "value"), [("item_at", 39, 39), ("row_total", 8, sum(range(8, 40)))]
)
def test_the_last_place_is_read_and_one_beyond_either_end_is_caught(function, last, value):
    assert float(probe(function, last)[1]) == value
    for index in (-1, last + 1):
        status, printed, complaint = probe(function, index)
        assert status and not printed
        assert "index out of bounds" in complaint and function in complaint
