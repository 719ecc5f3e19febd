"""From a declared event to its flat trigger and actions."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hybrid.errors import ModelError, at
from hybrid.model.expressions.syntax import shown
from hybrid.model.expressions.tree import Expr, Name, substitute
from hybrid.model.flat import Event, Stock, Transfer
from hybrid.model.flattening.arrays import joined
from hybrid.model.flattening.draws import checked_duration, checked_value
from hybrid.model.flattening.expander import Allows
from hybrid.model.flattening.flows import checked_amount
from hybrid.model.flattening.values import Values


def flat_event(values: Values, name: str, keys: Mapping[str, Any], stocks: Mapping[str, Stock]) -> Event:
    times = _listed(keys.get("at", []))
    if not keys.keys() & {"at", "every", "when"}:
        raise ModelError("nothing says when the event happens. Give `at`, `every` or `when`.")
    if "when" in keys and keys.keys() & {"at", "every"}:
        raise ModelError("it has both a time and a `when`. Keep one; a condition can read the time, t.")
    if "every" in keys and len(times) > 1:
        raise ModelError("beside `every`, `at` is the first time alone. Give one time.")
    with at("at"):
        moments = tuple(_time(values, time) for time in times)
    with at("when"):
        when = values.spread(keys["when"], ())[0] if "when" in keys else None
    every, delay = (_duration(values, keys, key) for key in ("every", "delay"))
    if every == 0:
        raise ModelError("every: an interval of 0 would repeat for ever at one instant. Give one above 0.")
    with at("set"):
        sets = _assignments(values, keys.get("set", {}), stocks)
    with at("move"):
        moves = _listed(keys.get("move", []))
        transfers = tuple(transfer for move in moves for transfer in _transfers(values, move, stocks))
    once, frozen = keys.get("once", False), keys.get("frozen", False)
    return Event(name, moments, every, when, once, delay, frozen, tuple(sets.items()), transfers)


def _listed(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given]


def _time(values: Values, given: Any) -> Expr:
    """A time is worked out at the start, so all but parameters stand for their values then."""

    def replace(name: Name) -> Expr:
        return (
            values.current(name)
            if values.catalog.section_of(name.name) == "parameters"
            else values.start(name)
        )

    return checked_value(substitute(values.definitions.spread(given, (), Allows(draws=True))[0], replace))


def _duration(values: Values, keys: Mapping[str, Any], key: str) -> Expr | None:
    with at(key):
        return checked_duration(values.spread(keys[key], (), draws=True)[0]) if key in keys else None


def _assignments(values: Values, given: Mapping[str, Any], stocks: Mapping[str, Stock]) -> dict[str, Expr]:
    sets: dict[str, Expr] = {}
    for text, value in given.items():
        _, axes, strata = values.catalog.find(text, "parameters", "stocks")
        with at(text):
            for name, expr in zip(strata, values.spread(value, axes, draws=True), strict=True):
                if name in sets:
                    raise ModelError(f"{shown(name)} is set twice. Keep one.")
                if name in stocks and stocks[name].station:
                    raise ModelError("a station cannot be set, as that would not say who leaves. Use `move`.")
                sets[name] = checked_amount(expr, stocks[name].continuous) if name in stocks else expr
    return sets


def _transfers(values: Values, move: Mapping[str, Any], stocks: Mapping[str, Stock]) -> Iterator[Transfer]:
    ends = [key for key in ("from", "to") if key in move]
    if not ends:
        raise ModelError("it has no ends. Give `from`, `to` or both.")
    if "from" not in move and "count" not in move:
        raise ModelError("nothing says how many come from the outside. Give a `count`.")
    axes = joined([values.catalog.find(move[key], "stocks").axes for key in ends])
    absent: Sequence[Any] = [None] * values.catalog.size(axes)
    sources, targets = (
        values.definitions.targets(move[key], axes) if key in move else absent for key in ("from", "to")
    )
    with at("count"):
        counts = values.spread(move["count"], axes, draws=True) if "count" in move else absent
        for source, target, count in zip(sources, targets, counts, strict=True):
            if count is None or (source and count == math.inf):
                yield Transfer(source, target, None)
                continue
            if isinstance(count, float) and count < 0:
                raise ModelError(f"{count:g} is negative. Give 0 or more, and swap the ends to move back.")
            continuous = all(stocks[end].continuous for end in (source, target) if end)
            yield Transfer(source, target, checked_amount(count, continuous))
