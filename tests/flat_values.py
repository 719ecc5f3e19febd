"""Read a flat model without an engine."""

import pytest
from theory import model_from

from hybrid import HybridError
from hybrid.model.expressions.tree import substitute
from hybrid.model.flat import HIDDEN
from hybrid.model.flattening.flatten import flatten


def flat_from(text, *overrides, **options):
    return flatten(model_from(text), *overrides, **options)


def values_at_start(flat, **state):
    """Every parameter, stock and variable. Each is worked out from earlier ones alone, as engines do."""
    values = {"t": 0.0, **flat.constants}

    def value(expr):
        return substitute(expr, lambda name: values[name.name])

    for name, expr in flat.parameters.items():
        values[name] = state.get(name, value(expr))
    values |= {name: value(stock.initial) for name, stock in flat.stocks.items()}
    values |= dict.fromkeys([*flat.flows, *flat.events, *flat.watches], 0.0)
    for name in flat.outcomes:
        values.setdefault(name, 0.0)
    values |= state
    for name, expr in flat.variables.items():
        values[name] = value(expr)
    return values | {f"rate of {name}": value(flow.rate) for name, flow in flat.flows.items()}


def assert_refused(action, *words):
    with pytest.raises(HybridError) as caught:
        action()
    message = str(caught.value)
    assert [word for word in words if word not in message] == [], message
    assert HIDDEN not in message
    assert message.endswith((".", "?"))
