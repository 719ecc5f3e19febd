"""A real value that moves passes through a number without ever being seen to equal it.

So in a condition, an equality of such values holds while they are no further apart than they move in an
instant. A value that only tends to the number moves ever more slowly, and never equals it.
"""

from dataclasses import replace
from typing import NamedTuple

from hybrid.model.distributions.means import at_means
from hybrid.model.expressions.tree import TIME, Expr, Name, Op, op
from hybrid.model.flat import FlatModel
from hybrid.model.time.timeline import drifts

# An instant, as shares of the run and of the time. It is longer than the shortest step.
_OF_THE_RUN, _OF_THE_TIME = 2e-9, 1e-10


class Passage(NamedTuple):
    """What moves in a run of this `length`, besides the deterministic flows."""

    model: FlatModel
    length: Expr
    means: bool = False  # the random flows too, as on css
    clock: bool = True  # the time


def with_passing_equalities(passage: Passage) -> FlatModel:
    model = passage.model
    events = {
        name: event._replace(when=when)
        for name, event in model.events.items()
        if event.when is not None and (when := passing(passage, event.when)) != event.when
    }
    watches = {
        name: watch._replace(expr=expr)
        for name, watch in model.watches.items()
        if watch.kind == "first_time" and (expr := passing(passage, watch.expr)) != watch.expr
    }
    stop = None if model.stop is None else passing(passage, model.stop)
    if not events and not watches and stop == model.stop:
        return model
    return replace(model, events={**model.events, **events}, watches={**model.watches, **watches}, stop=stop)


def passing(passage: Passage, condition: Expr) -> Expr:
    """The condition, with each equality of moving values true as they pass."""
    if isinstance(condition, Name) and condition.name in passage.model.variables:
        definition = passage.model.variables[condition.name]
        rewritten = passing(passage, definition)
        return condition if rewritten == definition else rewritten
    if isinstance(condition, Op) and condition.op in ("and", "or"):
        return Op(condition.op, tuple(passing(passage, part) for part in condition.args))
    if not (isinstance(condition, Op) and condition.op == "=="):
        return condition
    gap = Op("-", condition.args)
    speed = _speed(passage, gap)
    # The moment of `t == 5` is known beforehand, and exactly.
    is_known = _speed(passage._replace(clock=False), gap) == 0.0 and not drifts(passage.model, condition)
    if speed == 0.0 or is_known:
        return condition
    instant = op("+", op("*", passage.length, _OF_THE_RUN), op("*", op("abs", TIME), _OF_THE_TIME))
    return op("or", condition, op("<=", op("abs", gap), op("*", op("abs", speed), instant)))


def _speed(passage: Passage, expr: Expr) -> Expr:
    """How fast time and deterministic flows change it, as far as it is made by arithmetic."""
    if isinstance(expr, Name):
        return _speed_of_name(passage, expr.name)
    if not (isinstance(expr, Op) and expr.op in ("+", "-", "neg", "*", "/", "%")):
        return 0.0
    args, speeds = expr.args, [_speed(passage, arg) for arg in expr.args]
    if all(speed == 0.0 for speed in speeds):
        return 0.0
    match expr.op:
        case "*":
            return op("+", op("*", speeds[0], args[1]), op("*", args[0], speeds[1]))
        case "/":
            return op("/", op("-", speeds[0], op("*", expr, speeds[1])), args[1])
        case "%":
            return speeds[0]
    return op(expr.op, *speeds)


def _speed_of_name(passage: Passage, name: str) -> Expr:
    model = passage.model
    if name == TIME.name or name in model.variables:
        return float(passage.clock) if name == TIME.name else _speed(passage, model.variables[name])
    stock = model.stocks.get(name)
    if stock and (stock.station or not (passage.means or stock.continuous)):
        return 0.0
    terms: list[Expr] = []
    for flow in model.flows.values() if name not in model.parameters else ():
        if passage.means or not flow.stochastic:
            changes = [at_means(op("-", gives, takes)) for moved, takes, gives in flow.moves if moved == name]
            terms += [op("*", flow.rate, change) for change in ([1.0] if flow.name == name else changes)]
    return op("+", *terms) if terms else 0.0
