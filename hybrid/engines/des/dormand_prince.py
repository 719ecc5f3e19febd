"""One step of Dormand and Prince's Runge-Kutta pair of orders 5 and 4, with the values inside it.

On plain lists, because a run takes a step after each event: SciPy's solvers cost more to restart than this
costs to take.
"""

from hybrid.engines.des.curves import Curve, Slopes, Vector

_D1, _D3, _D4 = -12715105075 / 11282082432, 87487479700 / 32700410799, -10690763975 / 1880347072
_D5, _D6, _D7 = 701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423


def step(slopes: Slopes, t: float, y: Vector, k1: Vector, h: float, fed: int) -> tuple[list[Curve], Vector]:
    """Each component's curve from `t` to `t + h`, and an estimate of its error.

    `k1` is the slope at `t`. Only the first `fed` components feed back, and `slopes` is given those alone.
    """
    parts = range(fed)
    k2 = slopes(t + h / 5, [y[i] + h / 5 * k1[i] for i in parts])
    k3 = slopes(t + 3 / 10 * h, [y[i] + h * (3 / 40 * k1[i] + 9 / 40 * k2[i]) for i in parts])
    k4 = slopes(
        t + 4 / 5 * h, [y[i] + h * (44 / 45 * k1[i] - 56 / 15 * k2[i] + 32 / 9 * k3[i]) for i in parts]
    )
    k5 = slopes(
        t + 8 / 9 * h,
        [
            y[i]
            + h * (19372 / 6561 * k1[i] - 25360 / 2187 * k2[i] + 64448 / 6561 * k3[i] - 212 / 729 * k4[i])
            for i in parts
        ],
    )
    k6 = slopes(
        t + h,
        [
            y[i]
            + h * (9017 / 3168 * k1[i] - 355 / 33 * k2[i] + 46732 / 5247 * k3[i])
            + h * (49 / 176 * k4[i] - 5103 / 18656 * k5[i])
            for i in parts
        ],
    )
    # The weights add up to 1, so this is written to give h * k1, exactly, for a constant slope.
    rise = [
        h * (a + 500 / 1113 * (c - a) + 125 / 192 * (d - a) - 2187 / 6784 * (e - a) + 11 / 84 * (f - a))
        for a, c, d, e, f in zip(k1, k3, k4, k5, k6, strict=True)
    ]
    k7 = slopes(t + h, [y[i] + rise[i] for i in parts])
    curves, errors = [], []
    for start, b, a, c, d, e, f, g in zip(y, rise, k1, k3, k4, k5, k6, k7, strict=True):
        if a == c == f == g:
            curves.append((start, b, 0.0, 0.0, 0.0))
            errors.append(abs(h * (71 / 1920 * (d - a) - 17253 / 339200 * (e - a))))
            continue
        wiggle = h * (_D1 * a + _D3 * c + _D4 * d + _D5 * e + _D6 * f + _D7 * g)
        curves.append((start, b, h * a - b, 2 * b - h * (a + g), wiggle))
        errors.append(
            abs(
                h
                * (
                    71 / 57600 * a
                    - 71 / 16695 * c
                    + 71 / 1920 * d
                    - 17253 / 339200 * e
                    + 22 / 525 * f
                    - g / 40
                )
            )
        )
    return curves, errors
