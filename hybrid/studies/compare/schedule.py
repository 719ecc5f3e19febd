"""When a comparison judges its samples, how large they are, and whether it has the time to go on.

The samples grow in rounds. A look is a judgement of them after a round, and the first look that gives a
clear verdict ends the comparison.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from hybrid import limits
from hybrid.engines.job import Job
from hybrid.engines.registry import ENGINES
from hybrid.results.statistics.distances import FEWEST_FOR_A_MEAN

# In units of 1 / tolerance² replications: early to catch a gross difference, and dense where agreement
# is first within reach. The last is the default budget.
_LOOKS = (0.25, 1, 4, 6, 8.5, 13, 22, 45, 100, 250)
_USUAL_END = 8.5
_GROWTH = 4
# The extra runs of a cheap engine spare the dear one 3 in 8. They pay where it is this many times as cheap.
_CHEAP_SHARE, _CHEAP = 4, 8
_SLOW_SECONDS = 120


def look_sizes(tolerance: float, budget: int | None, most: int = limits.REPLICATIONS.most) -> list[int]:
    """Fixed before any data is seen, so that the risk of error can be shared among them."""
    sizes = [max(FEWEST_FOR_A_MEAN, round(look / tolerance / tolerance)) for look in _LOOKS]
    budget = min(budget or sizes[-1], most)
    while sizes[-1] < budget:
        sizes.append(sizes[-1] * 2)
    return sorted({size for size in sizes if size < budget} | {budget})


def usual_size(tolerance: float) -> float:
    """The replications that engines which agree usually need to show it."""
    return max(FEWEST_FOR_A_MEAN, _USUAL_END / tolerance**2)


def shares_of(jobs: Mapping[str, Job]) -> dict[str, int]:
    """How many replications each engine runs for each one of the dearest engine's."""
    engines = {label: ENGINES[job.engine] for label, job in jobs.items()}
    on_simpy = [engine for engine in engines.values() if not engine.compiled]
    cheap = {label for label, engine in engines.items() if engine.compiled and on_simpy}
    # ssa pays for every event and the others for every step, so there the model decides which is cheap.
    exact = [label for label, engine in engines.items() if not engine.stepped]
    if exact and len(exact) < len(jobs) and all(engines[label].compiled for label in exact):
        from hybrid.studies.step.costs import replication_cost
        from hybrid.studies.step.work import counted_work

        work = counted_work(jobs[exact[0]])
        costs = {label: replication_cost(job, work) for label, job in jobs.items()}
        dearest = max(costs.values())
        cheap = {label for label in jobs if engines[label].compiled and _CHEAP * costs[label] < dearest}
    return {label: _CHEAP_SHARE if label in cheap else 1 for label in jobs}


def with_probes(sizes: list[int]) -> list[int]:
    """Smaller steps ahead of the first look, which show what a replication costs."""
    steps = list(sizes)
    while steps[0] > 2:
        steps.insert(0, math.ceil(steps[0] / _GROWTH))
    return steps


@dataclass
class Throughput:
    """How fast a comparison runs. The first round pays the start-up, so it is no guide to the next."""

    seconds: float
    tolerance: float
    _size: int = 0
    _spent: float = 0.0
    _last_round: Mapping[str, float] = field(default_factory=dict)
    _each: float = 0.0

    def reached(self, size: int, took: Mapping[str, float]) -> None:
        """`took` gives the seconds that each engine needed for this round."""
        if self._size:
            self._last_round, self._each = took, sum(took.values()) / (size - self._size)
        self._size, self._spent = size, self._spent + sum(took.values())

    @property
    def to_agreement(self) -> float:
        return self._each * _USUAL_END / self.tolerance**2

    @property
    def slowest(self) -> str:
        return max(self._last_round, key=self._last_round.__getitem__)

    @property
    def is_slow(self) -> bool:
        """Judged only from a round that was long enough to outweigh its fixed costs."""
        patience = min(_SLOW_SECONDS, self.seconds)
        return sum(self._last_round.values()) > patience / 12 and self.to_agreement > patience

    def affords(self, size: int) -> bool:
        # Where agreement is far out of reach, only a gross difference is worth looking for.
        allowed = self.seconds / (20 if self.is_slow and self.to_agreement > 5 * self.seconds else 1)
        return not self._each or self._spent + self._each * (size - self._size) <= allowed
