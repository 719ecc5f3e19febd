"""Hold samples against theory, in standard errors.

The errors come from the law, never from the sample: a wild sample would widen its own tolerance.
"""

import math
import tomllib
from typing import NamedTuple

import numpy as np

from hybrid.model.declared.model import model_of

STANDARD_ERRORS = 4.5
# A bound for the normal law (3), and for any Poisson or binomial law whose variance is at least 1.
LIGHT_TAILS = 4.0
ROUNDING = 1e-12


class AtMost(float):
    """An upper bound, in place of an sd that theory does not give. Say beside it why it holds."""


class Law(NamedTuple):
    """What `assert_law(values, *law)` needs."""

    mean: float
    sd: float
    kurtosis: float = LIGHT_TAILS


def model_from(text):
    return model_of(tomllib.loads(text))


def assert_law(values, mean, sd, kurtosis=LIGHT_TAILS, *, bias=0.0):
    """The sample's mean and sd lie within 4.5 standard errors, plus the share `bias`, of the law's.

    `kurtosis` is the law's fourth central moment over sd**4, or a bound on it. An exponential law has 9.
    If `sd` is an `AtMost`, the sample's may be any amount smaller.
    """
    values = np.asarray(values, float)
    count = len(values)
    assert count > 1, f"{count} values are no sample"
    rounding = ROUNDING * abs(mean)

    allowed = STANDARD_ERRORS * sd / math.sqrt(count) + bias * abs(mean) + rounding
    assert abs(values.mean() - mean) <= allowed, f"mean {values.mean():.6g}, not {mean:.6g} ± {allowed:.2g}"

    # The relative error of a sample's sd is half that of its variance.
    error = sd * math.sqrt((kurtosis - (count - 3) / (count - 1)) / count) / 2
    allowed, spread = STANDARD_ERRORS * error + bias * sd + rounding, values.std(ddof=1)
    if isinstance(sd, AtMost):
        assert spread <= sd + allowed, f"sd {spread:.6g}, above {sd:.6g} + {allowed:.2g}"
    else:
        assert abs(spread - sd) <= allowed, f"sd {spread:.6g}, not {sd:.6g} ± {allowed:.2g}"


def law_of(distribution):
    """The law of one of SciPy's distributions."""
    with np.errstate(divide="ignore"):  # a certain value has no kurtosis
        mean, variance, excess = map(float, distribution.stats("mvk"))
    return Law(mean, math.sqrt(variance), 3 + excess if variance else LIGHT_TAILS)


def law_with(chances, values=None):
    """The law that gives these chances to these values, or else to 0, 1, 2 and so on."""
    values = np.arange(len(chances)) if values is None else np.asarray(values, float)
    return law_with_moments(*(np.dot(chances, values**power) for power in (1, 2, 3, 4)))


def law_with_moments(mean, second, third, fourth):
    """The moments are about 0."""
    variance = second - mean**2
    central = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
    return Law(mean, math.sqrt(variance), central / variance**2)


def share(chance):
    """The law of something true or false. Its sd follows from its mean, so it needs no test from below."""
    variance = chance * (1 - chance)
    return Law(chance, AtMost(math.sqrt(variance)), 1 / variance - 3)
