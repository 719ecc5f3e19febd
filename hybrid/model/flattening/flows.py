"""From a declared flow to its flat strata."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hybrid.errors import ModelError, at
from hybrid.model.catalog import Axes
from hybrid.model.expressions.syntax import shown
from hybrid.model.expressions.tree import Expr, has_draw
from hybrid.model.flat import Flow, Move, Stock
from hybrid.model.flattening.draws import checked_count
from hybrid.model.flattening.stocks import by_stock
from hybrid.model.flattening.values import Values


def flat_flows(
    values: Values, name: str, keys: Mapping[str, Any], stocks: Mapping[str, Stock]
) -> Iterator[Flow]:
    _, axes, strata = values.catalog.entries[name]
    sources, targets = (_amounts(values, key, keys.get(key, {}), axes, stocks) for key in ("from", "to"))
    with at("rate"):
        rates = values.spread(keys["rate"], axes)
    mirrors: Sequence[str | None] = [None] * len(strata)
    if "mirror" in keys:
        with at("mirror"):
            mirrors = values.definitions.targets(keys["mirror"], axes, "flows")
    for stratum, takes, gives, rate, mirror in zip(strata, sources, targets, rates, mirrors, strict=True):
        moves = tuple(Move(stock, takes.get(stock, 0.0), gives.get(stock, 0.0)) for stock in takes | gives)
        whole = [move.stock for move in moves if not stocks[move.stock].continuous]
        stochastic = keys.get("stochastic", bool(whole) or not moves)
        if not stochastic:
            _check_deterministic(moves, whole)
        if isinstance(rate, float) and (math.isinf(rate) or (stochastic and rate < 0)):
            wanted = "a finite rate" + ", of 0 or more" * stochastic
            raise ModelError(f"rate: {rate:g} is {'negative' if rate < 0 else 'infinite'}. Give {wanted}.")
        yield Flow(stratum, rate, moves, stochastic, mirror)


def _amounts(
    values: Values, key: str, given: Any, axes: Axes, stocks: Mapping[str, Stock]
) -> list[dict[str, Expr]]:
    with at(key):
        rows = by_stock(values, given, axes, draws=True)
        for row in rows:
            for stock, amount in row.items():
                if amount != 1:
                    with at(stock):
                        row[stock] = checked_amount(amount, stocks[stock].continuous)
    return rows


def checked_amount(amount: Expr, continuous: bool) -> Expr:
    if not continuous:
        return checked_count(amount, ", or declare the stock with continuous = true")
    if isinstance(amount, float) and math.isinf(amount):
        raise ModelError("the amount is infinite. Give a finite one.")
    return amount


def _check_deterministic(moves: Sequence[Move], whole: Sequence[str]) -> None:
    if whole:
        raise ModelError(
            f"the flow is deterministic, and {shown(whole[0])} holds whole entities. Declare that stock with "
            "continuous = true, or leave out stochastic = false."
        )
    if any(has_draw(move.takes) or has_draw(move.gives) for move in moves):
        raise ModelError(
            "an amount is a draw, and the flow is deterministic, so it has no firings to draw for. "
            "Give stochastic = true."
        )


def check_mirrors(flows: Mapping[str, Flow]) -> None:
    for flow in flows.values():
        if flow.mirror is None:
            continue
        other = flows[flow.mirror]
        with at(f"flows.{flow.name}: mirror"):
            if other.mirror is not None:
                raise ModelError(
                    f"{shown(other.name)} is a mirror itself. Name a flow that draws for itself."
                )
            if not (flow.stochastic and other.stochastic):
                raise ModelError("a deterministic flow has no draw to mirror. Give both stochastic = true.")
