"""Estimate the noise in the observations from the residuals of the best fit.

The noise decides how much worse a fit may be and still be plausible, and so how wide the intervals are.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from hybrid.studies.fitting.calibration.misfit import NUDGE, Misfit
from hybrid.studies.fitting.calibration.observations import Observations
from hybrid.studies.fitting.common import ALPHA, Floats

# Directions in which the fit changes this much less than in others are flat, but for rounding.
_FLAT = 1e-5
# No data are nearer to the model than the error of its steps.
_LEAST_NOISE = 1e-5
_SURE = 0.01


class Uncertainty(NamedTuple):
    allowances: Floats  # for each parameter, the rise in cost at the ends of its interval
    inverse: Floats  # of the curvature: how the parameters move together
    tangled: list[int]  # parameters that can make up for one another exactly
    notes: list[str]


def uncertainty_at(misfit: Misfit, seen: Observations, place: Floats) -> Uncertainty:
    # Central differences are exact enough to show a flat direction, and need room on both sides.
    _, slopes = misfit.linearised(np.clip(place, NUDGE, 1 - NUDGE), list(range(len(place))))
    residuals, expected = misfit.residuals(place[None])[0], misfit.expected(misfit.box.values(place[None]))[0]
    lengths = np.linalg.norm(slopes, axis=0)
    lengths = np.where(lengths > 1e-7 * misfit.scale, lengths, np.inf)
    left, strengths, directions = np.linalg.svd(slopes / lengths, full_matrices=False)
    kept = strengths > _FLAT
    tangled = (np.abs(directions[~kept]) > 0.01).any(axis=0) & np.isfinite(lengths)
    # How much each observation moves each parameter.
    pulls = (left[:, kept] / strengths[kept]) @ directions[kept] / lengths
    leverage = (left[:, kept] ** 2).sum(axis=1)
    notes: list[str] = []
    variances, freedom = np.ones(len(residuals)), np.full(len(seen.observe), np.inf)
    for index, name in enumerate(seen.observe):
        own = seen.series == index
        noise = _count_noise if misfit.loss == "poisson" else _measured_noise
        variances[own], freedom[index], note = noise(residuals, expected, seen.values, leverage, own)
        notes += [f"{name}: {text}" for text in (note, _runs(residuals[own])) if text]
    variances = np.maximum(variances, (_LEAST_NOISE * misfit.scale) ** 2)
    weights = np.where((pulls**2).sum(axis=0) > 0, pulls**2, 1)
    weights /= weights.sum(axis=0)
    parts = np.array(
        [(weights.T * variances)[:, seen.series == index].sum(axis=1) for index in range(len(freedom))]
    )
    variance = parts.sum(axis=0)
    # Satterthwaite's degrees of freedom, for a sum of variances that were estimated apart.
    degrees = 1 / np.maximum((parts / variance).T ** 2 @ (1 / freedom), 1e-9)
    allowances = special.stdtrit(degrees, 1 - ALPHA / 2) ** 2 * variance
    is_exact = residuals @ residuals < len(residuals) * (10 * _LEAST_NOISE * misfit.scale) ** 2
    return Uncertainty(
        allowances, pulls.T @ pulls, np.flatnonzero(tangled).tolist(), [] if is_exact else notes
    )


def _measured_noise(
    residuals: Floats, expected: Floats, observed: Floats, leverage: Floats, own: NDArray[np.bool_]
) -> tuple[Floats | float, float, str]:
    """The variance of one series' residuals, its degrees of freedom, and what is wrong with it."""
    freedom = (1 - leverage[own]).sum()
    if freedom < 1:
        freedom = max((1 - leverage).sum(), 1)
        return residuals @ residuals / freedom, freedom, ""
    sizes = np.abs(residuals[own]) / np.sqrt(np.maximum(1 - leverage[own], 0.01))
    if len(sizes) >= 10 and np.ptp(sizes) and np.ptp(expected[own]):
        trend = stats.spearmanr(np.abs(expected[own]), sizes)
        if trend.pvalue < _SURE:
            note = (
                f"its residuals {'grow' if trend.statistic > 0 else 'shrink'} with its level. The intervals "
                "allow for that, but another `loss` may suit these data better."
            )
            variances = sizes**2 / np.maximum(1 - leverage[own], 0.01)
            return variances, max(1, freedom / 3), note
    return residuals[own] @ residuals[own] / freedom, freedom, ""


def _count_noise(
    residuals: Floats, expected: Floats, observed: Floats, leverage: Floats, own: NDArray[np.bool_]
) -> tuple[Floats | float, float, str]:
    """The same for counts, whose deviance residuals have a variance of 1 if they are Poisson."""
    # Pearson's sum is steady only where some count is expected.
    used = own & ((expected > 1) | (observed > 3))
    freedom = (1 - leverage[used]).sum()
    pearson = ((observed[used] - expected[used]) ** 2 / np.maximum(expected[used], 1)).sum()
    if freedom < 1 or special.chdtrc(freedom, pearson) > ALPHA:
        return 1.0, math.inf, ""
    ratio = pearson / freedom
    note = f"it varies {ratio:.3g} times as much as Poisson counts do, and the intervals allow for that."
    return ratio, freedom, note


def _runs(residuals: Floats) -> str:
    n, squares = len(residuals), residuals @ residuals
    if n < 10 or not squares:
        return ""
    # Counts that are all but certain to be 0 give a run of tiny residuals, which is no sign of anything.
    products = residuals[:-1] * residuals[1:]
    correlation = products.sum() / squares
    if correlation < 0.3 or products.sum() < -special.ndtri(_SURE) * math.sqrt(products @ products):
        return ""
    return (
        f"its residuals come in runs (correlation {correlation:.2f} with the next), so the model misses "
        "something and the intervals are too narrow. Look at the plot."
    )
