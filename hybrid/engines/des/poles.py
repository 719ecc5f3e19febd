"""Tells a pole, which no step can pass, from a jump or a sharp start, which the shortest step passes well."""

import math

from hybrid.engines.des.curves import Slopes, Step, Vector, values

# Within one instant, an unknown may change by no more than this share of what it does in the long run.
_MOST_AT_ONCE = 1e-4
_NEGLIGIBLE = 1e-9  # as a share of the greatest size of any unknown
_STRIDE = 16.0


def at_a_pole(slopes: Slopes, step: Step, missed: list[int], largest: Vector, span: float) -> list[int]:
    """Of the unknowns whose error is too large even in this shortest step, those that do too much in it.

    What an unknown does in the long run is its greatest size so far, and the most that its slope at a later
    time would add up to by then. Past a jump that grows with the distance, and past a pole it does not.
    """
    start, length, curves = step
    end, reach, distance = values(curves, 1.0), dict.fromkeys(missed, 0.0), _STRIDE * length
    while distance < span:
        # The others go on, since it may be one of them that leads away from the pole.
        state = [
            amount if index in reach else amount + curves[index][1] * distance / length
            for index, amount in enumerate(end)
        ]
        found = slopes(start + distance, state)
        for index in missed:
            if math.isfinite(found[index]):
                reach[index] = max(reach[index], abs(found[index]) * distance)
        distance *= _STRIDE
    least = _NEGLIGIBLE * max(largest)
    return [
        index
        for index in missed
        if abs(curves[index][1]) > _MOST_AT_ONCE * (largest[index] + reach[index]) + least
    ]
