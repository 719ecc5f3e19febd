"""One step of SciPy's Radau method, which is implicit, for equations that are stiff.

It needs no past, so it goes on at its full stride after an event.
"""

from typing import Any

import numpy as np
from scipy.integrate import Radau
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu

from hybrid.engines.des.curves import Curve, Slopes, Vector

# SciPy halves a step until it succeeds, also where the slopes are NaN.
_MOST_EVALUATIONS = 150
_MOST_IN_DENSE = 100
# Near this share of the step, its curves are furthest from the truth.
_WORST = 0.4


class _GivenUp(Exception):
    pass


def step(
    slopes: Slopes, t: float, y: Vector, k1: Vector, h: float, fed: int, sizes: Vector, tolerance: float
) -> tuple[float, list[Curve], Vector] | None:
    """As `dormand_prince.step`, after the length that it managed. None if it managed none.

    Each component is followed to within `tolerance` of its one of `sizes`, which are above 0.
    """
    # An integral of something that is NaN must not spoil the others.
    sound = np.isfinite(np.add(y, k1))
    evaluations = 0

    def checked(elapsed: float, state: Any) -> Any:
        nonlocal evaluations
        if (evaluations := evaluations + 1) > _MOST_EVALUATIONS + fed:
            raise _GivenUp
        return np.where(sound, slopes(t + float(elapsed), state[:fed].tolist()), 0.0)

    with np.errstate(all="ignore"):
        start, slope = np.where(sound, y, 0.0), np.where(sound, k1, 0.0)
        scale = np.where(sound, sizes, 1.0)
        jacobian = _jacobian(checked, start, slope, fed, scale)
        if not np.isfinite(jacobian).all():
            return None
        sparse = len(y) > _MOST_IN_DENSE
        try:
            given = csc_matrix(jacobian) if sparse else jacobian
            solver = Radau(
                checked, 0.0, start, h, first_step=h, rtol=tolerance, atol=tolerance * scale, jac=given
            )
            if solver.step() is not None:
                return None
            h, rise = float(solver.t), solver.y - start
            early, late = (solver.dense_output()(np.array([h / 3, 2 * h / 3])).T - start).tolist()
            u, v = 4.5 * (early - rise / 3), 4.5 * (late - 2 * rise / 3)
            c, d = 2 * u - v, 3 * (v - u)
            # SciPy controls the error at the end alone. A stiff step can be right there and wrong on the way,
            # so the curves are held to the equations, and their miss is damped as the equations damp it.
            s = _WORST
            missed = checked(s * h, start + s * (rise + (1 - s) * (c + s * d)))
            missed -= (rise + (1 - 2 * s) * c + s * (2 - 3 * s) * d) / h
            damping = np.eye(len(y)) * 4 / h - jacobian
            errors = splu(csc_matrix(damping)).solve(missed) if sparse else np.linalg.solve(damping, missed)
        except (_GivenUp, ValueError, RuntimeError):  # SciPy's, for a matrix that is singular or not finite
            return None
        rise = np.where(sound, rise, np.multiply(k1, h))
    return (
        h,
        list(zip(y, rise.tolist(), c.tolist(), d.tolist(), [0.0] * len(y), strict=True)),
        abs(errors).tolist(),
    )


def _jacobian(slopes: Any, y: Any, slope: Any, fed: int, sizes: Any) -> Any:
    matrix = np.zeros((len(y), len(y)))
    # The least rise of an empty stock would open its outflows all the way, so what rests at 0 is left out.
    resting = (y == 0) & (slope == 0)
    for index in np.flatnonzero(~resting[:fed]):
        moved = y.copy()
        moved[index] += 1e-8 * sizes[index]
        matrix[:, index] = (slopes(0.0, moved) - slope) / (moved[index] - y[index])
    matrix[resting] = 0.0
    return matrix
