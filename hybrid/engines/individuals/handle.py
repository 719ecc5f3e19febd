"""`sim`: what the users' code can do with a running replication."""

import math
import numbers
from collections.abc import Callable
from functools import cached_property, lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np
import simpy

from hybrid import limits
from hybrid.engines.coupling.partition import may_be_lumped
from hybrid.engines.coupling.visitors import random_outflow
from hybrid.engines.des.agenda import CONDITIONS, FIRING
from hybrid.engines.des.changes import truth
from hybrid.engines.des.conditions import checked
from hybrid.engines.des.draws import Read
from hybrid.engines.des.stocks import Entity
from hybrid.engines.des.tallies import PARTS, Tally
from hybrid.engines.individuals.replication import Replication
from hybrid.errors import ModelError, at, suggest
from hybrid.failures import Kind
from hybrid.model.expressions.tree import Expr
from hybrid.model.flat import HIDDEN, NEARLY_WHOLE, Stock
from hybrid.model.flattening.flatten import expression_in
from hybrid.model.fluid.equalities import passing


class Readings:
    """The expressions that users put to a model, compiled once."""

    def __init__(self, replication: Replication) -> None:
        self._core, self._passage = replication.core, replication.passage
        self.value = lru_cache(maxsize=4096)(self._value)
        self.condition = lru_cache(maxsize=4096)(self._condition)

    def _value(self, text: str) -> Read:
        return self._core.compile(expression_in(self._core.flat, text))

    def _condition(self, text: str) -> tuple[Expr, Callable[[], bool]]:
        condition, place = expression_in(self._core.flat, text), f"sim.when({text!r:.80})"
        condition = passing(self._passage, condition) if self._passage else condition
        return truth(condition), checked(self._core, condition, lambda: Kind.BAD_STOP.at(place, math.nan))


class Handle:
    """One replication, as setup functions and processes see it.

    Once the replication has ended, its state stays as it is: calls that would change it have no effect.
    """

    def __init__(
        self, replication: Replication, readings: Readings, env: simpy.Environment, number: int
    ) -> None:
        self._replication, self._readings, self._env, self._number = replication, readings, env, number
        self._core, self._agenda = replication.core, replication.core.agenda
        self._awaited: dict[str, tuple[list[simpy.Event], Callable[[], None]]] = {}
        self.state = SimpleNamespace()
        """A free namespace, for resources and whatever else processes share."""

    @property
    def env(self) -> simpy.Environment:
        return self._env

    @property
    def now(self) -> float:
        return self._env.now

    @cached_property
    def rng(self) -> np.random.Generator:
        """This replication's own generator. It depends on the seed and the replication's number alone."""
        return np.random.default_rng(np.random.SeedSequence(self._core.job.seed, spawn_key=(self._number,)))

    def __getitem__(self, name: str) -> float:
        """The present value of a name or an expression. Between ticks a count shows its latest value."""
        with at("sim[...]"):
            read = self._readings.value(_text(name))
        self._is_live()
        return read()

    def set(self, name: str, value: float) -> None:
        """Give a parameter a new value from this moment."""
        core = self._core
        if not isinstance(name, str) or name not in core.flat.parameters:
            known = [name for name in core.flat.parameters if not name.startswith(HIDDEN)]
            is_stock = isinstance(name, str) and name in core.flat.stocks
            remedy = "Change a stock with put and take." if is_stock else suggest(name, known)
            raise ModelError(f"set: {name!r:.80} is not a parameter. {remedy}")
        if not _is_number(value) or value != value:
            raise ModelError(f"set: {name} cannot be {value!r:.80}. Give a number.")
        if self._is_live():
            with self._agenda:
                self._cut_for(name)
                core.assign(name, float(value))

    def put(self, stock: str, n: float = 1) -> None:
        """Bring `n` new entities into a stock, or add that amount to a continuous one."""
        found, amount = self._stock_and_amount("put", stock, n)
        if self._is_live():
            with self._agenda:
                self._cut_for(stock)
                if found.continuous:
                    self._core.assign(stock, self._content(stock) + amount)
                elif amount:
                    self._replication.router.arrive(stock, int(amount), "put")

    def take(self, stock: str, n: float = 1) -> float:
        """Take `n` entities out of a stock at random, or all if it has fewer. Gives how many it got."""
        found, amount = self._stock_and_amount("take", stock, n)
        if not self._is_live():
            return 0
        with self._agenda:
            self._cut_for(stock)
            got = min(amount, max(self._content(stock), 0.0))
            if found.continuous:
                self._core.assign(stock, self._content(stock) - got)
                return got
            self._replication.router.move([(stock, int(got))], (), "take")
        return int(got)

    def when(self, condition: str) -> simpy.Event:
        """An event for when the condition holds: at once, if it does already."""
        with at("when"):
            expr, holds = self._readings.condition(_text(condition))
        event = self._env.event()
        live = self._is_live()
        if live and condition not in self._awaited and self._reads_policed_counts(expr):
            with self._agenda:
                self._core.cut(FIRING)
        if holds():
            return event.succeed()
        if live and condition not in self._awaited:
            with self._agenda:
                cease = self._replication.changes.follow_for_now(
                    expr, CONDITIONS, lambda: self._announce(condition) if holds() else None
                )
            self._awaited[condition] = [], cease
        if live:
            self._awaited[condition][0].append(event)
        return event

    def visit(self, stock: str) -> simpy.Event:
        """Join a stock as one more entity. The event comes when that entity leaves.

        Its value is the name of the stock that the entity was bound for, or None. It does not go there.
        """
        core, found = self._core, self._stock("visit", stock)
        if found.continuous:
            raise ModelError(f"visit: {stock!r} is continuous, so it has no entities. Name another stock.")
        if may_be_lumped(core.job, found) and not found.station and (flow := random_outflow(core, stock)):
            raise ModelError(
                f"visit: {stock!r} is a count from which {flow!r} takes random amounts, so a member cannot "
                "be followed. Add the stock to `individual`."
            )
        event, router = self._env.event(), self._replication.router
        if self._is_live():
            with self._agenda:
                self._cut_for(stock)
                visitor = Entity(router.numbers(1, stock))
                visitor._visit = event
                router.welcome(visitor, stock)
        return event

    def tally(self, name: str, value: float) -> None:
        """Note a value. Outcomes: `name` (the mean), `name.count`, `name.sd`, `name.min` and `name.max`."""
        if not (_is_number(value) and math.isfinite(value)):
            raise ModelError(f"tally: {name!r:.80} cannot take {value!r:.80}. Give a finite number.")
        if not self._is_live():
            return
        tallies = self._replication.tallies
        if not isinstance(name, str) or name not in tallies:
            self._check_tally(name)
            tallies[name] = Tally()
        tallies[name].add(float(value))

    def result(self) -> Any:
        raise ModelError("result: under `run`, the run gives the result. Here, read values with sim[...].")

    def _check_tally(self, name: str) -> None:
        if not isinstance(name, str) or not name.strip():
            raise ModelError(f"tally: {name!r:.80} is not a name. Give text.")
        tallies, outcomes = self._replication.tallies, self._core.flat.outcomes
        for column in (name + part for part in PARTS):
            if column in outcomes or any(column.removesuffix(part) in tallies for part in PARTS):
                raise ModelError(f"tally: there is already an outcome {column!r}. Choose another name.")

    def _announce(self, condition: str) -> None:
        events, cease = self._awaited.pop(condition)
        cease()
        for event in events:
            if not event.triggered:
                event.succeed()

    def _close(self) -> None:
        for _, cease in self._awaited.values():
            cease()
        self._awaited.clear()

    def _is_live(self) -> bool:
        # A process that was left waiting may run its `finally` during a later replication.
        return self._agenda.env is self._env and self._agenda.catch_up()

    def _reads_policed_counts(self, condition: Expr) -> bool:
        core = self._core
        return bool(core.stepped) and not (
            core.job.at_ticks or core.stepped.isdisjoint(core.reads(condition))
        )

    def _cut_for(self, name: str) -> None:
        if name in self._core.touching:
            self._core.cut(FIRING)
        if self._agenda.waits_for_users and name in self._replication.ties.moved:
            # The call cannot wait for the rest of a tie, so the services that are known to end come first.
            self._agenda.work(FIRING)

    def _content(self, stock: str) -> float:
        return self._core.values[self._core.slot[stock]]

    def _stock(self, call: str, name: str) -> Stock:
        stocks = self._core.flat.stocks
        if not isinstance(name, str) or name not in stocks:
            raise ModelError(f"{call}: {name!r:.80} is not a stock. {suggest(name, stocks)}")
        return stocks[name]

    def _stock_and_amount(self, call: str, name: str, n: float) -> tuple[Stock, float]:
        stock = self._stock(call, name)
        problem = f"{call}: {n!r:.80} cannot be used for {name!r}"
        if not _is_number(n) or n != n or (n == math.inf and call == "put"):
            raise ModelError(f"{problem}. Give a finite number of 0 or more.")
        if n < 0:
            other = "take" if call == "put" else "put"
            raise ModelError(f"{problem}, because it is negative. To move the other way, use {other}.")
        if stock.continuous or n == math.inf:
            return stock, float(n)
        if abs(n - round(float(n))) > NEARLY_WHOLE:
            remedy = "Give a whole number, or make the stock continuous."
            raise ModelError(f"{problem}, because it is fractional and entities are whole. {remedy}")
        if call == "put":
            limits.COUNT.check(n, f"put: {n!r:.80}")
        return stock, float(round(float(n)))


def _is_number(value: object) -> bool:
    return isinstance(value, float | int | numbers.Real | np.bool_)


def _text(text: str) -> str:
    if not isinstance(text, str):
        raise ModelError(f'{text!r:.80} cannot be used. Give a name or an expression in quotes, as "I > 10".')
    return text
