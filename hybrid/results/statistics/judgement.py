"""Judge samples: every outcome of every later sample is held against the first, and gets a verdict."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hybrid.results.statistics.distances import Distance, Values, finite, gap, shift, slack_for
from hybrid.results.statistics.verdicts import CONSISTENT, INCONCLUSIVE, INCONSISTENT, overall

# The chance that any upper bound at all is too low, and again that any lower bound is too high.
RISK = 0.05
_DISTANCES = ("gap", "shift")


def judge(
    samples: Mapping[str, pd.DataFrame],
    tolerance: float,
    *,
    looks: int = 1,
    ticks: Mapping[tuple[str, str], float] | None = None,
    certain: bool = False,
) -> pd.DataFrame:
    """A row for each outcome of each sample after the first. All have the same columns.

    The bounds hold together over this and the other `looks`. `ticks` gives, by (sample, outcome), the step
    of an outcome that is a time on a grid. `certain` samples hold no chance, so they need no bounds.
    """
    (_, reference), *later = samples.items()
    risk = RISK / (looks * len(later) * reference.shape[1] * len(_DISTANCES))
    rows = []
    for outcome in reference.columns:
        for label, sample in later:
            a, b = reference[outcome].to_numpy(float), sample[outcome].to_numpy(float)
            distances = _distances(a, b, tolerance, risk, (ticks or {}).get((label, outcome), 0.0))
            if certain:
                distances = [Distance(*[distance.estimate] * 3) for distance in distances]
            rows.append({"outcome": outcome, "engine": label, **_row(a, b, distances, tolerance)})
    return pd.DataFrame(rows).set_index("outcome")


def _distances(a: Values, b: Values, tolerance: float, risk: float, tick: float) -> list[Distance]:
    slack = slack_for(a, b)
    # A grid hides from the gap what happens inside a step. The shift still shows the delay that it causes.
    of_functions = gap(a, b, slack._replace(least=max(slack.least, tick * (1 - 1e-6))), risk)
    of_means = shift(finite(a), finite(b), slack, risk)
    if max(np.isfinite(a).mean(), np.isfinite(b).mean()) < tolerance and of_means.high >= 2 * tolerance:
        # A mean over so few of the runs might never be pinned down. It can refute, but is not waited for.
        of_means = of_means._replace(high=math.nan)
    return [of_functions, of_means]


def _row(a: Values, b: Values, distances: list[Distance], tolerance: float) -> dict[str, Any]:
    limits = (tolerance, 2 * tolerance)
    row: dict[str, Any] = {"verdict": overall(map(_verdict_on, distances, limits))}
    for name, distance in zip(_DISTANCES, distances, strict=True):
        row |= {name: distance.estimate, f"{name}_low": distance.low, f"{name}_high": distance.high}
    first, second = moments_of(a), moments_of(b)
    for name in ("mean", "sd"):
        row |= {f"reference_{name}": first[name], name: second[name]}
        row[f"{name}_difference"] = second[name] - first[name]
    return row | {"reference_missing": first["missing"], "missing": second["missing"]}


def _verdict_on(distance: Distance, limit: float) -> str:
    if distance.low > limit:
        return INCONSISTENT
    return INCONCLUSIVE if distance.high >= limit else CONSISTENT


def moments_of(values: Values) -> dict[str, float]:
    """The mean and sd of the finite values, and the share of the others."""
    known = finite(values)
    with np.errstate(over="ignore"):
        return {
            "mean": float(known.mean()) if len(known) else math.nan,
            "sd": float((known - known[0]).std(ddof=1)) if len(known) > 1 else math.nan,
            "missing": 1 - len(known) / len(values),
        }
