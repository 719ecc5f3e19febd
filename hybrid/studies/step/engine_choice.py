"""Whether a study steps or runs exactly: `engine = "auto"`, and the fall back where no step will do."""

from dataclasses import replace

from hybrid import limits
from hybrid.engines.job import Job
from hybrid.engines.registry import ENGINES
from hybrid.errors import ModelError, RunError, at
from hybrid.studies.step.choice import Groups, NoAffordableStep, choose_common_step, telling_groups
from hybrid.studies.step.costs import COMPILED_EVENT, replication_cost
from hybrid.studies.step.work import counted_work

# The cost of an exact replication, of which a hundred take about as long as the search for a step.
_CHEAP = 1e6
# An exact answer is worth this many times the cost of a step that is proven, and of one that is in doubt.
_WORTH, _WORTH_IN_DOUBT = 2, 100
_MOST = limits.EXACT_EVENTS.most * COMPILED_EVENT


def choose_engine_and_step(groups: Groups) -> Job:
    """The first job, with the one engine and the one step of the study."""
    job = groups[0][0]
    if job.exact_engine is None or any(other.exact_engine != job.exact_engine for other, _ in groups):
        return replace(choose_common_step(groups), exact_engine=None)
    exact = replace(job, engine=job.exact_engine, exact_engine=None)
    # SimPy is not weighed against the kernel. It runs only what the kernel cannot.
    is_weighed = job.engine_auto and ENGINES[exact.engine].compiled >= ENGINES[job.engine].compiled
    if is_weighed and _cost(exact, groups) <= max(_CHEAP, _WORTH * _cost(job, groups)):
        return exact
    try:
        stepped = replace(choose_common_step(groups), exact_engine=None)
    except NoAffordableStep as refusal:
        return _fallen_back(job, exact, groups, refusal.cause)
    except RunError:
        # What fails in steps need not fail without them.
        if job.engine_auto and all(counted_work(*group).runs_exactly for group in telling_groups(groups)):
            return exact
        raise
    worth = _WORTH_IN_DOUBT if stepped.warnings else _WORTH
    return exact if is_weighed and _cost(exact, groups) <= worth * _cost(stepped, groups) else stepped


def _cost(chosen: Job, groups: Groups) -> float:
    """Of the dearest replication, on the engine and step of `chosen`."""
    return max(
        replication_cost(job.with_choices_of(chosen), counted_work(job, points))
        for job, points in telling_groups(groups)
    )


def _fallen_back(job: Job, exact: Job, groups: Groups, cause: str) -> Job:
    works = [counted_work(*group) for group in telling_groups(groups)]
    is_crowded = max(work.entities for work in works) > limits.INDIVIDUALS.most
    # Where nothing could count the events, the exact engine is left to find its own limits.
    if _MOST < _cost(exact, groups) < float("inf") or (is_crowded and not ENGINES[exact.engine].counts):
        with at(job.model.source):
            raise ModelError(
                f"dt: {cause}. The model is also too large for engine {exact.engine}, which is exact. End "
                "the run sooner, or give `dt` as a number."
            ) from None
    if job.engine_auto:
        return exact
    warning = (
        f"engine: {exact.engine}, which is exact, ran in place of {job.engine}, because {cause}. Give "
        f'engine = "auto" or "{exact.engine}" to skip the search for a step.'
    )
    return replace(exact, warnings=(warning,))
