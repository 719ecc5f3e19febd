"""The signs that an expression can ever have, given those of the names that it reads."""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias

from hybrid.model.expressions.functions import COMPARISONS
from hybrid.model.expressions.ordering import needed_first
from hybrid.model.expressions.tree import Expr, Lookup, Name, Op, names_in

SignSet: TypeAlias = frozenset[int]  # of -1, 0 and 1
ANY, NOT_NEGATIVE, ZERO = frozenset((-1, 0, 1)), frozenset((0, 1)), frozenset((0,))

_NEVER_NEGATIVE = (*COMPARISONS, "and", "or", "not", "exp", "cosh", "acos", "acosh")
_KEEP_THE_SIGN = ("sqrt", "tanh", "atan", "sinh", "asin", "asinh", "atanh")


def signs_of(numbers: Iterable[float]) -> SignSet:
    return frozenset((number > 0) - (number < 0) for number in numbers)


class Signs:
    def __init__(self, variables: Mapping[str, Expr], of_name: Callable[[str], SignSet]) -> None:
        """`of_name` gives those of any name that is not among the `variables`."""
        self._variables, self._of_name = variables, of_name
        self._known: dict[str, SignSet] = {}

    def of(self, expr: Expr) -> SignSet:
        variables, known = self._variables, self._known
        for name, _ in needed_first(names_in(expr), lambda name: names_in(variables.get(name, 0.0)), known):
            known[name] = self._of(variables[name]) if name in variables else self._of_name(name)
        return self._of(expr)

    def _of(self, expr: Expr) -> SignSet:
        if isinstance(expr, float):
            return signs_of([expr])
        if isinstance(expr, Name):
            return self._known[expr.name]
        if isinstance(expr, Lookup):
            return signs_of(expr.table.y) | ZERO
        if not isinstance(expr, Op):
            return ANY
        args = [self._of(arg) for arg in expr.args]
        a, b = args[0], args[-1]
        match expr.op:
            case "+" | "min":
                return ZERO.union(*args)
            case "max":
                return ZERO.union(*args) & (ANY if all(-1 in arg for arg in args) else NOT_NEGATIVE)
            case "if_else":
                return args[1] | b
            case "-":
                return ZERO | a | {-sign for sign in b}
            case "neg":
                return frozenset(-sign for sign in a)
            case "abs":
                return frozenset(map(abs, a))
            case "/" if b == ZERO:
                return ANY
            case "*" | "/":
                return frozenset(one * other for one in a for other in b)
            case "^":
                return ANY if -1 in a else NOT_NEGATIVE
        return NOT_NEGATIVE if expr.op in _NEVER_NEGATIVE else a if expr.op in _KEEP_THE_SIGN else ANY
