"""The laws that a draw can follow. Each has one record here, with all that is known of it but its samplers.

There are two samplers, `engines.des.quantiles` and `kernel.compiled.random.draws`. They share no numerics
with each other or with these records, so that each can be held against the others. A sampler that meets
arguments which make no sense gives NaN, and the run fails where that is used.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

from hybrid.model.expressions.tree import Draw, Expr, Op, nodes, op


class _OnFirstUse:
    """Stands for a module, and imports it when one of its names is first asked for."""

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self._module), name)


# Reading and checking a model needs the records, but not NumPy or SciPy, which are slow to import.
if TYPE_CHECKING:
    import numpy as np
    from scipy import special, stats

    from hybrid.model.distributions import survival
    from hybrid.model.distributions.survival import Survival
    from hybrid.model.expressions.piecewise import Floats
else:
    np, special, stats = _OnFirstUse("numpy"), _OnFirstUse("scipy.special"), _OnFirstUse("scipy.stats")
    survival = _OnFirstUse("hybrid.model.distributions.survival")


@dataclass(frozen=True, kw_only=True)
class Law:
    """Each function takes the law's arguments in their order, after any that its comment names.

    Those that give an `Expr` take expressions, because an argument may read a swept or random parameter.
    """

    arguments: tuple[str, ...]
    example: tuple[float, ...]  # ordinary arguments, at which the tests hold all its parts to each other
    valid: Callable[..., bool]  # whether these numbers make sense
    needs: str  # the same in words, for an error
    mean: Callable[..., Expr]  # what css takes in place of a draw

    # One of these two is needed. Both take arrays.
    quantile: Callable[..., Any] | None = None  # of `u` first: the value that a share `u` of draws lie below
    whole_law: Callable[..., Any] | None = None  # for a law of whole numbers: its twin in `scipy.stats`

    # The rest may be left out.
    least: Callable[..., Expr] = lambda *_: 0.0  # no draw is lower; needed where one can be negative
    may_be_infinite: bool = False  # whether an infinite argument makes sense
    # Of numbers: the law in closed form, for delay lines and steady starts. Otherwise the quantiles serve.
    survival: Callable[..., Survival] | None = None
    # The size of a draw, by which the step is chosen. Otherwise the mean serves.
    scale: Callable[..., Expr] | None = None
    # Of `count` first: the sum of so many draws, as one draw. Otherwise each firing draws its own amount.
    sum_of: Callable[..., Expr] | None = None
    # The law of a stay that is picked in proportion to its length. Otherwise a steady start needs numbers.
    by_length: Callable[..., Draw] | None = None
    # The mean, and the number of equal exponential stages in a row that make the law if that number is whole.
    # Otherwise a lumped stay uses a delay line.
    stages: Callable[..., tuple[Expr, Expr]] | None = None

    @property
    def whole(self) -> bool:
        return self.whole_law is not None

    def quantiles(self, u: Floats, *args: Floats) -> Floats:
        if self.whole_law is not None:
            return np.asarray(self.whole_law(*args).ppf(u))
        assert self.quantile is not None, "a law needs `quantile` or `whole_law`"
        return np.asarray(self.quantile(u, *args))


# The laws that users write by name, with a fixed list of arguments.
LAWS: dict[str, Law] = {}


def _are_counts(*values: float) -> bool:
    return all(value >= 0 and math.isfinite(value) and value == round(value) for value in values)


def _first(first: Expr, *_: Expr) -> Expr:
    return first


def _sum_by_mean_and_sd(law: str) -> Callable[..., Expr]:
    return lambda count, mean, sd: Draw(law, (op("*", mean, count), op("*", sd, op("sqrt", count))))


def _length_bias(mean: Expr, sd: Expr) -> Expr:
    """How many times the mean a stay lasts on average, if it is picked in proportion to its length."""
    return op("+", 1.0, op("^", op("/", sd, mean), 2.0))


def _exponential_survival(mean: float) -> Survival:
    return (
        survival.from_zero(lambda x: np.exp(-x / mean), lambda x: mean * np.exp(-x / mean))
        if mean
        else survival.fixed(0.0)
    )


LAWS["exponential"] = Law(
    arguments=("mean",),
    example=(3.0,),
    valid=lambda mean: mean >= 0,
    needs="a mean of 0 or more",
    mean=_first,
    quantile=lambda u, mean: -mean * np.log1p(-u),
    may_be_infinite=True,  # the stay or the patience never ends
    survival=_exponential_survival,
    sum_of=lambda count, mean: op("*", mean, Draw("erlang", (count, count))),
    stages=lambda mean: (mean, 1.0),
)


def _gamma_quantile(u: Floats, mean: Floats, shape: Floats) -> Any:
    return special.gammaincinv(shape, u) * mean / shape


def _gamma_survival(mean: float, shape: float) -> Survival:
    above, rate = special.gammaincc, shape / mean
    return survival.from_zero(
        lambda x: above(shape, rate * x),
        lambda x: mean * above(shape + 1, rate * x) - x * above(shape, rate * x),
    )


def _gamma_by_length(mean: Expr, sd: Expr) -> Draw:
    longer = _length_bias(mean, sd)
    return Draw("gamma", (op("*", mean, longer), op("*", sd, op("sqrt", longer))))


LAWS["gamma"] = Law(
    arguments=("mean", "sd"),
    example=(6.0, 3.0),
    valid=lambda mean, sd: mean > 0 and sd >= 0,
    needs="mean above 0 and sd of 0 or more",
    mean=_first,
    quantile=lambda u, mean, sd: np.where(sd == 0, mean, _gamma_quantile(u, mean, (mean / sd) ** 2)),
    survival=lambda mean, sd: _gamma_survival(mean, (mean / sd) ** 2) if sd else survival.fixed(mean),
    sum_of=_sum_by_mean_and_sd("gamma"),
    by_length=_gamma_by_length,
    stages=lambda mean, sd: (mean, 1.0 if mean == sd else op("^", op("/", mean, sd), 2.0)),
)

LAWS["erlang"] = Law(
    arguments=("mean", "k"),
    example=(6.0, 3.0),
    valid=lambda mean, k: mean > 0 and k >= 1 and _are_counts(k),
    needs="mean above 0 and a whole k of 1 or more",
    mean=_first,
    quantile=_gamma_quantile,
    survival=_gamma_survival,
    by_length=lambda mean, k: Draw("erlang", (op("*", mean, op("+", 1.0, op("/", 1.0, k))), op("+", k, 1.0))),
    stages=lambda mean, k: (mean, k),
)


def _normal_above(z: Floats) -> Floats:
    # Not SciPy's, so that a run with a lognormal stay need not import it.
    return np.array([math.erfc(value) / 2 for value in (z / math.sqrt(2)).tolist()])


def _lognormal_quantile(u: Floats, mean: Floats, sd: Floats) -> Any:
    sigma = np.sqrt(np.log1p((sd / mean) ** 2))
    return mean * np.exp(sigma * (special.ndtri(u) - sigma / 2))


def _lognormal_survival(mean: float, sd: float) -> Survival:
    sigma = math.sqrt(math.log1p((sd / mean) ** 2))

    def score(x: Floats) -> Floats:
        return np.log(x / mean) / sigma + sigma / 2

    return survival.from_zero(
        lambda x: _normal_above(score(x)),
        lambda x: mean * _normal_above(score(x) - sigma) - x * _normal_above(score(x)),
    )


def _lognormal_by_length(mean: Expr, sd: Expr) -> Draw:
    longer = _length_bias(mean, sd)
    return Draw("lognormal", (op("*", mean, longer), op("*", sd, longer)))


LAWS["lognormal"] = Law(
    arguments=("mean", "sd"),
    example=(2.0, 1.0),
    valid=lambda mean, sd: mean > 0 and sd >= 0,
    needs="mean above 0 and sd of 0 or more",
    mean=_first,
    quantile=_lognormal_quantile,
    survival=lambda mean, sd: _lognormal_survival(mean, sd) if sd else survival.fixed(mean),
    by_length=_lognormal_by_length,
)


def _normal_survival(mean: float, sd: float) -> Survival:
    def excess(x: Floats) -> Floats:
        z = (x - mean) / sd
        return np.asarray(sd * (np.exp(-z * z / 2) / math.sqrt(math.tau) - z * _normal_above(z)))

    return survival.Survival(-math.inf, lambda x: _normal_above((x - mean) / sd), excess)


LAWS["normal"] = Law(
    arguments=("mean", "sd"),
    example=(1.0, 2.0),
    valid=lambda mean, sd: sd >= 0,
    needs="an sd of 0 or more",
    mean=_first,
    quantile=lambda u, mean, sd: mean + sd * special.ndtri(u),
    least=lambda mean, sd: -math.inf,
    survival=lambda mean, sd: _normal_survival(mean, sd) if sd else survival.fixed(mean),
    sum_of=_sum_by_mean_and_sd("normal"),
)


def _positive_normal_mean(mean: Expr, sd: Expr) -> Expr:
    z = op("/", mean, op("*", sd, -math.sqrt(2)))
    gain = op("/", op("exp", op("neg", op("*", z, z))), Op("erfc", (z,)))
    return op("if_else", sd, op("+", mean, op("*", op("*", sd, gain), (2 / math.pi) ** 0.5)), mean)


def _positive_normal_quantile(u: Floats, mean: Floats, sd: Floats) -> Any:
    beyond = (1 - u) * special.ndtr(mean / sd)
    return np.where(sd == 0, mean, np.maximum(mean - sd * special.ndtri(beyond), 0.0))


# What a normal duration becomes in the flat model: it is drawn again while it is negative. Users cannot write
# it, and its arguments are those of the normal law that they wrote.
POSITIVE_NORMAL = "positive_normal"
_POSITIVE_NORMAL = Law(
    arguments=LAWS["normal"].arguments,
    example=LAWS["normal"].example,
    valid=LAWS["normal"].valid,
    needs=LAWS["normal"].needs,
    mean=_positive_normal_mean,
    quantile=_positive_normal_quantile,
    survival=lambda mean, sd: (
        survival.not_negative(_normal_survival(mean, sd)) if sd else survival.fixed(mean)
    ),
    scale=_first,
)

LAWS["uniform"] = Law(
    arguments=("low", "high"),
    example=(2.0, 5.0),
    valid=lambda low, high: low <= high,
    needs="low <= high",
    mean=lambda low, high: op("/", op("+", low, high), 2.0),
    quantile=lambda u, low, high: low + (high - low) * u,
    least=_first,
    survival=lambda low, high: (
        survival.polygon((low, high), (1.0, 1.0)) if high > low else survival.fixed(low)
    ),
)


def _triangular_quantile(u: Floats, low: Floats, mode: Floats, high: Floats) -> Any:
    width = high - low
    rising, falling = np.sqrt(u * width * (mode - low)), np.sqrt((1 - u) * width * (high - mode))
    return np.where(u * width < mode - low, low + rising, high - falling)


LAWS["triangular"] = Law(
    arguments=("low", "mode", "high"),
    example=(1.0, 2.0, 5.0),
    valid=lambda low, mode, high: low <= mode <= high,
    needs="low <= mode <= high",
    mean=lambda low, mode, high: op("/", op("+", low, mode, high), 3.0),
    quantile=_triangular_quantile,
    least=_first,
    survival=lambda low, mode, high: (
        survival.polygon((low, mode, high), (0.0, 1.0, 0.0)) if high > low else survival.fixed(low)
    ),
    scale=lambda low, mode, high: op("/", op("+", low, high), 2.0),
)


def _weibull_survival(shape: float, scale: float) -> Survival:
    mean = scale * special.gamma(1 + 1 / shape)

    def above(x: Floats) -> Floats:
        return np.exp(-((x / scale) ** shape))

    return survival.from_zero(
        above, lambda x: mean * special.gammaincc(1 + 1 / shape, (x / scale) ** shape) - x * above(x)
    )


LAWS["weibull"] = Law(
    arguments=("shape", "scale"),
    example=(1.5, 2.0),
    valid=lambda shape, scale: shape > 0 < scale,
    needs="shape and scale above 0",
    # Only the kernel knows `gamma_function` and `erfc`, so a law whose mean uses them must give its scale.
    mean=lambda shape, scale: op("*", scale, Op("gamma_function", (op("+", 1.0, op("/", 1.0, shape)),))),
    quantile=lambda u, shape, scale: scale * (-np.log1p(-u)) ** (1 / shape),
    survival=_weibull_survival,
    scale=lambda shape, scale: scale,
)

LAWS["poisson"] = Law(
    arguments=("mean",),
    example=(3.0,),
    valid=lambda mean: mean >= 0,
    needs="a mean of 0 or more",
    mean=_first,
    whole_law=lambda mean: stats.poisson(mean),
    sum_of=lambda count, mean: Draw("poisson", (op("*", mean, count),)),
)

LAWS["binomial"] = Law(
    arguments=("n", "p"),
    example=(20.0, 0.3),
    valid=lambda n, p: _are_counts(n) and 0 <= p <= 1,
    needs="a whole n and p from 0 to 1",
    mean=lambda n, p: op("*", n, p),
    whole_law=lambda n, p: stats.binom(n, p),
    scale=_first,
    sum_of=lambda count, n, p: Draw("binomial", (op("*", n, count), p)),
)

LAWS["hypergeometric"] = Law(
    arguments=("good", "bad", "draws"),
    example=(7.0, 12.0, 9.0),
    valid=lambda good, bad, draws: _are_counts(good, bad, draws) and draws <= good + bad,
    needs="whole numbers, with draws <= good + bad",
    mean=lambda good, bad, draws: op("/", op("*", good, draws), op("max", op("+", good, bad), 1e-300)),
    whole_law=lambda good, bad, draws: stats.hypergeom(good + bad, good, draws),
    scale=_first,
)

# Every law that has a record.
RECORDS = {**LAWS, POSITIVE_NORMAL: _POSITIVE_NORMAL}

# These have no record. Three are ways to build a law from parts, and the last serves a steady start alone.

# `Draw.table`: in a step table, x are the values and y their weights; a linear table is the density's shape.
EMPIRICAL = "empirical"
# args: weight, value, weight, value, ... The weights add up to 1, and only the chosen value counts.
MIXTURE = "mixture"
# args: the n chances to start in each phase, then the n by n rates, row by row. Off the diagonal stands the
# rate from phase to phase, and on it minus the whole rate of leaving that phase.
PHASE_TYPE = "phase_type"
# args: arrival rate, mean stay, servers, capacity, rate at which each waiting entity gives up. The
# stationary content of that birth-death chain. Servers and capacity may be infinite.
STEADY_QUEUE = "steady_queue"


def phases_of(draw: Draw) -> int:
    """The number of phases of a phase-type law."""
    return (math.isqrt(1 + 4 * len(draw.args)) - 1) // 2


def can_be_negative(draw: Draw) -> bool:
    """False only where the law's record shows that no draw is below 0."""
    least = RECORDS[draw.law].least(*draw.args) if draw.law in RECORDS else None
    return not (isinstance(least, float) and least >= 0)


def is_redrawn(duration: Expr) -> bool:
    """Whether a negative value of this duration, such as `5 + normal(0, 3)`, is drawn again, not an error."""
    return any(isinstance(node, Draw) and node.law == "normal" for node in nodes(duration))


def exponential_mean(duration: Expr | None) -> Expr | None:
    """The mean of a duration that is plainly exponential. Such a stay follows that mean as it changes."""
    if isinstance(duration, Draw) and duration.law == "exponential":
        mean = duration.args[0]
        return None if any(isinstance(node, Draw) for node in nodes(mean)) else mean
    return None
