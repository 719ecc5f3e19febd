"""Tests for Poisson arrivals. Each holds given the count in each bin, so fitted rates do no harm."""

import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special, stats

from hybrid.studies.fitting.common import ALPHA, Floats

_FEWEST = 20
_UNTESTED = (math.nan, math.nan)


def poisson_tests(
    bins: NDArray[np.intp], places: Floats | None, counts: Floats, expected: Floats
) -> pd.DataFrame:
    """`places` run from 0 to 1 over all the time in an arrival's bin; None if the clock is too coarse.

    `counts` and `expected` have a row for each period and a column for each of its days.
    """
    gaps = _gaps(bins, places) if places is not None and len(places) >= _FEWEST else None
    tests = {
        "spacing": _UNTESTED if gaps is None else _spacing(gaps),
        "independence": _UNTESTED if gaps is None else _independence(gaps),
        "dispersion": dispersion(counts, expected),
    }
    table = pd.DataFrame.from_dict(tests, orient="index", columns=["statistic", "p_value"])
    passed = (table["p_value"] >= ALPHA / len(tests)).astype("boolean").mask(table["p_value"].isna())
    return table.assign(passed=passed).rename_axis("test")


def _gaps(bins: NDArray[np.intp], places: Floats) -> Floats:
    """The gaps, rescaled so that for Poisson arrivals they are independent exponentials of mean 1.

    Of n sorted uniform numbers, the logarithms of what is left above each are sorted exponentials, whose
    j-th gap has the rate n + 1 - j.
    """
    order = np.lexsort((places, bins))
    bins, depth = bins[order], -np.log1p(-np.clip(places[order], 0, 1 - 1e-15))
    steps = np.diff(depth, prepend=0)
    opens = np.diff(bins, prepend=-1) != 0
    to_come = np.searchsorted(bins, bins, side="right") - np.arange(len(bins))
    return np.asarray(np.where(opens, depth, steps) * to_come)


def _spacing(gaps: Floats) -> tuple[float, float]:
    """The largest gap between their distribution function and the exponential one."""
    test = stats.ks_1samp(
        -np.expm1(-gaps), lambda share: share, method="asymp" if len(gaps) > 140 else "exact"
    )
    return float(test.statistic), float(test.pvalue)


def _independence(gaps: Floats) -> tuple[float, float]:
    """The rank correlation of each gap with the next."""
    n = len(gaps)
    ranks = stats.rankdata(gaps) - (n + 1) / 2
    if not ranks.any():
        return _UNTESTED
    correlation = float(ranks[:-1] @ ranks[1:] / (ranks @ ranks))
    return correlation, float(2 * special.ndtr(-abs(correlation + 1 / n) * math.sqrt(n)))


def dispersion(counts: Floats, expected: Floats) -> tuple[float, float]:
    """Variance over mean down the columns, which is 1 for Poisson counts, and its two-sided p-value."""
    totals = counts.sum(axis=0)
    used = (expected > 0) & (totals > 1)
    cells = used.sum(axis=0)
    freedom = np.maximum(cells - 1, 0).sum()
    if freedom == 0 or totals.sum() < _FEWEST:
        return _UNTESTED
    safe = np.where(used, expected, 1)
    pearson = (used * (counts - safe) ** 2 / safe).sum()
    # The exact variance of Pearson's sum for multinomial counts, which small counts make larger.
    extra = (used / safe).sum(axis=0) - (cells**2 + 2 * cells - 2) / np.maximum(totals, 1)
    scale = (2 * freedom + extra[cells > 1].sum()) / (2 * freedom)
    below = special.chdtr(freedom / scale, pearson / scale)
    above = special.chdtrc(freedom / scale, pearson / scale)
    return float(pearson / freedom), float(min(1, 2 * below, 2 * above))
