"""A real value that moves passes through a number without ever being seen to equal it.

So in a condition, an equality of such values holds while they are no further apart than they move in an
instant. A value that only tends to the number moves ever more slowly, and never equals it.
"""

from dataclasses import replace

from hybrid.kernel.layout.registers import LENGTH
from hybrid.kernel.lowering.draft import Draft
from hybrid.model.distributions.means import at_means
from hybrid.model.expressions.tree import TIME, Expr, Name, Op, op
from hybrid.model.flat import FlatModel

# An instant, as shares of the run and of the time. It is longer than the shortest step.
_OF_THE_RUN, _OF_THE_TIME = 2e-9, 1e-10


def with_passing_equalities(draft: Draft) -> FlatModel:
    model = draft.model
    events = {
        name: event._replace(when=when)
        for name, event in model.events.items()
        if event.when is not None and (when := _rewritten(draft, event.when)) != event.when
    }
    watches = {
        name: watch._replace(expr=expr)
        for name, watch in model.watches.items()
        if watch.kind == "first_time" and (expr := _rewritten(draft, watch.expr)) != watch.expr
    }
    stop = None if model.stop is None else _rewritten(draft, model.stop)
    if not events and not watches and stop == model.stop:
        return model
    return replace(model, events={**model.events, **events}, watches={**model.watches, **watches}, stop=stop)


def _rewritten(draft: Draft, condition: Expr) -> Expr:
    if isinstance(condition, Name) and condition.name in draft.model.variables:
        definition = draft.model.variables[condition.name]
        rewritten = _rewritten(draft, definition)
        return condition if rewritten == definition else rewritten
    if isinstance(condition, Op) and condition.op in ("and", "or"):
        return Op(condition.op, tuple(_rewritten(draft, part) for part in condition.args))
    if not (isinstance(condition, Op) and condition.op == "=="):
        return condition
    gap = Op("-", condition.args)
    speed = _speed(draft, gap)
    if speed == 0.0:
        return condition
    instant = op("+", op("*", draft.asm.named(LENGTH), _OF_THE_RUN), op("*", op("abs", TIME), _OF_THE_TIME))
    return op("or", condition, op("<=", op("abs", gap), op("*", op("abs", speed), instant)))


def _speed(draft: Draft, expr: Expr) -> Expr:
    """How fast time and deterministic flows change it, as far as it is made by arithmetic."""
    if isinstance(expr, Name):
        return _speed_of_name(draft, expr.name)
    if not (isinstance(expr, Op) and expr.op in ("+", "-", "neg", "*", "/", "%")):
        return 0.0
    args, speeds = expr.args, [_speed(draft, arg) for arg in expr.args]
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


def _speed_of_name(draft: Draft, name: str) -> Expr:
    model = draft.model
    if name == TIME.name or name in model.variables:
        return 1.0 if name == TIME.name else _speed(draft, model.variables[name])
    stock = model.stocks.get(name)
    if stock and (stock.station or not (draft.mode.means or stock.continuous)):
        return 0.0
    terms: list[Expr] = []
    for flow in model.flows.values() if name not in model.parameters else ():
        if draft.mode.means or not flow.stochastic:
            changes = [at_means(op("-", gives, takes)) for moved, takes, gives in flow.moves if moved == name]
            terms += [op("*", flow.rate, change) for change in ([1.0] if flow.name == name else changes)]
    return op("+", *terms) if terms else 0.0
