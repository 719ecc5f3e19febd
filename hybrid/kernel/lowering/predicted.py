"""Rates in a predicted state, in which a count is a mean and need not be whole.

`Q >= 1` is false of 0.99 entities and `Q == 0` of 0.01, however short the step. So whatever jumps reads the
nearest whole number, which is the real count once the step is short.
"""

from hybrid.kernel.lowering.draft import Draft
from hybrid.model.expressions.functions import COMPARISONS
from hybrid.model.expressions.tree import Expr, Lookup, Name, Op, names_in, nodes, op, substitute
from hybrid.model.flat import HIDDEN

_JUMPS = frozenset((*COMPARISONS, "and", "or", "not", "floor", "ceil", "round", "%"))


def nearest_whole(count: Expr) -> Expr:
    return op("floor", op("+", count, 0.5))


def _jumps(node: Expr) -> bool:
    if isinstance(node, Lookup):
        return not node.table.linear
    return isinstance(node, Op) and (node.op in _JUMPS or node.op == "if_else")


class _Rewriting:
    def __init__(self, draft: Draft) -> None:
        model, variables = draft.model, draft.asm.variables
        counts = [name for name, stock in model.stocks.items() if not stock.continuous]
        counts += [name for name, flow in model.flows.items() if flow.stochastic]
        self._rounded: dict[str, Expr] = {name: nearest_whole(Name(name)) for name in counts}
        self._predicted: dict[str, Expr] = {}
        for name, definition in model.variables.items():
            if self._reads_counts(definition):
                rounded, predicted = f"{HIDDEN}rounded {name}", f"{HIDDEN}predicted {name}"
                variables |= {rounded: self._of_rounded(definition), predicted: self.of(definition)}
                self._rounded[name], self._predicted[name] = Name(rounded), Name(predicted)

    def _reads_counts(self, expr: Expr) -> bool:
        return any(name in self._rounded for name in names_in(expr))

    def _of_rounded(self, expr: Expr) -> Expr:
        return substitute(expr, lambda name: self._rounded.get(name.name, name))

    def of(self, expr: Expr) -> Expr:
        if isinstance(expr, Name):
            return self._predicted.get(expr.name, expr)
        if isinstance(expr, Lookup):
            return self._of_rounded(expr) if _jumps(expr) else Lookup(expr.table, self.of(expr.arg))
        if not isinstance(expr, Op):
            return expr
        # The branches of if_else read the same state as its condition, which may be what keeps them sound.
        if expr.op in _JUMPS or (expr.op == "if_else" and self._reads_counts(expr.args[0])):
            return self._of_rounded(expr)
        return Op(expr.op, tuple(map(self.of, expr.args)))


def predicted_rates(draft: Draft) -> list[Expr]:
    rates = [flow.rate for flow in draft.model.flows.values()]
    parts = (node for expr in (*rates, *draft.model.variables.values()) for node in nodes(expr))
    if draft.mode.means or not any(map(_jumps, parts)):
        return rates
    return list(map(_Rewriting(draft).of, rates))
