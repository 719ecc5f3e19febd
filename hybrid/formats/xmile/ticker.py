"""XMILE's functions that act once in each DT: they hold a value, delay it, or draw it anew.

A tick is the start of a DT. Such a function becomes a parameter, and an event that sets it at each tick.
"""

import math
from graphlib import CycleError, TopologicalSorter
from typing import Any

from hybrid.errors import ModelError
from hybrid.formats.draft import ModelDraft
from hybrid.formats.formula import added, apply, minus, over, times
from hybrid.formats.xmile.header import SimSpecs
from hybrid.model.expressions.tree import TIME, Expr, Name


class Ticker:
    """At each tick, in this order: held values move on, draws are made, and the new state is read."""

    def __init__(self, specs: SimSpecs, draft: ModelDraft) -> None:
        self.specs = specs
        self._draft = draft
        self._dt: Name | None = None
        self._tick: Name | None = None
        self._moves_on: dict[str, Expr] = {}
        self._draws: dict[str, Expr] = {}
        self._reads: dict[str, Expr] = {}
        self._sends: dict[str, dict[str, Any]] = {}

    @property
    def dt(self) -> Expr:
        if self._dt is None:
            self._dt = Name(self._draft.claim("DT"))
            self._draft.parameters[self._dt.name] = self.specs.dt
        return self._dt

    @property
    def tick(self) -> Expr:
        """The time of the latest tick."""
        if self._tick is None:
            self._tick = self._changing(self._draft.claim("latest_tick"), TIME)
            self._moves_on[self._tick.name] = TIME
        return self._tick

    @property
    def rounding_margin(self) -> float:
        """More than a tick can lose to rounding, as 3 * 0.3 falls short of 0.9."""
        start, stop, dt = self.specs[:3]
        if (dt * 2**20) % 1 == 0 and (start * 2**20) % 1 == 0:
            return 0.0
        return float(f"{max(1e-9 * dt, 1e-13 * abs(start), 1e-13 * abs(stop)):.0e}")

    @property
    def has_draws(self) -> bool:
        return bool(self._draws)

    @property
    def set_each_tick(self) -> set[str]:
        """The parameters that start as what their event would set."""
        return {*self._draws, *self._reads}

    def is_tick(self, time: float) -> bool:
        steps = (time - self.specs.start) / self.specs.dt
        return math.isfinite(steps) and abs(steps - round(steps)) < 1e-9

    def ticks_in(self, duration: Expr) -> Expr:
        return apply("max", 1.0, apply("round", over(duration, self.dt)))

    def at_start(self, owner: str, word: str, value: Expr) -> Expr:
        if isinstance(value, float):
            return value
        name = self._draft.beside(owner, word)
        self._draft.parameters[name] = value
        return Name(name)

    def drawn(self, owner: str, word: str, draw: Expr) -> Expr:
        held = self._changing(self._draft.beside(owner, word), draw)
        self._draws[held.name] = draw
        return held

    def previous(self, owner: str, value: Expr, first: Expr) -> Expr:
        """`value` as it was one tick earlier."""
        shown, coming = self._pair(owner, "previous", first, value)
        self._reads[coming] = value
        return shown

    def delayed(self, owner: str, word: str, value: Expr, ticks: Expr, first: Expr) -> Expr:
        """`value` as it was a fixed number of ticks earlier, and until then `first`."""
        shown, coming = self._pair(owner, word, first, first)
        self._send(coming, ticks, {"set": {coming: value}})
        return shown

    def arriving(self, owner: str, word: str, value: Expr, ticks: Expr) -> Expr:
        """The sum of the values that fall due now, where each tick sends one for its own number of ticks."""
        shown = self._changing(self._draft.beside(owner, word), 0.0)
        due = self._draft.beside(owner, f"{word}_due")
        self._draft.stocks[due] = {"initial": 0.0, "continuous": True}
        self._moves_on |= {shown.name: Name(due), due: 0.0}
        self._send(due, ticks, {"move": {"to": Name(due), "count": value}})
        return shown

    def counted_last_tick(self, owner: str, count: Expr) -> Expr:
        """By how much a count rose between the last two ticks."""
        rise, before = (
            self._changing(self._draft.beside(owner, word), 0.0) for word in ("last_tick", "before")
        )
        # Counts start again when a warm-up ends.
        self._moves_on |= {rise.name: apply("max", 0.0, minus(count, before)), before.name: count}
        return rise

    def finish(self) -> None:
        """Declare the events, once all variables are known."""
        draft = self._draft
        actions = [("tick", self._moves_on), *(("draw", draws) for draws in self._ordered_draws())]
        for name, sets in [*actions, ("remember", self._reads)]:
            if sets:
                draft.events[draft.claim(name)] = {"every": self.dt, "set": sets}
        draft.events.update(self._sends)
        draft.run["dt"] = self._dt or self.specs.dt

    def _changing(self, name: str, first: Expr) -> Name:
        self._draft.parameters[name] = first
        self._draft.changing.add(name)
        return Name(name)

    def _pair(self, owner: str, word: str, first: Expr, second: Expr) -> tuple[Name, str]:
        shown = self._changing(self._draft.beside(owner, word), first)
        coming = self._changing(self._draft.beside(owner, f"{word}_next"), second)
        self._moves_on[shown.name] = coming
        return shown, coming.name

    def _send(self, target: str, ticks: Expr, action: dict[str, Any]) -> None:
        # It arrives one tick early, so that it is there when held values move on.
        self._sends[self._draft.beside(target, "sent")] = {
            "at": self.specs.start,
            "every": self.dt,
            "delay": times(minus(ticks, 1.0), self.dt),
            "frozen": True,
            **action,
        }

    def _ordered_draws(self) -> list[dict[str, Expr]]:
        """A draw whose arguments read another comes after it."""
        needs = {
            name: [n for n in self._draft.upstream(draw) if n in self._draws]
            for name, draw in self._draws.items()
        }
        order = TopologicalSorter(needs)
        try:
            order.prepare()
        except CycleError as cycle:
            raise ModelError(
                f"{cycle.args[1][0]!r:.80} depends on itself. Put a stock in the loop."
            ) from None
        rounds = []
        while ready := order.get_ready():
            rounds.append({name: self._draws[name] for name in ready})
            order.done(*ready)
        return rounds

    def reached(self, time: Expr, now: Expr = TIME) -> Expr:
        return apply(">=", added(now, self.rounding_margin), time)
