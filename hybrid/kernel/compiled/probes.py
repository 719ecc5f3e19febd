"""Ways in for the tests, to parts that no model reaches by themselves."""

from hybrid.kernel.compiled.core.native import exported
from hybrid.kernel.compiled.core.simd import WIDE, rows_of, sum_of, to_single, where, wide_of
from hybrid.kernel.compiled.random.poisson import poisson_part, poisson_quantile
from hybrid.kernel.layout.records import Array


@exported
def poisson_quantiles(means: Array[float], chances: Array[float], counts: Array[float]) -> None:
    for first in range(0, len(counts), WIDE):
        u = wide_of(chances)[first]
        estimates, doubts = poisson_part(wide_of(means)[first], to_single(where(u < 0.5, u, u - 1.0)))
        wide_of(counts)[first] = estimates
        for lane in range(WIDE):
            if doubts >> lane & 1:
                counts[first + lane] = poisson_quantile(means[first + lane], chances[first + lane])


@exported
def item_at(numbers: Array[float], index: int) -> float:
    return numbers[index]


@exported
def row_total(numbers: Array[float], first: int) -> float:
    return float(sum_of(rows_of(numbers)[first]))
