"""Estimate the longest step that keeps the stated accuracy, from two pilots at different steps.

The difference between their outcomes measures the error of the step. Chance blurs that measure, so the
answer is a range: a step that is sure to be good, and a longer one that may be.
"""

import math
from typing import NamedTuple

import numpy as np

from hybrid.model.expressions.piecewise import Floats
from hybrid.studies.step.pilot import Level, Pilot

SHARE_OF_MEAN = 0.02
TIGHTEST_IN_SD = 0.02
WITHOUT_SPREAD = 1e-4
# A spread or a size this far below the numbers around it is rounding.
_ROUNDING = 1e-9
_MARGIN = 0.8
_SURE = 2.0
# What a witness lets pass: in a standard deviation, and as its own error in what an outcome is made from.
_SHARE_OF_SD, _WITNESS_ERROR = 0.1, 1e-7
_FEWEST_FOR_SD = 32


class Evidence(NamedTuple):
    """Steps for each point and statistic, between which the longest good one lies."""

    sure: Floats
    possible: Floats


class Judge:
    """Takes each error to fall as slowly with the step as any of the schemes lets it."""

    def __init__(self, pilot: Pilot, sizes: dict[str, Floats]) -> None:
        model, times = pilot.model, len(pilot.job.times)
        self._pilot, self._outcomes = pilot, len(model.outcomes)
        reads = [model.reads(expr) for expr in model.outcomes.values()]
        self._orders = _orders(pilot, [*reads, *[frozenset[str]()] * (times * len(model.recorded))])
        made_from = [*reads, *((name,) for name in model.recorded)]
        nothing = np.zeros(pilot.width)
        around = [
            np.max([nothing, *(sizes.get(name, nothing) for name in names)], axis=0) for names in made_from
        ]
        table = np.reshape(around, (-1, pilot.width)).T
        self._around = np.hstack([table[:, : len(reads)], np.tile(table[:, len(reads) :], times)])
        is_judged = [names.isdisjoint(pilot.exact_watches) for names in reads]
        self._is_judged = np.append(is_judged, np.ones(times * len(model.recorded))).astype(bool)
        self._pairs: dict[tuple[float, float, int, bool], tuple[Evidence, float]] = {}

    def name_of(self, statistic: int) -> str:
        model, index = self._pilot.model, statistic % len(self._orders)
        if index < self._outcomes:
            return list(model.outcomes)[index]
        return model.recorded[(index - self._outcomes) % len(model.recorded)]

    def of_means(self, coarse: Level, fine: Level, relaxed: bool) -> Evidence:
        """With `relaxed`, a real value near 0 is held to 1e-4 of what it is made from, and not of itself."""
        return self._pair(coarse, fine, relaxed)[0]

    def of_spreads(self, coarse: Level, fine: Level, relaxed: bool) -> float:
        """The step above which some standard deviation is clearly more than 2% off."""
        return self._pair(coarse, fine, relaxed)[1]

    def contradicted(self, level: Level, witness: Level, relaxed: bool) -> str | None:
        """An outcome in which the two differ by more than chance and the stated accuracy allow."""
        a, b, both = (
            _Sample(level.rows),
            _Sample(witness.rows),
            _Sample(np.vstack([level.rows, witness.rows])),
        )
        largest = np.abs(np.nan_to_num(b.mean)).max(axis=1, keepdims=True)
        # A pilot that blew up must not have set the scale.
        around = np.minimum(self._around[: level.pilot.width], 1e3 * largest)
        sd, counts = np.sqrt(b.variance), [x.finite * len(x.deviations) for x in (a, b)]
        # A witness with a step has an error of its own, which hides part of the other's.
        allowed = self._allowed(
            b, np.maximum(sd, np.sqrt(a.variance)), 0.0, relaxed and witness.dt > 0, around
        )
        allowed *= _MARGIN * (1 - witness.dt / level.dt)
        allowed += _WITNESS_ERROR * np.maximum(around, 1e-3 * largest) * (sd <= _ROUNDING * around)
        # Errors come from the two samples together, since either may have missed what is rare.
        clear = (_threshold(a.mean.size, level.count + witness.count) + 0.5) * self._pilot.is_random
        excess = np.abs(a.mean - b.mean) - clear * np.sqrt(both.variance * (1 / counts[0] + 1 / counts[1]))
        shares = np.where((counts[0] > 0) & (counts[1] > 0) & (excess > 0), excess / allowed, 0.0)
        chance = np.sqrt(both.finite * (1 - both.finite) * (1 / level.count + 1 / witness.count))
        shares = np.maximum(shares, (np.abs(a.finite - b.finite) - clear * chance) / SHARE_OF_MEAN)
        wider = np.abs(np.sqrt(a.variance) - sd) - (clear + 1) * np.sqrt(
            both.variance_of_sd * (1 / counts[0] + 1 / counts[1])
        )
        has_spread = (np.minimum(*counts) >= _FEWEST_FOR_SD) & (
            both.variance > (WITHOUT_SPREAD * b.mean) ** 2 + (_ROUNDING * around) ** 2
        )
        shares = np.maximum(shares, np.where(has_spread & (wider > 0), wider / (_SHARE_OF_SD * sd), 0.0))
        return self._worst(shares)

    def on_mean_path(
        self, sample: Level, twin: Level, level: Level, witness: Level
    ) -> tuple[bool, str | None]:
        """Whether the deterministic model is like the random `sample`, and where its step errs too much.

        `twin` is the deterministic model at the step that the pilots chose.
        """
        found = _Sample(sample.rows)
        sd, stepped, solved = np.sqrt(found.variance), level.rows[0], witness.rows[0]
        allowed = self._allowed(found, sd, 0.0, True, self._around) + WITHOUT_SPREAD * self._around
        allowed += 10 * _WITNESS_ERROR * np.abs(solved)
        # Where a count never varies, as one that always dies out, a fluid may be off by less than an entity.
        allowed = np.where(found.is_whole & (sd == 0), np.maximum(allowed, 1.5), allowed)
        is_alike = np.abs(twin.rows[0] - found.mean) <= 4 * sd + allowed
        shares = np.where(is_alike, np.abs(stepped - solved) / allowed, 0.0)
        return bool((is_alike & (sd > 0)).any()), self._worst(shares)

    def _worst(self, shares: Floats) -> str | None:
        """`shares` are errors as shares of what is allowed."""
        shares = np.where(self._is_judged & (shares > 1), shares, 0.0)
        return self.name_of(int(shares.argmax())) if shares.any() else None

    def _pair(self, coarse: Level, fine: Level, relaxed: bool) -> tuple[Evidence, float]:
        count = min(coarse.count, fine.count)
        key = (coarse.dt, fine.dt, count, relaxed)
        if key not in self._pairs:
            assert coarse.values is not None and fine.values is not None
            a, b = _Sample(coarse.values[:count]), _Sample(fine.values[:count])
            self._pairs[key] = self._compared(a, b, coarse.dt, fine.dt, relaxed)
        return self._pairs[key]

    def _compared(
        self, a: "_Sample", b: "_Sample", long: float, short: float, relaxed: bool
    ) -> tuple[Evidence, float]:
        count, orders = len(a.deviations), self._orders
        # A rare outcome may have been seen at one step alone.
        sd = np.sqrt(np.maximum(b.variance, a.variance / 8))
        gap = np.abs(a.mean - b.mean)
        allowed = _MARGIN * self._allowed(b, sd, gap, relaxed, self._around)
        error = np.sqrt(_mean_square(a.deviations / a.share - b.deviations / b.share) / max(count - 1, 1))
        clear = _threshold(gap.size, count)

        def step_for(difference: Floats) -> Floats:
            steps = (allowed * (long**orders - short**orders) / difference) ** (1 / orders)
            return np.where(difference > 0, steps, math.inf)

        sure, possible = step_for(gap + _SURE * error), step_for(gap - clear * error)
        # A mean is over the replications that have a value, so how many do must hold too.
        lost, either = np.abs(a.finite - b.finite), (a.finite + b.finite) / 2
        lost -= clear * np.sqrt(2 * either * (1 - either) / count) * self._pilot.is_random
        bound = np.where(
            (lost > 0) & self._is_judged,
            np.maximum(SHARE_OF_MEAN * (long - short) / lost, short / 4),
            math.inf,
        )
        has_values = (a.finite > 0) & (b.finite > 0) & self._is_judged
        sure, possible = (
            np.minimum(np.where(has_values, x, math.inf), bound).ravel() for x in (sure, possible)
        )
        spread_error = np.sqrt((a.variance_of_sd + b.variance_of_sd) / count)
        wider = np.abs(np.sqrt(a.variance) - np.sqrt(b.variance)) - (clear + 1) * spread_error
        counts = (
            has_values
            & (wider > 0)
            & (sd > WITHOUT_SPREAD * np.abs(b.mean))
            & (sd > _ROUNDING * self._around)
        )
        for_spreads = np.where(counts, SHARE_OF_MEAN * sd * (long - short) / wider, math.inf)
        return Evidence(sure, possible), float(for_spreads.min(initial=math.inf))

    def _allowed(
        self, sample: "_Sample", sd: Floats, gap: Floats | float, relaxed: bool, around: Floats
    ) -> Floats:
        size = np.abs(sample.mean)
        allowed = np.maximum(SHARE_OF_MEAN * (size - gap), TIGHTEST_IN_SD * sd)
        allowed = np.minimum(allowed, self._pilot.job.loosest_in_sd * sd)
        widest = np.maximum(size, around)
        # A band is read as a curve, so its size is its height.
        size = np.where(
            np.arange(size.shape[1]) < self._outcomes, np.maximum(size, _ROUNDING * widest), widest
        )
        allowed = np.where(sd <= _ROUNDING * widest, WITHOUT_SPREAD * size, allowed)
        return np.asarray(np.maximum(allowed, WITHOUT_SPREAD * widest * ~sample.is_whole * relaxed))


def _orders(pilot: Pilot, reads: list[frozenset[str]]) -> Floats:
    """The power of the step by which each error falls. Ticks miss the brief excursions of a random path."""
    model = pilot.model
    if not pilot.is_random:
        return np.ones(len(reads))
    extremes = {name for name, watch in model.watches.items() if watch.kind in ("peak", "trough")}
    # Among small counts the other schemes are of first order, and come up to that only at short steps.
    usual = 1.0 if pilot.job.scheme == "trapezoidal" else 0.8
    return np.array([usual if names.isdisjoint(extremes) else 0.5 for names in reads])


class _Sample:
    """The moments of each statistic, over the replications in which it is finite."""

    def __init__(self, values: Floats) -> None:
        known = np.isfinite(values)
        self.finite = known.mean(axis=0)
        self.share = np.maximum(self.finite, 1 / len(values))
        values = values if known.all() else np.where(known, values, 0.0)
        self.is_whole = (values[:32] % 1 == 0).all(axis=0)
        self.mean = values.mean(axis=0) / self.share
        self.deviations = (values - self.mean) * known
        self.variance = _mean_square(self.deviations) / self.share
        kurtosis = _mean_square(self.deviations * self.deviations) / self.share / self.variance**2
        self.variance_of_sd = self.variance * np.fmax(kurtosis - 1, 2.0) / 4 / self.share


def _mean_square(values: Floats) -> Floats:
    return np.asarray(np.einsum("i...,i...->...", values, values) / len(values))


def _threshold(statistics: int, count: int) -> float:
    """The standard errors that the largest of so many differences seldom reaches by chance."""
    normal = math.sqrt(2 * math.log(20 * max(statistics, 1)))
    return normal * (1 + normal * normal / (3 * count))
