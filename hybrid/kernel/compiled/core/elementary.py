"""exp, log and the normal quantile, as polynomials that work on rows."""

import math
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from statistics import NormalDist

from hybrid.kernel.compiled.core.native import compiled, from_c, generic
from hybrid.kernel.compiled.core.simd import (
    Value,
    exponent,
    greater,
    lesser,
    mantissa,
    multiply_add,
    nearest,
    polynomial,
    power_of_two,
    sqrt,
    where,
)

INF = math.inf
NAN = math.nan
LN2 = math.log(2)
ROOT_TWO_PI = math.sqrt(2 * math.pi)
# The first part has so few bits that its product with an exponent is exact.
_LN2_HIGH = round(LN2 * 2**32) / 2**32
_LN2_LOW = float(Decimal(2).ln() - Decimal(_LN2_HIGH))
_EXP = tuple(1 / math.factorial(k) for k in range(2, 14))
_ATANH = tuple(2 / (2 * k + 1) for k in range(1, 11))

erfc = from_c("erfc", float, float)
expm1 = from_c("expm1", float, float)
log1p = from_c("log1p", float, float)
# For single numbers that no row has to match, the C library's are quicker.
c_exp = from_c("exp", float, float)
c_log = from_c("log", float, float)
c_pow = from_c("pow", float, float, float)


def fitted(function: Callable[[float], float], low: float, high: float, size: int) -> tuple[float, ...]:
    """The polynomial in x - (low + high) / 2 that meets `function` at the Chebyshev points of the range."""
    middle, half = (low + high) / 2, (high - low) / 2
    points = [middle + half * math.cos(math.pi * (k + 0.5) / size) for k in range(size)]
    nodes = [Fraction(point) - Fraction(middle) for point in points]
    differences = [Fraction(function(point)) for point in points]
    for order in range(1, size):
        for k in reversed(range(order, size)):
            differences[k] = (differences[k] - differences[k - 1]) / (nodes[k] - nodes[k - order])
    terms: list[Fraction] = []
    for node, difference in zip(reversed(nodes), reversed(differences), strict=True):
        terms = [a - node * b for a, b in zip([difference, *terms], [*terms, Fraction(0)], strict=True)]
    return tuple(map(float, terms))


def quantile_ratio(depth: float) -> float:
    """The normal quantile at u over 2u - 1, where depth = -log(4u(1 - u)). It is smooth (Giles, 2012)."""
    centred = math.sqrt(-math.expm1(-depth))
    tail = math.exp(-depth) / (2 * (1 + centred))
    return -NormalDist().inv_cdf(tail) / (1 - 2 * tail)


_SQUARES = (3 - 8**0.5) ** 2
_HAZARD = fitted(lambda square: -2 * math.atanh(square**0.5) / square**0.5, 0, _SQUARES, 6)
_DEPTH = 6.0
_QUANTILE = fitted(quantile_ratio, 0, _DEPTH, 24)


@generic
def exp(x: Value) -> Value:
    x = lesser(greater(x, -746.0), 710.0)
    k = nearest(x * (1 / LN2))
    r = multiply_add(k, -_LN2_LOW, multiply_add(k, -_LN2_HIGH, x))
    # Two factors, so that the result can overflow or be subnormal though neither of them is.
    half = nearest(k * 0.5)
    return (1.0 + multiply_add(r * r, polynomial(r, _EXP), r)) * power_of_two(half) * power_of_two(k - half)


@generic
def hazard_of(u: Value) -> Value:
    """-log(u) of a uniform number, to 13 digits."""
    s = (mantissa(u) - 1.0) / (mantissa(u) + 1.0)
    return multiply_add(exponent(u), -LN2, s * polynomial(multiply_add(s, s, -_SQUARES / 2), _HAZARD))


@generic
def log(x: Value) -> Value:
    tiny = x < 1e-300
    scaled = where(tiny, x * 2.0**64, x)
    k = exponent(scaled) - where(tiny, 64.0, 0.0)
    f = mantissa(scaled) - 1.0
    s = f / (2.0 + f)
    lost = s * (f - s * s * polynomial(s * s, _ATANH))
    result = multiply_add(k, _LN2_HIGH, f - multiply_add(k, -_LN2_LOW, lost))
    return where(x > 0.0, where(x < INF, result, x), where(x == 0.0, -INF, NAN))


@compiled
def normal_quantile(u: float) -> float:
    depth = -c_log(4.0 * u * (1.0 - u))
    if depth < _DEPTH:
        result: float = (2.0 * u - 1.0) * polynomial(depth - _DEPTH / 2, _QUANTILE)
        return result
    tail = lesser(u, 1.0 - u)
    w: float = sqrt(-2.0 * c_log(tail))
    # Newton's method on the logarithm of the tail, which is concave: it closes in from above.
    for _ in range(7):
        beyond = 0.5 * erfc(w * 0.5**0.5)
        w += c_log(beyond / tail) * beyond * ROOT_TWO_PI * c_exp(0.5 * w * w)
    return w if u > 0.5 else -w
