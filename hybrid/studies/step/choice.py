"""`dt = "auto"`: a round step that keeps the stated accuracy, from the model and its settings alone."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hybrid.engines.job import RECORDINGS, Batch, Job
from hybrid.engines.registry import ENGINES, able_engines, quickest_exact, runner_for
from hybrid.errors import ModelError, RunError, at
from hybrid.model.expressions.piecewise import Floats
from hybrid.studies.step.pilot import MOST_EXTREMES, Pilot, is_random, round_step
from hybrid.studies.step.search import Failing, Step, Unaffordable, longest_good_step
from hybrid.studies.step.witness import solver_agrees

# The variants of a model in one study, each with a row of swept values for each of its points.
Groups = Sequence[tuple[Job, Floats | None]]

_MOST_POINTS = 8
# Without chance a point takes one lane and not a hundred, so many more are tried.
_MOST_POINTS_WITHOUT_CHANCE = 128
_MOST_SOLVER_WORK = 1e8
# Beyond this many ticks it is worth finding out whether it is only the individuals that need them.
_MANY_TICKS = 10_000


class NoAffordableStep(ModelError):
    cause = ""  # the message without its place and remedy


def choose_step(job: Job, swept: Floats | None = None) -> Job:
    """`job` with its `dt` set. `swept` has a row of values for each point of the study."""
    return choose_common_step([(job, swept)])


def choose_common_step(groups: Groups) -> Job:
    """The first job, with one step for all the variants. An exact engine gets none."""
    first = groups[0][0]
    if first.dt is not None or first.solver or not ENGINES[first.engine].stepped:
        return first
    tried = telling_groups(groups, 0 if is_random(first) else _MOST_POINTS_WITHOUT_CHANCE)
    steps = sorted((_step(job, points, 1 / len(tried)) for job, points in tried), key=lambda step: step.dt)
    # A study is no better proven than its least proven point.
    weakest = next((step for step in steps if step.doubt), steps[0])
    warnings = (weakest.doubt,) if weakest.doubt else ()
    if solved := next((step for step in steps if math.isinf(step.dt)), None):
        return replace(first, solver=True, dt_check=solved.check, warnings=warnings)
    dt, careful = round_step(steps[0].dt, first.every), max(step.careful for step in steps)
    return replace(first, dt=dt, dt_check=weakest.check, warnings=warnings, careful_steps=careful)


def telling_groups(groups: Groups, others: int = 0) -> Groups:
    """The variants and points that stand for the whole study: the extreme ones, and so many `others`."""
    first = groups[0][0]
    names = [name for name in first.model.constants if all(name in job.model.constants for job, _ in groups)]
    constants = [[job.until - job.start, *map(job.model.constants.get, names)] for job, _ in groups]
    tried = (groups[row] for row in _extremes(np.array(constants)))
    return [(job, None if swept is None else swept[_rows(swept, others)]) for job, swept in tried]


def _rows(points: Floats, others: int) -> list[int]:
    evenly = np.linspace(0, len(points) - 1, min(others, len(points))).round().astype(int).tolist()
    return list(dict.fromkeys([*_extremes(points), *evenly]))


def _extremes(points: Floats) -> list[int]:
    """The rows to try: all of a few; else the corners, and where each column is least and greatest."""
    if len(points) <= _MOST_POINTS:
        return list(range(len(points)))
    varying = points[:, np.ptp(points, axis=0) > 0]
    scaled = (varying - varying.min(axis=0)) / np.ptp(varying, axis=0)
    # Among equals, the row in which the other columns are furthest out.
    slight = 1e-9 * np.abs(scaled - 0.49).sum(axis=1, keepdims=True)
    sums = scaled.sum(axis=1)
    rows = [sums.argmax(), sums.argmin(), np.abs(scaled - 0.5).sum(axis=1).argmin()]
    rows += [
        row
        for pair in zip((scaled + slight).argmax(0), (scaled - slight).argmin(0), strict=True)
        for row in pair
    ]
    return list(dict.fromkeys(map(int, rows)))[:MOST_EXTREMES]


def _step(job: Job, points: Floats | None, share: float) -> Step:
    span = job.until - job.start
    if math.isinf(span):
        raise ModelError("dt: a run without an end cannot choose its step. Give `dt` as a number.")
    # With no `every`, bands are recorded on ticks, and need about this many.
    longest = (span / RECORDINGS if job.every is None else min(job.every, span / 20)) or 1.0
    if span == 0 or _has_no_counts(job):
        return Step(longest, "The step needs no check, since no count is advanced by it.")
    try:
        return _by_pilots(job, points, longest, share)
    except Unaffordable as reason:
        # With no engine named, the exact engine takes over instead, and says so.
        if job.exact_engine is None and not is_random(job) and (step := _solved(job, points, reason)):
            return step
        exact = quickest_exact(able_engines(job.model))
        remedy = f"Use engine {exact}, which is exact" if exact else "End the run sooner"
        cause = (
            f"no affordable step keeps the stated accuracy: at {reason.dt:.3g}, which takes "
            f"{span / reason.dt:,.0f} steps, {reason}"
        )
        refusal = NoAffordableStep(f"dt: {cause}. {remedy}, or give `dt` as a number.")
        refusal.cause = cause
        with at(job.model.source):
            raise refusal from None
    except Failing as failure:
        raise _failure(job, points, failure) from None


def _solved(job: Job, points: Floats | None, reason: Unaffordable) -> Step | None:
    """Equations that no step can follow, stiff ones above all, are left to a solver."""
    agrees = solver_agrees(Pilot(job, points), _MOST_SOLVER_WORK) if ENGINES[job.engine].compiled else None
    if agrees is None:
        return None
    check = f"A solver ran in place of steps, since at a step of {reason.dt:.3g}, {reason}."
    doubt = (
        "dt: the outcomes are not proven, since they change with the tolerance of the solver that ran in "
        "place of steps. The model may be chaotic. End the run sooner."
    )
    return Step(math.inf, check, None if agrees else doubt)


def _has_no_counts(job: Job) -> bool:
    return (
        ENGINES[job.engine].mixed
        and job.individual >= job.model.stocks.keys()
        and not any(stock.lumped_above is not None for stock in job.model.stocks.values())
    )


def _by_pilots(job: Job, points: Floats | None, longest: float, share: float) -> Step:
    """Pilots on the kernel cost a thousandth of those on SimPy, but lump the individuals too.

    Where that asks for a very short step, the job's own engine is asked whether a longer one will do.
    """
    stand_in, step = ENGINES[job.engine].pilots_on, None
    if stand_in and stand_in in able_engines(job.model):
        try:
            step = longest_good_step(Pilot(job, points, stand_in), longest, share, worth=4)
        except (Unaffordable, Failing, ModelError):
            if not job.individual:
                raise
    if step is None:
        return longest_good_step(Pilot(job, points), longest, share)
    if job.individual and (job.until - job.start) / step.dt > _MANY_TICKS:
        with suppress(Unaffordable):
            own = longest_good_step(Pilot(job, points, frugal=True), longest, share)
            return own if own.dt > step.dt and (step.doubt or not own.doubt) else step
    return step


def _failure(job: Job, points: Floats | None, failure: Failing) -> RunError:
    """The user's own first replication names a seed that they know, if it fails too."""
    error = failure.error
    try:
        numbers = np.zeros(1 if points is None else len(points), np.int64)
        runner_for(replace(job, dt=failure.dt, record=False)).run(Batch(numbers, points))
    except RunError as own:
        error = own
    error.args = (f"{error} This was met while the step was chosen, so give dt={failure.dt!r} too.",)
    return error
