"""`read`: open a stored study."""

import os
from typing import Any

from hybrid.errors import DataError
from hybrid.results.comparison import Comparison
from hybrid.results.fits import ArrivalsFit, Calibration, StayFit
from hybrid.results.result import Result
from hybrid.results.sensitivity import Sensitivity
from hybrid.results.storage.store import open_study
from hybrid.results.study import Study
from hybrid.results.sweep import Sweep

_CLASSES: tuple[type[Study], ...] = (
    Result,
    Comparison,
    Sweep,
    Sensitivity,
    ArrivalsFit,
    StayFit,
    Calibration,
)
_BY_KIND = {cls._KIND: cls for cls in _CLASSES}


def read(folder: str | os.PathLike[str]) -> Any:
    """The run, sweep, sensitivity analysis, comparison or fit that `out` or `save` stored in a folder.

    A study that is unfinished or damaged raises `DataError`. Reading runs no code from the folder.
    """
    stored = open_study(folder)
    if stored.kind not in _BY_KIND:
        raise DataError(
            f"{folder}: it holds a {stored.kind!r}, which this version cannot read. Upgrade hybrid-sim."
        )
    try:
        return _BY_KIND[stored.kind]._restored(stored)
    except KeyError as error:
        raise DataError(
            f"{folder}: the study lacks {error}. Restore it from a copy, or run it again."
        ) from None
