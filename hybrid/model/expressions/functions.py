"""What each operator and function means. None raises: as in IEEE 754, they give NaN or infinity."""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple


class Function(NamedTuple):
    apply: Callable[..., float]
    arity: int | None  # None: one or more


def divide(a: float, b: float) -> float:
    if b:
        return a / b
    return math.nan if a == 0 or a != a else math.copysign(math.inf, a) * math.copysign(1.0, b)


def modulo(a: float, b: float) -> float:
    """The remainder has the sign of the divisor, so that `t % 24` is a time of day before 0 too."""
    return a % b if b else math.nan


def power(a: float, b: float) -> float:
    try:
        return math.pow(a, b)
    except OverflowError:
        return -math.inf if a < 0 and b % 2 == 1 else math.inf
    except ValueError:
        return math.inf if a == 0 else math.nan


def _least(*values: float) -> float:
    return math.nan if any(value != value for value in values) else min(values)


def _greatest(*values: float) -> float:
    return math.nan if any(value != value for value in values) else max(values)


def _if_else(condition: float, then: float, otherwise: float) -> float:
    return condition if condition != condition else then if condition else otherwise


def _total(function: Callable[[float], float], poles: dict[float, float] | None = None) -> Function:
    def apply(x: float) -> float:
        try:
            return function(x)
        except OverflowError:
            return math.copysign(math.inf, x) if function is math.sinh else math.inf
        except ValueError:
            return (poles or {}).get(x, math.nan)

    return Function(apply, 1)


def _whole(function: Callable[[float], float]) -> Function:
    return Function(lambda x: float(function(x)) if math.isfinite(x) else x, 1)


def _round_half_away(x: float) -> float:
    below = math.floor(abs(x))
    return math.copysign(below + (abs(x) - below >= 0.5), x)


def _test(function: Callable[[float, float], object]) -> Function:
    return Function(lambda a, b: 1.0 if function(a, b) else 0.0, 2)


COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

FUNCTIONS: dict[str, Function] = {
    "+": Function(lambda *terms: reduce(operator.add, terms), None),
    "-": Function(operator.sub, 2),
    "neg": Function(operator.neg, 1),
    "*": Function(operator.mul, 2),
    "/": Function(divide, 2),
    "%": Function(modulo, 2),
    "^": Function(power, 2),
    "<": _test(operator.lt),
    "<=": _test(operator.le),
    ">": _test(operator.gt),
    ">=": _test(operator.ge),
    "==": _test(operator.eq),
    "!=": _test(operator.ne),
    "and": _test(lambda a, b: a and b),
    "or": _test(lambda a, b: a or b),
    "not": Function(lambda x: 0.0 if x else 1.0, 1),
    "if_else": Function(_if_else, 3),
    "min": Function(_least, None),
    "max": Function(_greatest, None),
    "abs": Function(abs, 1),
    "sqrt": _total(math.sqrt),
    "exp": _total(math.exp),
    "log": _total(math.log, {0.0: -math.inf}),
    "log10": _total(math.log10, {0.0: -math.inf}),
    "floor": _whole(math.floor),
    "ceil": _whole(math.ceil),
    "round": _whole(_round_half_away),
    "sin": _total(math.sin),
    "cos": _total(math.cos),
    "tan": _total(math.tan),
    "asin": _total(math.asin),
    "acos": _total(math.acos),
    "atan": _total(math.atan),
    "sinh": _total(math.sinh),
    "cosh": _total(math.cosh),
    "tanh": _total(math.tanh),
    "asinh": _total(math.asinh),
    "acosh": _total(math.acosh),
    "atanh": _total(math.atanh, {1.0: math.inf, -1.0: -math.inf}),
}

# What users may write before a bracket, and the entry above that it means.
SPELLINGS: dict[str, str] = {
    **{name: name for name in FUNCTIONS if name[0].isalpha() and name not in ("neg", "and", "or", "not")},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "ln": "log",
}
