"""From a declared table to its checked points."""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

from hybrid.errors import ModelError, at
from hybrid.model.expressions.table import CLOSE, Table


def built_table(name: str, keys: Mapping[str, Any], constant: Callable[[Any], float]) -> Table:
    x, y = (_finite(key, keys[key], constant) for key in "xy")
    for earlier, later in pairwise(x):
        if later <= earlier:
            raise ModelError(
                f"x does not rise: {later:.12g} follows {earlier:.12g}. Sort the points, with each x once."
            )
    linear = keys.get("interpolate") == "linear"
    if "period" not in keys:
        return Table(name, tuple(x), tuple(y), linear)
    (period,) = _finite("period", [keys["period"]], constant)
    gap, hair = x[0] + period - x[-1], CLOSE * (abs(x[0]) + abs(x[-1]))
    if period <= 0 or gap < -hair:
        raise ModelError(
            f"period: {period:g} does not cover x, which runs from {x[0]:g} to {x[-1]:g}. Give a longer one."
        )
    if linear and gap > hair:
        x, y = [*x, x[0] + period], [*y, y[0]]
    return Table(name, tuple(x), tuple(y), linear, period)


def _finite(key: str, points: list[Any], constant: Callable[[Any], float]) -> list[float]:
    with at(key):
        values = [constant(point) if isinstance(point, str) else float(point) for point in points]
        if not all(map(math.isfinite, values)):
            raise ModelError("a value is not finite. Give finite numbers.")
    return values
