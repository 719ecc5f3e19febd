"""The differential equations of a replication: continuous stocks, hazards that read them, and integrals."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from operator import call

from hybrid import failures
from hybrid.engines.des.core import Core
from hybrid.engines.des.curves import Vector
from hybrid.engines.des.draws import Read
from hybrid.errors import RunError
from hybrid.failures import Kind
from hybrid.model.expressions.tree import Expr, op
from hybrid.model.flat import Flow

_CUT_ROUNDS = 100


class Equations:
    """Their unknowns are the stocks that deterministic flows touch, those flows' counts, then `integrals`."""

    def __init__(self, core: Core, flows: Sequence[Flow]) -> None:
        self._core, self._flows = core, flows
        stocks = list(dict.fromkeys(move.stock for flow in flows for move in flow.moves))
        position = {name: index for index, name in enumerate(stocks)}
        self.names = [*stocks, *(flow.name for flow in flows)]
        self.index = {name: index for index, name in enumerate(self.names)}
        self.floored = [position[name] for name in stocks if core.flat.stocks[name].nonnegative]
        self.integrals: Vector = []
        self.expressions: list[Expr] = [flow.rate for flow in flows]
        self._slots = [core.slot[name] for name in self.names]
        self.stocks = len(stocks)
        self.evaluations = self.looks = 0  # so far: of the slopes, and at single expressions along a step
        self._values, self._time, self._version = core.values, core.compile.time, core.compile.version
        self._reads = [core.compile.shared(flow.rate) for flow in flows]  # then the integrands
        # (flow, stock, what a unit of the flow adds to it), by their places among the unknowns
        self._effects: list[tuple[int, int, Read]] = []
        self._fixed_effects: list[tuple[int, int, float]] = []
        self._other_effects: list[tuple[int, int, Read]] = []
        for index, flow in enumerate(flows, len(stocks)):
            for stock, takes, gives in flow.moves:
                self.expressions.append(net := op("-", gives, takes))
                self._effects.append(effect := (index, position[stock], core.compile.shared(net)))
                if isinstance(net, float):
                    self._fixed_effects.append((index, position[stock], net))
                else:
                    self._other_effects.append(effect)
        self._counts = {flow.name for flow in flows}
        self.fed = len(stocks)  # how many of the unknowns the slopes read
        for expr in self.expressions:
            self._note_reads(expr)
        self._empty: list[int] = []
        self._first = self._last = 0.0

    def _note_reads(self, expr: Expr) -> None:
        if not self._counts.isdisjoint(self._core.flat.reads(expr)):
            self.fed = len(self.names)

    def add_integral(self, integrand: Expr) -> int:
        """Its index in `integrals`."""
        self.expressions.append(integrand)
        self._note_reads(integrand)
        self._reads.append(self._core.compile.shared(integrand))
        self.integrals.append(0.0)
        return len(self.integrals) - 1

    def slope_of(self, name: str) -> Expr:
        """The slope of a stock or a count, as an expression. It leaves aside that outflows may be cut."""
        terms = [flow.rate for flow in self._flows if flow.name == name]
        for flow in self._flows:
            terms += [op("*", flow.rate, op("-", m.gives, m.takes)) for m in flow.moves if m.stock == name]
        return op("+", *terms)

    def begin_step(self, last: float) -> Vector:
        """The present values. Until the next call, times are read as `last` at the latest."""
        values = self._core.values
        self._first = self._core.compile.time[0]
        self._last = max(last, self._first)
        y = [values[slot] for slot in self._slots] + self.integrals
        self._empty = [index for index in self.floored if y[index] <= 0]
        return y

    @contextmanager
    def seeing_ahead(self) -> Iterator[None]:
        """Meanwhile, times beyond the step are read as they are."""
        last, self._last = self._last, math.inf
        yield
        self._last = last

    def write(self, y: Vector) -> None:
        self._write_names(y)
        self.integrals[:] = y[len(self._slots) :]

    def _write_names(self, y: Vector) -> None:
        values, slots = self._values, self._slots
        for slot, amount in zip(slots, y):  # noqa: B905 (either may be the longer)
            values[slot] = amount
        for index in self.floored:
            if y[index] < 0:
                values[slots[index]] = 0.0

    def look(self, t: float, y: Vector) -> None:
        """Let expressions see this state."""
        self.integrals[:] = y[len(self._slots) :]
        self._write_names(y)
        self.see_time(t)

    def see_time(self, t: float) -> None:
        self._time[0] = self._first if t < self._first else self._last if t > self._last else t
        self._version[0] += 1

    def empty_in(self, y: Vector) -> list[int]:
        """Of the stocks that were empty when the step began. Any other ends the step as it runs dry."""
        return [stock for stock in self._empty if y[stock] <= 0]

    def flows_at(self, stock: int) -> list[int]:
        """Those that touch it, by their places in `expressions`."""
        return [flow - self.stocks for flow, other, _ in self._effects if other == stock]

    def slopes(self, t: float, y: Vector, shut: Sequence[int] | None = None) -> Vector:
        """Given stocks that are `shut`, nothing leaves those, and no other outflow is cut."""
        self._write_names(y)
        self.see_time(t)
        self.evaluations += 1
        slopes = [0.0] * self.stocks
        slopes += map(call, self._reads)
        dry = self._cut_outflows(slopes, y) if self._empty and shut is None else ()
        if shut:
            for flow, stock, net in self._effects:
                if stock in shut and slopes[flow] * net() < 0:
                    slopes[flow] = 0.0
        for flow, stock, amount in self._fixed_effects:
            slopes[stock] += slopes[flow] * amount
        for flow, stock, net in self._other_effects:
            slopes[stock] += slopes[flow] * net()
        for stock in dry:
            slopes[stock] = 0.0
        return slopes

    def _cut_outflows(self, rates: Vector, y: Vector) -> set[int]:
        """Let no more out of an empty stock than comes in. Gives the stocks that this keeps at 0."""
        effects: dict[int, list[tuple[int, float]]] = {stock: [] for stock in self.empty_in(y)}
        for flow, stock, net in self._effects:
            if stock in effects:
                effects[stock].append((flow, net()))
        dry: set[int] = set()
        for _ in range(_CUT_ROUNDS + len(effects)):
            settled = True
            for stock, terms in effects.items():
                coming = sum(max(rates[flow] * net, 0.0) for flow, net in terms)
                going = sum(max(-rates[flow] * net, 0.0) for flow, net in terms)
                if going > coming * (1 + 1e-12):
                    settled = False
                    for flow, amount in terms:
                        rates[flow] *= coming / going if rates[flow] * amount < 0 else 1.0
                (dry.add if going >= coming * (1 - 1e-12) else dry.discard)(stock)
            if settled:
                break
        return dry

    def blame(self, y: Vector, slopes: Vector) -> RunError | None:
        """The error for a stock or a deterministic flow that is not finite."""
        core = self._core
        for name, amount in zip(self.names[: self.stocks], y, strict=False):
            if not math.isfinite(amount):
                return core.fail(Kind.BAD_CONTENT.at(core.flat.place("stocks", name), amount))
        for flow, rate in zip(self._flows, slopes[self.stocks :], strict=False):
            if not math.isfinite(rate):
                return core.fail(failures.bad_rate(core.flat, flow.name, rate))
        return None
