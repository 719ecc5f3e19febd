"""Whether a witness contradicts a step: whether the two differ by more than chance and the promise allow."""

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
)
from hybrid.studies.step.pilot import Level

# A solver's own error, as a share of what an outcome is made from.
_SOLVER_ERROR = 1e-7
# A standard deviation may be off by this share, and is judged only from so many values on each side.
_SHARE_OF_SD, _FEWEST_FOR_SD = 0.1, 32
# The gap between two distribution functions that the allowed errors in a mean and a spread can leave.
_GAP = 0.15


def contradicted(
    accuracy: Accuracy, level: Level, witness: Level, relaxed: bool, *, on_suspicion: bool = False
) -> str | None:
    """The statistic that is furthest off in its mean, its spread, its shape, or how often it has a value.

    `on_suspicion` takes less evidence: enough to call for more runs, though not to reject the step.
    """
    ours, theirs = Sample(level.rows), Sample(witness.rows)
    # Standard errors come from the two together, since either may have missed what is rare.
    both = Sample(np.vstack([level.rows, witness.rows]))
    counts = np.array([ours.finite * level.count, theirs.finite * witness.count])
    blur = np.sqrt((1 / counts).sum(axis=0))
    clear = clear_of_chance(ours.mean.size, level.count + witness.count) + (-0.5 if on_suspicion else 0.5)
    clear *= accuracy.pilot.is_random
    # A pilot that blew up must not have set the scale.
    largest = np.abs(theirs.mean).max(axis=1, keepdims=True)
    around = np.minimum(accuracy.around[: level.pilot.width], 1e3 * largest)

    our_sd, sd = accuracy.spread_of(ours.variance), accuracy.spread_of(theirs.variance)
    allowed = accuracy.allowed(theirs, np.maximum(sd, our_sd), around, relaxed and witness.dt > 0)
    # A witness that has a step has an error too, which hides part of the other's.
    allowed *= MARGIN * (1 - witness.dt / level.dt)
    allowed += _SOLVER_ERROR * np.where(around > 0, around, 1e-3 * largest) * (sd <= ROUNDING * around)
    shift = np.abs(ours.mean - theirs.mean) - clear * np.sqrt(both.variance) * blur
    of_mean = np.where((counts.min(axis=0) > 0) & (shift > 0), shift / allowed, 0.0)

    chance = np.sqrt(both.finite * (1 - both.finite) * (1 / level.count + 1 / witness.count))
    of_values = (np.abs(ours.finite - theirs.finite) - clear * chance) / SHARE_OF_MEAN

    wider = np.abs(our_sd - sd) - (clear + 1) * np.sqrt(both.variance_of_sd) * blur
    varies = accuracy.spread_of(both.variance) > WITHOUT_SPREAD * np.abs(theirs.mean) + ROUNDING * around
    of_spread = np.where(
        varies & (counts.min(axis=0) >= _FEWEST_FOR_SD) & (wider > 0), wider / (_SHARE_OF_SD * sd), 0.0
    )

    # A step that now and then gives a wild value widens the standard errors above, and hides behind them.
    of_shape, outcomes = np.zeros_like(of_mean), np.s_[..., : level.outcomes.shape[-1]]
    beyond_chance = _GAP + clear / 2 * np.sqrt(1 / level.count + 1 / witness.count)
    slack = np.nan_to_num(allowed + WITHOUT_SPREAD * np.abs(theirs.mean))[outcomes]
    if beyond_chance < 1 and accuracy.pilot.is_random:
        pairs = (level.outcomes, witness.outcomes), (witness.outcomes, level.outcomes)
        of_shape[outcomes] = np.maximum(*(_share_below(a + slack, b) for a, b in pairs)) / beyond_chance
    return _worst(accuracy, np.max([of_mean, of_values, of_spread, of_shape], axis=0))


def _share_below(values: Floats, others: Floats) -> Floats:
    """How far the distribution function of `values` rises above that of `others`, along the first axis."""
    # Among equal values the others come first, so that a tie opens no gap.
    order = np.argsort(np.concatenate([others, values]), axis=0, kind="stable")
    rises = np.where(order < len(others), -1 / len(others), 1 / len(values))
    return np.asarray(rises.cumsum(axis=0).max(axis=0))


class MeanPath:
    """The deterministic model as a stand-in for a random one, in the statistics in which the two are alike.

    `sample` is a pilot of the random model, and `twin` the deterministic one at the step that was chosen.
    """

    def __init__(self, accuracy: Accuracy, sample: Level, twin: Level) -> None:
        found, self._accuracy = Sample(sample.rows), accuracy
        sd = accuracy.spread_of(found.variance)
        allowed = accuracy.allowed(found, sd, accuracy.around, True) + WITHOUT_SPREAD * accuracy.around
        # Where a count never varies, as one that always dies out, a fluid may be off by an entity.
        self._allowed = np.where(found.is_whole & (sd == 0), np.maximum(allowed, 1.5), allowed)
        self._is_alike = np.abs(twin.rows[0] - found.mean) <= 4 * sd + self._allowed
        self.is_telling = bool((self._is_alike & (sd > 0)).any() or self._is_alike.all())

    def contradicted(self, level: Level, witness: Level) -> str | None:
        allowed = self._allowed + 10 * _SOLVER_ERROR * np.abs(witness.rows[0])
        shares = np.abs(level.rows[0] - witness.rows[0]) / allowed
        return _worst(self._accuracy, np.where(self._is_alike, shares, 0.0))


def _worst(accuracy: Accuracy, shares: Floats) -> str | None:
    """`shares` are errors, as shares of what is allowed."""
    shares = np.where(accuracy.is_judged & (shares > 1), shares, 0.0)
    return accuracy.name_of(int(shares.argmax())) if shares.any() else None
