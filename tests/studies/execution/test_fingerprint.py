"""Stored folders hold fingerprints, so moving a class or a function of ours must not change one."""

import pytest

import hybrid
from hybrid.studies.execution.fingerprint import fingerprints

# As version 0.1.0 wrote them. They are never taken again.
FORMAT_1 = {
    "OUT": "#b5faa47d3151592",
    "DataError": "#303622c40cdad0a",
    "HybridError": "#a5d5734802e600f",
    "Model": "#8a508fe2896c5a8",
    "ModelError": "#cebb11ad8125018",
    "Result": "#ee3a46df14f1309",
    "RunError": "#0ab1bccc29bb288",
    "Simulation": "#099300ad4cfd9a2",
    "calibrate": "#d8ecfadc05d25db",
    "compare": "#d649be71f9aed17",
    "compare_samples": "#dfec70b8ce30caa",
    "fit_arrivals": "#59c9bca1b163c02",
    "fit_stay": "#a1adfb2d040b09a",
    "load": "#563792c3b2f8974",
    "read": "#6e700205eace6f4",
    "run": "#2b8226f3db550da",
    "sensitivity": "#640841a39028b11",
    "sweep": "#3fbd853eb45e37f",
}


def fingerprint_when_read(value):
    model = hybrid.Model()
    model.setup(lambda sim: value)
    return fingerprints(model)["value, which setup function 1 reads,"]


@pytest.mark.parametrize("name", FORMAT_1)
def test_code_that_reads_a_public_name_keeps_its_fingerprint(name):
    assert fingerprint_when_read(getattr(hybrid, name)) == FORMAT_1[name]


def test_code_that_reads_its_model_keeps_its_fingerprint():
    model = hybrid.Model()
    assert fingerprint_when_read(model) == "#814190cd3494c98"
    assert fingerprint_when_read(model.flow) == "#51288ff56e45459"
