"""Estimate the longest step that keeps the stated accuracy, from two pilots at different steps.

The difference between their outcomes measures the error of the step. Chance blurs that measure, so the
answer is a range: a step that is sure to be good, and a longer one that may be.
"""

import math
from typing import NamedTuple

import numpy as np

from hybrid.model.expressions.piecewise import Floats
from hybrid.studies.step.accuracy import (
    MARGIN,
    ROUNDING,
    SHARE_OF_MEAN,
    WITHOUT_SPREAD,
    Accuracy,
    Sample,
    clear_of_chance,
    mean_square,
)
from hybrid.studies.step.pilot import Level, Pilot

_SURE = 2.0


class Evidence(NamedTuple):
    """Steps for each point and statistic, between which the longest good one lies."""

    sure: Floats
    possible: Floats


class Judge:
    """Takes each error to fall as slowly with the step as any of the schemes lets it."""

    def __init__(self, accuracy: Accuracy) -> None:
        self.accuracy, self._pilot = accuracy, accuracy.pilot
        self._orders = _orders(accuracy.pilot)
        self._pairs: dict[tuple[float, float, int, bool], tuple[Evidence, float]] = {}

    def of_means(self, coarse: Level, fine: Level, relaxed: bool) -> Evidence:
        return self._pair(coarse, fine, relaxed)[0]

    def of_spreads(self, coarse: Level, fine: Level, relaxed: bool) -> float:
        """The step above which some standard deviation is clearly more than 2% off."""
        return self._pair(coarse, fine, relaxed)[1]

    def _pair(self, coarse: Level, fine: Level, relaxed: bool) -> tuple[Evidence, float]:
        count = min(coarse.count, fine.count)
        key = (coarse.dt, fine.dt, count, relaxed)
        if key not in self._pairs:
            assert coarse.values is not None and fine.values is not None
            a, b = Sample(coarse.values[:count]), Sample(fine.values[:count])
            self._pairs[key] = self._compared(a, b, coarse.dt, fine.dt, relaxed)
        return self._pairs[key]

    def _compared(
        self, a: Sample, b: Sample, long: float, short: float, relaxed: bool
    ) -> tuple[Evidence, float]:
        count, orders = len(a.deviations), self._orders
        # A rare outcome may have been seen at one step alone.
        sd = self.accuracy.spread_of(np.maximum(b.variance, a.variance / 8))
        gap = np.abs(a.mean - b.mean)
        allowed = MARGIN * self.accuracy.allowed(b, sd, self.accuracy.around, relaxed, gap)
        error = np.sqrt(mean_square(a.deviations / a.share - b.deviations / b.share) / max(count - 1, 1))
        clear = clear_of_chance(gap.size, count)

        def step_for(difference: Floats) -> Floats:
            steps = (allowed * (long**orders - short**orders) / difference) ** (1 / orders)
            return np.where(difference > 0, steps, math.inf)

        sure, possible = step_for(gap + _SURE * error), step_for(gap - clear * error)
        # A mean is over the replications that have a value, so how many do must hold too.
        lost, either = np.abs(a.finite - b.finite), (a.finite + b.finite) / 2
        lost -= clear * np.sqrt(2 * either * (1 - either) / count) * self._pilot.is_random
        bound = np.where(
            (lost > 0) & self.accuracy.is_judged,
            np.maximum(SHARE_OF_MEAN * (long - short) / lost, short / 4),
            math.inf,
        )
        has_values = (a.finite > 0) & (b.finite > 0) & self.accuracy.is_judged
        sure, possible = (
            np.minimum(np.where(has_values, x, math.inf), bound).ravel() for x in (sure, possible)
        )
        spread_error = np.sqrt((a.variance_of_sd + b.variance_of_sd) / count)
        wider = np.abs(np.sqrt(a.variance) - np.sqrt(b.variance)) - (clear + 1) * spread_error
        counts = (
            has_values
            & (wider > 0)
            & (sd > WITHOUT_SPREAD * np.abs(b.mean))
            & (sd > ROUNDING * self.accuracy.around)
        )
        for_spreads = np.where(counts, SHARE_OF_MEAN * sd * (long - short) / wider, math.inf)
        return Evidence(sure, possible), float(for_spreads.min(initial=math.inf))


def _orders(pilot: Pilot) -> Floats:
    """The power of the step by which each error falls. Ticks miss the brief excursions of a random path."""
    model = pilot.model
    reads = [
        *map(model.reads, model.outcomes.values()),
        *[frozenset[str]()] * (len(pilot.job.times) * len(model.recorded)),
    ]
    if not pilot.is_random:
        return np.ones(len(reads))
    extremes = {name for name, watch in model.watches.items() if watch.kind in ("peak", "trough")}
    # Among small counts the other schemes are of first order, and come up to that only at short steps.
    usual = 1.0 if pilot.job.scheme == "trapezoidal" else 0.8
    return np.array([usual if names.isdisjoint(extremes) else 0.5 for names in reads])
