"""What the three fitters share."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybrid.errors import DataError
from hybrid.results.data.info import warn
from hybrid.version import __version__

Floats = NDArray[np.float64]

# Every interval holds the truth with a chance of 1 - ALPHA.
ALPHA = 0.05
# No measured time, stay or count is larger, and fourth powers of smaller ones cannot overflow.
HUGE = 1e50


def fit_info(source: object, options: Mapping[str, Any], notes: list[str], **facts: Any) -> dict[str, Any]:
    """The `info` of a fit. It keeps the options that were given. Each note is raised as a warning too."""
    path = str(source) if isinstance(source, str | os.PathLike) else None
    given = {
        name: _plain(value) for name, value in options.items() if value is not None and value is not False
    }
    warnings = list(dict.fromkeys(notes))
    warn(warnings)
    return {"version": __version__, "source": path, "options": given, **facts, "warnings": warnings}


def time_columns(given: object, option: str) -> list[object]:
    names = list(given) if isinstance(given, list | tuple) else [given]
    if not 1 <= len(names) <= 2 or not all(isinstance(name, str | int) for name in names):
        raise DataError(
            f"{option}: {given!r:.80} cannot be used. Name a column, or list a date and a clock column."
        )
    return names


def resolution_of(values: Floats) -> float:
    """The step that these values were rounded to, or 0 if they lie on no grid."""
    distinct = np.unique(values)
    noise = 1e-12 * max(abs(distinct[0]), abs(distinct[-1]), 1e-300)
    gaps = np.sort(np.diff(distinct))
    gaps = gaps[gaps > noise]
    if not len(gaps):
        return 0.0
    for parts in range(1, 13):
        step = gaps[0] / parts
        multiples = np.round(gaps / step)
        if multiples[-1] > 1e9:
            break
        # The short gaps give the step more digits than one of them has.
        short = multiples <= 10 * parts
        step = gaps[short].sum() / multiples[short].sum()
        if np.all(np.abs(gaps / step - np.round(gaps / step)) < 0.02):
            return float(step)
    return 0.0


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value if isinstance(value, str | int | float) else str(value)
