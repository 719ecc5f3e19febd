"""Stocks and the flows between them, once their equations are read."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hybrid.errors import ModelError
from hybrid.formats.draft import ModelDraft
from hybrid.formats.formula import added, apply, minus, negated, over
from hybrid.formats.signs import Signs
from hybrid.formats.xmile.ticker import Ticker
from hybrid.model.expressions.tree import Expr, Name, names_in
from hybrid.model.flat import NEARLY_WHOLE


class Leak(NamedTuple):
    flow: str
    fraction: Expr
    start: float  # of its zone, as a share of the conveyor
    end: float


class Conveyor(NamedTuple):
    place: str
    outflow: str
    transit: Expr
    leaks: tuple[Leak, ...]
    is_exponential: bool
    capacity: Expr | None
    inflow_limit: Expr | None


class XmileStock(NamedTuple):
    """One XMILE stock. The flows' rates are variables of the draft, under these names."""

    initial: Expr
    inflows: list[str]
    outflows: list[str]  # in order of priority
    is_nonnegative: bool
    conveyor: Conveyor | None


@dataclass
class Ends:
    sources: list[str] = field(default_factory=list)
    targets: list[str] = field(default_factory=list)


class StockNetwork:
    def __init__(
        self, stocks: dict[str, XmileStock], multipliers: dict[str, Expr], draft: ModelDraft, ticker: Ticker
    ) -> None:
        self.stocks = stocks
        self.multipliers = multipliers
        self.draft = draft
        self.ticker = ticker
        self.unlimited: dict[str, Expr] = {}  # the equations of the flows that a stock may hold back
        self.ends: dict[str, Ends] = {}
        for stock, declared in stocks.items():
            for flow in declared.outflows:
                self.ends.setdefault(flow, Ends()).sources.append(stock)
            for flow in declared.inflows:
                self.ends.setdefault(flow, Ends()).targets.append(stock)

    def received(self, flow: str) -> Expr:
        """The rate at which a flow fills its target."""
        return apply("*", Name(flow), self.multipliers[flow]) if flow in self.multipliers else Name(flow)

    def declare_continuous(self) -> None:
        read = {name for value in self.draft.variables.values() for name in names_in(value)}
        for stock, declared in self.stocks.items():
            self.draft.stocks[stock] = {"initial": declared.initial, "continuous": True}
            if declared.is_nonnegative and not declared.conveyor:
                self.draft.stocks[stock]["nonnegative"] = True
                self._limit_outflows(stock, declared, read)
        for flow, ends in self.ends.items():
            if len(ends.sources) <= 1 and len(ends.targets) <= 1:
                self.declare_flow(flow, "total", Name(flow), ends)
                continue
            # A stock that runs dry does not hold back the others that share its flow.
            for source in ends.sources:
                self.declare_flow(flow, "total", Name(flow), Ends(sources=[source]))
            for target in ends.targets:
                self.declare_flow(flow, "total", Name(flow), Ends(targets=[target]))

    def declare_whole(self) -> None:
        """Conveyors and the flows that touch them are declared already."""
        for stock, declared in self.stocks.items():
            self._check_count(stock, declared.initial)
            if not declared.conveyor:
                self.draft.stocks[stock] = {"initial": whole(declared.initial)}
        signs = Signs(self.draft, self.stocks)
        for flow, ends in self.ends.items():
            if any(self.stocks[stock].conveyor for stock in ends.sources + ends.targets):
                continue
            if signs.never_negative(Name(flow)):
                self.declare_flow(flow, "total", Name(flow), ends)
                continue
            self.declare_flow(flow, "total", apply("max", 0.0, Name(flow)), ends)
            self.declare_flow(
                flow, "reverse_total", apply("max", 0.0, negated(Name(flow))), ends, reverse=True
            )

    def declare_flow(self, flow: str, word: str, rate: Expr, ends: Ends, reverse: bool = False) -> None:
        sides = [_amounts(ends.sources, 1.0), _amounts(ends.targets, self.multipliers.get(flow, 1.0))]
        keys = dict(zip(("from", "to"), sides[::-1] if reverse else sides, strict=True))
        self.draft.flows[self.draft.beside(flow, word)] = {
            **{k: v for k, v in keys.items() if v},
            "rate": rate,
        }

    def _check_count(self, stock: str, initial: Expr) -> None:
        value = self.draft.constant(initial)
        if value is not None and value < 0:
            raise ModelError(
                f"the stock {stock!r:.80} starts at {value:g}, so it is no count of entities. Load the model "
                "without stochastic=True, convert it, and delete `continuous` from the stocks that are."
            )
        if value is not None and NEARLY_WHOLE < value % 1 < 1 - NEARLY_WHOLE:
            warnings.warn(
                f"{stock}: its initial value, {value:g}, is rounded to a whole number.", stacklevel=2
            )

    def _limit_outflows(self, stock: str, declared: XmileStock, read: set[str]) -> None:
        """Each outflow gets what the stock, this step's inflows and the outflows before it leave."""

        def known_before(flow: str, others: list[str]) -> list[str]:
            """In a loop, one flow must be worked out first, without the others."""
            if flow not in read:
                return [other for other in others if other != flow]
            return [other for other in others if flow not in self.draft.upstream(Name(other))]

        for position, flow in enumerate(declared.outflows):
            if len(self.ends[flow].sources) > 1:
                continue
            inflows, earlier = (
                known_before(flow, declared.inflows),
                known_before(flow, declared.outflows[:position]),
            )
            self.draft.spend(len(inflows) + len(earlier))
            left = over(Name(stock), self.ticker.dt)
            if inflows or earlier:
                left = apply(
                    "max", 0.0, minus(added(left, *map(self.received, inflows)), *map(Name, earlier))
                )
            self.unlimited.setdefault(flow, self.draft.variables[flow])
            self.draft.variables[flow] = apply("min", self.draft.variables[flow], left)
            read.update(names_in(left))


def whole(amount: Expr) -> Expr:
    return amount if isinstance(amount, float) and amount % 1 == 0 else apply("round", amount)


def _amounts(stocks: list[str], each: Expr) -> Any:
    if len(stocks) == 1 and each == 1.0:
        return Name(stocks[0])
    amounts: dict[str, Expr] = {}
    for stock in stocks:
        amounts[stock] = added(amounts.get(stock, 0.0), each)
    return amounts
