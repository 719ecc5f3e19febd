"""The Poisson quantile, exact at every mean.

A row is first estimated in single precision, with a bound on the error. The few lanes whose estimate lies
too near a whole number are settled in double precision, and if need be by summing the law itself.
Large means use the expansion and the error bound of Giles (2016, ACM TOMS Algorithm 955).
"""

import math

import numpy as np

from hybrid.kernel.compiled.core.elementary import (
    LN2,
    ROOT_TWO_PI,
    c_exp,
    c_log,
    fitted,
    log1p,
    normal_quantile,
    quantile_ratio,
)
from hybrid.kernel.compiled.core.native import compiled, from_c, generic
from hybrid.kernel.compiled.core.simd import (
    Value,
    all_negative,
    any_negative,
    count_down,
    exponent,
    filled,
    floor,
    greater,
    lanes_in,
    least_not_negative,
    lesser,
    mantissa,
    multiply_add,
    nearest,
    polynomial,
    power_of_two,
    sqrt,
    to_double,
    to_single,
    where,
)

_SMALL = 12.0
# Below this, a single holds a mean well enough to find its whole part.
_MODERATE = 4096.0
# The mass at k is e^-mean (mean / 8)^k times a factor, so that neither leaves the range of singles.
_TERMS = 48
_FACTORS = np.array([-(8**k) / math.factorial(k) for k in range(1, _TERMS + 1)], np.float32)
_TALLY = 1.5 * 2**23
_DEPTH = 6.0
_QUANTILE = fitted(quantile_ratio, 0, _DEPTH, 10)
_MIDDLE = (0.5**0.5 + 2**0.5) / 2
_LOG = fitted(lambda x: -math.log(x) - _DEPTH / 2, 0.5**0.5, 2**0.5, 8)
_EXP2 = fitted(lambda r: 2**r, -0.5, 0.5, 6)
# Above the errors that single precision makes in the distribution function and in the normal quantile.
_CHANCE_ERROR = 4e-6
_QUANTILE_ERROR = 3e-6
_lgamma = from_c("lgamma", float, float)


@generic
def _expansion(w: Value, root: Value, inverse_root: Value) -> tuple[Value, Value]:
    """How far the continuous quantile lies above the mean, and the most that this can be off."""
    square = w * w
    third = multiply_add(square, -1 / 72, -1 / 36) * inverse_root
    offset = multiply_add(w, root + third, multiply_add(square, 1 / 6, 1 / 3))
    return offset, polynomial(square, (1 / 40, 1 / 80, 1 / 160)) * (inverse_root * inverse_root)


@generic
def _next_term(sums: Value, growth: Value, passed: int) -> tuple[Value, Value, Value, Value]:
    count, term, rest, closest = sums
    term = multiply_add(term, growth, 1e-20)
    following = multiply_add(term, _FACTORS[passed & 63], rest)
    return count_down(count, rest), term, following, least_not_negative(closest, following)


@generic
def _by_summing(mean: Value, folded: Value) -> tuple[Value, Value]:
    """The quantile, and a margin that is negative where it is in doubt."""
    power = mean * (-1 / LN2)
    k = nearest(power)
    term = polynomial(power - k, _EXP2) * power_of_two(k)
    rest = (folded - floor(folded) + _CHANCE_ERROR) - term
    sums = filled(mean, _TALLY), term, rest, least_not_negative(filled(mean, 1.0), rest)
    growth, passed = mean * 0.125, 0
    while True:
        # Four at a time, so that the processor more often guesses when the loop ends.
        sums = _next_term(_next_term(sums, growth, passed), growth, passed + 1)
        sums = _next_term(_next_term(sums, growth, passed + 2), growth, passed + 3)
        passed += 4
        count, _, rest, closest = sums
        if all_negative(rest) or passed == _TERMS:
            return count - (_TALLY - passed), closest - 2 * _CHANCE_ERROR


@generic
def _by_expansion(mean: Value, folded: Value) -> tuple[Value, Value]:
    """How far the quantile lies above the mean, and how far that must be from a whole number."""
    product = abs(folded) * multiply_add(abs(folded), -4.0, 4.0)
    f = mantissa(product) - _MIDDLE
    depth = multiply_add(exponent(product), -LN2, polynomial(f, _LOG))
    centred = multiply_add(folded - floor(folded), 2.0, -1.0)
    root = sqrt(mean)
    offset, error = _expansion(centred * polynomial(depth, _QUANTILE), root, 1.0 / root)
    return offset, where(depth < _DEPTH / 2, multiply_add(root, _QUANTILE_ERROR, error), 1.0)


@generic
def _large(mean: Value, single: Value, folded: Value) -> tuple[Value, Value]:
    offset, error = _by_expansion(single, folded)
    if all_negative(single - _MODERATE):
        above = single + offset
        count, error = to_double(floor(above)), multiply_add(single, 2.0**-22, error)
    else:
        above = to_single(mean - floor(mean)) + offset
        count = floor(mean) + to_double(floor(above))
    return count, abs(above - nearest(above)) - error


@generic
def poisson_part(mean: Value, folded: Value) -> tuple[Value, int]:
    """The quantiles at u, and the lanes that `poisson_quantile` must settle.

    `folded` is u below a half and u - 1 above it, so that both tails keep their digits. It is never 0.
    """
    single = to_single(mean)
    excess = single - _SMALL
    if all_negative(excess):
        summed, margin = _by_summing(single, folded)
        count = to_double(summed)
    else:
        count, margin = _large(mean, lesser(greater(single, _SMALL), 1e30), folded)
        if any_negative(excess):
            summed, small_margin = _by_summing(where(excess < 0.0, single, 0.0), folded)
            count = where(to_double(excess) < 0.0, to_double(summed), count)
            margin = where(excess < 0.0, small_margin, margin)
    return count, lanes_in(margin < 0.0) if any_negative(margin) else 0


@compiled
def _mass(k: float, mean: float) -> float:
    if k < 100.0:
        small: float = c_exp(k * c_log(mean) - mean - _lgamma(k + 1.0))
        return small
    # Stirling's series, arranged so that no large terms cancel.
    gap = (k - mean) / mean
    if abs(gap) < 0.01:
        deviance = mean * gap * gap * polynomial(-gap, (1 / 2, 1 / 6, 1 / 12, 1 / 20, 1 / 30, 1 / 42, 1 / 56))
    else:
        deviance = k * log1p(gap) - (k - mean)
    remainder = polynomial(1.0 / (k * k), (1 / 12, -1 / 360, 1 / 1260)) / k
    large: float = c_exp(-deviance - remainder) / (ROOT_TWO_PI * sqrt(k))
    return large


@compiled
def _settled(mean: float, u: float, k: float) -> float:
    """The quantile, found from the guess `k` by summing the nearer tail."""
    mass = _mass(k, mean)
    term, place, tail = mass, k, 0.0
    while term > 1e-17 * tail:
        if u < 0.5:
            tail += term
            term *= place / mean
            place -= 1.0
        else:
            place += 1.0
            term *= mean / place
            tail += term
    excess = tail - u if u < 0.5 else (1.0 - u) - tail
    while excess < 0.0 and mass > 0.0:
        k += 1.0
        mass *= mean / k
        excess += mass
    while excess >= mass and k > 0.0:
        excess -= mass
        mass *= k / mean
        k -= 1.0
    return k


@compiled
def poisson_quantile(mean: float, u: float) -> float:
    if mean < 2 * _SMALL:
        term = c_exp(-mean)
        rest, k = u - term, 0.0
        while rest > 0.0 and term > 1e-19:
            k += 1.0
            term *= mean / k
            rest -= term
        return k
    w, root = normal_quantile(u), sqrt(mean)
    offset, error = _expansion(w, root, 1.0 / root)
    base = floor(mean)
    above = (mean - base) + offset
    guess: float = greater(base + floor(above), 0.0)
    if abs(above - nearest(above)) > error + root * 1e-14 and w > -0.8 * root:
        return guess
    return _settled(mean, u, guess)
