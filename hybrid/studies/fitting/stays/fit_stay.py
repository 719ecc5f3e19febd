"""`fit_stay`: candidate laws for a stay, ranked, with the best as an expression."""

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from hybrid.errors import DataError
from hybrid.results.fits import StayFit
from hybrid.studies.fitting.common import ALPHA, HUGE, Floats, fit_info
from hybrid.studies.fitting.stays.durations import stays_between, stays_in_column
from hybrid.studies.fitting.stays.laws import NAMED_LAWS, empirical, with_zeros
from hybrid.studies.fitting.stays.phase_type import phase_type
from hybrid.studies.fitting.stays.sample import Law, Sample, sample_of
from hybrid.tabular.dates import check_date_format
from hybrid.tabular.units import unit_named

_FEWEST = 5
_RESAMPLES = 999
_RESAMPLED_UP_TO = 5000


def fit_stay(
    source: Any,
    column: str | None = None,
    *,
    entered: str | Sequence[str] | None = None,
    left: str | Sequence[str] | None = None,
    unit: str | None = None,
    skip_missing: bool = False,
    date_format: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> StayFit:
    """Fit laws to the stays in a file, a DataFrame or an array, and rank them.

    The stays are a `column` of durations, or the time from `entered` to `left`, each of which is a column or
    a list of a date column and a clock column. Dates and clock times give stays in `unit`s, hours by default.
    """
    options = {name: value for name, value in locals().items() if name != "source"}
    _check_choice(column, entered, left, date_format)
    unit = None if unit is None else unit_named(unit, "unit")
    skip, reading = bool(skip_missing), {"sheet": sheet, "decimal": decimal}
    if entered is None:
        stays, unit, notes = stays_in_column(source, column, unit, skip, **reading)
    else:
        stays, unit, notes = stays_between(source, entered, left, unit, skip, date_format, **reading)
    if len(stays) < _FEWEST or 0 < stays.max() < 1 / HUGE:
        place = source if isinstance(source, str | os.PathLike) else "the data"
        raise DataError(f"{place}: these stays are too few or too small to fit. Give {_FEWEST} or more.")
    estimates = _estimates(stays)
    if np.ptp(stays) <= 1e-9 * stays.max():
        tables = _fixed(float(stays[0]), estimates)
    else:
        sample = sample_of(stays)
        laws = _candidates(sample)
        ranking = _ranking(sample, laws)
        notes += _doubts(sample, ranking, estimates)
        ranked = {name: laws[name] for name in ranking.index}
        tables = ranking, estimates, _curves(sample, ranked), _densities(sample, ranked)
    return StayFit(fit_info(source, options, notes, unit=unit, stays=len(stays)), *tables)


def _check_choice(column: object, entered: object, left: object, date_format: str | None) -> None:
    check_date_format(date_format)
    if (entered is None) != (left is None) or (column is not None and entered is not None):
        raise DataError(
            "column: the stays are named in part, or twice. Give `column`, or `entered` and `left`."
        )
    if not isinstance(column, str | int | None):
        raise DataError(f"column: {column!r:.60} is not one name. Give two columns as `entered` and `left`.")
    if date_format is not None and entered is None:
        raise DataError("date_format: a column of durations has no dates. Give it with `entered` and `left`.")


def _candidates(sample: Sample) -> dict[str, Law]:
    fits = (*NAMED_LAWS, phase_type, empirical)
    rest = sample.values[sample.values > 0]
    zeros = len(sample.values) - len(rest)
    # Zeros that rounding cannot explain, such as patients who left unseen, are a kind of their own.
    near = max(sample.step, float(np.median(rest)) / 50)
    is_kind = zeros > 3 * np.count_nonzero(rest < 1.5 * near) + 2 and near < np.median(rest) / 5
    if not is_kind or len(rest) < _FEWEST or np.ptp(rest) <= 1e-9 * rest[-1]:
        return {fit.__name__: fit(sample) for fit in fits}
    others = sample_of(rest)
    return {fit.__name__: with_zeros(fit(others), zeros / len(sample.values)) for fit in fits}


def _ranking(sample: Sample, laws: dict[str, Law]) -> pd.DataFrame:
    """By the Bayesian information criterion, which picks the true law from enough stays."""
    penalty = math.log(len(sample.values))
    rows = {
        name: {
            "expression": law.expression,
            "mean": law.mean,
            "sd": law.sd,
            "parameters": law.parameters,
            "bic": law.parameters * penalty - 2 * sample.log_likelihood(law.above),
            "distance": sample.distance(law.above),
        }
        for name, law in laws.items()
    }
    ranking = pd.DataFrame.from_dict(rows, orient="index").sort_values("bic", kind="stable")
    return ranking.assign(bic=ranking["bic"] - ranking["bic"].iloc[0]).rename_axis("law")


def _doubts(sample: Sample, ranking: pd.DataFrame, estimates: pd.DataFrame) -> list[str]:
    best, mean, n = ranking.iloc[0], estimates.loc["mean"], len(sample.values)
    other = 'The law in .ranking.loc["empirical", "expression"] follows the data more closely.'
    doubts = []
    if n < 30:
        doubts.append(f"{n} stays are too few to tell the laws apart. Try the next best in the model too.")
    if best["distance"] > max(special.kolmogi(ALPHA) / math.sqrt(n), 0.01) and best.name != "empirical":
        doubts.append(f"Even the best law is {best['distance']:.1%} off the observed distribution. {other}")
    if not mean["ci_low"] <= best["mean"] <= mean["ci_high"]:
        doubts.append(
            f"The best law has a mean of {best['mean']:.4g}, and the stays one of {mean['value']:.4g}, so it "
            f"would misstate the load. {other}"
        )
    return doubts


def _estimates(stays: Floats) -> pd.DataFrame:
    """The mean and sd, with intervals that assume no law."""
    mean, n = stays.mean(), len(stays)
    variance = np.maximum(_interval((stays - mean) ** 2 * n / (n - 1)), 0)
    rows = {"mean": np.maximum(_interval(stays), 0), "sd": np.sqrt(variance)}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["value", "ci_low", "ci_high"])


def _interval(values: Floats) -> Floats:
    """Their mean and its interval. Stays are skewed, so the quantiles of t come from resampling."""
    n, mean, sd = len(values), values.mean(), values.std(ddof=1)
    if sd <= 1e-12 * mean:
        return np.full(3, mean)
    scores, levels = (values - mean) / sd, np.array([1 - ALPHA / 2, ALPHA / 2])
    quantiles = special.stdtrit(n - 1, levels)
    if n > _RESAMPLED_UP_TO:
        # The first term of the Cornish-Fisher expansion, which resampling tends to.
        quantiles -= np.mean(scores**3) * (2 * quantiles**2 + 1) / (6 * math.sqrt(n))
    else:
        again = np.sort(scores)[np.random.default_rng(0).integers(n, size=(_RESAMPLES, n))]
        spread = again.std(axis=1, ddof=1)
        varied = spread > 1e-9
        quantiles = np.quantile(again.mean(axis=1)[varied] / spread[varied], levels) * math.sqrt(n)
    return np.append(mean, mean - quantiles * sd / math.sqrt(n))


def _curves(sample: Sample, laws: dict[str, Law]) -> pd.DataFrame:
    values = sample.values
    x = np.union1d(np.quantile(values, np.linspace(0, 1, 101)), np.linspace(values[0], values[-1], 101))
    curves = {name: 1 - law.above(x) for name, law in laws.items()}
    observed = np.searchsorted(values, x, side="right") / len(values)
    return pd.DataFrame({"observed": observed, **curves}, index=pd.Index(x, name="stay"))


def _densities(sample: Sample, laws: dict[str, Law]) -> pd.DataFrame:
    """A histogram of all but the longest half percent, and what each law expects in its bars."""
    values, n = sample.values, len(sample.values)
    low = values[0] - sample.step / 2
    span = max(np.quantile(values, 0.995, method="higher"), sample.edges[1]) - low
    width = span / min(60, max(5, round(2 * n**0.4)))
    if sample.step:
        width = sample.step * math.ceil(width / sample.step)
    edges = low + width * np.arange(math.floor(span / width) + 2)
    shares = {"observed": np.diff(np.searchsorted(values, edges)) / n}
    for name, law in laws.items():
        shares[name] = -np.diff(np.where(edges > 0, law.above(np.maximum(edges, 0)), 1))
    return pd.DataFrame(shares, index=pd.Index(edges[:-1] + width / 2, name="stay")) / width


def _fixed(
    stay: float, estimates: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The tables of a fit to stays that are all the same."""
    row = {
        "expression": f"{stay:.10g}",
        "mean": stay,
        "sd": 0.0,
        "parameters": 1,
        "bic": 0.0,
        "distance": 0.0,
    }
    width = stay / 10 or 1.0
    index = pd.Index(stay + width * np.arange(-1, 2), name="stay")
    curves = pd.DataFrame(dict.fromkeys(("observed", "fixed"), (0.0, 1.0, 1.0)), index=index)
    densities = pd.DataFrame(dict.fromkeys(("observed", "fixed"), (0.0, 1 / width, 0.0)), index=index)
    return pd.DataFrame([row], index=pd.Index(["fixed"], name="law")), estimates, curves, densities
