"""The signs that the names of a model can have from now to the end of a replication, without users' code."""

from collections import ChainMap, defaultdict

from hybrid.engines.des.core import Core
from hybrid.engines.des.signs import ANY, NOT_NEGATIVE, ZERO, Signs, SignSet, signs_of
from hybrid.model.expressions.tree import TIME, Expr, op


class FutureSigns:
    def __init__(self, core: Core, helpers: dict[str, Expr]) -> None:
        self._core, self._flat = core, core.flat
        self._variables = ChainMap(helpers, {**core.flat.constants, **core.flat.variables})
        self._signs: dict[str, Signs] = {}
        self._gains: dict[str, list[Expr]] = defaultdict(list)  # all that flows add to each stock
        for flow in core.flat.flows.values():
            for stock, takes, gives in flow.moves:
                self._gains[stock].append(
                    op("*", 1.0 if flow.stochastic else flow.rate, op("-", gives, takes))
                )
        self._new: dict[str, list[Expr]] = defaultdict(list)  # all that events can leave in each name
        for event in core.flat.events.values():
            for name, new in event.sets:
                self._new[name].append(new)
            for source, _, _ in event.transfers:
                self._new[source or ""].append(-1.0)
        # Stocks that all start at 0 or more stay so, if none of them can be the first to fall below.
        self._signed: set[str] = set()
        stocks = [
            name for name, stock in core.flat.stocks.items() if stock.continuous and not stock.nonnegative
        ]
        while more := [name for name in stocks if name not in self._signed and self._can_fall_below_0(name)]:
            self._signed.update(more)
            self._signs.clear()

    def when_empty(self, stock: str, expr: Expr) -> SignSet:
        """Those of `expr` while the stock is 0."""
        if stock not in self._signs:
            self._signs[stock] = Signs(
                self._variables, lambda name: ZERO if name == stock else self._of(name)
            )
        return self._signs[stock].of(expr)

    def _can_fall_below_0(self, stock: str) -> bool:
        return (
            self._core.values[self._core.slot[stock]] < 0
            or any(-1 in self.when_empty(stock, gain) for gain in self._gains[stock])
            or any(-1 in self.when_empty("", new) for new in self._new[stock])
        )

    def _of(self, name: str) -> SignSet:
        core, flat = self._core, self._flat
        if name in flat.parameters:
            later = (signs_of([new]) if isinstance(new, float) else ANY for new in self._new[name])
            return signs_of([core.values[core.slot[name]]]).union(*later)
        if name == TIME.name:
            return NOT_NEGATIVE if core.job.start >= 0 else ANY
        runs_both_ways = name in flat.flows and not flat.flows[name].stochastic
        return ANY if runs_both_ways or name in self._signed or name in flat.watches else NOT_NEGATIVE
