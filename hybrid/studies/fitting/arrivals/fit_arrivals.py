"""`fit_arrivals`: rates that are constant within each bin of a day or a week, from a log of times."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from hybrid import limits
from hybrid.errors import DataError, at
from hybrid.model.declared.settings import is_number
from hybrid.results.fits import ArrivalsFit
from hybrid.studies.fitting.arrivals.log import HAIR, UNLIKELY, Log, Window, days_listed, read_log, window_of
from hybrid.studies.fitting.arrivals.poisson_tests import dispersion, poisson_tests
from hybrid.studies.fitting.common import ALPHA, Floats, fit_info, resolution_of, time_columns
from hybrid.tabular.columns import clock_points
from hybrid.tabular.dates import check_date_format
from hybrid.tabular.table import open_table
from hybrid.tabular.units import DAY, SECONDS, known_unit, unit_named


class _Cells(NamedTuple):
    """The log cut into a row for each period and a column for each bin. Times are in seconds."""

    edges: Floats  # of all cells, row by row
    of_arrival: NDArray[np.intp]
    counts: Floats
    exposure: Floats

    @property
    def rates(self) -> Floats:
        return np.asarray(self.counts.sum(axis=0) / self.exposure.sum(axis=0))


def fit_arrivals(
    source: Any,
    time: str | Sequence[str],
    period: str | float = "day",
    bins: int | Sequence[float | str] = 24,
    unit: str = "hour",
    date_format: str | None = None,
    *,
    start: Any = None,
    until: Any = None,
    skip_empty_days: bool = False,
    skip_missing: bool = False,
    sheet: str | None = None,
    decimal: str | None = None,
) -> ArrivalsFit:
    """Estimate arrival rates from a file or DataFrame with a row for each arrival, and test them for Poisson.

    `time` is a column, or a list of a date column and a clock column. `period` is "day", "week" (from
    Monday) or a length in `unit`s. `bins` is the number of equal bins in it, or a list of their starts.
    `start` and `until` say when the log was kept: by default, the whole days that it covers.
    """
    options = {name: value for name, value in locals().items() if name != "source"}
    check_date_format(date_format)
    unit = unit_named(unit, "unit")
    length = _period_length(period, unit)
    starts = _bin_starts(bins, length, unit)
    names = time_columns(time, "time")
    table = open_table(source, names, sheet=sheet, decimal=decimal)
    log = read_log(table, names, SECONDS[unit], date_format, bool(skip_missing))
    first, last = _stated_ends(log, start, until, date_format)
    window = window_of(log, length, first, last, bool(skip_empty_days))
    cells = _cells_of(log, window, starts, length)
    poisson = _tests(log, window, cells, starts, length)
    rates = _rates(log, cells, starts)
    counts = _daily_counts(log, window, cells)
    info = fit_info(source, options, log.notes, unit=unit, period=length / log.unit, arrivals=len(log.times))
    return ArrivalsFit(info, rates, poisson, counts)


def _period_length(period: Any, unit: str) -> float:
    if known_unit(period) in ("hour", "day", "week"):
        return SECONDS[unit_named(period)]
    if not (is_number(period) and 1e-3 <= period * SECONDS[unit] < 1e15):
        raise DataError(f'period: {period!r:.60} cannot be used. Give "day", "week" or a length in {unit}s.')
    return round(float(period) * SECONDS[unit], 6)


def _bin_starts(bins: Any, length: float, unit: str) -> Floats:
    if is_number(bins) and bins >= 1 and bins % 1 == 0:
        limits.BREAKS.check(bins, f"bins: {bins} bins", DataError)
        return np.arange(int(bins), dtype=float) * length / int(bins)
    if isinstance(bins, list | tuple | range | np.ndarray) and len(bins):
        with at("bins"):
            starts = np.array([point * SECONDS[unit] for point in clock_points(list(bins), unit)])
        # The end of the period may close the list, as it does the edges of a histogram.
        starts = starts[:-1] if math.isclose(starts[-1], starts[0] + length) else starts
        if len(starts) and starts[0] >= 0 and starts[-1] < length and np.all(np.diff(starts) > 0):
            return starts
    raise DataError(
        f"bins: {bins!r:.80} cannot be used. Give their number, or a rising list of their starts within "
        'the period, such as ["00:00", "08:00", "17:00"].'
    )


def _stated_ends(
    log: Log, start: Any, until: Any, date_format: str | None
) -> tuple[float | None, float | None]:
    """The ends that the user gave. Arrivals outside them are taken off the log."""
    first = None if start is None else log.time_of(start, "start", date_format)
    last = None if until is None else log.time_of(until, "until", date_format)
    inside = (log.times + HAIR >= (-math.inf if first is None else first)) & (
        log.times + HAIR < (math.inf if last is None else last)
    )
    if not inside.any():
        ends = f"{log.label(log.times[0])} to {log.label(log.times[-1])}"
        raise DataError(f"{log.place}: no arrival lies from `start` to `until`. Give times from {ends}.")
    if not inside.all():
        log.notes.append(
            f"{log.place}: left out {(~inside).sum():,} arrivals before `start` or from `until` on."
        )
    log.times = log.times[inside]
    return first, last


def _cells_of(log: Log, window: Window, starts: Floats, length: float) -> _Cells:
    first = math.floor((window.edges[0] - starts[0]) / length)
    periods = max(1, math.ceil((window.edges[-1] - starts[0]) / length) - first)
    limits.TABLE_CELLS.check(periods * len(starts), f"{log.place}: {periods:,} periods of bins", DataError)
    edges = ((first + np.arange(periods + 1))[:, None] * length + starts).ravel()[: periods * len(starts) + 1]
    index = np.clip(np.searchsorted(edges, log.times + HAIR, side="right") - 1, 0, len(edges) - 2)
    counts = np.bincount(index, minlength=len(edges) - 1).reshape(periods, -1).astype(float)
    exposure = np.diff(window.observed(edges)).reshape(periods, -1)
    if len(unseen := starts[exposure.sum(axis=0) <= 0]):
        raise DataError(
            f"{log.place}: the log does not cover the bin that starts at {unseen[0] / log.unit:g}. Give a "
            "shorter `period`, fewer `bins` or a longer log; or `start` and `until`, if it was kept longer."
        )
    return _Cells(edges, index, counts, exposure)


def _tests(log: Log, window: Window, cells: _Cells, starts: Floats, length: float) -> pd.DataFrame:
    widths = np.diff(starts, append=starts[0] + length)
    step = resolution_of(log.times)
    if log.origin and widths.min() < DAY and not np.any(log.times % DAY):
        raise DataError(
            f"{log.place}: these dates have no time of day. Give `time` as a list of this column and the "
            'clock column, or use bins of a day: period="week", bins=7.'
        )
    if length == 7 * DAY and len(starts) % 7 and len(starts) > 7 and np.ptp(widths) < HAIR:
        log.notes.append(
            f"bins: {len(starts)} bins in a week last {widths[0] / 3600:.3g} hours, and cut each day "
            "differently. Give a multiple of 7, such as 168 for hours."
        )
    if (
        step > widths.min() / 10
        and len(log.times) > 100
        and np.abs((widths / step + 0.5) % 1 - 0.5).max() > 0.02
    ):
        log.notes.append(
            f"{log.place}: times are rounded to steps of {step / log.unit:.4g}, so some bins hold more steps "
            "than others and their rates are too high. Give `bins` whose length is a multiple of that."
        )
    bins = cells.of_arrival % len(starts)
    places = _places(log, window, cells, step) if step < widths.min() * 0.75 else None
    days = np.flatnonzero(np.diff((starts - starts[0] + HAIR) // DAY, prepend=-1))
    by_day = [np.add.reduceat(table, days, axis=1) for table in (cells.counts, cells.exposure * cells.rates)]
    return poisson_tests(bins, places, *by_day)


def _places(log: Log, window: Window, cells: _Cells, step: float) -> Floats:
    """Where each arrival lies, from 0 to 1, when its bin's time in all periods is laid end to end."""
    # Rounded times have ties and gaps that the arrivals did not have, so spread each over its step.
    room = np.minimum(step, cells.edges[cells.of_arrival + 1] - log.times)
    times = log.times + room * np.random.default_rng(0).random(len(room))
    within = window.observed(times) - window.observed(cells.edges[cells.of_arrival])
    earlier = (np.cumsum(cells.exposure, axis=0) - cells.exposure).ravel()[cells.of_arrival]
    return np.asarray(
        (earlier + within) / cells.exposure.sum(axis=0)[cells.of_arrival % cells.counts.shape[1]]
    )


def _rates(log: Log, cells: _Cells, starts: Floats) -> pd.DataFrame:
    count, exposure = cells.counts.sum(axis=0), cells.exposure.sum(axis=0) / log.unit
    ratio, p_value = dispersion(cells.counts, cells.exposure * cells.rates)
    spread = ratio if ratio > 1 and p_value < ALPHA / 3 else 1.0
    if spread > 1:
        log.notes.append(
            f"{log.place}: counts in a bin vary {spread:.3g} times as much as Poisson counts do, and the "
            "intervals allow for that. A model with these rates alone will understate queues."
        )
    # The exact interval of a Poisson count, for as many independent arrivals as these are worth.
    worth, scale = count / spread, spread / exposure
    return pd.DataFrame(
        {
            "start": starts / log.unit,
            "rate": count / exposure,
            "ci_low": np.where(count > 0, special.gammaincinv(np.maximum(worth, 1e-9), ALPHA / 2), 0) * scale,
            "ci_high": special.gammaincinv(worth + 1, 1 - ALPHA / 2) * scale,
            "count": count.astype(int),
            "exposure": exposure,
        }
    )


def _daily_counts(log: Log, window: Window, cells: _Cells) -> pd.DataFrame:
    """What came and what the rates expect, on each day that counts."""
    rates = np.tile(cells.rates, len(cells.counts))
    so_far = np.append(0, np.cumsum(rates * np.diff(cells.edges)))
    kept = window.kept > 0
    expected = np.diff(np.interp(window.edges, cells.edges, so_far))[kept]
    observed = np.diff(np.searchsorted(log.times + HAIR, window.edges))[kept]
    days, empty = window.edges[:-1][kept], observed == 0
    # A stray date adds so many empty days that none of them expects much.
    usual = expected * len(days) / max(1, len(days) - empty.sum()) - 1
    if np.any(empty & (usual > -math.log(UNLIKELY))):
        log.notes.append(
            f"{log.place}: nobody came on {days_listed(log, days[empty])}, which lowers the rates. If the "
            "log has a gap or a stray date, or the place was shut, give `skip_empty_days`, or `start` and "
            "`until`."
        )
    labels = pd.Index([log.label(day) for day in days], name="start")
    return pd.DataFrame({"observed": observed, "expected": expected}, index=labels)
