"""The values that users tally in one replication, as outcome columns."""

import math

PARTS = ("", ".count", ".sd", ".min", ".max")


class Tally:
    def __init__(self) -> None:
        self._count, self._mean, self._squares = 0, 0.0, 0.0
        self._least, self._greatest = math.inf, -math.inf

    def add(self, value: float) -> None:
        # Welford's update, which keeps its precision where the mean is large beside the spread.
        self._count += 1
        gap = value - self._mean
        self._mean += gap / self._count
        self._squares += gap * (value - self._mean)
        if value < self._least:
            self._least = value
        if value > self._greatest:
            self._greatest = value

    def values(self) -> tuple[float, ...]:
        """In the order of `PARTS`."""
        if not self._count:
            return math.nan, 0.0, math.nan, math.nan, math.nan
        sd = math.sqrt(self._squares / (self._count - 1)) if self._count > 1 else math.nan
        return self._mean, float(self._count), sd, self._least, self._greatest
