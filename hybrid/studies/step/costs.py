"""What a replication costs on each engine, in the units of `Pilot`: one flow in one step, about 2 ns."""

import math

from hybrid.engines.job import RECORDINGS, Job
from hybrid.engines.registry import ENGINES
from hybrid.kernel.lowering.draft import Mode
from hybrid.kernel.lowering.lower import lowered
from hybrid.studies.step.pilot import CAREFUL_STEP, Pilot
from hybrid.studies.step.work import WINDOW, Work

# An event in one lane of the kernel, and on SimPy.
COMPILED_EVENT, _INTERPRETED_EVENT = 20, 3000
# Where a step holds more visits than this, most stations move them as one crowd.
_SINGLE_VISITS = 100


def replication_cost(job: Job, work: Work, alone: bool = False) -> float:
    """Among many, or `alone`. Where the step is still to be chosen, it is the least that one can cost."""
    engine = ENGINES[job.engine]
    event: float = COMPILED_EVENT if engine.compiled else _INTERPRETED_EVENT
    if engine.stepped:
        steps = RECORDINGS if job.dt is None else (job.until - job.start) / job.dt
        visits = min(work.visits, _SINGLE_VISITS * steps) if engine.compiled else work.visits
        careful = CAREFUL_STEP * job.careful_steps * engine.compiled
        return (steps + careful) * Pilot(job, None).size + visits * event
    if not engine.counts:
        return (work.events + work.entities) * event
    if work.defeats_exact:
        return math.inf
    program = lowered(job.model, Mode(exact=True))
    # In rows, many replications share the work of an event, but each event reads every rate.
    event = 1 + len(job.model.flows) / 2 if program.over_lanes and not alone else event
    return work.events * event + program.windows * WINDOW
