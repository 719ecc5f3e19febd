"""`run`: replications of one model."""

from typing import Any

from hybrid.engines.plan import plan
from hybrid.model.declared.model import Model
from hybrid.results.result import Result
from hybrid.studies.execution.precision import check_precision, replicate
from hybrid.studies.execution.replications import Replications
from hybrid.studies.execution.supervisor import check_size


def run(model: Model, **settings: Any) -> Result:
    """Run replications of a model. The settings are the keys of `[run]`, and override them.

    Replication k depends only on the model, the settings, the seed and k, so `first=k, replications=1`
    replays it. With `precision`, the run goes on until the intervals are narrow enough. With `out`, it is
    stored as it goes, and the same call resumes it.
    """
    job, checked = plan(model, settings)
    check_size(job, checked, checked.replications or 1, checked.replications or 1)
    check_precision(job, checked)
    with Replications(model, job, checked) as runs:
        return runs.finish(replicate(runs.job, checked, runs.extend_to, lambda: {"": runs.outcomes()}))
