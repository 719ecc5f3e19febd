"""`calibrate`: the parameters with which the deterministic model comes nearest to observed series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hybrid.engines.job import Job
from hybrid.engines.plan import plan
from hybrid.errors import DataError, ModelError, RunError, suggest
from hybrid.failures import facts_of
from hybrid.model.declared.model import Model, declared
from hybrid.model.declared.settings import merged_settings
from hybrid.results.fits import Calibration
from hybrid.studies.fitting.calibration.estimates import estimates_of
from hybrid.studies.fitting.calibration.misfit import LOSSES, Box, Misfit
from hybrid.studies.fitting.calibration.observations import Observations, TimeAxis, read_observations
from hybrid.studies.fitting.calibration.predictor import DIVISIONS, Predictor
from hybrid.studies.fitting.calibration.search import Optimum, descend, search
from hybrid.studies.fitting.common import Floats, fit_info
from hybrid.studies.sweeps.varied import check_varied, checked_ranges, parameter_named
from hybrid.tabular.dates import check_date_format

_SETTINGS = ("start", "dt", "scheme", "parameters")
_FIXED = {"engine": "css", "warmup": 0, "seed": 0}
_FIRST_STEPS, _MOST_STEPS = 64, 2**13
# The step is halved until no series moves by more than these shares of its size, or of its standard error.
_STEP_ERROR, _OF_STANDARD_ERROR = 1e-4, 0.1
_NOTABLE_STEP_ERROR = 0.01
_CURVE_POINTS = 200


@dataclass(frozen=True)
class _Problem:
    model: Model
    given: dict[str, Any]  # all settings but the step
    ranges: dict[str, tuple[float, float]]
    seen: Observations
    loss: str

    @property
    def box(self) -> Box:
        return Box(*np.array(list(self.ranges.values())).T)

    def predictor(self, dt: float, times: Floats | None = None, divisions: float = DIVISIONS) -> Predictor:
        times = self.seen.times if times is None else times
        given = {**self.given, "dt": dt}
        return Predictor(self.model, given, self.ranges, self.seen.expressions, times, divisions)

    def misfit(self, predictor: Predictor) -> Misfit:
        return Misfit(
            lambda points: self.seen.expected(predictor(points)), self.seen.values, self.loss, self.box
        )

    def harmless_error(self, dt: float, place: Floats) -> float:
        """The step error that the noise in every series would hide."""
        seen = self.seen
        misses = seen.expected(self.predictor(dt)(self.box.values(place[None])))[0] - seen.values
        shares = [
            np.median(np.abs(misses[own])) / max(np.abs(seen.values[own]).max(), 1e-50) / np.sqrt(own.sum())
            for own in (seen.series == index for index in range(len(seen.observe)))
        ]
        # The size of a running total says nothing of its changes.
        hidden = 0.0 if seen.is_change.any() else _OF_STANDARD_ERROR * float(min(shares))
        return min(max(_STEP_ERROR, hidden), _NOTABLE_STEP_ERROR / 10)

    def step_error(self, dt: float, place: Floats) -> float:
        """The most that half the step moves a series, as a share of its size.

        NaN if a run fails, or is nearly too stiff for the step: better values may then have been given up.
        """
        values = self.box.values(place[None])
        coarse, fine = (self.predictor(step, divisions=DIVISIONS / 4)(values)[0] for step in (dt, dt / 2))
        with np.errstate(all="ignore"):
            return float((np.abs(coarse - fine) / np.maximum(np.abs(fine).max(axis=0), 1e-300)).max())


def calibrate(
    model: Model,
    data: Any,
    fit: Mapping[str, Sequence[float]],
    observe: Mapping[str, str] | None = None,
    time: str | Sequence[str] | None = None,
    loss: str = "squares",
    *,
    date_format: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    **settings: Any,
) -> Calibration:
    """Fit parameters, each within its range in `fit`, to the series in a file or a DataFrame, on engine css.

    `observe` pairs expressions with columns; `change(x)` is the change in x since the row before. Numbers in
    the `time` column are the model's times, and dates count from the first. `loss` is "squares", "poisson"
    for counts, or "log" for errors in proportion. The settings are `start`, `dt`, `scheme` and `parameters`.
    """
    reading = {"date_format": date_format, "sheet": sheet, "decimal": decimal}
    options = {"fit": fit, "observe": observe, "time": time, "loss": loss, **reading, **settings}
    ranges = checked_ranges(fit, "fit")
    _check_options(observe, loss, settings)
    check_varied(model, ranges, settings, "fit")
    check_date_format(date_format)
    job = _own_job(model, settings)
    guess = _guess(job, {parameter_named(model, name): ends for name, ends in ranges.items()})
    known = [*job.model.recorded, *job.model.flows]
    clock = TimeAxis(job.start, model.time_unit)
    seen = read_observations(
        data, observe, time, known, clock, loss, date_format, sheet=sheet, decimal=decimal
    )
    if len(seen.values) <= len(ranges):
        raise DataError(
            f"fit: {len(seen.values)} observations cannot settle {len(ranges)} parameters. Fit fewer, or "
            "observe more."
        )
    scheme = merged_settings(declared(model).run, settings).get("scheme", _scheme(job))
    given = {**settings, **_FIXED, "start": job.start, "until": float(seen.times[-1]), "scheme": scheme}
    problem = _Problem(model, given, ranges, seen, loss)
    dt, misfit, optima = _solve(problem, problem.box.places(guess), job.dt)
    estimates, best, notes = estimates_of(misfit, seen, optima, list(ranges))
    values = estimates["value"].to_numpy()[None]
    fitted, curves = _fitted(seen, misfit.expected(values)[0]), _curves(problem, dt, values)
    facts = {"model": model.name, "model_source": declared(model).source, "time_unit": model.time_unit}
    found = {"loss": loss, "cost": best.cost, "dt": dt, "scheme": scheme, "observe": seen.observe}
    error = problem.step_error(dt, best.place)
    found["dt_check"] = _step_check(error)
    info = fit_info(data, options, seen.notes + notes + _step_notes(dt, error), **facts, **found)
    return Calibration(info, estimates, fitted, curves)


def _check_options(observe: Any, loss: Any, settings: Mapping[str, Any]) -> None:
    if not isinstance(loss, str) or loss not in LOSSES:
        raise ModelError(f"loss: {loss!r:.60} is unknown. {suggest(loss, LOSSES)}")
    is_pairs = isinstance(observe, Mapping) and observe and all(isinstance(name, str) for name in observe)
    if observe is not None and not is_pairs:
        raise ModelError(
            f'observe: {observe!r:.80} cannot be used. Pair names with columns, as in {{"I": "in_bed"}}.'
        )
    if settings.get("engine") not in (None, _FIXED["engine"]):
        raise ModelError(
            "engine: calibrate has no such setting: it fits the deterministic model, which is engine css. "
            "Leave it out."
        )
    for name, value in settings.items():
        if name not in (*_SETTINGS, "engine") and value is not None:
            raise ModelError(
                f"{name}: calibrate has no such setting: it runs css up to the last observation. "
                f"{suggest(name, _SETTINGS)}"
            )


def _own_job(model: Model, settings: Mapping[str, Any]) -> Job:
    """The model as it stands, for its start, its step and its own values. The data will give it an end."""
    defaults = declared(model).run if isinstance(model, Model) else {}
    start = merged_settings(defaults, settings).get("start", 0.0)
    return plan(model, {**settings, **_FIXED, "until": start})[0]


def _guess(job: Job, ranges: Mapping[str, tuple[float, float]]) -> Floats:
    """The model's own values, else the middles of the ranges."""
    for name in ranges.keys() & job.model.stocks.keys():
        raise ModelError(
            f'fit.{name}: this is a stock. To fit what it starts with, give it initial = "{name}0", and '
            f"declare and fit the parameter {name}0."
        )
    own = {**job.model.variables, **job.model.parameters, **job.model.constants}
    numbers = {name: value for name in ranges if isinstance(value := own.get(name), float)}
    return np.array([numbers.get(name, (low + high) / 2) for name, (low, high) in ranges.items()])


def _scheme(job: Job) -> str:
    """The scheme where the user gives none. With stations the trapezoidal one is the most accurate."""
    has_stations = any(stock.station for stock in job.model.stocks.values())
    return job.scheme if job.dt or has_stations else "rk4"


def _solve(problem: _Problem, guess: Floats, given_dt: float | None) -> tuple[float, Misfit, list[Optimum]]:
    """The step, and the misfit and its optima at that step."""
    if given_dt is None:
        searched, optima = _coarse_search(problem, guess)
    else:
        searched, optima = given_dt, _search(problem, given_dt, guess)
    place = optima[0].place
    dt = given_dt or _fine_enough(problem, searched, place, problem.harmless_error(searched, place))
    misfit = problem.misfit(problem.predictor(dt)).suited_to(place)
    if dt != searched or misfit.rough:
        near = {tuple(one.place.round(3)): one for one in optima[::-1] if one.cost <= 4 * optima[0].cost}
        optima = sorted((descend(misfit, one.place) for one in near.values()), key=lambda one: one.cost)
    return dt, misfit, optima


def _coarse_search(problem: _Problem, guess: Floats) -> tuple[float, list[Optimum]]:
    """Search with the longest step that leaves the model's shape as it is."""
    # A step longer than every gap between observations is cut anyway, so halving it would show nothing.
    span = np.ptp(problem.seen.times)
    first = max(min(span / _FIRST_STEPS, np.diff(problem.seen.times).max()), span / _MOST_STEPS)
    dt = _fine_enough(problem, first, guess, _NOTABLE_STEP_ERROR, halvings=3)
    optima = _search(problem, dt, guess)
    while (finer := _fine_enough(problem, dt, optima[0].place, _NOTABLE_STEP_ERROR)) < dt:
        dt, optima = finer, _search(problem, finer, optima[0].place)
    return dt, optima


def _search(problem: _Problem, dt: float, guess: Floats) -> list[Optimum]:
    predictor = problem.predictor(dt)
    optima = search(problem.misfit(predictor), guess, predictor.shares_lanes)
    if not optima:
        last = predictor.failure
        # A search has no replication to replay, so that advice is left out.
        facts = facts_of(last) if last else None
        cause = facts.description if facts else last or "an observed expression is not a finite number."
        raise RunError(
            "fit: the model fails at every value that was tried, so check the ranges. "
            f"The last failure: {cause}"
        )
    return optima


def _fine_enough(problem: _Problem, dt: float, place: Floats, error: float, halvings: int = 20) -> float:
    shortest = max(dt / 2**halvings, np.ptp(problem.seen.times) / _MOST_STEPS)
    while dt / 2 >= shortest and not problem.step_error(dt, place) < error:
        dt /= 2
    return float(dt)


def _step_check(error: float) -> str:
    if np.isnan(error):
        return "The step could not be checked, since a run at half of it fails."
    return (
        f"The step was checked by halving it, which moves a fitted series by at most {error:.2g} of its size."
    )


def _step_notes(dt: float, error: float) -> list[str]:
    if error < _NOTABLE_STEP_ERROR:
        return []
    if np.isnan(error):
        return [
            f"dt: at these values the model is nearly too stiff for a step of {dt:g}, or fails at half of "
            "it, so better ones may have been missed. Give a shorter `dt`, or narrow the ranges."
        ]
    return [
        f"dt: half the step of {dt:g} moves the fitted series by {error:.1%}, so these values make up for "
        "the error of that step. Give a shorter `dt`, unless the step is part of the model."
    ]


def _fitted(seen: Observations, expected: Floats) -> pd.DataFrame:
    names = np.array(list(seen.observe))[seen.series]
    times = seen.times[seen.moments]
    return pd.DataFrame({"series": names, "time": times, "observed": seen.values, "fitted": expected})


def _curves(problem: _Problem, dt: float, values: Floats) -> pd.DataFrame:
    """The fitted model at the observations and between them, on ticks, so that the steps stay the same."""
    seen = problem.seen
    every = dt * max(1, round(np.ptp(seen.times) / _CURVE_POINTS / dt))
    ticks = np.arange(seen.times[0], seen.times[-1], every)
    after = np.searchsorted(seen.times, ticks - dt / 100).clip(max=len(seen.times) - 1)
    times = np.union1d(seen.times, ticks[seen.times[after] - ticks > dt / 100])
    curves = problem.predictor(dt, times)(values)[0]
    changes = np.diff(curves[np.searchsorted(times, seen.times)], axis=0)
    for index in np.flatnonzero(seen.is_change):
        curves[:, index] = np.interp(times, seen.times[1:], changes[:, index], left=np.nan)
    return pd.DataFrame(curves, index=pd.Index(times, name="time"), columns=list(seen.observe))
