"""The accuracy that `dt = "auto"` promises, for each statistic: an outcome, or a band at one time."""

import math

import numpy as np

from hybrid.model.chance import names_under_chance
from hybrid.model.expressions.piecewise import Floats
from hybrid.model.expressions.tree import TIME, Name, Op, nodes
from hybrid.model.flat import FlatModel
from hybrid.studies.step.pilot import Pilot

SHARE_OF_MEAN = 0.02
TIGHTEST_IN_SD = 0.02
WITHOUT_SPREAD = 1e-4
# A spread or a size this far below the numbers around it is rounding.
ROUNDING = 1e-9
# The search uses only this share of what is allowed.
MARGIN = 0.8
_OVERBLOWN = 30.0


class Sample:
    """The moments of each statistic, over the replications in which it is finite."""

    def __init__(self, values: Floats) -> None:
        known = np.isfinite(values)
        self.finite = known.mean(axis=0)
        self.share = np.maximum(self.finite, 1 / len(values))
        values = values if known.all() else np.where(known, values, 0.0)
        self.is_whole = (values[:32] % 1 == 0).all(axis=0)
        self.mean = values.mean(axis=0) / self.share
        self.deviations = (values - self.mean) * known
        self.variance = mean_square(self.deviations) / self.share
        kurtosis = mean_square(self.deviations * self.deviations) / self.share / self.variance**2
        self.variance_of_sd = self.variance * np.fmax(kurtosis - 1, 2.0) / 4 / self.share


def mean_square(values: Floats) -> Floats:
    return np.asarray(np.einsum("i...,i...->...", values, values) / len(values))


def clear_of_chance(statistics: int, count: int) -> float:
    """The standard errors that the largest of so many differences seldom reaches by chance."""
    normal = math.sqrt(2 * math.log(20 * max(statistics, 1)))
    return normal * (1 + normal * normal / (3 * count))


def _averaged(model: FlatModel) -> set[str]:
    """The totals that are divided by a time, as in `average`."""
    totals, found = {name for name, watch in model.watches.items() if watch.kind == "total"}, set[str]()
    for expr in (*model.variables.values(), *model.outcomes.values()) if totals else ():
        for node in nodes(expr):
            match node:
                case Op("/", (Name(name), divisor)) if name in totals and TIME.name in model.reads(divisor):
                    found.add(name)
    return found


class Accuracy:
    """`sizes` says for each point how large a stock, count or integral can be along the way."""

    def __init__(self, pilot: Pilot, sizes: dict[str, Floats]) -> None:
        model, times = pilot.model, len(pilot.job.times)
        self.pilot, self._outcomes = pilot, len(model.outcomes)
        reads = [model.reads(expr) for expr in model.outcomes.values()]
        made_from = [*reads, *((name,) for name in model.recorded)]
        # An average is as large as what it averages, however long the run and so its total.
        sizes = sizes | {name: sizes[name] / pilot.span for name in _averaged(model) & sizes.keys()}
        nothing = np.zeros(pilot.width)
        around = [
            np.max([nothing, *(sizes.get(name, nothing) for name in names)], axis=0) for names in made_from
        ]
        table = np.reshape(around, (-1, pilot.width)).T
        # By point and statistic: the size of what it is made from.
        self.around = np.hstack([table[:, : len(reads)], np.tile(table[:, len(reads) :], times)])
        is_judged = [names.isdisjoint(pilot.exact_watches) for names in reads]
        self.is_judged = np.append(is_judged, np.ones(times * len(model.recorded))).astype(bool)
        # Only where some stock is continuous can steps of random length blur what chance does not touch.
        self._is_certain = np.zeros_like(self.is_judged)
        if pilot.is_random and any(stock.continuous for stock in model.stocks.values()):
            is_certain = list(map(names_under_chance(model).isdisjoint, made_from))
            self._is_certain[:] = is_certain[: len(reads)] + is_certain[len(reads) :] * times

    def spread_of(self, variance: Floats) -> Floats:
        """Each standard deviation. It is 0 where replications differ by the errors of their steps alone."""
        return np.where(self._is_certain, 0.0, np.sqrt(variance))

    def is_overblown(self, rows: Floats) -> bool:
        """Whether any size is far above the value that it goes with."""
        return bool((self.around > _OVERBLOWN * np.abs(rows).max(axis=0)).any())

    def name_of(self, statistic: int) -> str:
        model, index = self.pilot.model, statistic % len(self.is_judged)
        if index < self._outcomes:
            return list(model.outcomes)[index]
        return model.recorded[(index - self._outcomes) % len(model.recorded)]

    def allowed(
        self, sample: Sample, sd: Floats, around: Floats, relaxed: bool, gap: Floats | float = 0.0
    ) -> Floats:
        """The error of each mean, which may itself be off by `gap`.

        If `relaxed`, a real value near 0 is held to 1e-4 of what is `around` it, and not of itself.
        """
        size = np.abs(sample.mean)
        allowed = np.maximum(SHARE_OF_MEAN * (size - gap), TIGHTEST_IN_SD * sd)
        allowed = np.minimum(allowed, self.pilot.job.loosest_in_sd * sd)
        widest = np.maximum(size, around)
        # A band is read as a curve, so its size is its height.
        size = np.where(
            np.arange(size.shape[1]) < self._outcomes, np.maximum(size, ROUNDING * widest), widest
        )
        allowed = np.where(sd <= ROUNDING * widest, WITHOUT_SPREAD * size, allowed)
        return np.asarray(np.maximum(allowed, WITHOUT_SPREAD * widest * ~sample.is_whole * relaxed))
