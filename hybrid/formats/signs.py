"""What the form of an expression says about its sign.

A Poisson flow needs a rate that is never negative. So a net rate, such as `a * X - b * Y`, is split into a
forward rate and a backward one.
"""

from collections.abc import Container

from hybrid.formats.draft import ModelDraft
from hybrid.formats.formula import added, apply, if_else, negated, times
from hybrid.model.expressions.functions import COMPARISONS
from hybrid.model.expressions.tree import Draw, Expr, Lookup, Name, Op

_NEVER_NEGATIVE = {*COMPARISONS, "and", "or", "not", "abs", "sqrt", "exp", "cosh", "acos", "acosh"}
_KEEP_SIGNS = {"+", "*", "/", "min", "floor", "ceil", "round", "tanh", "sinh", "atan"}
_DEEPEST = 60


class Signs:
    """`amounts` are the names that are known never to be negative. Constants are judged by their value."""

    def __init__(self, draft: ModelDraft, amounts: Container[str]) -> None:
        self._draft = draft
        self._amounts = amounts
        self._known: dict[str, bool] = {}

    def never_negative(self, expr: Expr, depth: int = 0) -> bool:
        if isinstance(expr, float):
            return expr >= 0
        if isinstance(expr, Lookup):
            return min(expr.table.y) >= 0
        if isinstance(expr, Draw) or depth > _DEEPEST:
            return False
        by_form = self._of_name(expr.name, depth) if isinstance(expr, Name) else self._of_op(expr, depth + 1)
        if by_form:
            return True
        value = self._draft.constant(expr)
        return value is not None and value >= 0

    def _of_name(self, name: str, depth: int) -> bool:
        if name not in self._known:
            self._known[name] = name in self._amounts
            if name in self._draft.variables:
                self._known[name] = self.never_negative(self._draft.variables[name], depth + 1)
        return self._known[name]

    def _of_op(self, expr: Op, depth: int) -> bool:
        if expr.op in _NEVER_NEGATIVE:
            return True
        if expr.op == "max":
            return any(self.never_negative(arg, depth) for arg in expr.args)
        if expr.op == "^":
            exponent = expr.args[1]
            return (isinstance(exponent, float) and exponent % 2 == 0) or self.never_negative(
                expr.args[0], depth
            )
        deciding = (
            expr.args[1:] if expr.op in ("if_else", "%") else expr.args if expr.op in _KEEP_SIGNS else ()
        )
        return bool(deciding) and all(self.never_negative(arg, depth) for arg in deciding)

    def parts(self, expr: Expr, depth: int = 0) -> tuple[Expr, Expr] | None:
        """Two expressions that are never negative, and whose difference is `expr`, term by term."""
        if self.never_negative(expr) or self._is_pair_count(expr):
            return expr, 0.0
        if self._draft.constant(expr) is not None:
            return 0.0, negated(expr)
        if isinstance(expr, Name) and expr.name in self._draft.variables and depth < _DEEPEST:
            return self.parts(self._draft.variables[expr.name], depth + 1)
        if not isinstance(expr, Op) or expr.op not in ("+", "neg", "*", "/", "if_else"):
            return None
        self._draft.spend(len(expr.args))
        found = [self.parts(arg, depth + 1) for arg in expr.args[expr.op == "if_else" :]]
        pairs = [pair for pair in found if pair]
        return _combined(expr, pairs) if len(pairs) == len(found) else None

    def _is_pair_count(self, expr: Expr) -> bool:
        """The `A - 1` of `A * (A - 1)` counts partners. It is not a reverse term."""
        if not (isinstance(expr, Op) and expr.op == "+" and len(expr.args) == 2):
            return False
        amount, taken = expr.args
        return isinstance(amount, Name) and amount.name in self._amounts and taken in (-1.0, -2.0, -3.0)


def _combined(expr: Op, pairs: list[tuple[Expr, Expr]]) -> tuple[Expr, Expr] | None:
    ups, downs = [up for up, _ in pairs], [down for _, down in pairs]
    if expr.op == "+":
        return added(*ups), added(*downs)
    if expr.op == "neg":
        return downs[0], ups[0]
    if expr.op == "if_else":
        return if_else(expr.args[0], *ups), if_else(expr.args[0], *downs) if downs != [0.0, 0.0] else 0.0

    def scaled(a: Expr, b: Expr) -> Expr:
        return 0.0 if a == 0.0 or b == 0.0 else times(a, b) if expr.op == "*" else apply("/", a, b)

    is_mixed = [up != 0.0 and down != 0.0 for up, down in pairs]
    if is_mixed[1] and (is_mixed[0] or expr.op == "/"):
        return None
    return (
        added(scaled(ups[0], ups[1]), scaled(downs[0], downs[1])),
        added(scaled(ups[0], downs[1]), scaled(downs[0], ups[1])),
    )
