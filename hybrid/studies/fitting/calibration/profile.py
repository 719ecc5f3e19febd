"""Profile intervals for the fitted parameters.

One parameter is moved away from its best value while the others are fitted again. Its interval ends where
the fit is no longer plausible.
"""

import math

import numpy as np

from hybrid.studies.fitting.calibration.misfit import Misfit
from hybrid.studies.fitting.calibration.noise import Uncertainty
from hybrid.studies.fitting.calibration.search import Optimum, descend

_TRIES = 16


def profile_end(
    misfit: Misfit, best: Optimum, uncertainty: Uncertainty, index: int, side: int
) -> tuple[float, Optimum]:
    """One end of an interval in the unit cube, and the best fit that was met on the way there."""
    allowance, inverse = uncertainty.allowances[index], uncertainty.inverse
    centre, lowest = best.place[index], best
    room = 1 - centre if side > 0 else centre
    if room <= 0:
        return centre, best
    curved = inverse[index, index] > 0
    direction = side * (inverse[index] / inverse[index, index] if curved else np.eye(len(inverse))[index])
    distance = min(math.sqrt(allowance * inverse[index, index]), 0.1) if curved else 0.02
    # The height is 1 at the end, and rises in a straight line where the model is linear.
    inside, outside, anchor = (0.0, 0.0), None, best.place
    for _ in range(_TRIES):
        distance = min(max(distance, 1e-12), room)
        start = anchor + direction * (distance - inside[0])
        start[index] = centre + side * distance
        found = descend(misfit, start, held=index, tolerance=1e-5)
        lowest = min(lowest, found, key=lambda optimum: optimum.cost)
        height = math.sqrt(max(found.cost - best.cost, 0) / allowance)
        if height < 1 and distance == room:
            return float(side > 0), lowest
        if abs(height - 1) < 0.02:
            return centre + side * min(distance / height, room), lowest
        if height < 1:
            direction = (found.place - anchor) / max(distance - inside[0], 1e-12)
            inside, anchor = (distance, height), found.place
        else:
            outside = (distance, height)
        distance = _next_distance(inside, outside)
    return centre + side * (outside[0] if outside else room), lowest


def _next_distance(inside: tuple[float, float], outside: tuple[float, float] | None) -> float:
    if outside is None:
        return inside[0] / max(inside[1], 1 / 3)
    share = (1 - inside[1]) / (outside[1] - inside[1])
    return inside[0] + (outside[0] - inside[0]) * min(max(share, 0.1), 0.95)
