"""The summary of outcomes, with a 95% interval for each mean."""

import math
from collections.abc import Container
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hybrid.results.statistics.bands import QUANTILES, Floats

# Differences of anything but proportions are plain values.
Kind = Literal["values", "proportions", "differences of proportions"]

Z = 1.959963984540054
SUMMARY = ("mean", "sd", "ci_low", "ci_high", "min", *QUANTILES, "max", "replications")

_FIRST_T = (12.706204736, 4.30265273, 3.182446305, 2.776445105, 2.570581836, 2.446911851, 2.364624252)
# Wilson's interval starts too high after 1, 2 or 3 events. These are the one-sided Poisson bounds.
_FEW_EVENTS = {1: 0.051293, 2: 0.355362, 3: 0.817691}


class Estimate(NamedTuple):
    """The mean of the values that are not NaN."""

    mean: float
    sd: float
    low: float
    high: float
    values: int
    units: int  # how many are independent: replications, or antithetic pairs


def student(freedom: int) -> float:
    """The 97.5% point of Student's law, by its series in 1 / freedom: importing SciPy outlasts most runs."""
    if freedom <= len(_FIRST_T):
        return _FIRST_T[freedom - 1]
    terms = (
        Z,
        (Z**3 + Z) / 4,
        (5 * Z**5 + 16 * Z**3 + 3 * Z) / 96,
        (3 * Z**7 + 19 * Z**5 + 17 * Z**3 - 15 * Z) / 384,
        (79 * Z**9 + 776 * Z**7 + 1482 * Z**5 - 1920 * Z**3 - 945 * Z) / 92160,
    )
    return sum(term / freedom**power for power, term in enumerate(terms))


@np.errstate(all="ignore")
def estimate(
    values: Floats, pairs: NDArray[np.int64] | None = None, exact: bool = False, of: Kind = "values"
) -> Estimate:
    """Values with the same number in `pairs` are dependent. An `exact` value is not random at all."""
    known = ~np.isnan(values)
    values, count = values[known], int(known.sum())
    if not count:
        return Estimate(math.nan, math.nan, math.nan, math.nan, 0, 0)
    mean = float(values[0] if (values == values[0]).all() else values.mean())
    if exact:
        return Estimate(mean, 0.0, mean, mean, count, count)
    deviations = values - mean
    sd = math.sqrt(np.square(deviations).sum() / (count - 1)) if count > 1 else math.nan
    if pairs is not None:
        pair = pairs[known] - pairs.min()
        deviations = np.bincount(pair, deviations).astype(float)[np.bincount(pair) > 0]
    units = len(deviations)
    if units < 2:
        return Estimate(mean, sd, math.nan, math.nan, count, units)
    variance = float(np.square(deviations).sum()) / count**2
    if of == "proportions":
        # As many independent trials as would give this variance. Pairs that all agree show none.
        worth = count if pairs is None else mean * (1 - mean) / variance if variance > 1e-30 else units
        return Estimate(mean, sd, _lower_bound(mean, worth), 1 - _lower_bound(1 - mean, worth), count, units)
    # Two proportions may differ by an event too rare to have come. This keeps the coverage near 95%.
    unseen = 3 / units**2 if of == "differences of proportions" else 0.0
    half = student(units - 1) * math.sqrt(variance * units / (units - 1) + unseen)
    return Estimate(mean, sd, mean - half, mean + half, count, units)


def _lower_bound(share: float, trials: float) -> float:
    if share == 0:
        return 0.0
    spread = Z * math.sqrt(share * (1 - share) / trials + (Z / trials) ** 2 / 4)
    wilson = (share + Z**2 / (2 * trials) - spread) / (1 + Z**2 / trials)
    return min(wilson, _FEW_EVENTS.get(round(share * trials), math.inf) / trials)


@np.errstate(all="ignore")
def summary_row(
    values: Floats, pairs: NDArray[np.int64] | None = None, exact: bool = False, of: Kind = "values"
) -> list[float]:
    found = estimate(values, pairs, exact, of)
    ordered = np.sort(values)[: found.values] if found.values else np.array([math.nan])
    ranks = np.array([0, *QUANTILES.values(), 1]) * (len(ordered) - 1)
    low, high = ordered[np.floor(ranks).astype(int)], ordered[np.ceil(ranks).astype(int)]
    quantiles = np.where(low == high, low, low * (1 - ranks % 1) + high * (ranks % 1))
    return [found.mean, found.sd, found.low, found.high, *quantiles, found.values]


def summary_of(
    outcomes: pd.DataFrame, paired: bool = False, exact: bool = False, proportions: Container[str] = ()
) -> pd.DataFrame:
    """A row for each column. With `paired`, the index holds replications, and 2j + 1 mirrors 2j."""
    pairs = outcomes.index.to_numpy() // 2 if paired else None
    rows = [
        summary_row(column, pairs, exact, "proportions" if name in proportions else "values")
        for name, column in zip(outcomes.columns, outcomes.to_numpy(float).T, strict=True)
    ]
    return summary_table(rows, pd.Index(outcomes.columns, name="outcome"))


def summary_table(rows: list[list[float]], index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(rows, index=index, columns=list(SUMMARY), dtype=float).astype({"replications": int})
