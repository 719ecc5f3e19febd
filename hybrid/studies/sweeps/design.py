"""`Design`: runs the replications of a study at many points. A point is one set of parameter values.

Points that can share a job are run as rows of that job, and the outcomes are sorted back by point.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hybrid.engines.job import Batch, Job
from hybrid.engines.registry import check_engine
from hybrid.errors import at
from hybrid.model.declared.model import Model
from hybrid.model.declared.settings import Settings
from hybrid.results.data.info import info_of, warn
from hybrid.results.data.kinds import NEVER_PROPORTIONS, never_proportions
from hybrid.results.data.parts import joined
from hybrid.results.data.run import outcome_table
from hybrid.studies.execution.output_folder import needs_step
from hybrid.studies.execution.supervisor import Rows, Supervisor
from hybrid.studies.sweeps.points import Group


def warn_of_recording(given: Mapping[str, Any], study: str) -> None:
    if given.get("keep") or given.get("every") is not None:
        warn([f"keep, every: a {study} records outcomes alone. For paths, use `run`."])


def with_points(outcomes: pd.DataFrame, points: Mapping[str, NDArray[Any]]) -> pd.DataFrame:
    """A column for each varied parameter, in front. A tally of the same name becomes `name.mean`."""
    table = outcomes.rename(columns={name: f"{name}.mean" for name in points})
    for place, (name, column) in enumerate(points.items()):
        table.insert(place, name, column)
    return table


class Design(Supervisor):
    """A point's turn j is replication `firsts[point] + j`. Equal firsts give common random numbers."""

    def __init__(self, settings: Settings, groups: Sequence[Group], firsts: NDArray[np.int64]) -> None:
        super().__init__(settings)
        self._groups, self._firsts, self._turns = groups, firsts, 0
        self.job = groups[0].job

    def settle(self, model: Model, kind: str, extra: Mapping[str, Any]) -> None:
        """Give every job the study's one seed, one engine and one step."""
        job = self.job = self.begin(model, self.job, kind, self._settled, extra)
        for group in self._groups:
            if group.job.engine != job.engine:
                with at(group.place):
                    check_engine(group.job.model, job.engine, job.individual)
        self._tracks = [
            Rows(
                replace(group.job.with_choices_of(job), seed=job.seed, record=False),
                partial(self._batch, group),
                group.place,
            )
            for group in self._groups
        ]

    def extend_to(self, turns: int, replications: int | None = None) -> None:
        self.extend(
            self._tracks, [turns * len(group.points) for group in self._groups], replications or turns
        )
        self._turns = turns

    def outcomes(self) -> pd.DataFrame:
        """Indexed by replication, point after point."""
        chunk = joined([rows.collector.chunk() for rows in self._tracks])
        turns = np.arange(self._turns)
        places = [(group.points * self._turns + turns[:, None]).ravel() for group in self._groups]
        table = outcome_table(chunk, list(self.job.model.outcomes), 0).take(
            np.argsort(np.concatenate(places))
        )
        return table.set_axis(pd.Index((self._firsts[:, None] + turns).ravel(), name="replication"))

    def info(self, settings: Settings, replications: int) -> dict[str, Any]:
        chunks = [rows.collector.chunk() for rows in self._tracks]
        guards = sum((Counter(chunk.guards) for chunk in chunks), Counter[str]())
        info = info_of(
            self._tracks[0].job, settings, replications, guards, sum(chunk.steps for chunk in chunks)
        )
        return info | {NEVER_PROPORTIONS: never_proportions(*(group.job.model for group in self._groups))}

    def _settled(self, job: Job) -> Job:
        if not needs_step(job):
            return job
        from hybrid.studies.step.engine_choice import choose_engine_and_step

        pilots = [(replace(group.job, seed=job.seed), group.swept) for group in self._groups]
        return choose_engine_and_step(pilots)

    def _batch(self, group: Group, start: int, stop: int) -> Batch:
        turn, member = np.divmod(np.arange(start, stop), len(group.points))
        return Batch(
            self._firsts[group.points[member]] + turn, None if group.swept is None else group.swept[member]
        )
