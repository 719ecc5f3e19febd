"""`flatten`: check a whole model, and expand it into the passive data that engines run."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from hybrid import limits
from hybrid.errors import ModelError, at
from hybrid.model.declared.model import Model, declared
from hybrid.model.expressions.tree import Expr, Name
from hybrid.model.flat import Event, FlatModel, Flow, Stock
from hybrid.model.flattening.events import flat_event
from hybrid.model.flattening.flows import check_mirrors, flat_flows
from hybrid.model.flattening.query import constant_value, expression_in
from hybrid.model.flattening.stocks import flat_stocks, station_outcomes
from hybrid.model.flattening.values import Values

__all__ = ["check_model", "constant_value", "expression_in", "flatten"]


def check_model(model: Model) -> None:
    """Raise the first thing that is wrong with the model, under its own `[run]` section."""
    run = declared(model).run
    flatten(model, run.get("parameters"), stop=run.get("stop"), start=run.get("start", 0.0))


def flatten(
    model: Model,
    overrides: Mapping[str, Any] | None = None,
    *,
    swept: Sequence[str] = (),
    settable: bool = False,
    stop: str | None = None,
    start: float | str = 0.0,
) -> FlatModel:
    """`swept` parameters get their values from each batch. With `settable`, no parameter is worked in."""
    parts = declared(model)
    with at(parts.source):
        values = Values(parts, settable or bool(parts.processes or parts.setups))
        with at("parameters"):
            for name, given in (overrides or {}).items():
                values.definitions.override(name, given)
            for name in swept:
                values.definitions.sweep(name)
        try:
            flat = _flat_model(model, values, stop)
        except RecursionError:
            # Only tables whose points read other tables can go this deep.
            raise ModelError(f"tables: a chain of tables {limits.NESTING.cause}. Give numbers.") from None
    if not values.steady:
        return flat
    from hybrid.model.steady.start import start_steady

    with at("start"):
        start = constant_value(flat, start) if isinstance(start, str) else start
    return start_steady(flat, [name for name in flat.stocks if name in values.steady], start)


def _flat_model(model: Model, values: Values, stop: str | None) -> FlatModel:
    parts, catalog = declared(model), values.catalog
    names: dict[str, list[str]] = {section: [] for section in parts.sections}
    for entry in catalog.entries.values():
        names[entry.section] += entry.strata
    if not (
        parts.setups
        or names["stocks"]
        or names["variables"]
        or names["flows"] + names["events"] + names["outputs"]
    ):
        raise ModelError("the model has nothing to run. Declare a stock or a variable.")
    _settle(values, names)
    stocks, flows, events = _moving_parts(values)
    with at("stop"):
        condition = None if stop is None else values.spread(stop, ())[0]
    outcomes: dict[str, Expr] = {name: Name(name) for name in (*stocks, *flows, *events)}
    for stock in stocks.values():
        if stock.station:
            outcomes.update(station_outcomes(values, stock))
    for name in names["outputs"]:
        values.current(Name(name))
        outcomes[name] = Name(name)
    return FlatModel(
        name=model.name,
        time_unit=model.time_unit,
        source=parts.source,
        constants=values.constants,
        parameters=values.parameters,
        swept=tuple(values.definitions.swept),
        variables=values.variables,
        stocks=stocks,
        flows=flows,
        events=events,
        watches=values.watches,
        stop=condition,
        outcomes=outcomes,
        outputs=tuple(names["outputs"]),
        recorded=(*stocks, *names["variables"]),
        per_point=frozenset(values.per_point),
        setups=tuple(parts.setups),
        tables=values.definitions.tables,
        catalog=catalog,
    )


def _settle(values: Values, names: Mapping[str, list[str]]) -> None:
    """Work out all that others read, so that an error is told at the place where it stands."""
    sections = values.definitions.sections
    for name, keys in sections["events"].items():
        with at(f"events.{name}: set"):
            for text in keys.get("set", ()):
                values.set_by_events.update(values.catalog.find(text, "parameters", "stocks").strata)
    for name in sections["tables"]:
        values.definitions.table(name)
    for name in (*names["parameters"], *values.definitions.swept, *names["variables"]):
        values.current(Name(name))
    for name in names["stocks"]:
        values.start(Name(name))


def _moving_parts(values: Values) -> tuple[dict[str, Stock], dict[str, Flow], dict[str, Event]]:
    def each(section: str, build: Callable[[str, Mapping[str, Any]], Any]) -> dict[str, Any]:
        found = {}
        for name, keys in values.definitions.sections[section].items():
            with at(f"{section}.{name}"):
                found.update({part.name: part for part in build(name, keys)})
        return found

    stocks = each("stocks", lambda name, keys: flat_stocks(values, name, keys))
    flows = each("flows", lambda name, keys: flat_flows(values, name, keys, stocks))
    check_mirrors(flows)
    return stocks, flows, each("events", lambda name, keys: [flat_event(values, name, keys, stocks)])
