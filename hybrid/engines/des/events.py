"""The model's events: when each is due, and what it does."""

import math
from typing import TypeAlias

from hybrid import failures, limits
from hybrid.engines.des.agenda import CONDITIONS, SCHEDULED, TRIGGERED
from hybrid.engines.des.changes import Changes, truth
from hybrid.engines.des.conditions import checked
from hybrid.engines.des.core import Core
from hybrid.engines.des.draws import Read
from hybrid.engines.des.routing import Router
from hybrid.failures import Kind
from hybrid.model.flat import NEARLY_WHOLE, Event, Transfer

# The values of an event's `set`, and the counts of its moves, if they were taken when it was triggered.
_Frozen: TypeAlias = tuple[list[float], list[float | None]] | None


class ModelEvent:
    def __init__(self, core: Core, router: Router, changes: Changes, event: Event, order: int) -> None:
        self._core, self._agenda, self._router = core, core.agenda, router
        self._event, self._order = event, order
        self.place = place = core.flat.place("events", event.name)
        uniform = core.streams.named("event", event.name)
        self._at = [core.compile(time, uniform) for time in event.at]
        self._every, self._delay = (
            None if expr is None else core.duration(expr, place, kind, event.name, key)
            for key, kind, expr in (
                ("every", Kind.BAD_PERIOD, event.every),
                ("delay", Kind.BAD_DELAY, event.delay),
            )
        )
        self._values = [core.compile(expr, uniform) for _, expr in event.sets]
        self._counts: list[Read | None] = [
            None if count is None else core.compile(count, uniform) for _, _, count in event.transfers
        ]
        if event.when is not None:
            self._holds = checked(core, event.when, lambda: Kind.BAD_CONDITION.at(place, math.nan))
            changes.follow(truth(event.when), CONDITIONS, self._look)
            self._reads = core.reads(event.when)
            self._may_stick = core.job.at_ticks and core.flat.undoes_itself(event)

    def begin(self) -> None:
        """Once the parameters and the stocks have their first values."""
        self._held = self._spent = False
        now = self._agenda.now
        earliest = now - self._core.shortest(now) / 4
        times = sorted(self._time(at()) for at in self._at)
        if self._every is None:
            for time in times:
                if time >= earliest:
                    self._agenda.add(time, SCHEDULED + self._order, self._occur)
            return
        self._base, self._period, self._periods = times[0] if times else now, math.nan, 0
        due = times[0] if times else self._next_time(now)
        for _ in range(limits.BREAKS.most):
            if due >= earliest:
                self._agenda.add(due, SCHEDULED + self._order, self._recur, due)
                return
            if self._periods > 1 and self._period:
                self._periods = max(self._periods, math.floor((earliest - self._base) / self._period) - 1)
            due = self._next_time(due)
        raise self._core.fail(Kind.MANY_EARLY_TIMES.at(self.place))

    def _time(self, time: float) -> float:
        if time != time:
            raise self._core.fail(Kind.BAD_TIME.at(self.place, time))
        return time

    def _next_time(self, last: float) -> float:
        """Counted from where the period last changed, because repeated sums drift."""
        assert self._every is not None
        if (period := self._every()) != self._period:
            self._base, self._period, self._periods = last, period, 0
        self._periods += 1
        return self._base + self._periods * period

    def _recur(self, due: float) -> None:
        self._occur(None)
        if not self._spent:
            due = self._next_time(due)
            self._agenda.add(due, SCHEDULED + self._order, self._recur, due)

    def end(self) -> None:
        """A condition that has drifted from true to NaN crossed no threshold, so it may be unread."""
        if self._event.when is not None and not self._spent:
            self._holds()

    def _look(self) -> None:
        if self._spent:
            return
        held, self._held = self._held, self._holds()
        if self._held and not held:
            self._agenda.add(self._agenda.now, TRIGGERED + self._order, self._trigger)

    def _trigger(self, _: None) -> None:
        self._occur(None)
        core = self._core
        if self._may_stick and not core.stepped.isdisjoint(self._reads) and self._holds():
            core.stuck[self._event.name] += 1

    def _occur(self, _: None) -> None:
        if self._spent:
            return
        self._spent = self._event.once
        self._core.cut()
        if self._spent:
            self._core.note_met(self._event.name, True)
        frozen = None
        if self._event.frozen:
            frozen = [value() for value in self._values], [count and count() for count in self._counts]
        delay = 0.0 if self._delay is None else self._delay()
        if delay:
            self._agenda.add(self._agenda.now + delay, SCHEDULED + self._order, self._act, frozen)
        else:
            self._act(frozen)

    def _act(self, frozen: _Frozen) -> None:
        core, event = self._core, self._event
        core.cut()
        values = frozen[0] if frozen else [value() for value in self._values]
        for (name, _), value in zip(event.sets, values, strict=True):
            self._set(name, value)
        if event.sets:
            self._agenda.work(SCHEDULED)
        for index, (transfer, count) in enumerate(zip(event.transfers, self._counts, strict=True)):
            self._transfer(transfer, frozen[1][index] if frozen else count and count())
        core.assign(event.name, core.values[core.slot[event.name]] + 1)

    def _set(self, name: str, value: float) -> None:
        core = self._core
        stock = core.flat.stocks.get(name)
        if stock is None:
            fits = value == value
        elif stock.continuous:
            fits = math.isfinite(value) and not (stock.nonnegative and value < 0)
        elif (count := core.whole(value, name)) is not None:
            change = count - int(core.values[core.slot[name]])
            amounts = [(name, abs(change))]
            self._router.move(amounts if change < 0 else (), amounts if change > 0 else (), self._event.name)
            return
        else:
            fits = False
        if not fits:
            raise core.fail(failures.bad_assignment(core.flat, self._event.name, name, value))
        core.assign(name, value)

    def _transfer(self, transfer: Transfer, count: float | None) -> None:
        core, (source, target, _) = self._core, transfer
        whole = [end for end in (source, target) if end is not None and not core.flat.stocks[end].continuous]
        there = math.inf if source is None else max(core.values[core.slot[source]], 0.0)
        if whole and source not in whole and source is not None:
            there = math.floor(there + NEARLY_WHOLE)
        if count is not None and not count >= (-NEARLY_WHOLE if whole else 0):
            raise core.fail(Kind.BAD_MOVE.at(self.place, count))
        if whole and count is not None and (source is None or count < limits.COUNT.most):
            asked, count = count, core.whole(count, target)
            if count is None:
                raise core.fail(Kind.BAD_MOVE.at(self.place, asked))
        amount = there if count is None else min(count, there)
        if amount == math.inf:
            raise core.fail(Kind.BAD_MOVE.at(self.place, amount))
        for end, sign in ((source, -1), (target, 1)):
            if end is not None and end not in whole:
                content = core.values[core.slot[end]] + sign * amount
                core.assign(end, max(content, 0.0) if sign < 0 and amount else content)
        takes, gives = ([(end, int(amount))] if end in whole else [] for end in (source, target))
        self._router.move(takes, gives, self._event.name)
