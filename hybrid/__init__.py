"""Declare a model once, and run it as individuals, as counts or as a mix.

The names in `__all__` are the public API. Every module and subpackage is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from hybrid.errors import DataError, HybridError, ModelError, RunError
from hybrid.version import __version__

if _TYPE_CHECKING:
    from hybrid.formats.load import load
    from hybrid.model.declared.model import Model
    from hybrid.model.flat import OUT
    from hybrid.results.result import Result
    from hybrid.studies.compare.compare import compare, compare_samples
    from hybrid.studies.fitting.arrivals.fit_arrivals import fit_arrivals
    from hybrid.studies.fitting.calibration.calibrate import calibrate
    from hybrid.studies.fitting.stays.fit_stay import fit_stay
    from hybrid.studies.read import read
    from hybrid.studies.run import run
    from hybrid.studies.simulation import Simulation
    from hybrid.studies.sweeps.sensitivity import sensitivity
    from hybrid.studies.sweeps.sweep import sweep

# Imported on first use, so that `hybrid --help` does not wait for NumPy, pandas and Numba.
_HOMES = {
    "Model": "model.declared.model",
    "OUT": "model.flat",
    "Result": "results.result",
    "Simulation": "studies.simulation",
    "calibrate": "studies.fitting.calibration.calibrate",
    "compare": "studies.compare.compare",
    "compare_samples": "studies.compare.compare",
    "fit_arrivals": "studies.fitting.arrivals.fit_arrivals",
    "fit_stay": "studies.fitting.stays.fit_stay",
    "load": "formats.load",
    "read": "studies.read",
    "run": "studies.run",
    "sensitivity": "studies.sweeps.sensitivity",
    "sweep": "studies.sweeps.sweep",
}

__all__ = [
    "OUT",
    "DataError",
    "HybridError",
    "Model",
    "ModelError",
    "Result",
    "RunError",
    "Simulation",
    "__version__",
    "calibrate",
    "compare",
    "compare_samples",
    "fit_arrivals",
    "fit_stay",
    "load",
    "read",
    "run",
    "sensitivity",
    "sweep",
]

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'hybrid' has no attribute {name!r}")
        value = globals()[name] = getattr(_import_module(f"hybrid.{_HOMES[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return list(__all__)
