"""A table of the model: a function of one argument, given by points."""

import math
from bisect import bisect_right
from dataclasses import dataclass

# Times that differ by less than this share of their size are one instant: 3 * 0.1 is 0.3.
CLOSE = 1e-12


@dataclass(frozen=True, eq=False)
class Table:
    """`x` rises. With a period, the points repeat from `x[0]`, and a linear table closes the circle."""

    name: str
    x: tuple[float, ...]
    y: tuple[float, ...]
    linear: bool = False
    period: float | None = None

    def __call__(self, value: float) -> float:
        x, y = self.x, self.y
        if not self.linear:
            # A step that rounding misses by a hair is taken.
            value += CLOSE * abs(value) if math.isfinite(value) else 0.0
        if self.period is not None:
            value = x[0] + (value - x[0]) % self.period
        if value != value:
            return value
        index = bisect_right(x, value) - 1
        if index < 0:
            return y[0]
        if not self.linear or index == len(x) - 1:
            return y[index]
        return y[index] + (y[index + 1] - y[index]) * (value - x[index]) / (x[index + 1] - x[index])
