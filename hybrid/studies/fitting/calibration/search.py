"""Find the parameters with the least misfit, within their bounds.

Many sets of values are first tried side by side. A local descent then starts from each of the best.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from hybrid.studies.fitting.calibration.misfit import Misfit
from hybrid.studies.fitting.common import Floats

_DESCENTS = 6


class Optimum(NamedTuple):
    cost: float
    place: Floats
    converged: bool = True


def search(misfit: Misfit, guess: Floats, cheap: bool) -> list[Optimum]:
    """Local optima, the best first; none if the model fails everywhere. Lanes make a wide search `cheap`."""
    size = len(guess)
    power = min(7 + size, 12) if cheap else min(3 + size, 7)
    places = np.vstack([guess, qmc.Sobol(size, seed=0).random_base2(power)])
    costs = misfit.costs(places)
    places = places[np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()]]
    starts = [guess, *_spread_out(places, _DESCENTS if cheap else 2)] if len(places) else []
    if cheap and size > 1 and len(places) >= 5:
        starts.append(_evolved(misfit, places[: 16 * size]))
    optima = [descend(misfit, start) for start in starts]
    return sorted((optimum for optimum in optima if math.isfinite(optimum.cost)), key=lambda one: one.cost)


def _spread_out(places: Floats, count: int) -> list[Floats]:
    """The first of the places that are not near an earlier one."""
    chosen: list[Floats] = []
    while len(places) and len(chosen) < count:
        chosen.append(places[0])
        places = places[np.abs(places - places[0]).max(axis=1) > 0.12]
    return chosen


def _evolved(misfit: Misfit, population: Floats) -> Floats:
    """Differential evolution, which crosses the ridges between the optima of a model that cycles."""
    size = population.shape[1]
    found = optimize.differential_evolution(
        lambda places: np.log(np.clip(misfit.costs(places.T), 1e-300, 1e300)),
        [(0, 1)] * size,
        strategy="rand1bin",
        maxiter=min(5 * size**2, 300),
        init=population,
        recombination=0.9,
        mutation=(0.3, 0.8),
        tol=0,
        atol=0.02,
        seed=0,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    return np.asarray(found.x)


def descend(misfit: Misfit, start: Floats, held: int | None = None, tolerance: float = 1e-10) -> Optimum:
    """The nearest optimum, with one parameter `held` if that is given."""
    free = [index for index in range(len(start)) if index != held]
    place, scale = np.clip(start, 0, 1), misfit.scale
    if not free:
        return Optimum(float(misfit.costs(place[None])[0]), place)
    latest: dict[bytes, tuple[Floats, Floats]] = {}

    def linearised(values: Floats) -> tuple[Floats, Floats]:
        # SciPy asks for residuals and slopes in turn, and one run gives both.
        if values.tobytes() not in latest:
            place[free] = values
            latest.clear()
            latest[values.tobytes()] = misfit.linearised(place, free)
        return latest[values.tobytes()]

    first = np.clip(place[free], 1e-8, 1 - 1e-8)
    residuals, slopes = linearised(first)
    if np.isnan(residuals).any() or not (slopes.T @ residuals).any():
        return Optimum(float(misfit.costs(place[None])[0]), place)
    with np.errstate(all="ignore"):
        found = optimize.least_squares(
            lambda values: linearised(values)[0] / scale,
            first,
            lambda values: linearised(values)[1] / scale,
            bounds=(0, 1),
            ftol=tolerance,
            xtol=tolerance,
            gtol=1e-15,
            max_nfev=60 + 20 * len(free),
        )
    place[free] = found.x
    return Optimum(2 * found.cost * scale**2, place, found.status > 0)
