"""From optima to a table of estimates, with what the user must know of each."""

import numpy as np
import pandas as pd

from hybrid.studies.fitting.calibration.misfit import Misfit
from hybrid.studies.fitting.calibration.noise import Uncertainty, uncertainty_at
from hybrid.studies.fitting.calibration.observations import Observations
from hybrid.studies.fitting.calibration.profile import profile_end
from hybrid.studies.fitting.calibration.search import Optimum, descend
from hybrid.studies.fitting.common import Floats

_AT_BOUND = 1e-4
_RESTARTS = 3
_ADVICE = {
    "at lower bound": "sits at its lower bound, {low:g}, so the best value may lie below. Widen its range.",
    "at upper bound": "sits at its upper bound, {high:g}, so the best value may lie above. Widen its range.",
    "open below": "is not identified from below: its bound, {low:g}, fits the data well enough too.",
    "open above": "is not identified from above: its bound, {high:g}, fits the data well enough too.",
    "not identified": "cannot be identified: any value in its range fits. Fix it, or observe its effect.",
}


def estimates_of(
    misfit: Misfit, seen: Observations, optima: list[Optimum], names: list[str]
) -> tuple[pd.DataFrame, Optimum, list[str]]:
    """The table, the optimum that it describes, and notes."""
    best = _snapped(misfit, optima[0])
    for attempt in range(_RESTARTS):
        uncertainty = uncertainty_at(misfit, seen, best.place)
        ends, lowest = _ends(misfit, best, uncertainty)
        # A profile can lead over a ridge into a better valley.
        if lowest.cost > best.cost - 0.01 * uncertainty.allowances.min() or attempt == _RESTARTS - 1:
            break
        best = _snapped(misfit, descend(misfit, lowest.place))
    notes = _widen_for_rivals(ends, best, optima, uncertainty, names)
    statuses = [_status(place, *ends[:, index]) for index, place in enumerate(best.place)]
    for index, status in enumerate(statuses):
        if status != "ok" and index not in uncertainty.tangled:
            advice = _ADVICE[status].format(low=misfit.box.low[index], high=misfit.box.high[index])
            notes.append(f"{names[index]} {advice}")
    if uncertainty.tangled:
        notes.append(
            f"{' and '.join(names[index] for index in uncertainty.tangled)} cannot be identified: a change "
            "in one makes up for a change in another. Fix one of them, or observe another series."
        )
    if not best.converged and not uncertainty.tangled:
        notes.append("The search ended before it settled, so a better fit may be near. Narrow the ranges.")
    low, high = misfit.box.values(ends)
    table = {"value": misfit.box.values(best.place), "ci_low": low, "ci_high": high, "status": statuses}
    return pd.DataFrame(table, index=pd.Index(names, name="parameter")), best, notes + uncertainty.notes


def _snapped(misfit: Misfit, optimum: Optimum) -> Optimum:
    """A descent stops just short of a bound. Put it there, unless that is a worse fit."""
    place = optimum.place
    snapped = np.where(place < _AT_BOUND, 0.0, np.where(place > 1 - _AT_BOUND, 1.0, place))
    cost = float(misfit.costs(snapped[None])[0])
    is_no_worse = cost <= optimum.cost * (1 + 1e-6) + (1e-7 * misfit.scale) ** 2
    return optimum._replace(cost=cost, place=snapped) if is_no_worse else optimum


def _ends(misfit: Misfit, best: Optimum, uncertainty: Uncertainty) -> tuple[Floats, Optimum]:
    size, lowest = len(best.place), best
    ends = np.array([np.zeros(size), np.ones(size)])
    for index in sorted(set(range(size)) - set(uncertainty.tangled)):
        for row, side in enumerate((-1, 1)):
            ends[row, index], met = profile_end(misfit, best, uncertainty, index, side)
            lowest = min(lowest, met, key=lambda optimum: optimum.cost)
    return ends, lowest


def _widen_for_rivals(
    ends: Floats, best: Optimum, optima: list[Optimum], uncertainty: Uncertainty, names: list[str]
) -> list[str]:
    """Make the intervals hold every other optimum that fits about as well."""
    split = np.zeros(len(names), bool)
    own = ends.copy()
    for rival in optima:
        plausible = rival.cost - best.cost < 0.9 * uncertainty.allowances
        apart = plausible & ((rival.place < own[0]) | (rival.place > own[1]))
        # The rival has an interval too, which is taken to be as wide.
        reach = np.clip(rival.place + np.abs(own - best.place).max(axis=0) * np.array([[-1], [1]]), 0, 1)
        ends[0] = np.where(apart, np.minimum(ends[0], reach[0]), ends[0])
        ends[1] = np.where(apart, np.maximum(ends[1], reach[1]), ends[1])
        split |= apart
    if not split.any():
        return []
    return [
        f"{' and '.join(np.array(names)[split])} cannot be identified for sure: quite other values fit about "
        "as well, and the intervals span both. Narrow the ranges to the values that make sense."
    ]


def _status(place: float, low: float, high: float) -> str:
    if low <= 0 and high >= 1:
        return "not identified"
    if place in (0, 1):
        return "at upper bound" if place else "at lower bound"
    return "open below" if low <= 0 else "open above" if high >= 1 else "ok"
