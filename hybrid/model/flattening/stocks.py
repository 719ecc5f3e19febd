"""From a declared stock to its flat strata, with their stations and statistics."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from hybrid.errors import ModelError, at
from hybrid.model.catalog import Axes
from hybrid.model.expressions.tree import Expr, Name, op
from hybrid.model.flat import NEARLY_WHOLE, Station, Stock, rounded_down
from hybrid.model.flattening.draws import checked_duration
from hybrid.model.flattening.values import Values

_STATION_KEYS = ("stay", "servers", "then", "capacity", "overflow", "patience", "abandon")
_THRESHOLDS = ("individual_below", "lumped_above")


def flat_stocks(values: Values, name: str, keys: Mapping[str, Any]) -> Iterator[Stock]:
    _, axes, strata = values.catalog.entries[name]
    processes = [values.definitions.processes.get(stratum) for stratum in strata]
    _check_keys(keys, processes)
    is_station = "stay" in keys or any(processes)
    stations = list(_stations(values, keys, axes, strata)) if is_station else [None] * len(strata)
    continuous = keys.get("continuous", False)
    parts = zip(strata, stations, _thresholds(values, keys, axes), processes, strict=True)
    for stratum, station, (below, above), process in parts:
        if station and process:
            station = station._replace(stay=None, servers=None)
        yield Stock(
            name=stratum,
            initial=values.start(Name(stratum)),
            continuous=continuous,
            nonnegative=continuous and keys.get("nonnegative", False),
            station=station if process or "stay" in keys else None,
            individual_below=below,
            lumped_above=above,
            process=process,
        )


def _check_keys(keys: Mapping[str, Any], processes: Sequence[object]) -> None:
    if keys.get("continuous"):
        for key in (*_STATION_KEYS, *_THRESHOLDS):
            if key in keys:
                raise ModelError(
                    f"`{key}` is for whole entities, and the stock is continuous. Leave one out."
                )
        if any(processes):
            raise ModelError("a process is for whole entities, and the stock is continuous. Leave one out.")
    elif keys.get("nonnegative") is False:
        raise ModelError("a count of entities is never negative. For a signed stock, give continuous = true.")
    for key in _STATION_KEYS:
        if key in keys and "stay" not in keys and not all(processes):
            raise ModelError(f"`{key}` is for a station, and the stock has no `stay`. Give it one.")
    for key, needed in (("overflow", "capacity"), ("abandon", "patience")):
        if key in keys and needed not in keys:
            raise ModelError(f"nobody goes to `{key}` without a `{needed}`. Give one.")
    for key in ("patience", *_THRESHOLDS):
        if key in keys and any(processes):
            raise ModelError(f"`{key}` has no meaning under a process, which runs each entity. Leave it out.")


def _stations(
    values: Values, keys: Mapping[str, Any], axes: Axes, strata: Sequence[str]
) -> Iterator[Station]:
    def column(key: str, read: Callable[[Any], Sequence[Any]], absent: Any = None) -> Sequence[Any]:
        with at(key):
            return read(keys[key]) if key in keys else [absent] * len(strata)

    def durations(given: Any) -> list[Expr]:
        return [checked_duration(expr) for expr in values.spread(given, axes, draws=True)]

    def sizes(given: Any) -> list[Expr | None]:
        return [_size(expr) for expr in values.spread(given, axes)]

    def targets(given: str) -> Sequence[str]:
        return values.definitions.targets(given, axes)

    columns = (
        column("stay", durations),
        column("servers", sizes),
        column("then", lambda given: _routes(values, given, axes), ()),
        column("capacity", sizes),
        column("overflow", targets),
        column("patience", durations),
        column("abandon", targets),
    )
    for stratum, station in zip(strata, map(Station, *columns), strict=True):
        if station.overflow == stratum:
            raise ModelError("overflow: those who find the stock full cannot enter it. Name another stock.")
        yield station


def _size(expr: Expr) -> Expr | None:
    """A number of servers or places. An infinite one is no limit."""
    if not isinstance(expr, float):
        return expr
    if expr < 0:
        raise ModelError(f"{expr:g} is negative. Give 0 or more.")
    return None if math.isinf(expr) else rounded_down(expr)


def _routes(values: Values, given: Any, axes: Axes) -> list[tuple[tuple[str, Expr], ...]]:
    routes = by_stock(values, given, axes, draws=False)
    for route in routes:
        known = [chance for chance in route.values() if isinstance(chance, float)]
        if min(known, default=0) < -NEARLY_WHOLE:
            raise ModelError(f"the probability {min(known):g} is negative. Give each from 0 to 1.")
        if sum(known) > 1 + NEARLY_WHOLE:
            raise ModelError(f"the probabilities add up to {sum(known):.10g}. Make them add up to 1 or less.")
    # What is left of 1, as in `1 - 0.9 - 0.1`, can be a hair below 0.
    return [
        tuple(
            (stock, max(chance, 0.0) if isinstance(chance, float) else chance)
            for stock, chance in route.items()
        )
        for route in routes
    ]


def by_stock(values: Values, given: Any, axes: Axes, draws: bool) -> list[dict[str, Expr]]:
    """For each stratum, the flat stocks and their numbers in a `from`, a `to` or a `then`."""
    rows: list[dict[str, Expr]] = [{} for _ in range(values.catalog.size(axes))]
    for stock, number in ({given: 1.0} if isinstance(given, str) else given).items():
        targets = values.definitions.targets(stock, axes)
        with at(stock):
            numbers = values.spread(number, axes, draws)
        for row, target, expr in zip(rows, targets, numbers, strict=True):
            row[target] = op("+", row[target], expr) if target in row else expr
    return rows


def _thresholds(
    values: Values, keys: Mapping[str, Any], axes: Axes
) -> list[tuple[float | None, float | None]]:
    given = {}
    for key in _THRESHOLDS:
        if key in keys:
            with at(key):
                given[key] = values.constants_of(keys[key], axes)
                if min(given[key]) < 0:
                    raise ModelError(f"{min(given[key]):g} is negative. Give 0 or more.")
    if not given:
        return [(None, None)] * values.catalog.size(axes)
    lows = given.get("individual_below") or [above / 2 for above in given["lumped_above"]]
    highs = given.get("lumped_above") or [below * 2 for below in lows]
    for below, above in zip(lows, highs, strict=True):
        if below > above:
            raise ModelError(
                f"individual_below ({below:g}) is above lumped_above ({above:g}), so the stock would switch "
                "back and forth for ever. Swap them."
            )
    return list(zip(lows, highs, strict=True))


def station_outcomes(values: Values, stock: Stock) -> dict[str, Expr]:
    """A station's columns in a result."""
    assert stock.station
    definitions, name, servers = values.definitions, stock.name, stock.station.servers

    def total(member: str) -> Expr:
        return definitions.statistic("total", Name(name + member))

    def utilization() -> Expr:
        if servers is None:
            return math.nan
        if values.is_per_point(servers):
            return op("/", total(".busy"), op("*", rounded_down(servers), definitions.span()))
        return op("/", total(".busy"), definitions.statistic("total", rounded_down(servers)))

    def per_visit(member: str) -> Expr:
        visits: Expr = Name(f"{name}.entered")
        if name in values.steady:
            # Of those present at the start, only the rest of each visit is seen. They are in the count as it
            # opens, unless a warm-up has cleared it.
            present = op("min", definitions.initial(Name(name)), definitions.statistic("opening", visits))
            visits = op("-", visits, present)
        return op("if_else", op(">", visits, 0.0), op("/", total(member), visits), math.nan)

    statistics: dict[str, Callable[[], Expr]] = {
        "mean": lambda: definitions.statistic("average", Name(name)),
        "wait": lambda: per_visit(".waiting"),
        "time": lambda: per_visit(""),
        "utilization": utilization,
    }
    outcomes = {}
    for member in definitions.members[name]:
        column = f"{name}.{member}"
        source = definitions.define(column, statistics[member]()) if member in statistics else Name(column)
        outcomes[column] = values.current(source)
    return outcomes
