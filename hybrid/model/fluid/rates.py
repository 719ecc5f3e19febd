"""The rate of a random flow once its stocks are fluids."""

import math

from hybrid.model.expressions.functions import COMPARISONS
from hybrid.model.expressions.tree import Expr, Lookup, Name, Op, has_draw, op
from hybrid.model.flat import FlatModel, Flow, Move, Stock

_KEEP_THE_SIGN = ("+", "*", "/", "^", "min", "max", "floor", "ceil", "round", "if_else")
_NEVER_NEGATIVE = (*COMPARISONS, "and", "or", "not", "exp", "abs", "sqrt", "cosh")


def is_bounded(stock: Stock) -> bool:
    return stock.nonnegative or not stock.continuous


def has_factor(rate: Expr, stock: str) -> bool:
    factors = [rate]
    for factor in factors:
        if isinstance(factor, Op) and factor.op in ("*", "/"):
            factors += factor.args if factor.op == "*" else factor.args[:1]
    return Name(stock) in factors


def _needs(flat: FlatModel, flow: Flow) -> list[Move]:
    return [
        m for m in flow.moves if m.takes != 0.0 and not has_draw(m.takes) and is_bounded(flat.stocks[m.stock])
    ]


def checked_rate(flat: FlatModel, flow: Flow) -> Expr:
    """What must not be negative. X (X - 1) is so for half an entity, which is no fault of the model."""
    rate = flow.rate
    for stock, takes, _ in _needs(flat, flow):
        rate = op("max", rate, op("if_else", op("<", Name(stock), takes), 0.0, -math.inf))
    return rate


def fluid_rate(flat: FlatModel, flow: Flow) -> Expr:
    """Any amount of a source will do, so only a catalyst that is all gone stops the flow.

    Each gate costs the solver work, so those that can change nothing are left out.
    """
    needs = _needs(flat, flow)
    rate = op("max", flow.rate, 0.0) if needs and _may_be_negative(flat, flow.rate) else flow.rate
    for stock, takes, gives in needs:
        if gives != 0.0 and not has_factor(flow.rate, stock):
            rate = op("if_else", op("or", op(">", Name(stock), 0.0), op("<=", takes, 0.0)), rate, 0.0)
    return rate


def _may_be_negative(flat: FlatModel, rate: Expr) -> bool:
    """Other than through a parameter that is, which is a fault."""
    pending, seen = [rate], set()
    for node in pending:
        if isinstance(node, Name):
            if node.name in flat.stocks and not is_bounded(flat.stocks[node.name]):
                return True
            if node.name in flat.variables and node.name not in seen:
                seen.add(node.name)
                pending.append(flat.variables[node.name])
        elif isinstance(node, Op):
            if node.op in _KEEP_THE_SIGN:
                pending += node.args[node.op == "if_else" :]
            elif node.op not in _NEVER_NEGATIVE:
                return True
        elif min(node.table.y) < 0 if isinstance(node, Lookup) else isinstance(node, float) and node < 0:
            return True
    return False
