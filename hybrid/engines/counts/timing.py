"""A job's times, as the kernel takes them."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybrid.engines.job import RECORDINGS, Job
from hybrid.engines.registry import ENGINES
from hybrid.errors import ModelError
from hybrid.kernel.layout.machine import EULER, MIDPOINT, RK4, TRAPEZOIDAL
from hybrid.model.expressions.table import CLOSE
from hybrid.model.time.timeline import drifts, peak_corners, table_steps, time_breaks, timed_expressions

_SCHEMES = {"euler": EULER, "midpoint": MIDPOINT, "rk4": RK4, "trapezoidal": TRAPEZOIDAL}
_INSTANTS_IN_A_STEP = 100
# The schemes that control the error of fluids, and the estimate at which they begin to. For the default one
# that is a step of a fifth to two fifths of a stock's time scale.
_TOO_LARGE = {"trapezoidal": 0.02, "rk4": 0.1}
# The share of its time scale that a controlled step may take, where `dt` is a hundredth of the run. A rough
# one will do beside random flows, or for a scheme of the fourth order.
_FINE_SHARE, _ROUGH_SHARE = 0.002, 0.04


def _origin(job: Job) -> float:
    return abs(job.start) + 1e-200


def _check_resolution(job: Job) -> None:
    """Times that agree to `CLOSE` of their size are one instant, which must be short beside a step."""
    shortest = job.dt or (job.until - job.start) / RECORDINGS
    if 0 < shortest < _INSTANTS_IN_A_STEP * CLOSE * abs(job.start):
        raise ModelError(
            f"start: times as far from 0 as {job.start:g} are too coarse for a run in steps of {shortest:g}. "
            "Count time from a moment nearer to the start."
        )


def clock_fields(job: Job) -> dict[str, Any]:
    _check_resolution(job)
    dt = job.dt or 0.0
    decimal = Fraction(f"{dt:.12g}")
    return {
        "antithetic": job.antithetic,
        "scheme": _SCHEMES[job.scheme],
        "start": job.start,
        "origin": _origin(job),
        "until": job.until,
        "warm": job.start + job.warmup,
        "dt": dt,
        # So that the tick 29 * 0.01 is 0.29, as a model that compares t with 0.29 expects.
        "dt_error": float(decimal - Fraction(dt)) if float(decimal) == dt else 0.0,
        "slot_width": dt / 2 if job.scheme == "trapezoidal" else dt,
        **_error_limits(job),
        "most_shortened": job.most_shortened,
    }


def _error_limits(job: Job) -> dict[str, float]:
    """For the error of the fluids in one step.

    The tolerance falls with `dt`, so that two pilots do not agree merely because both were under control.
    """
    if job.scheme not in _TOO_LARGE or not job.dt or job.until == job.start:
        return {"too_large": 0.0, "tolerance": 0.0}
    has_noise = ENGINES[job.engine].random and any(flow.stochastic for flow in job.model.flows.values())
    share = _ROUGH_SHARE if has_noise or job.scheme == "rk4" else _FINE_SHARE
    share *= min(max(RECORDINGS * job.dt / (job.until - job.start), 0.25), 2.0)
    return {"too_large": _TOO_LARGE[job.scheme], "tolerance": share**2 / 2}


def _with_end(times: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.append(times, math.inf)


def _looks_after_start(job: Job, breaks: NDArray[np.float64]) -> NDArray[np.float64]:
    """A start at 0 has no size by which to tell "just after", and `t + 8 > 8` is false of the least times."""
    near = 1e-9 * (job.until - job.start)
    if not len(time_breaks(job.model, job.start - near, job.start + near)):
        return np.empty(0)
    following = breaks[breaks > job.start + near].min(initial=job.until)
    return np.array([job.start + 1e-9 * (following - job.start)])


def is_tick(job: Job, time: float) -> bool:
    assert job.dt is not None
    return same_instant(job, time, job.start + round((time - job.start) / job.dt) * job.dt)


def same_instant(job: Job, time: float, other: float) -> bool:
    return abs(time - other) <= CLOSE * (abs(time) + _origin(job))


def cut_fields(job: Job) -> dict[str, Any]:
    """Where steps are cut, and when the state is recorded."""
    model, timed = job.model, timed_expressions(job.model)
    steps, breaks = table_steps(model, job.start, job.until), time_breaks(model, job.start, job.until)
    can_rest = not any(drifts(model, expr) for expr in timed)
    rates = {id(flow.rate) for flow in model.flows.values()}
    if job.at_ticks and job.scheme == "euler":
        # Euler's method reads all at its ticks, as other tools' does.
        can_rest, breaks = not timed, steps
    elif timed:
        # `t > 5` turns true just after 5, so the model gets another look there.
        after = _looks_after_start(job, breaks)
        if any(job.dt is None or id(expr) not in rates for expr in timed):
            jumps = np.append(job.start, breaks)
            after = np.append(after, jumps + 16 * CLOSE * (np.abs(jumps) + _origin(job)))
        breaks = np.union1d(breaks, after[after < job.until])
        breaks = np.union1d(breaks, peak_corners(model, job.start, job.until))
    return {"breaks": _with_end(breaks), "times": _with_end(job.times), "can_rest": can_rest}
