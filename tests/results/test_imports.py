"""A result can print, plot and report itself, but a program pays only for those that it uses."""

import subprocess

from children import start_python

PROGRAM = """
import sys
import hybrid

def show_loaded():
    print([name for name in ("jinja2", "matplotlib", "scipy") if name in sys.modules])

model = hybrid.Model()
model.stock("x", 5)
model.flow("decay", "x", rate="x")
result = hybrid.run(model, engine="des", until=1, replications=2, workers=1, seed=1)
str(result)
result.save(sys.argv[1])
hybrid.read(sys.argv[1])
show_loaded()
result._repr_html_()
show_loaded()
"""


def test_slow_libraries_are_imported_only_when_they_are_needed(tmp_path):
    child = start_python("-c", PROGRAM, str(tmp_path), stdout=subprocess.PIPE, text=True)
    assert child.communicate()[0].splitlines() == ["[]", "['jinja2']"]
