"""How far the model lies from the observations, as residuals.

Each parameter's range is mapped to the interval from 0 to 1, so the search moves in a unit cube. A place is
a point of that cube.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from hybrid.studies.fitting.common import HUGE, Floats

LOSSES = ("squares", "poisson", "log")
# Of a finite difference, in the unit cube.
NUDGE, _WIDE_NUDGE = 1e-5, 4e-3
# A range that starts at 0 is searched by ratios down to this share of its top, and evenly below.
_DEPTH = 1e-3


@dataclass(frozen=True)
class Box:
    """The bounds. Ranges above 0 are searched by ratios, since a rate is seldom known to a factor of ten."""

    low: Floats
    high: Floats

    @property
    def _bend(self) -> Floats:
        ratios = np.where(self.low > 0, self.high / np.where(self.low > 0, self.low, 1), 1 / _DEPTH)
        return np.where(self.low < 0, 1e-9, np.clip(np.log(ratios), 1e-9, 200))

    def values(self, places: Floats) -> Floats:
        shares = np.expm1(self._bend * places) / np.expm1(self._bend)
        return np.clip(self.low * (1 - shares) + self.high * shares, self.low, self.high)

    def places(self, values: Floats) -> Floats:
        shares = np.clip((values - self.low) / (self.high - self.low), 0, 1)
        return np.asarray(np.clip(np.log1p(shares * np.expm1(self._bend)) / self._bend, 0, 1))


@dataclass(frozen=True)
class Misfit:
    """Each loss is a sum of squared residuals; for Poisson counts that sum is the deviance."""

    expected: Callable[[Floats], Floats]  # from (points, parameters) to (points, observations)
    observed: Floats
    loss: str
    box: Box
    rough: tuple[int, ...] = ()  # parameters along which the misfit moves in small jumps

    @property
    def scale(self) -> float:
        """About the size of the residual of a fit that is wholly wrong."""
        size = float(np.abs(self.observed).max()) or 1.0
        return {"squares": size, "poisson": math.sqrt(size), "log": 1.0}[self.loss]

    def residuals(self, places: Floats) -> Floats:
        """(points, observations), with a row of NaN where the model fails."""
        with np.errstate(all="ignore"):
            expected, observed = self.expected(self.box.values(places)), self.observed
            expected = np.where((np.abs(expected) < HUGE).all(axis=1, keepdims=True), expected, np.nan)
            if self.loss == "squares":
                return np.asarray(expected - observed)
            if self.loss == "log":
                return np.asarray(np.log(np.maximum(expected, 1e-12 * observed) / observed))
            expected = np.maximum(expected, 1e-12)
            # This form of the deviance keeps its digits where the two are close.
            excess = expected - observed
            deviance = excess - special.xlog1py(observed, excess / np.where(observed > 0, observed, 1))
            return np.asarray(np.sign(excess) * np.sqrt(2 * np.clip(deviance, 0, HUGE)))

    def costs(self, places: Floats) -> Floats:
        costs = (self.residuals(places) ** 2).sum(axis=1)
        return np.where(np.isnan(costs), np.inf, costs)

    def suited_to(self, place: Floats) -> "Misfit":
        """A trigger fires on ticks, so only a nudge that moves it to another tick shows the slope."""
        every = list(range(len(place)))
        _, narrow = self.linearised(place, every)
        _, wide = replace(self, rough=tuple(every)).linearised(place, every)
        apart = np.linalg.norm(narrow - wide, axis=0) > 0.1 * np.linalg.norm(wide, axis=0) + 1e-6 * self.scale
        return replace(self, rough=tuple(np.flatnonzero(apart).tolist()))

    def linearised(self, place: Floats, free: list[int]) -> tuple[Floats, Floats]:
        """The residuals and their slopes along the `free` parameters, from one run of them all."""
        nudges = np.diag([_WIDE_NUDGE if i in self.rough else NUDGE for i in range(len(place))])[free]
        ups, downs = np.minimum(place + nudges, 1), np.maximum(place - nudges, 0)
        rows = self.residuals(np.vstack([place, ups, downs]))
        centre, up, down = rows[0], rows[1 : len(free) + 1], rows[len(free) + 1 :]
        # Where the model fails on one side, the other side gives the slope.
        up_fails, down_fails = np.isnan(up[:, :1]), np.isnan(down[:, :1])
        reach = (np.where(up_fails, place, ups) - np.where(down_fails, place, downs)).sum(axis=1)
        change = np.where(up_fails, centre, up) - np.where(down_fails, centre, down)
        return centre, np.nan_to_num(change / np.maximum(reach, 1e-300)[:, None]).T
