"""How many replications to run: a given number, or as many as make the intervals narrow enough."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hybrid import limits
from hybrid.engines.job import Job
from hybrid.engines.registry import ENGINES
from hybrid.model.declared.settings import Settings
from hybrid.model.flat import FlatModel
from hybrid.results.data.kinds import NEVER_PROPORTIONS, certain_outcomes, never_proportions, proportions_in
from hybrid.results.data.names import outcomes_named
from hybrid.results.statistics.bands import Floats
from hybrid.results.statistics.intervals import Z, estimate

DEFAULT_REPLICATIONS = 100
# The most that `precision` runs, in all, where `replications` is not given.
COMPILED_BUDGET = 1_000_000
SIMPY_BUDGET = 20_000
_FIRST_LOOK = 200


@dataclass(frozen=True)
class PrecisionReached:
    targets: Mapping[str, float]
    shortfall: str | None = None

    def note_in(self, info: dict[str, Any]) -> None:
        info.update(precision=dict(self.targets), precise=self.shortfall is None)
        info["warnings"] += [self.shortfall] if self.shortfall else []


def check_precision(job: Job, settings: Settings) -> None:
    """Before anything is run. Tallies have no names until then."""
    if not job.model.has_python:
        _targets(job.model, settings, job.model.outcomes)


def replicate(
    job: Job,
    settings: Settings,
    extend_to: Callable[[int], None],
    outcomes: Callable[[], Mapping[str, pd.DataFrame]],
    points: int = 1,
    variants: Sequence[FlatModel] = (),
) -> PrecisionReached | None:
    """Extend the study as its settings ask. `outcomes` gives a table for each point, by words that name it.

    When to look depends on the outcomes alone, so a study stops at the same place on any number of workers.
    `variants` are the flat models of the points, where they are not all the job's.
    """
    engine = ENGINES[job.engine]
    if settings.precision is None or not engine.random:
        extend_to(settings.replications or (DEFAULT_REPLICATIONS if engine.random else 1))
        return (
            None
            if settings.precision is None
            else PrecisionReached(_targets(job.model, settings, job.model.outcomes))
        )
    room = limits.OUTCOME_VALUES.most // max(1, len(job.model.outcomes))
    allowance = min(room, COMPILED_BUDGET if engine.compiled else SIMPY_BUDGET)
    budget = settings.replications or max(_FIRST_LOOK, allowance // points // 2 * 2)
    count = min(_FIRST_LOOK, budget)
    models = variants or [job.model]
    certain, kinds = certain_outcomes(*models), {NEVER_PROPORTIONS: never_proportions(*models)}
    while True:
        extend_to(count)
        tables = outcomes()
        known = dict.fromkeys(name for table in tables.values() for name in table.columns)
        targets = _targets(job.model, settings, known)
        uncertain = {name: share for name, share in targets.items() if name not in certain}
        growth, cause = max(_shortfalls(tables, uncertain, job.antithetic, kinds), default=(0.0, ""))
        if growth <= 1:
            return PrecisionReached(targets)
        if count >= budget:
            return PrecisionReached(
                targets,
                f"precision: it was not reached when the budget of {budget:,} replications ended: {cause}. "
                "Give more `replications`, or a larger fraction.",
            )
        # Few looks, each a little beyond the need, leave a lucky streak few chances to end the run.
        count = min(budget, 2 * math.ceil(count * min(max(1.1 * growth, 1.25), 4) / 2))


def _targets(flat: FlatModel, settings: Settings, known: Collection[str]) -> dict[str, float]:
    asked = settings.precision
    if asked is None:
        return {}
    if isinstance(asked, Mapping):
        return {
            own: share for name, share in asked.items() for own in outcomes_named(name, known, "precision")
        }
    return dict.fromkeys(flat.outputs or known, asked)


def _shortfalls(
    tables: Mapping[str, pd.DataFrame], targets: Mapping[str, float], paired: bool, kinds: Mapping[str, Any]
) -> Iterable[tuple[float, str]]:
    for point, table in tables.items():
        pairs = table.index.to_numpy() // 2 if paired else None
        proportions = proportions_in(table, kinds)
        for name, share in targets.items():
            growth, cause = _shortfall(table[name].to_numpy(), pairs, share, name in proportions)
            yield growth, f"{name}{point} {cause}"


def _shortfall(
    values: Floats, pairs: NDArray[np.int64] | None, share: float, is_proportion: bool
) -> tuple[float, str]:
    """About how many times as many replications are needed, and why. At 1 or less, none are."""
    found = estimate(values, pairs, of="proportions" if is_proportion else "values")
    if found.units < 2 or not math.isfinite(found.sd):
        return math.inf, "has too few finite values"
    if found.mean == 0:
        return math.inf, "has been 0 so far" if found.sd == 0 else "has a mean of 0"
    if found.sd == 0:
        # Other values may yet come, as often as an event that was never seen in so many trials.
        return (
            Z**2 / found.units / share,
            "has not varied, in too few replications to tell that it never does",
        )
    reach = max(found.high - found.mean, found.mean - found.low) / abs(found.mean)
    width = (reach / share) ** 2, f"is known to {100 * reach:.3g}% of its mean, not {100 * share:.3g}%"
    if is_proportion:
        return width
    # A sample that lacks its law's tail looks precise, and lies too low. Cochran's rule asks for 25 times the
    # squared skewness. A run that stops on what it sees needs twice that to keep its coverage.
    skew = float(np.nanmean(((values - found.mean) / found.sd) ** 3))
    return max(
        width, ((30 + 50 * skew**2) / found.values, "is too skewed for its interval to be trusted yet")
    )
